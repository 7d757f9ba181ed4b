"""The figures that compare a market's companies, for `fit.plot` and the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.market import competition
from bayesrate.market.reading import MARKET
from bayesrate.market.tariffs import family_of
from bayesrate.output.plots import style
from bayesrate.output.plots.panel import place_apart
from bayesrate.output.words import chance
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result

_MOST_COLOURED = 7
"""Companies. More than these share one colour and one entry in the legend."""
_MOST_NAMED = 40
"""Levels. More than these are sorted by their relativity, and have no labels."""
_MOST_WRITTEN = 12
"""Companies. For more, a correlation's square is too small to hold its figure."""
_DARK_CORRELATION = 0.6
"""Beyond this size a square is dark, and its figure is white."""
_LIKELY = 0.5
_PANELS_ACROSS = 4
_CHARACTERS_ACROSS = 85
"""Labels that need more room than this along an axis are slanted."""
_LABEL_GAP = 1.5
"""In characters."""

# In units of the distance between two levels.
_BAR_WIDTH = 0.7
_COMPANIES_WIDTH = 0.55

# In inches.
_MARGIN_HEIGHT = 1.2
_COMPANY_HEIGHT = 0.26
_LEGEND_HEIGHT = 0.5
_PANEL_HEIGHT = 2.6
_GRID_MARGIN = 3.6
_SQUARE_SIDE = 0.3
_MOST_GRID_HEIGHT = 10.0
_COLOUR_BAR_WIDTH = 1
_LEAST_WIDTH = 8


def levels_figure(companies: pd.DataFrame, prob: float) -> Figure:
    """From the table of `tables.companies`."""
    table = companies.sort_values("level")
    figure, axes = _company_intervals(table["level"], table["level_lower"], table["level_upper"])
    axes.axvline(1, color=style.MUTED, linewidth=0.9, zorder=1)
    axes.set_xlabel(f"price level, where the average company is 1, with its {prob * 100:g}% interval")
    style.title(axes, "Who is cheap and who is dear")
    return figure


def prices_figure(
    result: Result, profile: pd.DataFrame, price: float | None, prob: float, seed: int | None
) -> Figure:
    """`profile` is one cell."""
    _, quotes = next(competition.market_quotes(result, profile, seed))
    table = pd.DataFrame(summarise(quotes[0], prob), index=list(family_of(result).companies))
    table["cheapest"] = competition.chance_cheapest(quotes)[0]
    table = table.sort_values("mean")
    figure, axes = _company_intervals(table["mean"], table["lower"], table["upper"])

    side = axes.secondary_yaxis("right")
    side.set_ticks(range(len(table)), [chance(share) for share in table["cheapest"]])
    side.set_ylabel("chance of being cheapest", color=style.MUTED, fontsize=9)
    side.tick_params(length=0, labelcolor=style.MUTED, labelsize=9)
    side.spines["right"].set_visible(False)

    if price is not None:
        axes.axvline(price, color=style.ORANGE, linewidth=1.4, label="your price")
        style.legend_above(axes)
    style.plain_numbers(axes.xaxis)
    axes.set_xlabel(f"premium, with its {prob * 100:g}% interval; a quote in the data has none")
    style.title(axes, "What each company would quote")
    return figure


def _company_intervals(mean: pd.Series, lower: pd.Series, upper: pd.Series) -> tuple[Figure, Axes]:
    """A point with its interval for each company in the index, from the top down."""
    figure, (axes,) = style.figure(height=_MARGIN_HEIGHT + _COMPANY_HEIGHT * len(mean))
    y = np.arange(len(mean))
    axes.hlines(y, lower, upper, color=style.BAND, linewidth=5)
    axes.plot(mean, y, "o", color=style.BLUE, markersize=5)
    axes.set_yticks(y, [style.shorten(name, 32) for name in mean.index])
    axes.set_ylim(len(y) - 0.4, -0.6)
    axes.grid(axis="x", color=style.GRID)
    axes.set_axisbelow(True)
    return figure, axes


def correlations_figure(correlations: pd.DataFrame) -> Figure:
    """From the table of `tables.correlations`."""
    return _pairs_figure(correlations, "Correlation of errors", "RdBu", least=-1)


def sisters_figure(sisters: pd.DataFrame) -> Figure:
    """From the table of `tables.sisters`. Each company stands by the first that is likely to be its sister."""
    order = np.argsort(np.argmax(sisters.to_numpy() > _LIKELY, axis=1), kind="stable")
    return _pairs_figure(
        sisters.iloc[order, order], "Probability that two companies are sisters", "Blues", least=0
    )


def steepness_figure(steepness: pd.DataFrame, prob: float) -> Figure:
    """From the table of `tables.steepness`. Companies are in order of their average, the flattest at the top."""
    order = steepness.groupby("company")["mean"].mean().sort_values().index
    terms = list(steepness.groupby("term", sort=False))
    across = min(len(terms), _PANELS_ACROSS)
    down = -(-len(terms) // across)
    height = down * (_MARGIN_HEIGHT + _COMPANY_HEIGHT * len(order))
    figure, panels = style.figure(down, across, height=height)
    y = np.arange(len(order))
    for position, (axes, (term, rows)) in enumerate(zip(panels, terms, strict=False)):
        rows = rows.set_index("company").loc[order]
        axes.axvline(1, color=style.MUTED, linewidth=0.9, zorder=1)
        axes.hlines(y, rows["lower"], rows["upper"], color=style.BAND, linewidth=5)
        axes.plot(rows["mean"], y, "o", color=style.BLUE, markersize=4)
        axes.set_yticks(y, [style.shorten(name, 32) if position % across == 0 else "" for name in order])
        axes.set_ylim(len(y) - 0.4, -0.6)
        style.title(axes, style.shorten(term, 18))
    for axes in panels[len(terms) :]:
        axes.remove()
    label = f"steepness, where the market's is 1, with its {prob * 100:g}% interval"
    figure.supxlabel(label, color=style.MUTED, fontsize=9)
    return figure


def _pairs_figure(pairs: pd.DataFrame, title: str, colours: str, *, least: float) -> Figure:
    """Companies by companies, with figures from `least` to 1. The diagonal is left blank."""
    companies = len(pairs)
    height = min(_GRID_MARGIN + _SQUARE_SIDE * companies, _MOST_GRID_HEIGHT)
    figure, (axes,) = style.figure(width=max(height + _COLOUR_BAR_WIDTH, _LEAST_WIDTH), height=height)
    image = axes.imshow(np.where(np.eye(companies), np.nan, pairs), cmap=colours, vmin=least, vmax=1)
    names = [style.shorten(name, 24) for name in pairs.index]
    _slanted_ticks(axes, np.arange(companies), names)
    axes.set_yticks(range(companies), names)
    if companies <= _MOST_WRITTEN:
        for (row, column), value in np.ndenumerate(pairs.to_numpy()):
            if row != column:
                colour = "white" if abs(value) > _DARK_CORRELATION else style.INK
                axes.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=8.5, color=colour)
    colour_bar = figure.colorbar(image, ax=axes, shrink=0.7)
    colour_bar.ax.tick_params(labelcolor=style.MUTED, labelsize=9)
    style.title(axes, title)
    return figure


def tariffs_figure(market: Result, table: pd.DataFrame, prob: float, centre_name: str = MARKET) -> Figure:
    """A panel for each term in `table`, which has the columns of `tables.relativities`.

    The market's rows are drawn with their intervals, and the legend calls them `centre_name`.
    """
    terms = list(table.groupby("term", sort=False))
    figure, panels = style.figure(len(terms), height=_LEGEND_HEIGHT + _PANEL_HEIGHT * len(terms))
    label = f"{centre_name}, {prob * 100:g}% interval"
    for axes, (name, rows) in zip(panels, terms, strict=True):
        encoding = market.term(str(name)).encoding
        is_one_curve = encoding.is_curve and encoding.has_base
        if is_one_curve:
            _draw_curves(axes, rows, label)
        else:
            x = _draw_levels(axes, rows[rows["company"] == MARKET], label)
            _draw_companies(axes, x, rows[rows["company"] != MARKET], width=_COMPANIES_WIDTH)
        axes.axhline(1, color=style.GRID, linewidth=1, zorder=0)
        axes.set_ylabel("relativity")
        style.title(axes, style.shorten(name, 40))
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=8.5,
        labelcolor=style.MUTED,
    )
    return figure


def _draw_curves(axes: Axes, rows: pd.DataFrame, label: str) -> None:
    """The market's line in a band, a line for each company, and beside them any level "not recorded"."""
    is_apart = rows["level"] == NOT_RECORDED
    is_market = rows["company"] == MARKET
    centre = rows[is_market & ~is_apart]
    x = centre["level"].astype(float).to_numpy()
    axes.fill_between(x, centre["lower"], centre["upper"], color=style.BAND, label=label)
    axes.plot(x, centre["mean"], color=style.INK)
    _draw_companies(axes, x, rows[~is_market & ~is_apart], width=None)
    if is_apart.any():
        place, width = place_apart(axes, x[0], x[-1])
        _draw_intervals(axes, np.array([place]), rows[is_market & is_apart], 2 * width)
        _draw_companies(axes, np.array([place]), rows[~is_market & is_apart], width=width, named=False)


def _draw_levels(axes: Axes, rows: pd.DataFrame, label: str) -> np.ndarray:
    """A bar for each interval, crossed by its mean. Returns each row's place on the axis."""
    x = _place_levels(axes, rows)
    _draw_intervals(axes, x, rows, _BAR_WIDTH, label)
    return x


def _draw_intervals(axes: Axes, x: np.ndarray, rows: pd.DataFrame, width: float, label: str = "") -> None:
    axes.bar(x, rows["upper"] - rows["lower"], width, rows["lower"], color=style.BAND, label=label)
    axes.hlines(rows["mean"], x - width / 2, x + width / 2, color=style.INK, linewidth=1.4)
    axes.use_sticky_edges = False


def _place_levels(axes: Axes, rows: pd.DataFrame) -> np.ndarray:
    """Label the axis, and return each level's place on it."""
    if len(rows) > _MOST_NAMED:
        axes.set(xticks=[], xlabel=f"{len(rows):,} levels, from the lowest to the highest")
        return np.argsort(np.argsort(rows["mean"].to_numpy()))
    x = np.arange(len(rows))
    labels = [style.shorten(level, 20) for level in rows["level"]]
    longest = max(len(label) for label in labels)
    if len(labels) * (longest + _LABEL_GAP) > _CHARACTERS_ACROSS:
        _slanted_ticks(axes, x, labels)
    else:
        axes.set_xticks(x, labels)
    return x


def _slanted_ticks(axes: Axes, x: np.ndarray, labels: list[str]) -> None:
    axes.set_xticks(x, labels, rotation=50, ha="right", rotation_mode="anchor")


def _draw_companies(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, *, width: float | None, named: bool = True
) -> None:
    """Each company's means: as points side by side across `width` at each level, or with no width as a line."""
    companies = list(rows.groupby("company", sort=False))
    for position, (company, its_rows) in enumerate(companies):
        label: str | None
        if len(companies) <= _MOST_COLOURED:
            colour = style.SERIES[position]
            alpha = 1.0
            label = f" {style.shorten(company, 20)}"  # A legend leaves out a label that starts with "_".
        else:
            colour = style.SERIES[0]
            alpha = 0.5
            label = "companies" if position == 0 else None
        nudge = 0 if width is None else width * (position / (len(companies) - 1) - 0.5)
        axes.plot(
            x + nudge,
            its_rows["mean"],
            "-" if width is None else "o",
            color=colour,
            alpha=alpha,
            label=label if named else None,
            linewidth=1,
            markersize=4,
            markeredgewidth=0,
        )
