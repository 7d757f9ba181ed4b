"""`CellModel`: a table of cell averages."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayesrate.arguments import number
from bayesrate.data.rules import Checked, Rule, exposure_rules
from bayesrate.data.table import Table
from bayesrate.errors import DataError, SpecError, require_choice
from bayesrate.families.base import Dispersed
from bayesrate.families.boxcox import BoxCox
from bayesrate.families.gamma import Gamma
from bayesrate.families.inverse_gaussian import InverseGaussian
from bayesrate.families.normal import NormalErrors
from bayesrate.families.scaled_poisson import ScaledPoisson
from bayesrate.families.tweedie import TweedieErrors
from bayesrate.models.base import Component, link_power

_ERRORS: dict[str, type[Dispersed]] = {
    "normal": NormalErrors,
    "poisson": ScaledPoisson,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "tweedie": TweedieErrors,
}


@dataclass(frozen=True, repr=False)
class CellModel(Component):
    """Averages by cell: `rate` is the average and `exposure` its weight. A cell may have several rows.

    `form` says where the effects add:

    - "multiplicative", "additive", "inverse": in the logarithm of the mean, the mean, or its inverse;
    - "power": in mean ** `power`, which is learned unless given;
    - "boxcox": in the same power of the rate itself, with normal errors there. 0 is the log-linear model.

    `errors` is "normal", "poisson", "gamma", "inverse_gaussian" or "tweedie": the variance is
    dispersion * mean ** k / exposure ** `exposure_power`, with k = 0, 1, 2, 3 or `variance_power`.
    A power of None is learned. `within_variance` is the known variance of one unit of exposure, for normal
    errors. `priors` replaces priors by name; ``print(model)`` lists them.
    """

    _: KW_ONLY
    rate: str
    exposure: str
    form: str = "multiplicative"
    power: float | None = None
    errors: str = "normal"
    variance_power: float | None = None
    exposure_power: float | None = 1.0
    within_variance: float | None = None

    measure = observed_name = "rate"
    outcome_is_average = True
    roles = ("rate", "exposure")

    def __post_init__(self) -> None:
        link_power(self.form, self.power, ["boxcox"])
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
            number("exposure_power", self.exposure_power, above=-1e-9, below=5)
        if self.within_variance is not None:
            number("within_variance", self.within_variance, above=0)
            if self.errors != "normal" or self.form == "boxcox" or self.exposure_power is None:
                raise SpecError(
                    "within_variance is in money squared, so it needs normal errors around the mean "
                    "and a given exposure_power."
                )
        super().__post_init__()

    def _rules(self) -> list[Rule]:
        rules = [*exposure_rules("rate"), Rule(lambda v: v["rate"] < 0, "a negative rate", ("rate",))]
        if self.form == "boxcox" or self.errors in ("gamma", "inverse_gaussian"):
            advice = (
                'This model needs positive rates: merge those cells, or use errors="tweedie" around the mean'
            )
            rules.append(Rule(lambda v: v["rate"] == 0, "a rate of zero", ("rate",), advice))
        return rules

    def _table(self, rows: Checked) -> Table:
        return rows.table(rows.values["rate"] * rows.values["exposure"], rows.values["exposure"])

    def _family(self, table: Table | None) -> Dispersed:
        y, weight = (np.ones(1), np.ones(1)) if table is None else (table.y, table.weight)
        if not y.any():
            raise DataError(f"Every rate in column {self.rate!r} is zero, so there is nothing to fit.")
        settings: dict[str, Any] = {
            "scale": float(np.average(y, weights=weight)),
            "unit": float(weight.mean()),
            "link_power": link_power(self.form, self.power, ["boxcox"]),
            "exposure_power": self.exposure_power,
            "typical_dispersion": 0.05,
        }
        if self.form == "boxcox":
            return BoxCox(
                **settings | {"scale": float(np.exp(np.log(y).mean())), "ceiling": 100 * float(y.max())}
            )
        if self.errors == "tweedie":
            settings["power"] = self.variance_power
        family = _ERRORS[self.errors](**settings)
        if self.within_variance is None:
            return family
        return replace(
            family,
            dispersion=self.within_variance / family.scale**2 / family.unit ** (self.exposure_power or 0),
        )
