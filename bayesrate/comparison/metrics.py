"""Scores of predicted rates against experience.

Each row has an `actual` total, its `exposure`, and a predicted `rate` for one unit of that exposure. Rows with
equal rates are never ranked among themselves, so no score depends on the order of the rows.
"""

import numpy as np

from bayesrate.lazy import special

_LIFT_BANDS = 10
"""Lift compares the dearest tenth of the exposure with the cheapest."""


def deviance(actual: np.ndarray, exposure: np.ndarray, rate: np.ndarray, power: float) -> float:
    """The summed deviance when variance is rate ** power / exposure: 0 normal, 1 Poisson, 2 gamma.

    It is infinite if the power is above 0 and some rate is not.
    """
    y = actual / exposure
    if power == 0:
        return float(np.sum(exposure * (y - rate) ** 2))
    if not np.all((rate > 0) & (rate < np.inf)):
        return np.inf
    if power == 1:
        half = special.xlogy(y, y / rate) - y + rate
    elif power == 2:
        half = y / rate - 1 - np.log(y / rate)
    else:
        low = 1 - power
        high = 2 - power
        half = y**high / (low * high) - y * rate**low / low + rate**high / high
    return float(2 * np.sum(exposure * half))


def _cumulative(key: np.ndarray, exposure: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Running sums from zero, over the distinct values of `key` in rising order."""
    _, rank = np.unique(key, return_inverse=True)
    return [np.append(0.0, np.cumsum(np.bincount(rank, values))) for values in (exposure, *columns)]


def gini(actual: np.ndarray, exposure: np.ndarray, rate: np.ndarray) -> float:
    """Twice the area between the diagonal and the share of `actual` against the share of exposure."""
    running_exposure, running_actual = _cumulative(rate, exposure, actual)
    if running_actual[-1] == 0:
        return np.nan
    area = np.trapezoid(running_actual / running_actual[-1], running_exposure / running_exposure[-1])
    return float(1 - 2 * area)


def by_band(key: np.ndarray, exposure: np.ndarray, *columns: np.ndarray, bands: int) -> list[np.ndarray]:
    """Each column summed over bands of equal exposure, from the lowest `key` to the highest.

    Rows whose key lies on an edge are shared between the bands in proportion.
    """
    running_exposure, *running_columns = _cumulative(key, exposure, *columns)
    edges = np.linspace(0, running_exposure[-1], bands + 1)
    return [np.diff(np.interp(edges, running_exposure, running)) for running in running_columns]


def scores(actual: np.ndarray, exposure: np.ndarray, rate: np.ndarray, power: float) -> dict[str, float]:
    """Every score by name. `power` is that of the deviance."""
    error = actual / exposure - rate
    (tenths,) = by_band(rate, exposure, actual, bands=_LIFT_BANDS)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "deviance": deviance(actual, exposure, rate, power),
            "mean_squared_error": float(np.average(error**2, weights=exposure)),
            "mean_absolute_error": float(np.average(np.abs(error), weights=exposure)),
            "gini": gini(actual, exposure, rate),
            "lift": float(tenths[-1] / tenths[0]),
            "balance": float(np.sum(exposure * rate) / actual.sum()),
        }
