"""The columns of all the companies together, integrated out and drawn a family at a time.

Each company's quotes are a form in its own columns and in some *top* effects that all companies share. Companies
and then families are integrated out, which leaves a form in the top effects. They are drawn in the other order.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrate.market.sampler.steps.algebra import (
    Array,
    add_to,
    clear,
    copy,
    draw,
    eliminate,
    index,
    inlined,
    kernel,
    leaf,
)
from bayesrate.market.sampler.steps.forms import summarise
from bayesrate.market.sampler.steps.sisters import column_sd
from bayesrate.market.sampler.steps.state import GAP, Quotes, Scalars, Tariffs, Wide


class Room(NamedTuple):
    """Working space."""

    alone: Array
    """The form of a company with no sister."""
    joined: Array
    """That of each sister, in its own part, its family's and the top."""
    family: Array
    by_column: Array
    vector: Array


@kernel
def summarise_all(quotes: Quotes, tariffs: Tariffs, wide: Wide, forms: Array) -> float:
    """Each company's form, in its normal columns and the changes of its steps."""
    companies, width = tariffs.own.shape
    mean = np.zeros(width)
    sums = np.empty(width + 1)
    deviance = 0.0
    for c in range(companies):
        for j in range(len(tariffs.spread), width):
            mean[j] = tariffs.own[c, j]
        deviance += summarise(quotes, tariffs, wide, c, mean, forms[c], sums)
    return deviance


@leaf
def _add_trailing(source: Array, total: Array) -> None:
    """Add the last rows and columns of a form to a smaller one."""
    skipped = len(source) - len(total)
    for j in range(len(total)):
        add_to(total[j, j:], 1.0, source[skipped + j, skipped + j :])


@leaf
def _with_family(form: Array, pull: Array, joined: Array) -> None:
    """From a form in a company's columns and the top, to one in its own part, its family's and the top."""
    count = index(len(pull))
    size = index(len(form))
    for j in range(count):
        for k in range(j, count):
            joined[j, k] = form[j, k]
            joined[j, count + k] = form[j, k] * pull[k]
            joined[k, count + j] = form[j, k] * pull[j]
            joined[count + j, count + k] = form[j, k] * pull[j] * pull[k]
        for k in range(count, size):
            joined[j, count + k] = form[j, k]
            joined[count + j, count + k] = form[j, k] * pull[j]
    for j in range(count, size):
        for k in range(j, size):
            joined[count + j, count + k] = form[j, k]


@kernel
def room_for(tariffs: Tariffs, forms: Array, count: int) -> Room:
    """To integrate out the first `count` columns of these forms, even after one company changes its family."""
    largest = 0
    for family in tariffs.family:
        sisters = 0
        for other in tariffs.family:
            sisters += other == family
        largest = max(largest, sisters)
    size = forms.shape[1]
    return Room(
        np.empty((size, size)),
        np.empty((largest + 1, count + size, count + size)),
        np.empty((size, size)),
        np.empty((3, count)),
        np.empty(count + size),
    )


@leaf
def one_family(
    tariffs: Tariffs,
    scalars: Scalars,
    forms: Array,
    room: Room,
    eldest: int,
    top: Array,
    drawn: Array,
    rng: np.random.Generator,
) -> float:
    """Integrate out the columns of one family's `forms`, and add what is left to `top`.

    Returns what that adds to the deviance. If `drawn` is not empty it is a vector of the top, and the columns
    are drawn given it.
    """
    size = forms.shape[1]
    sd, pull, ones = room.by_column[0], room.by_column[1], room.by_column[2]
    count = len(sd)
    has_sisters = False
    for c in range(eldest + 1, len(forms)):
        has_sisters |= tariffs.family[c] == tariffs.family[eldest]
    gap = scalars.values[GAP] if has_sisters else 1.0
    for j in range(count):
        sd[j] = column_sd(tariffs, scalars, eldest, j)
        pull[j] = sd[j] * math.sqrt(1 - gap**2) if tariffs.is_shared[j] else 0.0
        sd[j] *= gap if tariffs.is_shared[j] else 1.0
        ones[j] = 1.0
    vector = room.vector[: count + size if has_sisters else size]
    for j in range(len(drawn)):
        vector[len(vector) - len(drawn) + j] = drawn[j]

    if not has_sisters:
        copy(forms[eldest], room.alone)
        deviance = eliminate(room.alone, sd)
        _add_trailing(room.alone, top)
        if len(drawn):
            draw(room.alone, count, vector, rng)
            for j in range(count):
                tariffs.own[eldest, j] = vector[j]
        return deviance

    deviance = 0.0
    sister = 0
    clear(room.family)
    for c in range(eldest, len(forms)):
        if tariffs.family[c] == tariffs.family[eldest]:
            _with_family(forms[c], pull, room.joined[sister])
            deviance += eliminate(room.joined[sister], sd)
            _add_trailing(room.joined[sister], room.family)
            sister += 1
    deviance += eliminate(room.family, ones)
    _add_trailing(room.family, top)
    if len(drawn):
        draw(room.family, count, vector[count:], rng)
        for c in range(len(forms) - 1, eldest - 1, -1):
            if tariffs.family[c] == tariffs.family[eldest]:
                sister -= 1
                draw(room.joined[sister], count, vector, rng)
                for j in range(count):
                    tariffs.own[c, j] = vector[j] + pull[j] * vector[count + j]
    return deviance


@inlined
def is_eldest(family: Array, c: int) -> bool:
    for other in range(c):  # noqa: SIM110, since Numba has no `all`.
        if family[other] == family[c]:
            return False
    return True


@leaf
def all_families(
    tariffs: Tariffs,
    scalars: Scalars,
    forms: Array,
    room: Room,
    top: Array,
    drawn: Array,
    rng: np.random.Generator,
) -> float:
    """`one_family`, for each."""
    deviance = 0.0
    for c in range(len(forms)):
        if is_eldest(tariffs.family, c):
            deviance += one_family(tariffs, scalars, forms, room, c, top, drawn, rng)
    return deviance
