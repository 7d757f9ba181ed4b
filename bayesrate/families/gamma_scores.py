"""The scores of a gamma variable G of scale 1, for the families whose claims rise with one.

The score of G about the logarithm of its scale is G - shape.
"""

import numpy as np

from bayesrate.families.claim_size import Scores
from bayesrate.lazy import special


def gamma_scores_above(point: np.ndarray, shape: np.ndarray, slope: np.ndarray | float = 1.0) -> Scores:
    """Of G above `point`, where `slope` is the derivative in eta of the logarithm of G's scale."""
    chance = special.gammaincc(shape, point)
    point_times_density = np.exp(special.xlogy(shape, point) - point - special.gammaln(shape))
    far_out = point - shape + 1  # So far out that the chance underflows, G - point is a standard exponential.
    mean = np.where(chance > 0, point_times_density / chance, far_out)
    variance = np.where(chance > 0, shape + mean * (far_out - mean), 1.0)
    return Scores(slope * mean, slope**2 * variance)
