"""Figures that show where a model and its data disagree.

Lift and double lift: whether a tariff sorts risks, and which of two sorts them better.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from bayesrate.arguments import column_names
from bayesrate.checks import actual_vs_expected as experience
from bayesrate.checks import residuals as rows_of
from bayesrate.comparison.validation import lift_table
from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.lazy import special
from bayesrate.output import words
from bayesrate.output.plots import style
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience
from bayesrate.results.segments import as_levels

_MOST_POINTS = 4000
_MOST_LABELS = 40
_Z = 1.645
"""For bands of 90%."""


def _named(name: str) -> str:
    return name.replace("_", " ")


def pit(result: Result) -> Figure:
    """Taylor's quantile plot: as the gap between two distribution functions, and on the normal scale for the tails."""
    figure, axes = style.figure(len(result.parts), 2, height=3.4 * len(result.parts))
    for (name, part), body, tails in zip(result.parts.items(), axes[::2], axes[1::2], strict=True):
        shares = rows_of.quantiles(part)
        size, grid = len(shares), np.linspace(0, 1, 401)
        half = np.sqrt(np.log(2 / 0.1) / (2 * size))  # The Dvoretzky-Kiefer-Wolfowitz bound.
        body.axhspan(-half, half, color=style.BAND, alpha=0.6, lw=0, label="90% band for the whole line")
        body.axhline(0, color=style.BLUE, lw=1)
        body.plot(grid, np.searchsorted(shares, grid, side="right") / size - grid, color=style.ORANGE)
        body.set(
            xlabel="Model's percentile (PIT)", ylabel="Share of rows below it, less expected", xlim=(0, 1)
        )
        body.margins(y=0.2)
        body.xaxis.set_major_formatter(PercentFormatter(1))
        body.yaxis.set_major_formatter(PercentFormatter(1))
        style.title(body, f"{_named(name).capitalize()}: the whole range")
        style.legend(body, loc="upper right")

        ends = np.unique(np.geomspace(1, (size + 1) / 2, 150).round().astype(int))
        rank = np.union1d(ends, size + 1 - ends)
        normal = special.ndtri((rank - 0.5) / size)
        low, high = (special.ndtri(special.betaincinv(rank, size + 1 - rank, q)) for q in (0.05, 0.95))
        tails.fill_between(normal, low, high, color=style.BAND, lw=0, label="90% range of each point")
        tails.plot(normal, normal, color=style.BLUE, lw=1)
        tails.plot(normal, rows_of.to_normal(shares[rank - 1]), "o", color=style.ORANGE, ms=2.5)
        tails.set(xlabel="Expected residual", ylabel="Observed residual")
        style.title(tails, "The tails")
        style.legend(tails, loc="upper left")
    return figure


def residuals(result: Result, against: str | None = None, data: Data = None) -> Figure:
    """Quantile residuals against the fitted values or a column, with their local means and the band for those.

    A column that is not a rating column needs `data`, whose rows may be the fitted ones or new ones.
    """
    if not isinstance(against, str | None):
        raise SpecError("against must be one column's name, or None for the fitted values.")
    rows = read_experience(result, data, columns=column_names("against", against))
    figure, axes = style.figure(2 * len(result.parts), 1, height=4.6 * len(result.parts))
    for (name, part), points, means in zip(result.parts.items(), axes[::2], axes[1::2], strict=True):
        table = rows.tables[name]
        found = rows_of.residuals(part, table)
        z, label = found["residual"].to_numpy(), against or f"Fitted {_named(name)}"
        means.sharex(points)
        if against is None:
            _against_numbers(points, means, found["fitted"].to_numpy(), z)
        elif (column := rows.columns[against]).dtype.kind == "f":
            _against_numbers(points, means, column.to_numpy()[rows.owners(table)], z)
        else:
            _against_levels(points, means, as_levels(column, rows.first.weight)[rows.owners(table)], z)
        points.axhline(0, color=style.BLUE, lw=1)
        points.tick_params(which="both", labelbottom=False)
        points.set(ylabel="Quantile residual")
        means.set(xlabel=label, ylabel="Mean residual")
        style.title(points, f"Residuals of {_named(name)}")
        style.legend_above(points)
        style.legend_above(means)
    return figure


def _against_numbers(points: Axes, means: Axes, x: np.ndarray, z: np.ndarray) -> None:
    known = np.isfinite(x)
    x, z = x[known], z[known]
    _scatter(points, x, z, "" if known.all() else f"; {(~known).sum():,} have no value")
    cuts = np.quantile(x, np.linspace(0, 1, int(np.clip(np.sqrt(len(x)), 2, 20)) + 1)[1:-1])
    band = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
    _means(means, np.bincount(band, x) / np.bincount(band), band, z)
    if x.min() > 0 and x.max() > 10 * x.min():
        means.set_xscale("log")
        means.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x.max() < 1e3 * x.min() else (1,)))
        means.xaxis.set_minor_formatter(NullFormatter())
    style.plain_numbers(means.xaxis)


def _against_levels(points: Axes, means: Axes, levels: pd.Categorical, z: np.ndarray) -> None:
    levels = levels.remove_unused_categories()
    _scatter(points, levels.codes + np.random.default_rng(0).uniform(-0.25, 0.25, len(z)), z, "")
    _means(means, np.arange(len(levels.categories)), levels.codes, z)
    _label_levels(means, list(levels.categories))


def _scatter(axes: Axes, x: np.ndarray, z: np.ndarray, remark: str) -> None:
    shown = np.random.default_rng(0).permutation(len(z))[:_MOST_POINTS]
    label = f"{len(z):,} rows" if len(shown) == len(z) else f"a sample of {len(shown):,} of {len(z):,} rows"
    size, alpha = (12, 0.8) if len(z) < 500 else (4, 0.35)
    axes.scatter(x[shown], z[shown], s=size, alpha=alpha, color=style.MUTED, lw=0, label=label + remark)


def _means(axes: Axes, x: np.ndarray, group: np.ndarray, z: np.ndarray) -> None:
    count = np.bincount(group)
    half = _Z / np.sqrt(count)
    axes.vlines(x, -half, half, color=style.BAND, lw=min(4, 300 / len(x)), label="90% range by chance")
    axes.axhline(0, color=style.BLUE, lw=1)
    axes.plot(x, np.bincount(group, z) / count, "o", color=style.ORANGE, ms=4, label="mean of all rows there")


def _label_levels(axes: Axes, levels: Sequence[str]) -> None:
    at = range(0, len(levels), -(-len(levels) // _MOST_LABELS))
    labels = [style.shorten(levels[i]) for i in at]
    crowded = len(labels) * (max(map(len, labels)) + 1) > 85
    slant: dict[str, Any] = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(at, labels, **slant)
    if crowded and isinstance(figure := axes.figure, Figure):
        figure.set_figheight(figure.get_figheight() + 0.055 * max(map(len, labels)))


def rootogram(result: Result) -> Figure:
    """How many rows have each outcome, beside the model's number. The square-root scale shows rare ones."""
    figure, axes = style.figure(len(result.parts), 1, height=3.8 * len(result.parts))
    for (name, part), panel in zip(result.parts.items(), axes, strict=True):
        table = rows_of.rootogram(part)
        x, root = np.arange(len(table)), np.sqrt(table.astype(float))
        panel.bar(x, root["observed"], color=style.ORANGE, alpha=0.45, label="observed")
        panel.vlines(x, root["lower"], root["upper"], color=style.BLUE, lw=1.5)
        panel.plot(x, root["expected"], "o", color=style.BLUE, ms=4, label="expected, with 90% range")
        for place, height, count in zip(
            x, root[["observed", "upper"]].max(axis=1), table["observed"], strict=True
        ):
            offset: dict[str, Any] = {"xytext": (0, 3), "textcoords": "offset points"}
            panel.annotate(
                f"{count:,}", (place, height), ha="center", fontsize=8, color=style.ORANGE, **offset
            )
        _label_levels(panel, list(table.index))
        panel.margins(y=0.1)
        ticks = sorted({round(float(f"{step**2:.1g}")) for step in np.linspace(0, root.max(axis=None), 6)})
        panel.set_yticks(np.sqrt(ticks), [f"{tick:,}" for tick in ticks])
        outcome = "Claims in the row" if part.family.counts else _named(name).capitalize()
        panel.set(xlabel=outcome, ylabel="Rows (square-root scale)")
        style.title(panel, f"Rows by {outcome.lower()}")
        style.legend_above(panel)
    return figure


def actual_vs_expected(result: Result, by: str | Sequence[str], data: Data = None) -> Figure:
    """Actual over expected for each level of `by`, with the band that chance allows and the exposure."""
    table = experience.actual_vs_expected(result, by, data)
    figure, (ratios, bars) = style.figure(2, 1, height=4.6, sharex=True, height_ratios=[3.5, 1])
    x = np.arange(len(table))
    band = table["upper"] - table["lower"]
    ratios.bar(x, band, bottom=table["lower"], width=0.7, color=style.BAND, label="90% range by chance")
    ratios.axhline(1, color=style.BLUE, lw=1)
    for chosen, colour, label in (
        (~table["unusual"].to_numpy(), style.ORANGE, "inside"),
        (table["unusual"].to_numpy(), style.RED, "outside"),
    ):
        if chosen.any():
            marker, size = "o" if label == "inside" else "D", 5 if len(x) <= 60 else 2.5
            ratios.plot(x[chosen], table["ratio"][chosen], marker, color=colour, ms=size, label=label)
    ratios.use_sticky_edges = False
    ratios.yaxis.set_major_formatter(PercentFormatter(1))
    ratios.set(ylabel="Actual over expected")
    style.title(ratios, "Actual against expected")
    style.legend_above(ratios)
    bars.bar(x, table["exposure"], width=0.7, color=style.BARS)
    weights = "Claims" if result.weighs_by_claims else "Exposure"
    bars.set(ylabel=weights, xlabel=" | ".join(column_names("by", by)))
    style.plain_numbers(bars.yaxis)
    _label_levels(bars, [" | ".join(level) if isinstance(level, tuple) else level for level in table.index])
    return figure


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
