"""`Severity`: claim sizes."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bayesrate.arguments import column_name, flag, number
from bayesrate.claims.capping import Cap, capped, check_cap
from bayesrate.data.outcomes import AMOUNT_WITHOUT_CLAIMS, COUNT_RULES, NEGATIVE_AMOUNT
from bayesrate.data.rules import Checked, Rule, Schema, Values
from bayesrate.data.table import Table
from bayesrate.errors import DataError, SpecError, require_choice
from bayesrate.families.claim_size import ClaimSize
from bayesrate.families.log_gamma import LogGamma
from bayesrate.families.power_gamma import PowerGamma
from bayesrate.families.sizes import SIZE_FAMILIES, SizeFamily
from bayesrate.models.costs import CostModel
from bayesrate.plan import MEAN
from bayesrate.terms.base import Term
from bayesrate.terms.curve import Proportional
from bayesrate.terms.lists import Terms, as_terms, complete, require_one_reading_of_time

_LIMIT_TOLERANCE = 1e-9
"""A payment within this share of its limit is at the limit, but for rounding."""

_NO_COST = Rule(lambda row: row["amount"] == 0, "no cost", ("amount",), harmless=True)
_NO_CLAIMS = Rule(
    lambda row: (row["claims"] == 0) & (row["amount"] == 0),
    "no claims",
    ("claims",),
    harmless=True,
)
_NIL_CLAIMS = Rule(
    lambda row: (row["amount"] == 0) & (row["claims"] > 0),
    "claims that cost nothing",
    ("amount",),
    harmless=True,
)
NEGATIVE_DEDUCTIBLE = Rule(lambda row: row["deductible"] < 0, "a negative deductible", ("deductible",))
_ABOVE_LIMIT = Rule(
    lambda row: row["amount"] > row["limit"] * (1 + _LIMIT_TOLERANCE),
    "an amount above the limit",
    ("amount", "limit"),
    "The amount is what was paid, so correct one or the other",
    by_outcome=True,
)


def is_at_limit(paid: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return paid >= limit * (1 - _LIMIT_TOLERANCE)


def _has_several_claims(row: Values) -> object:
    return (row["claims"] > 1) & (row["amount"] > 0)


@dataclass(frozen=True, repr=False)
class Severity(CostModel):
    """A model of the mean size of one claim, multiplicative in the terms.

    Each row is one claim, or with `claims` the total of that many. Claims that cost nothing are left out and
    counted. Every family is written in terms of the mean claim, so relativities are ratios of means in money,
    with no bias from a transformation.

    Parameters
    ----------
    terms : list of str or term
        The rating plan: column names, each of which is a `Factor`, and terms such as ``br.Pooled("brand")``.
        Each column may be the main effect of one term. `search` can choose them.
    amount : str
        The column of each row's total cost. With a `deductible` or a `limit` it is what was paid,
        min(loss - deductible, limit), and the model describes the loss from the ground up.
    claims : str, optional
        The column of the number of claims in each row. Rows with none are left out, so the data may be
        policies. By default each row is one claim.
    family : {"gamma", "lognormal", "inverse_gaussian", "power_gamma", "log_gamma", "pareto", "burr"}, default "gamma"
        The distribution of one claim. With "power_gamma", claim ** `power` is gamma, and with
        "log_gamma", log(claim / `threshold`) is. "pareto" (the Lomax) and "burr" have heavy tails. Only "gamma" and
        "inverse_gaussian" take totals of several claims.
    power : float, optional
        For "power_gamma" only; above 0. By default it is learned.
    threshold : float, optional
        For "log_gamma" only: an amount of money, above 0 and below every loss. By default, half the smallest.
    dispersion_terms : list of str or term, optional
        Terms that multiply the dispersion. They change the spread of claims, not their mean, and their priors
        are named "dispersion_<term>". By default all claims have one dispersion.
    sum_insured : str, optional
        A column of positive amounts that claims are modelled as a share of. Predictions stay in money. By
        default claims are not scaled.
    deductible : str, optional
        The column of each claim's deductible, in money. It needs single claims. By default there is none.
    limit : str, optional
        The column of the most that could be paid for each claim, in money; a blank is no limit. It needs single
        claims. By default there is none.
    cap : float or "auto", optional
        In money, from the ground up. The family is fitted to each row's average claim up to this. Above it, claims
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
    Fit the policies' totals, with claims capped at 10,000 so that a few large ones do not steer the rates:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> model = br.Severity(["vehicle"], amount="amount", claims="claims", cap=10_000)
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> fit.relativities()[["level", "mean"]].round(1)
        level  mean
    0   large   1.4
    1  medium   1.0
    2   small   0.8

    The cost above the cap adds 1% to every price:

    >>> print(fit.parameters().loc["large_loss_loading", "mean"].round(2))
    1.01
    """

    _: KW_ONLY
    amount: str
    claims: str | None = None
    family: SizeFamily = "gamma"
    power: float | None = None
    threshold: float | None = None
    dispersion_terms: Terms = ()
    sum_insured: str | None = None
    deductible: str | None = None
    limit: str | None = None
    cap: Cap = None
    robust: bool = True

    measure = "severity"
    observed_name = "claim_size"
    nested = ("terms", "priors", "dispersion_terms")
    roles = ("amount", "claims", "deductible", "limit")

    def __post_init__(self) -> None:
        require_choice("family", self.family, SIZE_FAMILIES)
        self._check_family_setting("power", self.power, family="power_gamma")
        self._check_family_setting("threshold", self.threshold, family="log_gamma")
        check_cap(self.cap)
        if self.sum_insured is not None:
            column_name("sum_insured", self.sum_insured)
        self._set(dispersion_terms=as_terms(self.dispersion_terms))
        for term in complete(self.dispersion_terms):
            if term.is_trend or term.is_development:
                raise SpecError(f"{term!r} acts on the mean. Move it from dispersion_terms to the terms.")
        flag("robust", self.robust)
        super().__post_init__()
        require_one_reading_of_time(self._predictors().values())

    @property
    def _is_robust(self) -> bool:
        return self.robust

    def _check_family_setting(self, name: str, value: float | None, *, family: SizeFamily) -> None:
        """Check a positive number that only one family takes."""
        if value is None:
            return
        number(name, value, above=0)
        if self.family != family:
            raise SpecError(f"{name} belongs to family={family!r}.")

    @property
    def _is_layered(self) -> bool:
        return self.deductible is not None or self.limit is not None

    def _predictors(self) -> dict[str, list[Term]]:
        predictors = super()._predictors()
        if self.sum_insured is not None:
            predictors[MEAN].append(Proportional(self.sum_insured))
        if self.dispersion_terms:
            predictors["dispersion"] = complete(self.dispersion_terms)
        return predictors

    def _schema(self) -> Schema:
        return replace(super()._schema(), may_be_missing=("limit",), apart=True)

    def _rules(self) -> list[Rule]:
        if self.claims is None:
            return [_NO_COST, *self._claim_rules(counted=False)]
        return [_NO_CLAIMS, _NIL_CLAIMS, *COUNT_RULES, *self._claim_rules(counted=True)]

    def _claim_rules(self, *, counted: bool) -> list[Rule]:
        """The rules for rows that hold claims; `counted` if a row may hold several."""
        rules = [NEGATIVE_AMOUNT]
        if counted:
            rules.append(AMOUNT_WITHOUT_CLAIMS)
            if self._is_layered or not SIZE_FAMILIES[self.family].additive_rows:
                rules.append(self._single_claims_rule())
        if self.deductible is not None:
            rules.append(NEGATIVE_DEDUCTIBLE)
        if self.limit is not None:
            rules.append(_ABOVE_LIMIT)
        if self.threshold is not None:
            problem = "a claim at or below the threshold"
            advice = "Lower the threshold"
            rules.append(Rule(self._is_within_threshold, problem, ("amount",), advice, by_outcome=True))
        return rules

    def _single_claims_rule(self) -> Rule:
        advice = "Give one row for each claim"
        if self._is_layered:
            reason = "a deductible or limit"
        else:
            reason = f"family={self.family!r}"
            advice += ', or use "gamma" or "inverse_gaussian"'
        problem = f"several claims, and {reason} needs single claims"
        return Rule(_has_several_claims, problem, ("claims",), advice, by_outcome=True)

    def _is_within_threshold(self, row: Values) -> object:
        deductible = 0 if self.deductible is None else row["deductible"]
        return (row["amount"] > 0) & (row["amount"] + deductible <= self.threshold)

    def _table(self, rows: Checked) -> Table:
        claims = rows.values.get("claims", np.ones(len(rows.cell)))
        table = rows.table(rows.values["amount"], claims)
        if self._is_layered:
            table = self._ground_up_table(rows, claims)
        # Only a family that is fitted by its mean gives the right one for capped amounts.
        return capped(
            table, self.cap, of_claims=True, as_censored=not SIZE_FAMILIES[self.family].additive_rows
        )

    def _ground_up_table(self, rows: Checked, claims: np.ndarray) -> Table:
        """Each payment as its loss, which was seen only above its floor and is known only up to its ceiling."""
        paid = rows.values["amount"]
        deductible = rows.values.get("deductible", np.zeros(len(paid)))
        limit = rows.values.get("limit", np.full(len(paid), np.inf))
        limit = np.where(np.isnan(limit), np.inf, limit)
        at_limit = is_at_limit(paid, limit)
        if at_limit.all():
            raise DataError(
                f"Every claim is at its limit (column {self.limit!r}), so their size cannot be told."
            )
        loss = deductible + np.where(at_limit, limit, paid)
        return rows.table(loss, claims, floor=deductible, ceiling=deductible + limit)

    def _family(self, table: Table | None) -> ClaimSize:
        family = SIZE_FAMILIES[self.family]()
        if isinstance(family, PowerGamma):
            family = replace(family, power=self.power)
        if table is None:
            return family
        if not len(table):
            raise DataError(f"No claim has a cost in column {self.amount!r}, so there is no severity to fit.")
        if isinstance(family, LogGamma):
            half_the_smallest = float(table.y.min()) / 2
            family = replace(
                family, threshold=half_the_smallest if self.threshold is None else self.threshold
            )
        return replace(family, scale=float(table.total.sum() / table.weight.sum()))

    @property
    def _weight_column(self) -> str | None:
        return self.claims

    @property
    def _weighs_by_claims(self) -> bool:
        return True
