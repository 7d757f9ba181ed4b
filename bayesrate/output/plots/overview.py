"""Figures of a fit as a whole."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayesrate.output.plots import style
from bayesrate.output.words import amount, percent, spoken
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import forms

MOST_FACTORS = 8
_MOST_DOTS = 60
"""For one factor: the levels with most exposure. Its lowest and its highest are drawn as well."""
_POWER_BARS = 40


def overview_figure(table: pd.DataFrame) -> Figure:
    """A row for each term of some positive `marked_relativities`, the one that moves prices most first."""
    every_term = [rows for _, rows in table.groupby("term")]
    terms = sorted(every_term, key=_log_variance, reverse=True)[:MOST_FACTORS]
    figure, (axes,) = style.figure(height=0.5 + 0.3 * len(terms))
    for y, rows in enumerate(terms):
        _draw_range(axes, y, rows)
    _relativity_axis(axes, pd.concat(terms)["mean"])
    names = [style.shorten(spoken(rows["term"].iloc[0]), 22) for rows in terms]
    axes.set_ylim(len(terms) - 0.4, -0.6)
    axes.set_yticks(range(len(terms)), names)
    axes.tick_params(axis="y", length=0, labelcolor=style.INK)
    axes.spines["left"].set_visible(False)
    axes.axvline(1, color=style.BARS, linewidth=0.8, zorder=0)
    return figure


def _log_variance(rows: pd.DataFrame) -> float:
    """How much a term moves prices: the variance of its log relativities, weighted by exposure."""
    return float(np.cov(np.log(rows["mean"]), aweights=rows["exposure"], ddof=0))


def _draw_range(axes: Axes, y: int, rows: pd.DataFrame) -> None:
    """One term's levels as dots on a line from its lowest to its highest, which are named."""
    ends = rows.iloc[[rows["mean"].argmin(), rows["mean"].argmax()]]
    axes.plot(ends["mean"], [y, y], color=style.BAND, linewidth=3, solid_capstyle="round", zorder=1)
    shown = pd.concat([rows.nlargest(_MOST_DOTS, "exposure"), ends]).drop_duplicates("level")
    is_steered = (shown["steered_by"] != "").to_numpy()
    is_hollow = shown["thin"].to_numpy() | is_steered
    axes.scatter(
        shown["mean"],
        np.full(len(shown), y),
        s=12 + 150 * shown["exposure"] / rows["exposure"].sum(),
        c=list(np.where(is_hollow, "white", style.BLUE)),
        edgecolors=list(np.select([is_steered, is_hollow], [style.RED, style.ORANGE], "white")),
        lw=np.where(is_steered, 1.1, 0.6),
        zorder=3,
    )
    _name_end(axes, y, ends.iloc[0], shift=-9, align="right")
    _name_end(axes, y, ends.iloc[1], shift=9, align="left")


def _name_end(axes: Axes, y: int, end: pd.Series, *, shift: int, align: str) -> None:
    """A relativity that a few claims steer gets no figure, which a reader would take away as a finding."""
    is_steered = bool(end["steered_by"])
    figure = "in doubt" if is_steered else f"×{amount(end['mean'], 2)}"
    axes.annotate(
        f"{style.shorten(end['level'], 16)}: {figure}",
        (end["mean"], y),
        (shift, 0),
        textcoords="offset points",
        ha=align,
        va="center",
        size=8,
        color=style.RED if is_steered else style.MUTED,
    )


def _relativity_axis(axes: Axes, means: pd.Series) -> None:
    """A log scale around the base, with room at each end for a level's name."""
    low = min(means.min(), 0.9)
    high = max(means.max(), 1.1)
    room_for_names = (high / low) ** 0.25
    left = low / room_for_names
    right = high * room_for_names
    axes.set(xscale="log", xlim=(left, right))
    ticks = [tick for tick in _round_relativities(low, high) if left < tick < right]
    axes.set_xticks(ticks, ["base" if tick == 1 else f"×{tick:g}" for tick in ticks], fontsize=8)
    axes.xaxis.set_minor_locator(NullLocator())


def _round_relativities(low: float, high: float) -> list[float]:
    """Values for ticks, further apart for a wider range."""
    if high < 2 * low:
        return [0.8, 0.9, 1, 1.1, 1.25, 1.5]
    if high < 30 * low:
        return [0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10]
    return [10.0**power for power in range(-6, 7)]


def power_figure(result: Result, prob: float) -> Figure:
    """The posterior of a learned power, against the two forms that it lies between."""
    pure_forms = forms(result)
    draws = result.first.scalars[result.first.family.link_name]
    interval = summarise(draws, prob)
    lower = float(interval["lower"])
    upper = float(interval["upper"])
    heights, edges = np.histogram(draws, _POWER_BARS, density=True)
    middles = (edges[1:] + edges[:-1]) / 2
    inside = (lower <= middles) & (middles <= upper)

    figure, (axes,) = style.figure(height=2.2)
    width = 0.9 * (edges[1] - edges[0])
    label = f"{style.interval_name(prob)}: {amount(lower, 2)} to {amount(upper, 2)}"
    axes.bar(middles[~inside], heights[~inside], width, color=style.BAND)
    axes.bar(middles[inside], heights[inside], width, color=style.BLUE, label=label)
    tallest = heights.max()
    for name, power in pure_forms["power"].items():
        axes.vlines(power, 0, tallest * 1.05, style.ORANGE, linewidth=1.2)
        axes.text(power, tallest * 1.08, str(name), ha="center", color=style.ORANGE, size=9)
    axes.set(yticks=[], ylim=(0, tallest * 1.25), xlabel="power")
    axes.margins(x=0.1)
    axes.spines["left"].set_visible(False)
    style.legend_above(axes)
    return figure


def band_directions(bands: pd.DataFrame) -> pd.Index:
    """Whether each band of change from `dislocation` is "up", "down" or "within" the smallest step."""
    return pd.Index([str(band).split()[0] for band in bands.index])


def dislocation_figure(bands: pd.DataFrame, weight: str) -> Figure:
    """`bands` is from `dislocation`, with a row for each band of change."""
    figure, (axes,) = style.figure(height=2.4)
    labels = [_on_two_short_lines(str(band)) for band in bands.index]
    colour_of = {"up": style.ORANGE, "down": style.BLUE, "within": style.BARS}
    colours = [colour_of[direction] for direction in band_directions(bands)]
    bars = axes.bar(labels, bands["share"], 0.7, color=colours)
    axes.bar_label(bars, [percent(share) for share in bands["share"]], padding=2, color=style.MUTED, size=9)
    axes.set(yticks=[], ylabel=f"share of {weight}")
    axes.margins(y=0.12)
    axes.spines["left"].set_visible(False)
    return figure


def _on_two_short_lines(band: str) -> str:
    """The direction of a band of change, above its size."""
    direction, size = band.split(" ", 1)
    size = size.replace("more than", "over").replace("% to ", "–")
    return f"{direction}\n{size}"
