"""Give a robust fit's family the scatter that its rows showed, for drawing outcomes."""

from dataclasses import replace

import numpy as np

from bayesrate.families.negative_binomial import LinearNegativeBinomial, QuadraticNegativeBinomial
from bayesrate.families.poisson import Poisson
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result


def widened(result: Result) -> Result:
    return replace(result, parts={name: widened_part(part) for name, part in result.parts.items()})


def widened_part(part: Posterior) -> Posterior:
    """The posterior with the same means, and a family whose variance is the overdispersion times the fitted one's.

    Claims that have residuals get their scatter from those, and counts are never made more even than their family.
    Where the dispersion also sets a mean, as of a lognormal or of a layer, it is left as it is.
    """
    ratio = part.overdispersion
    family = part.family
    if ratio is None or ratio == 1:
        return part
    if family.counts:
        return _widened_counts(part, ratio) if ratio > 1 else part
    has_residuals = part.future_claims.residuals is not None
    if has_residuals or not family.additive_rows or part.table.is_layered:
        return part
    return _with_dispersion(part, part.scalars["dispersion"] * ratio)


def _with_dispersion(part: Posterior, dispersion: np.ndarray) -> Posterior:
    return replace(part, scalars={**part.scalars, "dispersion": dispersion}, overdispersion=1.0)


def _widened_counts(part: Posterior, ratio: float) -> Posterior:
    family = part.family
    if isinstance(family, Poisson):
        linear = LinearNegativeBinomial(scale=family.scale, unit=family.unit, link_power=family.link_power)
        return _with_dispersion(replace(part, family=linear), np.full(part.size, ratio - 1))
    # The variance is a mean count times 1 + dispersion * `reach`.
    reach = 1.0
    if isinstance(family, QuadraticNegativeBinomial):
        expected = part.table.weight * family.mean(*part.rows_at_mean())
        reach = float(expected @ expected / expected.sum())
    return _with_dispersion(part, (ratio * (1 + part.scalars["dispersion"] * reach) - 1) / reach)
