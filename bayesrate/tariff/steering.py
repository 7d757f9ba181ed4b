"""The few rows that steer a relativity, found from their scores and with no refit.

At the fit, the scores of a level's rows balance the pull of its prior. Without its largest rows the level moves
until they balance again. The other terms, the spreads and the overdispersion are held as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.claims.capping import claim_counts
from bayesrate.data.labels import label
from bayesrate.data.table import SORTED_BY_ENGINE, Table
from bayesrate.errors import counted
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result, level_totals
from bayesrate.sampling.scatter import variance_power
from bayesrate.tariff.relativities import relativities
from bayesrate.terms.encodings import Crossed, cell_labels

_MOST_ROWS = 3
_LEAST_SHARE_OF_LARGEST = 0.25
"""A second or third row is named only if its score is at least this share of the first's."""
_MOST_CLAIMS_IN_ROW = 25
"""A row with more is a body of experience, and not a few claims."""
_LEAST_LIFT = 1.2
"""Rows steer a level if they multiply its rate by more than this..."""
_LEAST_STANDARD_ERRORS = 2
"""...and their scores come to so many standard errors of the whole level's, as the family has them.

The largest ordinary claims of a thin level also lift it by much, but seldom by that much.
"""
_ERRORS_OF_DRAWS = 3
"""A prior is taken to hold a level only if the draws show that by so many of their own standard errors."""
_FARTHEST_FALL = -8.0
"""Of a log rate: where the search for the new balance starts."""
_HALVINGS = 30


@dataclass(frozen=True)
class Steered:
    """A level of a term's table whose rate a few of its own rows lift."""

    term: str
    level: str
    rows: Sequence[str]
    """What each holds and where it is, in words."""
    lift: float
    """The level's rate over what it would be without them."""
    is_base: bool
    """If so, they steer the relativity of every other level instead."""

    @property
    def fall(self) -> float:
        """The share by which the level's rate would be lower without them."""
        return 1 - 1 / self.lift

    @property
    def named(self) -> str:
        *others, last = self.rows
        return f"{', '.join(others)} and {last}" if others else last


def steered_levels(result: Result) -> list[Steered]:
    """In the order of the tables. Only rows of claims or policies can steer, not those of cells or quotes."""
    if result.from_prior or not result.terms or not (result.has_claim_sizes or result.first.family.counts):
        return []
    parts = [_Scores.of(part.as_fitted()) for part in result.parts.values() if part.family.multiplicative]
    return [level for name in result.terms for level in _of_term(result, name, parts)]


def strongest_first(steered: Sequence[Steered]) -> list[Steered]:
    return sorted(steered, key=lambda level: -level.lift)


def marked_relativities(
    result: Result, prob: float, steered: Sequence[Steered] | None = None
) -> pd.DataFrame:
    """`relativities` with `steered_by`, and `without`: the relativity without a level's own steering rows."""
    table = relativities(result, prob)
    mean = table["mean"].to_numpy()
    sentences = np.full(len(table), "", dtype=object)
    without = np.full(len(table), np.nan)
    rows_of_term = table.groupby("term", sort=False).indices
    found = steered_levels(result) if steered is None else steered
    for level in sorted(found, key=lambda level: level.is_base):
        rows = rows_of_term[level.term]
        is_own = table["level"].to_numpy()[rows] == level.level
        if level.is_base:
            sentences[rows[is_own]] = (
                f"The other levels are about {level.lift - 1:.0%} higher without {level.named}."
            )
            for row in rows[~is_own]:
                about_base = (
                    f"About {_figure(mean[row] * level.lift)} without {level.named}, in the base level."
                )
                sentences[row] = f"{sentences[row]} {about_base}".strip()
        else:
            row = rows[is_own][0]
            without[row] = mean[row] / level.lift
            sentences[row] = f"About {_figure(without[row])} without {level.named}."
    return table.assign(steered_by=pd.Series(sentences, dtype=str), without=without)


def steered_rows(rows: pd.DataFrame, base: str | None) -> pd.DataFrame:
    """Of one term's `marked_relativities`, the levels that hold steering claims, the farthest moved first."""
    is_steered_base = (rows["level"] == base) & (rows["steered_by"] != "")
    own = rows[rows["without"].notna()]
    farthest_first = np.argsort((own["without"] / own["mean"]).to_numpy(), kind="stable")
    return pd.concat([rows[is_steered_base], own.iloc[farthest_first]])


def _figure(value: float) -> str:
    """To three significant figures, with no exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


@dataclass(frozen=True)
class _Scores:
    """What the rows of one part say of their log rates, at the posterior mean."""

    part: Posterior
    table: Table
    score: np.ndarray
    information: np.ndarray
    suspects: np.ndarray
    """The rows of a few claims that pull their rate up, the hardest first."""
    power: float

    @classmethod
    def of(cls, part: Posterior) -> "_Scores":
        table = part.table.for_likelihood
        family = part.family
        cell_eta, cell_p = part.at_mean(table.cells)
        eta = cell_eta[table.cell]
        p = {name: value[table.cell] if np.ndim(value) else value for name, value in cell_p.items()}
        with np.errstate(all="ignore"):
            score = family.score_as_recorded(table.y, eta, p, table.weight, table.extra)
            information = family.information_as_recorded(eta, p, table.weight, table.extra)
        score = np.nan_to_num(score)
        claims = table.total if family.counts else claim_counts(table, are_weights=not family.compound)
        suspects = np.flatnonzero((score > 0) & (claims <= _MOST_CLAIMS_IN_ROW) & (table.rows_merged <= 1))
        suspects = suspects[np.argsort(-score[suspects], kind="stable")]
        information = np.nan_to_num(np.broadcast_to(information, len(table)))
        return cls(part, table, score, information, suspects, variance_power(family, cell_p))


@dataclass(frozen=True)
class _Lift:
    """Some rows of a part, and what they multiply their level's rate by."""

    rows: np.ndarray
    factor: float


def _of_term(result: Result, name: str, parts: Sequence[_Scores]) -> list[Steered]:
    """Each part finds the rows by its own levels, which may be coarser than those of the table."""
    shown = result.terms[name]
    grid = shown.encoding.grid()
    rows: dict[int, list[str]] = {}
    lift = np.ones(len(grid))
    is_base = np.zeros(len(grid), bool)
    for scores in parts:
        fitted = next((each for each in scores.part.rating_terms if each.name == name), None)
        if fitted is None or not _can_be_steered(fitted):
            continue
        lifts = _lifts(scores, fitted, _cells_that_count(result, scores.part, fitted))
        if not lifts:
            continue
        own_level = fitted.encoding.locate(result.profiles(grid))
        base = fitted.encoding.locate(result.profiles())[0] if fitted.encoding.has_base else -1
        for level, found in lifts.items():
            if level == base:
                places = shown.encoding.locate(result.profiles())
                is_base[places] = True
            else:
                places = np.flatnonzero(own_level == level)
            lift[places] *= found.factor
            for place in places:
                rows.setdefault(place, []).extend(_in_words(result, scores, row) for row in found.rows)
    return [
        Steered(name, grid.index[place], rows[place], float(lift[place]), bool(is_base[place]))
        for place in sorted(rows)
        if not _is_stated_as_one(result, shown, grid.iloc[[place]])
    ]


def _can_be_steered(fitted: Fitted) -> bool:
    """A given scale cannot move, and the curves of an interaction share too much to be judged point by point."""
    is_curve_by_level = fitted.encoding.is_curve and not fitted.encoding.has_base
    return not (fitted.term.is_given or is_curve_by_level or fitted.term.is_surface or fitted.term.is_trend)


def _is_stated_as_one(result: Result, fitted: Fitted, level: pd.DataFrame) -> bool:
    """True for a combination that has a base level in it. The main terms show what its rows do."""
    return not fitted.is_main_or_nested and any(level[name].iloc[0] == result.base[name] for name in level)


def _cells_that_count(result: Result, part: Posterior, fitted: Fitted) -> np.ndarray:
    """All of them, unless an unpooled interaction leaves a main term only the cells at its partners' base."""
    counts = np.ones(len(result.cells), bool)
    for other in part.rating_terms:
        if isinstance(other.encoding, Crossed) and other.term.is_free and fitted.name in other.term.builds_on:
            for partner in other.encoding.level_parts:
                if partner.column != fitted.name:
                    counts &= partner.locate(result.cells) == partner.locate(result.profiles())[0]
    return counts


def _lifts(scores: _Scores, fitted: Fitted, cells_that_count: np.ndarray) -> dict[int, _Lift]:
    """The steered levels, by their row in the term's own table."""
    table = scores.table
    level_of_cell = np.where(cells_that_count, fitted.encoding.locate(table.cells), -1)
    rows, level = _largest_rows(scores, level_of_cell)

    def of_levels(values: np.ndarray) -> np.ndarray:
        return level_totals(fitted, table.cells, table.by_cell(values) * cells_that_count)

    information = of_levels(scores.information)
    pull = np.bincount(level, scores.score[rows], len(information))
    tested = np.flatnonzero(pull > _LEAST_STANDARD_ERRORS * np.sqrt(information))
    if not len(tested):
        return {}
    own_information = np.bincount(level, scores.information[rows], len(information))
    move = _move(
        scores,
        pull=pull[tested],
        score_left=(of_levels(scores.score) - pull)[tested],
        information_left=np.maximum(information - own_information, 0)[tested],
        held=_held_by_prior(scores.part, fitted, information, tested),
    )
    return {
        int(each): _Lift(rows[level == each], float(factor))
        for each, factor in zip(tested, np.exp(-move), strict=True)
        if factor > _LEAST_LIFT
    }


def _largest_rows(scores: _Scores, level_of_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The few rows that pull each level hardest, and the level of each."""
    level = level_of_cell[scores.table.cell[scores.suspects]]
    order = np.argsort(level, kind="stable")
    rows = scores.suspects[order]
    level = level[order]
    first = np.searchsorted(level, level)
    rank = np.arange(len(rows)) - first
    is_comparable = scores.score[rows] >= _LEAST_SHARE_OF_LARGEST * scores.score[rows[first]]
    kept = (level >= 0) & (rank < _MOST_ROWS) & is_comparable
    return rows[kept], level[kept]


def _held_by_prior(
    part: Posterior, fitted: Fitted, information: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """What the posterior knows of some levels beyond their own rows, in the units of the rows' `information`.

    That comes from the prior: from the other levels of a pooled term, or from the neighbours along a curve.
    """
    known = len(fitted.effects)
    design = design_matrix(fitted.encoding.design(fitted.encoding.grid()), known)[:, :known]
    average = (information / information.sum()) @ design @ fitted.effects
    departure = design[levels] @ fitted.effects - average
    variance = departure.var(axis=1) * part.information_scale() + 1 / information.sum()
    held = 1 / variance - information[levels]
    error_of_draws = information[levels] * np.sqrt(2 / part.size)
    return np.where(held > _ERRORS_OF_DRAWS * error_of_draws, held, 0.0)


def _move(
    scores: _Scores,
    *,
    pull: np.ndarray,
    score_left: np.ndarray,
    information_left: np.ndarray,
    held: np.ndarray,
) -> np.ndarray:
    """The change in each level's log rate at which the rows that are left, and the prior, make up for `pull`."""
    if not scores.part.family.linear_score:
        return np.maximum(-pull / (information_left + held), _FARTHEST_FALL)
    # A score is then outcome * mean ** (1 - power) less mean ** (2 - power), and the second is the information.
    outcomes = np.maximum(score_left + information_left, 0)
    low = np.full(len(pull), _FARTHEST_FALL)
    high = np.zeros(len(pull))
    for _ in range(_HALVINGS):
        move = (low + high) / 2
        gained = outcomes * np.expm1((1 - scores.power) * move)
        gained -= information_left * np.expm1((2 - scores.power) * move)
        is_too_far = gained - held * move > pull
        low = np.where(is_too_far, move, low)
        high = np.where(is_too_far, high, move)
    return (low + high) / 2


def _in_words(result: Result, scores: _Scores, row: int) -> str:
    """``a cost of 4,075,401 at position 150021``."""
    table = scores.table
    is_of_counts = scores.part.family.counts
    if is_of_counts:
        what = counted(round(table.total[row]), "claim")
    else:
        paid = table.paid[row]
        what = f"a cost of {paid:,.0f}" if paid >= 100 else f"a cost of {paid:.3g}"
    first = result.first.table
    if first.parts is not None or first.has_merged_rows or SORTED_BY_ENGINE in first.notes:
        return f"{what} in the cell ({_cell_in_words(result, table.cell[row])})"
    if result.takes_claims and not is_of_counts:
        return f"{what} on the policy at position {table.position[row]}"
    return f"{what} at position {table.position[row]}"


def _cell_in_words(result: Result, cell: int) -> str:
    values = result.cells.iloc[[cell]]
    columns = [column for column in result.columns() if values[column.name].notna().all()]
    return ", ".join(
        f"{column.name} {label(cell_labels(values[column.name], column.cuts)[0])}" for column in columns
    )
