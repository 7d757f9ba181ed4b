"""`fit.plot` of a market."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.arguments import number
from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.market import competition
from bayesrate.market import tables as answers
from bayesrate.market.prediction import market_rows
from bayesrate.market.reading import MARKET
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.output.plots import Plots, style
from bayesrate.output.words import chance
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.terms.curve import Shape

_MOST_COLOURED = 7
_MOST_NAMED = 40


class MarketPlots(Plots):
    """Each method returns a Matplotlib figure. A notebook shows it; in a script, call its `savefig`."""

    def __repr__(self) -> str:
        return f"Plots: {', '.join(f'.{name}()' for name in dir(self) if not name.startswith('_'))}"

    def relativities(self, term: str | None = None, *, prob: float = 0.9, company: Any = None) -> Figure:
        """Every company's relativities around the market's; or those of one `company`, with their intervals."""
        view = tariff(self._result, answers.chosen(self._result, company)[0])
        if company is not None or not view.terms:
            return Plots(view).relativities(term, prob=prob)
        table = answers.relativities(self._result, prob)
        return tariffs_figure(
            view, table if term is None else table[table["term"] == view.term(term).name], prob
        )

    def credibility(self, term: str | None = None, *, prob: float = 0.9) -> Figure:
        """Not available for a market."""
        raise SpecError(answers.NO_CREDIBILITY)

    def map(self, term: str | None = None) -> Figure:
        """The market's relativities of a `Spatial` term."""
        return Plots(tariff(self._result)).map(term)

    def companies(self, *, prob: float = 0.9) -> Figure:
        """Each company's price level against the market's."""
        return levels_figure(answers.companies(self._result, prob), prob)

    def correlations(self) -> Figure:
        """The correlations between companies' errors on one profile."""
        table = answers.correlations(self._result)
        count, names = len(table), [style.shorten(name, 24) for name in table.index]
        size = min(3.6 + 0.3 * count, 10.0)
        made, (axes,) = style.figure(width=max(size + 1, 8), height=size)
        shown = axes.imshow(np.where(np.eye(count), np.nan, table), cmap="RdBu", vmin=-1, vmax=1)
        axes.set_xticks(range(count), names, rotation=50, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(count), names)
        for (i, j), value in np.ndenumerate(table.to_numpy()) if count <= 12 else ():
            colour = "white" if abs(value) > 0.6 else style.INK
            axes.text(j, i, f"{value:.2f}" * (i != j), ha="center", va="center", fontsize=8.5, color=colour)
        bar = made.colorbar(shown, ax=axes, shrink=0.7)
        bar.ax.tick_params(labelcolor=style.MUTED, labelsize=9)
        style.title(axes, "Correlation of errors")
        return made

    def prices(
        self, profile: Data, *, price: float | None = None, prob: float = 0.9, seed: int | None = 0
    ) -> Figure:
        """Each company's quote for one profile, and its chance of being cheapest. `price` marks yours."""
        profile = pd.DataFrame([profile]) if isinstance(profile, dict | pd.Series) else profile
        cells = market_rows(self._result, profile, company=False)[1].cells
        if len(cells) != 1:
            raise SpecError(f"This plot shows one profile, and the data has {len(cells):,}. Choose one row.")
        price = None if price is None else number("price", price, above=0)
        return prices_figure(self._result, cells, price, prob, seed)

    def new_company(self, *, prob: float = 0.9) -> Figure:
        """The relativities to expect of a company not yet seen, beside those of the known ones."""
        known, new = (
            answers.relativities(self._result, prob),
            answers.new_company(self._result, prob).iloc[1:],
        )
        table = pd.concat([new.assign(company=MARKET), known[known["company"] != MARKET]])
        return tariffs_figure(tariff(self._result), table, prob, "a new company")


def _rows(axes: Axes, names: Any, mean: Any, lower: Any, upper: Any) -> None:
    """Points with intervals, from the top down."""
    at = np.arange(len(names))
    axes.hlines(at, lower, upper, color=style.BAND, linewidth=5)
    axes.plot(mean, at, "o", color=style.BLUE, markersize=5)
    axes.set_yticks(at, [style.shorten(name, 32) for name in names])
    axes.set_ylim(len(at) - 0.4, -0.6)
    axes.grid(axis="x", color=style.GRID)
    axes.set_axisbelow(True)


def levels_figure(companies: pd.DataFrame, prob: float) -> Figure:
    table = companies.sort_values("level")
    made, (axes,) = style.figure(height=1.2 + 0.26 * len(table))
    _rows(axes, table.index, table["level"], table["level_lower"], table["level_upper"])
    axes.axvline(1, color=style.MUTED, linewidth=0.9, zorder=1)
    axes.set_xlabel(f"price level, where the average company is 1, with its {prob * 100:g}% interval")
    style.title(axes, "Who is cheap and who is dear")
    return made


def prices_figure(
    result: Result, cell: pd.DataFrame, price: float | None, prob: float, seed: int | None
) -> Figure:
    ((_, quotes),) = competition.market_quotes(result, cell, seed)
    table = pd.DataFrame(summarise(quotes[0], prob), list(family_of(result).companies))
    table = table.assign(cheapest=competition.chance_cheapest(quotes)[0]).sort_values("mean")
    made, (axes,) = style.figure(height=1.2 + 0.26 * len(table))
    _rows(axes, table.index, table["mean"], table["lower"], table["upper"])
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
    return made


def tariffs_figure(market: Result, table: pd.DataFrame, prob: float, centre: str = MARKET) -> Figure:
    """A panel for each term in `table`, which has the columns of `answers.relativities`."""
    terms = list(table.groupby("term", sort=False))
    made, panels = style.figure(len(terms), height=0.5 + 2.6 * len(terms))
    for axes, (name, rows) in zip(panels, terms, strict=True):
        own, others = (
            rows[rows["company"] == MARKET],
            list(rows[rows["company"] != MARKET].groupby("company", sort=False)),
        )
        curve = isinstance(market.term(str(name)).encoding, Shape)
        x = own["level"].astype(float).to_numpy() if curve else np.arange(len(own))
        if not curve and len(own) > _MOST_NAMED:
            x = np.argsort(np.argsort(own["mean"].to_numpy()))
            axes.set(xticks=[], xlabel=f"{len(own):,} levels, from the lowest to the highest")
        elif not curve:
            labels = [style.shorten(level, 20) for level in own["level"]]
            slant: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
            axes.set_xticks(x, labels, **(slant if len(x) * (max(map(len, labels)) + 1.5) > 85 else {}))
        interval = f"{centre}, {prob * 100:g}% interval"
        if curve:
            axes.fill_between(x, own["lower"], own["upper"], color=style.BAND, label=interval)
            axes.plot(x, own["mean"], color=style.INK)
        else:
            axes.bar(x, own["upper"] - own["lower"], 0.7, own["lower"], color=style.BAND, label=interval)
            axes.hlines(own["mean"], x - 0.35, x + 0.35, color=style.INK, linewidth=1.4)
            axes.use_sticky_edges = False
        for i, (company, theirs) in enumerate(others):
            few = len(others) <= _MOST_COLOURED
            look: dict[str, Any] = {
                "color": style.SERIES[i if few else 0],
                "alpha": 1 if few else 0.5,
                "markersize": 4,
            }
            look["label"] = f" {style.shorten(company, 20)}" if few else None if i else "companies"
            nudge = 0 if curve else 0.55 * (i / (len(others) - 1) - 0.5)
            axes.plot(
                x + nudge, theirs["mean"], "-" if curve else "o", linewidth=1, markeredgewidth=0, **look
            )
        axes.axhline(1, color=style.GRID, linewidth=1, zorder=0)
        axes.set_ylabel("relativity")
        style.title(axes, style.shorten(name, 40))
    entries = panels[0].get_legend_handles_labels()
    made.legend(
        *entries, loc="outside lower center", ncols=4, frameon=False, fontsize=8.5, labelcolor=style.MUTED
    )
    return made
