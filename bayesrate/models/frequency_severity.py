"""`FrequencySeverity`: pure premium as the product of two models."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from bayesrate.arguments import column_name
from bayesrate.data.engines.summing import sum_rows
from bayesrate.data.joining import owners
from bayesrate.data.rules import (
    COUNT_RULES,
    Checked,
    Schema,
    check_rows,
    exposure_rules,
    has_claims,
    without_nil_claims,
)
from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column, LeftOut, Table, merge_columns
from bayesrate.errors import SpecError, counted
from bayesrate.fit import Fit
from bayesrate.models import fitting
from bayesrate.models.base import Component, Model
from bayesrate.models.frequency import Frequency
from bayesrate.models.severity import Severity
from bayesrate.terms.base import Term


@dataclass(frozen=True, repr=False)
class FrequencySeverity(Model):
    """Cost for each unit of exposure: frequency times severity, draw by draw. The parts may differ in terms.

    The data has each policy's or cell's exposure, claims and amount. Or the claims come one to a row in a
    second table, ``fit(policies, claims=table)``, joined by the column `policy`; the counts then come from
    that table. In both parts, a claim that cost nothing is not a claim.
    """

    frequency: Frequency
    severity: Severity
    _: KW_ONLY
    policy: str | None = None

    measure = "pure_premium"
    nested = ("frequency", "severity")

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Frequency) or not isinstance(self.severity, Severity):
            raise SpecError("FrequencySeverity takes a br.Frequency and then a br.Severity.")
        if self.policy is not None:
            column_name("policy", self.policy)
        if self.severity.claims not in (None, self.frequency.claims):
            raise SpecError(
                f"The parts count claims in different columns, {self.frequency.claims!r} and "
                f"{self.severity.claims!r}. Name the same one, or their product will not be the cost."
            )
        if self.severity._is_layered:
            raise SpecError(
                "With a deductible or limit, severity describes losses from the ground up, while frequency counts "
                "only the claims that were paid. Fit the two apart, and price layers with layer_factors()."
            )

    def _components(self) -> Mapping[str, Component]:
        return {"frequency": self.frequency, "severity": self.severity}

    def _data_columns(self) -> list[str]:
        columns = super()._data_columns()
        return columns if self.policy is None else [*columns, self.policy]

    @property
    def _weight_column(self) -> str | None:
        return self.frequency.exposure

    @property
    def _takes_claims(self) -> bool:
        return self.policy is not None

    def _with_term(self, term: Term) -> Self:
        return replace(
            self, frequency=self.frequency._with_term(term), severity=self.severity._with_term(term)
        )

    def _schema(self, *, joined: bool = False) -> Schema:
        rating = merge_columns([*self.frequency._rating(), *self.severity._rating()])
        rules = [*exposure_rules("claims", "amount"), *COUNT_RULES]
        rules += [] if joined else self.severity._claim_rules(counted=True)
        roles = self.frequency._roles() | {"amount": self.severity.amount}
        return Schema(rating, roles, rules, apart=self.frequency._schema().apart or has_claims)

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        if (claims is None) != (self.policy is None):
            raise SpecError("A table of claims needs both policy= on the model and claims= beside the data.")
        if claims is None:
            check = sum_rows if summed else check_rows
            policies = without_nil_claims(check(data, self._schema(), invalid))
            losses = policies.take(policies.values["claims"] > 0)
            if policies.merged:  # Frequency's rows become cells, and each claim belongs with its cell.
                losses = replace(losses, position=losses.cell, merged=False)
        else:
            policies, losses = self._join(data, claims, invalid)

        frequency = policies.table(policies.values["claims"], policies.values["exposure"])
        return {"frequency": frequency, "severity": self.severity._table(losses)}

    def _join(self, data: Data, claims: Data, invalid: str) -> tuple[Checked, Checked]:
        """The policies with counts from the claims table, and its claims with their policies' positions."""
        key, count, amount = Column(str(self.policy), as_is=True), self.frequency.claims, self.severity.amount
        schema, single = self._schema(joined=True), replace(self.severity, claims=None)
        source = read(data, [key, *(c for c in schema.columns if c.name != amount)], optional=[count])
        listed = read(claims, [key, Column(amount, numeric=True)])
        losses = check_rows(listed, Schema((), {"amount": amount}, single._rules()), invalid)
        owner = owners(source, listed, key.name)[losses.position]
        size, matched = len(source.frame), owner >= 0
        counts = np.bincount(owner[matched], minlength=size).astype(float)
        amounts = np.bincount(owner[matched], losses.values["amount"][matched], size)
        notes = [*source.notes, *listed.notes]
        if count in source.frame and (differ := int(np.sum(source.frame[count].to_numpy() != counts))):
            notes.append(
                f"Claim counts come from the claims table. Column {count!r} gives another count for "
                f"{counted(differ, 'policy')}; a counted claim with no cost is not a claim."
            )
        frame = source.frame.assign(**{count: counts, amount: amounts})
        policies = check_rows(Source(frame, tuple(notes)), schema, invalid)
        cell = np.full(size + 1, -1)
        cell[policies.position] = policies.cell
        left_out = [replace(item, reason=f"{item.reason} (claims table)") for item in losses.left_out]
        for lost, reason, caution in (
            (~matched, "no matching policy (claims table)", True),
            (matched & (cell[owner] < 0), "a policy that was left out (claims table)", False),
        ):
            if lost.any():
                item = LeftOut.of(reason, listed.frame.index[losses.position], lost, invalid=True)
                left_out.append(replace(item, caution=caution))
        joined = Checked(policies.cells, cell[owner], losses.values, owner, tuple(left_out), ())
        return policies, joined.take(cell[owner] >= 0)

    def fit(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        progress: bool = True,
        *,
        invalid: str = "raise",
        claims: Data = None,
    ) -> Fit:
        """As for every model. `claims` is the table of single claims, if the model names a `policy` column."""
        plans = self._plans(self._tables(data, invalid, claims=claims, summed=True))
        result = fitting.sample(self, plans, seed=seed, draws=draws, chains=chains, progress=progress)
        fitting.warn_once(result)
        return self._wrap(result)

    def sample_prior(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        *,
        invalid: str = "raise",
        claims: Data = None,
    ) -> Fit:
        """Draws from the priors alone, as a fit."""
        plans = self._plans(self._tables(data, invalid, claims=claims, summed=True))
        return self._wrap(fitting.from_prior(self, plans, seed=seed, draws=draws))

    def to_pymc(self, data: Data, *, invalid: str = "raise", claims: Data = None) -> Any:
        """Both parts in one plain PyMC model, their variables named ``frequency::...`` and ``severity::...``."""
        return self._to_pymc(self._tables(data, invalid, claims=claims))
