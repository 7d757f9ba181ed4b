"""The rows on which fits are scored, and whether two fits describe the same thing about them.

A row is a row of the first table: a policy with all of its claims, a cell, a claim or a quote.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from bayesrate.data.source import Data
from bayesrate.data.table import group
from bayesrate.errors import DataError, counted
from bayesrate.results.result import Result
from bayesrate.results.rows import Experience, read_experience, require_claims_used

type Detail = Literal["fitted", "counts", "amount"]
"""What a density is of: all that the model was fitted to, a row's count and amount, or its amount alone."""

NEEDS_ITS_SEVERITY = (
    "This frequency counts the losses that pass a deductible, and its severity says what share that is. So it "
    "cannot be refitted alone. Use the whole FrequencySeverity fit."
)

_RELATIVE_TOLERANCE = 1e-6
"""Two fits' figures for a row are the same if they are this close."""
_NEXT_TO_NOTHING = 1e-12
"""As a share of the largest figure. A smaller difference is rounding, even from zero."""
_TINY_WEIGHT = 1e-9
"""As a share of a typical one. So light a row is all but sure to be zero, if any can be."""


@dataclass(frozen=True)
class ScoredRows(Experience):
    """A model's checked tables, seen as one list of rows."""

    columns: Mapping[str, pd.Series] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def compound(self) -> bool:
        """True if the first table counts claims and the last has their sizes."""
        return len(self.tables) > 1

    @cached_property
    def owner(self) -> np.ndarray:
        """The row that each row of the last table belongs to."""
        return self.owners(self.last)

    @cached_property
    def total(self) -> np.ndarray:
        """Each row's outcome as it is fitted: capped, or from the ground up."""
        return np.bincount(self.owner, self.last.total, len(self))

    @cached_property
    def actual(self) -> np.ndarray:
        """Each row's outcome as the user gave it."""
        return np.bincount(self.owner, self.last.paid, len(self))

    @property
    def is_cut_by_cap(self) -> bool:
        return self.last.is_capped and bool(self.last.extra["excess"].any())

    @cached_property
    def layer_ends(self) -> np.ndarray:
        """The two ends of the policy's layer, by the rows that have a loss. A row's claims share one."""
        _, first_claim = np.unique(self.owner, return_index=True)
        has_loss = self.last.total[first_claim] > 0
        return np.array(self.last.policy_layer)[:, first_claim[has_loss]]

    @property
    def claims(self) -> np.ndarray | None:
        """The counts, if they are fitted beside the amounts."""
        return self.first.total if self.compound else self.first.extra.get("claims")

    @property
    def itemised(self) -> bool:
        """True if some row has several claims that are known one by one."""
        return self.compound and len(self.last) > int(np.count_nonzero(self.first.total))

    def take(self, mask: np.ndarray) -> "ScoredRows":
        """The rows of a mask, each with its claims, over the same cells."""
        tables = {}
        for name, table in self.tables.items():
            tables[name] = table.take(mask if table is self.first else mask[self.owner])
        return ScoredRows(tables)

    @cached_property
    def alike(self) -> tuple[np.ndarray, np.ndarray]:
        """Number the rows so that those with one density share a number. Also, a row for each number."""
        table = self.first
        keys = [table.cell, table.weight, table.total, *table.extra.values()]
        if self.compound:
            # A row with several single claims is like no other, so each gets a key of its own.
            has_several = np.bincount(self.owner, minlength=len(self)) > 1
            keys += [self.total, np.where(has_several, np.cumsum(has_several), 0)]
        return group(keys, len(self))


def rows_of_each(results: Sequence[Result], data: Data | None, claims: Data | None) -> list[ScoredRows]:
    """The fitted rows or those of `data`, as each fit reads them. `claims` goes to the fits that take it."""
    require_claims_used(claims, data, [result.model for result in results])
    rows = []
    for result in results:
        experience = read_experience(result, data, claims if result.takes_claims else None)
        rows.append(ScoredRows(experience.tables))
    return rows


def can_be_refitted(result: Result) -> bool:
    """False for the frequency part of a fit with deductibles, whose own model knows nothing of them."""
    return len(result.parts) > 1 or result.first.passing is None


def difference_in_experience(one: ScoredRows, other: ScoredRows) -> str | None:
    """How the rows or their outcomes differ, as a clause. None if they do not."""
    if len(one) != len(other):
        return f"one has {counted(len(one), 'row')} and the other {len(other):,}"
    compared = {"outcome": (one.actual, other.actual), "exposure": (one.first.weight, other.first.weight)}
    for what, (ones, others) in compared.items():
        rounding = _NEXT_TO_NOTHING * np.abs(ones).max()
        differing = np.flatnonzero(~np.isclose(ones, others, rtol=_RELATIVE_TOLERANCE, atol=rounding))
        if len(differing):
            row = differing[0]
            return (
                f"the {what} differs in {counted(len(differing), 'row')}, first at position "
                f"{one.first.position[row]:,} ({ones[row]:,.8g} against {others[row]:,.8g})"
            )
    return None


def shared_detail(results: Mapping[str, Result], rows: Mapping[str, ScoredRows]) -> Detail:
    """The fullest account of a row that every fit has a density for. Raises if the fits are not comparable."""
    first, *others = results
    for name in others:
        obstacle = _obstacle(results[first], rows[first], results[name], rows[name])
        if obstacle is not None:
            raise DataError(f"{first!r} and {name!r} cannot be compared: {obstacle}.")
    detail = _detail_known_alike(list(rows.values()))
    if detail == "fitted":
        return detail
    for name, result in results.items():
        if rows[name].compound and rows[name].last.has_policy_layers:
            raise DataError(
                f"{name!r} cannot be compared with these fits: a deductible or limit leaves no density for the sum "
                "of several claims. Compare it with FrequencySeverity fits of the same claims, or set their "
                "validate() scores side by side."
            )
        if rows[name].compound and not result.last.family.additive_rows:
            raise DataError(
                f"{name!r} cannot be compared with these fits: its severity family gives no density for the sum of "
                "several claims. Compare it with FrequencySeverity fits of the same claims, such as a gamma one, "
                "which can in turn be compared with Tweedie; or set their validate() scores side by side."
            )
    return detail


def describe_detail(rows: ScoredRows, detail: Detail) -> str:
    """``the amount of each of 400 rows, after the cap``."""
    if detail == "amount":
        what = "amount"
    elif detail == "fitted" and rows.itemised:
        what = "claim count and single claims"
    elif rows.claims is None:
        what = "outcome"
    else:
        what = "claim count and amount"
    words = f"the {what} of each of {counted(len(rows), 'row')}"
    if rows.is_cut_by_cap:
        words += ", after the cap"
    return words


def _detail_known_alike(each: Sequence[ScoredRows]) -> Detail:
    if not all(_same(each[0].claims, rows.claims) for rows in each):
        return "amount"
    if any(rows.itemised for rows in each) and not all(_same_claims(each[0], rows) for rows in each):
        return "counts"
    return "fitted"


def _obstacle(one: Result, one_rows: ScoredRows, other: Result, other_rows: ScoredRows) -> str | None:
    """Why two fits cannot be compared, and the way out. None if they can."""
    difference = difference_in_experience(one_rows, other_rows)
    if difference is not None:
        if one_rows.first.parts is not None or other_rows.first.parts is not None:
            advice = "Pass data= to br.compare, or fit both on a pandas frame"
            return f"{difference}, as rows were summed to cells before fitting. {advice}"
        return f"{difference}. Fit both to the same outcome of the same rows, in the same order"
    advice = "Set their validate() scores side by side"
    if not _same_layers(one_rows, other_rows):
        if one.weighs_by_claims or (one_rows.compound and other_rows.compound):
            advice = "Name the same columns in both"
        return f"they treat deductibles or limits differently. {advice}"
    if not _same(one_rows.total, other_rows.total):
        return f"they cap claims differently, so their densities are of different amounts. {advice}"
    if one_rows.is_cut_by_cap and one_rows.last.is_layered != other_rows.last.is_layered:
        return (
            "of a claim above the cap, one gives the probability of passing the cap, and the other a density "
            "at the cap. Compare them without the cap, or set their validate() scores side by side"
        )
    if one.last.family.counts != other.last.family.counts:
        return f"one gives probabilities of whole counts, and the other a density. {advice}"
    if not one_rows.total.all() and _has_mass_at_zero(one) != _has_mass_at_zero(other):
        return f"some rows are zero, and only one of the two gives a zero a probability of its own. {advice}"
    return None


def _same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and np.allclose(one, other, rtol=_RELATIVE_TOLERANCE, atol=0)


def _same_layers(one: ScoredRows, other: ScoredRows) -> bool:
    if one.last.has_policy_layers and other.last.has_policy_layers:
        return _same(one.layer_ends, other.layer_ends)
    return one.last.has_policy_layers == other.last.has_policy_layers


def _same_claims(one: ScoredRows, other: ScoredRows) -> bool:
    def by_row_and_size(rows: ScoredRows) -> np.ndarray:
        return rows.last.total[np.lexsort((rows.last.total, rows.owner))]

    return other.compound and _same(by_row_and_size(one), by_row_and_size(other))


def _has_mass_at_zero(result: Result) -> bool:
    family = result.first.family
    eta, p = result.first.at_mean(result.cells.iloc[:1])
    outcome = family.outcome(eta, p, np.full(1, _TINY_WEIGHT * family.unit))
    zero = np.zeros(1)
    return bool(np.all(outcome.cdf(zero) > outcome.below(zero)))
