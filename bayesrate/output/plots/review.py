"""A figure of a review: what is charged, what was seen, what the fit indicates and what was selected."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrate.output.plots import style
from bayesrate.output.plots.panel import BAR_WIDTH, Backdrop, place_apart
from bayesrate.output.plots.relativities import height_for_levels
from bayesrate.rating.table import RateTable
from bayesrate.results.draws import evenly_spaced
from bayesrate.tariff.review import Review

MOST_LEVELS = 30
_LEAST_JUDGEMENT = 0.01
"""A selected value this near to the indicated, in proportion, is no reason to show a level."""
_OBSERVED_REACH = 1.6
"""The factor by which the scale stretches, at most, to show observed figures. A thin level's can be wild."""
_SKEWED_RANGE = 100
"""A curve gets a log axis if its last point is over this many times its first."""
_SHIFT = 0.14
"""Between the marks of one level, in levels."""
_MARKS = {
    "observed": (style.ORANGE, "x", ":"),
    "current": (style.MUTED, "s", "--"),
    "selected": (style.GREEN, "D", "-"),
}
"""The colour, marker and dashes of each column."""


def worth_showing(rows: pd.DataFrame, most: int = MOST_LEVELS, *, spread: bool = False) -> pd.DataFrame:
    """Some of a term's rows, in order: those selected furthest from the indicated, and then the largest.

    With `spread`, as for a curve, the others are evenly spaced instead.
    """
    if len(rows) <= most:
        return rows
    judgement = np.log(rows["selected"] / rows["indicated"]).abs()
    judged = judgement[judgement > _LEAST_JUDGEMENT].nlargest(most // 2).index
    others = rows["exposure"].drop(judged).fillna(0)
    room = most - len(judged)
    kept = others.iloc[evenly_spaced(len(others), room)] if spread else others.nlargest(room)
    return rows[rows.index.isin([*judged, *kept.index])]


def review_figure(review: Review, terms: Sequence[str], *, titled: bool = True) -> Figure:
    """A panel for each of these terms of the review."""
    tables = [review.tables[name] for name in terms]
    every_rows = [review.table[review.table["term"] == name] for name in terms]
    heights = [
        height_for_levels([] if is_one_curve(table) else list(worth_showing(rows)["level"]))
        for table, rows in zip(tables, every_rows, strict=True)
    ]
    figure, all_axes = style.figure(len(terms), height=sum(heights), height_ratios=heights)
    for axes, table, rows in zip(all_axes, tables, every_rows, strict=True):
        backdrop = Backdrop(axes, review.result)
        if is_one_curve(table):
            _draw_curve(backdrop, table, rows, review.prob)
        else:
            _draw_levels(backdrop, rows, review.prob)
        if titled:
            style.title(axes, style.shorten(table.name, 20))
    return figure


def is_one_curve(table: RateTable) -> bool:
    return table.curve is not None and not table.keys


def _draw_levels(backdrop: Backdrop, every_row: pd.DataFrame, prob: float) -> None:
    axes = backdrop.axes
    rows = worth_showing(every_row)
    positions = np.arange(len(rows))
    handles = _mark_levels(axes, rows, positions, _SHIFT, prob)
    axes.set_xlim(-0.7, len(rows) - 0.3)
    style.name_levels(axes, positions, list(rows["level"]))
    if len(rows) < len(every_row):
        axes.set_xlabel(
            f"{len(rows)} of {len(every_row):,} levels: the largest, and those that judgement moved most"
        )
    _finish(backdrop, rows, positions, np.full(len(rows), 0.7 if len(rows) > 5 else 0.45), handles)


def _mark_levels(
    axes: Axes, rows: pd.DataFrame, positions: np.ndarray, gap: float, prob: float
) -> dict[str, object]:
    """The figures of each level side by side, `gap` apart. Returns the entries of a legend."""
    size = 5.5 if len(rows) <= MOST_LEVELS // 2 else 3.8
    handles: dict[str, object] = {}
    for column, shift in (("observed", -2 * gap), ("current", -gap), ("selected", gap)):
        if rows[column].notna().any():
            colour, marker, _ = _MARKS[column]
            (handles[column],) = axes.plot(
                positions + shift, rows[column], marker, color=colour, markersize=size
            )
    if rows["indicated"].notna().any():
        axes.vlines(positions, rows["lower"], rows["upper"], style.BLUE, linewidth=size / 3.4)
        look: dict[str, Any] = {"color": style.BLUE, "marker": "o", "markersize": size, "linestyle": "none"}
        (handles[_indicated_name(prob)],) = axes.plot(positions, rows["indicated"].mask(rows["thin"]), **look)
        if rows["thin"].any():
            (handles["thin"],) = axes.plot(
                positions, rows["indicated"].where(rows["thin"]), mfc="white", **look
            )
    return handles


def _draw_curve(backdrop: Backdrop, table: RateTable, every_row: pd.DataFrame, prob: float) -> None:
    assert table.curve is not None
    axes = backdrop.axes
    points = table.curve.points
    rows = every_row.iloc[: len(points)]
    handles: dict[str, object] = {}
    if rows["observed"].notna().any():
        (handles["observed"],) = axes.plot(points, rows["observed"], "x", color=style.ORANGE, markersize=4.5)
    for column in ("current", "selected"):
        if rows[column].notna().any():
            colour, _, dashes = _MARKS[column]
            (handles[column],) = axes.plot(
                points, rows[column], dashes, color=colour, linewidth=1.5, zorder=3
            )
    if rows["indicated"].notna().any():
        band = axes.fill_between(
            points, rows["lower"], rows["upper"], color=style.BLUE, alpha=0.17, linewidth=0
        )
        (line,) = axes.plot(points, rows["indicated"], color=style.BLUE, linewidth=4, alpha=0.35)
        handles[_indicated_name(prob)] = (band, line)
    if points[0] > 0 and points[-1] > _SKEWED_RANGE * points[0]:
        axes.set_xscale("log")
    style.plain_numbers(axes.xaxis)
    axes.set_xlabel(style.shorten(table.curve.column, 50))
    # A bar covers the numbers that are nearest to its point.
    edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
    places = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges) * BAR_WIDTH
    if table.curve.has_not_recorded:
        place, width = place_apart(axes, points[0], points[-1])
        _mark_levels(axes, every_row.iloc[-1:], np.array([place]), width / 2, prob)
        places = np.append(places, place)
        widths = np.append(widths, width)
    _finish(backdrop, every_row, places, widths, handles)


def _indicated_name(prob: float) -> str:
    return f"indicated, {style.interval_name(prob)}"


def _finish(
    backdrop: Backdrop, rows: pd.DataFrame, places: np.ndarray, widths: np.ndarray, handles: dict[str, object]
) -> None:
    """The bars of exposure, the scale and the legend."""
    if rows["exposure"].gt(0).any():
        bars = backdrop.exposure_bars(places, rows["exposure"].fillna(0).to_numpy(), widths)
        handles[str(bars.get_label())] = bars
    marks = rows[["current", "indicated", "selected"]].to_numpy().ravel()
    observed = rows["observed"].clip(np.nanmin(marks) / _OBSERVED_REACH, np.nanmax(marks) * _OBSERVED_REACH)
    backdrop.scale(rows.assign(mean=rows["selected"]), np.append(marks, observed))
    _mark_off_scale(backdrop.axes, places, rows["observed"].to_numpy())
    style.legend_above(backdrop.axes, list(handles.values()), list(handles))


def _mark_off_scale(axes: Axes, places: np.ndarray, observed: np.ndarray) -> None:
    """An arrowhead at the edge, for each observed figure that lies beyond it."""
    bottom, top = axes.get_ylim()
    for is_beyond, edge, marker in ((observed > top, top, "^"), (observed < bottom, bottom, "v")):
        heights = np.full(is_beyond.sum(), edge)
        axes.plot(
            places[is_beyond],
            heights,
            marker,
            color=style.ORANGE,
            markersize=3.5,
            clip_on=False,
            in_layout=False,
        )
