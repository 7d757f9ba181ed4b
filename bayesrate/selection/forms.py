"""The forms that a column may take in a model, each as terms and as pieces of an approximate fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.data.not_recorded import NOT_RECORDED, says_unknown
from bayesrate.data.ordering import evident_order
from bayesrate.data.table import distinct_values, group
from bayesrate.files.limits import MAX_LEVELS
from bayesrate.selection.pieces import Piece, most_levels
from bayesrate.terms import Ordered, Pooled, Smooth
from bayesrate.terms.base import Context, Missing, Term
from bayesrate.terms.encodings import Design, Encoding
from bayesrate.terms.interaction.bands import even_cuts
from bayesrate.terms.pooled import VALUES_SUFFIX
from bayesrate.terms.smooth import FEWEST_VALUES

PLAIN = "plain"
POOLED = "pooled"
ORDERED = "ordered"
SMOOTH = "smooth"
JAGGED = "smooth and pooled"

_MOST_POINTS = 256
"""A curve is tried at no more values than this. Each then stands for some that are next to it."""
_MOST_STEPS = 25
"""An ordered number has a level for each value up to so many, and beyond that so many bands."""
_MOST_ORDERED_LABELS = 100
_FEWEST_ROWS_A_VALUE = 5
"""On average, for a number's values to be pooled. Otherwise few new rows would have a value that was seen."""
_FEWEST_ROWS_A_LEVEL = 10
"""Where some level is rarer, others are likely to be missing, and only a pooled term can price those."""


@dataclass(frozen=True)
class Form:
    name: str
    terms: Sequence[Term]
    pieces: Sequence[Piece]
    encoding: Encoding
    """Of the main term."""
    rank: int = 0
    """A form needs more evidence than one of lower rank, which is simpler."""


@dataclass(frozen=True)
class Values:
    """One column of the cells, as its distinct values. A term learns the same from these as from all the cells."""

    context: Context
    """With a cell for each value."""
    codes: np.ndarray
    """The value of each cell that has rows."""

    def piece(self, term: Term) -> tuple[Piece, Encoding]:
        encoding = term.learn(self.context)
        design = encoding.design(self.context.cells)
        of_cells = Design(design.codes[self.codes].astype(np.int32), design.matrix)
        piece = Piece.of(term.name, of_cells, term.effects(encoding, self.context), len(encoding.names))
        return piece.learning_every_spread(), encoding


class Offered:
    """A column that the search may use."""

    def __init__(self, name: str, context: Context, cells: np.ndarray, cell_rows: np.ndarray) -> None:
        """`context` has every cell. The pieces are on these `cells` of it, which have so many `cell_rows`."""
        self.name = name
        self._name_of_values_is_taken = name + VALUES_SUFFIX in context.cells
        column = context.cells[name]
        self.is_number = not isinstance(column.dtype, pd.CategoricalDtype)
        if self.is_number:
            codes, distinct = distinct_values(column.to_numpy(dtype=float))
        else:
            codes = column.array.codes
            distinct = pd.Categorical.from_codes(np.arange(len(column.cat.categories)), dtype=column.dtype)
        exposure = np.bincount(codes, context.exposure, len(distinct))
        of_values = replace(context, cells=pd.DataFrame({name: distinct}), exposure=exposure)
        self.values = Values(of_values, codes[cells])
        self.rows_of_values = np.bincount(self.values.codes, cell_rows, len(distinct))
        self._is_recorded = ~np.isnan(distinct) if self.is_number else np.asarray(distinct != NOT_RECORDED)
        self.missing: Missing = "raise" if self._is_recorded.all() else "level"
        self.most_pooled = MAX_LEVELS
        """Pooling is judged on so many of its largest levels. `share_out_levels` sets it."""

    @property
    def value_count(self) -> int:
        """Of those that were recorded."""
        return int(self._is_recorded.sum())

    @property
    def has_no_rare_level(self) -> bool:
        return bool(self.rows_of_values.min() >= _FEWEST_ROWS_A_LEVEL) or self._is_a_table_of_cells

    @property
    def _is_a_table_of_cells(self) -> bool:
        """Its levels then have about equally many rows, however few."""
        return bool(2 * self.rows_of_values.min() >= self.rows_of_values.max() > 1)

    def forms(self, *, keeps_numbers: bool) -> list[Form]:
        """From the simplest on. A plain term is not among them: it stands in for a pooled one that pools little.

        `keeps_numbers` leaves out the form that reads a number as levels, where a curve can go under it.
        """
        if self.value_count == 0 or np.count_nonzero(self.rows_of_values) < 2:
            return []
        if self.is_number:
            as_levels = None if keeps_numbers and self._smooth is not None else self._pooled
            forms = [self._smooth, as_levels, self._ordered_number, self._jagged]
        else:
            forms = [self._pooled, self._ordered_labels]
        # With few values, a curve is no simpler than levels are.
        has_few_values = self.is_number and self.value_count <= _MOST_STEPS
        return [
            replace(form, rank=0 if has_few_values and form.name != JAGGED else rank)
            for rank, form in enumerate(forms)
            if form is not None
        ]

    def _form(self, name: str, term: Term, values: Values | None = None) -> Form:
        piece, encoding = (values or self.values).piece(term)
        return Form(name, [term], [piece], encoding)

    @property
    def can_be_pooled(self) -> bool:
        has_repeats = self.rows_of_values.sum() >= _FEWEST_ROWS_A_VALUE * np.count_nonzero(
            self.rows_of_values
        )
        is_too_fine = self.is_number and self.value_count > _MOST_STEPS and not has_repeats
        return not is_too_fine and self.value_count < MAX_LEVELS and self.most_pooled > 0

    @property
    def is_measured(self) -> bool:
        """True for numbers with fractions, which are less likely to be codes."""
        return self.is_number and bool(np.any(self.values.context.cells[self.name].dropna() % 1))

    @cached_property
    def _pooled(self) -> Form | None:
        if not self.can_be_pooled:
            return None
        form = self._form(POOLED, Pooled(self.name, missing=self.missing))
        return replace(form, pieces=[piece.with_largest(self.most_pooled) for piece in form.pieces])

    @cached_property
    def _smooth(self) -> Form | None:
        if self.value_count < FEWEST_VALUES:
            return None
        return self._form(SMOOTH, Smooth(self.name, missing=self.missing), self._coarse)

    @property
    def _jagged(self) -> Form | None:
        if self._smooth is None or self.around_curve is None:
            return None
        terms = [*self._smooth.terms, *self.around_curve.terms]
        return Form(JAGGED, terms, [*self._smooth.pieces, *self.around_curve.pieces], self._smooth.encoding)

    @cached_property
    def around_curve(self) -> Form | None:
        """A pooled departure for each value, beside a curve that sees to any blanks."""
        if self._pooled is None or self._name_of_values_is_taken:
            return None
        return replace(self._pooled, terms=[Pooled(self.name)])

    @property
    def _ordered_number(self) -> Form | None:
        """In bands even where each has one value, so that any other number has a price."""
        if self.value_count < 3:
            return None
        numbers = self.values.context.cells[self.name].to_numpy()[self._is_recorded]
        cuts = even_cuts(numbers, self.values.context.exposure[self._is_recorded], _MOST_STEPS)
        return self._form(ORDERED, Ordered(self.name, bands=cuts, missing=self.missing))

    @property
    def _ordered_labels(self) -> Form | None:
        labels = self.values.context.cells[self.name]
        known = [level for level in labels.cat.categories if not says_unknown(level)]
        if not 3 <= len(known) <= _MOST_ORDERED_LABELS:
            return None
        if labels.cat.ordered or (self.has_no_rare_level and evident_order(known) is not None):
            return self._form(ORDERED, Ordered(self.name, missing=self.missing))
        return None

    @cached_property
    def _coarse(self) -> Values:
        """With equal shares of the values merged, which leaves a spline's knots where they were."""
        count = self.value_count
        if count <= _MOST_POINTS:
            return self.values
        context = self.values.context
        kept = np.rint(np.linspace(0, count - 1, _MOST_POINTS)).astype(int)
        nearest = np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(count))
        if self.missing == "level":
            kept, nearest = np.append(kept, count), np.append(nearest, _MOST_POINTS)
        coarse = replace(
            context, cells=context.cells.iloc[kept], exposure=np.bincount(nearest, context.exposure)
        )
        return Values(coarse, nearest[self.values.codes])


def share_out_levels(offered: Sequence[Offered], own_sizes: Sequence[int]) -> None:
    """Limit the levels that each column is pooled on, beside terms that have `own_sizes` levels.

    Of columns that group the rows alike, as a postcode and its longitude do, only one is pooled.
    """
    poolable: list[Offered] = []
    for column in sorted(offered, key=lambda column: (column.is_number, column.is_measured)):
        if (
            column.is_number
            and column.value_count > _MOST_STEPS
            and any(_are_alike(column, each) for each in poolable)
        ):
            column.most_pooled = 0
        elif column.can_be_pooled:
            poolable.append(column)
    sizes = [len(column.rows_of_values) for column in poolable]
    most = most_levels([*own_sizes, *sizes])
    widest = int(np.argmax([*own_sizes, *sizes, 0])) - len(own_sizes)
    for position, column in enumerate(poolable):
        column.most_pooled = MAX_LEVELS if position == widest else most


def _are_alike(one: Offered, other: Offered) -> bool:
    count = np.count_nonzero(one.rows_of_values)
    if count != np.count_nonzero(other.rows_of_values):
        return False
    _, pairs = group([one.values.codes, other.values.codes], len(one.values.codes))
    return len(pairs) == count
