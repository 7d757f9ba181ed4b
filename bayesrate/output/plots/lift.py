"""Lift and double lift: whether a tariff sorts risks, and which of two sorts them better."""

import math
from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.comparison.validation import lift_table
from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.lazy import special
from bayesrate.output.plots import style
from bayesrate.output.words import amount, measure
from bayesrate.results.result import Result

_PROB = 0.9
_MOST_TICKS = 20
_LINES = {
    "expected": (style.BLUE, "-"),
    "other": (style.GREEN, "--"),
    "selected": (style.GREEN, "-"),
    "current": (style.MUTED, "--"),
}
"""The colour and the dashes of each column of predictions."""


@runtime_checkable
class FitLike(Protocol):
    """A `Fit`, which is built on this package and so cannot be imported here."""

    _result: Result


def lift_figure(
    result: Result, data: Data | None = None, *, bands: int = 10, claims: Data | None = None
) -> Figure:
    """Actual and predicted rates in bands of equal exposure, from the lowest price to the highest."""
    table = lift_table(result, data, bands=bands, claims=claims)
    order = "from the lowest prediction to the highest"
    figure, axes = _chart(result, table, {"expected": "Predicted"}, order)
    bottom_rate = table["actual"].iloc[0]
    top_rate = table["actual"].iloc[-1]
    title = f"Lift on {_which_rows(data)}"
    if bottom_rate != 0:
        title += f": the top band has {amount(top_rate / bottom_rate, 1)} times the rate of the bottom one"
    style.title(axes, title)
    return figure


def double_lift_figure(
    result: Result, other: FitLike, data: Data | None = None, *, bands: int = 10, claims: Data | None = None
) -> Figure:
    """The same in bands by the ratio of two fits' prices. The fit that stays nearer the actual is the better."""
    if not isinstance(other, FitLike):
        raise SpecError(f"other must be a fit, not a {type(other).__name__}.")
    table = lift_table(result, data, other=other._result, bands=bands, claims=claims)
    order = "from where this fit is cheapest against the other to where it is dearest"
    figure, axes = _chart(result, table, {"expected": "This fit", "other": "The other fit"}, order)
    style.title(axes, f"Double lift on {_which_rows(data)}: which fit follows the actual?")
    return figure


def tariff_lift_figure(result: Result, table: pd.DataFrame) -> Figure:
    """`table` is from `tariff_lift_table`."""
    order = "from where the selected tariff is cheapest against the current to where it is dearest"
    figure, _ = _chart(result, table, {"selected": "Selected", "current": "Current"}, order)
    return figure


def _which_rows(data: Data | None) -> str:
    return "the fitted rows" if data is None else "the given rows"


def _chart(result: Result, table: pd.DataFrame, labels: Mapping[str, str], order: str) -> tuple[Figure, Axes]:
    """A line for each column of predictions in `labels`, and the actual rates with their range of chance."""
    figure, (axes,) = style.figure()
    for column, label in labels.items():
        colour, dashes = _LINES[column]
        axes.plot(table.index, table[column], linewidth=2, label=label, color=colour, linestyle=dashes)
    margin = special.ndtri((1 + _PROB) / 2) * table["actual_se"]
    margin_down_to_zero = margin.clip(upper=table["actual"])
    axes.errorbar(
        table.index,
        table["actual"],
        (margin_down_to_zero, margin),
        fmt="o",
        color=style.ORANGE,
        markersize=5,
        elinewidth=1,
        label=f"Actual, with its {_PROB:.0%} range of chance",
    )
    words = measure(result)
    bands_per_tick = math.ceil(len(table) / _MOST_TICKS)
    lowest_prediction = table[list(labels)].to_numpy().min()
    axes.set_xticks(table.index[::bands_per_tick])
    axes.set_xlabel(f"Bands of equal {words.weight}, {order}")
    axes.set_ylabel(f"{words.noun.capitalize()} ({words.unit})")
    axes.set_ylim(bottom=min(0.0, lowest_prediction))
    axes.grid(axis="y", color=style.GRID)
    style.plain_numbers(axes.yaxis)
    style.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3)
    return figure, axes
