"""`Frequency`: claim counts."""

from dataclasses import KW_ONLY, dataclass, replace

from bayesrate.data.rules import COUNT_RULES, Checked, Rule, Schema, exposure_rules, has_claims
from bayesrate.data.table import Table
from bayesrate.errors import SpecError, require_choice
from bayesrate.families.base import Family
from bayesrate.families.negative_binomial import LinearNegativeBinomial, QuadraticNegativeBinomial
from bayesrate.families.poisson import Poisson
from bayesrate.models.base import Component, link_power

_VARIANCES = {"linear": LinearNegativeBinomial, "quadratic": QuadraticNegativeBinomial}


@dataclass(frozen=True, repr=False)
class Frequency(Component):
    """Claims for each unit of exposure. A row expects m = exposure * rate claims.

    `family` is "poisson" or "negative_binomial". With dispersion a, the latter's `variance` is m (1 + a) if
    "linear", which holds for policies and their cells alike, or m (1 + a m) if "quadratic", where each row
    is one risk. `form` is "multiplicative", "additive", "inverse" or "power", as in `CellModel`.
    """

    _: KW_ONLY
    claims: str
    exposure: str
    family: str = "poisson"
    variance: str = "linear"
    form: str = "multiplicative"
    power: float | None = None

    measure = "frequency"
    observed_name = "claims"
    roles = ("claims", "exposure")

    def __post_init__(self) -> None:
        require_choice("family", self.family, ("poisson", "negative_binomial"))
        require_choice("variance", self.variance, _VARIANCES)
        if self.family == "poisson" and self.variance != "linear":
            raise SpecError('variance="quadratic" belongs to family="negative_binomial".')
        super().__post_init__()

    def _schema(self) -> Schema:
        if self.family == "poisson":
            return replace(super()._schema(), apart=False)
        return replace(super()._schema(), apart=has_claims if self._family(None).additive_rows else True)

    def _rules(self) -> list[Rule]:
        return [*exposure_rules("claims"), *COUNT_RULES]

    def _table(self, rows: Checked) -> Table:
        return rows.table(rows.values["claims"], rows.values["exposure"])

    def _family(self, table: Table | None) -> Family:
        kind = Poisson if self.family == "poisson" else _VARIANCES[self.variance]
        power = link_power(self.form, self.power)
        if table is None:
            return kind(link_power=power)
        scale = max(table.total.sum(), 0.5) / table.weight.sum()
        return kind(link_power=power, scale=float(scale), unit=float(table.weight.mean()))
