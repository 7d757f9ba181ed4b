"""Draws of many counts that are nearly all zero, as those of single policies are. Both ways are exact."""

import numpy as np

_FEWEST = 100_000
_RARE = 0.3
"""With fewer counts, or a higher average, NumPy's own way is as quick."""


def poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """Where counts are rare, each waits for its first event, and only those that have one draw the rest."""
    if not _are_rare(mean):
        return rng.poisson(mean)
    time_left = (mean - rng.standard_exponential(mean.shape)).ravel()
    with_events = np.flatnonzero(time_left > 0)
    counts = np.zeros(mean.size, np.int64)
    counts[with_events] = 1 + rng.poisson(time_left[with_events])
    return counts.reshape(mean.shape)


def negative_binomial(rng: np.random.Generator, size: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """The mean is `size` times `odds`. A rare count is a Poisson number of clusters, with logarithmic sizes."""
    clusters_expected = size * np.log1p(odds)
    if not _are_rare(clusters_expected):
        return rng.poisson(rng.gamma(size, odds, np.shape(clusters_expected)))
    clusters = poisson(rng, clusters_expected)
    with_clusters = np.flatnonzero(clusters)
    owner = np.repeat(with_clusters, clusters.ravel()[with_clusters])
    own_odds = np.broadcast_to(odds, clusters.shape)[np.unravel_index(owner, clusters.shape)]
    np.add.at(clusters.ravel(), owner, rng.logseries(own_odds / (1 + own_odds)) - 1)
    return clusters


def _are_rare(mean: np.ndarray) -> bool:
    return np.size(mean) >= _FEWEST and bool(mean.min() >= 0 and mean.mean() < _RARE)
