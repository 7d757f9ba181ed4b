"""Figures of a fit as a whole."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayesrate.output.plots import style
from bayesrate.output.words import amount, percent, spoken
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import forms

MOST_FACTORS = 8


def overview_figure(table: pd.DataFrame) -> Figure:
    """A row for each term of a table of positive relativities, the one that moves prices most first."""

    def spread(rows: pd.DataFrame) -> float:
        return float(np.cov(np.log(rows["mean"]), aweights=rows["exposure"], ddof=0))

    terms = sorted((rows for _, rows in table.groupby("term")), key=spread, reverse=True)[:MOST_FACTORS]
    made, (axes,) = style.figure(height=0.5 + 0.3 * len(terms))
    for y, rows in enumerate(terms):
        ends = rows.iloc[[rows["mean"].argmin(), rows["mean"].argmax()]]
        axes.plot(ends["mean"], [y, y], color=style.BAND, linewidth=3, solid_capstyle="round", zorder=1)
        shown = pd.concat([rows.nlargest(60, "exposure"), ends]).drop_duplicates("level")
        area = 12 + 150 * shown["exposure"] / rows["exposure"].sum()
        faces = np.where(shown["thin"], "white", style.BLUE)
        edges = np.where(shown["thin"], style.ORANGE, "white")
        axes.scatter(
            shown["mean"], np.full(len(shown), y), area, list(faces), edgecolors=list(edges), lw=0.6, zorder=3
        )
        for (level, mean), shift, side in zip(
            ends[["level", "mean"]].to_numpy(), (-9, 9), ("right", "left"), strict=True
        ):
            text = f"{style.shorten(level, 16)}: ×{amount(mean, 2)}"
            axes.annotate(
                text,
                (mean, y),
                (shift, 0),
                textcoords="offset points",
                ha=side,
                va="center",
                size=8,
                color=style.MUTED,
            )
    means = pd.concat(terms)["mean"]
    low, high = min(means.min(), 0.9), max(means.max(), 1.1)
    margin = (high / low) ** 0.25
    axes.set(xscale="log", xlim=(low / margin, high * margin), ylim=(len(terms) - 0.4, -0.6))
    ticks = [0.8, 0.9, 1, 1.1, 1.25, 1.5] if high < 2 * low else [0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10]
    ticks = ticks if high < 30 * low else [10.0**power for power in range(-6, 7)]
    ticks = [tick for tick in ticks if low / margin < tick < high * margin]
    axes.set_xticks(ticks, ["base" if tick == 1 else f"×{tick:g}" for tick in ticks], fontsize=8)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_yticks(range(len(terms)), [style.shorten(spoken(rows["term"].iloc[0]), 22) for rows in terms])
    axes.tick_params(axis="y", length=0, labelcolor=style.INK)
    axes.spines["left"].set_visible(False)
    axes.axvline(1, color=style.BARS, linewidth=0.8, zorder=0)
    return made


def power_figure(result: Result, prob: float) -> Figure:
    """The posterior of a learned power, against the two forms that it lies between."""
    named = forms(result)
    draws = result.first.scalars[result.first.family.link_name]
    interval = summarise(draws, prob)
    heights, edges = np.histogram(draws, 40, density=True)
    middles = (edges[1:] + edges[:-1]) / 2
    inside = (interval["lower"] <= middles) & (middles <= interval["upper"])
    made, (axes,) = style.figure(height=2.2)
    width = 0.9 * (edges[1] - edges[0])
    said = f"{prob * 100:g}% interval: {amount(float(interval['lower']), 2)} to {amount(float(interval['upper']), 2)}"
    axes.bar(middles[~inside], heights[~inside], width, color=style.BAND)
    axes.bar(middles[inside], heights[inside], width, color=style.BLUE, label=said)
    top = heights.max()
    for name, power in named["power"].items():
        axes.vlines(power, 0, top * 1.05, style.ORANGE, linewidth=1.2)
        axes.text(power, top * 1.08, str(name), ha="center", color=style.ORANGE, size=9)
    axes.set(yticks=[], ylim=(0, top * 1.25), xlabel="power")
    axes.margins(x=0.1)
    axes.spines["left"].set_visible(False)
    style.legend_above(axes)
    return made


def dislocation_figure(bands: pd.DataFrame, weight: str) -> Figure:
    """`bands` is from `dislocation`, with a row for each band of change."""
    made, (axes,) = style.figure(height=2.4)
    labels = [
        str(band).replace(" ", "\n", 1).replace("more than", "over").replace("% to ", "–")
        for band in bands.index
    ]
    colours = [{"up": style.ORANGE, "down": style.BLUE}.get(label.split()[0], style.BARS) for label in labels]
    bars = axes.bar(labels, bands["share"], 0.7, color=colours)
    axes.bar_label(bars, [percent(share) for share in bands["share"]], padding=2, color=style.MUTED, size=9)
    axes.set(yticks=[], ylabel=f"share of {weight}")
    axes.margins(y=0.12)
    axes.spines["left"].set_visible(False)
    return made
