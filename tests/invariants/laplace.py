"""A known posterior for any model: a normal one, under the model's own likelihood, priors and tilt.

It follows the data, the priors and the family as a fit does, but in a fixed number of steps and with no sampler.
So two fits that should agree do so to rounding. Dispersions and spreads are estimated, then held. Other scalars
stay at their starting values, and a monotone term is fitted free and then takes the nearest monotone walk.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from bayesrate.models.stages import posteriors
from bayesrate.plan import MEAN
from bayesrate.results.base_choice import choose_base
from bayesrate.results.posterior import Local, Posterior
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result
from bayesrate.sampling.scatter import cell_sums, overdispersion, variance_power
from bayesrate.sampling.tilt import is_wide
from bayesrate.tariff.base import with_firm_base

DRAWS = 400
STEPS = 8
MOST_GROWTH = 3
"""Of a market's spread in one step. One of departures that are hardly there would leap from 0.01 to 0.2 and back."""
NUDGE = 1e-3
"""For derivatives by differences."""


def laplace_fit(model, data, *, like=None, invalid="raise", claims=None, draws=DRAWS):
    """`like` is another fit of the model, whose dispersion and overdispersion this one takes."""
    plans = model._plans(model._tables(data, invalid, claims=claims, summed=True))
    rng = np.random.default_rng(1)
    model = model._with_caps({name: plan.table for name, plan in plans.items()})

    def sample(name, plan):
        if type(plan.family) is not type(plans[name].family):
            return _balanced(_posterior(plan, rng, None, draws))
        return _posterior(plan, rng, None if like is None else like._result.parts[name], draws)

    parts = posteriors(plans, sample, np.random.default_rng(2), model._layer_columns.deductible)
    return model._wrap(
        with_firm_base(Result(model, parts, choose_base(list(plans.values())), chains=1, seed=1))
    )


def _balanced(counts):
    """For the few large losses. A Poisson's exact posterior expects as many as were seen, and a normal one more."""
    table = counts.table
    expected = table.cell_weight @ counts.prices(table.cells)(slice(None)).mean(axis=1)
    intercept, *others = counts.terms
    shifted = replace(intercept, effects=intercept.effects + np.log(max(table.total.sum(), 1) / expected))
    return replace(counts, terms=[shifted, *others])


@dataclass
class _Linear:
    """One predictor of the rows, as ``offset + matrix @ coefficients``."""

    offset: np.ndarray
    matrix: np.ndarray
    spans: dict
    """Where each block's coefficients are, by the term's name and the block's position."""
    spreads: list
    """Each learned or given spread, with the coefficients that it scales."""
    is_wide: np.ndarray
    """The coefficients that the tilt allows for."""


def _linear(plan, table, predictor):
    offset = np.zeros(len(table))
    columns, spans, spreads, wide = [], {}, [], []
    for planned in [planned for planned in plan.terms if planned.predictor == predictor]:
        size = len(planned.encoding.names)
        design = design_matrix(planned.encoding.design(table.cells), size).toarray()[table.cell]
        offset += design @ np.broadcast_to(planned.prior.centre, size)
        for position, block in enumerate(planned.prior.blocks):
            start = sum(column.shape[1] for column in columns)
            spans[planned.name, position] = slice(start, start + block.size)
            columns.append((design if block.basis is None else design @ block.basis) * block.sd)
            wide += [is_wide(planned, block)] * block.size
            if block.spread:
                spreads.append((block.spread, spans[planned.name, position]))
    return _Linear(offset, np.hstack(columns), spans, spreads, np.array(wide, bool))


def _posterior(plan, rng, like, count):
    table, family = plan.table.for_likelihood, plan.family
    scalars = {s.name: np.float64(s.start if s.given is None else s.given) for s in plan.scalars}
    learned = {scalar.name for scalar in plan.scalars if scalar.given is None}
    if like is not None and "dispersion" in learned:
        wanted = like.family.reported(like.scalars)["dispersion"][0]
        scalars["dispersion"] *= wanted / family.reported(scalars)["dispersion"]
        learned.remove("dispersion")

    # The terms of a dispersion get small fixed effects.
    coefficients, multipliers = {}, {}
    for name in set(plan.predictors) - {MEAN}:
        linear = _linear(plan, table, name)
        values = np.linspace(-0.1, 0.1, linear.matrix.shape[1])
        coefficients |= {key: np.outer(values[span], np.ones(count)) for key, span in linear.spans.items()}
        multipliers[name] = np.exp(linear.offset + linear.matrix @ values)

    def parameters(**changed):
        return {name: value * multipliers.get(name, 1.0) for name, value in (scalars | changed).items()}

    def log_density(eta, **changed):
        return family.row_logpdf(table.y, eta, parameters(**changed), table.weight, table.extra)

    linear = _linear(plan, table, MEAN)
    x = linear.matrix
    mode = np.zeros(x.shape[1])
    ratio = 1.0 if like is None else like.overdispersion or 1.0
    for _ in range(STEPS):
        eta = linear.offset + x @ mode
        prior = np.ones(len(mode))
        for spread, span in linear.spreads:
            prior[span] = scalars[spread.name] ** -2
        score = (log_density(eta + NUDGE) - log_density(eta - NUDGE)) / (2 * NUDGE) / ratio
        information = family.information_as_recorded(eta, parameters(), table.weight, table.extra) / ratio
        covariance = linalg.inv(x.T @ (x * information[:, None]) + np.diag(prior))
        row_variance = np.sum((x @ covariance) * x, axis=1)
        if family.multiplicative and not isinstance(family, Local):
            power = variance_power(family, parameters())
            if (family.linear_score or family.counts) and not table.is_layered:
                score = _mean_score(score, information, power, row_variance)
            if family.is_skewed:
                score -= (power - 1) * _leverage(x[:, linear.is_wide], information)
        step = covariance @ (x.T @ score - prior * mode)
        mode += step / max(np.abs(x @ step).max(), 1)
        for spread, span in linear.spreads:
            if spread.name in learned:
                new = _spread(mode[span], covariance.diagonal()[span] * prior[span], spread.prior.sd)
                most = MOST_GROWTH * scalars[spread.name] if family.is_of_prices else np.inf
                scalars[spread.name] = min(new, most)
        if "dispersion" in learned:
            eta = linear.offset + x @ mode
            tried = scalars["dispersion"] * np.exp([-0.1, 0, 0.1])
            low, middle, high = (log_density(eta, dispersion=value).sum() for value in tried)
            newton = 0.05 * (high - low) / abs(high - 2 * middle + low)
            scalars["dispersion"] *= np.exp(np.clip(newton, -1, 1))
        if plan.robust and like is None:
            absorbed = row_variance / ratio
            ratio = _overdispersion(family, table, linear.offset + x @ mode, parameters(), absorbed)

    half = rng.standard_normal((len(mode), count // 2))
    draws = mode[:, None] + np.linalg.cholesky(covariance) @ np.hstack([half, -half])
    coefficients |= {key: draws[span] for key, span in linear.spans.items()}
    for planned in plan.terms:
        if planned.prior.is_monotone:
            coefficients[planned.name, 0] = _monotone(
                coefficients[planned.name, 0], planned.prior.blocks[0].walks
            )
    part = Posterior.from_draws(plan, {name: np.full(count, v) for name, v in scalars.items()}, coefficients)
    return replace(part, overdispersion=ratio if plan.robust else None)


def _monotone(coefficients, walks):
    """Dropping the backward steps instead would make a trend of noise. Each walk's first coefficient is no step."""
    by_walk = np.abs(coefficients).reshape(walks, -1, coefficients.shape[1])
    heights = np.cumsum(coefficients.reshape(by_walk.shape), axis=1)
    nearest = np.apply_along_axis(lambda walk: optimize.isotonic_regression(walk).x, 1, heights)
    by_walk[:, 1:] = np.diff(nearest, axis=1)
    return by_walk.reshape(coefficients.shape)


def _mean_score(score, information, power, variance):
    """Over a normal predictor. The score is a multiple of mean ** (1 - power), less one of mean ** (2 - power)."""
    of_outcome, of_mean = (np.exp(k**2 * np.minimum(variance, 2) / 2) for k in (1 - power, 2 - power))
    return (score + information) * of_outcome - information * of_mean


def _leverage(x, information):
    """Under standard normal priors."""
    weighted = x * information[:, None]
    return np.sum(weighted @ linalg.inv(x.T @ weighted + np.eye(x.shape[1])) * x, axis=1)


def _overdispersion(family, table, eta, p, absorbed):
    """From figures for each row, of which the package wants one for each cell."""

    def by_cell(values):
        return table.by_cell(values) / np.maximum(table.cell_rows, 1) if np.ndim(values) else values

    sums = cell_sums(family, table, by_cell(eta), {name: by_cell(value) for name, value in p.items()})
    return overdispersion(sums, by_cell(absorbed), variance_power(family, p))


def _spread(mode, variance_left, prior_sd):
    """MacKay's update for the logarithm of a spread with a half-normal prior.

    `variance_left` is each coefficient's posterior variance over its prior variance.
    """
    freedom, squares = np.sum(1 - variance_left) - 1, np.sum(mode**2)
    return prior_sd * np.sqrt((np.sqrt(freedom**2 + 4 * squares / prior_sd**2) - freedom) / 2)
