"""One column that several terms read, each in its own way: as levels, in bands or along a curve."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations, compress

import numpy as np
import pandas as pd

from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.results.posterior import Fitted
from bayesrate.terms.encodings import Encoding, Levels, band_levels
from bayesrate.terms.shape import Shape


def can_price(terms: Iterable[Fitted], values: pd.DataFrame) -> np.ndarray:
    """Which rows of `values` every main effect of their columns has a price for."""
    is_priced = np.ones(len(values), bool)
    for fitted in terms:
        name = fitted.term.name
        if not (fitted.encoding.has_base and name in values):
            continue
        is_known = fitted.encoding.locate(values) >= 0
        if fitted.term.credibility_spread:  # It prices a new level, though not a blank.
            is_known |= (values[name].notna() & (values[name] != NOT_RECORDED)).to_numpy()
        is_priced &= is_known
    return is_priced


def finer(one: Fitted, other: Fitted) -> Fitted:
    """Of two parts' terms of one name, the one whose table can show both, with the rows that both can price."""
    if one.encoding == other.encoding:
        return one
    chosen = max(one, other, key=lambda fitted: _fineness(fitted.encoding))
    encoding = chosen.encoding
    if not (one.encoding.has_base and other.encoding.has_base):
        return chosen
    if encoding.is_banded:
        parts = [*one.encoding.level_parts, *other.encoding.level_parts]
        cuts = sorted({cut for part in parts for cut in part.bands or ()})
        encoding = Levels(chosen.term.name, list(band_levels(cuts).index), cuts)
    return replace(chosen, encoding=_with_rows(encoding, can_price([one, other], encoding.grid())))


def _fineness(encoding: Encoding) -> tuple[bool, bool, int]:
    """A curve has a value in every band, and bands and curves alike have one for every level."""
    return not encoding.is_banded, not encoding.is_curve, len(encoding.grid())


def _with_rows(encoding: Encoding, is_kept: np.ndarray) -> Encoding:
    if is_kept.all():
        return encoding
    if isinstance(encoding, Shape):
        points = list(compress(encoding.points, is_kept))
        return replace(
            encoding, points=points, has_not_recorded=encoding.has_not_recorded and bool(is_kept[-1])
        )
    assert isinstance(encoding, Levels)
    positions = None if encoding.positions is None else list(compress(encoding.positions, is_kept))
    return replace(encoding, levels=list(compress(encoding.levels, is_kept)), positions=positions)


def blank_together_notes(terms: Mapping[str, Fitted], cells: pd.DataFrame) -> list[str]:
    """A sentence for each two columns whose levels "not recorded" have the same rows."""
    is_blank = {}
    for name, fitted in terms.items():
        if fitted.encoding.has_base and NOT_RECORDED in fitted.encoding.names and not fitted.term.is_given:
            is_blank[name] = cells[name].isna() | (cells[name] == NOT_RECORDED)
    return [
        f"Columns {one!r} and {other!r} are {NOT_RECORDED} on the same rows. The price of those rows is known, but "
        "not how it divides between the two relativities, so a row that lacks only one has an uncertain price."
        for one, other in combinations(is_blank, 2)
        if is_blank[one].any() and is_blank[one].equals(is_blank[other])
    ]
