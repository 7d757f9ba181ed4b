"""Minimum bias in the weighted form of Ismail and Jemain, and the traditional method that Sant describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesrate.arguments import number
from bayesrate.classical.design import Cells, read_cells
from bayesrate.classical.solver import NotConvergedError, is_linear, solve
from bayesrate.classical.tariff import ClassicalTariff
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError, require_choice

_FORM_POWERS = {"multiplicative": 0.0, "additive": 1.0, "inverse": -1.0, "power": None}


@dataclass(frozen=True)
class _Weighting:
    """A method weighs a row by ``exposure**exposure_power / fitted**variance_power``."""

    exposure_power: int
    variance_power: float | None
    """None where it is not a constant."""


_METHODS = {
    "zero_bias": _Weighting(exposure_power=1, variance_power=None),
    "poisson": _Weighting(exposure_power=1, variance_power=1.0),
    "least_squares": _Weighting(exposure_power=1, variance_power=0.0),
    "chi_square": _Weighting(exposure_power=1, variance_power=1.5),
    "normal": _Weighting(exposure_power=2, variance_power=0.0),
    "exponential": _Weighting(exposure_power=0, variance_power=2.0),
    "gamma": _Weighting(exposure_power=1, variance_power=2.0),
    "modified_chi_square": _Weighting(exposure_power=1, variance_power=0.0),
    "inverse_gaussian": _Weighting(exposure_power=1, variance_power=3.0),
    "tweedie": _Weighting(exposure_power=1, variance_power=None),
}

# When a fit fails, a fitted rate beyond these multiples of the average is named as the cause.
_RUNS_TO_ZERO = 1e-4
_RUNS_TO_INFINITY = 1e4


def minimum_bias(
    data: Data,
    terms: str | Sequence[str],
    *,
    rate: str,
    exposure: str,
    method: Literal[
        "zero_bias",
        "poisson",
        "least_squares",
        "chi_square",
        "normal",
        "exponential",
        "gamma",
        "modified_chi_square",
        "inverse_gaussian",
        "tweedie",
    ] = "poisson",
    form: Literal["multiplicative", "additive", "inverse", "power"] = "multiplicative",
    power: float | None = None,
    variance_power: float | None = None,
    base: Mapping[str, object] | None = None,
) -> ClassicalTariff:
    """Fit a tariff whose weighted differences between observed and fitted rates vanish at every level.

    Parameters
    ----------
    data : data frame, path or File
        One row a cell. Rows with no exposure are left out and counted.
    terms : str or list of str
        The rating columns, each treated as a factor.
    rate : str
        The column of averages: pure premium, claim frequency or average claim.
    exposure : str
        The column of weights; claim counts, if the rate is an average claim.
    method : str, default "poisson"
        One of Ismail and Jemain's "zero_bias", "poisson", "least_squares", "chi_square", "normal",
        "exponential", "gamma" and "modified_chi_square"; or "inverse_gaussian" or "tweedie". Their "normal"
        weighs by exposure squared: the usual normal model, with variance over exposure, is "least_squares".
    form : {"multiplicative", "additive", "inverse", "power"}, default "multiplicative"
        How the factors' effects combine into a rate.
    power : float, optional
        The power of the mean that is linear in the effects: 1 is additive, -1 inverse and 0 multiplicative.
        Needed with ``form="power"``, and allowed only then.
    variance_power : float, optional
        The variance is proportional to the mean to this power. Needed with ``method="tweedie"``, and allowed
        only then.
    base : dict of str to level, optional
        Base levels by column. By default each is the level with the most exposure.

    Returns
    -------
    ClassicalTariff
        The `base_rate`, `relativities()`, `fitted` rates, `predict(data)` and measures of fit.

    Examples
    --------
    >>> import bayesrate as br
    >>> cells = br.datasets.load("massachusetts_compulsory")
    >>> tariff = br.classical.minimum_bias(
    ...     cells,
    ...     ["territory", "driver_class"],
    ...     rate="pure_premium",
    ...     exposure="exposure",
    ...     method="least_squares",
    ...     form="additive",
    ... )
    >>> round(tariff.squared_error)
    42324566
    """
    require_choice("method", method, _METHODS)
    power = _form_power(form, power)
    variance_power = _variance_power(method, variance_power, power)
    method_name = f"tweedie, variance power {variance_power:g}" if method == "tweedie" else method
    form_name = f"power {power:g}" if form == "power" else form
    cells = read_cells(data, terms, rate, exposure, base)
    return _fit(f"Minimum bias ({method_name}), {form_name}", cells, method, power, variance_power)


def traditional(
    data: Data,
    terms: str | Sequence[str],
    *,
    rate: str,
    exposure: str,
    iterate: bool = True,
    base: Mapping[str, object] | None = None,
) -> ClassicalTariff:
    """Fit the traditional multiplicative tariff: each level's losses over those expected from the other factors.

    Parameters
    ----------
    data : data frame, path or File
        One row a cell. Rows with no exposure are left out and counted.
    terms : str or list of str
        The rating columns, each treated as a factor.
    rate : str
        The column of averages: pure premium, claim frequency or average claim.
    exposure : str
        The column of weights; claim counts, if the rate is an average claim.
    iterate : bool, default True
        Repeat until every level balances, which is the Poisson fit. With False there is one pass, in the order
        of `terms`: the first gets its one-way relativities, and each later one is adjusted for those before it.
    base : dict of str to level, optional
        Base levels by column. By default each is the level with the most exposure.

    Returns
    -------
    ClassicalTariff
        The `base_rate`, `relativities()`, `fitted` rates, `predict(data)` and measures of fit.

    Examples
    --------
    >>> import bayesrate as br
    >>> cells = br.datasets.load("massachusetts_compulsory")
    >>> terms = ["driver_class", "territory"]
    >>> tariff = br.classical.traditional(cells, terms, rate="pure_premium", exposure="exposure", iterate=False)
    >>> round(tariff.squared_error)
    67569104
    """
    cells = read_cells(data, terms, rate, exposure, base)
    if iterate:
        title = "Traditional method (iterated), multiplicative"
        return _fit(title, cells, "poisson", power=0.0, variance_power=1.0)
    return _one_pass(cells)


def _form_power(form: str, power: float | None) -> float:
    require_choice("form", form, _FORM_POWERS)
    fixed = _FORM_POWERS[form]
    if fixed is not None:
        if power is not None:
            raise SpecError(
                f"power goes with form='power', not form={form!r}. For Tweedie errors, give variance_power."
            )
        return fixed
    if power is None:
        raise SpecError("form='power' needs a power, such as power=0.5. To estimate one, use boxcox.")
    return number("power", power)


def _variance_power(method: str, given: float | None, power: float) -> float:
    if method == "tweedie":
        if given is None:
            raise SpecError("method='tweedie' needs a variance_power, such as variance_power=1.5.")
        return number("variance_power", given)
    if given is not None:
        raise SpecError(f"variance_power goes with method='tweedie', not method={method!r}.")
    fixed = _METHODS[method].variance_power
    if fixed is None:
        # Zero bias is the variance that cancels the form's derivative, fitted**(1 - power).
        return 1 - power
    return fixed


def _fit(title: str, cells: Cells, method: str, power: float, variance_power: float) -> ClassicalTariff:
    average_rate = float(np.average(cells.rate, weights=cells.exposure))
    response = cells.rate / average_rate
    weights = (cells.exposure / cells.exposure.mean()) ** _METHODS[method].exposure_power
    if method == "modified_chi_square":
        cells.require_positive("the modified chi-square method", "Merge thin cells, or use another method")
        weights = weights / response
    if not is_linear(power, variance_power):
        cells.require_losses()
    # Minimum chi-square has the equations of variance power 1.5 for the squared rate, whose mean is linear
    # at half the power with twice the coefficients.
    exponent = 2 if method == "chi_square" else 1
    try:
        solution = solve(
            cells.matrix, response**exponent, weights, power=power / exponent, variance_power=variance_power
        )
    except NotConvergedError as failure:
        raise DataError(
            f"The fit of {cells.rate_name!r} did not converge{_cause(cells, failure.mean)}. "
            "Merge thin levels, or try another form or method."
        ) from None
    return ClassicalTariff(title, cells, solution / exponent, power=power, scale=average_rate)


def _cause(cells: Cells, last_mean: np.ndarray) -> str:
    """A clause that names the rows whose fitted rates ran away, or nothing."""
    runaways = {"zero": last_mean < _RUNS_TO_ZERO, "infinity": last_mean > _RUNS_TO_INFINITY}
    for limit, rows in runaways.items():
        if rows.any():
            return f": the fitted rate runs to {limit} ({cells.source.where(cells.among_all(rows), ())})"
    return ""


def _one_pass(cells: Cells) -> ClassicalTariff:
    cells.require_losses()
    losses = cells.exposure * cells.rate
    average_rate = float(losses.sum() / cells.exposure.sum())
    expected = average_rate * cells.exposure
    intercept = 0.0
    log_relativities: list[float] = []
    for factor, codes in zip(cells.factors, cells.codes, strict=True):
        ratio = np.bincount(codes, losses) / np.bincount(codes, expected)
        expected = expected * ratio[codes]
        intercept += np.log(ratio[factor.base])
        log_relativities.extend(np.log(ratio[factor.others] / ratio[factor.base]))
    coefficients = np.array([intercept, *log_relativities])
    title = "Traditional method (one pass), multiplicative"
    return ClassicalTariff(title, cells, coefficients, power=0.0, scale=average_rate)
