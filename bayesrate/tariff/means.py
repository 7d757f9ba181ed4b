"""The posterior mean price as a product of one factor for each term, whatever the base.

The mean of a product is not the product of the means. Tables of mean ratios count the base level's uncertainty
once in each table, and count uncertainty that cancels between terms. Here the log of the mean price is split
among the terms instead. Each takes its own departure from the book's average, with that departure's variance,
and half of its covariance with each other term. docs/rate-tables.md has the formula.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.table import distinct_cells
from bayesrate.results.draws import Columns, chunks, in_blocks
from bayesrate.results.posterior import LAYER, Fitted, Posterior
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result
from bayesrate.results.unseen import AVERAGE
from bayesrate.terms.encodings import Crossed

_COVARIANCE_VALUES = 4_000_000
"""Effects times draws, in the covariances between terms. They are corrections, so they need fewer draws."""
_FEWEST_COVARIANCE_DRAWS = 250
_LEAST_SINGULAR_VALUE = 1e-9
"""As a share of the largest. The book does not bear on a part of a curve that has less."""


def log_mean_exp(draws: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    top = draws.max(axis=-1)
    return top + np.log(np.exp(draws - top[..., None]).mean(axis=-1))


class _Book:
    """The terms of one part on the fitted cells, each cell weighted by its expected total."""

    def __init__(self, part: Posterior) -> None:
        self.part = part
        self.terms = {fitted.name: fitted for fitted in part.rating_terms}
        self._shares = part.book_shares
        self._spans = dict(zip(self.terms, self._shares.spans[1:], strict=True))
        self.averages = {
            name: self._shares.single[self._spans[name]] @ fitted.effects
            for name, fitted in self.terms.items()
        }
        """Draws of each term's average effect."""
        for name, fitted in self.terms.items():
            if fitted.is_nested:  # Its table is not stated against a base, so it keeps its own level.
                self.averages[name] -= self.averages[name].mean()
        effect_count = sum(len(fitted.effects) for fitted in part.terms)
        draws = max(_COVARIANCE_VALUES // effect_count, _FEWEST_COVARIANCE_DRAWS)
        self._few = slice(None, None, max(part.size // draws, 1))
        self._companions: dict[tuple[str, ...], np.ndarray] = {}

    @property
    def log_average_price(self) -> np.ndarray:
        """Draws, with every term at its average."""
        return np.log(self.part.price(sum(self.averages.values(), self.part.terms[0].effects[0])))

    def departures(self, name: str, profiles: pd.DataFrame) -> np.ndarray:
        """Profiles by draws: one term's effect less its average."""
        alone = replace(self.part, terms=[self.terms[name]])
        return alone.eta(profiles, [LAYER]) - self.averages[name]

    def moments(
        self, name: str, others: Collection[str], profiles: pd.DataFrame
    ) -> tuple[np.ndarray, np.ndarray]:
        """The variance of one term's departure, and its covariance with those of some others in the book."""
        fitted = self.terms[name]
        partners = [other for other in self.terms if other in others and not self.terms[other].term.is_given]
        # A correction that differs from level to level could break the order of a monotone term.
        if not partners or fitted.term.is_given or fitted.term.is_monotone:
            return np.zeros(len(profiles)), np.zeros(len(profiles))
        known = len(fitted.effects)
        design = design_matrix(fitted.encoding.design(profiles), known)[:, :known]
        own = design @ fitted.effects[:, self._few] - self.averages[name][self._few]
        effects = self._companion_effects(fitted, partners)
        companions = design @ effects[:-1] + effects[-1]
        return own.var(axis=1), np.mean(own * companions, axis=1)

    def _companion_effects(self, fitted: Fitted, partners: Sequence[str]) -> np.ndarray:
        """The effects of this term, and then a constant, that come nearest to the partners' errors on the book."""
        key = (fitted.name, *partners)
        if key not in self._companions:
            own = self._spans[fitted.name]
            crossed = self._shares.crossed[own]
            share = self._shares.single[own]
            sums = np.zeros_like(fitted.effects[:, self._few])
            for name in partners:
                sums += crossed[:, self._spans[name]] @ self.terms[name].effects[:, self._few]
                sums -= np.outer(share, self.averages[name][self._few])
            sums -= sums.mean(axis=1, keepdims=True)
            sums = np.vstack([sums, np.zeros(sums.shape[1])])  # The errors average 0 over the book.
            if fitted.has_one_effect_a_cell(self.part.table.cells):
                shares = np.append(share, 1.0)[:, None]
                effects = np.divide(sums, shares, out=np.zeros_like(sums), where=shares > 0)
            else:
                normal = [[crossed[:, own], share[:, None]], [share[None, :], np.ones((1, 1))]]
                effects = _least_squares(sparse.block_array(normal, format="csr"), sums)
            self._companions[key] = effects
        return self._companions[key]


def _least_squares(normal: sparse.csr_array, sums: np.ndarray) -> np.ndarray:
    """Solve normal equations, in which a curve for each level of a factor makes a block for each."""
    from scipy.sparse.linalg import splu

    diagonal = normal.diagonal()
    ridge = _LEAST_SINGULAR_VALUE * diagonal + (diagonal == 0)
    return splu(sparse.csc_array(normal + sparse.diags_array(ridge))).solve(sums)


class _Joint:
    """Parts whose draws are taken together."""

    def __init__(self, books: Sequence[_Book]) -> None:
        self._books = books
        self._terms = {name: fitted for book in books for name, fitted in book.terms.items()}
        self._level = np.sum([book.log_average_price for book in books], axis=0)
        self.constant = float(log_mean_exp(self._level))

    def __contains__(self, name: str) -> bool:
        return name in self._terms

    def log_factor(self, name: str, profiles: pd.DataFrame) -> np.ndarray:
        """Each distinct profile is worked out once."""
        family = self._family(name)
        readers = [book.terms[each] for book in self._books for each in family if each in book.terms]
        wanted = [column.name for fitted in readers for column in fitted.encoding.columns()]
        wanted += [
            column for fitted in readers for column in fitted.term.coordinate_columns if column in profiles
        ]
        row, distinct = distinct_cells(profiles[list(dict.fromkeys(wanted))])

        def block(rows: slice) -> Columns:
            return {"log": self._log_factor(name, self._terms, distinct.iloc[rows])}

        return in_blocks(block, chunks(len(distinct), len(self._level)))["log"][row]

    def new_level(self, name: str) -> tuple[float, float]:
        """The term's number for a level never seen, and the variance of that level's effect.

        A term that cannot price one gives it the book's average, and the default prior.
        """
        draws = self._level.copy()
        variance = 0.0
        for book in self._books:
            if name not in book.terms:
                continue
            fitted = book.terms[name]
            sd = book.part.unseen_sd(fitted)
            variance += float(np.mean(np.square(book.part.prior_scale if sd is None else sd)))
            if sd is not None and not fitted.encoding.is_curve:
                draws += book.part.unseen_effects(fitted, [AVERAGE])[0] - book.averages[name]
        return float(log_mean_exp(draws)) - self.constant, variance

    def _family(self, name: str) -> list[str]:
        """A term; and if it has an effect for each combination of their levels, all that it builds on.

        A curve varies within a band, so it is no parent of a table of bands.
        """
        fitted = self._terms[name]
        builds_on = fitted.term.builds_on if isinstance(fitted.encoding, Crossed) else ()
        in_bands = {part.column for part in fitted.encoding.level_parts if part.is_banded}
        builds_on = tuple(
            each for each in builds_on if not (each in in_bands and self._terms[each].encoding.is_curve)
        )
        parents = [each for parent in builds_on for each in self._family(parent)]
        return list(dict.fromkeys([name, *parents]))

    def _log_factor(self, name: str, among: Collection[str], profiles: pd.DataFrame) -> np.ndarray:
        """A term's share in a model that has only the terms `among`.

        A term that crosses others takes whatever they leave of the exact mean of them all.
        """
        family = self._family(name)
        outsiders = [other for other in among if other not in family]
        draws = np.tile(self._level, (len(profiles), 1))
        correction = np.zeros(len(profiles))
        for book in self._books:
            for member in family[1:]:
                if member in book.terms:
                    draws += book.departures(member, profiles)
            if name not in book.terms:
                continue
            own = book.departures(name, profiles)
            variance, covariance = book.moments(name, outsiders, profiles)
            if len(family) == 1:
                own, covariance = self._without_cancelled(own, variance, covariance)
            draws += own
            correction += covariance / 2
        of_parents = sum(self._log_factor(parent, family, profiles) for parent in family[1:])
        return log_mean_exp(draws) - self.constant - of_parents + correction

    def _without_cancelled(
        self, own: np.ndarray, variance: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A term's draws less the scatter that other terms cancel, and the covariance still to be allowed for.

        Columns that the data cannot tell apart have so much of it that no draws give the mean of its exponential.
        """
        cancelled = np.clip(-covariance, 0, variance)
        kept = np.sqrt(1 - np.divide(cancelled, variance, out=np.zeros_like(variance), where=variance > 0))
        errors = own - own.mean(axis=1, keepdims=True)
        with_level = errors @ (self._level - self._level.mean()) / len(self._level)
        return own - (1 - kept)[:, None] * errors, covariance + cancelled + 2 * (1 - kept) * with_level


class Means:
    """The log of a multiplicative fit's mean price from the ground up, as a constant plus a number for each term."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._books = {name: _Book(part) for name, part in result.parts.items()}

    @cached_property
    def _joints(self) -> list[_Joint]:
        """Parts are independent, unless a deductible makes the count of all losses depend on their sizes."""
        books = list(self._books.values())
        if self._result.first.passing is not None:
            return [_Joint(books)]
        return [_Joint([book]) for book in books]

    def only(self, part: str) -> "Means":
        """Those of one part."""
        means = Means.__new__(Means)
        means._result = self._result.only(part)
        means._books = {part: self._books[part]}
        return means

    @property
    def constant(self) -> float:
        return sum(joint.constant for joint in self._joints)

    @property
    def _names(self) -> Mapping[str, Fitted]:
        return {name: fitted for book in self._books.values() for name, fitted in book.terms.items()}

    def log_factor(self, name: str, profiles: pd.DataFrame) -> np.ndarray:
        """One term's number at each profile."""
        of_joints = [joint.log_factor(name, profiles) for joint in self._joints if name in joint]
        return sum(of_joints, np.zeros(len(profiles)))

    def new_level(self, name: str) -> tuple[float, float]:
        """One term's number for a level never seen, and the standard deviation of that level's effect."""
        log_factor, variance = np.sum(
            [joint.new_level(name) for joint in self._joints if name in joint], axis=0
        )
        return float(log_factor), float(np.sqrt(variance))

    def log_price(self, profiles: pd.DataFrame, without: Collection[str] = ()) -> np.ndarray:
        of_terms = [self.log_factor(name, profiles) for name in self._names if name not in without]
        return sum(of_terms, np.full(len(profiles), self.constant))
