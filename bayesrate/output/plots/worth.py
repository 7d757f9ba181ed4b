"""What terms gain: at each step of a search, and in a fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesrate.output.plots import style
from bayesrate.selection.steps import ADDED, LEFT_OUT, START

# In inches.
_BAR_HEIGHT = 0.24
_MARGINS_HEIGHT = 1.0

_LONGEST_NAME = 44
_MOST_LEFT_OUT = 10
_ROOM_FOR_LABELS = 1.2


def _panels(row_counts: list[int]) -> tuple[Figure, list[Axes]]:
    heights = [_MARGINS_HEIGHT + _BAR_HEIGHT * max(count, 1) for count in row_counts]
    return style.figure(len(heights), height=sum(heights), height_ratios=heights)


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(np.arange(len(names)), [style.shorten(name, _LONGEST_NAME) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _write_beside(axes: Axes, x: np.ndarray, texts: list[str]) -> None:
    for row, (end, text) in enumerate(zip(x, texts, strict=True)):
        axes.annotate(
            text, (end, row), (4, 0), textcoords="offset points", va="center", size=8, color=style.MUTED
        )


def steps_figure(steps: pd.DataFrame) -> Figure:
    """Each bar starts where the one before it ended, so the last ends at the whole gain."""
    starts = steps[steps["action"] == START].set_index("part")["held_out"]
    shown = []
    for part in starts.index:
        own = steps[steps["part"] == part]
        left_out = (
            own[own["action"] == LEFT_OUT].sort_values("evidence", ascending=False).head(_MOST_LEFT_OUT)
        )
        shown.append(pd.concat([own[own["action"] == ADDED], left_out]))
    figure, all_axes = _panels([len(rows) for rows in shown])
    for axes, (part, start), rows in zip(all_axes, starts.items(), shown, strict=True):
        is_added = (rows["action"] == ADDED).to_numpy()
        gains = np.where(is_added, rows["gain"], 0.0) / start if start > 0 else np.zeros(len(rows))
        ends = np.cumsum(gains)
        is_main = ~rows["term"].str.contains(":").to_numpy()
        axes.barh(
            np.arange(len(rows)), gains, 0.7, ends - gains, color=np.where(is_main, style.BLUE, style.GREEN)
        )
        forms = zip(rows["term"], rows["form"], is_added, strict=True)
        _name_rows(axes, [f"{term} ({form})" if added else term for term, form, added in forms])
        texts = [f"{gain:.2%}" if added else LEFT_OUT for gain, added in zip(gains, is_added, strict=True)]
        _write_beside(axes, np.where(is_added, np.maximum(ends, ends - gains), 0.0), texts)
        axes.set_xlim(0, _ROOM_FOR_LABELS * ends.max(initial=0) or 0.01)
        axes.set_xlabel("fall in the estimated deviance of new rows")
        style.title(axes, f"What each step gained: {str(part).replace('_', ' ')}")
    return figure


def worth_figure(table: pd.DataFrame, *, titled: bool = True) -> Figure:
    """From the table of `worth`. A line through each bar runs two standard errors either way."""
    parts = list(table.groupby("part", sort=False))
    figure, all_axes = _panels([len(rows) for _, rows in parts])
    for axes, (part, rows) in zip(all_axes, parts, strict=True):
        share = rows["share"].fillna(0).to_numpy()
        error = np.nan_to_num(2 * rows["se"].to_numpy() * share / rows["loss"].replace(0, np.nan).to_numpy())
        colours = np.where(share > error, style.BLUE, style.BAND)
        axes.barh(np.arange(len(rows)), share, 0.7, color=colours)
        axes.hlines(np.arange(len(rows)), share - error, share + error, style.INK, linewidth=0.9)
        axes.axvline(0, color=style.MUTED, linewidth=0.8)
        _name_rows(axes, list(rows["term"]))
        _write_beside(axes, np.maximum(share + error, 0), [f"{each:.1%}" for each in share])
        axes.margins(x=_ROOM_FOR_LABELS - 1.1)
        axes.set_xlabel("share of the model's gain that is lost without the term, ± two standard errors")
        name = str(part).replace("_", " ")
        if titled or len(parts) > 1:
            style.title(axes, f"What each term is worth: {name}" if titled else name.capitalize())
    return figure
