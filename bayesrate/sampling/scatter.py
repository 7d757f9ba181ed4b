"""How widely the rows scatter around a fit, against what their family assumes.

The measure is the variance of the rows' scores over their information, which is 1 if the family is right.
docs/robust.md gives the reasons for each step.
"""

from dataclasses import dataclass

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Dispersed, Extra, Family, Params
from bayesrate.threads import in_threads

_FEWEST_DEGREES = 3
"""Of freedom. With fewer, the rows cannot tell scatter from effects, and the family is trusted."""
_MARGIN_TO_NARROW = 2
"""In standard errors. Ranges are narrowed only by as much as is beyond this."""
_ROWS_AT_ONCE = 50_000
"""So that the arrays of each step stay in the processor's cache."""


@dataclass(frozen=True)
class CellSums:
    """Sums over the rows of each cell. A score is the slope of a row's log density in its predictor."""

    rows: np.ndarray
    squared_scores: np.ndarray
    information: np.ndarray
    squared_information: np.ndarray


def cell_sums(family: Family, table: Table, eta: np.ndarray, p: Params) -> CellSums:
    """`eta`, and any parameter with terms of its own, is given for each cell."""
    of_rows = np.empty((3, len(table)))

    def fill(rows: slice) -> None:
        of_rows[:, rows] = _of_rows(family, table.take(rows), eta, p)

    parts = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(table), _ROWS_AT_ONCE)]
    list(in_threads(fill, parts))
    rows = table.by_cell(table.rows_merged) if table.has_merged_rows else table.cell_rows
    return CellSums(rows, *in_threads(table.by_cell, of_rows, len(parts)))


def _of_rows(family: Family, table: Table, eta: np.ndarray, p: Params) -> np.ndarray:
    """The squared scores, the information and the squared information of each row."""
    eta = eta[table.cell]
    p = {name: value[table.cell] if np.ndim(value) else value for name, value in p.items()}
    count = table.rows_merged
    weight = table.weight / count
    with np.errstate(all="ignore"):
        score = _score(family, table.y, eta, p, weight, table.extra)
        squared_scores = count * score**2
        information = count * family.information_as_recorded(eta, p, weight, table.extra)
        squared_information = information**2 / count
        if table.has_merged_rows or family.counts:
            # A score is then in proportion to the row's error.
            mean = family.mean(eta, p)
            score_of_unit_error = -_score(family, np.zeros(len(table)), eta, p, weight, table.extra) / (
                weight * mean
            )
        if family.counts:
            # Dean and Lawless's correction, of mean zero. Without it, few claims would pass for little scatter.
            squared_scores -= count * score * score_of_unit_error
        if table.has_merged_rows:
            squared_scores += score_of_unit_error**2 * table.squares_within(mean)
            squared_information = (information / table.weight) ** 2 * table.extra["weight_squares"]
    figures = np.array([squared_scores, information, squared_information])
    return figures if np.isfinite(figures).all() else np.nan_to_num(figures, posinf=0.0)


def _score(
    family: Family, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
) -> np.ndarray:
    """Counts take the linear score, whose variance is their `information`. A linear negative binomial's has more."""
    if family.counts:
        return (y - family.centre(eta, p)) * family.slope(eta, p) / family.variance(eta, p, w)
    return family.score_as_recorded(y, eta, p, w, extra)


def variance_power(family: Family, p: Params) -> float:
    """The power of the mean that the variance grows with. Counts take the Poisson's."""
    return float(family.variance_power(p)) if isinstance(family, Dispersed) else 1.0


def overdispersion(sums: CellSums, absorbed: np.ndarray, power: float) -> float:
    """The factor by which the variance of every effect should be multiplied.

    A row's leverage, the share of its error that the fit takes up, is its information times its cell's
    `absorbed`. `power` is the family's `variance_power`.
    """
    row_information = sums.information / np.maximum(sums.rows, 1)
    # Heavy rows count alike, as in Pearson's statistic. Light ones, such as a day of cover, count by their weight.
    weight = 1 / (1 + row_information)
    information_left = np.maximum(sums.information - absorbed * sums.squared_information, 0)
    expected = weight @ information_left
    if not expected > 0:
        return 1.0
    share_left = np.divide(
        information_left, sums.information, out=np.zeros(len(weight)), where=sums.information > 0
    )
    variance_of_squares = 2 * sums.squared_information + power * (power - 1) * sums.information
    standard_error = np.sqrt(weight**2 @ (share_left * variance_of_squares)) / expected
    return _beyond_chance(float(weight @ sums.squared_scores / expected), float(standard_error))


def _beyond_chance(ratio: float, standard_error: float) -> float:
    """The ratio, drawn towards 1 by what chance would give if the family were right."""
    degrees = 2 / standard_error**2
    if degrees < _FEWEST_DEGREES:
        return 1.0
    if ratio < 1:
        return min(max(ratio, standard_error) * (1 + _MARGIN_TO_NARROW * standard_error), 1.0)
    excess = ratio - 1
    if excess <= standard_error:
        return 1.0
    # James and Stein's shrinkage, and then the variance of Student's t for a scatter that is itself estimated.
    shrunk = excess - standard_error**2 / excess
    return 1 + shrunk * degrees / max(degrees - 2, degrees / 2)
