"""The relativities of a number: a curve with its band, or one for each of the largest levels of a factor."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesrate.output.plots import style
from bayesrate.output.plots.panel import BAR_WIDTH, WITHOUT_STEERING, Panel, place_apart
from bayesrate.results.readings import can_price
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
    numbers = panel.result.cells[curve.column].to_numpy(dtype=float)
    is_recorded = ~np.isnan(numbers)
    values = numbers[is_recorded]
    exposure = panel.result.first.exposure[is_recorded]
    low = curve.points[0]
    high = curve.points[-1]
    is_wide = low > 0 and high > _SKEWED_RANGE * low
    on_log_axis = is_wide and bool(np.average(values, weights=exposure) < high / _SKEWED_MEAN)
    axes.set_xscale("log" if on_log_axis else "linear")
    style.plain_numbers(axes.xaxis)
    along = _priced(panel, curve, np.union1d(_spaced(low, high, _POINTS_IN_CURVE, on_log_axis), curve.points))

    edges = _bar_edges(values, low, high, on_log_axis)
    totals, _ = np.histogram(values, edges, weights=exposure)
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges) * BAR_WIDTH
    apart: list[float] = []
    if curve.has_not_recorded:
        place, width = place_apart(axes, edges[0], edges[-1])
        apart = [place]
        totals = np.append(totals, panel.result.first.exposure[~is_recorded].sum())
        widths = np.append(widths, width)

    labels, grids = _curves_to_draw(panel, curve, np.append(along, np.full(len(apart), np.nan)))
    drawn = [
        term_table(panel.result, means_of(panel.result), panel.fitted, panel.prob, grid) for grid in grids
    ]
    handles = [
        _draw_one(axes, table, along, apart, colour)
        for table, colour in zip(drawn, style.SERIES, strict=False)
    ]
    if panel.rows["without"].notna().any():
        panel.mark_steered(np.append(curve.points, apart), panel.rows)
        handles.append(axes.lines[-1])
        labels.append(WITHOUT_STEERING)

    bars = panel.exposure_bars(np.append(middles, apart), totals, widths)
    axes.set_xlabel(_caption(panel, curve))
    panel.scale_to(pd.concat(drawn).assign(thin=True))  # A band may run off the axes, as a thin level's does.
    style.legend_above(axes, [*handles, bars], [*labels, bars.get_label()])


def _priced(panel: Panel, curve: CurveAxis, along: np.ndarray) -> np.ndarray:
    """Without any numbers that another term of the column has no price for, as in a band with no rows."""
    terms = [fitted for part in panel.result.parts.values() for fitted in part.rating_terms]
    return along[can_price(terms, pd.DataFrame({curve.column: along}))]


def _draw_one(axes: Axes, table: pd.DataFrame, along: np.ndarray, apart: list[float], colour: str) -> object:
    """A curve in its band, and the level "not recorded" at any place `apart`. Returns its handle in a legend."""
    on_curve = table.iloc[: len(along)]
    band = axes.fill_between(
        along, on_curve["lower"], on_curve["upper"], color=colour, alpha=0.17, linewidth=0
    )
    (line,) = axes.plot(along, on_curve["mean"], color=colour, linewidth=1.8)
    if apart:
        level = table.iloc[-1]
        axes.vlines(apart, level["lower"], level["upper"], colour, linewidth=1.6)
        axes.plot(apart, level["mean"], "o", color=colour, markersize=5.5)
    return band, line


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
    exposure = panel.rows["exposure"].to_numpy().reshape(-1, curve.rows).sum(axis=1)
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
