"""Sixteen doubles as one value in Numba code: a lane for each of sixteen draws.

Numba would keep a short array in memory and test its length in every loop. A vector of LLVM's stays in registers,
and is split into whatever widths the processor has. Lanes can be added and multiplied, and no lane affects another.
Every use of LLVM's own instructions on vectors is in this file.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_CACHE_LINE = 64
_DOUBLE = 8
"""In bytes."""

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FUSED = ("contract",)
_MANTISSA_BITS = 52
_LOG_TERMS = 11
"""Of the series for the logarithm of a number between sqrt(1/2) and sqrt(2). They are exact to rounding."""


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def empty_rows(rows: int, width: int = LANES) -> np.ndarray:
    """An array that starts on a line of the processor's cache, so that no load of lanes takes a line too many."""
    spare = np.empty(rows * width + _CACHE_LINE // _DOUBLE)
    start = -spare.ctypes.data % _CACHE_LINE // _DOUBLE
    return spare[start : start + rows * width].reshape(rows, width)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the lanes at a position, which counts whole sets of lanes from the start of a contiguous array."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    position = context.cast(builder, arguments[1], signature.args[1], types.uint64)
    first = builder.gep(array.data, [builder.mul(position, position.type(LANES))])
    return builder.bitcast(first, _DOUBLES.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=_DOUBLE, typ=_DOUBLES)

    return (_LANES(array, position), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, position: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=_DOUBLE)

    return (types.void(array, position, _LANES), generate) if _holds_lanes(array) else None


def _in_every_lane(builder: Any, number: Any) -> Any:
    undefined = ir.Constant(_DOUBLES, ir.Undefined)
    first = builder.insert_element(undefined, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, undefined, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


@intrinsic
def same(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, arguments[0])

    return _LANES(types.float64), generate


def _define(operation: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *arguments, flags=_FUSED)

        return _LANES(_LANES, _LANES), generate

    @overload(operation, inline="always")
    def of_lanes(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.mul, ir.IRBuilder.fmul)


def _doubles(number: float) -> Any:
    return ir.Constant(_DOUBLES, [number] * LANES)


def _integers(number: int) -> Any:
    return ir.Constant(_INTEGERS, [number] * LANES)


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@intrinsic
def log1p(typing: Any, x: Any) -> Any:
    """log(1 + x) for x of 0 or more. It is NaN where x is not finite.

    1 + x is split into a power of 2 and 1 + f, with f near 0. Then log(1 + f) is a series in s = f / (2 + f).
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x,) = arguments
        bits = builder.bitcast(builder.fadd(x, _doubles(1.0)), _INTEGERS)
        exponent = builder.lshr(
            builder.sub(bits, _integers(_bits(math.sqrt(0.5)))), _integers(_MANTISSA_BITS)
        )
        rest = builder.bitcast(builder.sub(bits, builder.shl(exponent, _integers(_MANTISSA_BITS))), _DOUBLES)
        # A small x is f itself, and would lose its last digits to the 1.
        is_small = builder.icmp_unsigned("==", exponent, _integers(0))
        f = builder.select(is_small, x, builder.fsub(rest, _doubles(1.0)))
        s = builder.fdiv(f, builder.fadd(f, _doubles(2.0)))
        square = builder.fmul(s, s)
        series = builder.fsub(x, x)  # Zero, or NaN.
        for term in reversed(range(_LOG_TERMS)):
            series = builder.fmul(series, square, flags=_FUSED)
            series = builder.fadd(series, _doubles(2 / (2 * term + 1)), flags=_FUSED)
        # The exponent becomes a double as the last digits of 2**52, since few processors convert vectors.
        large = 2.0**_MANTISSA_BITS
        in_large = builder.bitcast(builder.or_(exponent, _integers(_bits(large))), _DOUBLES)
        of_power = builder.fmul(builder.fsub(in_large, _doubles(large)), _doubles(math.log(2)))
        return builder.fadd(builder.fmul(series, s, flags=_FUSED), of_power, flags=_FUSED)

    return _LANES(_LANES), generate


@intrinsic
def between(typing: Any, lanes: Any, low: Any, high: Any) -> Any:
    """A bit for each lane that is above `low` and not above `high`; the first lane's is the lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, low, high = arguments
        above = builder.fcmp_ordered(">", lanes, _in_every_lane(builder, low))
        within = builder.fcmp_ordered("<=", lanes, _in_every_lane(builder, high))
        return builder.zext(builder.bitcast(builder.and_(above, within), ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(_LANES, types.float64, types.float64), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (lanes,) = arguments
        while (half := lanes.type.count // 2) > 0:
            picks = ir.VectorType(ir.IntType(32), half)
            lower = builder.shuffle_vector(lanes, lanes, ir.Constant(picks, list(range(half))))
            upper = builder.shuffle_vector(lanes, lanes, ir.Constant(picks, list(range(half, 2 * half))))
            lanes = builder.fadd(lower, upper)
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float64(_LANES), generate
