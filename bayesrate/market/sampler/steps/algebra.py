"""Normal effects, integrated out and drawn through quadratic forms.

A *form* is the upper triangle of a symmetric matrix. With `v` some effects followed by a 1, ``v @ form @ v`` is
their *deviance*: minus twice the log of a density, less a constant.
"""

import math
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

from bayesrate.machine.compiling import cached_jit

type Array = np.ndarray

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
kernel = numba.njit(**_OPTIONS, no_cpython_wrapper=True)
"""Compiles a function that only compiled code calls."""
leaf = numba.njit(**_OPTIONS, no_cpython_wrapper=True, _nrt=False)
"""A `kernel` that makes no array, and so need not count references."""
inlined = numba.njit(**_OPTIONS, no_cpython_wrapper=True, _nrt=False, forceinline=True)
"""A `leaf` so small that passing its arguments would cost more than its work."""


@cache
def _digest_of_sources() -> str:
    """Of the steps, and of the modules whose constants they compile in."""
    market = Path(__file__).parents[2]
    with_constants = [
        "structure.py",
        "likelihood/parameters.py",
        "likelihood/slips.py",
        "likelihood/student.py",
    ]
    paths = [*market.glob("sampler/steps/*.py"), *(market / name for name in with_constants)]
    return sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


def step[Function: Callable[..., None]](function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk.

    Numba would notice a change only in the function's own file, so the name that it is kept under covers them all.
    """
    function.__qualname__ += f"_{_digest_of_sources()}"
    return cast(Function, cached_jit(**_OPTIONS, nogil=True)(function))


index: Callable[[int], Any] = np.uint64
"""An index of this type is not checked for a sign, which doubles the speed of short loops."""

_LEAST_SD = 1e-100
LARGE_PRODUCT = 1e100
"""Factors are multiplied up to this before their logarithm is taken."""


@leaf
def eliminate(form: Array, sd: Array) -> float:
    """Integrate out the first effects, which are normal with a mean of 0 and these `sd`. Returns what that adds.

    Their rows become a Cholesky factor with its diagonal inverted, for `draw`. The rows below become the form of
    the other effects.
    """
    size, count = index(len(form)), index(len(sd))
    one, two, three, four = index(1), index(2), index(3), index(4)
    added = 0.0
    product = 1.0
    for j in range(size):
        done = min(j, count)
        for i in range(index(0), done - done % four, four):  # Four rows at a time, to load and store less.
            a, b, c, d = form[i, j], form[i + one, j], form[i + two, j], form[i + three, j]
            if a != 0 or b != 0 or c != 0 or d != 0:
                for k in range(j, size):
                    form[j, k] -= (
                        a * form[i, k] + b * form[i + one, k] + c * form[i + two, k] + d * form[i + three, k]
                    )
        for i in range(done - done % four, done):
            a = form[i, j]
            if a != 0:
                for k in range(j, size):
                    form[j, k] -= a * form[i, k]
        if j < count:
            growth = 1 + max(form[j, j], 0.0) * sd[j] ** 2
            inverse_root = sd[j] / math.sqrt(growth) if sd[j] > _LEAST_SD else 0.0
            form[j, j] = inverse_root
            for k in range(j + one, size):
                form[j, k] *= inverse_root
            product *= growth
            if product > LARGE_PRODUCT:
                added += math.log(product)
                product = 1.0
    return added + math.log(product)


@inlined
def add_to(total: Array, times: float, values: Array) -> None:
    for i in range(index(len(total))):
        total[i] += times * values[i]


@inlined
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(index(len(first))):
        total += first[i] * second[i]
    return total


@leaf
def copy(source: Array, target: Array) -> None:
    for i in range(index(len(source))):
        for j in range(index(len(source))):
            target[i, j] = source[i, j]


@leaf
def clear(form: Array) -> None:
    for i in range(index(form.shape[0])):
        for j in range(index(form.shape[1])):
            form[i, j] = 0.0


@leaf
def draw(form: Array, count: int, effects: Array, rng: np.random.Generator) -> None:
    """Draw the first `count` of `effects`, which `eliminate` took out of the form, given the others."""
    for j in range(count - 1, -1, -1):
        effects[j] = (rng.standard_normal() - dot(form[j, j + 1 :], effects[j + 1 :])) * form[j, j]


@kernel
def at_zero(size: int) -> Array:
    """The vector of a form of this size, with every effect at 0."""
    effects = np.zeros(size)
    effects[-1] = 1.0
    return effects
