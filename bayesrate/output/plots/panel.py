"""What the panels of levels and of curves share: a scale of relativities above bars of exposure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.output.plots import style
from bayesrate.output.words import measure
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result

WITHOUT_STEERING = "without a few claims"
BAR_WIDTH = 0.85
"""The share of its place that a bar fills, where the bars are many."""
_PANEL_IN_BARS = 3.6
"""The height of a panel over that of its tallest bar."""
_ROOM_FOR_BARS = 0.42
"""The room below the lowest relativity, as a share of the relativities' span."""
_ROOM_ABOVE = 0.06
"""The same above the highest."""
_THIN_REACH = 1.6
"""The factor by which the scale stretches, at most, to show the intervals of thin levels."""
_LOG_SCALE_FROM = 10
"""The highest relativity over the lowest, above which the scale is logarithmic."""
_ONLY_DECADES_FROM = 300
"""The same, from which there is no room for ticks at 2 and 5."""
_LEAST_SPAN = 0.1
"""Of a linear scale, so that relativities that hardly differ look alike."""
_PLACE_APART = 1.12
_WIDTH_APART = 0.03
"""Of the level "not recorded" beside a curve, as shares of the curve's length from its start."""


@dataclass(frozen=True)
class Backdrop:
    """Axes for any relativities of a fit."""

    axes: Axes
    result: Result

    def exposure_bars(self, positions: ArrayLike, heights: np.ndarray, width: ArrayLike) -> BarContainer:
        """Draw bars along the foot of the axes, on a scale of their own."""
        weight = measure(self.result).weight
        behind = style.dress(self.axes.twinx())
        bars = behind.bar(positions, heights, width, color=style.BARS, label=weight)
        tallest = max(heights.max(), 1e-300)  # An axis needs a height even where there is no exposure.
        behind.set_ylim(0, tallest * _PANEL_IN_BARS)
        ticks = MaxNLocator(2).tick_values(0, tallest)
        behind.set_yticks([tick for tick in ticks if 0 <= tick <= tallest * 1.2])
        behind.set_ylabel(weight, y=0, ha="left")
        style.plain_numbers(behind.yaxis)
        self.axes.set_zorder(behind.get_zorder() + 1)
        self.axes.patch.set_visible(False)
        return bars

    def scale(self, drawn: pd.DataFrame, marks: np.ndarray) -> None:
        """Keep what was drawn, and some other `marks`, above the bars. A thin interval may run off the axes."""
        low, high = _range_to_show(drawn, marks)
        if low > 0 and high > _LOG_SCALE_FROM * low:
            _log_scale(self.axes, low, high)
        else:
            _linear_scale(self.axes, low, high)
        style.plain_numbers(self.axes.yaxis)
        self.axes.set_ylabel("relativity")
        self.axes.axhline(1, color=style.MUTED, linewidth=0.7, linestyle=(0, (4, 3)), zorder=1)


@dataclass(frozen=True)
class Panel(Backdrop):
    """One term's relativities, and the axes to draw them on."""

    fitted: Fitted
    rows: pd.DataFrame
    """The term's rows of `marked_relativities(result, prob)`."""
    prob: float

    @property
    def estimate_name(self) -> str:
        """What the legend calls the relativities."""
        if np.allclose(self.rows["lower"], self.rows["upper"], rtol=1e-9, atol=0):
            return "given"
        return f"estimate, {style.interval_name(self.prob)}"

    def mark_steered(self, positions: np.ndarray, rows: pd.DataFrame) -> None:
        """Join each level that its own few claims steer to a cross at its relativity without them."""
        is_steered = rows["without"].notna().to_numpy()
        if not is_steered.any():
            return
        x = positions[is_steered]
        steered = rows[is_steered]
        self.axes.vlines(x, steered["without"], steered["mean"], style.RED, linewidth=0.8, linestyle=":")
        self.axes.plot(x, steered["mean"], "o", color=style.RED, mfc="none", markersize=9, mew=0.9)
        self.axes.plot(x, steered["without"], "x", color=style.RED, mew=1.5, label=WITHOUT_STEERING)

    def scale_to(self, drawn: pd.DataFrame) -> None:
        self.scale(drawn, self.rows["without"].to_numpy())


def place_apart(axes: Axes, low: float, high: float) -> tuple[float, float]:
    """Name a place for "not recorded" beyond a curve, whose axis has its scale. Returns it and its bar's width."""
    axis = axes.xaxis
    to_scale = axis.get_transform()
    start, end = to_scale.transform(np.array([low, high], float))
    shares = _PLACE_APART + _WIDTH_APART * np.array([-0.5, 0, 0.5])
    left, place, right = to_scale.inverted().transform(start + shares * (end - start))
    ticks = axis.get_major_locator().tick_values(low, high)
    axis.set_major_locator(FixedLocator([tick for tick in ticks if tick <= high]))
    axis.set_ticks([place], [NOT_RECORDED], minor=True)
    return float(place), float(right - left)


def _range_to_show(drawn: pd.DataFrame, marks: np.ndarray) -> tuple[float, float]:
    """It holds 1, every mean and mark, every interval that is not thin, and something of the thin ones."""
    is_thin = drawn["thin"].to_numpy(dtype=bool)
    ends = drawn[["lower", "upper"]].to_numpy()
    firm = np.concatenate([[1.0], marks, drawn["mean"].to_numpy(), ends[~is_thin].ravel()])
    firm = firm[np.isfinite(firm)]
    lowest_allowed = min(firm.min(), firm.min() / _THIN_REACH)
    highest_allowed = firm.max() * _THIN_REACH
    clipped_ends = np.clip(ends[np.isfinite(ends)], lowest_allowed, highest_allowed)
    low = min(firm.min(), clipped_ends.min(initial=1))
    high = max(firm.max(), clipped_ends.max(initial=1))
    return low, high


def _log_scale(axes: Axes, low: float, high: float) -> None:
    span = high / low
    top = high * span**_ROOM_ABOVE
    axes.set(yscale="log", ylim=(low / span**_ROOM_FOR_BARS, top))
    axes.yaxis.set_minor_locator(NullLocator())
    multiples = (1, 2, 5) if span < _ONLY_DECADES_FROM else (1,)
    ticks = LogLocator(subs=multiples, numticks=8).tick_values(low, high)
    just_below_low = low / span**0.1
    axes.set_yticks([tick for tick in ticks if just_below_low <= tick <= top])


def _linear_scale(axes: Axes, low: float, high: float) -> None:
    span = max(high - low, _LEAST_SPAN)
    top = low + (1 + _ROOM_ABOVE) * span
    axes.set_ylim(low - _ROOM_FOR_BARS * span, top)
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, low + span)
    just_below_low = low - 0.12 * span
    with_sign_of_low = [tick for tick in ticks if tick * low >= 0]
    axes.set_yticks([tick for tick in with_sign_of_low if just_below_low <= tick <= top])
