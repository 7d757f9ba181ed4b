"""The relativities of an interaction between factors, as a coloured grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from bayesrate.output.plots import style
from bayesrate.output.plots.colours import DIVERGING, colour_bar, colour_scale
from bayesrate.output.plots.panel import Panel
from bayesrate.output.words import amount
from bayesrate.results.posterior import Fitted
from bayesrate.terms.encodings import Levels

_MOST_NUMBERED = 16
"""The most columns whose squares have room for a number."""
_DARK = 0.36
"""The distance from the middle of the colour scale, which runs from 0 to 1, beyond which text is white."""


@dataclass(frozen=True)
class Side:
    """The factor along one side of a grid, or several factors crossed."""

    name: str
    levels: list[str]


@dataclass(frozen=True)
class Grid:
    """Where the rows of a term's table go. The side with fewer levels runs down."""

    down: Side
    across: Side
    table_rows: np.ndarray
    """The row of the table that each square shows."""


def as_grid(fitted: Fitted, rows: pd.DataFrame) -> Grid | None:
    """The grid of an interaction's table, if that is whole and small enough to read."""
    factors = fitted.encoding.level_parts
    if len(factors) < 2 or not fitted.term.in_base_rate:
        return None
    if math.prod(len(factor.levels) for factor in factors) != len(rows):
        return None
    splits = [(_side(factors[:count]), _side(factors[count:])) for count in range(len(factors) - 1, 0, -1)]
    readable = [sides for sides in splits if all(len(side.levels) <= style.MOST_NAMED for side in sides)]
    if not readable:
        return None
    first, second = readable[0]
    table_rows = np.arange(len(rows)).reshape(len(first.levels), len(second.levels))
    if len(first.levels) > len(second.levels):
        return Grid(down=second, across=first, table_rows=table_rows.T)
    return Grid(down=first, across=second, table_rows=table_rows)


def _side(factors: Sequence[Levels]) -> Side:
    combinations = pd.MultiIndex.from_product([factor.levels for factor in factors])
    return Side(" | ".join(factor.column for factor in factors), [" | ".join(each) for each in combinations])


def draw_grid(panel: Panel, grid: Grid) -> None:
    axes = panel.axes

    def squares(column: str) -> np.ndarray:
        return panel.rows[column].to_numpy()[grid.table_rows]

    mean = squares("mean")
    lower = squares("lower")
    upper = squares("upper")
    excludes_one = (lower > 1) | (upper < 1)
    is_thin = squares("thin") & (lower < upper)

    colours = colour_scale(mean, 1.0)
    mesh = axes.pcolormesh(
        np.ma.masked_invalid(mean), cmap=DIVERGING, norm=colours, edgecolor="white", lw=0.6
    )
    if len(grid.across.levels) <= _MOST_NUMBERED:
        _write_numbers(axes, mean, colours, bold=excludes_one)
    star_label = f"{style.interval_name(panel.prob)} excludes 1"
    _mark(axes, excludes_one, "*", from_left=0.88, colour=style.INK, label=star_label)
    _mark(axes, is_thin, "o", from_left=0.12, colour=style.ORANGE, label="thin data")
    is_steered = squares("steered_by") != ""
    _mark(axes, is_steered, "s", from_left=0.5, colour=style.RED, label="steered by a few claims")
    _label_sides(axes, grid)
    colour_bar(axes, mesh, "relativity")
    if excludes_one.any() or is_thin.any() or is_steered.any():
        style.legend_above(axes, *axes.get_legend_handles_labels())


def _write_numbers(axes: Axes, mean: np.ndarray, colours: LogNorm, *, bold: np.ndarray) -> None:
    for (row, column), value in np.ndenumerate(mean):
        is_dark = value > 0 and abs(colours(value) - 0.5) > _DARK
        axes.text(
            column + 0.5,
            row + 0.5,
            amount(value, 2),
            ha="center",
            va="center",
            size=7.5,
            weight="bold" if bold[row, column] else "normal",
            color="white" if is_dark else style.INK,
            in_layout=False,
        )


def _mark(axes: Axes, chosen: np.ndarray, marker: str, *, from_left: float, colour: str, label: str) -> None:
    """Put a small mark near the top of each chosen square."""
    rows, columns = np.nonzero(chosen)
    if len(rows):
        x = columns + from_left
        y = rows + 0.25
        axes.plot(x, y, marker, color=colour, mfc="white", markersize=3.5, mew=0.8, label=label)


def _label_sides(axes: Axes, grid: Grid) -> None:
    down = grid.down.levels
    across = grid.across.levels
    axes.set_yticks(np.arange(len(down)) + 0.5, [style.shorten(level) for level in down])
    style.name_levels(axes, np.arange(len(across)) + 0.5, across)
    axes.set_ylim(len(down), 0)
    axes.set_ylabel(style.shorten(grid.down.name))
    axes.set_xlabel(style.shorten(grid.across.name, 60))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
