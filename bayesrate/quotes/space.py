"""The profiles that can occur: factors, their levels, and the combinations that are ruled out.

A profile is a row of codes, one position among its factor's levels for each factor. Nothing here builds
the grid of all profiles, so a space of billions costs no more than a small one.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.labels import label, match
from bayesrate.errors import SpecError, listing, suggestion


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _checked_levels(name: Any, given: Any) -> list[Any]:
    if not isinstance(name, str) or not name or name != name.strip():
        raise SpecError(f"A factor's name must be text with no spaces around it, not {name!r}.")
    if not _is_list(given):
        raise SpecError(f"The levels of {name!r} must be a list, such as ['A', 'B'], not {given!r}.")
    levels = sorted(given, key=label) if isinstance(given, Set) else list(given)
    if not levels:
        raise SpecError(f"{name!r} has no levels. List at least one.")
    if any(_is_list(level) or pd.isna(level) or not label(level) for level in levels):
        raise SpecError(f"{name!r} has a level that is blank, missing or a list. Give each level a name.")
    if twice := [text for text, count in Counter(map(label, levels)).items() if count > 1]:
        raise SpecError(f"{name!r} lists {listing(twice, quote=True)} more than once. List each level once.")
    return levels


class ProfileSpace:
    """Every combination of the factors' levels, less those that match an entry of `impossible`."""

    def __init__(
        self, factors: Mapping[str, Sequence[Any]], impossible: Iterable[Mapping[str, Any]] = ()
    ) -> None:
        if not isinstance(factors, Mapping) or not factors:
            raise SpecError("factors must map each column to its levels, such as {'age': [19, 35, 67]}.")
        if not _is_list(impossible):
            raise SpecError("impossible must be a list of mappings, such as [{'age': 19, 'bonus': [4, 5]}].")
        self.names = list(factors)
        self.levels = [_checked_levels(name, given) for name, given in factors.items()]
        self.labels = [[label(level) for level in levels] for levels in self.levels]
        self.sizes = tuple(len(levels) for levels in self.levels)
        self._rules = [self._rule(entry) for entry in impossible]
        self._bound = sorted({column for rule in self._rules for column in rule})
        # For each factor that a rule names, a table of levels by rules: does the level fit the rule?
        self._fits = {
            j: np.column_stack([rule.get(j, np.ones(self.sizes[j], bool)) for rule in self._rules])
            for j in self._bound
        }
        if next(self._walk({}), None) is None:
            raise SpecError("impossible rules out every profile. Remove or narrow some of its entries.")

    def _rule(self, entry: Any) -> dict[int, np.ndarray]:
        if not isinstance(entry, Mapping) or not entry:
            raise SpecError(
                "Each entry of impossible must map columns to a level or a list of levels, "
                f"such as {{'age': 19, 'bonus': [4, 5]}}, not {entry!r}."
            )
        rule = {}
        for name, given in entry.items():
            if name not in self.names:
                raise SpecError(
                    f"impossible names {name!r}, which is no factor. {suggestion(name, self.names)}"
                )
            j = self.names.index(name)
            wanted = [label(level) for level in (given if _is_list(given) else [given])]
            if not wanted:
                raise SpecError(f"An entry of impossible lists no level of {name!r}. List at least one.")
            found = match(wanted, self.labels[j])
            if (found < 0).any():
                text = wanted[int(found.argmin())]
                raise SpecError(
                    f"impossible names {text!r}, which is no level of {name!r}. "
                    + suggestion(text, self.labels[j])
                )
            rule[j] = np.isin(np.arange(self.sizes[j]), found)
        return rule

    def allowed(self, codes: np.ndarray) -> np.ndarray:
        """Whether each row of `codes` can occur."""
        hit = np.ones((len(codes), len(self._rules)), bool)
        for j, fits in self._fits.items():
            hit &= fits[codes[:, j]]
        return ~hit.any(axis=1)

    def _open(self, chosen: dict[int, int], j: int) -> np.ndarray:
        """The levels of factor `j` that complete no rule, given the levels chosen so far."""
        free = np.ones(self.sizes[j], bool)
        for rule in self._rules:
            if j in rule and all(i == j or (i in chosen and mask[chosen[i]]) for i, mask in rule.items()):
                free &= ~rule[j]
        return np.flatnonzero(free)

    def _walk(self, chosen: dict[int, int], rng: np.random.Generator | None = None) -> Iterator[list[int]]:
        """Every completion of a partial profile, by backtracking, the tightest factor first."""
        options = {j: self._open(chosen, j) for j in self._bound if j not in chosen}
        if options:
            j = min(options, key=lambda i: len(options[i]))
            for code in options[j] if rng is None else rng.permutation(options[j]):
                yield from self._walk({**chosen, j: int(code)}, rng)
            return
        free = [j for j in range(len(self.sizes)) if j not in chosen]
        start = {j: 0 if rng is None else int(rng.integers(self.sizes[j])) for j in free}
        for steps in product(*(range(self.sizes[j]) for j in free)):
            row = chosen | {j: (start[j] + step) % self.sizes[j] for j, step in zip(free, steps, strict=True)}
            yield [row[j] for j in range(len(self.sizes))]

    def first(self, count: int) -> np.ndarray:
        """Up to `count` distinct profiles in a fixed order. Fewer come back only if there are no more."""
        return np.array(list(islice(self._walk({}), count)))

    def unreachable(self) -> list[tuple[str, str]]:
        """The (factor, level) pairs that occur in no possible profile."""
        return [
            (self.names[j], text)
            for j in self._bound
            for code, text in enumerate(self.labels[j])
            if code not in self._open({}, j) or next(self._walk({j: code}), None) is None
        ]

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random possible profiles, with replacement: uniform, unless nearly all are ruled out."""
        codes = rng.integers(self.sizes, size=(count, len(self.sizes)))
        bad = np.arange(count)
        for _ in range(100):
            bad = bad[~self.allowed(codes[bad])]
            if not len(bad):
                break
            codes[bad] = rng.integers(self.sizes, size=(len(bad), len(self.sizes)))
        for row in bad[~self.allowed(codes[bad])]:
            codes[row] = next(self._walk({}, rng))
        return codes

    def candidates(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` distinct possible profiles, random ones first, or all of them if there are fewer."""
        pool = pd.DataFrame(self.sample(count, rng)).drop_duplicates()
        if len(pool) < count:
            pool = pd.concat([pool, pd.DataFrame(self.first(count))]).drop_duplicates()
        return pool.to_numpy(copy=True)[:count]

    def frame(self, codes: np.ndarray) -> pd.DataFrame:
        """Rows of codes as a frame of the levels, as they were given."""
        columns = {}
        for j, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            mixed = len({type(level) for level in levels}) > 1
            values = pd.Series(levels, dtype=object if mixed else None)
            columns[name] = values.iloc[codes[:, j]].reset_index(drop=True)
        return pd.DataFrame(columns)
