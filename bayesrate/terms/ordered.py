"""`Ordered`: neighbouring levels are alike."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, get_args

import numpy as np

from bayesrate.data.labels import kept_apart, label, without_own
from bayesrate.data.not_recorded import says_unknown
from bayesrate.data.ordering import evident_order
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, listing, require_choice
from bayesrate.priors import Scalar
from bayesrate.terms.base import Block, Context, Effects, new_level_blocks, nothing_recorded
from bayesrate.terms.encodings import Levels, absent_from, band_labels, cell_labels
from bayesrate.terms.factor import LevelTerm
from bayesrate.terms.steps import Direction, monotone_around, monotone_block, walk_matrix

_MOST_LEVELS = 500
"""The steps are summed by a dense matrix of levels by levels."""


@dataclass(frozen=True, repr=False)
class Ordered(LevelTerm):
    """A term for levels in an order, in which neighbouring levels are alike.

    The effects are a random walk: each level differs from the one before by a step, and the typical size of a
    step is learned, as the parameter "<column>_spread". So a thin level leans on its neighbours. It takes up
    to 500 levels. Every band, every level in `order` and every category of an ordered categorical is priced,
    from its neighbours if it has no rows. Any other level that the fit has never seen cannot be priced.

    A monotone term also learns how many of its steps move at all, so it can stay flat, jump, or climb steadily.
    Its spread is the size of those that do.

    Parameters
    ----------
    column : str
        The rating column.
    base : str or float, optional
        The level that relativities are stated against; with `bands`, a band or a number in it. By default,
        the level with most exposure that is not thin. It changes no price.
    bands : list of float, optional
        Rising cut points that turn a number into levels, upper ends included: ``[25, 40]`` gives "<=25",
        "(25, 40]" and ">40". Without them, each distinct value is a level.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded",
        which stands outside the order. So does a level called "unknown", unless `order` lists it.
    monotone : {"increasing", "decreasing"}, optional
        The direction of every step. By default each may go either way. A `Centred` prior then centres the term
        on the nearest table that keeps to it.
    order : list, optional
        Every level once, from first to last. It may list levels that have no data, and cannot be used with
        `bands`. By default levels are in the order of an ordered categorical, or in that which their names
        prove, as "500k-1m", "18 months" and "Q1 2024" do. Any others need it.

    Examples
    --------
    A larger vehicle never gets a lower rate:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> size = br.Ordered("vehicle", order=["small", "medium", "large"], monotone="increasing")
    >>> fit = br.Frequency([size], claims="claims", exposure="exposure").fit(policies, seed=1, progress=False)
    >>> table = fit.relativities()
    >>> table["level"].tolist()
    ['small', 'medium', 'large']
    >>> table["mean"].is_monotonic_increasing
    True
    """

    _: KW_ONLY
    monotone: Direction | None = None
    order: Sequence[Any] | None = None

    is_free = False
    in_order = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.monotone is not None:
            require_choice("monotone", self.monotone, get_args(Direction))
        if self.order is not None:
            order = tuple(map(label, self.order))
            has_repeats = len(set(order)) < len(order)
            if isinstance(self.order, str) or has_repeats or self.bands:
                raise SpecError("order must list each level once, and cannot be used with bands.")
            self._set(order=order)

    @property
    def is_monotone(self) -> bool:
        return self.monotone is not None

    @property
    def advice_on_new_levels(self) -> str:
        return "To price a level with no rows from its neighbours, list it in order=[...] and fit again."

    def columns(self) -> list[Column]:
        apart = kept_apart(self.order or ())
        return [
            replace(column, keeps_declared=self.order is None, apart=apart) for column in super().columns()
        ]

    def learn(self, context: Context) -> Levels:
        encoding = self._levels_of_data_and_prior(context, band_labels(self.bands) if self.bands else ())
        if len(encoding.levels) > _MOST_LEVELS:
            raise DataError(
                f"Column {self.column!r} has {len(encoding.levels):,} levels, and Ordered takes {_MOST_LEVELS}. "
                "Give it bands=, or use br.Smooth."
            )
        apart = [level for level in encoding.levels if self._stands_apart(level)]
        others = [level for level in encoding.levels if level not in apart]
        if not others:
            raise nothing_recorded(self.column)
        return replace(encoding, levels=(*self._in_order(others, context), *apart))

    def _stands_apart(self, level: str) -> bool:
        """Whether a level says that the value is not known, and so has no place in the order."""
        return says_unknown(level) and level not in (self.order or ())

    def _in_order(self, levels: Sequence[str], context: Context) -> Sequence[str]:
        """The levels from first to last, with any others that the user declared."""
        if self.order is not None:
            if absent := without_own(self.order, levels):
                raise DataError(
                    f"order= lacks {listing(absent, quote=True)} of column {self.column!r}. Add them."
                )
            return self.order
        if self.bands:
            return levels
        labels = cell_labels(context.cells[self.column], None)
        if labels.ordered:
            declared = [level for level in labels.categories if not self._stands_apart(level)]
            if not absent_from(declared, levels):
                return declared
        in_order = evident_order(levels)
        if in_order is None:
            raise DataError(
                f"The order of {listing(levels, quote=True)} in column {self.column!r} cannot be told from "
                "their names. List the levels in order=[...]."
            )
        return in_order

    def spreads(self, context: Context) -> list[Scalar]:
        about = "size of the step between neighbouring levels"
        if self.monotone is not None:
            about += ", where it is not flat"
        return [self.learned_spread(context, "spread", about)]

    def effects(self, encoding: Levels, context: Context) -> Effects:
        in_order = [level for level in encoding.levels if not self._stands_apart(level)]
        walk = self._walk(in_order, context)
        if len(in_order) == len(encoding.levels):
            return walk
        average = float(np.mean(walk.centre))
        apart = [
            self.prior_apart(level, encoding, context, average) for level in encoding.levels[len(in_order) :]
        ]
        return walk.with_free_effects(len(in_order), apart)

    def _walk(self, names: Sequence[str], context: Context) -> Effects:
        """The prior of the levels that are in the order."""
        levels = len(names)
        steps = levels - 1
        centred_walk = walk_matrix(levels, self.monotone)
        (spread,) = self.spreads(context)
        centre, in_table = self.table_centre(names, context)
        if in_table.any():  # A level that the table lacks lies between its neighbours.
            centre = np.interp(np.arange(levels), np.flatnonzero(in_table), centre[in_table])
        if not self.is_monotone or steps == 0:
            new_levels = new_level_blocks(in_table, self.new_level(context))
            return Effects([Block(steps, centred_walk, spread=spread), *new_levels], centre)
        table = self.table_prior(context)
        if table is None:
            return Effects([monotone_block(centred_walk, spread)])

        from scipy.optimize import isotonic_regression

        centre = isotonic_regression(centre, increasing=self.monotone == "increasing").x
        return monotone_around(centre, centred_walk, spread, table.sd)
