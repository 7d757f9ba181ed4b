"""`Frequency`: claim counts."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, get_args

from bayesrate.arguments import flag
from bayesrate.data.outcomes import COUNT_RULES, exposure_rules, has_claims
from bayesrate.data.rules import Checked, Rule, Schema
from bayesrate.data.table import Table
from bayesrate.errors import SpecError, require_choice
from bayesrate.families.base import Family
from bayesrate.families.negative_binomial import LinearNegativeBinomial, QuadraticNegativeBinomial
from bayesrate.families.poisson import Poisson
from bayesrate.models.base import Component, Form, link_power

CountFamily = Literal["poisson", "negative_binomial"]
Variance = Literal["linear", "quadratic"]

_NEGATIVE_BINOMIALS: dict[Variance, type[Family]] = {
    "linear": LinearNegativeBinomial,
    "quadratic": QuadraticNegativeBinomial,
}
_FEWEST_CLAIMS = 0.5
"""Data without a claim is scaled as if it had this many, since its typical rate cannot be zero."""


@dataclass(frozen=True, repr=False)
class Frequency(Component):
    """A model of the number of claims for each unit of exposure.

    Rows may be policies or cells. A row expects m = exposure * rate claims, and `Fit.predict` gives the rate.

    Parameters
    ----------
    terms : list of str or term
        The rating plan: column names, each of which is a `Factor`, and terms such as ``br.Pooled("brand")``.
        Each column may be the main effect of one term. `search` can choose them.
    claims : str
        The column of claim counts, which are whole numbers. Claims that cost nothing count like any other.
    exposure : str
        The column of exposure, such as policy years. Give the exposure itself, never its logarithm.
    family : {"poisson", "negative_binomial"}, default "poisson"
        The distribution of a row's count. The Poisson has variance m. The negative binomial has more, by a
        learned "dispersion" a, which goes to zero on Poisson data.
    variance : {"linear", "quadratic"}, default "linear"
        The variance of the negative binomial. "linear" is m (1 + a), which holds for policies and their cells
        alike. "quadratic" is m (1 + a m), where each row is one risk, so give it policies.
    form : {"multiplicative", "additive", "inverse", "power"}, default "multiplicative"
        Where the effects add: in the logarithm of the rate, the rate, its inverse, or rate ** `power`.
    power : float, optional
        The power of the "power" form, between -5 and 5: 1 is additive and 0 multiplicative. By default it is
        learned, and `Fit.forms` weighs those two.
    robust : bool, default True
        Whether intervals, learned spreads, credibility and forecasts follow the scatter that the rows show. With
        False the family is trusted. Where the family is right, the two all but agree.
    priors : dict, optional
        ``{name: prior}``, to replace default priors with a `Normal`, `LogNormal` or `Centred`. ``print(model)``
        lists the names and the defaults, which are free of units and need no tuning.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> terms = ["area", "driver_age", "vehicle", br.Pooled("brand")]
    >>> model = br.Frequency(terms, claims="claims", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> table = fit.relativities()
    >>> table.loc[table["term"] == "vehicle", ["level", "mean"]].round(1)
         level  mean
    8    large   1.1
    9   medium   1.0
    10   small   0.8

    The fitted rates give back the claims of the portfolio:

    >>> expected = fit.predict(policies)["mean"] * policies["exposure"]
    >>> print(round(expected.sum() / policies["claims"].sum(), 2))
    1.0
    """

    _: KW_ONLY
    claims: str
    exposure: str
    family: CountFamily = "poisson"
    variance: Variance = "linear"
    form: Form = "multiplicative"
    power: float | None = None
    robust: bool = True

    measure = "frequency"
    observed_name = "claims"
    roles = ("claims", "exposure")

    def __post_init__(self) -> None:
        require_choice("family", self.family, get_args(CountFamily))
        require_choice("variance", self.variance, _NEGATIVE_BINOMIALS)
        if self.family == "poisson" and self.variance != "linear":
            raise SpecError('variance="quadratic" belongs to family="negative_binomial".')
        flag("robust", self.robust)
        super().__post_init__()

    @property
    def _is_robust(self) -> bool:
        return self.robust

    def _schema(self) -> Schema:
        schema = super()._schema()
        if self.family == "poisson":
            return replace(schema, apart=False)
        if self._family(None).additive_rows:
            return replace(schema, apart=has_claims)
        return replace(schema, apart=True)

    def _rules(self) -> list[Rule]:
        return [*exposure_rules("claims"), *COUNT_RULES]

    def _table(self, rows: Checked) -> Table:
        return rows.table(rows.values["claims"], rows.values["exposure"])

    def _family(self, table: Table | None) -> Family:
        kind = Poisson if self.family == "poisson" else _NEGATIVE_BINOMIALS[self.variance]
        power = link_power(self.form, self.power)
        if table is None:
            return kind(link_power=power)
        average_rate = max(table.total.sum(), _FEWEST_CLAIMS) / table.weight.sum()
        return kind(link_power=power, scale=float(average_rate), unit=float(table.weight.mean()))
