"""`Severity`: claim sizes."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayesrate.arguments import column_name, number
from bayesrate.data.rules import (
    AMOUNT_WITHOUT_CLAIMS,
    COUNT_RULES,
    NEGATIVE_AMOUNT,
    Checked,
    Rule,
    Schema,
    capped,
)
from bayesrate.data.table import Table
from bayesrate.errors import DataError, SpecError, require_choice
from bayesrate.families.claim_size import ClaimSize
from bayesrate.families.gamma import Gamma
from bayesrate.families.inverse_gaussian import InverseGaussian
from bayesrate.families.log_gamma import LogGamma
from bayesrate.families.lognormal import Lognormal
from bayesrate.families.power_gamma import PowerGamma
from bayesrate.models.base import Component, Terms, as_terms, complete
from bayesrate.plan import MEAN
from bayesrate.terms.base import Term
from bayesrate.terms.curve import Proportional

_FAMILIES: dict[str, type[ClaimSize]] = {
    "gamma": Gamma,
    "lognormal": Lognormal,
    "inverse_gaussian": InverseGaussian,
    "power_gamma": PowerGamma,
    "log_gamma": LogGamma,
}


@dataclass(frozen=True, repr=False)
class Severity(Component):
    """The mean size of one claim, multiplicative in the terms.

    Each row is one claim, or with `claims` the total `amount` of that many. Only "gamma" and
    "inverse_gaussian" take totals; "lognormal", "power_gamma" and "log_gamma" need single claims.
    Claims that cost nothing are left out and counted.

    - `power`: the power of the claim that is gamma, for "power_gamma"; learned unless given.
    - `threshold`: log(claim / threshold) is gamma, for "log_gamma"; half the smallest claim unless given.
    - `dispersion_terms`: terms that multiply the dispersion.
    - `sum_insured`: a column that claims are modelled as a share of. Predictions stay in money.
    - `deductible`, `limit`: columns. `amount` is then what was paid, min(loss - deductible, limit), and the
      model describes the loss from the ground up. A blank limit is no limit.
    - `cap`: claims are capped at this amount, and the excess is loaded back on every price.
    """

    _: KW_ONLY
    amount: str
    claims: str | None = None
    family: str = "gamma"
    power: float | None = None
    threshold: float | None = None
    dispersion_terms: Terms = ()
    sum_insured: str | None = None
    deductible: str | None = None
    limit: str | None = None
    cap: float | None = None

    measure = "severity"
    observed_name = "claim_size"
    nested = ("terms", "priors", "dispersion_terms")
    roles = ("amount", "claims", "deductible", "limit")

    def __post_init__(self) -> None:
        require_choice("family", self.family, _FAMILIES)
        for name, owner in (("power", "power_gamma"), ("threshold", "log_gamma"), ("cap", self.family)):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), above=0)
                if self.family != owner:
                    raise SpecError(f"{name} belongs to family={owner!r}.")
        if self.cap is not None and self._is_layered:
            raise SpecError("cap cannot be combined with a deductible or a limit. Choose one treatment.")
        if self.sum_insured is not None:
            column_name("sum_insured", self.sum_insured)
        self._set(dispersion_terms=as_terms(self.dispersion_terms))
        super().__post_init__()

    @property
    def _is_layered(self) -> bool:
        return self.deductible is not None or self.limit is not None

    def _predictors(self) -> dict[str, list[Term]]:
        share = [] if self.sum_insured is None else [Proportional(self.sum_insured)]
        others = {"dispersion": complete(self.dispersion_terms)} if self.dispersion_terms else {}
        return {MEAN: [*complete(self.terms), *share], **others}

    def _schema(self) -> Schema:
        return replace(super()._schema(), may_be_missing=("limit",), apart=True)

    def _rules(self) -> list[Rule]:
        nil = Rule(lambda v: v["amount"] == 0, "no cost", ("amount",), harmless=True)
        if self.claims is None:
            return [nil, *self._claim_rules(counted=False)]
        empty = Rule(
            lambda v: (v["claims"] == 0) & ~((v["amount"] > 0) | (v["amount"] < 0)),
            "no claims",
            ("claims",),
            harmless=True,
        )
        nil = replace(
            nil, test=lambda v: (v["amount"] == 0) & (v["claims"] > 0), problem="claims that cost nothing"
        )
        return [empty, nil, *COUNT_RULES, *self._claim_rules(counted=True)]

    def _claim_rules(self, *, counted: bool) -> list[Rule]:
        """The rules for rows that hold claims; `counted` if a row may hold several."""
        rules = [NEGATIVE_AMOUNT, *([AMOUNT_WITHOUT_CLAIMS] if counted else [])]
        if counted and (self._is_layered or not _FAMILIES[self.family].additive_rows):
            why = "a deductible or limit" if self._is_layered else f"family={self.family!r}"
            advice = "Give one row for each claim" + (
                "" if self._is_layered else ', or use "gamma" or "inverse_gaussian"'
            )
            problem = f"several claims, and {why} needs single claims"
            rules.append(Rule(lambda v: (v["claims"] > 1) & (v["amount"] > 0), problem, ("claims",), advice))
        if self.deductible is not None:
            rules.append(Rule(lambda v: v["deductible"] < 0, "a negative deductible", ("deductible",)))
        if self.limit is not None:
            over = Rule(
                lambda v: v["amount"] > v["limit"] * (1 + 1e-9),
                "an amount above the limit",
                ("amount", "limit"),
            )
            rules.append(replace(over, advice="The amount is what was paid, so correct one or the other"))
        if (threshold := self.threshold) is not None:
            deductible = self.deductible is not None

            def small(v: Any) -> Any:
                return (v["amount"] > 0) & (v["amount"] + (v["deductible"] if deductible else 0) <= threshold)

            rules.append(Rule(small, "a claim at or below the threshold", ("amount",), "Lower the threshold"))
        return rules

    def _table(self, rows: Checked) -> Table:
        claims = rows.values.get("claims", np.ones(len(rows.cell)))
        rows, extra = capped(rows, claims, self.cap)
        amount = rows.values["amount"]
        if self._is_layered:
            floor = rows.values.get("deductible", np.zeros(len(amount)))
            limit = np.nan_to_num(
                rows.values.get("limit", np.full(len(amount), np.inf)), nan=np.inf, posinf=np.inf
            )
            reached = amount >= limit * (1 - 1e-9)
            if reached.all():
                raise DataError(
                    f"Every claim is at its limit (column {self.limit!r}), so their size cannot be told."
                )
            amount, extra = (
                floor + np.where(reached, limit, amount),
                {"floor": floor, "ceiling": floor + limit},
            )
        return rows.table(amount, claims, **extra)

    def _family(self, table: Table | None) -> ClaimSize:
        settings: dict[str, Any] = {} if self.power is None else {"power": self.power}
        if table is not None:
            if not len(table):
                raise DataError(
                    f"No claim has a cost in column {self.amount!r}, so there is no severity to fit."
                )
            settings["scale"] = float(table.total.sum() / table.weight.sum())
            if self.family == "log_gamma":
                settings["threshold"] = self.threshold or float(table.y.min()) / 2
        return _FAMILIES[self.family](**settings)

    @property
    def _weight_column(self) -> str | None:
        return self.claims

    @property
    def _weighs_by_claims(self) -> bool:
        return True
