"""The kernels as PyTensor Ops."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type

from bayesrate.families.kernels import KernelOp
from bayesrate.sampling import kernels

type Tensors = Sequence[Any]


def _only_first(gradient: Any, inputs: Tensors) -> list[Any]:
    return [gradient, *(disconnected_type() for _ in inputs[1:])]


class UnwhitenGradient(KernelOp):
    kernel = kernels.unwhiten_gradient
    ranks = (1,)


class Unwhiten(KernelOp):
    kernel = kernels.unwhiten
    ranks = (0, 1, 1, 2)
    connected = 3

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Any]:
        given = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:3], cotangents[:3], strict=True)
        ]
        return _only_first(UnwhitenGradient()(*given, outputs[1], outputs[3], *inputs), inputs)


class Scatter(KernelOp):
    kernel = kernels.scatter
    ranks = (1,)


class Gather(KernelOp):
    kernel = kernels.gather
    ranks = (1,)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Any]:
        return _only_first(Scatter()(cotangents[0], *inputs), inputs)


class Contract(KernelOp):
    kernel = kernels.exp_sum
    ranks = (0, 1)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Any]:
        return _only_first(cotangents[0] * outputs[1], inputs)
