"""The kernels as PyTensor Ops."""

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from bayesrate.families.base import Tensor
from bayesrate.families.kernels import KernelOp, OpWithDerivatives, Tensors
from bayesrate.passes import gradients
from bayesrate.sampling import kernels


class UnwhitenGradient(KernelOp):
    kernel = kernels.unwhiten_gradient
    ranks = (1,)


class Unwhiten(KernelOp):
    kernel = kernels.unwhiten
    ranks = (0, 1, 1, 2)
    connected = 3

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        prior, scalars, effects, tape = outputs
        by_prior, by_scalars, by_effects, _ = cotangents
        by_z = UnwhitenGradient()(
            _or_zeros(by_prior, prior),
            _or_zeros(by_scalars, scalars),
            _or_zeros(by_effects, effects),
            scalars,
            tape,
            *inputs,
        )
        return self.and_disconnected([by_z], inputs)


def _or_zeros(cotangent: Tensor, output: Tensor) -> Tensor:
    """The kernel needs an array even for an output that nothing reads."""
    if isinstance(cotangent.type, DisconnectedType):
        return pt.zeros_like(output)
    return cotangent


class Scatter(KernelOp):
    kernel = gradients.scatter
    ranks = (1,)


class Gather(KernelOp):
    kernel = gradients.gather
    ranks = (1,)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        by_effects = Scatter()(cotangents[0], *inputs)
        return self.and_disconnected([by_effects], inputs)


class Contract(OpWithDerivatives):
    kernel = gradients.exp_sum
    ranks = (0, 1)


class ContractRisk(OpWithDerivatives):
    kernel = gradients.risk_sum
    ranks = (0, 1, 0)
    differentiable = 2
