"""The map of a spatial term: a coloured dot for each area, at its coordinates or beside its neighbours."""

import math
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse

from bayesrate.output.plots import style
from bayesrate.output.plots.colours import DIVERGING, colour_bar, colour_scale
from bayesrate.output.plots.layout import layout
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.terms.spatial import Spatial

# The sizes of dots are in points squared, as `Axes.scatter` takes them.
_SIZE_OF_ALL_DOTS = 26_000
_LARGEST_TYPICAL_DOT = 380
_DOT_SIZE_RANGE = (0.4, 3)
"""The smallest and the largest dot, as multiples of the typical one."""
_MOST_VECTOR_DOTS = 1000
"""More are drawn as pixels even in an SVG, which keeps the file small."""
_MOST_VECTOR_LINES = 2000
_NO_OUTLINES_FROM = 3000
"""So many dots are too small for an outline."""
_HIGHEST_LATITUDE = 85
"""Coordinates that reach this are drawn to one scale, whatever their column is called."""


def mapped_terms(result: Result) -> dict[str, Fitted]:
    """The terms that know where their levels are, or which are neighbours."""
    terms: dict[str, Fitted] = {}
    for part in result.parts.values():
        terms |= {fitted.name: fitted for fitted in part.rating_terms if fitted.term.is_spatial}
    return terms


def map_figure(fitted: Fitted, table: pd.DataFrame, weight: str) -> Figure:
    """`fitted` is one of `mapped_terms`, and `table` has its relativities. Colours centre on their average."""
    term = cast(Spatial, fitted.term)
    (areas,) = fitted.encoding.level_parts
    rows = table.set_index("level").reindex(areas.levels)
    mean = rows["mean"].to_numpy()
    exposure = rows["exposure"].fillna(0).to_numpy()

    figure, (axes,) = style.figure(height=5.4)
    caption = f"Larger dots have more {weight}."
    if areas.positions is None:
        links = term.adjacency(areas)
        points = layout(links)
        _join_neighbours(axes, points, links)
        caption += " Lines join neighbours; the layout is not geography."
    else:
        points = np.array(areas.positions)

    sizes = _dot_sizes(exposure)
    largest_first = np.argsort(-sizes)
    dots = axes.scatter(
        points[largest_first, 0],
        points[largest_first, 1],
        s=sizes[largest_first],
        c=mean[largest_first],
        cmap=DIVERGING,
        norm=colour_scale(mean, _geometric_average(mean, exposure)),
        edgecolor="#8895a3",
        linewidth=0.3 if len(rows) < _NO_OUTLINES_FROM else 0.0,
        rasterized=len(rows) > _MOST_VECTOR_DOTS,
    )
    if len(rows) <= style.MOST_NAMED:
        _name_dots(axes, list(rows.index), points, sizes)
    axes.set_aspect(_aspect(term, points), adjustable="datalim")
    axes.margins(0.08)
    axes.set(xticks=[], yticks=[], xlabel=caption)
    axes.spines[:].set_visible(False)
    colour_bar(axes, dots, "relativity (white is the average)")
    return figure


def _join_neighbours(axes: Axes, points: np.ndarray, links: sparse.csr_array) -> None:
    pairs = np.column_stack(sparse.triu(links).nonzero())
    lines = LineCollection(list(points[pairs]), color=style.BARS, linewidth=0.7, zorder=0)
    lines.set_rasterized(len(pairs) > _MOST_VECTOR_LINES)
    axes.add_collection(lines)


def _dot_sizes(exposure: np.ndarray) -> np.ndarray:
    typical = min(_SIZE_OF_ALL_DOTS / len(exposure), _LARGEST_TYPICAL_DOT)
    return typical * np.clip(np.sqrt(exposure / exposure.mean()), *_DOT_SIZE_RANGE)


def _geometric_average(mean: np.ndarray, exposure: np.ndarray) -> float:
    usable = np.isfinite(mean) & (mean > 0) & (exposure > 0)
    if not usable.any():
        return 1.0
    return np.exp(np.average(np.log(mean[usable]), weights=exposure[usable]))


def _name_dots(axes: Axes, levels: list[str], points: np.ndarray, sizes: np.ndarray) -> None:
    for level, point, size in zip(levels, points, sizes, strict=True):
        radius = math.sqrt(size) / 2
        name = style.shorten(level, 18)
        axes.annotate(name, point, (0, radius + 2), textcoords="offset points", ha="center", size=8)


def _aspect(term: Spatial, points: np.ndarray) -> float:
    """The length of a unit of y over one of x. A degree of longitude shrinks with the cosine of the latitude."""
    coordinate_names = [column.name for column in term.columns() if column.numeric]
    is_called_latitude = bool(coordinate_names) and "lat" in coordinate_names[-1].lower()
    y = points[:, 1]
    if is_called_latitude and np.abs(y).max() < _HIGHEST_LATITUDE:
        return 1 / math.cos(math.radians(y.mean()))
    return 1.0
