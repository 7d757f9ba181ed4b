"""`Factor`, and what every term with one effect a level shares."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesrate.arguments import column_name, increasing
from bayesrate.data.labels import label, match, natural_order
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, suggestion
from bayesrate.files.limits import MAX_LEVELS
from bayesrate.terms.base import Context, Effects, Term
from bayesrate.terms.encodings import Encoding, Levels, band_labels, cell_labels


@dataclass(frozen=True, repr=False)
class LevelTerm(Term):
    """A term with one effect for each level of a column."""

    column: str
    _: KW_ONLY
    base: Any = None
    bands: Sequence[float] | None = None

    def __post_init__(self) -> None:
        column_name(f"The first argument of {type(self).__name__}", self.column)
        if self.base is not None:
            self._set(base=label(self.base))
        if self.bands is not None:
            self._set(bands=increasing("bands", self.bands) or None)

    @property
    def name(self) -> str:
        return self.column

    def columns(self) -> list[Column]:
        return Levels(self.column, (), self.bands).columns()

    def learn(self, context: Context) -> Encoding:
        table = self.table_prior(context)
        return self.levels(context, table.relativities if table else ())

    def levels(self, context: Context, also: Iterable[str] = ()) -> Levels:
        """The levels in the data, and those in `also`, which can then be priced without any data."""
        labels = cell_labels(context.cells[self.column], self.bands)
        levels, others = list(labels.categories), list(also)
        others = [other for other, at in zip(others, match(others, levels), strict=True) if at < 0]
        if self.bands:
            known = band_labels(self.bands)
            if wrong := [other for other in others if other not in known]:
                raise SpecError(f"{self.name!r} has no band {wrong[0]!r}. {suggestion('', known)}")
            levels = [band for band in known if band in {*levels, *others}]
        elif others:
            levels = [*levels, *others] if labels.ordered else natural_order([*levels, *others])
        if len(levels) > MAX_LEVELS:
            raise DataError(
                f"Column {self.column!r} has {len(levels):,} levels; the limit is {MAX_LEVELS:,}. "
                "If it is a number, give it bands= or use br.Smooth."
            )
        return Levels(self.column, tuple(levels), self.bands)

    def base_value(self, encoding: Levels) -> Any:
        if self.base is None:
            return None
        at = match([self.base], encoding.levels)[0]
        if at < 0 and self.bands and self.base.lstrip("-").replace(".", "", 1).isdigit():
            value = float(self.base)
            at = encoding.locate(encoding.grid().iloc[:1].assign(**{self.column: value}))[0]
        if at < 0:
            raise DataError(
                f"base={self.base!r} is not a level of column {self.column!r}. {suggestion(self.base, encoding.levels)}"
            )
        return encoding.grid()[self.column].iloc[at]


@dataclass(frozen=True, repr=False)
class Factor(LevelTerm):
    """One effect for each level, with no pooling. A plain column name means the same.

    Number codes are labels. `bands` are cut points that turn a number into levels, upper ends included.
    `base` is the level that relativities are stated against: by default the one with most exposure.
    Every level has the same prior, so the choice of base changes no price.
    """

    def effects(self, encoding: Levels, context: Context) -> Effects:
        return self.free_effects(encoding.levels, context)
