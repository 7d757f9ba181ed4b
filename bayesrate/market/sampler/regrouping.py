"""A company chooses its family, with every company's departures and every profile's factors integrated out.

The compiled steps hold the factors, and a sister's departures in a wide term. Where quotes are few for their
levels, those were drawn to suit the present families and allow no other. This step works with the covariance of
all the quotes instead, so it is for small surveys alone.
"""

import math

import numpy as np
from scipy import linalg

from bayesrate.market.sampler.steps.state import GAP, Quotes, Scalars, Tariffs, Wide
from bayesrate.market.structure import INDIVIDUALITY_SD


class Regrouping:
    """It reads and writes one chain's arrays. The departures of `wide` are left for `sweep_wide` to draw next."""

    def __init__(
        self, quotes: Quotes, tariffs: Tariffs, wide: Wide, scalars: Scalars, rng: np.random.Generator
    ) -> None:
        self._quotes, self._tariffs, self._wide, self._scalars = quotes, tariffs, wide, scalars
        self._rng = rng
        company = quotes.company
        self._rows = [slice(*quotes.start[c : c + 2]) for c in range(len(tariffs.own))]
        self._same_profile = np.nonzero(quotes.profile[:, None] == quotes.profile)
        has_wide = len(wide.effects) > 0
        self._level = wide.level[wide.cell] if has_wide else np.zeros(len(company), int)
        self._level_sd = wide.sd[company, self._level] if has_wide else np.zeros(len(company))
        self._in_level = (self._level[:, None] == self._level) * np.outer(self._level_sd, self._level_sd)

    def choose(self) -> None:
        """Let one company choose. If it stays where it is, so does all that was integrated out."""
        self._read()
        if self._choose(int(self._rng.integers(len(self._rows)))):
            self._draw()

    def _read(self) -> None:
        """Work out all that stays the same whatever the families."""
        quotes, tariffs, values = self._quotes, self._tariffs, self._scalars.values
        company, normal = quotes.company, len(tariffs.spread)
        design = np.zeros((len(company), len(tariffs.market)))
        np.add.at(design, (np.arange(len(company))[:, None], tariffs.columns), tariffs.entries)
        held = tariffs.rest - self._wide.own[self._wide.cell] + design @ tariffs.market
        held += np.sum(design[:, normal:] * tariffs.own[company, normal:], axis=1)
        self._residual = quotes.y - held
        self._column_sd = tariffs.sd * values[tariffs.spread]
        self._scaled = design[:, :normal] * self._column_sd[company]
        self._shared, self._unshared = self._scaled[:, tariffs.is_shared], self._scaled[:, ~tariffs.is_shared]
        self._wide_spread = values[self._wide.spread]
        self._likeness = 1 - values[GAP] ** 2

        self._errors = np.diag(quotes.unique[company] / quotes.weight)
        first, second = self._same_profile
        self._errors[first, second] += (quotes.loadings @ quotes.loadings.T)[company[first], company[second]]

    def _between(self, first: slice, second: slice, individuality: float) -> np.ndarray:
        """The covariance of two companies' shared departures, if they were the very same."""
        narrow = individuality**2 * self._shared[first] @ self._shared[second].T
        return narrow + self._wide_spread**2 * self._in_level[first, second]

    def _within(self, rows: slice, individuality: float) -> np.ndarray:
        """The covariance of one company's quotes."""
        level = self._unshared[rows] @ self._unshared[rows].T
        return self._errors[rows, rows] + level + self._between(rows, rows, individuality)

    def _covariance(self) -> np.ndarray:
        """Of all the quotes, under the present families."""
        family, individuality = self._tariffs.family, self._tariffs.individuality
        covariance = self._errors.copy()
        for c, rows in enumerate(self._rows):
            covariance[rows, rows] = self._within(rows, individuality[c])
            for sister in np.flatnonzero(family[:c] == family[c]):
                hers = self._rows[sister]
                covariance[rows, hers] += self._likeness * self._between(rows, hers, individuality[c])
                covariance[hers, rows] = covariance[rows, hers].T
        return covariance

    def _choices(self, c: int) -> list[tuple[int, float, int]]:
        """The label, individuality and prior weight of each family open to a company, as in `families_to_join`."""
        tariffs = self._tariffs
        others = dict(zip(np.delete(tariffs.family, c), np.delete(tariffs.individuality, c), strict=True))
        free = [label for label in range(tariffs.families) if label not in others]
        if tariffs.family[c] in others:
            alone = (free[0], math.exp(INDIVIDUALITY_SD * self._rng.standard_normal()), len(free))
        else:
            alone = (tariffs.family[c], tariffs.individuality[c], len(free))
        if len(others) == 1:  # No family may be the whole market.
            return [alone]
        return [alone, *((label, individuality, 1) for label, individuality in others.items())]

    def _choose(self, c: int) -> bool:
        """A Gibbs step, by the density of a company's quotes given all others. Says if anything changed."""
        tariffs, rows = self._tariffs, self._rows[c]
        # The company's own rows are cut loose, which keeps every other row in its place.
        others = self._covariance()
        others[rows] = others[:, rows] = 0.0
        others[rows, rows] = np.eye(rows.stop - rows.start)
        root = linalg.cholesky(others.T, lower=True, overwrite_a=True, check_finite=False)
        whitening, _ = linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)
        whitening[rows] = 0.0
        scores = whitening @ self._residual
        through_errors = whitening @ self._errors[:, rows]

        choices = self._choices(c)
        log_odds = []
        for label, individuality, weight in choices:
            through = through_errors
            for sister in np.flatnonzero(tariffs.family == label):
                if sister != c:
                    hers = self._rows[sister]
                    tie = self._likeness * self._between(hers, rows, individuality)
                    through = through + whitening[:, hers] @ tie
            its_root = np.linalg.cholesky(self._within(rows, individuality) - through.T @ through)
            error = self._residual[rows] - scores @ through
            score = linalg.solve_triangular(its_root, error, lower=True, check_finite=False)
            log_odds.append(math.log(weight) - np.log(its_root.diagonal()).sum() - score @ score / 2)
        label, individuality, _ = choices[np.argmax(log_odds + self._rng.gumbel(size=len(choices)))]
        has_changed = label != tariffs.family[c]
        tariffs.family[c], tariffs.individuality[c] = label, individuality
        return bool(has_changed)

    def _draw(self) -> None:
        """Draw the columns and the factors: from their prior, and then corrected by what that leaves of the quotes."""
        quotes, tariffs, rng = self._quotes, self._tariffs, self._rng
        company = quotes.company
        gap = self._scalars.values[GAP]

        def alike(count: int) -> np.ndarray:
            """Standard normals, companies by `count`, in which sisters are alike."""
            of_family = rng.standard_normal((tariffs.families, count))[tariffs.family]
            return math.sqrt(self._likeness) * of_family + gap * rng.standard_normal(of_family.shape)

        scale = np.where(tariffs.is_shared, tariffs.individuality[:, None], 1.0)
        columns = scale * np.where(tariffs.is_shared, alike(scale.shape[1]), rng.standard_normal(scale.shape))
        factors = rng.standard_normal(quotes.factors.shape)
        drawn = np.sum(self._scaled * columns[company], axis=1)
        drawn += self._wide_spread * self._level_sd * alike(self._level.max() + 1)[company, self._level]
        drawn += np.sum(quotes.loadings[company] * factors[quotes.profile], axis=1)
        drawn += np.sqrt(quotes.unique[company] / quotes.weight) * rng.standard_normal(len(company))

        pull = linalg.cho_solve(linalg.cho_factor(self._covariance()), self._residual - drawn)
        np.add.at(factors, quotes.profile, quotes.loadings[company] * pull[:, None])
        on_columns = scale * np.array([pull[rows] @ self._scaled[rows] for rows in self._rows])
        correlation = np.where(tariffs.family[:, None] == tariffs.family, self._likeness, 0.0)
        np.fill_diagonal(correlation, 1.0)
        columns += scale * np.where(tariffs.is_shared, correlation @ on_columns, on_columns)
        quotes.factors[:] = factors
        tariffs.own[:, : scale.shape[1]] = columns * self._column_sd
