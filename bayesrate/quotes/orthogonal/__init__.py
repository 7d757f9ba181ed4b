"""Orthogonal arrays of strength two: every pair of columns holds every pair of levels equally often.

A few constructions call one another. Each returns recipes, which are functions of a random generator,
so that many arrays of one size can be drawn and the least aliased kept. Sizes that no construction
reaches are left to a search.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import combinations, islice, product

import numpy as np

from bayesrate.quotes.orthogonal.schemes import divisors, field, prime_power, scheme
from bayesrate.quotes.orthogonal.tables import ARRAYS, unpack

type Sizes = tuple[int, ...]
type Recipe = Callable[[np.random.Generator], np.ndarray]


def is_orthogonal(codes: np.ndarray, sizes: Sequence[int]) -> bool:
    """Whether every level, and every pair of levels of two factors, occurs equally often."""
    singles = (np.bincount(codes[:, j], minlength=s) for j, s in enumerate(sizes))
    pairs = (
        np.bincount(codes[:, a] * sizes[b] + codes[:, b], minlength=sizes[a] * sizes[b])
        for a, b in combinations(range(len(sizes)), 2)
    )
    return not any(map(np.ptp, singles)) and not any(map(np.ptp, pairs))


def may_exist(n: int, sizes: Sequence[int]) -> bool:
    """The conditions that counting alone puts on an array of `n` rows."""
    return (
        sum(sizes) - len(sizes) < n
        and all(n % s == 0 for s in sizes)
        and all(n % (a * b) == 0 for a, b in combinations(sizes, 2))
    )


def _key(sizes: Sequence[int]) -> Sizes:
    return tuple(sorted((s for s in sizes if s > 1), reverse=True))


def _exists(n: int, sizes: Sequence[int]) -> bool:
    return bool(_recipes(n, _key(sizes)))


def _arrange(codes: np.ndarray, have: Sequence[int], want: Sequence[int]) -> np.ndarray:
    """Columns of the sizes `have`, put in the order `want`. Factors with one level get zeros."""
    arranged = np.zeros((len(codes), len(want)), int)
    arranged[:, np.argsort(want, kind="stable")[len(want) - len(have) :]] = codes[
        :, np.argsort(have, kind="stable")
    ]
    return arranged


def _draw(n: int, sizes: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    recipes = _recipes(n, _key(sizes))
    codes = _arrange(recipes[rng.integers(len(recipes))](rng), _key(sizes), sizes)
    for j, s in enumerate(sizes):
        codes[:, j] = rng.permutation(s)[codes[:, j]]
    return rng.permutation(codes)


def _factorial(n: int, sizes: Sizes, _: np.random.Generator) -> np.ndarray:
    grid = np.array(list(product(*map(range, sizes))), dtype=int)
    return np.tile(grid, (n // len(grid), 1))


def _columns(table: np.ndarray, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    have = table.max(axis=0) + 1
    picks = [rng.permutation(np.flatnonzero(have == s))[:count] for s, count in Counter(sizes).items()]
    return table[:, np.concatenate(picks)]


def _crossed(a: int, b: int, left: Sizes, right: Sizes, rng: np.random.Generator) -> np.ndarray:
    """Every row of one array beside every row of another; a level is a pair of their levels."""
    return (_draw(a, left, rng)[:, None] * right + _draw(b, right, rng)).reshape(a * b, -1)


def _stacked(a: int, b: int, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    return np.vstack([_draw(a, sizes, rng), _draw(b, sizes, rng)])


def _developed(
    n: int, s: int, outer: Sizes, groups: list[list[int]], sizes: Sizes, rng: np.random.Generator
) -> np.ndarray:
    """Add each symbol in turn to a difference scheme.

    That gives columns of `s` levels and one that numbers the scheme's rows. The levels of each column
    are then replaced by the rows of a smaller array: `groups` for the former, `outer` for the last.
    """
    table = scheme(n // s, s)
    table = table[:, rng.permutation(table.shape[1])[: len(groups)]]
    columns = field(s)[0][table[:, None, :], np.arange(s)[:, None]].reshape(n, -1)
    parts = [np.repeat(_draw(n // s, outer, rng), s, axis=0)]
    parts += [_draw(s, group, rng)[columns[:, j]] for j, group in enumerate(groups)]
    return _arrange(np.hstack(parts), [*outer, *(size for group in groups for size in group)], sizes)


def _folded(n: int, outer: Sizes, twos: int, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    """Fold a Hadamard matrix over, and merge three dependent two-level columns into one of four levels."""
    table = scheme(n // 2, 2)
    table = table ^ table[:, :1]
    table = table[np.argsort(table[:, 1], kind="stable"), 2 : 2 + twos]
    inner = _draw(n // 2, (*outer, 2), rng)
    inner = inner[np.argsort(inner[:, -1], kind="stable")]
    halves = [np.column_stack([inner[:, :-1], 2 * inner[:, -1] + h, table ^ h]) for h in (0, 1)]
    return _arrange(np.vstack(halves), [*outer, 4, *[2] * twos], sizes)


def _developments(n: int, s: int, sizes: Sizes) -> Iterator[Recipe]:
    width = scheme(n // s, s).shape[1]
    movable = Counter(size for size in sizes if s % size == 0)
    for taken in product(*(range(count, -1, -1) for count in movable.values())):
        inner = [size for size, count in zip(movable, taken, strict=True) for _ in range(count)]
        if not inner or sum(inner) - len(inner) > width * (s - 1):
            continue
        groups: list[list[int]] = []
        for size in inner:
            home = next((group for group in groups if _exists(s, [*group, size])), None)
            if home is None:
                groups.append([size])
            else:
                home.append(size)
        if len(inner) <= width:
            groups = [[size] for size in inner]
        outer = tuple((Counter(sizes) - Counter(inner)).elements())
        if len(groups) <= width and _exists(n // s, outer):
            yield partial(_developed, n, s, outer, groups, sizes)


@cache
def _stored(n: int) -> list[np.ndarray]:
    """The stored arrays, and those made from them by splitting six levels into two and three."""
    tables = []
    for table in map(unpack, ARRAYS.get(n, ())):
        tables.append(table)
        for j in np.flatnonzero(table.max(axis=0) == 5):
            table = np.column_stack([table, table[:, j] % 2])
            table[:, j] //= 2
            tables.append(table)
    return tables


def _constructions(n: int, sizes: Sizes) -> Iterator[Recipe]:
    for table in _stored(n):
        if Counter(sizes) <= Counter((table.max(axis=0) + 1).tolist()):
            yield partial(_columns, table, sizes)
    if set(sizes) == {2} and (table := scheme(n, 2)).shape[1] > len(sizes):
        yield partial(_columns, (table ^ table[:, :1])[:, 1:], sizes)
    for s in divisors(n)[:-1]:
        if prime_power(s):
            yield from islice(_developments(n, s, sizes), 2)
            left = tuple(math.gcd(size, s) for size in sizes)
            right = tuple(size // part for size, part in zip(sizes, left, strict=True))
            if _exists(s, left) and _exists(n // s, right):
                yield partial(_crossed, s, n // s, left, right)
    if 4 in sizes and n % 8 == 0:
        twos = min(sizes.count(2), scheme(n // 2, 2).shape[1] - 2)
        outer = tuple((Counter(sizes) - Counter({4: 1, 2: twos})).elements())
        if _exists(n // 2, (*outer, 2)):
            yield partial(_folded, n, outer, twos, sizes)


@lru_cache(maxsize=20_000)
def _recipes(n: int, sizes: Sizes) -> tuple[Recipe, ...]:
    if not may_exist(n, sizes):
        return ()
    if n % math.prod(sizes) == 0:
        return (partial(_factorial, n, sizes),)
    if found := tuple(islice(_constructions(n, sizes), 8)):
        return found
    step = math.lcm(*(a * b for a, b in combinations(sizes, 2)))
    for part in range(step, n // 2 + 1, step):
        if _exists(part, sizes) and _exists(n - part, sizes):
            return (partial(_stacked, part, n - part, sizes),)
    return ()


def search(n: int, sizes: Sequence[int], rng: np.random.Generator, steps: int) -> np.ndarray | None:
    """Look for an array by tabu search over swaps within balanced columns.

    Two rows' likeness is the sum of the sizes of the factors on which they agree. The sum of its
    squares reaches a known floor exactly when the array is orthogonal.
    """
    size, k = np.array(sizes), len(sizes)
    codes = np.array([rng.permutation(np.arange(n) % s) for s in sizes])
    same = codes[:, :, None] == codes[:, None, :]
    weight = size[:, None, None].astype(float)
    floor = n * n * (k * k + (size - 1).sum())
    frozen = np.zeros((k, n), int)
    for step in range(steps):
        own = weight * same
        likeness = own.sum(axis=0)
        if (likeness**2).sum() == floor:
            return codes.T
        others = likeness - own
        others[:, np.arange(n), np.arange(n)] = 0
        pull = others @ same
        pull -= np.einsum("jaa->ja", pull)[:, :, None]
        change = weight * (pull + pull.transpose(0, 2, 1) - 2 * others)
        resting = frozen > step
        change[same | resting[:, :, None] | resting[:, None, :]] = np.inf
        j, a, b = np.unravel_index(rng.choice(np.flatnonzero(change == change.min())), change.shape)
        codes[j, [a, b]] = codes[j, [b, a]]
        same[j] = codes[j, :, None] == codes[j]
        frozen[j, [a, b]] = step + rng.integers(2, 7, size=2)
    return None


def _aberration(codes: np.ndarray, sizes: Sequence[int]) -> tuple[float, ...]:
    """Repeated rows, then moments of likeness that grow with the aliasing of two-way interactions."""
    some = codes[:1000]
    likeness = np.zeros((len(some), len(some)))
    for column, s in zip(some.T, sizes, strict=True):
        likeness += s * (column[:, None] == column)
    squares = likeness * likeness
    return -len(np.unique(codes, axis=0)), (squares * likeness).sum(), (squares * squares).sum()


def orthogonal_array(
    n: int, sizes: Sequence[int], allowed: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray | None:
    """An array of `n` rows that are all `allowed`, or None if none is found."""
    if not may_exist(n, sizes):
        return None
    if _exists(n, sizes):
        drawn = (_draw(n, sizes, rng) for _ in range(400))
        fitting = islice((codes for codes in drawn if allowed(codes).all()), max(10, min(200, 8000 // n)))
        return min(fitting, key=partial(_aberration, sizes=sizes), default=None)
    if n > 150:
        return None
    found = search(n, sizes, rng, min(4000, 100_000_000 // (n * n * len(sizes))))
    return found if found is not None and allowed(found).all() else None
