"""The interface of a term: its encoding, its prior, and how it is reported."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from bayesrate.data.labels import match
from bayesrate.data.not_recorded import NotRecorded
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError
from bayesrate.priors import Centred, Normal, Prior, Scalar
from bayesrate.spec import Spec
from bayesrate.terms.default_priors import thin_centre
from bayesrate.terms.encodings import Encoding

type Eta = Callable[..., np.ndarray]
"""``eta(profiles)`` gives draws of the linear predictor, and ``eta(profiles, without=name)`` omits one term."""

Missing = Literal["raise", "level"]
"""What a term does with blanks. A plain alias, so that help() shows the choices."""

_SPREAD_PRIOR_SHARE = 0.5
"""The scale of a spread's default prior, as a share of an unpooled effect's standard deviation."""
_SPREAD_START_SHARE = 0.3
"""Where the search for the posterior's mode starts a spread, as a share of the scale of its prior."""


@dataclass(frozen=True)
class Context:
    """What a term may know while it sets itself up."""

    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    exposure: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of each cell."""
    information: np.ndarray | None = None
    """Roughly what each cell's rows say of its log rate, going by their weights alone. None in other forms."""
    priors: Mapping[str, Prior] = field(default_factory=dict)
    scale: float = 1.0
    """The default prior standard deviation of an effect, on the scale where effects add."""
    unit: float = 1.0
    """What one unit of that scale is to the user: the typical rate in an additive model, else 1."""
    multiplicative: bool = True
    prefix: str = ""
    """Put before the term's name in the names of priors and parameters."""
    encodings: Mapping[str, Encoding] = field(default_factory=dict)
    """Those of the terms set up so far."""

    def of_cells(self, kept: np.ndarray) -> "Context":
        """As if there were only some of the cells. Where a refit has no rows in any, they count equally."""
        exposure = self.exposure[kept]
        return replace(
            self,
            cells=self.cells[kept],
            exposure=exposure if exposure.any() else np.ones(len(exposure)),
            information=None if self.information is None else self.information[kept],
        )


@dataclass(frozen=True)
class Block:
    """Independent normal coefficients with mean 0. They add ``basis @ coefficients`` to a term's effects."""

    size: int
    basis: np.ndarray | None = None
    """None when each effect has a coefficient of its own."""
    sd: float | np.ndarray = 1.0
    spread: Scalar | None = None
    """A learned multiplier of `sd`."""
    positive: bool = False
    """True for the steps of a monotone term, which are not normal: `steps.py` has their prior."""
    walks: int = 1
    """How many monotone terms a `positive` block holds, end to end and all of one length."""
    of_new_levels: bool = False
    """True if it is only for the levels that a table of priors lacks. The others have an `sd` of 0."""


@dataclass(frozen=True)
class NewLevel:
    """The normal prior of the effect of a level never seen, before any learned spread is added."""

    centre: float
    sd: float


@dataclass(frozen=True)
class Effects:
    """A term's prior: its effects are `centre` plus the sum of its blocks."""

    blocks: Sequence[Block]
    centre: np.ndarray | float = 0.0
    constant: float = 0.0
    """A part of the centre that is the same for every cell."""
    at_stated_base: float = 0.0
    """Like `constant`, but only for a base rate that the user states. The default is centred on the data."""
    for_parents: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Parts of the centre that belong to the effects of the terms that this one builds on."""
    new_level: NewLevel | None = None
    """None if `Term.unseen_sd` says it all."""

    @property
    def is_monotone(self) -> bool:
        return any(block.positive for block in self.blocks)

    def with_free_effects(self, size: int, priors: Sequence[NewLevel]) -> "Effects":
        """This prior of `size` effects, followed by some unpooled ones that have nothing to do with them."""
        added = len(priors)
        blocks = []
        for block in self.blocks:
            basis = np.eye(size) if block.basis is None else block.basis
            blocks.append(replace(block, basis=np.vstack([basis, np.zeros((added, block.size))])))

        # They join any block with a fixed prior, since a term has at most one such.
        is_fixed = [block.spread is None and not block.of_new_levels for block in blocks]
        fixed = blocks.pop(is_fixed.index(True)) if any(is_fixed) else Block(0, np.zeros((size + added, 0)))
        assert fixed.basis is not None
        joined = Block(
            fixed.size + added,
            np.hstack([fixed.basis, np.eye(size + added)[:, size:]]),
            sd=np.append(np.broadcast_to(fixed.sd, fixed.size), [prior.sd for prior in priors]),
        )
        centres = np.append(np.broadcast_to(self.centre, size), [prior.centre for prior in priors])
        return replace(self, blocks=[joined, *blocks], centre=centres)


@dataclass(frozen=True, repr=False)
class Term(Spec):
    """Base of the terms. A subclass gives `name`, `columns`, `learn` and `effects`."""

    is_given: ClassVar[bool] = False
    """True for a term that is not estimated."""
    in_order: ClassVar[bool] = False
    """True if the order of the term's levels has a meaning, so that plots keep it."""
    is_spatial: ClassVar[bool] = False
    """True if the term knows which of its levels are neighbours, so that it can be mapped."""
    is_surface: ClassVar[bool] = False
    """True if the term's combinations of bands lean on those around them, as the points of a curve do."""
    is_around_curve: ClassVar[bool] = False
    """True if the term gives each value of a number a departure from that number's curve."""
    is_offset: ClassVar[bool] = False
    """True if the term's column multiplies the price, so that it has no table."""
    is_trend: ClassVar[bool] = False
    """True if the term's levels are periods, and it carries the rate on to future ones."""
    is_segment_shock: ClassVar[bool] = False
    """True if the term gives each level of a factor a departure from the trend in each period."""
    is_development: ClassVar[bool] = False
    """True if the term acts only on claims as they are reported so far, and on no price."""

    @property
    def name(self) -> str:
        """What tables and ``priors={...}`` call the term."""
        raise NotImplementedError

    def columns(self) -> list[Column]:
        """The columns needed to fit."""
        raise NotImplementedError

    @property
    def coordinate_columns(self) -> tuple[str, ...]:
        """The two columns that say where a row's area is, if there are any. Rows to be priced may lack them."""
        return ()

    @property
    def builds_on(self) -> tuple[str, ...]:
        """The names of the terms that this one departs from. They are set up first."""
        return ()

    def companions(self, terms: Sequence["Term"]) -> list["Term"]:
        """Terms to add because this one needs them. Raises if it cannot work beside `terms`."""
        return []

    @property
    def in_base_rate(self) -> bool:
        """False for a nested term: the base rate, and other terms' relativities, leave it out."""
        return True

    @property
    def is_free(self) -> bool:
        """True if the term has coefficients with a fixed prior, besides any with a learned spread."""
        return not self.is_given

    @property
    def is_monotone(self) -> bool:
        """True if the term's levels are held to rise, or to fall."""
        return False

    def corners(self) -> list[float]:
        """For a curve, the values at which its slope may jump. The workbook's tables have a row at each."""
        return []

    def spreads(self, context: Context) -> list[Scalar]:
        """The term's learned standard deviations. These and `stated_prior` may not depend on the data."""
        return []

    def stated_prior(self, context: Context) -> Prior | None:
        """The prior that goes by the term's own name."""
        if self.is_given:
            return None
        table = self.table_prior(context)
        if table is not None:
            return table
        return self.normal_prior(context) if self.is_free else None

    def describe_prior(self, context: Context) -> str:
        """What `stated_prior` is the prior of."""
        return "each of the term's effects"

    def learn(self, context: Context) -> Encoding:
        """How a cell finds its effect. Here and below, a subclass is handed back the encoding that it made."""
        raise NotImplementedError

    def effects(self, encoding: Any, context: Context) -> Effects:
        """The prior of the effects that the encoding names."""
        raise NotImplementedError

    def base_value(self, encoding: Any) -> str | float | None:
        """The value of the term's column that the user chose as base, or None."""
        return None

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray | float | None:
        """The standard deviation of the effect of a level never seen, or None if it cannot be priced."""
        return None

    def unseen_sds(self, labels: Sequence[str], spreads: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """Labels by draws, for a term whose new levels do not all have its `unseen_sd`."""
        return None

    @property
    def advice_on_new_levels(self) -> str:
        """The way to price a level never seen, if the term cannot."""
        return "To price new levels, fit the column with br.Pooled."

    @property
    def credibility_spread(self) -> str | None:
        """The name of the spread that pools the term's levels, if they are pooled."""
        return None

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Eta) -> np.ndarray:
        """The linear predictor that the relativities of `rows` are stated against.

        `rows` are profiles with the other columns at their values in `base`, which has one row.
        """
        return eta(base)

    def parameters(self, encoding: Any, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Draws to list in `parameters()`, on the scale where effects add."""
        return {}

    # Steps that the subclasses share

    def learned_spread(self, context: Context, suffix: str, about: str, given: float | None = None) -> Scalar:
        """A learned standard deviation, half-normal unless the user says otherwise.

        It is named ``<term>_<suffix>``. `given` is its value in the user's units, if it is not to be learned.
        """
        scale = self.spread_scale(context)
        spread = Scalar(
            f"{context.prefix}{self.name}_{suffix}",
            Normal(0, scale),
            about,
            start=_SPREAD_START_SHARE * scale,
            lower=0,
            given=None if given is None else given / context.unit,
        )
        return spread.with_prior(context.priors)

    def spread_scale(self, context: Context) -> float:
        """The scale of the default prior of the term's spreads."""
        stated = self._users_prior(context)
        return stated.sd if isinstance(stated, Centred) else _SPREAD_PRIOR_SHARE * context.scale

    def _users_prior(self, context: Context) -> Prior | None:
        return context.priors.get(context.prefix + self.name)

    def table_prior(self, context: Context) -> Centred | None:
        """The user's table of relativities for this term, if there is one."""
        prior = self._users_prior(context)
        if not isinstance(prior, Centred):
            return None
        if not context.multiplicative:
            raise SpecError(
                f"The prior of {self.name!r} is a table of relativities, so it needs a multiplicative model."
            )
        return prior

    def has_stated_normal(self, context: Context) -> bool:
        return isinstance(self._users_prior(context), Normal)

    def new_level(self, context: Context) -> NewLevel | None:
        """What the user's table says of the levels that it lacks."""
        table = self.table_prior(context)
        if table is None or table.new_level is None:
            return None
        return NewLevel(float(np.log(table.new_level.median)), table.new_level.sd)

    def table_centre(self, names: Sequence[str], context: Context) -> tuple[np.ndarray, np.ndarray]:
        """The log relativity of each effect in the user's table, or that of a new level; and which were found."""
        table = self.table_prior(context)
        if table is None:
            return np.zeros(len(names)), np.zeros(len(names), bool)
        positions = match(names, list(table.relativities))
        in_table = positions >= 0
        new_level = self.new_level(context)
        if not in_table.any():
            raise SpecError(
                f"The prior of {self.name!r} names none of its levels. Write them as in relativities(), "
                f"such as {names[0]!r}."
            )
        log_relativities = np.log(list(table.relativities.values()))
        return np.where(
            in_table, log_relativities[positions], new_level.centre if new_level else 0.0
        ), in_table

    def default_sd(self, context: Context) -> float:
        """Of each coefficient of a term that is not pooled."""
        return context.scale

    def normal_prior(self, context: Context) -> Normal:
        """The prior of each coefficient of a term that is not pooled."""
        prior = self._users_prior(context)
        if prior is None:
            return Normal(0, self.default_sd(context))
        if isinstance(prior, Centred):
            return Normal(0, prior.sd)
        if not isinstance(prior, Normal) or prior.mean != 0:
            raise SpecError(
                f"The prior of {self.name!r} must be br.Normal(0, sd), or br.Centred(table, sd=...) to move its centre."
            )
        return prior

    def free_effects(self, encoding: Encoding, context: Context) -> Effects:
        """One unpooled coefficient for each level. Those absent from the user's table are new levels."""
        size = len(encoding.names)
        sd = self.normal_prior(context).sd
        if self.has_stated_normal(context):
            return Effects([Block(size, sd=sd)], new_level=NewLevel(0.0, sd))
        centre, in_table = self.table_centre(encoding.names, context)
        new_level = self.new_level(context)
        if new_level is None:
            default_sd = self.default_sd(context)
            new_level = NewLevel(0.0, default_sd)
            if context.information is not None:
                new_level = NewLevel(float(thin_centre(default_sd, np.zeros(()))), default_sd)
                centre = np.where(
                    in_table, centre, thin_centre(default_sd, effect_information(encoding, context))
                )
        return Effects([Block(size, sd=np.where(in_table, sd, new_level.sd))], centre, new_level=new_level)

    def prior_apart(self, level: str, encoding: Encoding, context: Context, average: float) -> NewLevel:
        """The prior of a level that stands outside the term's order or curve, which is that of a factor's level.

        `average` is where the term's other effects are centred, on the scale of any table of priors.
        """
        table = self.table_prior(context)
        if table is not None and level in table.relativities:
            return NewLevel(float(np.log(table.relativities[level])), table.sd)
        stated = self.new_level(context)
        if stated is not None:
            return stated
        if context.information is None:
            return NewLevel(average, context.scale)
        information = effect_information(encoding, context)[encoding.names.index(level)]
        return NewLevel(average + float(thin_centre(context.scale, information)), context.scale)

    def pooled_effects(self, names: Sequence[str], context: Context) -> Effects:
        """One coefficient for each effect, with the term's spread, around the user's table if there is one."""
        return self.around_table([Block(len(names), spread=self.spreads(context)[0])], names, context)

    def around_table(self, blocks: Sequence[Block], names: Sequence[str], context: Context) -> Effects:
        """Blocks that depart from the user's table, if there is one. New levels are as uncertain as it says."""
        centre, in_table = self.table_centre(names, context)
        new_level = self.new_level(context)
        return Effects([*blocks, *new_level_blocks(in_table, new_level)], centre, new_level=new_level)


def as_read(column: Column, term: Term, missing: Missing) -> Column:
    """A term's own column as it is read to fit, with the way out for blanks in the words of that term."""
    if missing == "level":
        return replace(column, not_recorded=NotRecorded.IF_BLANK)
    example = f'br.{repr(term).removesuffix(")")}, missing="level")'
    advice = f'Give the term missing="level", as in {example}, so that they get a relativity of their own'
    return replace(column, not_recorded=NotRecorded.IF_STATED, advice_on_blanks=advice)


def nothing_recorded(column: str) -> DataError:
    return DataError(f"No row has a value in column {column!r}. Drop its term, or name another column.")


def new_level_blocks(in_table: np.ndarray, new_level: NewLevel | None) -> list[Block]:
    if new_level is None or in_table.all():
        return []
    return [Block(len(in_table), sd=np.where(in_table, 0.0, new_level.sd), of_new_levels=True)]


def effect_information(encoding: Encoding, context: Context) -> np.ndarray:
    """The sum of `Context.information` that bears on each effect."""
    assert context.information is not None
    design = encoding.design(context.cells)
    if design.matrix is None:
        return np.bincount(design.codes, context.information, len(encoding.names))
    return np.bincount(design.codes, context.information) @ design.matrix.multiply(design.matrix)
