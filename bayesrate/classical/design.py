"""Rating factors, their design matrix, and the checked table of cells that the tariff methods fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.classical import columns
from bayesrate.data.labels import label, match, to_labels
from bayesrate.errors import DataError, SpecError, listing, suggestion

# The normal equations are dense: this many parameters take 200 MB.
_MOST_PARAMETERS = 5_000


@dataclass(frozen=True, eq=False)
class Factor:
    """A column's levels, the exposure of each, and the position of the base level."""

    name: str
    levels: list[str]
    exposure: np.ndarray
    base: int

    @classmethod
    def of(cls, column: pd.Series, weights: np.ndarray, base: Mapping[str, Any]) -> "Factor":
        """The levels of a column that has no blanks."""
        name, labels = str(column.name), to_labels(column)
        levels = list(labels.categories)
        exposure = np.bincount(labels.codes, weights)
        if name not in base:
            return cls(name, levels, exposure, int(exposure.argmax()))
        wanted = label(base[name])
        position = int(match([wanted], levels)[0])
        if position < 0:
            raise DataError(
                f"Base level {wanted!r} is in no usable row of column {name!r}. {suggestion(wanted, levels)}"
            )
        return cls(name, levels, exposure, position)

    @property
    def others(self) -> np.ndarray:
        """The positions of the levels that have a parameter: all but the base."""
        return np.delete(np.arange(len(self.levels)), self.base)

    def find(self, data: pd.DataFrame) -> np.ndarray:
        """Each row's position among the levels, or -1."""
        labels = to_labels(data[self.name])
        return np.append(match(list(labels.categories), self.levels), -1)[labels.codes]

    def require(self, data: pd.DataFrame) -> np.ndarray:
        """As `find`, but a blank or unknown level is an error."""
        labels, codes = columns.levels(data, self.name), self.find(data)
        unknown = listing(labels[codes < 0].unique(), quote=True)
        remedy = f"Use one of {listing(self.levels, 12, quote=True)}, or refit with data for it."
        columns.reject(data, codes < 0, self.name, f"a level that was not fitted: {unknown}", remedy)
        return codes


def check_base(base: Any, factors: Sequence[str]) -> Mapping[str, Any]:
    """The `base` argument as a mapping whose keys are all factors."""
    if base is None:
        return {}
    if not isinstance(base, Mapping):
        raise SpecError(f"base maps columns to levels, as in base={{'area': 'A'}}; it cannot be {base!r}.")
    for name in base:
        if name not in factors:
            raise SpecError(f"base names {name!r}, which is not a factor. {suggestion(name, factors)}")
    return base


def check_size(factors: Sequence[Factor]) -> None:
    """Refuse factors with more levels than the dense normal equations can hold."""
    if sum(len(factor.levels) for factor in factors) > _MOST_PARAMETERS:
        widest = max(factors, key=lambda factor: len(factor.levels))
        raise DataError(
            f"The classical methods fit at most {_MOST_PARAMETERS:,} levels in all, and column "
            f"{widest.name!r} has {len(widest.levels):,}. Group its levels, or use a Pooled term."
        )


def dependent(gram: np.ndarray) -> np.ndarray:
    """Which columns of X are part of an exact linear relation, given X'X."""
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    return (np.abs(vectors[:, values < 1e-11]) > 1e-4).any(axis=1)


def require_separable(gram: np.ndarray, owners: Sequence[str], where: str = "") -> None:
    """Raise if terms are confounded. `owners` names the term of each column after the intercept."""
    names = list(dict.fromkeys(np.array(owners, dtype=object)[dependent(gram)[1:]]))
    if len(names) == 1:
        raise DataError(f"Column {names[0]!r} does not vary{where}, so it has no slope. Leave it out.")
    if names:
        raise DataError(
            f"Columns {listing(names, quote=True)} are confounded{where}: one copies, nests or is fixed by "
            "the rest, so their effects cannot be told apart. Leave one out, or merge levels."
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows of `data` that have exposure, ready to fit. `matrix` is sparse, with the intercept first."""

    data: pd.DataFrame
    used: np.ndarray
    rate_name: str
    rate: np.ndarray
    exposure: np.ndarray
    factors: list[Factor]
    codes: list[np.ndarray]
    matrix: Any

    def effects(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Split coefficients into one effect a level for each factor, with 0 at the base."""
        ends = np.cumsum([1] + [len(factor.others) for factor in self.factors])
        return [
            np.insert(coefficients[start:end], factor.base, 0.0)
            for factor, start, end in zip(self.factors, ends[:-1], ends[1:], strict=True)
        ]

    def require_positive(self, method: str, remedy: str) -> None:
        """Raise if any rate is zero."""
        zero = self.used.copy()
        zero[self.used] = self.rate == 0
        fault = f"a rate of zero, which {method} cannot take"
        columns.reject(self.data, zero, self.rate_name, fault, remedy)

    def require_losses(self) -> None:
        """Raise if a level has no losses, as its estimate then runs off to a rate of zero."""
        for factor, codes in zip(self.factors, self.codes, strict=True):
            if empty := [factor.levels[i] for i in np.flatnonzero(np.bincount(codes, self.rate) == 0)]:
                raise DataError(
                    f"{self.rate_name!r} is zero in every row where {factor.name!r} is "
                    f"{listing(empty, quote=True)}, so no positive rate fits there. "
                    "Merge such levels with others, or use a Bayesian model."
                )


def read_cells(data: pd.DataFrame, terms: Any, rate: str, exposure: str, base: Any) -> Cells:
    """Check a table of cells and encode its factors."""
    from scipy import sparse

    names = columns.column_names("terms", terms)
    base = check_base(base, names)
    columns.require_columns(data, [*names, rate, exposure])
    rates, weights = columns.experience(data, rate, exposure)
    used = weights > 0
    if not rates[used].any():
        raise DataError(f"Column {rate!r} is zero in every row with exposure, so there is nothing to fit.")
    for name in names:
        columns.levels(data, name, needed=used)
    factors = [Factor.of(data[name][used], weights[used], base) for name in names]
    check_size(factors)
    codes = [factor.find(data)[used] for factor in factors]
    blocks = [sparse.csr_array(np.ones((used.sum(), 1)))]
    for factor, code in zip(factors, codes, strict=True):
        blocks.append(sparse.eye_array(len(factor.levels), format="csr")[:, factor.others][code])
    matrix = sparse.hstack(blocks, format="csr")
    require_separable((matrix.T @ matrix).toarray(), [f.name for f in factors for _ in f.others])
    return Cells(data, used, rate, rates[used], weights[used], factors, codes, matrix)
