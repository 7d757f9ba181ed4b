"""`Tweedie`: pure premium in one model."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bayesrate.arguments import number
from bayesrate.data.rules import (
    AMOUNT_WITHOUT_CLAIMS,
    COUNT_RULES,
    NEGATIVE_AMOUNT,
    Checked,
    Rule,
    Schema,
    capped,
    exposure_rules,
    has_claims,
    without_nil_claims,
)
from bayesrate.data.table import Table
from bayesrate.errors import DataError
from bayesrate.families.tweedie import CompoundPoisson
from bayesrate.models.base import Component


@dataclass(frozen=True, repr=False)
class Tweedie(Component):
    """Cost for each unit of exposure, as a Poisson number of gamma claims; multiplicative in the terms.

    A row's amount / exposure has variance dispersion * rate ** power / exposure. `power` lies between 1 and
    2 and is learned unless given. With `claims`, amounts and counts are fitted jointly, and claims that cost
    nothing are not counted. `cap` caps each row's average claim and loads the excess back on every price.
    """

    _: KW_ONLY
    amount: str
    exposure: str
    claims: str | None = None
    power: float | None = None
    cap: float | None = None

    measure = observed_name = "pure_premium"
    roles = ("amount", "exposure", "claims")

    def __post_init__(self) -> None:
        if self.power is not None:
            number("power", self.power, above=1, below=2)
        if self.cap is not None:
            number("cap", self.cap, above=0)
        super().__post_init__()

    def _schema(self) -> Schema:
        return replace(super()._schema(), apart=has_claims if self.claims else lambda v: v["amount"] > 0)

    def _rules(self) -> list[Rule]:
        if self.claims is None:
            return [*exposure_rules("amount"), NEGATIVE_AMOUNT]
        return [*exposure_rules("amount", "claims"), NEGATIVE_AMOUNT, *COUNT_RULES, AMOUNT_WITHOUT_CLAIMS]

    def _table(self, rows: Checked) -> Table:
        rows = rows if self.claims is None else without_nil_claims(rows)
        counts = {} if self.claims is None else {"claims": rows.values["claims"]}
        rows, extra = capped(rows, counts.get("claims", 1.0), self.cap)
        return rows.table(rows.values["amount"], rows.values["exposure"], **counts, **extra)

    def _family(self, table: Table | None) -> CompoundPoisson:
        rows = None if table is None else table.for_likelihood
        total, weight = (np.ones(1), np.ones(1)) if rows is None else (rows.total, rows.weight)
        if not total.any():
            raise DataError(f"Every amount in column {self.amount!r} is zero, so there is nothing to fit.")
        # With the exposure that brings one loss as the unit, the dispersion is near 4 for policies.
        scale, unit = total.sum() / weight.sum(), weight.sum() / np.count_nonzero(total)
        return CompoundPoisson(scale=float(scale), unit=float(unit), power=self.power, typical_dispersion=2.0)
