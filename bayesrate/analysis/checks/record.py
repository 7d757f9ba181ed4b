"""What one check found, and the tail probabilities that several checks share."""

from dataclasses import dataclass

import numpy as np

from bayesrate.lazy import special, stats


@dataclass(frozen=True)
class Finding:
    """A figure of the data beside the model's, before the verdict allows for the number of checks."""

    observed: float
    expected: float
    p_value: float
    material: bool
    """Whether a gap of this size would matter, if it is real."""
    fact: str
    """The figures in plain words, with no full stop."""
    advice: str
    """What a failure means and what to try, as sentences."""


def two_sided(upper: float | np.ndarray, lower: float | np.ndarray) -> float:
    """The p-value from the two tail probabilities under each draw."""
    return min(2 * float(min(np.mean(upper), np.mean(lower))), 1.0)


def total_p_value(actual: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Two-sided, for totals whose shape is not known: the largest under a normal, a gamma and a scaled Poisson."""
    with np.errstate(all="ignore"):
        step = variance / expected
        seen, mean, above = actual / step, expected / step, actual > expected
        normal = special.ndtr(-np.abs(actual - expected) / np.sqrt(variance))
        gamma = np.where(above, special.gammaincc(mean, seen), special.gammainc(mean, seen))
        poisson = np.where(above, special.gammainc(seen, mean), special.gammaincc(seen + 1, mean))
    return np.fmin(2 * np.fmax(normal, np.fmax(gamma, poisson)), 1.0)


def replicated_tails(observed: np.ndarray, replicated: np.ndarray) -> tuple[float, float]:
    """The chances that a replicate is above, and below, the data's figure under the same draw.

    Verdicts need smaller probabilities than a count of replicates can show, so they are read from the
    differences' moments: the larger of Student's t and a shifted gamma.
    """
    gaps = replicated - observed
    if not (sd := gaps.std(ddof=1)) > 0:
        return 1.0, 1.0
    z, skew = -gaps.mean() / (sd * np.sqrt(1 + 1 / len(gaps))), np.mean((gaps - gaps.mean()) ** 3) / sd**3
    upper = max(special.stdtr(len(gaps) - 1, -z), stats.pearson3.sf(z, skew), np.mean(gaps >= 0))
    lower = max(special.stdtr(len(gaps) - 1, z), stats.pearson3.cdf(z, skew), np.mean(gaps <= 0))
    return float(upper), float(lower)


def gap(ratio: float) -> str:
    """``12% above``, ``0.4% below``."""
    return f"{percent(abs(ratio - 1))} {'above' if ratio >= 1 else 'below'}"


def percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.0995 else f"{share:.1%}"
