"""The one figure for how much more widely a fit's rows scatter than its family assumes."""

from bayesrate.results.posterior import Posterior
from bayesrate.sampling.scatter import cell_sums, overdispersion, variance_power

_DRAWS = 100
"""For the variance of each cell's predictor. Only sums over the cells matter."""


def overdispersion_of(part: Posterior) -> float:
    """What a robust fit's log likelihood was divided by. For any other fit, the same measure around its mean."""
    if part.overdispersion is not None:
        return part.overdispersion
    part = part.as_fitted()
    cells = part.table.cells
    eta, p = part.at_mean(cells)
    absorbed = part.thin(_DRAWS).predictor(cells).variance()
    sums = cell_sums(part.family, part.table.for_likelihood, eta, p)
    return overdispersion(sums, absorbed, variance_power(part.family, p))
