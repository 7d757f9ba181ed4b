"""The relativities of a number: a curve with its band, or one for each of the largest levels of a factor."""

import math

import numpy as np
import pandas as pd

from bayesrate.output.plots import style
from bayesrate.output.plots.panel import BAR_WIDTH, WITHOUT_STEERING, Panel
from bayesrate.tariff.relativities import means_of, term_table
from bayesrate.terms.encodings import CurveAxis

_POINTS_IN_CURVE = 120
"""Evenly spaced, besides those of the term's table."""
_MOST_CURVES = 6
_BARS = 40
_MOST_WHOLE_NUMBER_BARS = 100
_SKEWED_RANGE = 100
"""A number gets a log axis if its largest value is over this many times its smallest..."""
_SKEWED_MEAN = 5
"""...and over this many times its mean."""


def draw_curves(panel: Panel, curve: CurveAxis) -> None:
    axes = panel.axes
    values = panel.result.cells[curve.column].to_numpy(dtype=float)
    exposure = panel.result.first.exposure
    low = curve.points[0]
    high = curve.points[-1]
    is_wide = low > 0 and high > _SKEWED_RANGE * low
    on_log_axis = is_wide and bool(np.average(values, weights=exposure) < high / _SKEWED_MEAN)
    along = np.union1d(_spaced(low, high, _POINTS_IN_CURVE, on_log_axis), curve.points)

    labels, grids = _curves_to_draw(panel, curve, along)
    handles: list[object] = []
    drawn = []
    for grid, colour in zip(grids, style.SERIES, strict=False):
        table = term_table(panel.result, means_of(panel.result), panel.fitted, panel.prob, grid)
        band = axes.fill_between(along, table["lower"], table["upper"], color=colour, alpha=0.17, linewidth=0)
        (line,) = axes.plot(along, table["mean"], color=colour, linewidth=1.8)
        handles.append((band, line))
        drawn.append(table)

    if panel.rows["without"].notna().any():
        panel.mark_steered(np.array(curve.points), panel.rows)
        handles.append(axes.lines[-1])
        labels.append(WITHOUT_STEERING)

    edges = _bar_edges(values, low, high, on_log_axis)
    totals, _ = np.histogram(values, edges, weights=exposure)
    middles = (edges[1:] + edges[:-1]) / 2
    bars = panel.exposure_bars(middles, totals, np.diff(edges) * BAR_WIDTH)

    axes.set_xscale("log" if on_log_axis else "linear")
    style.plain_numbers(axes.xaxis)
    axes.set_xlabel(_caption(panel, curve))
    panel.scale_to(pd.concat(drawn).assign(thin=True))  # A band may run off the axes, as a thin level's does.
    style.legend_above(axes, [*handles, bars], [*labels, bars.get_label()])


def _spaced(low: float, high: float, count: int, on_log_axis: bool) -> np.ndarray:
    if on_log_axis:
        return np.geomspace(low, high, count)
    return np.linspace(low, high, count)


def _curves_to_draw(
    panel: Panel, curve: CurveAxis, along: np.ndarray
) -> tuple[list[str], list[pd.DataFrame]]:
    """The label of each curve, and the values of the term's columns along it."""
    line = pd.DataFrame({curve.column: along})
    factors = panel.fitted.encoding.level_parts
    if not factors:
        return [panel.estimate_name], [line]
    levels = factors[0].grid()
    exposure = panel.rows["exposure"].to_numpy().reshape(-1, len(curve.points)).sum(axis=1)
    largest = np.sort(np.argsort(-exposure, kind="stable")[:_MOST_CURVES])
    labels = [style.shorten(level, 14) for level in levels.index[largest]]
    grids = []
    for position in largest:
        repeated_level = levels.iloc[np.full(len(along), position)].reset_index(drop=True)
        grids.append(repeated_level.join(line))
    return labels, grids


def _caption(panel: Panel, curve: CurveAxis) -> str:
    name = style.shorten(curve.column, 50)
    factors = panel.fitted.encoding.level_parts
    if not factors:
        return name
    count = len(factors[0].levels)
    which = f"the {_MOST_CURVES} largest of {count:,} levels" if count > _MOST_CURVES else "each level"
    return f"{name} (a curve for {which}, with its {style.interval_name(panel.prob)})"


def _bar_edges(values: np.ndarray, low: float, high: float, on_log_axis: bool) -> np.ndarray:
    """Bars of whole numbers each hold equally many of them, since otherwise their heights would alternate."""
    if not on_log_axis and np.all(values == np.round(values)):
        step = max(math.ceil((high - low) / _MOST_WHOLE_NUMBER_BARS), 1)
        return np.arange(low - 0.5, high + step, step)
    last_edge = high if high > low else low + 1
    return _spaced(low, last_edge, _BARS + 1, on_log_axis)
