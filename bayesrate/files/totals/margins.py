"""The margins of two-way tables: rows and columns of totals or averages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pandas as pd

from bayesrate.errors import DataError, listing, warn
from bayesrate.files.totals.words import could_be_total, is_surely_total, says_average

_TOLERANCE = 0.002
"""How far a margin may be from the sum of its rounded parts, as a share of it."""


@dataclass
class TwoWayTable:
    name: str
    """What messages call the file, or the file and its sheet."""
    values: pd.DataFrame
    """With the levels as index and columns."""
    notes: list[str]

    def warn(self, message: str) -> None:
        """Keep a note, and warn of it at the user's own line."""
        self.notes.append(message)
        warn(message)


class _Verdict(Enum):
    """What a row or column is, whose name could be a margin's."""

    SUM = auto()
    """It is the sum of others."""
    AVERAGE = auto()
    """It is blank, or lies among the others and is their mean or has a name such as "Weighted average"."""
    BETWEEN = auto()
    """It comes last and lies among the others, as an average would."""
    LEVEL = auto()
    """Nothing but its name suggests a margin."""


type _Verdicts = Mapping[int, _Verdict]
"""By position along one axis."""


def drop_margins(tables: Sequence[TwoWayTable]) -> None:
    """Remove each table's margins. A level that is merely called "Total" stays, with a warning."""
    judged = [(_judge_rows(table, table.values), _judge_rows(table, table.values.T)) for table in tables]
    has_sums = [_Verdict.SUM in (*down.values(), *across.values()) for down, across in judged]
    levels: set[str] = set()
    # Tables of sums go first. Their margins are proved, so what they keep is a level in the tables of rates too.
    for i in sorted(range(len(tables)), key=lambda i: not has_sums[i]):
        table = tables[i]
        down, across = judged[i]
        margins = {_Verdict.SUM, _Verdict.AVERAGE}
        has_other_margins = any(has_sums) or (_suggests_margin(down) and _suggests_margin(across))
        if has_other_margins and not has_sums[i]:
            margins.add(_Verdict.BETWEEN)
        kept_rows = _kept(table, "row", table.values.index, down, margins, levels)
        kept_columns = _kept(table, "column", table.values.columns, across, margins, levels)
        table.values = table.values.iloc[kept_rows, kept_columns]
        _refuse_repeats(table)
        if has_sums[i]:
            levels |= {*table.values.index, *table.values.columns}


def ends_in_sum(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others in every column."""
    return bool(values[-1].any() and _is_sum(np.nan_to_num(values[-1]), values[:-1]).all())


def _suggests_margin(verdicts: _Verdicts) -> bool:
    return any(verdict is not _Verdict.LEVEL for verdict in verdicts.values())


def _kept(
    table: TwoWayTable,
    noun: str,
    levels: pd.Index,
    verdicts: _Verdicts,
    margins: set[_Verdict],
    real: set[str],
) -> np.ndarray:
    """Mark the levels of one axis that stay, and note those that go. The `real` ones always stay."""
    keep = np.ones(len(levels), bool)
    for i, verdict in verdicts.items():
        if levels[i] in real:
            continue
        if verdict in margins:
            keep[i] = False
            table.notes.append(f"Left out the {noun} {levels[i]!r} of {table.name} as a margin.")
        elif i == len(levels) - 1 or is_surely_total(levels[i]):
            table.warn(
                f"Kept {levels[i]!r} of {table.name} as a level, since it is not the sum or the mean of "
                "the others. If it is a margin, remove it."
            )
    return keep


def _refuse_repeats(table: TwoWayTable) -> None:
    for levels in table.values.axes:
        if levels.has_duplicates:
            raise DataError(
                f"{table.name} repeats {listing(levels[levels.duplicated()].unique(), quote=True)}. "
                "Give each level one row or column, and each table a file or sheet of its own."
            )


def _judge_rows(table: TwoWayTable, values: pd.DataFrame) -> _Verdicts:
    """Judge each row that is named like a margin. `values` are the table's, transposed for its columns."""
    is_suspect = np.array([could_be_total(level) for level in values.index])
    numbers = values.to_numpy()
    verdicts = {}
    block_start = 0
    for i in np.flatnonzero(is_suspect).tolist():
        level = values.index[i]
        is_given = ~np.isnan(numbers[i])
        row = numbers[i, is_given]
        ordinary_rows = numbers[~is_suspect][:, is_given]
        block_above = numbers[block_start:i, is_given]
        block_start = i + 1

        adds_up = max(_is_sum(row, ordinary_rows), _is_sum(row, block_above), key=np.sum)
        lies_between = (ordinary_rows <= row).any(axis=0) & (ordinary_rows >= row).any(axis=0)
        if _most(adds_up[row != 0]):
            verdicts[i] = _Verdict.SUM
            if not adds_up.all():
                wrong = listing(values.columns[is_given][~adds_up], quote=True)
                table.warn(
                    f"In {table.name} the cells of {wrong} do not add up to their {level!r}. Check them."
                )
        elif not is_given.any() or (is_surely_total(level) and _most(lies_between)):
            verdicts[i] = _Verdict.AVERAGE
        elif i < len(numbers) - 1 or not _most(lies_between):
            verdicts[i] = _Verdict.LEVEL
        elif says_average(level) and _is_mean(row, ordinary_rows):
            verdicts[i] = _Verdict.AVERAGE
        else:
            verdicts[i] = _Verdict.BETWEEN
    return verdicts


def _is_mean(row: np.ndarray, parts: np.ndarray) -> bool:
    """Whether `row` is the plain mean of `parts` in every column. Whole numbers may have been rounded."""
    rounding = 0.5 if np.all(row % 1 == 0) else 0.0
    means = pd.DataFrame(parts).mean().to_numpy()
    return bool(np.allclose(means, row, rtol=_TOLERANCE, atol=rounding))


def _is_sum(row: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """For each column, whether `row` is the sum of `parts`, of which there must be two or more."""
    if len(parts) < 2:
        return np.zeros(len(row), bool)
    return np.isclose(np.nansum(parts, axis=0), row, rtol=_TOLERANCE)


def _most(passed: np.ndarray) -> bool:
    return bool(passed.sum() > len(passed) / 2)
