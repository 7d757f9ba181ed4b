"""Harrington's Box-Cox model, by profile likelihood."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import override

import numpy as np
import pandas as pd

from bayesrate.arguments import number
from bayesrate.classical.design import Cells, read_cells
from bayesrate.classical.solver import least_squares, link
from bayesrate.classical.tariff import ClassicalTariff
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError

_GRID_POINTS = 13
_TOLERANCE = 1e-7
"""How closely the best power is found."""
_AT_THE_END = 1e-4
"""A best power this near an end of its range is taken to have been stopped by it."""
_EXACT_FIT = 1e-24
"""An error variance below this share of the response's mean square is rounding error."""


@dataclass(frozen=True)
class _SearchRange:
    """The values between which an argument is estimated."""

    argument: str
    low: float
    high: float

    def maximise(self, function: Callable[[float], float]) -> float:
        """The best of a coarse grid, refined between its neighbours."""
        from scipy.optimize import minimize_scalar

        grid = np.linspace(self.low, self.high, _GRID_POINTS)
        best = int(np.argmax([function(point) for point in grid]))
        below = grid[max(best - 1, 0)]
        above = grid[min(best + 1, len(grid) - 1)]
        refined = minimize_scalar(
            lambda point: -function(point),
            bounds=(below, above),
            method="bounded",
            options={"xatol": _TOLERANCE},
        )
        return float(refined.x)

    def require_inside(self, estimate: float) -> None:
        if min(estimate - self.low, self.high - estimate) < _AT_THE_END:
            raise DataError(
                f"The likelihood is still rising at {self.argument}={estimate:.3g}, the end of the range searched "
                f"({self.low:g} to {self.high:g}), so the data do not settle it. Give {self.argument} a value."
            )


_POWERS = _SearchRange("power", -5.0, 5.0)
_EXPOSURE_POWERS = _SearchRange("exposure_power", -2.0, 4.0)


@dataclass(frozen=True, eq=False)
class _Estimate:
    coefficients: np.ndarray
    log_likelihood: float


class _ProfileLikelihood:
    """The log likelihood, with the effects and the error variance at their best values."""

    def __init__(self, cells: Cells, exposure_power: float | None) -> None:
        # Dividing by the geometric means takes the Jacobian and the weights' own term out of the sum.
        self.scale = _geometric_mean(cells.rate)
        self._rate = cells.rate / self.scale
        self._exposure = cells.exposure / _geometric_mean(cells.exposure)
        self._matrix = cells.matrix
        self._given_exposure_power = exposure_power

    @property
    def estimates_exposure_power(self) -> bool:
        return self._given_exposure_power is None

    def fit(self, power: float, exposure_power: float) -> _Estimate:
        response = link(self._rate, power)
        weights = self._exposure**exposure_power
        try:
            coefficients = least_squares(self._matrix, response, weights)
        except np.linalg.LinAlgError:
            raise DataError(
                f"Exposures to the power {exposure_power:g} are too unequal to use as weights. "
                "Give exposure_power a value nearer 1, or merge the smallest cells."
            ) from None
        variance = np.mean(weights * (response - self._matrix @ coefficients) ** 2)
        if variance <= _EXACT_FIT * np.mean(weights * (1 + response**2)):
            raise DataError(
                f"The terms fit every row exactly at power {power:g}, so the likelihood has no maximum. "
                "Use fewer terms, or minimum_bias."
            )
        log_likelihood = -len(response) / 2 * (math.log(2 * math.pi * variance * self.scale**2) + 1)
        return _Estimate(coefficients, log_likelihood)

    def exposure_power(self, power: float) -> float:
        """The one given, or else the best at this power."""
        if self._given_exposure_power is not None:
            return self._given_exposure_power
        return _EXPOSURE_POWERS.maximise(lambda value: self.fit(power, value).log_likelihood)

    def at_power(self, power: float) -> float:
        return self.fit(power, self.exposure_power(power)).log_likelihood

    def at_exposure_power(self, exposure_power: float) -> float:
        power = _POWERS.maximise(lambda value: self.fit(value, exposure_power).log_likelihood)
        return self.fit(power, exposure_power).log_likelihood


def _geometric_mean(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))


class BoxCoxTariff(ClassicalTariff):
    """A tariff from `boxcox`, with its likelihood.

    Rates are the centre of the fit transformed back: medians. It has all that a tariff from `minimum_bias` has:
    `base_rate`, `fitted`, `left_out`, `chi_square`, `absolute_difference` and `squared_error`.

    Attributes
    ----------
    power : float
        The power given, or else its maximum likelihood estimate.
    exposure_power : float
        Likewise, the power of exposure that divides the variance.
    """

    def __init__(self, cells: Cells, power: float | None, exposure_power: float | None) -> None:
        self._profile = _ProfileLikelihood(cells, exposure_power)
        self._power_is_estimated = power is None
        if power is None:
            power = _POWERS.maximise(self._profile.at_power)
            _POWERS.require_inside(power)
        self.exposure_power = self._profile.exposure_power(power)
        if exposure_power is None:
            _EXPOSURE_POWERS.require_inside(self.exposure_power)
        estimate = self._profile.fit(power, self.exposure_power)
        self._log_likelihood = estimate.log_likelihood
        origin = "estimated" if self._power_is_estimated else "given"
        title = f"Box-Cox, power {power:.3g} ({origin})"
        super().__init__(title, cells, estimate.coefficients, power=power, scale=self._profile.scale)

    def log_likelihood(self, power: float | None = None) -> float:
        """The log likelihood of the rates in money, at this fit's power or at another.

        Parameters
        ----------
        power : float, optional
            From -5 to 5; by default the fit's own. Everything else is estimated afresh at that power, the
            exposure power too unless it was given.

        Returns
        -------
        float
            The log likelihood, with the Jacobian and all constants.
        """
        if power is None:
            return self._log_likelihood
        return self._profile.at_power(_check_power(power))

    def tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests against the maximum, each on one degree of freedom.

        Returns
        -------
        pandas.DataFrame
            Indexed by `hypothesis`: "power = 0", "power = 1", the power given if any, and "exposure_power = 1"
            if that was estimated. The columns are the `log_likelihood` under the hypothesis, the `statistic`
            (twice its shortfall from the maximum) and the `p_value`.
        """
        tested_powers = [0.0, 1.0]
        if self._power_is_estimated:
            best_power = self.power
        else:
            best_power = _POWERS.maximise(self._profile.at_power)
            tested_powers.append(self.power)
        maximum = self._profile.at_power(best_power)
        by_hypothesis = {f"power = {power:g}": self._profile.at_power(power) for power in tested_powers}
        if self._profile.estimates_exposure_power:
            by_hypothesis["exposure_power = 1"] = self._profile.at_exposure_power(1.0)
        table = pd.Series(by_hypothesis, name="log_likelihood").rename_axis("hypothesis").to_frame()
        table["statistic"] = (2 * (maximum - table["log_likelihood"])).clip(lower=0)
        table["p_value"] = [_chi_square_tail(statistic) for statistic in table["statistic"]]
        return table

    @override
    def _method_lines(self) -> list[str]:
        origin = "estimated" if self._profile.estimates_exposure_power else "given"
        lines = [
            f"Log likelihood {self._log_likelihood:,.2f}; exposure power {self.exposure_power:.3g} ({origin})"
        ]
        if self._power_is_estimated:
            p_values = self.tests()["p_value"]
            tests = "; ".join(f"{hypothesis}: p = {p_value:.2g}" for hypothesis, p_value in p_values.items())
            lines.append(f"Likelihood-ratio tests of {tests}")
        return lines


def _chi_square_tail(statistic: float) -> float:
    """The chance of a larger value, on one degree of freedom."""
    return math.erfc(math.sqrt(statistic / 2))


def _check_power(power: float) -> float:
    power = number("power", power)
    if not _POWERS.low <= power <= _POWERS.high:
        raise SpecError(f"power must lie between {_POWERS.low:g} and {_POWERS.high:g}, not {power:g}.")
    return power


def boxcox(
    data: Data,
    terms: str | Sequence[str],
    *,
    rate: str,
    exposure: str,
    power: float | None = None,
    exposure_power: float | None = 1.0,
    base: Mapping[str, object] | None = None,
) -> BoxCoxTariff:
    """Fit Harrington's Box-Cox tariff, in which (rate**power - 1) / power is linear, with normal errors.

    Parameters
    ----------
    data : data frame, path or File
        One row a cell. Rows with no exposure are left out and counted.
    terms : str or list of str
        The rating columns, each treated as a factor.
    rate : str
        The column of averages, all above zero.
    exposure : str
        The column of weights.
    power : float, optional
        From -5 to 5: 0 is log-linear and 1 is additive. By default it is the maximum likelihood estimate.
    exposure_power : float or None, default 1.0
        The error variance is a constant over exposure to this power. None estimates it, between -2 and 4.
    base : dict of str to level, optional
        Base levels by column. By default each is the level with the most exposure.

    Returns
    -------
    BoxCoxTariff
        A tariff as from `minimum_bias`, with the `power`, `exposure_power`, `log_likelihood()` and `tests()`.

    Examples
    --------
    >>> import bayesrate as br
    >>> cells = br.datasets.load("massachusetts_compulsory")
    >>> terms = ["territory", "driver_class"]
    >>> tariff = br.classical.boxcox(cells, terms, rate="pure_premium", exposure="exposure")
    >>> round(tariff.power, 3)
    0.469
    """
    if power is not None:
        power = _check_power(power)
    if exposure_power is not None:
        exposure_power = number("exposure_power", exposure_power)
    cells = read_cells(data, terms, rate, exposure, base)
    cells.require_positive("the Box-Cox transform", "Merge thin cells, or use minimum_bias")
    rows, parameters = cells.matrix.shape
    if rows <= parameters:
        raise DataError(
            f"There are as many parameters as rows with exposure ({rows:,}), so no error is left "
            "to judge a power by. Use fewer terms, or minimum_bias."
        )
    if exposure_power is None and np.allclose(cells.exposure, cells.exposure[0], atol=0):
        raise DataError(
            f"Every row has the same exposure (column {exposure!r}), so exposure_power cannot be estimated. "
            "Leave it at 1."
        )
    return BoxCoxTariff(cells, power, exposure_power)
