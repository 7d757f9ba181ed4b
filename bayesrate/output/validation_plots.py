"""Lift and double lift: whether a tariff sorts risks, and which of two sorts them better."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.analysis.validation import lift_table
from bayesrate.data.source import Data
from bayesrate.lazy import special
from bayesrate.output import style, words
from bayesrate.result import Result

_PROB = 0.9


def lift(result: Result, data: Data = None, *, bands: int = 10, claims: Data = None) -> Figure:
    """Actual and predicted rates in bands of equal exposure, from the lowest price to the highest."""
    table = lift_table(result, data, bands=bands, claims=claims)
    made, axes = _chart(result, table, {"expected": "Predicted"}, "from the lowest prediction to the highest")
    low, high = table["actual"].iloc[[0, -1]]
    spread = (
        f": the top band has {words.amount(high / low, 1)} times the rate of the bottom one" if low else ""
    )
    style.title(axes, f"Lift on {_rows(data)}{spread}")
    return made


def double_lift(
    result: Result, other: Any, data: Data = None, *, bands: int = 10, claims: Data = None
) -> Figure:
    """The same in bands by the ratio of two fits' prices. The fit that stays nearer the actual is the better."""
    table = lift_table(result, data, other=getattr(other, "_result", other), bands=bands, claims=claims)
    labels = {"expected": "This fit", "other": "The other fit"}
    made, axes = _chart(
        result, table, labels, "from where this fit is cheapest against the other to where it is dearest"
    )
    style.title(axes, f"Double lift on {_rows(data)}: which fit follows the actual?")
    return made


def _rows(data: Data) -> str:
    return "the fitted rows" if data is None else "the given rows"


def _chart(result: Result, table: pd.DataFrame, labels: dict[str, str], order: str) -> tuple[Figure, Axes]:
    made, (axes,) = style.figure()
    measure, margin = words.measure(result), special.ndtri((1 + _PROB) / 2) * table["actual_se"]
    looks = ((style.BLUE, "-"), (style.GREEN, "--"))
    for (column, label), (colour, dashes) in zip(labels.items(), looks, strict=False):
        axes.plot(table.index, table[column], linewidth=2, label=label, color=colour, linestyle=dashes)
    axes.errorbar(
        table.index,
        table["actual"],
        (margin.clip(upper=table["actual"]), margin),
        fmt="o",
        color=style.ORANGE,
        markersize=5,
        elinewidth=1,
        label=f"Actual, with its {_PROB:.0%} range of chance",
    )
    axes.set_xticks(table.index[:: -(-len(table) // 20)])
    axes.set_xlabel(f"Bands of equal {measure.weight}, {order}")
    axes.set_ylabel(f"{measure.noun.capitalize()} ({measure.unit})")
    axes.set_ylim(bottom=min(0.0, table[list(labels)].to_numpy().min()))
    axes.grid(axis="y", color=style.GRID)
    style.plain_numbers(axes.yaxis)
    style.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3)
    return made, axes
