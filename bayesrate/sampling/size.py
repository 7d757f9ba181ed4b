"""Models that are too large: for the machine's memory, or because a column names the rows."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from bayesrate.errors import DataError, counted, warn
from bayesrate.machine.memory import Need, limits, passed_limit
from bayesrate.plan import Plan
from bayesrate.sampling.memory import numbers_in_draw
from bayesrate.terms.base import Term
from bayesrate.terms.encodings import Levels
from bayesrate.terms.factor import Factor

_FEWEST_ROW_NAMES = 200
"""A table with fewer rows may well have one for each territory."""
_NEARLY_EVERY_ROW = 0.9
_LEAST_IN_CELL = 2
"""If most rows have so many claims, or so much weight, they are cells, and one for each level is usual."""
_FEWER_DRAWS = ((500, 4), (250, 4), (500, 2), (1000, 1))
"""Draws in each chain, and chains, to offer in turn. With fewer in all, a fit would be told to ask for more."""
_FEWER_PRIOR_DRAWS = ((1000, 1), (500, 1), (250, 1))
_MANY_EFFECTS = 100
"""A term with no more is not what makes a model large."""


class Estimate(Protocol):
    def __call__(self, *, draws: int, chains: int) -> Need: ...


def require_memory(plans: Collection[Plan], estimate: Estimate, *, draws: int, chains: int | None) -> None:
    """Raise a `DataError` if the work would pass a limit on memory. Draws from the priors have no `chains`."""
    need = estimate(draws=draws, chains=chains or 1)
    in_force = limits()
    limit = passed_limit(need, in_force)
    if limit is None:
        return
    sentences = [f"This model needs {limit.shortfall(need)}.", _cause(plans, draws * (chains or 1))]
    for fewer_draws, fewer_chains in _FEWER_DRAWS if chains else _FEWER_PRIOR_DRAWS:
        if passed_limit(estimate(draws=fewer_draws, chains=fewer_chains), in_force) is None:
            chains_too = f" and chains={fewer_chains}" if chains else ""
            sentences.append(f"With draws={fewer_draws}{chains_too} there is room for it as it is.")
            break
    raise DataError(" ".join(sentences))


def _cause(plans: Collection[Plan], draws: int) -> str:
    facts = list(_row_names(plans, Term).values())
    if facts:
        return (
            f"{facts[0]} Leave it out of the terms, or if it is a rating factor, group it into fewer levels."
        )
    largest = max((planned for plan in plans for planned in plan.terms), key=numbers_in_draw)
    effects = len(largest.encoding.names)
    if effects <= _MANY_EFFECTS:
        cells = max(len(plan.table.cells) for plan in plans)
        return (
            f"It has {counted(cells, 'cell')} and {draws:,} draws. For fewer cells, round its numbers or "
            "leave out a term."
        )
    return (
        f"Its largest term is {largest.name!r}, with {draws:,} draws of each of {effects:,} effects. "
        "Group that term's values into fewer levels, or leave it out."
    )


def warn_of_row_names(plans: Collection[Plan]) -> None:
    """Warn of each `Factor` on a column such as a policy number."""
    for name, fact in _row_names(plans, Factor).items():
        message = (
            f"{fact} Each relativity then rests on one row, and a new value cannot be priced. Leave it out of the "
            f"terms, or if it is a rating factor, use br.Pooled({name!r})."
        )
        warn(message)


def _row_names(plans: Collection[Plan], kind: type[Term]) -> dict[str, str]:
    """A sentence for each term of this kind that has a level for nearly every row, unless the rows are cells.

    Only the first plan is read. A later one has just the rows with claims, among which real levels are rare too.
    """
    plan = next(iter(plans))
    table = plan.table.for_likelihood
    rows = int(table.rows_merged.sum())
    facts = {}
    for planned in plan.terms:
        encoding = planned.encoding
        if not (isinstance(planned.term, kind) and isinstance(encoding, Levels)):
            continue
        if len(encoding.names) < max(_FEWEST_ROW_NAMES, _NEARLY_EVERY_ROW * rows):
            continue
        levels = len(np.unique(encoding.design(table.cells).codes[table.cell]))  # Some may have no rows.
        size_of_row = (table.total if plan.family.counts else table.weight) / table.rows_merged
        if levels >= _NEARLY_EVERY_ROW * rows and np.median(size_of_row) < _LEAST_IN_CELL:
            name = planned.term.name
            facts[name] = f"Column {name!r} has {levels:,} levels in {rows:,} rows, as a policy number would."
    return facts
