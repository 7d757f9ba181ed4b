"""PyTensor Ops for ``log a``, the part of the compound Poisson-gamma log density that is free of the mean.

    logpdf = log a(y, dispersion, p) + (y mean**(1-p) / (1-p) - mean**(2-p) / (2-p)) / dispersion

Each Op returns the value and its two derivatives from one pass. There are no second derivatives.
"""

from collections.abc import Sequence
from typing import ClassVar

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from bayesrate.errors import SpecError
from bayesrate.families.base import Tensor, Value
from bayesrate.families.kernels import KernelOp, Tensors
from bayesrate.families.tweedie import series


def log_normaliser(y: Value, dispersion: Value, power: Value) -> Tensor:
    """``log a`` for each element: 0 at ``y = 0``, NaN out of range. The arguments broadcast."""
    y, dispersion, power = pt.broadcast_arrays(*_doubles(y, dispersion, power))
    value = LogNormaliser()(y.ravel(), dispersion.ravel(), power.ravel())[0]
    return pt.specify_shape(value.reshape(y.shape, ndim=y.ndim), y.type.shape)


def summed_log_normaliser(
    log_y: Value, log_weight: Value, count: Value, dispersion: Value, power: Value
) -> Tensor:
    """The sum of ``count log a(y, dispersion / weight, power)`` over rows with a loss.

    The three vectors are data, best taken from `density.prepare`. Dispersion and power are scalars.
    """
    return SummedLogNormaliser()(log_y, log_weight, count, dispersion, power)[0]


def _doubles(*values: Value) -> list[Tensor]:
    return [pt.as_tensor_variable(value).astype("float64") for value in values]


class _NormaliserOp(KernelOp):
    """The last two inputs are the dispersion and the power, and all three outputs have their shape.

    Users' own models hold these Ops, so they check their inputs and refuse the derivatives that they lack.
    """

    input_ranks: ClassVar[tuple[int, ...]]

    def make_node(self, *values: Value) -> Apply:
        inputs = _doubles(*values)
        given = tuple(value.ndim for value in inputs)
        if given != self.input_ranks:
            raise SpecError(f"{self} takes arguments with {self.input_ranks} dimensions, not {given}.")
        power = inputs[-1]
        return Apply(self, inputs, [power.type() for _ in self.ranks])

    def infer_shape(self, node: Apply, input_shapes: Sequence[Tensors]) -> list[Tensors]:
        return [input_shapes[-1] for _ in self.ranks]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Everything is connected, or a derivative that is missing would be taken for zero."""
        return [[True for _ in node.outputs] for _ in node.inputs]

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        missing = [grad_not_implemented(self, position, value) for position, value in enumerate(inputs)]
        by_value, *by_derivatives = cotangents
        is_first_derivative = all(isinstance(each.type, DisconnectedType) for each in by_derivatives)
        if not is_first_derivative:
            return missing
        _, by_dispersion, by_power = outputs
        return [*missing[:-2], by_value * by_dispersion, by_value * by_power]


class LogNormaliser(_NormaliserOp):
    kernel = series.log_normaliser
    input_ranks = (1, 1, 1)
    ranks = (1, 1, 1)
    gufunc_signature = "(n),(n),(n)->(n),(n),(n)"


class SummedLogNormaliser(_NormaliserOp):
    kernel = series.summed_log_normaliser
    input_ranks = (1, 1, 1, 0, 0)
    ranks = (0, 0, 0)
    gufunc_signature = "(n),(n),(n),(),()->(),(),()"
