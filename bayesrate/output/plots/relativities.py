"""A figure of relativities: a panel for each term, in the way that suits its kind and its number of levels."""

import pandas as pd
from matplotlib.figure import Figure

from bayesrate.output.plots import style
from bayesrate.output.plots.curves import draw_curves
from bayesrate.output.plots.grid import as_grid, draw_grid
from bayesrate.output.plots.levels import draw_many_levels, draw_named_levels
from bayesrate.output.plots.panel import Panel
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result

# Heights, in inches.
_PANEL_HEIGHT = 2.45
_SLANTED_CHARACTER_HEIGHT = 0.05
_GRID_MARGINS_HEIGHT = 1.5
_GRID_ROW_HEIGHT = 0.24


def relativity_figure(result: Result, table: pd.DataFrame, prob: float, *, titled: bool = True) -> Figure:
    """A panel for each term in `table`, which is all or part of `relativities(result, prob)`."""
    terms = [(result.term(str(name)), rows) for name, rows in table.groupby("term", sort=False)]
    heights = [_height(fitted, rows) for fitted, rows in terms]
    figure, all_axes = style.figure(len(terms), height=sum(heights), height_ratios=heights)
    for axes, (fitted, rows) in zip(all_axes, terms, strict=True):
        _draw(Panel(axes, result, fitted, rows, prob))
        if titled:
            style.title(axes, style.shorten(fitted.name, 60))
    if titled and not result.multiplicative:
        note = "Not multiplicative: each relativity holds with the other factors at their base."
        figure.supxlabel(note, color=style.MUTED, fontsize=9)
    return figure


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
    labels = [style.shorten(level) for level in rows["level"]]
    if style.is_crowded(labels):
        return _PANEL_HEIGHT + _SLANTED_CHARACTER_HEIGHT * max(map(len, labels))
    return _PANEL_HEIGHT
