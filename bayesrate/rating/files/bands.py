"""Labels for the bands that a file gives by their ends, or writes with decimal commas."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayesrate.data.labels import label
from bayesrate.data.ranges import Range, read_ranges
from bayesrate.errors import DataError, listing
from bayesrate.files.sheets import Cell, place
from bayesrate.rating.files.drafts import Band
from bayesrate.rating.table import UNLISTED

_THOUSANDS_POINT = re.compile(r"(?<=\d)\.(?=\d{3}(?!\d))")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def band_labels(
    factor: str, levels: Sequence[str | Band], cells: Sequence[Cell], values: Mapping[Cell, float]
) -> list[str]:
    """One column's levels as text. `cells` has one from the row of each."""
    bands = [level for level in levels if isinstance(level, Band)]
    if not bands:
        return [str(level) for level in levels]
    ranges = _with_missing_ends({band: _range(band, values) for band in bands})
    labels = [_label(ranges[level]) if isinstance(level, Band) else level for level in levels]

    listed = [text for text in dict.fromkeys(labels) if text not in UNLISTED]
    if all(each.low == each.high for each in ranges.values()) or read_ranges(listed) is not None:
        return labels
    lows = {each.low for each in ranges.values() if each.has_low and each.low < each.high}
    shared = sorted(lows & {each.high for each in ranges.values() if each.has_high and each.low < each.high})
    if shared:
        raise DataError(
            f"The bands of {factor!r} in {place(cells)} share their ends, so {label(shared[0])} could be in either of "
            'two. Head the columns "from" and "below" to put it in the upper band, or "above" and "to" for the lower.'
        )
    raise DataError(
        f"The bands of {factor!r} in {place(cells)} must each run from a lower number to a higher, and not overlap, "
        f"but are {listing(listed, quote=True)}. Correct them. Beside bands, only {listing(UNLISTED, quote=True)} "
        "can be levels."
    )


def _range(band: Band, values: Mapping[Cell, float]) -> Range:
    low = -math.inf if band.low is None else values[band.low]
    high = math.inf if band.high is None else values[band.high]
    return Range(low, high, band.ends.has_low, band.ends.has_high)


def _with_missing_ends(ranges: dict[Band, Range]) -> dict[Band, Range]:
    """With one column of ends, as in a look-up table, each band runs as far as the next."""
    ends = next(iter(ranges)).ends
    if ends.high is None:
        lows = sorted({each.low for each in ranges.values()})
        following = dict(zip(lows, [*lows[1:], math.inf], strict=True))
        return {
            band: replace(each, high=following[each.low], has_high=not each.has_low)
            for band, each in ranges.items()
        }
    if ends.low is None:
        highs = sorted({each.high for each in ranges.values()})
        preceding = dict(zip(highs, [-math.inf, *highs[:-1]], strict=True))
        return {
            band: replace(each, low=preceding[each.high], has_low=not each.has_high)
            for band, each in ranges.items()
        }
    return ranges


def _label(band: Range) -> str:
    low = label(band.low)
    high = label(band.high)
    if band.low == -math.inf:
        return f"<={high}" if band.has_high else f"<{high}"
    if band.high == math.inf:
        return f"{low}+" if band.has_low else f">{low}"
    if band.has_low and band.has_high and band.low == band.high:
        return low
    if band.has_low and band.has_high and band.low >= 0:
        return f"{low}-{high}"
    opening = "[" if band.has_low else "("
    closing = "]" if band.has_high else ")"
    return f"{opening}{low}, {high}{closing}"


def with_decimal_points(labels: Sequence[str]) -> list[str]:
    """Bands such as "1.000-2.499,99" as "1000-2499.99". Labels that are not all bands stay as they are."""
    changed = [_DECIMAL_COMMA.sub(".", _THOUSANDS_POINT.sub("", text)) for text in labels]
    listed = [text for text in dict.fromkeys(changed) if text not in UNLISTED]
    return list(labels) if read_ranges(listed) is None else changed
