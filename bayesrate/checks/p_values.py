"""The tail probabilities that several checks share."""

import numpy as np

from bayesrate.lazy import special, stats


def two_sided(upper: float | np.ndarray, lower: float | np.ndarray) -> float:
    """The p-value from the two tail probabilities under each draw."""
    smaller_tail = float(min(np.mean(upper), np.mean(lower)))
    return min(2 * smaller_tail, 1.0)


def normal_p_value(z: np.ndarray) -> float:
    """Two-sided, from a figure under each draw that is standard normal if the model is right."""
    return two_sided(special.ndtr(-z), special.ndtr(z))


def total_p_value(actual: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Two-sided, for totals whose shape is not known: the largest under a normal, a gamma and a scaled Poisson."""
    with np.errstate(all="ignore"):
        unit = variance / expected  # In this unit, the variance equals the mean.
        seen = actual / unit
        mean = expected / unit
        is_above = actual > expected
        normal = special.ndtr(-np.abs(actual - expected) / np.sqrt(variance))
        gamma = np.where(is_above, special.gammaincc(mean, seen), special.gammainc(mean, seen))
        poisson = np.where(is_above, special.gammainc(seen, mean), special.gammaincc(seen + 1, mean))
    return np.fmin(2 * np.fmax(normal, np.fmax(gamma, poisson)), 1.0)


def replicated_tails(observed: np.ndarray, replicated: np.ndarray) -> tuple[float, float]:
    """The chances that a replicate is above, and below, the data's figure under the same draw.

    Verdicts need smaller probabilities than a count of replicates can show, so they are read from the
    differences' moments: the larger of Student's t and a shifted gamma.
    """
    gaps = replicated - observed
    sd = gaps.std(ddof=1)
    if not sd > 0:
        return 1.0, 1.0
    z = -gaps.mean() / (sd * np.sqrt(1 + 1 / len(gaps)))
    skew = np.mean((gaps - gaps.mean()) ** 3) / sd**3
    df = len(gaps) - 1
    upper = max(special.stdtr(df, -z), stats.pearson3.sf(z, skew), np.mean(gaps >= 0))
    lower = max(special.stdtr(df, z), stats.pearson3.cdf(z, skew), np.mean(gaps <= 0))
    return float(upper), float(lower)
