"""Relativities as colours, for grids and maps: blue below a centre, and red above it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from bayesrate.output.plots import style
from bayesrate.output.words import amount

DIVERGING = LinearSegmentedColormap.from_list(
    "rates", [style.BLUE, "#9dbfe5", "#f6f6f4", "#f0b27d", "#b3401e"]
)
_SHARE_ON_SCALE = 0.99
"""The values beyond this share all get the strongest colours, so that a few extremes do not pale the rest."""
_LEAST_REACH = 0.1
"""The smallest log ratio that gets the strongest colour, so that small differences stay pale."""


def colour_scale(values: np.ndarray, centre: float) -> LogNorm:
    """Equal ratios either side of `centre` get equally strong colours."""
    usable = values[np.isfinite(values) & (values > 0)]
    reach = _LEAST_REACH
    if len(usable):
        distances = np.abs(np.log(usable / centre))
        reach = max(np.quantile(distances, _SHARE_ON_SCALE, method="higher"), _LEAST_REACH)
    return LogNorm(centre * np.exp(-reach), centre * np.exp(reach), clip=True)


def colour_bar(axes: Axes, coloured: ScalarMappable, label: str) -> None:
    bar = axes.figure.colorbar(coloured, ax=axes, pad=0.02, aspect=25, shrink=0.9)
    lowest, highest = coloured.get_clim()
    ticks = np.geomspace(lowest, highest, 5)
    bar.set_ticks(list(ticks), labels=[amount(tick, 2) for tick in ticks])
    bar.minorticks_off()
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0, labelsize=8, labelcolor=style.MUTED)
    bar.set_label(label, color=style.MUTED, fontsize=9)
