"""The quick ways to draw rare counts give SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from bayesrate.families import rare_counts

MEANS = np.array([0.0, 0.02, 0.2, 0.9])
SHAPE = (400_000, len(MEANS))


def assert_follows(counts, distribution):
    values = np.arange(8)[:, None]
    found = np.array([(counts <= value).mean(axis=0) for value in values])
    exact = distribution.cdf(values)
    assert np.all(np.abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / len(counts)) + 1 / len(counts))


@pytest.mark.parametrize("times", [1, 5], ids=["rare", "common"])
def test_poisson(times):
    mean = np.broadcast_to(times * MEANS, SHAPE)
    assert rare_counts._are_rare(mean) == (times == 1)
    assert_follows(rare_counts.poisson(np.random.default_rng(1), mean), stats.poisson(times * MEANS))


@pytest.mark.parametrize("times", [1, 8], ids=["rare", "common"])
def test_negative_binomial(times):
    odds = np.array([1.0, 3.0, 0.001, 0.8])
    size = times * np.maximum(MEANS, 0.001) / odds
    counts = rare_counts.negative_binomial(np.random.default_rng(1), np.broadcast_to(size, SHAPE), odds)
    assert_follows(counts, stats.nbinom(size, 1 / (1 + odds)))
