"""Where a surface cuts a number into bands."""

import numpy as np

from bayesrate.data.edges import onto_edges

_SHARE_BY_VALUES = 0.25
"""So much of a band's size goes by its distinct values, and the rest by exposure, so that a thin tail is cut too."""
_LEEWAY = 0.25
"""As a share of a band. A cut may move this far to become a shorter number."""
_MOST_DIGITS = 12


def even_cuts(values: np.ndarray, exposure: np.ndarray, bands: int) -> list[float]:
    """Short numbers that cut rising, distinct `values` into at most so many bands of about equal size."""
    if len(values) <= bands:
        cuts = values[:-1].tolist()
    else:
        reached = np.cumsum(_sizes(exposure, bands))
        middles = reached - np.diff(reached, prepend=0) / 2
        # Rounding keeps the order of the rows, and the units of exposure, from deciding a tie.
        last_in_band = np.searchsorted(middles.round(9), (np.arange(1, bands) / bands).round(9)) - 1
        ends = np.unique(np.clip(last_in_band, 0, len(values) - 2))
        cuts = [_shortened(values, reached, end, _LEEWAY / bands) for end in ends]
    return sorted({_clear_of_rounding(cut, values) for cut in cuts})


def _sizes(exposure: np.ndarray, bands: int) -> np.ndarray:
    """Each value's share of the whole. None has more than one band's, so that a common value wastes no bands."""
    sizes = np.full(len(exposure), _SHARE_BY_VALUES / len(exposure))
    if exposure.any():
        sizes += (1 - _SHARE_BY_VALUES) * exposure / exposure.sum()
    falling = np.sort(sizes)[::-1][:bands]
    left_after_larger = sizes.sum() - np.cumsum(falling) + falling
    one_band = np.min(left_after_larger / (bands - np.arange(bands)))
    sizes = np.minimum(sizes, one_band)
    return sizes / sizes.sum()


def _shortened(values: np.ndarray, reached: np.ndarray, end: int, leeway: float) -> float:
    """The number with fewest digits that cuts near to just above `values[end]`."""
    for digits in range(1, _MOST_DIGITS):
        cut = float(f"{values[end]:.{digits}g}")
        last = int(np.searchsorted(values, cut, side="right")) - 1
        if 0 <= last < len(values) - 1 and abs(reached[last] - reached[end]) <= leeway:
            return cut
    return float(values[end])


def _clear_of_rounding(cut: float, values: np.ndarray) -> float:
    """A price puts a value that storage has moved back on its cut. So no value may lie just beside one."""
    above = int(np.searchsorted(values, cut, side="right"))
    is_just_beside = onto_edges(values[above : above + 1], [cut])[0] == cut
    if is_just_beside and above + 1 < len(values):
        return float(f"{(values[above] + values[above + 1]) / 2:.{_MOST_DIGITS}g}")
    return float(cut)
