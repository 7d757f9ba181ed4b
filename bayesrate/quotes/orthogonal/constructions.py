"""Ways to build an orthogonal array, mostly from smaller ones, so that they call one another.

Each gives recipes, which are functions of a random generator, so that many arrays of one size can be drawn.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import chain, combinations, islice, product

import numpy as np

from bayesrate.quotes.orthogonal.schemes import divisors, field, prime_power, scheme
from bayesrate.quotes.orthogonal.tables import ARRAYS, unpack

type Sizes = tuple[int, ...]
"""The number of levels in each column."""
type Recipe = Callable[[np.random.Generator], np.ndarray]

_MOST_RECIPES = 8
"""For one size of array. Looking for more stops there."""
_MOST_DEVELOPMENTS = 2
"""Of those, from one difference scheme."""
_SIZES_REMEMBERED = 20_000


def may_exist(rows: int, sizes: Sequence[int]) -> bool:
    """The conditions that counting alone puts on an array with this many rows."""
    degrees_of_freedom = sum(sizes) - len(sizes)
    return (
        degrees_of_freedom < rows
        and all(rows % size == 0 for size in sizes)
        and all(rows % (first * second) == 0 for first, second in combinations(sizes, 2))
    )


def can_build(rows: int, sizes: Sequence[int]) -> bool:
    return bool(_recipes(rows, _standard_order(sizes)))


def draw_array(rows: int, sizes: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """An array from a random recipe, with its levels and rows shuffled. Only where `can_build`."""
    standard_sizes = _standard_order(sizes)
    recipes = _recipes(rows, standard_sizes)
    recipe = recipes[rng.integers(len(recipes))]
    codes = _arrange(recipe(rng), standard_sizes, sizes)
    for factor, size in enumerate(sizes):
        codes[:, factor] = rng.permutation(size)[codes[:, factor]]
    return rng.permutation(codes)


def _standard_order(sizes: Sequence[int]) -> Sizes:
    """The sizes as recipes take them: the largest first, without factors of one level."""
    return tuple(sorted((size for size in sizes if size > 1), reverse=True))


def _arrange(codes: np.ndarray, sizes: Sequence[int], wanted: Sequence[int]) -> np.ndarray:
    """Columns of these `sizes`, put in the order of the sizes `wanted`. Factors with one level get zeros."""
    one_level_factors = len(wanted) - len(sizes)
    targets = np.argsort(wanted, kind="stable")[one_level_factors:]
    arranged = np.zeros((len(codes), len(wanted)), int)
    arranged[:, targets] = codes[:, np.argsort(sizes, kind="stable")]
    return arranged


def _sizes_of(table: np.ndarray) -> np.ndarray:
    return table.max(axis=0) + 1


def _without(sizes: Sizes, removed: Sequence[int]) -> Sizes:
    return tuple((Counter(sizes) - Counter(removed)).elements())


# Which constructions reach a size.


@lru_cache(maxsize=_SIZES_REMEMBERED)
def _recipes(rows: int, sizes: Sizes) -> tuple[Recipe, ...]:
    """Some ways to build an array whose `sizes` are in standard order, or none."""
    if not may_exist(rows, sizes):
        return ()
    if rows % math.prod(sizes) == 0:
        return (partial(_full_factorial, rows, sizes),)
    constructions = chain(_from_tables(rows, sizes), _from_divisors(rows, sizes), _by_folding(rows, sizes))
    recipes = tuple(islice(constructions, _MOST_RECIPES))
    if recipes:
        return recipes
    return _by_stacking(rows, sizes)


def _from_tables(rows: int, sizes: Sizes) -> Iterator[Recipe]:
    """Columns of a stored array, or of a Hadamard matrix."""
    for table in _stored_arrays(rows):
        if Counter(sizes) <= Counter(_sizes_of(table).tolist()):
            yield partial(_some_columns, table, sizes)
    if set(sizes) == {2}:
        two_level_columns = _two_level_array(rows)
        if two_level_columns.shape[1] >= len(sizes):
            yield partial(_some_columns, two_level_columns, sizes)


@cache
def _stored_arrays(rows: int) -> list[np.ndarray]:
    """The stored arrays, and those made from them by splitting six levels into two and three."""
    tables = []
    for text in ARRAYS.get(rows, ()):
        table = unpack(text)
        tables.append(table)
        for column in np.flatnonzero(_sizes_of(table) == 6):
            table = np.column_stack([table, table[:, column] % 2])
            table[:, column] //= 2
            tables.append(table)
    return tables


def _two_level_array(rows: int) -> np.ndarray:
    """The widest scheme on two symbols, with rows flipped to make its first column zero, which then goes."""
    table = scheme(rows, 2)
    return (table ^ table[:, :1])[:, 1:]


def _from_divisors(rows: int, sizes: Sizes) -> Iterator[Recipe]:
    """For each prime power that divides the rows: a developed difference scheme, or two crossed arrays."""
    for symbols in divisors(rows)[:-1]:
        if prime_power(symbols) is None:
            continue
        yield from islice(_developments(rows, symbols, sizes), _MOST_DEVELOPMENTS)
        left_sizes = tuple(math.gcd(size, symbols) for size in sizes)
        right_sizes = tuple(size // left for size, left in zip(sizes, left_sizes, strict=True))
        if can_build(symbols, left_sizes) and can_build(rows // symbols, right_sizes):
            yield partial(_crossed, symbols, left_sizes, rows // symbols, right_sizes)


def _developments(rows: int, symbols: int, sizes: Sizes) -> Iterator[Recipe]:
    """The ways to share the factors between a scheme's columns (inner) and its rows (outer)."""
    scheme_columns = scheme(rows // symbols, symbols).shape[1]
    may_be_inner = Counter(size for size in sizes if symbols % size == 0)
    most_first = [range(count, -1, -1) for count in may_be_inner.values()]
    for counts in product(*most_first):
        inner: list[int] = []
        for size, count in zip(may_be_inner, counts, strict=True):
            inner += [size] * count
        degrees_of_freedom = sum(inner) - len(inner)
        if not inner or degrees_of_freedom > scheme_columns * (symbols - 1):
            continue
        groups = _groups(inner, symbols, scheme_columns)
        outer = _without(sizes, inner)
        if len(groups) <= scheme_columns and can_build(rows // symbols, outer):
            yield partial(_developed, rows, symbols, outer, groups, sizes)


def _groups(inner: list[int], symbols: int, scheme_columns: int) -> list[list[int]]:
    """The sizes that each column of a scheme carries: one each if there is room, and otherwise packed."""
    if len(inner) <= scheme_columns:
        return [[size] for size in inner]
    groups: list[list[int]] = []
    for size in inner:
        for group in groups:
            if can_build(symbols, [*group, size]):
                group.append(size)
                break
        else:
            groups.append([size])
    return groups


def _by_folding(rows: int, sizes: Sizes) -> Iterator[Recipe]:
    if 4 not in sizes or rows % 8 != 0:
        return
    # One column of the half-size array goes into the factor of four levels.
    spare_columns = _two_level_array(rows // 2).shape[1] - 1
    twos = min(sizes.count(2), spare_columns)
    outer = _without(sizes, [4] + [2] * twos)
    if can_build(rows // 2, (*outer, 2)):
        yield partial(_folded, rows, outer, twos, sizes)


def _by_stacking(rows: int, sizes: Sizes) -> tuple[Recipe, ...]:
    fewest_rows = math.lcm(*(first * second for first, second in combinations(sizes, 2)))
    for upper_rows in range(fewest_rows, rows // 2 + 1, fewest_rows):
        if can_build(upper_rows, sizes) and can_build(rows - upper_rows, sizes):
            return (partial(_stacked, upper_rows, rows - upper_rows, sizes),)
    return ()


# The constructions. Each becomes a recipe once all but its generator is given.


def _full_factorial(rows: int, sizes: Sizes, _: np.random.Generator) -> np.ndarray:
    grid = np.array(list(product(*map(range, sizes))), dtype=int)
    return np.tile(grid, (rows // len(grid), 1))


def _some_columns(table: np.ndarray, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    table_sizes = _sizes_of(table)
    picked = []
    for size, count in Counter(sizes).items():
        of_this_size = np.flatnonzero(table_sizes == size)
        picked.append(rng.permutation(of_this_size)[:count])
    return table[:, np.concatenate(picked)]


def _crossed(
    left_rows: int, left_sizes: Sizes, right_rows: int, right_sizes: Sizes, rng: np.random.Generator
) -> np.ndarray:
    """Every row of one array beside every row of another; a level is a pair of their levels."""
    left = draw_array(left_rows, left_sizes, rng)
    right = draw_array(right_rows, right_sizes, rng)
    return (left[:, None] * right_sizes + right).reshape(left_rows * right_rows, -1)


def _stacked(upper_rows: int, lower_rows: int, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    return np.vstack([draw_array(upper_rows, sizes, rng), draw_array(lower_rows, sizes, rng)])


def _developed(
    rows: int, symbols: int, outer: Sizes, groups: list[list[int]], sizes: Sizes, rng: np.random.Generator
) -> np.ndarray:
    """Add each symbol in turn to a difference scheme.

    That gives columns with a level for each symbol, and one that numbers the scheme's rows. The levels of each
    column are then replaced by the rows of a smaller array: `groups` for the former, `outer` for the last.
    """
    table = scheme(rows // symbols, symbols)
    table = table[:, rng.permutation(table.shape[1])[: len(groups)]]
    sums = field(symbols).add[table[:, None, :], np.arange(symbols)[:, None]]
    developed = sums.reshape(rows, -1)

    parts = [np.repeat(draw_array(rows // symbols, outer, rng), symbols, axis=0)]
    part_sizes = list(outer)
    for group, column in zip(groups, developed.T, strict=True):
        parts.append(draw_array(symbols, group, rng)[column])
        part_sizes += group
    return _arrange(np.hstack(parts), part_sizes, sizes)


def _folded(rows: int, outer: Sizes, twos: int, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    """Fold a Hadamard matrix over, and merge three dependent two-level columns into one of four levels."""
    # Both half-size arrays are sorted by one two-level column, which they then share.
    hadamard = _two_level_array(rows // 2)
    two_level = hadamard[np.argsort(hadamard[:, 0], kind="stable"), 1 : 1 + twos]
    others = draw_array(rows // 2, (*outer, 2), rng)
    others = others[np.argsort(others[:, -1], kind="stable")]
    shared = others[:, -1]

    halves = []
    for half in (0, 1):
        four_level = 2 * shared + half
        halves.append(np.column_stack([others[:, :-1], four_level, two_level ^ half]))
    return _arrange(np.vstack(halves), [*outer, 4] + [2] * twos, sizes)
