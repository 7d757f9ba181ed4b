"""Minimum bias in the weighted form of Ismail and Jemain, and the traditional method that Sant describes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.classical.columns import require_number
from bayesrate.classical.design import Cells, read_cells
from bayesrate.classical.solver import NotConvergedError, solve
from bayesrate.classical.tariff import Tariff
from bayesrate.errors import DataError, SpecError, listing, require_choice

_FORMS = {"multiplicative": 0.0, "additive": 1.0, "inverse": -1.0, "power": None}

# Each method weighs a row by exposure**a / fitted**p. These are (a, p); None where p is not a constant.
_METHODS = {
    "zero_bias": (1, None),
    "poisson": (1, 1.0),
    "least_squares": (1, 0.0),
    "chi_square": (1, 1.5),
    "normal": (2, 0.0),
    "exponential": (0, 2.0),
    "gamma": (1, 2.0),
    "modified_chi_square": (1, 0.0),
    "inverse_gaussian": (1, 3.0),
    "tweedie": (1, None),
}


def _form_power(form: str, power: float | None) -> float:
    require_choice("form", form, _FORMS)
    fixed = _FORMS[form]
    if fixed is not None:
        if power is not None:
            raise SpecError(
                f"power goes with form='power', not form={form!r}. For Tweedie errors, give variance_power."
            )
        return fixed
    if power is None:
        raise SpecError("form='power' needs a power, such as power=0.5. To estimate one, use boxcox.")
    return require_number("power", power)


def _variance_power(method: str, given: float | None, power: float) -> float:
    if method == "tweedie":
        if given is None:
            raise SpecError("method='tweedie' needs a variance_power, such as variance_power=1.5.")
        return require_number("variance_power", given)
    if given is not None:
        raise SpecError(f"variance_power goes with method='tweedie', not method={method!r}.")
    fixed = _METHODS[method][1]
    # Zero bias is the variance that cancels the form's derivative, fitted**(1 - power).
    return 1 - power if fixed is None else fixed


def _fit(title: str, cells: Cells, method: str, power: float, variance_power: float) -> Tariff:
    scale = float(np.average(cells.rate, weights=cells.exposure))
    response = cells.rate / scale
    weights = (cells.exposure / cells.exposure.mean()) ** _METHODS[method][0]
    if method == "modified_chi_square":
        cells.require_positive("the modified chi-square method", "Merge thin cells, or use another method.")
        weights = weights / response
    if (power, variance_power) != (1, 0):
        cells.require_losses()
    # Minimum chi-square has the equations of variance power 1.5 for the squared rate, whose mean is linear
    # at half the power with twice the coefficients.
    k = 2 if method == "chi_square" else 1
    try:
        solution = solve(cells.matrix, response**k, weights, power=power / k, variance_power=variance_power)
    except NotConvergedError as failure:
        rows, mean = cells.data.index[cells.used], failure.mean
        cause = ""
        if (low := mean < 1e-4).any():
            cause = f": the fitted rate runs to zero (rows {listing(rows[low])})"
        elif (high := mean > 1e4).any():
            cause = f": the fitted rate runs to infinity (rows {listing(rows[high])})"
        raise DataError(
            f"The fit of {cells.rate_name!r} did not converge{cause}. "
            "Merge thin levels, or try another form or method."
        ) from None
    return Tariff(title, cells, solution / k, power=power, scale=scale)


def minimum_bias(
    data: pd.DataFrame,
    terms: str | Sequence[str],
    *,
    rate: str,
    exposure: str,
    method: str = "poisson",
    form: str = "multiplicative",
    power: float | None = None,
    variance_power: float | None = None,
    base: Mapping[str, Any] | None = None,
) -> Tariff:
    """Fit a tariff whose weighted differences between observed and fitted rates vanish at every level.

    Args:
        data: One row a cell. Rows with no exposure are left out and counted.
        terms: The rating columns, each treated as a factor.
        rate: The column of averages: pure premium, claim frequency or average claim.
        exposure: The column of weights; claim counts, if the rate is an average claim.
        method: One of Ismail and Jemain's ``"zero_bias"``, ``"poisson"``, ``"least_squares"``,
            ``"chi_square"``, ``"normal"``, ``"exponential"``, ``"gamma"`` and ``"modified_chi_square"``;
            or ``"inverse_gaussian"`` or ``"tweedie"``. Their ``"normal"`` weighs by exposure squared: the
            usual normal model, with variance over exposure, is ``"least_squares"``.
        form: ``"multiplicative"``, ``"additive"``, ``"inverse"`` or ``"power"``.
        power: With ``form="power"``, the power of the mean that is linear: 1 is additive, -1 inverse
            and 0 multiplicative.
        variance_power: With ``method="tweedie"``, the variance is proportional to the mean to this power.
        base: Base levels by column. The default is the level with the most exposure.
    """
    require_choice("method", method, _METHODS)
    power = _form_power(form, power)
    variance = _variance_power(method, variance_power, power)
    name = f"tweedie, variance power {variance:g}" if method == "tweedie" else method
    title = f"Minimum bias ({name}), {f'power {power:g}' if form == 'power' else form}"
    return _fit(title, read_cells(data, terms, rate, exposure, base), method, power, variance)


def traditional(
    data: pd.DataFrame,
    terms: str | Sequence[str],
    *,
    rate: str,
    exposure: str,
    iterate: bool = True,
    base: Mapping[str, Any] | None = None,
) -> Tariff:
    """The traditional multiplicative method: each level's losses over those expected from the other factors.

    Args:
        data: One row a cell. Rows with no exposure are left out and counted.
        terms: The rating columns, each treated as a factor.
        rate: The column of averages.
        exposure: The column of weights.
        iterate: Repeat until every level balances, which is the Poisson fit. With False there is one pass,
            in the order of `terms`: the first gets its one-way relativities, and each later one is
            adjusted for those before it.
        base: Base levels by column. The default is the level with the most exposure.
    """
    cells = read_cells(data, terms, rate, exposure, base)
    if iterate:
        return _fit("Traditional method (iterated), multiplicative", cells, "poisson", 0.0, 1.0)
    cells.require_losses()
    losses = cells.exposure * cells.rate
    scale = float(losses.sum() / cells.exposure.sum())
    expected, coefficients = scale * cells.exposure, [0.0]
    for factor, codes in zip(cells.factors, cells.codes, strict=True):
        ratio = np.bincount(codes, losses) / np.bincount(codes, expected)
        expected = expected * ratio[codes]
        coefficients[0] += np.log(ratio[factor.base])
        coefficients.extend(np.log(ratio[factor.others] / ratio[factor.base]))
    title = "Traditional method (one pass), multiplicative"
    return Tariff(title, cells, np.array(coefficients), power=0.0, scale=scale)
