"""Rates through time: the fan of past and future periods, the backtest, and the causes of an indication."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesrate.level.history import History
from bayesrate.output.plots import style
from bayesrate.output.words import Measure, percent
from bayesrate.results.draws import summarise

_INNER_PROB = 0.5
_INNER_BAND = "#9dbfe5"
_CHARACTERS_AN_INCH = 12
_BAR_HEIGHT = 0.27
"""In inches."""


def fan_figure(history: History, words: Measure, prob: float) -> Figure:
    figure, (axes,) = style.figure()
    _draw_fan(axes, history, words, prob, None)
    return figure


def backtest_figure(table: pd.DataFrame, words: Measure, prob: float) -> Figure:
    figure, (axes,) = style.figure()
    _draw_backtest(axes, table, words, prob)
    return figure


def outlook_figure(
    history: History, tested: pd.DataFrame | None, words: Measure, prob: float, time: float | None
) -> Figure:
    """The fan, with any backtest beside it. `time` is the one that new rates are for."""
    if tested is None:
        figure, (of_fan,) = style.figure(height=3.2)
    else:
        figure, (of_fan, of_test) = style.figure(1, 2, width=9.6, height=3.4, width_ratios=[3, 2])
        _draw_backtest(of_test, tested, words, prob)
    _draw_fan(of_fan, history, words, prob, time)
    return figure


def _draw_fan(axes: Axes, history: History, words: Measure, prob: float, time: float | None) -> None:
    times = history.times
    past = times[: len(history.observed)]
    outer = summarise(history.rates, prob)
    inner = summarise(history.rates, min(_INNER_PROB, prob))
    axes.fill_between(
        times, outer["lower"], outer["upper"], color=style.BAND, lw=0, label=f"{prob:.0%} range"
    )
    axes.fill_between(times, inner["lower"], inner["upper"], color=_INNER_BAND, lw=0, label="middle half")
    axes.plot(times, outer["mean"], color=style.BLUE, label="expected")
    is_developed = not np.allclose(history.reported, history.observed)
    if is_developed:
        axes.plot(past, history.reported, "o", color=style.ORANGE, mfc="white", ms=5, label="as reported")
    axes.plot(
        past, history.observed, "o", color=style.ORANGE, ms=5, label="developed" if is_developed else "actual"
    )
    axes.axvline(times[len(past) - 1 : len(past) + 1].mean(), color=style.MUTED, lw=0.8, ls=":")
    if time is not None:
        axes.axvline(time, color=style.INK, lw=0.9, label="new rates")
    _name_periods(axes, times, history.labels)
    axes.set_ylabel(f"{words.noun}, at one mix of risks")
    style.plain_numbers(axes.yaxis)
    style.title(axes, f"Past and future {history.periods.noun}s")
    _legend_below(axes)


def _draw_backtest(axes: Axes, table: pd.DataFrame, words: Measure, prob: float) -> None:
    """Totals are shown for each unit of exposure, so that a growing book does not hide the ranges."""
    rates = table[["actual", "expected", "lower", "upper"]].div(table["exposure"], axis=0)
    positions = np.arange(len(table))
    held = table["held"].to_numpy()
    height = rates["upper"] - rates["lower"]
    bars = axes.bar(positions, height, 0.5, rates["lower"], color=style.BAND, label=f"{prob:.0%} range")
    for bar in bars:
        bar.sticky_edges.y.clear()
    axes.hlines(rates["expected"], positions - 0.25, positions + 0.25, style.BLUE, label="forecast")
    for chosen, colour, name in ((held, style.ORANGE, "actual"), (~held, style.RED, "missed")):
        if chosen.any():
            marker = "o" if name == "actual" else "X"
            axes.plot(positions[chosen], rates["actual"][chosen], marker, color=colour, ms=6, label=name)
    axes.set_xlim(-0.8, len(table) - 0.2)
    _name_periods(axes, positions, list(table.index))
    axes.set_ylabel(words.noun)
    style.plain_numbers(axes.yaxis)
    style.title(axes, f"Backtest: {held.sum()} of {len(held)} in range")
    _legend_below(axes)


def _legend_below(axes: Axes) -> None:
    tight = {"columnspacing": 1.0, "handletextpad": 0.4, "handlelength": 1.2}
    style.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=6, **tight)


def _name_periods(axes: Axes, positions: np.ndarray, labels: Sequence[str]) -> None:
    """As many as fit side by side."""
    names = [style.shorten(text) for text in labels]
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    room = inches * _CHARACTERS_AN_INCH / (max(map(len, names)) + 1)
    step = int(np.ceil(len(names) / room))
    axes.set_xticks(positions[::step], names[::step])


def causes_figure(causes: pd.DataFrame, total: pd.Series) -> Figure:
    """Each bar starts where the one before it ended. The last is the change, with its range."""
    changes = causes["change"].to_numpy()
    ends = np.cumsum(changes)
    last = len(changes)
    figure, (axes,) = style.figure(height=1.0 + _BAR_HEIGHT * (last + 1))
    colours = np.where(changes > 0, style.ORANGE, style.GREEN)
    axes.barh(np.arange(last), changes, 0.7, ends - changes, color=colours)
    axes.barh(last, total["change"], 0.7, color=style.BLUE)
    axes.hlines(last, total["lower"], total["upper"], style.INK, lw=1.2)
    right_ends = [*np.maximum(ends, ends - changes), max(total["upper"], 0)]
    for row, (end, change) in enumerate(zip(right_ends, [*changes, total["change"]], strict=True)):
        text = percent(change, 1, signed=True)
        axes.annotate(
            text, (end, row), (4, 0), textcoords="offset points", va="center", size=8.5, color=style.INK
        )
    axes.axvline(0, color=style.MUTED, lw=0.8)
    axes.set_yticks(np.arange(last + 1), [*causes.index, "change needed"])
    axes.set_ylim(last + 0.6, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.use_sticky_edges = False
    axes.margins(x=0.1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("as a share of premium at today's rates")
    return figure
