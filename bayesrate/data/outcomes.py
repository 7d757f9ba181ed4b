"""The rules for exposures, counts and amounts that the models share."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrate.data.developed import as_developed
from bayesrate.data.rules import Checked, Mend, Rule, Values
from bayesrate.errors import DataError, NoSuchColumn, counted

_ROUNDING = 1e-5
"""A count rebuilt from figures of six digits, such as frequency times exposure, is off by up to this share."""
_MOST_ROUNDING = 0.01
"""In claims. However large a count, it is not taken for whole from further off."""
_NO_CLAIM = 1e-9
"""A count below this is what rounding left of zero."""


def exposure_rules(*outcomes: str) -> list[Rule]:
    """For a model whose outcomes have these roles."""

    def has_no_experience(values: Values) -> object:
        is_empty = values["exposure"] == 0
        for role in outcomes:
            has_outcome = (values[role] > 0) | (values[role] < 0)  # Unlike !=, false for a missing value.
            is_empty = is_empty & ~has_outcome
        return is_empty

    if outcomes == ("rate",):
        no_experience = "no exposure and no rate"
        no_exposure = "a rate but no exposure"
    else:
        no_experience = "no exposure and no claims"
        no_exposure = "claims but no exposure"
    return [
        Rule(has_no_experience, no_experience, ("exposure",), harmless=True),
        Rule(lambda values: values["exposure"] == 0, no_exposure, ("exposure",)),
        Rule(
            lambda values: values["exposure"] < 0,
            "a negative exposure",
            ("exposure",),
            "Give the exposure itself, never its logarithm, and add a cancellation to the row that it reverses",
        ),
    ]


COUNT_RULES = [
    Rule(lambda values: values["claims"] < 0, "a negative number of claims", ("claims",)),
    Rule(
        lambda values: values["claims"] % 1 > 0,
        "a number of claims that is not whole",
        ("claims",),
        "If these are rates, multiply them by the exposure. To develop counts, give them as reported, with a "
        "br.Development term",
        waiver=as_developed,
    ),
]
NEGATIVE_AMOUNT = Rule(
    lambda values: values["amount"] < 0,
    "a negative amount",
    ("amount",),
    "If these are recoveries, give the claims one to a row to br.FrequencySeverity(..., policy=), which nets them",
    by_outcome=True,
)
AMOUNT_WITHOUT_CLAIMS = Rule(
    lambda values: (values["claims"] == 0) & (values["amount"] > 0),
    "an amount but no claims",
    ("claims", "amount"),
    by_outcome=True,
)


def _nearest_count(values: Values) -> Any:
    raised = values["claims"] + 0.5
    return raised - raised % 1


def _is_off_by_rounding(values: Values) -> Any:
    nearest = _nearest_count(values)
    gap = values["claims"] - nearest
    is_off = (gap > 0) | (gap < 0)
    allowed = nearest * _ROUNDING + _NO_CLAIM
    is_near = (gap <= allowed) & (gap * -1 <= allowed)
    return is_off & is_near & (gap <= _MOST_ROUNDING) & (gap >= -_MOST_ROUNDING)


def _is_claim_free_and_blank(values: Values) -> Any:
    has_amount = (values["amount"] > 0) | (values["amount"] <= 0)
    return (values["claims"] == 0) & ~has_amount


_WHOLE_COUNTS = Mend(
    "claims", _is_off_by_rounding, _nearest_count, "Counts that were off by rounding are taken as whole"
)
_NO_CLAIMS_NO_COST = Mend(
    "amount", _is_claim_free_and_blank, lambda _: 0.0, "A blank amount with no claims is taken as no cost"
)


def whole_counts(counts: np.ndarray) -> np.ndarray:
    """The counts, with each that is off by rounding made whole."""
    values = {"claims": counts}
    with np.errstate(invalid="ignore"):
        return np.where(_is_off_by_rounding(values), _nearest_count(values), counts)


def mends_for(roles: Collection[str]) -> list[Mend]:
    """Those that a model with these roles can make, in order."""
    if "claims" not in roles:
        return []
    if "amount" not in roles:
        return [_WHOLE_COUNTS]
    return [_WHOLE_COUNTS, _NO_CLAIMS_NO_COST]


@contextmanager
def advising_on_exposure(column: str | None) -> Iterator[None]:
    """If the data turns out to lack this column of exposure, say what stands in for one."""
    try:
        yield
    except NoSuchColumn as error:
        if error.column != column:
            raise
        raise DataError(
            f"{error} If the data has no exposure, and every row is one whole unit such as a policy year, add "
            f"the column: data[{column!r}] = 1."
        ) from None


def has_claims(values: Values) -> object:
    return values["claims"] > 0


def without_nil_claims(rows: Checked) -> Checked:
    """A claim that cost nothing is not a claim, for frequency and severity alike, so total cost balances."""
    claims = rows.values["claims"]
    is_nil = (claims > 0) & (rows.values["amount"] == 0)
    if not is_nil.any():
        return rows
    rows = rows.noting(nil_claims_note(int(claims[is_nil].sum())))
    return replace(rows, values=rows.values | {"claims": np.where(is_nil, 0.0, claims)})


def nil_claims_note(count: int) -> str:
    return f"Claims that cost nothing are not counted as claims: {counted(count, 'claim')}."
