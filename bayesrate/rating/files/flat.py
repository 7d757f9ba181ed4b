"""A rate table as a line of text for each relativity: the form that CSV and JSON share."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.errors import SpecError, listing, require_choice
from bayesrate.rating.table import RateTable
from bayesrate.rating.typed import table_of

LEVEL = "level"
BAND = "band"
CURVE = "curve"
MATCHES = (LEVEL, BAND, CURVE)
"""How a risk's value finds its line: by its text, by the range that holds it, or between two points."""


@dataclass(frozen=True)
class FlatTable:
    name: str
    columns: tuple[tuple[str, str], ...]
    """The name of each, and one of the `MATCHES`."""
    levels: list[tuple[str, ...]]
    """For each relativity, a label of each column."""
    relativities: list[float]
    base: int | None = None
    """A position among the `levels`."""
    spare: dict[str, list[str]] = field(default_factory=dict)
    """By column, the labels that are known but are in no line. They lead to the line for any other combination."""


def flatten(table: RateTable) -> FlatTable:
    columns = [(key.column, BAND if key.is_banded else LEVEL) for key in table.keys]
    if table.curve is not None:
        columns.append((table.curve.column, CURVE))
    spare = {}
    for key, codes in zip(table.keys, table.rows.T, strict=True):
        unused = np.setdiff1d(np.arange(len(key.labels)), codes)
        if len(unused):
            spare[key.column] = [key.labels[position] for position in unused]
    return FlatTable(
        table.name, tuple(columns), _levels(table), table.relativities.tolist(), table.base, spare
    )


def _levels(table: RateTable) -> list[tuple[str, ...]]:
    return [tuple(map(label, parts)) for parts in table.labels().itertuples(index=False, name=None)]


def unflatten(flat: FlatTable) -> RateTable:
    """The table back. A `SpecError` says what is wrong with the lines, but not where they came from."""
    names = [name for name, _ in flat.columns]
    for _, match in flat.columns:
        require_choice("match", match, MATCHES)
    curves = [name for name, match in flat.columns if match == CURVE]
    if not names or len(set(names)) < len(names) or curves not in ([], names[-1:]):
        raise SpecError(
            f"The table {flat.name!r} must name each of its columns once, and only the last can be a curve."
        )
    levels = flat.levels
    if curves:
        levels = [(*parts[:-1], _point(parts[-1])) for parts in levels]
    table = table_of(
        flat.name,
        pd.DataFrame(levels, columns=names, dtype=object),
        np.array(flat.relativities),
        banded=[name for name, match in flat.columns if match == BAND],
        curve=curves[0] if curves else None,
    )
    base = None if flat.base is None else _levels(table).index(levels[flat.base])
    return _with_spare(replace(table, base=base), flat.spare)


def _point(text: str) -> str:
    """One spelling of a number. Other text is left for `table_of` to refuse."""
    try:
        return label(float(text))
    except ValueError:
        return text


def _with_spare(table: RateTable, spare: dict[str, list[str]]) -> RateTable:
    keys = []
    for key in table.keys:
        labels = tuple(dict.fromkeys([*key.labels, *spare.get(key.column, [])]))
        keys.append(replace(key, labels=labels))
        if key.is_banded and keys[-1].ranges is None:
            raise SpecError(
                f"The bands of column {key.column!r} in the table {table.name!r} must be ranges that do not "
                f"overlap, not {listing(labels, quote=True)}."
            )
    return replace(table, keys=tuple(keys))
