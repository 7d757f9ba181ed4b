"""PyTensor Ops whose work is one Numba kernel."""

import inspect
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key


class KernelOp(Op):
    """A subclass names its `kernel`, and the number of dimensions of each of its float outputs."""

    __props__ = ()
    kernel: ClassVar[Any]
    ranks: ClassVar[tuple[int, ...]]
    differentiable: ClassVar[int] = 1
    """How many of the first inputs have a gradient."""
    connected: ClassVar[int] = 1
    """How many of the first outputs carry one; the others only serve the gradient."""

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        results = type(self).kernel(*inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        outputs = range(len(node.outputs))
        return [
            [i < self.differentiable and o < self.connected for o in outputs] for i in range(len(node.inputs))
        ]


@register_funcify_and_cache_key(KernelOp)
def _compile(op: KernelOp, **_: Any) -> tuple[Callable[..., Any], str]:
    kernel = type(op).kernel
    source = inspect.getsource(inspect.getmodule(kernel.py_func))  # type: ignore[arg-type]
    return kernel, sha256((kernel.__module__ + kernel.__name__ + source).encode()).hexdigest()
