"""PyTensor Ops whose work is one Numba kernel."""

import inspect
import sys
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesrate.families.base import Tensor

type Tensors = Sequence[Tensor]


class KernelOp(Op):
    """The base of every Op here. A subclass names its `kernel` and the `ranks` of its outputs."""

    __props__ = ()
    kernel: ClassVar[Any]
    """A Numba function from arrays to arrays of floats, in which a single number has no dimensions.

    Whatever it calls must be in its own file, because no disk cache notices a change to another.
    """
    ranks: ClassVar[tuple[int, ...]]
    """The number of dimensions of each output."""
    differentiable: ClassVar[int] = 1
    """How many of the first inputs have a gradient."""
    connected: ClassVar[int] = 1
    """How many of the first outputs carry one; the others only serve the gradient."""

    def make_node(self, *values: Tensor) -> Apply:
        inputs = [pt.as_tensor_variable(value) for value in values]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, inputs, outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        results = type(self).kernel(*inputs)  # Through the class, or it would be bound as a method.
        if len(outputs) == 1:
            results = [results]
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """For each input, whether each output has a gradient in it."""
        pattern = []
        for position in range(len(node.inputs)):
            has_gradient = position < self.differentiable
            pattern.append([has_gradient and output < self.connected for output in range(len(node.outputs))])
        return pattern

    def and_disconnected(self, gradients: Tensors, inputs: Tensors) -> list[Tensor]:
        """What `pullback` returns: the gradients in the differentiable inputs, and none in the rest."""
        return [*gradients, *(disconnected_type() for _ in inputs[self.differentiable :])]


class OpWithDerivatives(KernelOp):
    """Its kernel returns a value, and then the value's derivative in each differentiable input."""

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        gradients = [cotangents[0] * derivative for derivative in outputs[1:]]
        return self.and_disconnected(gradients, inputs)


def cache_key(op: KernelOp) -> str:
    """A key for PyTensor's disk cache that changes with the files of the kernel and of its Op.

    It changes with their modules' names too, because a cached function names the module that it came from.
    """
    pieces = []
    for definition in type(op).kernel.py_func, type(op):
        module = sys.modules[definition.__module__]
        pieces += [module.__name__, definition.__name__, inspect.getsource(module)]
    return sha256("\n".join(pieces).encode()).hexdigest()


@register_funcify_and_cache_key(KernelOp)
def _numba_function(op: KernelOp, **_: object) -> tuple[Callable[..., object], str]:
    return type(op).kernel, cache_key(op)
