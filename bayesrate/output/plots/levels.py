"""The relativities of a factor: a point for each level, or a line where there are very many."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.container import BarContainer

from bayesrate.output.plots import style
from bayesrate.output.plots.panel import BAR_WIDTH, Panel
from bayesrate.results.draws import evenly_spaced
from bayesrate.tariff.relativities import base_levels

_MOST_POINTS = 400
"""The most levels that get a point each. More are drawn as a line."""
_POINTS_IN_LINE = 1000
_POINTS_IN_BAND = 200
"""Each has the median interval of a run of neighbouring levels."""
_MOST_BARS = 100
_NAMED_IN_ORDER = 12
"""The levels that are named, where they have an order and are too many to name them all."""
_POINT_SIZE = 5.5
_SMALL_POINT_SIZE = 2.5


def draw_named_levels(panel: Panel) -> None:
    """Every level under its name, in the order of the table."""
    axes = panel.axes
    rows = panel.rows
    positions = np.arange(len(rows))
    base = base_levels(panel.result).get(panel.fitted.name)
    is_base = (rows["level"] == base).to_numpy()
    _points(axes, rows, ~is_base, panel.estimate_name, size=_POINT_SIZE, interval_alpha=1.0)
    if is_base.any():
        base_mean = rows["mean"][is_base]
        is_steered = (rows["steered_by"][is_base] != "").any()
        colour = style.RED if is_steered else style.INK
        name = "base, steered" if is_steered else "base"
        axes.plot(positions[is_base], base_mean, "D", color=colour, markersize=_POINT_SIZE, label=name)
    panel.mark_steered(positions, rows)
    bar_width = 0.7 if len(rows) > 5 else 0.45
    bars = panel.exposure_bars(positions, rows["exposure"].to_numpy(), bar_width)
    axes.set_xlim(-0.7, len(rows) - 0.3)
    style.name_levels(axes, positions, list(rows["level"]))
    panel.scale_to(rows)
    _legend(axes, bars)


def draw_many_levels(panel: Panel) -> None:
    """Levels that are too many to name, ranked by their relativity unless they have an order of their own."""
    axes = panel.axes
    count = len(panel.rows)
    caption = f"{count:,} levels"
    if panel.fitted.term.in_order or panel.fitted.encoding.is_banded:
        rows = panel.rows
        named = np.linspace(0, count - 1, _NAMED_IN_ORDER).round().astype(int)
    else:
        rows = panel.rows.sort_values("mean", kind="stable")
        named = np.array([0, count - 1])
        caption += ", from lowest to highest"

    if count <= _MOST_POINTS:
        every_level = np.ones(count, bool)
        _points(axes, rows, every_level, panel.estimate_name, size=_SMALL_POINT_SIZE, interval_alpha=0.35)
        drawn = rows
    else:
        drawn = _line_with_band(axes, rows, panel.prob)
        if rows["thin"].any():
            caption += f"; {rows['thin'].sum():,} are thin"

    panel.mark_steered(np.arange(count), rows)

    levels_in_bar = math.ceil(count / _MOST_BARS)
    bars = _summed_bars(panel, rows["exposure"].to_numpy(), levels_in_bar)
    if levels_in_bar > 1:
        caption += f"; a bar sums {levels_in_bar:,} of them"

    axes.set_xlim(-0.01 * count - 0.5, 1.01 * count - 0.5)
    style.name_levels(axes, named, list(rows["level"].iloc[named]))
    axes.set_xlabel(caption)
    panel.scale_to(drawn)
    _legend(axes, bars)


def _points(
    axes: Axes, rows: pd.DataFrame, wanted: np.ndarray, name: str, *, size: float, interval_alpha: float
) -> None:
    """A point and an interval for each wanted row. Those of thin levels are hollow and orange."""

    def draw(chosen: np.ndarray, *, colour: str, face: str, label: str) -> None:
        if not chosen.any():
            return
        positions = np.flatnonzero(chosen)
        shown = rows[chosen]
        axes.vlines(
            positions, shown["lower"], shown["upper"], colour, linewidth=size / 3.4, alpha=interval_alpha
        )
        axes.plot(positions, shown["mean"], "o", color=colour, mfc=face, markersize=size, label=label)

    is_thin = rows["thin"].to_numpy(dtype=bool)
    draw(wanted & ~is_thin, colour=style.BLUE, face=style.BLUE, label=name)
    draw(wanted & is_thin, colour=style.ORANGE, face="white", label="thin data")


def _line_with_band(axes: Axes, rows: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Draw the means as a line in a band of typical intervals. Returns what the scale must hold."""
    count = len(rows)
    positions = np.arange(count)
    runs = rows.assign(position=positions).groupby(positions * _POINTS_IN_BAND // count)
    band = runs[["position", "mean", "lower", "upper"]].median()
    band_name = f"typical {style.interval_name(prob)}"
    axes.fill_between(band["position"], band["lower"], band["upper"], color=style.BAND, label=band_name)
    on_line = evenly_spaced(count, _POINTS_IN_LINE)
    axes.plot(on_line, rows["mean"].iloc[on_line], color=style.BLUE, linewidth=1.6, label="relativity")
    line_without_intervals = rows.iloc[on_line].assign(lower=1.0, upper=1.0)
    return pd.concat([band, line_without_intervals]).assign(thin=False)


def _summed_bars(panel: Panel, exposure: np.ndarray, levels_in_bar: int) -> BarContainer:
    starts = np.arange(0, len(exposure), levels_in_bar)
    sizes = np.diff(starts, append=len(exposure))
    middles = starts + (sizes - 1) / 2
    return panel.exposure_bars(middles, np.add.reduceat(exposure, starts), sizes * BAR_WIDTH)


def _legend(axes: Axes, bars: BarContainer) -> None:
    handles, labels = axes.get_legend_handles_labels()
    style.legend_above(axes, [*handles, bars], [*labels, bars.get_label()])
