"""D-optimal main-effects designs by exchange.

With ``V`` the inverse of the information matrix, each move below multiplies its determinant by

- ``(1 - x'Vx)(1 + y'Vy) + (x'Vy)^2`` when profile ``x`` gives way to ``y``;
- ``(1 + d'Vu)^2 - (d'Vd)(u'Vu)`` when two profiles swap their levels of one factor, ``d`` being the
  difference between those levels and ``u`` the difference between the profiles' other factors.

Swaps keep each level's count, so they go on improving a balanced design that no single change can.
``V`` is held over the levels' indicators, which makes these terms look-ups, and kept by rank-one updates.
"""

from collections.abc import Sequence

import numpy as np

from bayesrate.quotes.space import ProfileSpace

_PARTNERS = 48  # Profiles tried for a swap, and fresh ones tried as a replacement, at each visit.
_VISITS = 8_000  # No new search starts after this many visits to a row: a count, so that seeds repeat.
_GAIN = 1 + 1e-7


def parameter_count(sizes: Sequence[int]) -> int:
    """One for the overall level, and one for each level of a factor beyond its first."""
    return 1 + sum(sizes) - len(sizes)


def indicators(codes: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """One column for each level of each factor."""
    table = np.zeros((len(codes), sum(sizes)))
    np.put_along_axis(table, codes + np.cumsum([0, *sizes[:-1]]), 1.0, axis=1)
    return table


def _contrasts(sizes: Sequence[int]) -> np.ndarray:
    """Takes indicators to an intercept and orthonormal contrasts, which favour no level."""
    from scipy.linalg import block_diag, helmert

    blocks = block_diag(*(helmert(s).T for s in sizes))
    return np.column_stack([np.full(sum(sizes), 1 / len(sizes)), blocks])


def d_efficiency(codes: np.ndarray, sizes: Sequence[int]) -> float:
    """``det(X'X / n) ** (1 / p)`` in the coding that gives an orthogonal array 1; 0 if singular."""
    scale = np.sqrt([1, *(s for s in sizes for _ in range(s - 1))])
    x = indicators(codes, sizes) @ _contrasts(sizes) * scale
    values = np.linalg.eigvalsh(x.T @ x / len(x))
    return 0.0 if values[0] < 1e-11 else min(1.0, float(np.exp(np.log(values).mean())))


class _Search:
    """A list of distinct profiles, and the moves that improve it."""

    def __init__(
        self, space: ProfileSpace, pool: np.ndarray, prior: np.ndarray, cover: bool, rng: np.random.Generator
    ) -> None:
        self.space, self.pool, self.prior, self.rng = space, pool, prior, rng
        self.contrasts = _contrasts(space.sizes)
        self.offsets = np.cumsum([0, *space.sizes[:-1]])
        self.factor = np.repeat(np.arange(len(space.sizes)), space.sizes)
        self.bonus = 1e3 if cover else 1.0  # Multiplies the determinant for each level that is quoted.
        self.visits = 0

    def _refresh(self) -> float:
        self.x = indicators(self.codes, self.space.sizes)
        coded = self.x @ self.contrasts
        information = coded.T @ coded + self.prior
        self.v = self.contrasts @ np.linalg.solve(information, self.contrasts.T)
        covered = np.log(self.bonus) * self.x.any(axis=0).sum()
        return float(np.linalg.slogdet(information)[1] + covered) / len(information)

    def improve(self, codes: np.ndarray) -> tuple[float, np.ndarray]:
        """Sweep the rows until that stops paying. Returns the log determinant a parameter, and the rows."""
        self.codes = codes.copy()
        self.taken = {row.tobytes() for row in codes}
        score = self._refresh()
        for _ in range(60):
            for i in self.rng.permutation(len(codes)):
                self._replace(i)
                self._swap(i)
            self.visits += len(codes)
            before, score = score, self._refresh()
            if score - before < 2e-5:
                break
        return score, self.codes

    def _some(self, count: int) -> np.ndarray:
        return np.arange(count) if count <= _PARTNERS else self.rng.integers(count, size=_PARTNERS)

    def _replace(self, i: int) -> None:
        """Change one of a profile's levels, or all of them, which crosses gaps that the rules leave."""
        v, levels = self.v, np.arange(len(self.v))
        vx = v @ self.x[i]
        own = vx @ self.x[i]
        old = (self.codes[i] + self.offsets)[self.factor]
        fresh = self.pool[self._some(len(self.pool))]
        y = indicators(fresh, self.space.sizes)
        step, diagonal = vx - vx[old], v.diagonal()
        near = own + 2 * step + diagonal + diagonal[old] - 2 * v[levels, old]
        variance = np.concatenate([near, (y @ v * y).sum(axis=1)])
        gain = (1 - own) * (1 + variance) + np.concatenate([own + step, y @ vx]) ** 2
        if self.bonus > 1:
            lone = (self.x.sum(axis=0) == self.x[i]).astype(float)
            gain *= self.bonus ** np.concatenate([lone - lone[old], (y - self.x[i]) @ lone]).clip(-9, 9)
        if gain.max() > _GAIN:
            neighbours = np.tile(self.codes[i], (len(v), 1))
            neighbours[levels, self.factor] = levels - self.offsets[self.factor]
            better = np.flatnonzero(gain > _GAIN)
            rows = np.vstack([neighbours, fresh])[better[np.argsort(-gain[better], kind="stable")]]
            for row in rows[self.space.allowed(rows)]:
                if self._move([i], row[None]):
                    return

    def _swap(self, i: int) -> None:
        v, others = self.v, self._some(len(self.codes))
        mine, theirs = self.codes[i] + self.offsets, self.codes[others] + self.offsets
        apart = self.x[i] - self.x[others]
        pulled = apart @ v
        dd = v.diagonal()[mine] + v.diagonal()[theirs] - 2 * v[mine, theirs]
        da = np.take_along_axis(pulled, theirs, axis=1) - pulled[:, mine]
        uu = (pulled * apart).sum(axis=1)[:, None] + 2 * da + dd
        gain = ((1 + da + dd) ** 2 - dd * uu).ravel()
        better = np.flatnonzero(gain > _GAIN)
        for best in better[np.argsort(-gain[better], kind="stable")[:12]]:
            partner, j = divmod(best, len(mine))
            pair = [i, others[partner]]
            rows = self.codes[pair]
            rows[:, j] = rows[::-1, j].copy()
            if self.space.allowed(rows).all() and self._move(pair, rows):
                return

    def _move(self, where: list[int], rows: np.ndarray) -> bool:
        """Put `rows` in place of those at `where`, unless that would repeat a profile."""
        keys = {row.tobytes() for row in rows}
        if keys & self.taken:
            return False
        self.taken -= {row.tobytes() for row in self.codes[where]}
        self.taken |= keys
        new = indicators(rows, self.space.sizes)
        for x, sign in [*((x, 1) for x in new), *((x, -1) for x in self.x[where])]:
            vx = self.v @ x
            self.v -= np.outer(vx, vx / (sign + vx @ x))
        self.codes[where], self.x[where] = rows, new
        return True


def optimal_design(space: ProfileSpace, budget: int, rng: np.random.Generator) -> np.ndarray:
    """The best `budget` profiles found. None is repeated until every possible one has been used.

    With fewer profiles than parameters the determinant is zero, and the criterion becomes the Bayesian
    one, in which a level's effect has ten times the residual variance beforehand. Quoting as many levels
    as possible then comes first, since the criterion alone would skip some. With enough profiles the ridge
    is just large enough to let the search start from a singular design.
    """
    pool = space.candidates(max(2 * budget, 1000), rng)
    copies, count = divmod(budget, len(pool))
    fixed = np.tile(pool, (copies, 1))
    if not count:
        return fixed
    p = parameter_count(space.sizes)
    coded = indicators(fixed, space.sizes) @ _contrasts(space.sizes)
    ridge = np.diag([1e-4, *[0.1 if budget < p else 1e-4] * (p - 1)])
    search = _Search(space, pool, coded.T @ coded + ridge, budget < p and not copies, rng)
    best_score, best = search.improve(rng.permutation(pool)[:count])
    stale = 0
    while search.visits < _VISITS and stale < 60:
        # Mostly shake a few of the best design's rows loose; now and then start afresh.
        loose = count if stale % 4 == 3 else min(count, int(rng.integers(2, 6)))
        kept = rng.permutation(best)[loose:]
        taken = {row.tobytes() for row in kept}
        spare = [row for row in rng.permutation(pool)[:count] if row.tobytes() not in taken]
        score, codes = search.improve(np.vstack([kept, *spare[:loose]]))
        stale = 0 if score > best_score + 1e-9 else stale + 1
        if score > best_score - 1e-9:
            best_score, best = score, codes
    return np.vstack([fixed, best])
