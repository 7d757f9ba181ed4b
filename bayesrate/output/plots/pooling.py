"""The credibility plot: how far each level of a pooled term borrows from the others."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.output.plots import style
from bayesrate.output.words import amount, percent

_MOST_ROWS = 30
_ROUNDING = 1e-6
"""Complements within this relative distance of each other are taken to be one."""


def nearest_evenly_spaced(size: int, count: int) -> np.ndarray:
    """At most `count` positions among `size`: those nearest to equal steps from the first to the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


def across_sizes(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most this many rows, evenly spaced from the one with most exposure to the one with least."""
    ranked = table.sort_values("exposure", ascending=False, kind="stable")
    return ranked.iloc[nearest_evenly_spaced(len(ranked), most)]


def credibility_figure(table: pd.DataFrame, noun: str, weight: str, prob: float) -> Figure:
    """`table` is from `credibility`. A row for each level, or for levels spread evenly over the ranks."""
    rows = across_sizes(table, _MOST_ROWS)
    rates = rows[["observed", "complement", "mean", "lower", "upper"]]
    if _complements_differ(rows["complement"]):
        # The differences would swamp the movement, so each level is drawn against its own complement.
        rates = rates.div(rows["complement"], axis="index")
        caption = f"{noun} over its complement"
    else:
        caption = f"{noun}, other factors at their base"
    if len(rows) < len(table):
        caption += f"\n{len(rows)} of {len(table):,} levels, evenly spaced from the largest to the smallest"

    figure, (axes,) = style.figure(height=1.3 + 0.19 * len(rows))
    _draw_movements(axes, rates, prob)
    _label_rows(axes, rows, weight)
    axes.set_xlabel(caption)
    style.plain_numbers(axes.xaxis)
    style.legend_above(axes)
    return figure


def _complements_differ(complement: pd.Series) -> bool:
    """Whether they differ, and can be divided by."""
    return bool((complement > 0).all() and np.ptp(complement) > _ROUNDING * complement.max())


def _draw_movements(axes: Axes, rates: pd.DataFrame, prob: float) -> None:
    """A line from each observed rate to the weighted one. One observed far out is an arrow at the edge."""
    y = np.arange(len(rates))
    observed = rates["observed"].to_numpy()
    mean = rates["mean"].to_numpy()
    firm = rates[["complement", "lower", "upper"]].to_numpy().ravel()
    firm = firm[np.isfinite(firm)]
    start = np.clip(observed, firm.min() - np.ptp(firm), firm.max() + np.ptp(firm))
    is_far = np.isfinite(observed) & (start != observed)

    axes.hlines(y, rates["lower"], rates["upper"], style.BAND, linewidth=6, label=style.interval_name(prob))
    axes.hlines(y, start, mean, style.ORANGE, linewidth=0.9)
    axes.plot(rates["complement"].to_numpy(), y, "|", color=style.MUTED, markersize=13, label="complement")
    axes.plot(
        start[~is_far], y[~is_far], "o", color=style.ORANGE, mfc="white", markersize=5, label="observed"
    )
    for row in np.flatnonzero(is_far):
        arrow = ">" if observed[row] > start[row] else "<"
        axes.plot(start[row], row, arrow, color=style.ORANGE, markersize=5)
    axes.plot(mean, y, "o", color=style.BLUE, markersize=5, label="weighted")


def _label_rows(axes: Axes, rows: pd.DataFrame, weight: str) -> None:
    """The level on the left, and its credibility and exposure on the right."""
    y = np.arange(len(rows))
    axes.set_yticks(y, [style.shorten(level) for level in rows.index], fontsize=8)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    pairs = zip(rows["z"], rows["exposure"], strict=True)
    right = axes.secondary_yaxis("right")
    right.set_yticks(y, [f"Z {percent(z, 0)}  ({amount(exposure)})" for z, exposure in pairs])
    right.tick_params(length=0, labelsize=8, labelcolor=style.MUTED)
    right.spines[:].set_visible(False)
    right.set_ylabel(f"credibility ({weight})", color=style.MUTED, fontsize=9)
