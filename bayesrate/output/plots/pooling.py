"""How levels borrow from each other: the credibility plot and the map."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse

from bayesrate.output.plots import style
from bayesrate.output.plots.relativities import DIVERGING, colour_bar, colour_scale
from bayesrate.output.words import amount, percent
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result

_MOST_ROWS = 30


def across_sizes(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most this many rows, evenly spaced from the one with most exposure to the one with least."""
    ranked = table.sort_values("exposure", ascending=False, kind="stable")
    return ranked.iloc[np.unique(np.linspace(0, len(ranked) - 1, most).round().astype(int))]


def credibility_figure(table: pd.DataFrame, noun: str, weight: str, prob: float) -> Figure:
    """`table` is from `credibility`. A row for each level, or for levels spread evenly over the ranks."""
    rows = across_sizes(table, _MOST_ROWS)
    # Complements that differ would swamp the movement, so each level is then drawn against its own.
    relative = (
        bool((rows["complement"] > 0).all()) and np.ptp(rows["complement"]) > 1e-6 * rows["complement"].max()
    )
    unit = rows["complement"].to_numpy() if relative else 1.0
    observed, complement, mean, lower, upper = (
        rows[name].to_numpy() / unit for name in ("observed", "complement", "mean", "lower", "upper")
    )
    made, (axes,) = style.figure(height=1.3 + 0.19 * len(rows))
    at = np.arange(len(rows))
    firm = np.concatenate([complement, lower, upper])
    firm = firm[np.isfinite(firm)]
    seen = np.clip(observed, firm.min() - np.ptp(firm), firm.max() + np.ptp(firm))
    beyond = np.isfinite(observed) & (seen != observed)
    axes.hlines(at, lower, upper, style.BAND, linewidth=6, label=f"{prob * 100:g}% interval")
    axes.hlines(at, seen, mean, style.ORANGE, linewidth=0.9)
    axes.plot(complement, at, "|", color=style.MUTED, markersize=13, label="complement")
    axes.plot(
        seen[~beyond], at[~beyond], "o", color=style.ORANGE, mfc="white", markersize=5, label="observed"
    )
    for i in np.flatnonzero(beyond):
        axes.plot(seen[i], i, ">" if observed[i] > seen[i] else "<", color=style.ORANGE, markersize=5)
    axes.plot(mean, at, "o", color=style.BLUE, markersize=5, label="weighted")
    axes.set_yticks(at, [style.shorten(level) for level in rows.index], fontsize=8)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    right = axes.secondary_yaxis("right")
    sizes = [f"Z {percent(z, 0)}  ({amount(e)})" for z, e in zip(rows["z"], rows["exposure"], strict=True)]
    right.set_yticks(at, sizes)
    right.tick_params(length=0, labelsize=8, labelcolor=style.MUTED)
    right.spines[:].set_visible(False)
    right.set_ylabel(f"credibility ({weight})", color=style.MUTED, fontsize=9)
    said = f"{noun} over its complement" if relative else f"{noun}, other factors at their base"
    if len(rows) < len(table):
        said += f"\n{len(rows)} of {len(table):,} levels, evenly spaced from the largest to the smallest"
    axes.set_xlabel(said)
    style.plain_numbers(axes.xaxis)
    style.legend_above(axes)
    return made


def mapped_terms(result: Result) -> dict[str, Fitted]:
    """The terms that know where their levels are, or which are neighbours."""
    terms = (fitted for part in result.parts.values() for fitted in part.rating_terms)
    return {fitted.name: fitted for fitted in terms if hasattr(fitted.term, "adjacency")}


def map_figure(fitted: Fitted, table: pd.DataFrame, weight: str) -> Figure:
    """`table` has the term's relativities. Colours are centred on their average."""
    encoding: Any = fitted.encoding
    term: Any = fitted.term
    rows = table.set_index("level").reindex(encoding.levels)
    mean, exposure = rows["mean"].to_numpy(), rows["exposure"].fillna(0).to_numpy()
    made, (axes,) = style.figure(height=5.4)
    said = f"Larger dots have more {weight}."
    if encoding.positions is None:
        links = term.adjacency(encoding)
        points = layout(links)
        pairs = np.column_stack(sparse.triu(links).nonzero())
        lines = LineCollection(list(points[pairs]), color=style.BARS, linewidth=0.7, zorder=0)
        axes.add_collection(lines).set_rasterized(len(pairs) > 2000)
        said += " Lines join neighbours; the layout is not geography."
    else:
        points = np.array(encoding.positions)
    usable = np.isfinite(mean) & (mean > 0) & (exposure > 0)
    centre = np.exp(np.average(np.log(mean[usable]), weights=exposure[usable])) if usable.any() else 1.0
    typical = min(26_000 / len(rows), 380)
    area = typical * np.clip(np.sqrt(exposure / exposure.mean()), 0.4, 3)
    order = np.argsort(-area)
    dots = axes.scatter(
        points[order, 0],
        points[order, 1],
        s=area[order],
        c=mean[order],
        cmap=DIVERGING,
        norm=colour_scale(mean, centre),
        edgecolor="#8895a3",
        linewidth=0.3 * (len(rows) < 3000),
        rasterized=len(rows) > 1000,
    )
    if len(rows) <= 40:
        for level, point, size in zip(rows.index, points, area, strict=True):
            lift = (0, math.sqrt(size) / 2 + 2)
            axes.annotate(
                style.shorten(level, 18), point, lift, textcoords="offset points", ha="center", size=8
            )
    names = term.coordinates if isinstance(term.coordinates, tuple) else ("", "")
    in_degrees = "lat" in names[1].lower() and np.abs(points[:, 1]).max() < 85
    axes.set_aspect(
        1 / math.cos(math.radians(points[:, 1].mean())) if in_degrees else 1, adjustable="datalim"
    )
    axes.margins(0.08)
    axes.set(xticks=[], yticks=[], xlabel=said)
    axes.spines[:].set_visible(False)
    colour_bar(axes, dots, "relativity (white is the average)")
    return made


def layout(links: sparse.csr_array) -> np.ndarray:
    """Places where neighbours are about 1 apart. Separate pieces are set out in rows, the largest first."""
    from scipy.sparse import csgraph

    _, piece = csgraph.connected_components(links, directed=False)
    pieces = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    points = np.zeros((len(piece), 2))
    left = top = depth = 0.0
    width = 1.3 * math.sqrt(len(piece))
    for members in sorted(pieces, key=len, reverse=True):
        own = _place(links[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        own -= own.min(axis=0)
        wide, tall = own.max(axis=0)
        if left and left + wide > width:
            left, top, depth = 0.0, top + depth + 1.5, 0.0
        points[members] = own + np.array([left, top])
        left, depth, width = left + wide + 1.5, max(depth, tall), max(width, wide)
    return points * [1, -1]


def _place(links: sparse.csr_array) -> np.ndarray:
    """Multidimensional scaling of the steps from some pivots, refined by stress if every area is one."""
    from scipy.sparse import csgraph

    size = links.shape[0]
    pivots = np.arange(size) if size <= 300 else np.linspace(0, size - 1, 50).astype(int)
    steps = csgraph.shortest_path(links, unweighted=True, indices=pivots).T
    squares = steps**2 - (steps**2).mean(axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    start, end = links.nonzero()
    points /= np.linalg.norm(points[start] - points[end], axis=1).mean()
    if len(pivots) == size:
        points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # Parts areas with equal neighbours.
        weights = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
        for _ in range(40):
            apart = points[:, None] - points
            wanted = points + apart * (steps / (np.linalg.norm(apart, axis=2) + 1e-12))[..., None]
            points = (points + np.einsum("ij,ijk->ik", weights, wanted) / weights.sum(axis=1)[:, None]) / 2
    return points
