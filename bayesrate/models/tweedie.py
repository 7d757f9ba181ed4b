"""`Tweedie`: pure premium in one model."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bayesrate.arguments import flag, number
from bayesrate.claims.capping import Cap, capped, check_cap
from bayesrate.data.outcomes import (
    AMOUNT_WITHOUT_CLAIMS,
    COUNT_RULES,
    NEGATIVE_AMOUNT,
    exposure_rules,
    has_claims,
    without_nil_claims,
)
from bayesrate.data.rules import Checked, Rule, Schema, Values
from bayesrate.data.table import Table
from bayesrate.errors import DataError
from bayesrate.families.tweedie import CompoundPoisson
from bayesrate.models.costs import CostModel

_TYPICAL_DISPERSION = 2.0
"""The median of the dispersion's prior. In units of the exposure that brings one loss, policies have about 4."""


@dataclass(frozen=True, repr=False)
class Tweedie(CostModel):
    """A model of the cost for each unit of exposure, as a Poisson number of gamma claims.

    It is multiplicative in the terms. Rows may be policies or cells. A row's amount / exposure has variance
    dispersion * rate ** power / exposure. One model ties frequency to rate ** (2 - power) and severity to
    rate ** (power - 1), so no factor can raise one and lower the other; `FrequencySeverity` allows that.

    Parameters
    ----------
    terms : list of str or term
        The rating plan: column names, each of which is a `Factor`, and terms such as ``br.Pooled("brand")``.
        Each column may be the main effect of one term. `search` can choose them.
    amount : str
        The column of each row's total cost, which is 0 where there was no claim.
    exposure : str
        The column of exposure, such as policy years. Give the exposure itself, never its logarithm.
    claims : str, optional
        The column of claim counts. With it, amounts and counts are fitted jointly, and claims that cost nothing
        are not counted. By default only the amounts are fitted.
    power : float, optional
        The power of the rate in the variance, between 1 and 2. By default it is learned.
    cap : float or "auto", optional
        In money. Each row's average claim, or without `claims` its amount, is capped at this. Above it, claims
        follow a generalised Pareto, and their chance has relativities of its own; prices include both. "auto"
        chooses the cap, and says why in `Fit.notes`. By default nothing is capped.
    robust : bool, default True
        Whether intervals, learned spreads and credibility follow the scatter that the rows show, and future claims
        their shape. With False the family is trusted. Where the family is right, the two all but agree.
    priors : dict, optional
        ``{name: prior}``, to replace default priors with a `Normal`, `LogNormal` or `Centred`. ``print(model)``
        lists the names and the defaults, which are free of units and need no tuning.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> terms = ["area", "driver_age", "vehicle"]
    >>> model = br.Tweedie(terms, amount="amount", exposure="exposure", claims="claims")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> print(fit.parameters().loc["power", "mean"].round(1))
    1.4

    Each policy's expected cost is its price times its exposure:

    >>> expected = fit.predict(policies)["mean"] * policies["exposure"]
    >>> print(round(expected.sum() / policies["amount"].sum(), 1))
    1.0
    """

    _: KW_ONLY
    amount: str
    exposure: str
    claims: str | None = None
    power: float | None = None
    cap: Cap = None
    robust: bool = True

    measure = "pure_premium"
    observed_name = "pure_premium"
    roles = ("amount", "exposure", "claims")

    def __post_init__(self) -> None:
        if self.power is not None:
            number("power", self.power, above=1, below=2)
        check_cap(self.cap)
        flag("robust", self.robust)
        super().__post_init__()

    @property
    def _is_robust(self) -> bool:
        return self.robust

    def _schema(self) -> Schema:
        return replace(super()._schema(), apart=_has_cost if self.claims is None else has_claims)

    def _rules(self) -> list[Rule]:
        if self.claims is None:
            return [*exposure_rules("amount"), NEGATIVE_AMOUNT]
        return [*exposure_rules("amount", "claims"), NEGATIVE_AMOUNT, *COUNT_RULES, AMOUNT_WITHOUT_CLAIMS]

    def _table(self, rows: Checked) -> Table:
        extra = {}
        if self.claims is not None:
            rows = without_nil_claims(rows)
            extra["claims"] = rows.values["claims"]
        table = rows.table(rows.values["amount"], rows.values["exposure"], **extra)
        return capped(table, self.cap, of_claims=False)

    def _family(self, table: Table | None) -> CompoundPoisson:
        family = CompoundPoisson(power=self.power, typical_dispersion=_TYPICAL_DISPERSION)
        if table is None:
            return family
        rows = table.for_likelihood
        losses = np.count_nonzero(rows.total)
        if losses == 0:
            raise DataError(f"Every amount in column {self.amount!r} is zero, so there is nothing to fit.")
        exposure = rows.weight.sum()
        return replace(family, scale=float(rows.total.sum() / exposure), unit=float(exposure / losses))


def _has_cost(row: Values) -> object:
    return row["amount"] > 0
