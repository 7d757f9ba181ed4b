"""The profiles that can occur: factors, their levels, and the combinations that are ruled out.

A profile is a row of codes, one position among its factor's levels for each factor. Nothing here builds
the grid of all profiles, so a space of billions costs no more than a small one.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice, product
from typing import TypeGuard

import numpy as np
import pandas as pd

from bayesrate.data.labels import label, match
from bayesrate.errors import SpecError, listing, suggestion

type _Ban = dict[int, np.ndarray]
"""An entry of `impossible`: for each factor that it names, a mask of the levels that it names."""
type _Partial = dict[int, int]
"""The codes chosen so far for a profile, by factor."""

_MOST_REDRAWS = 100
"""A random profile that is still ruled out after this many is found by backtracking instead."""


class ProfileSpace:
    """Every combination of the factors' levels, less those that match an entry of `impossible`."""

    def __init__(
        self, factors: Mapping[str, Sequence[object]], impossible: Iterable[Mapping[str, object]] = ()
    ) -> None:
        if not isinstance(factors, Mapping) or not factors:
            raise SpecError("factors must map each column to its levels, such as {'age': [19, 35, 67]}.")
        if not _is_list(impossible):
            raise SpecError("impossible must be a list of mappings, such as [{'age': 19, 'bonus': [4, 5]}].")
        self.names = list(factors)
        self.levels = [_checked_levels(name, given) for name, given in factors.items()]
        self.labels = [[label(level) for level in levels] for levels in self.levels]
        self.sizes = tuple(len(levels) for levels in self.levels)
        self._bans = [self._ban(entry) for entry in impossible]
        self._restricted = sorted(set().union(*self._bans))
        self._matches = {factor: self._levels_by_bans(factor) for factor in self._restricted}
        if not self._can_complete({}):
            raise SpecError("impossible rules out every profile. Remove or narrow some of its entries.")

    def allowed(self, codes: np.ndarray) -> np.ndarray:
        """Whether each row of `codes` can occur."""
        matches_ban = np.ones((len(codes), len(self._bans)), bool)
        for factor, matches in self._matches.items():
            matches_ban &= matches[codes[:, factor]]
        return ~matches_ban.any(axis=1)

    def unreachable(self) -> list[tuple[str, str]]:
        """The (factor, level) pairs that occur in no possible profile."""
        pairs = []
        for factor in self._restricted:
            open_codes = self._open_codes({}, factor)
            for code, level in enumerate(self.labels[factor]):
                if code not in open_codes or not self._can_complete({factor: code}):
                    pairs.append((self.names[factor], level))
        return pairs

    def candidates(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` distinct possible profiles, random ones first, or all of them if there are fewer."""
        pool = pd.DataFrame(self._sample(count, rng)).drop_duplicates()
        if len(pool) < count:
            in_order = np.array(list(islice(self._completions({}), count)))
            pool = pd.concat([pool, pd.DataFrame(in_order)]).drop_duplicates()
        return pool.to_numpy(copy=True)[:count]

    def frame(self, codes: np.ndarray) -> pd.DataFrame:
        """Rows of codes as a frame of the levels, as they were given."""
        columns = {}
        for name, levels, column in zip(self.names, self.levels, codes.T, strict=True):
            has_mixed_types = len({type(level) for level in levels}) > 1
            values = pd.Series(levels, dtype=object if has_mixed_types else None)
            columns[name] = values.iloc[column].reset_index(drop=True)
        return pd.DataFrame(columns)

    def _ban(self, entry: object) -> _Ban:
        if not isinstance(entry, Mapping) or not entry:
            raise SpecError(
                "Each entry of impossible must map columns to a level or a list of levels, "
                f"such as {{'age': 19, 'bonus': [4, 5]}}, not {entry!r}."
            )
        ban = {}
        for name, given in entry.items():
            if name not in self.names:
                raise SpecError(
                    f"impossible names {name!r}, which is no factor. {suggestion(name, self.names)}"
                )
            factor = self.names.index(name)
            ban[factor] = self._named_levels(factor, given)
        return ban

    def _named_levels(self, factor: int, given: object) -> np.ndarray:
        """A mask of a factor's levels, from one level or a list of them."""
        name = self.names[factor]
        known = self.labels[factor]
        levels = given if _is_list(given) else [given]
        wanted = [label(level) for level in levels]
        if not wanted:
            raise SpecError(f"An entry of impossible lists no level of {name!r}. List at least one.")
        codes = match(wanted, known)
        for level, code in zip(wanted, codes, strict=True):
            if code < 0:
                raise SpecError(
                    f"impossible names {level!r}, which is no level of {name!r}. {suggestion(level, known)}"
                )
        return np.isin(np.arange(len(known)), codes)

    def _levels_by_bans(self, factor: int) -> np.ndarray:
        """Whether each level (down) fits each ban (across). All fit a ban that does not name the factor."""
        every_level = np.ones(self.sizes[factor], bool)
        return np.column_stack([ban.get(factor, every_level) for ban in self._bans])

    def _open_codes(self, chosen: _Partial, factor: int) -> np.ndarray:
        """The levels of a factor that complete no ban, given the levels chosen so far."""
        is_open = np.ones(self.sizes[factor], bool)
        for ban in self._bans:
            if factor in ban and _matches_elsewhere(ban, chosen, factor):
                is_open &= ~ban[factor]
        return np.flatnonzero(is_open)

    def _can_complete(self, chosen: _Partial) -> bool:
        return next(self._completions(chosen), None) is not None

    def _completions(self, chosen: _Partial, rng: np.random.Generator | None = None) -> Iterator[list[int]]:
        """Every completion of a partial profile, by backtracking, the tightest factor first.

        The order is fixed, unless there is an `rng`.
        """
        undecided = [factor for factor in self._restricted if factor not in chosen]
        if not undecided:
            yield from self._free_completions(chosen, rng)
            return
        open_codes = {factor: self._open_codes(chosen, factor) for factor in undecided}
        tightest = min(undecided, key=lambda factor: len(open_codes[factor]))
        codes = open_codes[tightest]
        if rng is not None:
            codes = rng.permutation(codes)
        for code in codes:
            yield from self._completions(chosen | {tightest: int(code)}, rng)

    def _free_completions(self, chosen: _Partial, rng: np.random.Generator | None) -> Iterator[list[int]]:
        """Every completion once only factors that no ban names are left. Each cycles from a first level."""
        options = []
        for factor, size in enumerate(self.sizes):
            if factor in chosen:
                options.append([chosen[factor]])
            else:
                first = 0 if rng is None else int(rng.integers(size))
                options.append([*range(first, size), *range(first)])
        for profile in product(*options):
            yield list(profile)

    def _sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random possible profiles, with replacement: uniform, unless nearly all are ruled out."""
        codes = rng.integers(self.sizes, size=(count, len(self.sizes)))
        ruled_out = np.flatnonzero(~self.allowed(codes))
        for _ in range(_MOST_REDRAWS):
            if not len(ruled_out):
                break
            codes[ruled_out] = rng.integers(self.sizes, size=(len(ruled_out), len(self.sizes)))
            ruled_out = ruled_out[~self.allowed(codes[ruled_out])]
        for row in ruled_out:
            codes[row] = next(self._completions({}, rng))
        return codes


def _matches_elsewhere(ban: _Ban, chosen: _Partial, factor: int) -> bool:
    """Whether the levels chosen so far match a ban in every factor that it names, but for this one."""
    for other, is_named in ban.items():
        if other == factor:
            continue
        if other not in chosen or not is_named[chosen[other]]:
            return False
    return True


def _is_list(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _checked_levels(name: object, given: object) -> list[object]:
    if not isinstance(name, str) or not name or name != name.strip():
        raise SpecError(f"A factor's name must be text with no spaces around it, not {name!r}.")
    if not _is_list(given):
        raise SpecError(f"The levels of {name!r} must be a list, such as ['A', 'B'], not {given!r}.")
    levels = sorted(given, key=label) if isinstance(given, Set) else list(given)
    if not levels:
        raise SpecError(f"{name!r} has no levels. List at least one.")
    for level in levels:
        if _is_list(level) or pd.isna(level) or not label(level):
            raise SpecError(f"{name!r} has a level that is blank, missing or a list. Give each level a name.")
    repeated = [text for text, count in Counter(map(label, levels)).items() if count > 1]
    if repeated:
        raise SpecError(
            f"{name!r} lists {listing(repeated, quote=True)} more than once. List each level once."
        )
    return levels
