"""One term's relativities on one pair of axes, in the way that suits its kind and its number of levels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bayesrate.output.plots import style
from bayesrate.output.words import amount, measure
from bayesrate.results.draws import summarise
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_levels, relativity_draws
from bayesrate.terms.curve import Shape
from bayesrate.terms.encodings import Levels
from bayesrate.terms.interaction import ShapeByLevel
from bayesrate.terms.ordered import Ordered

MOST_NAMED = 40
"""Levels that one axis can name."""
_MOST_DRAWN = 400
DIVERGING = LinearSegmentedColormap.from_list(
    "rates", [style.BLUE, "#9dbfe5", "#f6f6f4", "#f0b27d", "#b3401e"]
)


def relativity_figure(result: Result, table: pd.DataFrame, prob: float, *, titled: bool = True) -> Figure:
    """A panel for each term in `table`, which is all or part of `relativities(result, prob)`."""
    terms = [(result.term(str(name)), rows) for name, rows in table.groupby("term", sort=False)]
    heights = [_height(fitted, rows) for fitted, rows in terms]
    made, panels = style.figure(len(terms), height=sum(heights), height_ratios=heights)
    for axes, (fitted, rows) in zip(panels, terms, strict=True):
        _draw(axes, result, fitted, rows, prob)
        if titled:
            style.title(axes, style.shorten(fitted.name, 60))
    if titled and not result.multiplicative:
        note = "Not multiplicative: each relativity holds with the other factors at their base."
        made.supxlabel(note, color=style.MUTED, fontsize=9)
    return made


def _draw(axes: Axes, result: Result, fitted: Fitted, rows: pd.DataFrame, prob: float) -> None:
    encoding = fitted.encoding
    if isinstance(encoding, Shape | ShapeByLevel):
        _curves(axes, result, fitted, rows, prob)
    elif sides := _sides(fitted, rows):
        _grid(axes, fitted, rows, sides, prob)
    elif len(rows) <= MOST_NAMED:
        _levels(axes, result, fitted, rows, prob)
    else:
        _many_levels(axes, result, fitted, rows, prob)


def _height(fitted: Fitted, rows: pd.DataFrame) -> float:
    if sides := _sides(fitted, rows):
        return 1.5 + 0.24 * min(map(len, sides))
    named = len(rows) <= MOST_NAMED and not isinstance(fitted.encoding, Shape | ShapeByLevel)
    longest = max(len(style.shorten(level)) for level in rows["level"]) if named else 0
    return 2.45 + 0.05 * longest * _is_crowded(len(rows), longest)


def _is_crowded(count: int, longest: int) -> bool:
    return count * (longest + 1.5) > 85


def _name_levels(axes: Axes, at: Any, levels: Sequence[str]) -> None:
    labels = [style.shorten(level) for level in levels]
    slanted: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor", "fontsize": 8}
    axes.set_xticks(at, labels, **(slanted if _is_crowded(len(labels), max(map(len, labels))) else {}))


def _exposure(axes: Axes, result: Result, at: Any, heights: Any, width: Any) -> Any:
    """Bars along the foot of the axes, on a scale of their own."""
    behind = style.dress(axes.twinx())
    bars = behind.bar(at, heights, width, color=style.BARS, label=measure(result).weight)
    top = max(np.max(heights), 1e-300)
    behind.set_ylim(0, top * 3.6)
    behind.set_yticks([tick for tick in MaxNLocator(2).tick_values(0, top) if 0 <= tick <= top * 1.2])
    behind.set_ylabel(measure(result).weight, y=0, ha="left")
    style.plain_numbers(behind.yaxis)
    axes.set_zorder(behind.get_zorder() + 1)
    axes.patch.set_visible(False)
    return bars


def _scale(axes: Axes, rows: pd.DataFrame) -> None:
    """Keep the relativities above the bars. A thin level's interval may run off the axes."""
    means, thin = rows["mean"].to_numpy(), rows["thin"].to_numpy(dtype=bool)
    ends = rows[["lower", "upper"]].to_numpy()
    firm = np.concatenate([[1.0], means, ends[~thin].ravel()])
    firm = firm[np.isfinite(firm)]
    reach = np.clip(ends[np.isfinite(ends)], min(firm.min(), firm.min() / 1.6), firm.max() * 1.6)
    low, high = min(firm.min(), reach.min(initial=1)), max(firm.max(), reach.max(initial=1))
    if low > 0 and high > 10 * low:
        span = high / low
        axes.set(yscale="log", ylim=(low / span**0.42, high * span**0.06))
        ticks = LogLocator(subs=(1, 2, 5) if span < 300 else (1,), numticks=8).tick_values(low, high)
        axes.yaxis.set_minor_locator(NullLocator())
        ticks = [tick for tick in ticks if low / span**0.1 <= tick <= high * span**0.06]
    else:
        span = max(high - low, 0.1)
        axes.set_ylim(low - 0.42 * span, low + 1.06 * span)
        ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, low + span)
        ticks = [tick for tick in ticks if low - 0.12 * span <= tick <= low + 1.06 * span and tick * low >= 0]
    axes.set_yticks(ticks)
    style.plain_numbers(axes.yaxis)
    axes.set_ylabel("relativity")
    axes.axhline(1, color=style.MUTED, linewidth=0.7, linestyle=(0, (4, 3)), zorder=1)


def _key(axes: Axes, bars: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    style.legend_above(axes, [*handles, bars], [*labels, bars.get_label()])


def _interval_name(rows: pd.DataFrame, prob: float) -> str:
    is_given = np.allclose(rows["lower"], rows["upper"], rtol=1e-9, atol=0)
    return "given" if is_given else f"estimate, {prob * 100:g}% interval"


def _points(axes: Axes, rows: pd.DataFrame, plain: np.ndarray, name: str, size: float = 5.5) -> None:
    at, thin = np.arange(len(rows)), rows["thin"].to_numpy(dtype=bool)
    for chosen, colour, face, label in (
        (plain & ~thin, style.BLUE, style.BLUE, name),
        (plain & thin, style.ORANGE, "white", "thin data"),
    ):
        if chosen.any():
            some, faint = rows[chosen], 1.0 if size > 4 else 0.35
            axes.vlines(at[chosen], some["lower"], some["upper"], colour, linewidth=size / 3.4, alpha=faint)
            axes.plot(at[chosen], some["mean"], "o", color=colour, mfc=face, markersize=size, label=label)


def _levels(axes: Axes, result: Result, fitted: Fitted, rows: pd.DataFrame, prob: float) -> None:
    at = np.arange(len(rows))
    is_base = (rows["level"] == base_levels(result).get(fitted.name)).to_numpy()
    _points(axes, rows, ~is_base, _interval_name(rows, prob))
    if is_base.any():
        axes.plot(at[is_base], rows["mean"][is_base], "D", color=style.INK, markersize=5.5, label="base")
    bars = _exposure(axes, result, at, rows["exposure"], 0.7 if len(rows) > 5 else 0.45)
    axes.set_xlim(-0.7, len(rows) - 0.3)
    _name_levels(axes, at, list(rows["level"]))
    _scale(axes, rows)
    _key(axes, bars)


def _many_levels(axes: Axes, result: Result, fitted: Fitted, rows: pd.DataFrame, prob: float) -> None:
    in_order = isinstance(fitted.term, Ordered) or bool(getattr(fitted.encoding, "bands", None))
    rows = rows if in_order else rows.sort_values("mean", kind="stable")
    count, name = len(rows), _interval_name(rows, prob)
    said = f"{count:,} levels" + ("" if in_order else ", from lowest to highest")
    if count <= _MOST_DRAWN:
        _points(axes, rows, np.ones(count, bool), name, size=2.5)
        shown = rows
    else:
        runs = rows.assign(at=np.arange(count)).groupby(np.arange(count) * 200 // count)
        shown = runs[["at", "mean", "lower", "upper"]].median().assign(thin=False)
        axes.fill_between(
            shown["at"],
            shown["lower"],
            shown["upper"],
            color=style.BAND,
            label=f"typical {prob * 100:g}% interval",
        )
        line = np.unique(np.linspace(0, count - 1, 1000).astype(int))
        axes.plot(line, rows["mean"].iloc[line], color=style.BLUE, linewidth=1.6, label="relativity")
        shown = pd.concat([shown, rows.iloc[line].assign(lower=1.0, upper=1.0, thin=False)])
        said += f"; {rows['thin'].sum():,} are thin" * bool(rows["thin"].any())
    step = math.ceil(count / 100)
    starts = np.arange(0, count, step)
    sizes = np.diff(starts, append=count)
    totals = np.add.reduceat(rows["exposure"].to_numpy(), starts)
    bars = _exposure(axes, result, starts + (sizes - 1) / 2, totals, sizes * 0.85)
    axes.set_xlim(-0.01 * count - 0.5, 1.01 * count - 0.5)
    named = np.linspace(0, count - 1, 12).round().astype(int) if in_order else np.array([0, count - 1])
    _name_levels(axes, named, list(rows["level"].iloc[named]))
    axes.set_xlabel(said + f"; a bar sums {step:,} of them" * (step > 1))
    _scale(axes, shown)
    _key(axes, bars)


def _curves(axes: Axes, result: Result, fitted: Fitted, rows: pd.DataFrame, prob: float) -> None:
    encoding: Any = fitted.encoding
    shape = getattr(encoding, "shape", encoding)
    column, points = shape.term.column, np.array(shape.points)
    x, exposure = result.cells[column].to_numpy(dtype=float), result.first.exposure
    low, high = points[0], points[-1]
    skewed = low > 0 and high > 100 * low and np.average(x, weights=exposure) < high / 5
    spaced: Any = np.geomspace if skewed else np.linspace
    along = np.union1d(spaced(low, high, 120), points)
    labels, grids = [_interval_name(rows, prob)], [pd.DataFrame({column: along})]
    said = style.shorten(column, 50)
    if shape is not encoding:
        levels, totals = (
            encoding.levels.grid(),
            rows["exposure"].to_numpy().reshape(-1, len(points)).sum(axis=1),
        )
        largest = np.sort(np.argsort(-totals, kind="stable")[:6])
        some = f"the 6 largest of {len(levels):,} levels" if len(levels) > 6 else "each level"
        said += f" (a curve for {some}, with its {prob * 100:g}% interval)"
        labels = [style.shorten(level, 14) for level in levels.index[largest]]
        grids = [levels.iloc[np.full(len(along), i)].reset_index(drop=True).join(grids[0]) for i in largest]
    handles, drawn = [], []
    for grid, colour in zip(grids, style.SERIES, strict=False):
        curve = pd.DataFrame(summarise(relativity_draws(result, fitted, grid), prob))
        band = axes.fill_between(along, curve["lower"], curve["upper"], color=colour, alpha=0.17, linewidth=0)
        handles.append((band, *axes.plot(along, curve["mean"], color=colour, linewidth=1.8)))
        drawn.append(curve.assign(thin=True))
    edges = spaced(low, high if high > low else low + 1, 41)
    if not skewed and np.all(x == np.round(x)):
        step = max(math.ceil((high - low) / 100), 1)
        edges = np.arange(low - 0.5, high + step, step)
    totals = np.histogram(x, edges, weights=exposure)[0]
    bars = _exposure(axes, result, (edges[1:] + edges[:-1]) / 2, totals, np.diff(edges) * 0.85)
    axes.set_xscale("log" if skewed else "linear")
    style.plain_numbers(axes.xaxis)
    axes.set_xlabel(said)
    _scale(axes, pd.concat(drawn))
    style.legend_above(axes, [*handles, bars], [*labels, bars.get_label()])


def _sides(fitted: Fitted, rows: pd.DataFrame) -> tuple[list[str], list[str]] | None:
    """The two sides of an interaction's table, if it is whole and small enough to read as a grid."""
    parts: Sequence[Levels] = getattr(fitted.encoding, "parts", ())
    if not parts or not fitted.term.in_base_rate or math.prod(len(p.levels) for p in parts) != len(rows):
        return None
    first = [" | ".join(each) for each in pd.MultiIndex.from_product([p.levels for p in parts[:-1]])]
    return (first, list(parts[-1].levels)) if max(len(first), len(parts[-1].levels)) <= MOST_NAMED else None


def _grid(
    axes: Axes, fitted: Fitted, rows: pd.DataFrame, sides: tuple[list[str], list[str]], prob: float
) -> None:
    down, across = sides
    names = [" | ".join(fitted.term.builds_on[:-1]), fitted.term.builds_on[-1]]
    order = np.arange(len(rows)).reshape(len(down), len(across))
    if len(down) > len(across):
        down, across, order, names = across, down, order.T, names[::-1]
    mean, lower, upper, thin = (rows[name].to_numpy()[order] for name in ("mean", "lower", "upper", "thin"))
    colours = colour_scale(mean, 1.0)
    mesh = axes.pcolormesh(
        np.ma.masked_invalid(mean), cmap=DIVERGING, norm=colours, edgecolor="white", lw=0.6
    )
    clear, thin = (lower > 1) | (upper < 1), thin & (lower < upper)
    if len(across) <= 16:
        for (i, j), value in np.ndenumerate(mean):
            dark = value > 0 and abs(colours(value) - 0.5) > 0.36
            weight, ink = "bold" if clear[i, j] else "normal", "white" if dark else style.INK
            text = amount(value, 2)
            axes.text(
                j + 0.5,
                i + 0.5,
                text,
                ha="center",
                va="center",
                size=7.5,
                weight=weight,
                color=ink,
                in_layout=False,
            )
    marks = [(clear, 0.88, 0.25, "*", style.INK, f"{prob * 100:g}% interval excludes 1")]
    for chosen, dx, dy, marker, colour, label in [*marks, (thin, 0.12, 0.25, "o", style.ORANGE, "thin data")]:
        i, j = np.nonzero(chosen)
        if len(i):
            axes.plot(j + dx, i + dy, marker, color=colour, mfc="white", markersize=3.5, mew=0.8, label=label)
    axes.set_yticks(np.arange(len(down)) + 0.5, [style.shorten(level) for level in down])
    _name_levels(axes, np.arange(len(across)) + 0.5, across)
    axes.set(ylim=(len(down), 0), ylabel=style.shorten(names[0]), xlabel=style.shorten(names[1], 60))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    colour_bar(axes, mesh, "relativity")
    if clear.any() or thin.any():
        style.legend_above(axes, *axes.get_legend_handles_labels())


def colour_scale(values: np.ndarray, centre: float) -> LogNorm:
    """Equal ratios either side of `centre` get equally strong colours. The furthest 1% share the strongest."""
    usable = values[np.isfinite(values) & (values > 0)]
    reach = max(
        np.quantile(np.abs(np.log(usable / centre)), 0.99, method="higher") if len(usable) else 0, 0.1
    )
    return LogNorm(centre * np.exp(-reach), centre * np.exp(reach), clip=True)


def colour_bar(axes: Axes, coloured: Any, label: str) -> None:
    bar = axes.figure.colorbar(coloured, ax=axes, pad=0.02, aspect=25, shrink=0.9)
    ticks = np.geomspace(coloured.norm.vmin, coloured.norm.vmax, 5)
    bar.set_ticks(list(ticks), labels=[amount(tick, 2) for tick in ticks])
    bar.minorticks_off()
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0, labelsize=8, labelcolor=style.MUTED)
    bar.set_label(label, color=style.MUTED, fontsize=9)
