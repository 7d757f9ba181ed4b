"""Everything that a fit knows, as data. The functions in `analysis` and `output` all start from this."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.table import Column, LeftOut, Table, merge_columns
from bayesrate.errors import SpecError, counted, listing, suggestion
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.priors import Centred
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.terms.encodings import Levels, band_labels


class _NoSuchPart(SpecError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `inspect` can look at any fit."""


@dataclass(frozen=True)
class Diagnostics:
    """Whether the draws can be trusted.

    `min_ess` is the least bulk effective sample size, and `max_rhat` the largest rank-normalised split
    R-hat, over every relativity and parameter. `ok` needs no divergences, an R-hat of at most 1.01, an
    effective sample size of at least 400, and rates that make sense. `problems` says what failed.
    """

    ok: bool
    min_ess: float
    max_rhat: float
    divergences: int
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Result:
    """One posterior, or several over the same cells whose means multiply draw by draw."""

    model: Any
    parts: Mapping[str, Posterior]
    """By what each measures. The first has the exposure, and the last has the outcome's totals."""
    base: Mapping[str, Any]
    """The base value of each rating column."""
    chains: int
    seed: int
    diagnostics: Diagnostics = field(default_factory=lambda: Diagnostics(True, np.nan, np.nan, 0))
    versions: Mapping[str, str] = field(default_factory=dict)
    from_prior: bool = False

    @property
    def first(self) -> Posterior:
        return next(iter(self.parts.values()))

    @property
    def last(self) -> Posterior:
        return next(reversed(list(self.parts.values())))

    @property
    def size(self) -> int:
        return self.first.size

    @property
    def cells(self) -> pd.DataFrame:
        return self.first.table.cells

    @property
    def tables(self) -> dict[str, Table]:
        return {name: part.table for name, part in self.parts.items()}

    @property
    def multiplicative(self) -> bool:
        return all(part.family.multiplicative for part in self.parts.values())

    @property
    def left_out(self) -> list[LeftOut]:
        return list(dict.fromkeys(item for part in self.parts.values() for item in part.table.left_out))

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for part in self.parts.values() for note in part.table.notes))

    @property
    def cautions(self) -> list[str]:
        """What is wrong with the data, though not enough to stop the fit."""
        found = [
            f"Left out for having {i.reason}: {counted(i.count, 'row')}." for i in self.left_out if i.caution
        ]
        for name, part in self.parts.items():
            for fitted in part.rating_terms:
                if not (isinstance(fitted.encoding, Levels) and fitted.term.is_free):
                    continue
                if isinstance(self.model._components()[name].priors.get(fitted.name), Centred):
                    continue
                empty = np.array(fitted.encoding.levels)[
                    level_totals(fitted, self.cells, part.table.cell_rows) == 0
                ]
                if len(empty):
                    found.append(
                        f"No data bears on the {name.replace('_', ' ')} of {listing(list(empty), quote=True)} in "
                        f"column {fitted.name!r}, so it comes from a wide prior. Merge such levels, or use br.Pooled."
                    )
        return found

    def columns(self, *, all_predictors: bool = False) -> list[Column]:
        return merge_columns(c for p in self.parts.values() for c in p.columns(all_predictors=all_predictors))

    def cell_totals(self) -> np.ndarray:
        """The outcome in each cell, cost above a cap included. `first.table.cell_weight` is its exposure."""
        table = self.last.table
        return table.by_cell(table.total + table.extra.get("excess", 0.0))

    @property
    def terms(self) -> dict[str, Fitted]:
        """The rating terms by name. Where two parts treat a column differently, the finer treatment."""
        found: dict[str, Fitted] = {}
        for part in self.parts.values():
            for fitted in part.rating_terms:
                found[fitted.name] = _finer(found[fitted.name], fitted) if fitted.name in found else fitted
        return found

    def term(self, name: str) -> Fitted:
        if name not in self.terms:
            raise SpecError(f"The model has no term {name!r}. {suggestion(name, self.terms)}")
        return self.terms[name]

    def profiles(self, grid: pd.DataFrame | None = None) -> pd.DataFrame:
        """The rows of `grid` with every other column at its base; the base profile itself by default."""
        grid = pd.DataFrame(index=["base"]) if grid is None else grid
        missing = {name: value for name, value in self.base.items() if name not in grid}
        zeros = np.zeros(len(grid), np.int8)
        filled = {
            name: pd.Categorical.from_codes(zeros, [value])
            if isinstance(value, str)
            else np.full(len(grid), value)
            for name, value in missing.items()
        }
        return pd.concat([grid, pd.DataFrame(filled, index=grid.index)], axis=1)

    def outside_base(self, keeping: str | None = None) -> list[str]:
        """The nested terms, which a base profile leaves out; but not `keeping` or those that it is nested in."""
        terms, kept = self.terms, [keeping]
        for name in kept:
            kept += terms[name].term.builds_on if name in terms else ()
        return [name for name, fitted in terms.items() if not fitted.term.in_base_rate and name not in kept]

    def prices(
        self, cells: pd.DataFrame, without: Collection[str] = ()
    ) -> Callable[[slice | np.ndarray], np.ndarray]:
        """A function from some of `cells` to draws of their expected value for one unit of exposure."""
        parts = [part.prices(cells, without) for part in self.parts.values()]
        return lambda rows: reduce(np.multiply, (prices(rows) for prices in parts))

    def thin(self, count: int) -> "Result":
        return replace(self, parts={name: part.thin(count) for name, part in self.parts.items()})

    def only(self, name: str) -> "Result":
        """One part, on the same base."""
        if name not in self.parts:
            raise _NoSuchPart(f"This fit has no {name} part; only a FrequencySeverity fit has.")
        if len(self.parts) == 1:
            return self
        return replace(self, model=self.model._components()[name], parts={name: self.parts[name]})


def _finer(one: Fitted, other: Fitted) -> Fitted:
    a, b = one.encoding, other.encoding
    if (
        isinstance(a, Levels)
        and isinstance(b, Levels)
        and a.bands
        and b.bands
        and list(a.bands) != list(b.bands)
    ):
        cuts = sorted({*a.bands, *b.bands})
        labels = band_labels(cuts)
        upper = np.append(cuts, np.inf)
        shown = [
            np.isin(np.array(band_labels(e.bands or ()))[np.searchsorted(e.bands or (), upper)], e.levels)
            for e in (a, b)
        ]
        levels = [text for text, both in zip(labels, shown[0] & shown[1], strict=True) if both]
        return replace(one, encoding=Levels(a.column, levels, cuts))
    return max(
        one,
        other,
        key=lambda fitted: (not getattr(fitted.encoding, "bands", None), len(fitted.encoding.grid())),
    )


def choose_base(parts: Sequence[Plan]) -> dict[str, Any]:
    """For each column, the user's base; else the level with most exposure, or the median of a number."""
    chosen: dict[str, Any] = {}
    default: dict[str, Any] = {}
    everything = [(part, fitted) for part in parts for fitted in part.terms[1:]]
    for part, fitted in sorted(
        everything, key=lambda pair: (not pair[1].encoding.has_base, pair[1].predictor != MEAN)
    ):
        grid, name = fitted.encoding.grid(), fitted.term.name
        exposure = level_totals(fitted, part.table.cells, part.exposure)
        ranked = np.cumsum(exposure) >= exposure.sum() / 2
        is_number = fitted.encoding.has_base and not isinstance(fitted.encoding, Levels)
        row = int(np.argmax(ranked if is_number else exposure))
        default = {column: grid[column].iloc[row] for column in grid} | default
        value = fitted.term.base_value(fitted.encoding)
        if value is not None and chosen.setdefault(name, value) != value:
            raise SpecError(f"Column {name!r} is given two bases, {chosen[name]!r} and {value!r}. Name one.")
    return {
        name: value if isinstance(value, str) else float(value) for name, value in (default | chosen).items()
    }


def level_totals(fitted: Fitted | Planned, cells: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """Sum a value of each cell over each row of the term's table."""
    rows = fitted.encoding.locate(cells)
    return np.bincount(rows[rows >= 0], values[rows >= 0], len(fitted.encoding.grid()))
