"""Harrington's Box-Cox model, by profile likelihood."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.classical.columns import require_number
from bayesrate.classical.design import Cells, read_cells
from bayesrate.classical.solver import least_squares, link
from bayesrate.classical.tariff import Tariff
from bayesrate.errors import DataError, SpecError

_POWERS = (-5.0, 5.0)
_EXPOSURE_POWERS = (-2.0, 4.0)


def _maximise(function: Callable[[float], float], bounds: tuple[float, float]) -> float:
    """The best of a coarse grid, refined between its neighbours."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(*bounds, 13)
    best = int(np.argmax([function(point) for point in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(lambda x: -function(x), bounds=bracket, method="bounded", options={"xatol": 1e-7})
    return float(found.x)


def _require_inside(argument: str, value: float, bounds: tuple[float, float]) -> None:
    if min(value - bounds[0], bounds[1] - value) < 1e-4:
        raise DataError(
            f"The likelihood is still rising at {argument}={value:.3g}, the end of the range searched "
            f"({bounds[0]:g} to {bounds[1]:g}), so the data do not settle it. Give {argument} a value."
        )


class _Profile:
    """The log likelihood, with the effects and the error variance at their best values."""

    def __init__(self, cells: Cells, exposure_power: float | None) -> None:
        # Dividing by the geometric means takes the Jacobian and the weights' own term out of the sum.
        self.scale = float(np.exp(np.log(cells.rate).mean()))
        self._response = cells.rate / self.scale
        self._weights = cells.exposure / np.exp(np.log(cells.exposure).mean())
        self._matrix = cells.matrix
        self.given_exposure_power = exposure_power

    def fit(self, power: float, exposure_power: float) -> tuple[np.ndarray, float]:
        response, weights = link(self._response, power), self._weights**exposure_power
        try:
            coefficients = least_squares(self._matrix, response, weights)
        except np.linalg.LinAlgError:
            raise DataError(
                f"Exposures to the power {exposure_power:g} are too unequal to use as weights. "
                "Give exposure_power a value nearer 1, or merge the smallest cells."
            ) from None
        variance = np.mean(weights * (response - self._matrix @ coefficients) ** 2)
        if variance <= 1e-24 * np.mean(weights * (1 + response**2)):
            raise DataError(
                f"The terms fit every row exactly at power {power:g}, so the likelihood has no maximum. "
                "Use fewer terms, or minimum_bias."
            )
        return coefficients, -len(response) / 2 * (math.log(2 * math.pi * variance * self.scale**2) + 1)

    def exposure_power(self, power: float) -> float:
        if self.given_exposure_power is not None:
            return self.given_exposure_power
        return _maximise(lambda value: self.fit(power, value)[1], _EXPOSURE_POWERS)

    def at(self, power: float) -> float:
        return self.fit(power, self.exposure_power(power))[1]


class BoxCoxTariff(Tariff):
    """A `Tariff` with its likelihood. Rates are the centre of the fit transformed back: medians.

    Attributes:
        power: The power given, or else its maximum likelihood estimate.
        exposure_power: Likewise, the power of exposure that divides the variance.
    """

    def __init__(self, cells: Cells, power: float | None, exposure_power: float | None) -> None:
        self._profile = profile = _Profile(cells, exposure_power)
        self._best: float | None = None
        if power is None:
            power = self._best = _maximise(profile.at, _POWERS)
            _require_inside("power", power, _POWERS)
        self.exposure_power = profile.exposure_power(power)
        if exposure_power is None:
            _require_inside("exposure_power", self.exposure_power, _EXPOSURE_POWERS)
        coefficients, self._log_likelihood = profile.fit(power, self.exposure_power)
        title = f"Box-Cox, power {power:.3g} ({'given' if self._best is None else 'estimated'})"
        super().__init__(title, cells, coefficients, power=power, scale=profile.scale)

    def log_likelihood(self, power: float | None = None) -> float:
        """The log likelihood of the rates in money, at this fit's power or at another.

        Everything else is estimated afresh at that power, the exposure power too unless it was given.
        """
        return self._log_likelihood if power is None else self._profile.at(_check_power(power))

    def tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests against the maximum, each on one degree of freedom.

        Indexed by hypothesis (``"power = 0"``, ``"power = 1"``, the power given if any, and
        ``"exposure_power = 1"`` if that was estimated), with `log_likelihood`, `statistic` and `p_value`.
        """
        profile = self._profile
        most = profile.at(_maximise(profile.at, _POWERS) if self._best is None else self._best)
        powers = [0.0, 1.0] if self._best is not None else [0.0, 1.0, self.power]
        held = {f"power = {power:g}": profile.at(power) for power in powers}
        if profile.given_exposure_power is None:
            power = _maximise(lambda value: profile.fit(value, 1.0)[1], _POWERS)
            held["exposure_power = 1"] = profile.fit(power, 1.0)[1]
        table = pd.Series(held, name="log_likelihood").rename_axis("hypothesis").to_frame()
        table["statistic"] = (2 * (most - table["log_likelihood"])).clip(lower=0)
        table["p_value"] = [math.erfc(math.sqrt(value / 2)) for value in table["statistic"]]
        return table

    def _notes(self) -> list[str]:
        source = "estimated" if self._profile.given_exposure_power is None else "given"
        notes = [
            f"Log likelihood {self._log_likelihood:,.2f}; exposure power {self.exposure_power:.3g} ({source})"
        ]
        if self._best is not None:
            tests = "; ".join(f"{name}: p = {p:.2g}" for name, p in self.tests()["p_value"].items())
            notes.append(f"Likelihood-ratio tests of {tests}")
        return notes


def _check_power(power: float) -> float:
    power = require_number("power", power)
    if not _POWERS[0] <= power <= _POWERS[1]:
        raise SpecError(f"power must lie between {_POWERS[0]:g} and {_POWERS[1]:g}, not {power:g}.")
    return power


def boxcox(
    data: pd.DataFrame,
    terms: str | Sequence[str],
    *,
    rate: str,
    exposure: str,
    power: float | None = None,
    exposure_power: float | None = 1.0,
    base: Mapping[str, Any] | None = None,
) -> BoxCoxTariff:
    """Harrington's model: (rate**power - 1) / power is linear, with normal errors.

    Args:
        data: One row a cell. Rows with no exposure are left out and counted.
        terms: The rating columns, each treated as a factor.
        rate: The column of averages, all above zero.
        exposure: The column of weights.
        power: 0 is log-linear and 1 is additive. None takes the maximum likelihood estimate.
        exposure_power: The error variance is a constant over exposure to this power. None estimates it.
        base: Base levels by column. The default is the level with the most exposure.
    """
    if power is not None:
        power = _check_power(power)
    if exposure_power is not None:
        exposure_power = require_number("exposure_power", exposure_power)
    cells = read_cells(data, terms, rate, exposure, base)
    cells.require_positive("the Box-Cox transform", "Merge thin cells, or use minimum_bias.")
    if cells.matrix.shape[0] <= cells.matrix.shape[1]:
        raise DataError(
            f"There are as many parameters as rows with exposure ({len(cells.rate):,}), so no error is left "
            "to judge a power by. Use fewer terms, or minimum_bias."
        )
    if exposure_power is None and np.allclose(cells.exposure, cells.exposure[0], atol=0):
        raise DataError(
            f"Every row has the same exposure (column {exposure!r}), so exposure_power cannot be estimated. "
            "Leave it at 1."
        )
    return BoxCoxTariff(cells, power, exposure_power)
