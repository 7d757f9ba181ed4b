"""Rating factors, their design matrix, and the checked table of cells that the tariff methods fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrate.classical.rows import Experience, distinct_names, read_experience, refuse_rows, require_values
from bayesrate.data.labels import label, match, to_labels
from bayesrate.data.source import Data, Source
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, listing, suggestion

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_LEVELS = 5_000
"""The normal equations are dense: this many parameters take 200 MB."""
_LEVELS_SHOWN = 12
_ZERO_EIGENVALUE = 1e-11
"""Below this, an eigenvalue of X'X is rounding error, once each column of X has length 1."""
_ZERO_WEIGHT = 1e-4
"""A column with no more weight than this in a linear relation, itself of length 1, is no part of it."""


@dataclass(frozen=True, eq=False)
class CodedFactor:
    """A column's levels, the exposure of each, and the position of the base level."""

    name: str
    levels: list[str]
    exposure: np.ndarray
    base: int

    @classmethod
    def of(cls, column: pd.Series, weights: np.ndarray, base: Mapping[str, object]) -> "CodedFactor":
        """The levels of a column that has no blanks. The base has the most weight, unless `base` names one."""
        name = str(column.name)
        labels = to_labels(column)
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

    def codes(self, source: Source) -> np.ndarray:
        """Each row's position among the levels, or -1."""
        labels = source.frame[self.name].array
        positions = match(list(labels.categories), self.levels)
        return np.append(positions, -1)[labels.codes]  # A blank has code -1, and so takes the last entry.

    def known_codes(self, source: Source) -> np.ndarray:
        """As `codes`, but a blank or unknown level is an error."""
        require_values(source, [Column(self.name)])
        codes = self.codes(source)
        is_unknown = codes < 0
        unknown = listing(source.frame[self.name][is_unknown].unique(), quote=True)
        advice = f"Use one of {listing(self.levels, _LEVELS_SHOWN, quote=True)}, or refit with data for it"
        refuse_rows(source, is_unknown, f"a level that was not fitted: {unknown}", self.name, advice)
        return codes


def check_base(base: object, factors: Sequence[str]) -> Mapping[str, object]:
    """The `base` argument as a mapping whose keys are all factors."""
    if base is None:
        return {}
    if not isinstance(base, Mapping):
        raise SpecError(f"base maps columns to levels, as in base={{'area': 'A'}}; it cannot be {base!r}.")
    for name in base:
        if name not in factors:
            raise SpecError(f"base names {name!r}, which is not a factor. {suggestion(name, factors)}")
    return base


def check_size(factors: Sequence[CodedFactor]) -> None:
    """Refuse factors with more levels than the dense normal equations can hold."""
    if sum(len(factor.levels) for factor in factors) > _MOST_LEVELS:
        widest = max(factors, key=lambda factor: len(factor.levels))
        raise DataError(
            f"The classical methods fit at most {_MOST_LEVELS:,} levels in all, and column "
            f"{widest.name!r} has {len(widest.levels):,}. Group its levels, or use a Pooled term."
        )


def dependent_columns(gram: np.ndarray) -> np.ndarray:
    """Which columns of X are part of an exact linear relation, given X'X."""
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    relations = vectors[:, values < _ZERO_EIGENVALUE]
    return (np.abs(relations) > _ZERO_WEIGHT).any(axis=1)


def require_separable(gram: np.ndarray, term_of_column: Sequence[str], where: str = "") -> None:
    """Raise if terms are confounded. `term_of_column` leaves out the first column, the intercept."""
    dependent = np.flatnonzero(dependent_columns(gram)[1:]).tolist()
    names = list(dict.fromkeys(term_of_column[column] for column in dependent))
    if len(names) == 1:
        raise DataError(f"Column {names[0]!r} does not vary{where}, so it has no slope. Leave it out.")
    if names:
        raise DataError(
            f"Columns {listing(names, quote=True)} are confounded{where}: one copies, nests or is fixed by "
            "the rest, so their effects cannot be told apart. Leave one out, or merge levels."
        )


@dataclass(frozen=True, eq=False)
class Cells(Experience):
    """Experience that is ready to fit. The codes and the matrix, like the rates, are of the rows with exposure."""

    rate_name: str
    factors: list[CodedFactor]
    codes: list[np.ndarray]
    matrix: "csr_array"
    """The intercept, then a column for each level of each factor but its base."""

    def effects(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Split coefficients into one effect a level for each factor, with 0 at the base."""
        effects = []
        start = 1
        for factor in self.factors:
            end = start + len(factor.others)
            effects.append(np.insert(coefficients[start:end], factor.base, 0.0))
            start = end
        return effects

    def among_all(self, mask: np.ndarray) -> np.ndarray:
        """A mask of the rows with exposure, as a mask of all rows."""
        widened = np.zeros(len(self.used), bool)
        widened[self.used] = mask
        return widened

    def require_positive(self, method: str, advice: str) -> None:
        """Raise if any rate is zero."""
        problem = f"a rate of zero, which {method} cannot take"
        refuse_rows(self.source, self.among_all(self.rate == 0), problem, self.rate_name, advice)

    def require_losses(self) -> None:
        """Raise if a level has no losses, as its estimate then runs off to a rate of zero."""
        for factor, codes in zip(self.factors, self.codes, strict=True):
            has_no_losses = np.bincount(codes, self.rate) == 0
            if has_no_losses.any():
                levels = [factor.levels[code] for code in np.flatnonzero(has_no_losses)]
                raise DataError(
                    f"{self.rate_name!r} is zero in every row where {factor.name!r} is "
                    f"{listing(levels, quote=True)}, so no positive rate fits there. "
                    "Merge such levels with others, or use a Bayesian model."
                )


def read_cells(
    data: Data, terms: str | Sequence[str], rate: str, exposure: str, base: Mapping[str, object] | None
) -> Cells:
    """Check a table of cells and encode its factors."""
    names = distinct_names("terms", terms)
    base = check_base(base, names)
    rows = read_experience(data, names, rate, exposure)
    if not rows.rate.any():
        raise DataError(f"Column {rate!r} is zero in every row with exposure, so there is nothing to fit.")
    factors = [CodedFactor.of(rows.source.frame[name][rows.used], rows.exposure, base) for name in names]
    check_size(factors)
    codes = [factor.codes(rows.source)[rows.used] for factor in factors]
    matrix = _design_matrix(len(rows.rate), factors, codes)
    term_of_column = []
    for factor in factors:
        term_of_column += [factor.name] * len(factor.others)
    require_separable((matrix.T @ matrix).toarray(), term_of_column)
    return Cells(rows.source, rows.used, rows.rate, rows.exposure, rate, factors, codes, matrix)


def _design_matrix(rows: int, factors: Sequence[CodedFactor], codes: Sequence[np.ndarray]) -> "csr_array":
    from scipy import sparse

    blocks = [sparse.csr_array(np.ones((rows, 1)))]
    for factor, factor_codes in zip(factors, codes, strict=True):
        by_level = sparse.eye_array(len(factor.levels), format="csr")[:, factor.others]
        blocks.append(by_level[factor_codes])
    return sparse.hstack(blocks, format="csr")
