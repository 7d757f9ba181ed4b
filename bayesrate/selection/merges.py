"""Levels whose rates the data cannot tell apart."""

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob
from bayesrate.data.not_recorded import says_unknown
from bayesrate.errors import SpecError
from bayesrate.lazy import special
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result, level_totals
from bayesrate.tariff.relativities import means_of, relativity_draws, term_table

MOST_LEVELS = 1000
"""Every two levels are compared."""
_COLUMNS = {"term": str, "levels": object, "mean": float, "exposure": float, "gap": float, "z": float}


def mergeable_terms(result: Result, most_levels: int = MOST_LEVELS) -> list[str]:
    """Not those in an interaction: two levels that are alike at its base may differ anywhere else."""
    departures = [fitted.term for fitted in result.terms.values() if not fitted.is_main_or_nested]
    crossed = {name for term in departures for name in term.builds_on}
    return [
        name
        for name, fitted in result.terms.items()
        if fitted.encoding.has_base
        and name not in crossed
        and not fitted.term.is_trend
        and not (fitted.encoding.is_curve or fitted.term.is_given or fitted.term.is_spatial)
        and len(fitted.encoding.names) <= most_levels
    ]


def merges(result: Result, term: str | None = None, prob: float = 0.9) -> pd.DataFrame:
    """`Fit.merges` describes the columns."""
    most_z = float(special.ndtri((1 + check_prob(prob)) / 2))
    if result.from_prior:
        raise SpecError("These draws come from the priors alone. Fit the model before merging its levels.")
    names = mergeable_terms(result)
    if term is not None:
        if result.term(term).name not in names:
            raise SpecError(
                f"Merges are for a factor, or a pooled or ordered term, of up to {MOST_LEVELS:,} levels, that is "
                f"in no interaction. {term!r} is none of those."
            )
        names = [term]
    rows = [row for name in names for row in _of_term(result, result.term(name), most_z)]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _of_term(result: Result, fitted: Fitted, most_z: float) -> list[tuple[object, ...]]:
    table = term_table(result, means_of(result), fitted, 0.9)
    levels, means = table["level"].to_numpy(), table["mean"].to_numpy()
    exposure = level_totals(fitted, result.cells, result.first.exposure)
    draws = relativity_draws(result, fitted)
    z = _separations(np.log(draws) if result.multiplicative else draws)
    if fitted.term.in_order or fitted.encoding.is_banded:
        is_apart = np.array([says_unknown(level) for level in levels])
        groups = _neighbours_together(z, np.flatnonzero(~is_apart), most_z)
    else:
        groups = _any_together(z, most_z)
    return [
        (
            fitted.name,
            tuple(levels[group]),
            np.average(means[group], weights=exposure[group] if exposure[group].any() else None),
            exposure[group].sum(),
            means[group].max() / means[group].min() - 1,
            z[np.ix_(group, group)].max(),
        )
        for group in groups
        if len(group) > 1
    ]


def _separations(draws: np.ndarray) -> np.ndarray:
    """For every two levels, their mean difference over its standard deviation."""
    covariance = np.atleast_2d(np.cov(draws))
    variance = covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance
    difference = np.abs(np.subtract.outer(draws.mean(axis=1), draws.mean(axis=1)))
    return difference / np.sqrt(np.maximum(variance, np.finfo(float).tiny))


def _any_together(z: np.ndarray, most_z: float) -> list[np.ndarray]:
    """Groups in which no two levels are further apart than this, in the order of their first levels."""
    from scipy.cluster import hierarchy

    if len(z) < 2:
        return []
    tree = hierarchy.linkage(z[np.triu_indices(len(z), 1)], "complete")
    group = hierarchy.fcluster(tree, most_z, "distance")
    return [np.flatnonzero(group == number) for number in pd.unique(group)]


def _neighbours_together(z: np.ndarray, in_order: np.ndarray, most_z: float) -> list[np.ndarray]:
    """The same, where only levels that are next to each other may join."""
    groups = [np.array([level]) for level in in_order]

    def to_next(position: int) -> float:
        return float(z[np.ix_(groups[position], groups[position + 1])].max())

    gaps = [to_next(position) for position in range(len(groups) - 1)]
    while gaps and min(gaps) <= most_z:
        nearest = int(np.argmin(gaps))
        groups[nearest : nearest + 2] = [np.concatenate(groups[nearest : nearest + 2])]
        del gaps[nearest]
        for position in range(max(nearest - 1, 0), min(nearest + 1, len(gaps))):
            gaps[position] = to_next(position)
    return groups
