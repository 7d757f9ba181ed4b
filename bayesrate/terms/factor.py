"""`Factor`, and what every term with one effect a level shares."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, increasing
from bayesrate.data.edges import onto_edges
from bayesrate.data.labels import label, match, natural_order, without_own
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.data.table import Column, without_unused
from bayesrate.errors import DataError, SpecError, require_choice, suggestion
from bayesrate.files.limits import MAX_LEVELS
from bayesrate.priors import Centred
from bayesrate.terms.base import Context, Effects, Missing, Term, as_read, nothing_recorded
from bayesrate.terms.encodings import Encoding, Levels, band_labels, cell_labels, level_column
from bayesrate.terms.ranged_prior import on_levels


@dataclass(frozen=True, repr=False)
class LevelTerm(Term):
    """A term with one effect for each level of a column."""

    column: str
    _: KW_ONLY
    base: Any = None
    """Any value that a column can hold. It is kept as its label."""
    bands: Sequence[float] | None = None
    missing: Missing = "raise"

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, get_args(Missing))
        column_name(f"The first argument of {type(self).__name__}", self.column)
        if self.base is not None:
            self._set(base=label(self.base))
        if self.bands is not None:
            cuts = increasing("bands", self.bands)
            self._set(bands=cuts if cuts else None)

    @property
    def name(self) -> str:
        return self.column

    def columns(self) -> list[Column]:
        return [as_read(level_column(self.column, self.bands), self, self.missing)]

    def table_prior(self, context: Context) -> Centred | None:
        table = super().table_prior(context)
        if table is None or self.column not in context.cells:
            return table
        if self.bands:
            return on_levels(table, [band_labels(self.bands)], self.name)
        return on_levels(table, [list(cell_labels(context.cells[self.column], None).categories)], self.name)

    def learn(self, context: Context) -> Encoding:
        return self._levels_of_data_and_prior(context)

    def _levels_of_data_and_prior(self, context: Context, declared: Sequence[str] = ()) -> Levels:
        table = self.table_prior(context)
        return self.levels(context, [*declared, *(() if table is None else table.relativities)])

    def levels(self, context: Context, also: Iterable[str] = ()) -> Levels:
        """The levels in the data, and those in `also`, which can then be priced without any data."""
        labels = cell_labels(context.cells[self.column], self.bands)
        in_data = list(without_unused(labels).categories)
        if in_data == [NOT_RECORDED] and (self.bands or self.missing == "level"):
            raise nothing_recorded(self.column)
        without_data = without_own(in_data, list(dict.fromkeys(also)))
        levels = [*in_data, *without_data]
        has_not_recorded = self.missing == "level" or NOT_RECORDED in levels
        levels = [level for level in levels if level != NOT_RECORDED]
        if self.bands:
            levels = self._in_order_of_bands(levels, band_labels(self.bands))
        elif without_data and not labels.ordered:
            levels = natural_order(levels)
        if has_not_recorded:
            levels.append(NOT_RECORDED)
        if len(levels) > MAX_LEVELS:
            raise DataError(
                f"Column {self.column!r} has {len(levels):,} levels; the limit is {MAX_LEVELS:,}. "
                "If it is a number, give it bands= or use br.Smooth."
            )
        return Levels(self.column, tuple(levels), self.bands)

    def _in_order_of_bands(self, levels: Sequence[str], bands: Sequence[str]) -> list[str]:
        for level in levels:
            if level not in bands:
                raise SpecError(f"{self.name!r} has no band {level!r}. {suggestion('', bands)}")
        return [band for band in bands if band in levels]

    def base_value(self, encoding: Levels) -> str | float | None:
        if self.base is None:
            return None
        (position,) = match([self.base], encoding.levels)
        if position < 0 and self.bands and _is_plain_number(self.base):
            number = onto_edges(np.array([float(self.base)]), self.bands)
            (position,) = encoding.locate(pd.DataFrame({self.column: number}))
        if position < 0:
            raise DataError(
                f"base={self.base!r} is not a level of column {self.column!r}. {suggestion(self.base, encoding.levels)}"
            )
        return encoding.grid()[self.column].iloc[position]


def _is_plain_number(text: str) -> bool:
    """Whether the text is digits, with perhaps a minus sign and a point."""
    return text.lstrip("-").replace(".", "", 1).isdigit()


@dataclass(frozen=True, repr=False)
class Factor(LevelTerm):
    """A term with one relativity for each level of a column, with no pooling.

    A plain column name among a model's terms means the same. The levels' prior, which the base level has
    too, goes by the column's name. A level that the fit has never seen cannot be priced: for many
    or thin levels, use `Pooled`.

    Parameters
    ----------
    column : str
        The rating column. Its values are labels, even if they are numbers: 7, 7.0 and "007" are one level.
    base : str or float, optional
        The level that relativities are stated against; with `bands`, a band or a number in it. By default,
        the level with most exposure that is not thin. It changes no price.
    bands : list of float, optional
        Rising cut points that turn a number into levels, upper ends included: ``[25, 40]`` gives "<=25",
        "(25, 40]" and ">40". Without them, each distinct value is a level.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded".

    Examples
    --------
    State the areas against the city, and cut the driver's age into three bands:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> policies["age"] = policies["driver_age"].str[:2].astype(int)
    >>> terms = [br.Factor("area", base="city"), br.Factor("age", bands=[24, 49])]
    >>> fit = br.Frequency(terms, claims="claims", exposure="exposure").fit(policies, seed=1, progress=False)
    >>> fit.relativities()[["term", "level", "mean"]].round(1)
       term     level  mean
    0  area      city   1.0
    1  area     rural   0.6
    2  area      town   0.7
    3   age      <=24   2.0
    4   age  (24, 49]   1.0
    5   age       >49   0.8
    """

    def effects(self, encoding: Levels, context: Context) -> Effects:
        return self.free_effects(encoding, context)

    @property
    def advice_on_new_levels(self) -> str:
        if self.bands:
            return "To price a band with no rows from its neighbours, fit the column with br.Ordered."
        return super().advice_on_new_levels
