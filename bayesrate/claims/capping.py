"""Cap a table's claims, at a given amount or at one chosen from them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bayesrate.arguments import number
from bayesrate.claims.pareto import Excesses, Pareto
from bayesrate.data.table import Table
from bayesrate.errors import DataError, SpecError, counted

Cap = float | Literal["auto"] | None

CHOICE_OF_CAP = 'cap="auto"'
"""Starts the note that says why a cap was chosen."""

MOST_CLAIMS_IN_ROW = 3
"""The total of more claims says little of the shape of one."""

_TRIED_SHARES = (0.05, 0.035, 0.025, 0.015, 0.01, 0.007, 0.005, 0.003)
"""Of the claims, above each cap that is tried. A lower cap would leave the relativities too little of the cost."""
_USUAL_FEWEST_LARGE = 30
_FEWEST_LARGE = 8
_MOST_LARGE_SHARE = 0.2
"""A small book may have this share of its claims above the cap, so that there are enough for a tail."""
_CAP_DIGITS = 2
_MOST_MISFIT = 0.9
"""The Anderson-Darling statistic of a fitted generalised Pareto passes this about one time in twenty."""
_SMALLEST_SHARE = 1e-12
_TINY = 1e-300


def check_cap(cap: object) -> None:
    if isinstance(cap, str) and cap != "auto":
        raise SpecError(f'cap must be an amount above 0 or "auto", not {cap!r}.')
    if cap is not None and not isinstance(cap, str):
        number("cap", cap, above=0)


def claim_counts(table: Table, *, are_weights: bool) -> np.ndarray:
    """The claims of each row. Where they are not recorded, a row's cost counts as one."""
    if are_weights:
        return table.weight
    return table.extra.get("claims", np.ones(len(table)))


def are_mostly_single(claims: np.ndarray) -> bool:
    """Whether at least half of some rows' claims come alone, or with so few others that their sizes show."""
    return bool(claims[claims <= MOST_CLAIMS_IN_ROW].sum() >= claims.sum() / 2)


@dataclass(frozen=True)
class Losses:
    """The rows that have a cost, before any cap."""

    rows: np.ndarray
    """Their places in the table."""
    claims: np.ndarray
    average: np.ndarray
    """Each row's average loss, from the ground up."""
    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, table: Table, claims: np.ndarray) -> "Losses":
        rows = np.flatnonzero(table.total > 0)
        floor, ceiling = table.take(rows).policy_layer
        return cls(rows, claims[rows], table.uncapped_total[rows] / claims[rows], floor, ceiling)

    def over(self, cap: float) -> Excesses:
        """A row of several claims has one large loss, which holds all of its excess."""
        largest = self.average + (self.claims - 1) * np.maximum(self.average - cap, 0)
        return Excesses.over(cap, largest, self.floor, self.ceiling)


@dataclass(frozen=True)
class Trial:
    """The generalised Pareto above one possible cap."""

    cap: float
    count: int
    shape: float
    shape_sd: float
    misfit: float
    """The Anderson-Darling statistic."""

    @property
    def fits(self) -> bool:
        return self.misfit <= _MOST_MISFIT


def trials(losses: Losses) -> list[Trial]:
    """Rising caps, each a round amount with enough claims above it."""
    count = len(losses.average)
    fewest = min(_USUAL_FEWEST_LARGE, _MOST_LARGE_SHARE * count)
    shares = np.maximum(_TRIED_SHARES, fewest / count)
    caps = {float(f"{cap:.{_CAP_DIGITS}g}") for cap in np.quantile(losses.average, 1 - shares)}
    tried = []
    for cap in sorted(caps):
        excesses = losses.over(cap)
        if np.sum(~excesses.is_censored) >= _FEWEST_LARGE:
            (shape, log_scale), covariance = excesses.mode()
            misfit = _misfit(excesses, Pareto(shape, np.exp(log_scale)))
            tried.append(Trial(cap, len(excesses), shape, np.sqrt(covariance[0, 0]), misfit))
    return tried


def _misfit(excesses: Excesses, tail: Pareto) -> float:
    """Censored excesses are spread evenly over the chance that is left beyond each."""
    beyond = np.exp(tail.hazard(excesses.floor) - tail.hazard(excesses.size))
    censored = np.flatnonzero(excesses.is_censored)
    by_size = censored[np.argsort(beyond[censored], kind="stable")]
    beyond[by_size] *= np.random.default_rng(0).permutation(np.arange(len(censored)) + 0.5) / max(
        len(censored), 1
    )
    return anderson_darling(beyond)


def anderson_darling(shares: np.ndarray) -> float:
    """How far some shares are from uniform, with most weight on the two ends."""
    ordered = np.sort(np.clip(shares, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE))
    weights = 2 * np.arange(len(ordered)) + 1
    return float(-len(ordered) - np.mean(weights * (np.log(ordered) + np.log1p(-ordered[::-1]))))


def _choose(losses: Losses) -> tuple[float | None, str]:
    """The cap, and a sentence on why."""
    if not are_mostly_single(losses.claims):
        raise DataError(
            'cap="auto" needs the sizes of single claims, and most of these claims come summed with others. Give '
            "one row for each claim or policy, or leave out the cap."
        )
    tried = trials(losses) if len(losses.rows) else []
    if not tried:
        return (
            None,
            f"{CHOICE_OF_CAP} set no cap: {counted(len(losses.rows), 'claim')} cannot show the shape of a tail.",
        )
    among = f"of {len(tried)} tried from {tried[0].cap:,.10g} to {tried[-1].cap:,.10g}"
    fitting = [trial for trial in tried if trial.fits]
    chosen = fitting[0] if fitting else min(tried, key=lambda trial: trial.misfit)
    if len(tried) == 1:
        reason = "the only one with enough claims on each side"
    elif fitting:
        reason = f"the lowest {among} above which a generalised Pareto fits the claims"
    else:
        reason = f"the best {among}, though a generalised Pareto fits the claims above none of them well"
    return chosen.cap, f"{CHOICE_OF_CAP} chose {chosen.cap:,.10g}, {reason}. plot.tail() shows the choice."


def capped(table: Table, cap: Cap, *, of_claims: bool, as_censored: bool = False) -> Table:
    """Cap each row's average claim, and keep what was cut off as the extra ``excess``.

    `of_claims` says that the weights are numbers of claims. `as_censored` gives the rows a ceiling at the cap, so
    that the family reads a capped loss as "at least this".
    """
    if cap is None:
        return table
    if table.parts is not None:
        return capped(table.parts, cap, of_claims=of_claims).summed()
    claims = claim_counts(table, are_weights=of_claims)
    notes = []
    if isinstance(cap, str):
        cap, reason = _choose(Losses.of(table, claims))
        notes.append(reason)
        if cap is None:
            return replace(table, notes=(*table.notes, *notes))

    floor, ceiling = table.policy_layer
    kept = np.minimum(table.total, np.maximum(cap * claims, floor))
    extra = {**table.extra, "excess": table.total - kept}
    if table.is_layered:
        extra["policy_ceiling"] = ceiling
    if as_censored or table.is_layered:
        extra |= {"floor": floor, "ceiling": np.maximum(np.minimum(ceiling, cap), floor)}
    rows_cut = int(np.count_nonzero(extra["excess"]))
    share_cut = extra["excess"].sum() / max(np.sum(table.total - floor), _TINY)
    notes.append(
        f"Claims are capped at {cap:,.10g}, which cuts {counted(rows_cut, 'row')} and {share_cut:.1%} of the cost."
    )
    if rows_cut:
        notes[-1] += " A fit puts that cost back by a model of large losses."
    return replace(table, total=kept, extra=extra, cap=float(cap), notes=(*table.notes, *notes))
