"""Figures that show where a model and its data disagree."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from bayesrate.arguments import column_names
from bayesrate.checks.actual_vs_expected import actual_vs_expected
from bayesrate.checks.residuals import quantiles, residuals, rootogram, to_normal
from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.lazy import special
from bayesrate.output.plots import style
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience
from bayesrate.results.segments import as_levels

# Every band here holds 90%.
_OUTSIDE_BAND = 0.1
_LOWER_SHARE = 0.05
_UPPER_SHARE = 0.95
_Z = 1.645

_POINTS_IN_LINE = 401
_POINTS_IN_TAIL = 150
"""At most, in each half. They are closest together at the ends."""
_MOST_POINTS = 4000
"""The residuals of more rows are shown by a sample of this size."""
_FAINT_POINTS_FROM = 500
_MOST_MEANS = 20
"""The bands of a number in which residuals are averaged."""
_JITTER = 0.25
"""How far the residuals of one level spread to each side, where levels are 1 apart."""
_LOG_SCALE_FROM = 10
"""The largest value over the smallest, above which an axis is logarithmic."""
_ONLY_DECADES_FROM = 1000
"""The same, from which there is no room for ticks at 2 and 5."""
_MOST_LARGE_MARKERS = 60
_SLANTED_CHARACTER_HEIGHT = 0.055
"""In inches."""


def _in_words(part_name: str) -> str:
    return part_name.replace("_", " ")


def _label_levels(figure: Figure, axes: Axes, levels: Sequence[str]) -> None:
    """Name as many of the levels as fit. If the names must slant, the figure grows to hold them."""
    step = math.ceil(len(levels) / style.MOST_NAMED)
    positions = range(0, len(levels), step)
    labels = [style.shorten(levels[position]) for position in positions]
    if style.is_crowded(labels, gap=1):
        axes.set_xticks(positions, labels, rotation=55, ha="right", rotation_mode="anchor")
        figure.set_figheight(figure.get_figheight() + _SLANTED_CHARACTER_HEIGHT * max(map(len, labels)))
    else:
        axes.set_xticks(positions, labels)


# The quantile plot


def pit_figure(result: Result) -> Figure:
    """Taylor's quantile plot: as the gap between two distribution functions, and on the normal scale for the tails."""
    figure, panels = style.figure(len(result.parts), 2, height=3.4 * len(result.parts))
    for (name, part), left, right in zip(result.parts.items(), panels[::2], panels[1::2], strict=True):
        shares = quantiles(part)
        _draw_whole_range(left, shares)
        style.title(left, f"{_in_words(name).capitalize()}: the whole range")
        _draw_tails(right, shares)
        style.title(right, "The tails")
    return figure


def _draw_whole_range(axes: Axes, shares: np.ndarray) -> None:
    """`shares` are the rows' PIT values in rising order."""
    count = len(shares)
    percentiles = np.linspace(0, 1, _POINTS_IN_LINE)
    share_below = np.searchsorted(shares, percentiles, side="right") / count
    margin = np.sqrt(np.log(2 / _OUTSIDE_BAND) / (2 * count))  # The Dvoretzky-Kiefer-Wolfowitz bound.
    axes.axhspan(-margin, margin, color=style.BAND, alpha=0.6, lw=0, label="90% band for the whole line")
    axes.axhline(0, color=style.BLUE, lw=1)
    axes.plot(percentiles, share_below - percentiles, color=style.ORANGE)
    axes.set(xlabel="Model's percentile (PIT)", ylabel="Share of rows below it, less expected", xlim=(0, 1))
    axes.margins(y=0.2)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(axes, loc="upper right")


def _draw_tails(axes: Axes, shares: np.ndarray) -> None:
    count = len(shares)
    lower_ranks = np.unique(np.geomspace(1, (count + 1) / 2, _POINTS_IN_TAIL).round().astype(int))
    ranks = np.union1d(lower_ranks, count + 1 - lower_ranks)
    expected = special.ndtri((ranks - 0.5) / count)
    # The k-th smallest of n uniform numbers has the beta distribution with parameters k and n + 1 - k.
    lower = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, _LOWER_SHARE))
    upper = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, _UPPER_SHARE))
    axes.fill_between(expected, lower, upper, color=style.BAND, lw=0, label="90% range of each point")
    axes.plot(expected, expected, color=style.BLUE, lw=1)
    axes.plot(expected, to_normal(shares[ranks - 1]), "o", color=style.ORANGE, ms=2.5)
    axes.set(xlabel="Expected residual", ylabel="Observed residual")
    style.legend(axes, loc="upper left")


# Residuals


def residuals_figure(
    result: Result, against: str | None = None, data: Data | None = None, claims: Data | None = None
) -> Figure:
    """Quantile residuals against the fitted values or a column, with their local means and the band for those.

    A column that is not a rating column needs `data`, whose rows may be the fitted ones or new ones.
    """
    if not isinstance(against, str | None):
        raise SpecError("against must be one column's name, or None for the fitted values.")
    experience = read_experience(result, data, claims, columns=column_names("against", against))
    figure, panels = style.figure(2 * len(result.parts), 1, height=4.6 * len(result.parts))
    for (name, part), points, means in zip(result.parts.items(), panels[::2], panels[1::2], strict=True):
        table = experience.tables[name]
        by_row = residuals(part, table)
        residual = by_row["residual"].to_numpy()
        means.sharex(points)
        if against is None:
            _against_numbers(points, means, by_row["fitted"].to_numpy(), residual)
            means.set_xlabel(f"Fitted {_in_words(name)}")
        else:
            column = experience.columns[against]
            owners = experience.owners(table)
            if column.dtype.kind == "f":
                _against_numbers(points, means, column.to_numpy()[owners], residual)
            else:
                levels = as_levels(column, experience.first.weight)[owners].remove_unused_categories()
                _against_levels(points, means, levels, residual)
                _label_levels(figure, means, list(levels.categories))
            means.set_xlabel(against)
        points.axhline(0, color=style.BLUE, lw=1)
        points.tick_params(which="both", labelbottom=False)
        points.set_ylabel("Quantile residual")
        means.set_ylabel("Mean residual")
        style.title(points, f"Residuals of {_in_words(name)}")
        style.legend_above(points)
        style.legend_above(means)
    return figure


def _against_numbers(points: Axes, means: Axes, x: np.ndarray, residual: np.ndarray) -> None:
    is_known = np.isfinite(x)
    x = x[is_known]
    residual = residual[is_known]
    _draw_points(points, x, residual, without_value=int((~is_known).sum()))

    band_count = int(np.clip(np.sqrt(len(x)), 2, _MOST_MEANS))
    cuts = np.quantile(x, np.linspace(0, 1, band_count + 1)[1:-1])
    _, band = np.unique(np.searchsorted(cuts, x), return_inverse=True)  # Ties leave some bands empty.
    band_centres = np.bincount(band, x) / np.bincount(band)
    _draw_means(means, band_centres, band, residual)

    if x.min() > 0 and x.max() > _LOG_SCALE_FROM * x.min():
        multiples = (1, 2, 5) if x.max() < _ONLY_DECADES_FROM * x.min() else (1,)
        means.set_xscale("log")
        means.xaxis.set_major_locator(LogLocator(subs=multiples))
        means.xaxis.set_minor_formatter(NullFormatter())
    style.plain_numbers(means.xaxis)


def _against_levels(points: Axes, means: Axes, levels: pd.Categorical, residual: np.ndarray) -> None:
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(residual))
    _draw_points(points, levels.codes + jitter, residual)
    _draw_means(means, np.arange(len(levels.categories)), levels.codes, residual)


def _draw_points(axes: Axes, x: np.ndarray, residual: np.ndarray, without_value: int = 0) -> None:
    """`without_value` counts the rows that were left out for having no `x`."""
    count = len(residual)
    shown = np.random.default_rng(0).permutation(count)[:_MOST_POINTS]
    label = f"{count:,} rows"
    if len(shown) < count:
        label = f"a sample of {len(shown):,} of {label}"
    if without_value:
        label += f"; {without_value:,} have no value"
    are_faint = count >= _FAINT_POINTS_FROM
    size = 4 if are_faint else 12
    alpha = 0.35 if are_faint else 0.8
    axes.scatter(x[shown], residual[shown], s=size, alpha=alpha, color=style.MUTED, lw=0, label=label)


def _draw_means(axes: Axes, x: np.ndarray, group: np.ndarray, residual: np.ndarray) -> None:
    """The mean residual of each group at its `x`, and the range for a mean of so many standard normals."""
    count = np.bincount(group)
    mean = np.bincount(group, residual) / count
    margin = _Z / np.sqrt(count)
    line_width = min(4, 300 / len(x))
    axes.vlines(x, -margin, margin, color=style.BAND, lw=line_width, label="90% range by chance")
    axes.axhline(0, color=style.BLUE, lw=1)
    axes.plot(x, mean, "o", color=style.ORANGE, ms=4, label="mean of all rows there")


# The rootogram


def rootogram_figure(result: Result) -> Figure:
    """How many rows have each outcome, beside the model's number. The square-root scale shows rare ones."""
    figure, panels = style.figure(len(result.parts), 1, height=3.8 * len(result.parts))
    for (name, part), axes in zip(result.parts.items(), panels, strict=True):
        counts = rootogram(part)
        roots = np.sqrt(counts.astype(float))
        _draw_roots(axes, roots, counts["observed"])
        _label_levels(figure, axes, list(counts.index))
        axes.margins(y=0.1)
        ticks = _round_counts(roots.max(axis=None))
        axes.set_yticks(np.sqrt(ticks), [f"{tick:,}" for tick in ticks])
        outcome = "Claims in the row" if part.family.counts else _in_words(name).capitalize()
        axes.set(xlabel=outcome, ylabel="Rows (square-root scale)")
        style.title(axes, f"Rows by {outcome.lower()}")
        style.legend_above(axes)
    return figure


def _draw_roots(axes: Axes, roots: pd.DataFrame, observed_counts: pd.Series) -> None:
    positions = np.arange(len(roots))
    axes.bar(positions, roots["observed"], color=style.ORANGE, alpha=0.45, label="observed")
    axes.vlines(positions, roots["lower"], roots["upper"], color=style.BLUE, lw=1.5)
    axes.plot(positions, roots["expected"], "o", color=style.BLUE, ms=4, label="expected, with 90% range")
    tops = roots[["observed", "upper"]].max(axis=1)
    for position, top, count in zip(positions, tops, observed_counts, strict=True):
        axes.annotate(
            f"{count:,}",
            (position, top),
            xytext=(0, 3),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            color=style.ORANGE,
        )


def _round_counts(largest_root: float) -> list[int]:
    """Counts of one significant figure whose square roots are about evenly spaced."""
    roots = np.linspace(0, largest_root, 6)
    return sorted({round(float(f"{root**2:.1g}")) for root in roots})


# Actual against expected


def actual_vs_expected_figure(
    result: Result, by: str | Sequence[str], data: Data | None = None, claims: Data | None = None
) -> Figure:
    """Actual over expected for each level of `by`, with the band that chance allows and the exposure."""
    table = actual_vs_expected(result, by, data, claims=claims)
    figure, (ratios, bars) = style.figure(2, 1, height=4.6, sharex=True, height_ratios=[3.5, 1])
    _draw_ratios(ratios, table)
    bars.bar(np.arange(len(table)), table["exposure"], width=0.7, color=style.BARS)
    bars.set_ylabel("Claims" if result.weighs_by_claims else "Exposure")
    bars.set_xlabel(" | ".join(column_names("by", by)))
    style.plain_numbers(bars.yaxis)
    levels = list(table.index)
    if isinstance(table.index, pd.MultiIndex):
        levels = [" | ".join(combination) for combination in levels]
    _label_levels(figure, bars, levels)
    return figure


def _draw_ratios(axes: Axes, table: pd.DataFrame) -> None:
    positions = np.arange(len(table))
    heights = table["upper"] - table["lower"]
    axes.bar(
        positions, heights, bottom=table["lower"], width=0.7, color=style.BAND, label="90% range by chance"
    )
    axes.axhline(1, color=style.BLUE, lw=1)
    size = 5 if len(table) <= _MOST_LARGE_MARKERS else 2.5

    def mark(chosen: np.ndarray, marker: str, colour: str, label: str) -> None:
        if chosen.any():
            axes.plot(positions[chosen], table["ratio"][chosen], marker, color=colour, ms=size, label=label)

    is_unusual = table["unusual"].to_numpy()
    mark(~is_unusual, "o", style.ORANGE, "inside")
    mark(is_unusual, "D", style.RED, "outside")
    axes.use_sticky_edges = False
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylabel("Actual over expected")
    style.title(axes, "Actual against expected")
    style.legend_above(axes)
