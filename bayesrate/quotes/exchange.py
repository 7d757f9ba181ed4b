"""D-optimal main-effects designs by exchange.

With ``V`` the inverse of the information matrix, each move below multiplies its determinant by

- ``(1 - x'Vx)(1 + y'Vy) + (x'Vy)^2`` when profile ``x`` gives way to ``y``;
- ``(1 + d'Vu)^2 - (d'Vd)(u'Vu)`` when two profiles swap their levels of one factor, ``d`` being the
  difference between those levels and ``u`` the difference between the profiles' other factors.

Swaps keep each level's count, so they go on improving a balanced design that no single change can.
``V`` is held over the levels' indicators, which makes these terms look-ups, and kept by rank-one updates.
In the code, ``x_v_y`` stands for ``x'Vy``, and so on.
"""

from collections.abc import Sequence

import numpy as np

from bayesrate.quotes.space import ProfileSpace

_ZERO_EIGENVALUE = 1e-11
"""Below this, an eigenvalue of X'X / n is rounding error. Those of an orthogonal array are 1."""

# The criterion.
_PRIOR_RIDGE = 0.1
"""With fewer profiles than parameters, a level's effect has ten times the residual variance beforehand."""
_SLIGHT_RIDGE = 1e-4
"""Just large enough to let the search start from a singular design."""
_COVER_BONUS = 1e3
"""Multiplies the determinant for each level that is quoted, when quoting as many as possible comes first."""
_MOST_BONUSES = 9
"""The most levels, won or lost, that count in one move. It keeps the power of the bonus finite."""

# One search, from one start.
_PARTNERS = 48
"""Profiles tried for a swap, and fresh ones tried as a replacement, at each visit."""
_SWAPS_TRIED = 12
"""The best swaps at a visit. The first that is allowed and repeats no profile is made."""
_LEAST_GAIN = 1 + 1e-7
"""A move must multiply the determinant by more than this, so that rounding error makes none."""
_MOST_SWEEPS = 60
_LEAST_SWEEP_GAIN = 2e-5
"""A sweep that adds less than this to the log determinant a parameter is the last."""

# Restarts.
_SMALLEST_POOL = 1000
"""The candidate profiles are this many, or twice the budget if that is more."""
_MOST_VISITS = 8_000
"""No new search starts after this many visits to a row: a count, so that seeds repeat."""
_MOST_FAILURES = 60
"""Nor after this many searches in a row that found nothing better."""
_FRESH_START_EVERY = 4
"""Of searches in a row that find nothing better, every fourth keeps none of the best design."""
_FEWEST_LOOSENED = 2
_MOST_LOOSENED = 5
"""The others replace between these numbers of its rows."""
_SAME_SCORE = 1e-9
"""Scores closer than this are a tie."""


def parameter_count(sizes: Sequence[int]) -> int:
    """One for the overall level, and one for each level of a factor beyond its first."""
    return 1 + sum(sizes) - len(sizes)


def _first_columns(sizes: Sequence[int]) -> np.ndarray:
    """Where each factor's levels start among the indicators."""
    return np.cumsum([0, *sizes[:-1]])


def indicators(codes: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """One column for each level of each factor."""
    table = np.zeros((len(codes), sum(sizes)))
    np.put_along_axis(table, codes + _first_columns(sizes), 1.0, axis=1)
    return table


def _contrasts(sizes: Sequence[int]) -> np.ndarray:
    """Takes indicators to an intercept and orthonormal contrasts, which favour no level."""
    from scipy.linalg import block_diag, helmert

    intercept = np.full(sum(sizes), 1 / len(sizes))
    blocks = block_diag(*(helmert(size).T for size in sizes))
    return np.column_stack([intercept, blocks])


def d_efficiency(codes: np.ndarray, sizes: Sequence[int]) -> float:
    """``det(X'X / n) ** (1 / p)`` in the coding that gives an orthogonal array 1; 0 if singular."""
    levels_of_contrast = np.repeat(sizes, [size - 1 for size in sizes])
    scale = np.sqrt([1, *levels_of_contrast])
    coded = indicators(codes, sizes) @ _contrasts(sizes) * scale
    eigenvalues = np.linalg.eigvalsh(coded.T @ coded / len(coded))
    if eigenvalues[0] < _ZERO_EIGENVALUE:
        return 0.0
    geometric_mean = float(np.exp(np.log(eigenvalues).mean()))
    return min(1.0, geometric_mean)


def optimal_design(space: ProfileSpace, budget: int, rng: np.random.Generator) -> np.ndarray:
    """The best `budget` profiles found. None is repeated until every possible one has been used.

    With fewer profiles than parameters the determinant is zero, and the criterion becomes the Bayesian
    one. Quoting as many levels as possible then comes first, since the criterion alone would skip some.
    """
    pool = space.candidates(max(2 * budget, _SMALLEST_POOL), rng)
    copies, to_choose = divmod(budget, len(pool))
    fixed = np.tile(pool, (copies, 1))
    if not to_choose:
        return fixed

    parameters = parameter_count(space.sizes)
    is_short = budget < parameters
    ridge = np.full(parameters, _SLIGHT_RIDGE)
    if is_short:
        ridge[1:] = _PRIOR_RIDGE
    coded = indicators(fixed, space.sizes) @ _contrasts(space.sizes)
    known = coded.T @ coded + np.diag(ridge)
    search = _Search(space, pool, known, rng, cover_levels=is_short and copies == 0)
    return np.vstack([fixed, search.best_of_many(to_choose)])


def _keys(rows: np.ndarray) -> set[bytes]:
    """Profiles in a form that a set can hold."""
    return {row.tobytes() for row in rows}


def _best_first(gain: np.ndarray) -> np.ndarray:
    """The positions of the moves that are worth making."""
    better = np.flatnonzero(gain > _LEAST_GAIN)
    return better[np.argsort(-gain[better], kind="stable")]


class _Search:
    """A list of distinct profiles from `pool`, and the moves that improve it.

    `known` is the information matrix before any of them is quoted.
    """

    # The list in hand, set by `_improve`.
    codes: np.ndarray
    taken: set[bytes]
    indicators: np.ndarray
    v: np.ndarray

    def __init__(
        self,
        space: ProfileSpace,
        pool: np.ndarray,
        known: np.ndarray,
        rng: np.random.Generator,
        *,
        cover_levels: bool,
    ) -> None:
        self.space = space
        self.pool = pool
        self.known = known
        self.rng = rng
        self.cover_levels = cover_levels
        self.contrasts = _contrasts(space.sizes)
        self.first_columns = _first_columns(space.sizes)
        self.factor_of_level = np.repeat(np.arange(len(space.sizes)), space.sizes)
        self.visits = 0

    def best_of_many(self, count: int) -> np.ndarray:
        """The best `count` profiles from many starts."""
        best_score, best = self._improve(self.rng.permutation(self.pool)[:count])
        failures = 0
        while self.visits < _MOST_VISITS and failures < _MOST_FAILURES:
            # Mostly shake a few of the best design's rows loose; now and then start afresh.
            if (failures + 1) % _FRESH_START_EVERY == 0:
                loosened = count
            else:
                loosened = min(count, int(self.rng.integers(_FEWEST_LOOSENED, _MOST_LOOSENED + 1)))
            score, codes = self._improve(self._shaken(best, loosened))
            if score > best_score + _SAME_SCORE:
                failures = 0
            else:
                failures += 1
            if score > best_score - _SAME_SCORE:
                best_score = score
                best = codes
        return best

    def _shaken(self, codes: np.ndarray, loosened: int) -> np.ndarray:
        """The profiles, with `loosened` of them replaced at random."""
        kept = self.rng.permutation(codes)[loosened:]
        taken = _keys(kept)
        drawn = self.rng.permutation(self.pool)[: len(codes)]
        spare = [row for row in drawn if row.tobytes() not in taken]
        return np.vstack([kept, *spare[:loosened]])

    def _improve(self, codes: np.ndarray) -> tuple[float, np.ndarray]:
        """Sweep the rows until that stops paying. Returns the log determinant a parameter, and the rows."""
        self.codes = codes.copy()
        self.taken = _keys(codes)
        score = self._refresh()
        for _ in range(_MOST_SWEEPS):
            for row in self.rng.permutation(len(codes)):
                self._replace(row)
                self._swap(row)
            self.visits += len(codes)
            previous_score = score
            score = self._refresh()
            if score - previous_score < _LEAST_SWEEP_GAIN:
                break
        return score, self.codes

    def _refresh(self) -> float:
        """Work out V afresh from the codes. Returns the log determinant a parameter, with any bonus."""
        self.indicators = indicators(self.codes, self.space.sizes)
        coded = self.indicators @ self.contrasts
        information = coded.T @ coded + self.known
        self.v = self.contrasts @ np.linalg.solve(information, self.contrasts.T)
        log_determinant = np.linalg.slogdet(information).logabsdet
        if self.cover_levels:
            levels_quoted = self.indicators.any(axis=0).sum()
            log_determinant += np.log(_COVER_BONUS) * levels_quoted
        return float(log_determinant) / len(information)

    def _partners(self, count: int) -> np.ndarray:
        """Positions to try among `count`: all of them, or a sample if they are many."""
        if count <= _PARTNERS:
            return np.arange(count)
        return self.rng.integers(count, size=_PARTNERS)

    def _replace(self, row: int) -> None:
        """Change one of a profile's levels, or all of them, which crosses gaps that the rules leave."""
        fresh = self.pool[self._partners(len(self.pool))]
        gain = self._replacement_gains(row, fresh)
        if gain.max() > _LEAST_GAIN:
            candidates = np.vstack([self._neighbours(row), fresh])[_best_first(gain)]
            for candidate in candidates[self.space.allowed(candidates)]:
                if self._move([row], candidate[None]):
                    return

    def _neighbours(self, row: int) -> np.ndarray:
        """For each level of each factor, the profile with that level in place of its own."""
        levels = np.arange(len(self.factor_of_level))
        neighbours = np.tile(self.codes[row], (len(levels), 1))
        neighbours[levels, self.factor_of_level] = levels - self.first_columns[self.factor_of_level]
        return neighbours

    def _replacement_gains(self, row: int, fresh: np.ndarray) -> np.ndarray:
        """What multiplies the determinant if the row gives way to each neighbour, then to each of `fresh`."""
        v = self.v
        x = self.indicators[row]
        v_x = v @ x
        x_v_x = v_x @ x

        # A neighbour is y = x + d, where d puts one level in place of the row's own level of that factor.
        levels = np.arange(len(v))
        displaced = (self.codes[row] + self.first_columns)[self.factor_of_level]
        diagonal = v.diagonal()
        d_v_x = v_x - v_x[displaced]
        neighbour_y_v_y = x_v_x + 2 * d_v_x + diagonal + diagonal[displaced] - 2 * v[levels, displaced]

        fresh_y = indicators(fresh, self.space.sizes)
        y_v_y = np.concatenate([neighbour_y_v_y, (fresh_y @ v * fresh_y).sum(axis=1)])
        x_v_y = np.concatenate([x_v_x + d_v_x, fresh_y @ v_x])
        gain = (1 - x_v_x) * (1 + y_v_y) + x_v_y**2

        if self.cover_levels:
            in_no_other_row = (self.indicators.sum(axis=0) == x).astype(float)
            won_by_neighbour = in_no_other_row - in_no_other_row[displaced]
            won_by_fresh = (fresh_y - x) @ in_no_other_row
            levels_won = np.concatenate([won_by_neighbour, won_by_fresh])
            gain *= _COVER_BONUS ** levels_won.clip(-_MOST_BONUSES, _MOST_BONUSES)
        return gain

    def _swap(self, row: int) -> None:
        """Swap a profile's level of one factor with another profile's."""
        partners = self._partners(len(self.codes))
        gain = self._swap_gains(row, partners)
        for position in _best_first(gain.ravel())[:_SWAPS_TRIED]:
            partner, factor = divmod(position, gain.shape[1])
            pair = [row, partners[partner]]
            swapped = self.codes[pair]
            swapped[:, factor] = swapped[::-1, factor].copy()
            if self.space.allowed(swapped).all() and self._move(pair, swapped):
                return

    def _swap_gains(self, row: int, partners: np.ndarray) -> np.ndarray:
        """What multiplies the determinant for each partner (down) and each factor swapped (across)."""
        v = self.v
        own_levels = self.codes[row] + self.first_columns
        partner_levels = self.codes[partners] + self.first_columns

        # With a the whole difference between the two profiles, u = a + d.
        a = self.indicators[row] - self.indicators[partners]
        a_v = a @ v
        d_v_d = v.diagonal()[own_levels] + v.diagonal()[partner_levels] - 2 * v[own_levels, partner_levels]
        d_v_a = np.take_along_axis(a_v, partner_levels, axis=1) - a_v[:, own_levels]
        u_v_u = (a_v * a).sum(axis=1)[:, None] + 2 * d_v_a + d_v_d
        return (1 + d_v_a + d_v_d) ** 2 - d_v_d * u_v_u

    def _move(self, rows: list[int], codes: np.ndarray) -> bool:
        """Put the profiles `codes` in place of those at `rows`, unless that would repeat a profile."""
        keys = _keys(codes)
        if keys & self.taken:
            return False
        self.taken -= _keys(self.codes[rows])
        self.taken |= keys
        added = indicators(codes, self.space.sizes)
        for x in added:
            self._update_v(x, sign=1)
        for x in self.indicators[rows]:
            self._update_v(x, sign=-1)
        self.codes[rows] = codes
        self.indicators[rows] = added
        return True

    def _update_v(self, x: np.ndarray, *, sign: int) -> None:
        """Add a profile's information (`sign` 1) or remove it (-1), by the Sherman-Morrison formula."""
        v_x = self.v @ x
        self.v -= np.outer(v_x, v_x / (sign + v_x @ x))
