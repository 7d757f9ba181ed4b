"""What a fit expects of rows, and how far chance can move their totals, by formula.

`moments` is for rows of experience, as they were recorded. `future_moments` is for the totals that
`simulation.py` draws: from the ground up, and with the cost above any cap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrate.data.table import Table, group
from bayesrate.families.base import Extra, Family, Params
from bayesrate.results.draws import CHUNK, MOMENT_VALUES, USUAL_DRAWS
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Posterior
from bayesrate.results.predictor import RowIndex
from bayesrate.results.result import Result
from bayesrate.results.segments import Portfolio, add_rows
from bayesrate.risk.simulation import resampled_excesses
from bayesrate.risk.widening import widened, widened_part

_LAYER = ("floor", "ceiling")
_FEWEST_DRAWS = 40
"""For the variance that the parameters give a total."""
_FEWEST_PROCESS_DRAWS = 25
"""For a process variance, which differs little from draw to draw."""


_QUADRATURE_VALUES = 10_000
"""Rows times draws in one block, of variances that have no formula."""
_TINY = 1e-300


@dataclass(frozen=True)
class Moments:
    """On the scale that was fitted: before any loading for a cap, and through any deductible and limit."""

    expected: np.ndarray
    """The posterior mean of each row's total."""
    variance: np.ndarray
    """The process variance of each row's total."""
    group_variance: np.ndarray
    """The predictive variance of each group's total: process, parameters and whatever its rows share."""


def block_extra(table: Table, rows: RowIndex) -> Extra:
    """The extras of some rows, shaped to go with a block of rows by draws."""
    return {name: values[rows, None] for name, values in table.extra.items()}


def moments(
    parts: Sequence[Posterior], table: Table, groups: np.ndarray | None = None, layer: Layer | None = None
) -> Moments:
    """The moments of the rows of `table`, which fall in `groups`, numbered from 0, or in one.

    With several parts, each one's total is the next one's weight: claims, and then their cost. That is cut to
    the `layer` of its cell.
    """
    if groups is None:
        groups = np.zeros(len(table), np.int64)
    kind, example = _kinds_of_row(parts[0], table, groups)
    draws = int(np.clip(MOMENT_VALUES // max(len(example), 1), _FEWEST_DRAWS, USUAL_DRAWS))
    parts = [widened_part(part).thin(draws) for part in parts]
    first = parts[0]
    local = first.local(table.cells)
    rng = np.random.default_rng(0)

    group_count = int(groups.max(initial=0)) + 1
    positions = (groups[example], np.arange(len(example)))
    weights = sparse.csc_array((np.bincount(kind, table.weight), positions), (group_count, len(example)))

    # Means and variances are for one unit of weight, until `weights` sums them over each group.
    unit_mean = np.empty(len(example))
    unit_variance = np.empty(len(example))
    totals = np.zeros((group_count, first.size))
    process = np.zeros(group_count)
    blocks = [part.blocks(table.cells, table.cell[example]) for part in parts]
    for (span, eta, p), *later in zip(*blocks, strict=True):
        rows = example[span]
        w = table.weight[rows, None]
        extra = block_extra(table, rows)
        mean, variance = _row_moments(first, eta, p, w, extra, rng)
        variance = variance * w
        for part, (_, size_eta, size_p) in zip(parts[1:], later, strict=True):
            if part.has_own_law or layer is not None:
                its_layer = None if layer is None else layer.take(table.cell[rows])
                size = _recorded_claim(part, size_eta, size_p, its_layer)
            else:
                size = recorded_moments(part.family, size_eta, size_p, np.ones((1, 1)), {}, rng)
            mean, variance = _compound(mean, variance, *size)
        unit_mean[span] = mean.mean(axis=1)
        unit_variance[span] = variance.mean(axis=1)
        has_own_parameters = bool(p.keys() - first.scalars.keys())
        if has_own_parameters:
            # Such rows are independent only given a draw of what they have in common.
            shared = {**p, **local(table.cell[rows], rng)}
            mean, variance = recorded_moments(first.family, eta, shared, w, extra, rng)
            variance = variance * w
        totals += weights[:, span] @ mean
        process += weights[:, span] @ variance.mean(axis=1)
    return Moments(
        expected=unit_mean[kind] * table.weight,
        variance=unit_variance[kind] * table.weight,
        group_variance=process + totals.var(axis=1),
    )


def _kinds_of_row(part: Posterior, table: Table, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows so that those with the same moments for a unit of weight share a number, as `group` does."""
    keys = [table.cell, groups]
    if table.is_layered:
        keys += [table.extra[name] for name in _LAYER]
    if not _in_proportion(part, table):
        keys.append(table.weight)
    return group(keys, len(table))


def _in_proportion(part: Posterior, table: Table) -> bool:
    """Whether a total's mean and variance are proportional to its weight, so that one row can stand for a cell."""
    _, eta, p = next(part.thin(2).blocks(table.cells.iloc[table.cell[:1]]))
    light_and_heavy = part.family.unit * np.array([[0.1], [10.0]])
    mean = part.family.mean(eta, p, light_and_heavy)
    variance = part.family.variance(eta, p, light_and_heavy) * light_and_heavy
    pairs = np.broadcast_arrays(mean, variance)
    return all(np.allclose(light, heavy, rtol=1e-9, atol=0) for light, heavy in pairs)


def _compound(
    count_mean: np.ndarray, count_variance: np.ndarray, size_mean: np.ndarray, size_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the sum of a random number of independent claims."""
    return count_mean * size_mean, count_mean * size_variance + count_variance * size_mean**2


def _row_moments(
    part: Posterior, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of rows of a part's own table."""
    if not part.has_own_law:
        return recorded_moments(part.family, eta, p, w, extra, rng)
    layer = None
    if "floor" in extra:
        layer = Layer(extra["floor"][:, 0], extra["ceiling"][:, 0])
    elif part.table.cap is not None:
        layer = Layer(np.zeros(len(eta)), np.full(len(eta), part.table.cap))
    mean, variance = _recorded_claim(part, eta, p, layer)
    if part.family.compound:
        mean, variance = _of_compound_family(part, eta, p, mean, variance)
    return mean + extra.get("floor", 0.0), variance / w


def _of_compound_family(
    part: Posterior, eta: np.ndarray, p: Params, claim_mean: np.ndarray, claim_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the cost of one unit of exposure."""
    claims = part.future_claims
    count = claims.frequency(part.family, eta, p, np.arange(part.size))
    return _compound(count, count * claims.count_dispersion, claim_mean, claim_variance)


def _recorded_claim(
    part: Posterior, eta: np.ndarray, p: Params, layer: Layer | None
) -> tuple[np.ndarray, np.ndarray]:
    """As `claim_moments`, but where the family was fitted to capped amounts the mean is its own."""
    large = part.large
    if large is None or large.is_censored:
        return claim_moments(part, eta, p, layer)
    claims = part.future_claims
    mean = claims.usual_claim(part.family, claims.fitted_eta(eta, p, np.arange(part.size)), p)
    return mean, mean**2 * _relative_variance(part, eta, p, layer)


def claim_moments(
    part: Posterior, eta: np.ndarray, p: Params, layer: Layer | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of what is paid on one claim, rows by draws."""
    law = part.law(eta, p)
    if layer is None and part.large is None:
        return law.mean, law.variance
    mean = law.mean if layer is None else layer.paid(law, slice(None)).mean
    return mean, mean**2 * _relative_variance(part, eta, p, layer)


def _relative_variance(part: Posterior, eta: np.ndarray, p: Params, layer: Layer | None) -> np.ndarray:
    """Each row's variance over its squared mean. That takes quadrature, so each row gets only a few draws.

    They differ from row to row, so that a sum over many rows has seen them all.
    """
    count = int(np.clip(_QUADRATURE_VALUES // len(eta), 1, part.size))
    draw = (np.arange(len(eta))[:, None] + np.arange(count) * part.size // count) % part.size

    def at_draws(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.broadcast_to(values, eta.shape), draw, axis=1)

    law = part.law(at_draws(eta), {name: at_draws(values) for name, values in p.items()}, draw)
    if layer is not None:
        law = layer.paid(law, slice(None))
    return (law.variance.sum(axis=1) / np.maximum(np.sum(law.mean**2, axis=1), _TINY))[:, None]


def recorded_moments(
    family: Family, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of rows as recorded. A variance with no finite formula is a simulated square."""
    mean = family.mean_as_recorded(eta, p, w, extra)
    variance = family.variance(eta, p, w)
    if any(name in extra for name in _LAYER) or np.isposinf(variance).any():
        variance = (family.as_recorded(eta, p, w, extra).sample(rng) - mean) ** 2
    return mean, np.broadcast_to(np.maximum(variance, 0), mean.shape)


def future_moments(result: Result, rows: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the process variance of each segment's total, averaged over some of the draws."""
    result = widened(result).thin(max(CHUNK // len(rows.cell), _FEWEST_PROCESS_DRAWS))
    sizes = result.last
    layer = result.layer(rows.cells)
    means = np.zeros((len(rows.labels), result.size))
    variances = np.zeros_like(means)
    blocks = [part.blocks(rows.cells, rows.cell) for part in result.parts.values()]
    for (span, eta, p), *later in zip(*blocks, strict=True):
        mean, variance = _future_totals(result.first, eta, p, rows.weight[span, None])
        for _, size_eta, size_p in later:
            its_layer = None if layer is None else layer.take(rows.cell[span])
            mean, variance = _compound(mean, variance, *claim_moments(sizes, size_eta, size_p, its_layer))
        add_rows(means, rows.segment[span], mean)
        add_rows(variances, rows.segment[span], np.broadcast_to(variance, mean.shape))

    loading = sizes.loading
    excesses = resampled_excesses(sizes)
    if loading is not None and len(excesses):
        # Given the capped total, the cost above the cap is compound Poisson with a mean of (loading - 1) times it.
        variance_over_mean = excesses @ excesses / excesses.sum()
        variances = loading**2 * variances + (loading - 1) * means * variance_over_mean
        means = loading * means
    return means.mean(axis=1), variances.mean(axis=1)


def _future_totals(
    part: Posterior, eta: np.ndarray, p: Params, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of one part's totals."""
    family = part.family
    if not part.has_own_law:
        return w * family.mean(eta, p, w), w**2 * family.variance(eta, p, w)
    mean, variance = claim_moments(part, eta, p, None)
    if family.compound:
        mean, variance = _of_compound_family(part, eta, p, mean, variance)
    return w * mean, w * variance
