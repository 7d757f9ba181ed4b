"""PyTensor Ops for ``log a``, the part of the compound Poisson-gamma log density that is free of the mean.

    logpdf = log a(y, dispersion, p) + (y mean**(1-p) / (1-p) - mean**(2-p) / (2-p)) / dispersion

Each Op returns the value and its two derivatives from one pass. There are no second derivatives.
"""

from collections.abc import Callable, Sequence
from hashlib import sha256
from inspect import getsource
from sys import modules
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.variable import TensorVariable

from bayesrate.errors import SpecError
from bayesrate.families.tweedie import series


def log_normaliser(y: Any, dispersion: Any, power: Any) -> TensorVariable:
    """``log a`` for each element: 0 at ``y = 0``, NaN out of range. The arguments broadcast."""
    y, dispersion, power = pt.broadcast_arrays(*_doubles(y, dispersion, power))
    value = LogNormaliser()(y.ravel(), dispersion.ravel(), power.ravel())[0]
    return pt.specify_shape(value.reshape(y.shape, ndim=y.ndim), y.type.shape)


def summed_log_normaliser(
    log_y: Any, log_weight: Any, count: Any, dispersion: Any, power: Any
) -> TensorVariable:
    """The sum of ``count log a(y, dispersion / weight, power)`` over rows with a loss.

    The three vectors are data, best taken from `density.prepare`. Dispersion and power are scalars.
    """
    return SummedLogNormaliser()(log_y, log_weight, count, dispersion, power)[0]


def _doubles(*values: Any) -> list[TensorVariable]:
    return [pt.as_tensor_variable(value).astype("float64") for value in values]


class _WithDerivatives(Op):
    """An Op whose outputs are a value and its derivatives in the last two inputs."""

    __props__ = ()
    dimensions: tuple[int, ...]

    def make_node(self, *values: Any) -> Apply:
        inputs = _doubles(*values)
        if (given := tuple(value.ndim for value in inputs)) != self.dimensions:
            raise SpecError(f"{self} takes arguments with {self.dimensions} dimensions, not {given}.")
        return Apply(self, inputs, [inputs[-1].type() for _ in range(3)])

    def infer_shape(self, *context: Any) -> list[Any]:
        return [context[-1][-1]] * 3

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        gradients = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            gradients[-2:] = cotangents[0] * outputs[1], cotangents[0] * outputs[2]
        return gradients


class LogNormaliser(_WithDerivatives):
    """`series.log_normaliser` on three vectors of one length."""

    dimensions = (1, 1, 1)
    gufunc_signature = "(n),(n),(n)->(n),(n),(n)"

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[Any]) -> None:
        for cell, result in zip(output_storage, series.log_normaliser(*inputs), strict=True):
            cell[0] = result


class SummedLogNormaliser(_WithDerivatives):
    """`series.summed_log_normaliser` on three vectors and two scalars."""

    dimensions = (1, 1, 1, 0, 0)
    gufunc_signature = "(n),(n),(n),(),()->(),(),()"

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[Any]) -> None:
        results = series.summed_log_normaliser(*inputs[:3], float(inputs[3]), float(inputs[4]))
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = np.asarray(result)


def _cache_key(op: Op) -> str:
    """A key for PyTensor's disk cache that changes with the kernels and with their wrappers."""
    return sha256((str(op) + getsource(series) + getsource(modules[__name__])).encode()).hexdigest()


@register_funcify_and_cache_key(LogNormaliser)
def _compile_elementwise(op: Op, **_: Any) -> tuple[Callable[..., Any], str]:
    kernel = series.log_normaliser

    @numba_njit
    def elementwise(y: Any, dispersion: Any, power: Any) -> Any:
        return kernel(y, dispersion, power)

    return elementwise, _cache_key(op)


@register_funcify_and_cache_key(SummedLogNormaliser)
def _compile_summed(op: Op, **_: Any) -> tuple[Callable[..., Any], str]:
    kernel = series.summed_log_normaliser

    @numba_njit
    def summed(log_y: Any, log_weight: Any, count: Any, dispersion: Any, power: Any) -> Any:
        value, by_dispersion, by_power = kernel(log_y, log_weight, count, dispersion.item(), power.item())
        return np.asarray(value), np.asarray(by_dispersion), np.asarray(by_power)

    return summed, _cache_key(op)
