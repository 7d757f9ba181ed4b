"""The rules for exposure, claim counts and amounts that several models share."""

from dataclasses import replace

import numpy as np

from bayesrate.data.validation import Checked, Rule, Values
from bayesrate.errors import counted


def exposure_rules(*outcomes: str) -> list[Rule]:
    """For a model whose outcomes have these roles."""

    def nothing(v: Values) -> object:
        empty = v["exposure"] == 0
        for role in outcomes:
            empty = empty & ~((v[role] > 0) | (v[role] < 0))
        return empty

    what = "a rate" if outcomes == ("rate",) else "claims"
    return [
        Rule(nothing, f"no exposure and no {what.removeprefix('a ')}", ("exposure",), harmless=True),
        Rule(lambda v: v["exposure"] == 0, f"{what} but no exposure", ("exposure",)),
        Rule(
            lambda v: v["exposure"] < 0,
            "a negative exposure",
            ("exposure",),
            "Give the exposure itself, never its logarithm",
        ),
    ]


COUNT_RULES = [
    Rule(lambda v: v["claims"] < 0, "a negative number of claims", ("claims",)),
    Rule(
        lambda v: v["claims"] % 1 > 0,
        "a number of claims that is not whole",
        ("claims",),
        "If these are rates, multiply them by the exposure and round",
    ),
]
NEGATIVE_AMOUNT = Rule(
    lambda v: v["amount"] < 0, "a negative amount", ("amount",), "Net recoveries against their claims"
)
AMOUNT_WITHOUT_CLAIMS = Rule(
    lambda v: (v["claims"] == 0) & (v["amount"] > 0), "an amount but no claims", ("claims", "amount")
)


def has_claims(v: Values) -> object:
    return v["claims"] > 0


def without_nil_claims(rows: Checked) -> Checked:
    """A claim that cost nothing is not a claim, for frequency and severity alike, so total cost balances."""
    claims = rows.values["claims"]
    nil = (claims > 0) & (rows.values["amount"] == 0)
    if not nil.any():
        return rows
    rows = rows.noting(
        f"Claims that cost nothing are not counted as claims: {counted(int(claims[nil].sum()), 'claim')}."
    )
    return replace(rows, values=rows.values | {"claims": np.where(nil, 0.0, claims)})


def capped(
    rows: Checked, claims: np.ndarray | float, cap: float | None
) -> tuple[Checked, dict[str, np.ndarray]]:
    """Cap each row's average claim. Returns the rows, and what was cut off as the extra ``excess``."""
    if cap is None:
        return rows, {}
    amount = rows.values["amount"]
    excess = np.maximum(amount - cap * claims, 0)
    note = (
        f"Claims are capped at {cap:,.10g}, which cuts {counted(int((excess > 0).sum()), 'row')} and "
        f"{excess.sum() / max(amount.sum(), 1e-300):.1%} of the cost. Prices load that cost back in proportion."
    )
    return replace(rows.noting(note), values=rows.values | {"amount": amount - excess}), {"excess": excess}
