"""`CellModel`: a table of cell averages."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from bayesrate.arguments import number
from bayesrate.data.outcomes import exposure_rules
from bayesrate.data.rules import Checked, Rule
from bayesrate.data.table import Table
from bayesrate.errors import DataError, SpecError, require_choice
from bayesrate.families.base import Dispersed
from bayesrate.families.boxcox import BoxCox
from bayesrate.families.gamma import Gamma
from bayesrate.families.inverse_gaussian import InverseGaussian
from bayesrate.families.normal import NormalErrors
from bayesrate.families.scaled_poisson import ScaledPoisson
from bayesrate.families.tweedie import TweedieErrors
from bayesrate.models.base import Component, Form, link_power

CellForm = Literal[Form, "boxcox"]
Errors = Literal["normal", "poisson", "gamma", "inverse_gaussian", "tweedie"]

_ERRORS: dict[Errors, type[Dispersed]] = {
    "normal": NormalErrors,
    "poisson": ScaledPoisson,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "tweedie": TweedieErrors,
}
_TYPICAL_DISPERSION = 0.05
"""The median of the dispersion's prior: a cell of average exposure is about 22% from its mean."""
_CEILING_MULTIPLE = 100
"""Box-Cox holds a rate below this many times the largest observed, since its mean could otherwise be infinite."""
_JUST_BELOW_ZERO = -1e-9
"""An argument must exceed its bound, so this bound lets zero itself pass."""
_LARGEST_EXPOSURE_POWER = 5
"""A given power of the exposure must be smaller than this."""


@dataclass(frozen=True, repr=False)
class CellModel(Component):
    """A model of a table of averages, with one rate and its exposure for each cell.

    A cell may have several rows, such as one for each quarter. A row's rate has variance
    dispersion * mean ** k / exposure ** `exposure_power`, where `errors` sets k. For counts of claims use
    `Frequency`, and for single policies `FrequencySeverity` or `Tweedie`.

    Parameters
    ----------
    terms : list of str or term
        The rating plan: column names, each of which is a `Factor`, and terms such as ``br.Pooled("brand")``.
        Each column may be the main effect of one term. `search` can choose them.
    rate : str
        The column of averages, such as pure premium for a car year. None may be negative.
    exposure : str
        The column of each average's weight, such as car years.
    form : {"multiplicative", "additive", "inverse", "power", "boxcox"}, default "multiplicative"
        Where the effects add: in the logarithm of the mean, the mean, its inverse, or mean ** `power`. With
        "boxcox" they add in that power of the rate itself, which has normal errors on that scale and must be
        above 0; a power of 0 is then the log-linear model.
    power : float, optional
        The power of the "power" and "boxcox" forms, between -5 and 5: 1 is additive and 0 multiplicative. By
        default it is learned, and `Fit.forms` weighs those two.
    errors : {"normal", "poisson", "gamma", "inverse_gaussian", "tweedie"}, default "normal"
        The distribution of a rate around its mean, with k = 0, 1, 2, 3 or `variance_power` in that order.
        "gamma" and "inverse_gaussian" need rates above 0. The "boxcox" form takes only "normal".
    variance_power : float, optional
        k for "tweedie" errors, between 1 and 2. By default it is learned.
    exposure_power : float or None, default 1.0
        The power of the exposure that divides the variance, from 0 to below 5. None learns it.
    within_variance : float, optional
        The known variance of one unit of exposure, in the rate's units squared. It needs normal errors, a form
        other than "boxcox", and a given `exposure_power`. By default the dispersion is learned.
    priors : dict, optional
        ``{name: prior}``, to replace default priors with a `Normal`, `LogNormal` or `Centred`. ``print(model)``
        lists the names and the defaults, which are free of units and need no tuning.

    Examples
    --------
    Are the Massachusetts rates additive or multiplicative? Neither: the power lies about midway.

    >>> import bayesrate as br
    >>> cells = br.datasets.load("massachusetts_compulsory")
    >>> terms = ["territory", "driver_class"]
    >>> model = br.CellModel(terms, rate="pure_premium", exposure="exposure", form="boxcox")
    >>> fit = model.fit(cells, seed=1, progress=False)
    >>> fit.parameters().loc["power", ["lower", "mean", "upper"]].round(1).tolist()
    [0.3, 0.5, 0.6]
    >>> fit.forms()["plausible"].to_dict()
    {'multiplicative': False, 'additive': False}
    """

    _: KW_ONLY
    rate: str
    exposure: str
    form: CellForm = "multiplicative"
    power: float | None = None
    errors: Errors = "normal"
    variance_power: float | None = None
    exposure_power: float | None = 1.0
    within_variance: float | None = None

    measure = "rate"
    observed_name = "rate"
    outcome_is_average = True
    roles = ("rate", "exposure")

    def __post_init__(self) -> None:
        self._link_power()  # Raises unless the form and the power suit each other.
        require_choice("errors", self.errors, _ERRORS)
        if self.form == "boxcox" and self.errors != "normal":
            raise SpecError(
                'form="boxcox" has normal errors on its own scale. For other errors use form="power".'
            )
        if self.variance_power is not None:
            number("variance_power", self.variance_power, above=1, below=2)
            if self.errors != "tweedie":
                raise SpecError('variance_power belongs to errors="tweedie".')
        if self.exposure_power is not None:
            number(
                "exposure_power", self.exposure_power, above=_JUST_BELOW_ZERO, below=_LARGEST_EXPOSURE_POWER
            )
        if self.within_variance is not None:
            number("within_variance", self.within_variance, above=0)
            if self.errors != "normal" or self.form == "boxcox" or self.exposure_power is None:
                raise SpecError(
                    "within_variance is in money squared, so it needs normal errors around the mean "
                    "and a given exposure_power."
                )
        super().__post_init__()

    def _link_power(self) -> float | None:
        return link_power(self.form, self.power, others=["boxcox"])

    def _rules(self) -> list[Rule]:
        rules = [*exposure_rules("rate"), Rule(lambda row: row["rate"] < 0, "a negative rate", ("rate",))]
        if self.form == "boxcox" or self.errors in ("gamma", "inverse_gaussian"):
            advice = (
                'This model needs positive rates: merge those cells, or use errors="tweedie" around the mean'
            )
            rules.append(
                Rule(lambda row: row["rate"] == 0, "a rate of zero", ("rate",), advice, by_outcome=True)
            )
        return rules

    def _table(self, rows: Checked) -> Table:
        exposure = rows.values["exposure"]
        return rows.table(rows.values["rate"] * exposure, exposure)

    def _family(self, table: Table | None) -> Dispersed:
        if table is None:
            return self._family_for(rates=np.ones(1), exposure=np.ones(1))
        if not table.y.any():
            raise DataError(f"Every rate in column {self.rate!r} is zero, so there is nothing to fit.")
        return self._family_for(table.y, table.weight)

    def _family_for(self, rates: np.ndarray, exposure: np.ndarray) -> Dispersed:
        kind = BoxCox if self.form == "boxcox" else _ERRORS[self.errors]
        family = kind(
            scale=float(np.average(rates, weights=exposure)),
            unit=float(exposure.mean()),
            link_power=self._link_power(),
            exposure_power=self.exposure_power,
            typical_dispersion=_TYPICAL_DISPERSION,
        )
        if isinstance(family, BoxCox):
            geometric_mean = float(np.exp(np.log(rates).mean()))
            return replace(family, scale=geometric_mean, ceiling=_CEILING_MULTIPLE * float(rates.max()))
        if isinstance(family, TweedieErrors):
            return replace(family, power=self.variance_power)
        if self.within_variance is not None and self.exposure_power is not None:
            relative_variance = self.within_variance / family.scale**2
            return replace(family, dispersion=relative_variance / family.unit**self.exposure_power)
        return family
