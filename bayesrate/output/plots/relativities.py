"""A figure of relativities: a panel for each term, in the way that suits its kind and its number of levels."""

import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.output.plots import style
from bayesrate.output.plots.curves import draw_curves
from bayesrate.output.plots.grid import as_grid, draw_grid
from bayesrate.output.plots.levels import draw_many_levels, draw_named_levels
from bayesrate.output.plots.panel import Panel
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_levels
from bayesrate.tariff.steering import steered_rows

# Heights, in inches.
_PANEL_HEIGHT = 2.45
_SLANTED_CHARACTER_HEIGHT = 0.05
_GRID_MARGINS_HEIGHT = 1.5
_GRID_ROW_HEIGHT = 0.24
_REMARK_LINE_HEIGHT = 0.14

_MOST_REMARKS = 2
_REMARK_WIDTH = 125
"""In characters."""


def relativity_figure(result: Result, table: pd.DataFrame, prob: float, *, titled: bool = True) -> Figure:
    """A panel for each term in `table`, which is all or part of `marked_relativities(result, prob)`.

    A figure that is not `titled` goes where the text around it names the term and its steering claims.
    """
    terms = [(result.term(str(name)), rows) for name, rows in table.groupby("term", sort=False)]
    remarks = [_steering_lines(result, fitted, rows) if titled else [] for fitted, rows in terms]
    heights = [_height(fitted, rows) for fitted, rows in terms]
    height = sum(heights) + _REMARK_LINE_HEIGHT * sum(map(len, remarks))
    figure, all_axes = style.figure(len(terms), height=height, height_ratios=heights)
    for axes, (fitted, rows), lines in zip(all_axes, terms, remarks, strict=True):
        _draw(Panel(axes, result, fitted, rows, prob))
        _write_below(axes, lines)
        if titled:
            style.title(axes, style.shorten(fitted.name, 60))
    if titled and not result.multiplicative:
        note = "Not multiplicative: each relativity holds with the other factors at their base."
        figure.supxlabel(note, color=style.MUTED, fontsize=9)
    return figure


def _steering_lines(result: Result, fitted: Fitted, rows: pd.DataFrame) -> list[str]:
    steered = steered_rows(rows, base_levels(result).get(fitted.name))
    lines = []
    for level, sentence in steered[["level", "steered_by"]].head(_MOST_REMARKS).itertuples(index=False):
        printable = style.shorten(sentence, most=len(sentence))
        lines += textwrap.wrap(f"{style.shorten(level)}: {printable}", _REMARK_WIDTH)
    if len(steered) > _MOST_REMARKS:
        lines.append(f"{len(steered) - _MOST_REMARKS:,} more in relativities().")
    return lines


def _write_below(axes: Axes, lines: list[str]) -> None:
    if lines:
        below_label = (axes.transAxes, axes.xaxis.label)
        axes.annotate(
            "\n".join(lines),
            (0, 0),
            (0, -3),
            below_label,
            "offset points",
            va="top",
            size=7.5,
            color=style.RED,
        )


def _draw(panel: Panel) -> None:
    curve = panel.fitted.encoding.curve
    grid = as_grid(panel.fitted, panel.rows)
    if curve is not None:
        draw_curves(panel, curve)
    elif grid is not None:
        draw_grid(panel, grid)
    elif len(panel.rows) <= style.MOST_NAMED:
        draw_named_levels(panel)
    else:
        draw_many_levels(panel)


def _height(fitted: Fitted, rows: pd.DataFrame) -> float:
    grid = as_grid(fitted, rows)
    if grid is not None:
        return _GRID_MARGINS_HEIGHT + _GRID_ROW_HEIGHT * len(grid.down.levels)
    if fitted.encoding.is_curve or len(rows) > style.MOST_NAMED:
        return _PANEL_HEIGHT
    return height_for_levels(list(rows["level"]))


def height_for_levels(levels: list[str]) -> float:
    """Of a panel that has these names along its foot."""
    labels = [style.shorten(level) for level in levels]
    if labels and style.is_crowded(labels):
        return _PANEL_HEIGHT + _SLANTED_CHARACTER_HEIGHT * max(map(len, labels))
    return _PANEL_HEIGHT
