"""Choosing the base of each column, from the plans of a model's parts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED, as_base, as_numbers
from bayesrate.errors import SpecError
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.results.result import level_totals


def choose_base(plans: Sequence[Plan]) -> dict[str, str | float]:
    """For each column, the user's base; else the level with most exposure, or the median of a number."""
    everything = [(plan, planned) for plan in plans for planned in plan.terms[1:]]
    everything = [pair for pair in everything if not pair[1].term.is_development]
    # Main effects of the mean come first, since the first term that has a column gives its default.
    everything.sort(key=lambda pair: (not pair[1].encoding.has_base, pair[1].predictor != MEAN))
    mains = [planned for _, planned in everything if planned.encoding.has_base]
    default: dict[str, str | float] = {}
    for plan, planned in everything:
        default = _default_base(plan, planned, mains) | default
    chosen: dict[str, str | float] = {}
    # A band is the loosest base, so it comes last, and need only hold any other.
    for plan, planned in sorted(everything, key=lambda pair: pair[1].encoding.is_banded):
        name = planned.term.name
        given = planned.term.base_value(planned.encoding)
        if given is None:
            continue
        if name not in chosen:
            chosen[name] = _known_to_all(given, plan, planned, mains)
        if planned.encoding.is_curve and as_numbers(pd.Series([chosen[name]]))[0] != given:
            raise SpecError(
                f"Column {name!r} cannot have base={label(given)}, since another of its terms has another base or no "
                f"level there. Use base={label(chosen[name])}."
            )
        if _row_of(planned, chosen[name]) != _row_of(planned, given):
            raise SpecError(f"Column {name!r} is given two bases, {chosen[name]!r} and {given!r}. Name one.")
    return default | chosen


def _row_of(planned: Planned, value: str | float) -> int:
    """In the table of a main effect, or -1."""
    return int(planned.encoding.locate(pd.DataFrame({planned.term.name: [value]}))[0])


def _default_base(plan: Plan, planned: Planned, mains: Sequence[Planned]) -> dict[str, str | float]:
    """The values of a term's columns at the row of its table that is most typical, and is recorded if any is."""
    encoding = planned.encoding
    grid = encoding.grid()
    is_blank = (grid.isna() | (grid == NOT_RECORDED)).any(axis=1).to_numpy()
    exposure = np.where(is_blank, 0.0, level_totals(planned, plan.table.cells, plan.exposure))
    if encoding.has_base and encoding.is_curve:
        past_half = np.cumsum(exposure) >= exposure.sum() / 2
        row = int(np.argmax(past_half))
    else:
        row = int(np.argmax(np.where(is_blank, -1.0, exposure)))
    if encoding.has_base:
        name = planned.term.name
        return {name: _known_to_all(grid[name].iloc[row], plan, planned, mains)}
    return {column: as_base(grid[column].iloc[row]) for column in grid}


def _known_to_all(value: str | float, plan: Plan, planned: Planned, mains: Sequence[Planned]) -> str | float:
    """A value of a main effect's column. If it is no use to another term, the largest cell's in its table's row.

    The number that stands for a band need not be in the data, nor in a band of another term that has any rows.
    """
    name = planned.term.name
    readers = [each for each in mains if each.term.name == name]
    stands_for_band = planned.encoding.is_banded and not all(each.encoding.is_banded for each in readers)
    if not stands_for_band and all(_row_of(each, value) >= 0 for each in readers):
        return as_base(value)
    cells = plan.table.cells
    in_row = np.flatnonzero(planned.encoding.locate(cells) == _row_of(planned, value))
    if not len(in_row):
        raise SpecError(
            f"The base of column {name!r} has no rows, so another term of it has no price there. "
            "Choose a base that has."
        )
    return as_base(cells[name].iloc[in_row[np.argmax(plan.exposure[in_row])]])
