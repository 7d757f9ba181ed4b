"""`Pooled`: levels that share a learned spread."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.data.not_recorded import NOT_RECORDED, NotRecorded
from bayesrate.data.table import Column
from bayesrate.errors import SpecError
from bayesrate.priors import Scalar
from bayesrate.terms.base import Context, Effects, Eta, Term
from bayesrate.terms.encodings import BETWEEN_LEVELS, Crossed, Encoding, Levels
from bayesrate.terms.factor import LevelTerm

VALUES_SUFFIX = "_values"
"""After its column's name, it names the term and the table of the departures from a curve."""


@dataclass(frozen=True, repr=False)
class Pooled(LevelTerm):
    """A term whose levels get credibility: each is drawn towards the average, the more so the less data it has.

    The effects come from one normal distribution. Its standard deviation is learned, as the parameter
    "<column>_spread". A level that the fit has never seen is priced at its complement, with that spread as
    its uncertainty. `Fit.credibility` gives each level's credibility.

    Beside a `Smooth`, `Curve` or `Linear` of the same column, it gives each value a departure from that curve,
    for a scale that is jagged. The term is then named "<column>_values", and a new value is priced on the curve.

    Parameters
    ----------
    column : str
        The rating column.
    base : str or float, optional
        The level that relativities are stated against; with `bands`, a band or a number in it. By default,
        the level with most exposure that is not thin, or if all are thin their average. It changes no price, and
        cannot be used with `within`, or beside a curve.
    bands : list of float, optional
        Rising cut points that turn a number into levels, upper ends included: ``[25, 40]`` gives "<=25",
        "(25, 40]" and ">40". Without them, each distinct value is a level.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded",
        which is pooled like the others.
    within : str, optional
        A parent column that the levels are nested in, such as make for model. Their relativities are then
        departures from the parent, which is pooled too unless it is a term of its own. By default the
        levels are not nested.
    spread : float, optional
        The standard deviation between levels, above 0: on the log scale in a multiplicative model, and in
        money in an additive one. By default it is learned.

    Examples
    --------
    Of 30 brands, the commonest stands mostly on its own experience, and the rarest hardly at all:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> model = br.Frequency(["area", br.Pooled("brand")], claims="claims", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> fit.credibility("brand").loc[["B1", "B30"], "z"].round(1).to_dict()
    {'B1': 0.7, 'B30': 0.0}
    """

    _: KW_ONLY
    within: str | None = None
    spread: float | None = None

    is_free = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spread is not None:
            self._set(spread=number("spread", self.spread, above=0))
        if self.within is not None:
            if column_name("within", self.within) == self.column:
                raise SpecError(f"Pooled({self.column!r}) cannot be nested within itself.")
            if self.base is not None:
                raise SpecError(f"A nested term is stated against its parent. Set base= on {self.within!r}.")

    def companions(self, terms: Sequence[Term]) -> list[Term]:
        if self.within is None or any(term.name == self.within for term in terms):
            return []
        return [Pooled(self.within)]

    @property
    def builds_on(self) -> tuple[str, ...]:
        return () if self.within is None else (self.within,)

    def learn(self, context: Context) -> Encoding:
        if self.within is None:
            return super().learn(context)
        parent = context.encodings[self.within]
        if not isinstance(parent, Levels | Crossed):
            raise SpecError(
                f"{self.column!r} can only be nested within a term with levels, which {self.within!r} is not."
            )
        table = self.table_prior(context)
        in_table = [] if table is None else list(table.relativities)
        own = self.levels(context, dict.fromkeys(name.rpartition(BETWEEN_LEVELS)[-1] for name in in_table))
        return Crossed.learn([*parent.level_parts, own], context.cells, in_table)

    @property
    def in_base_rate(self) -> bool:
        return self.within is None

    def spreads(self, context: Context) -> list[Scalar]:
        return [self.learned_spread(context, "spread", "standard deviation between levels", self.spread)]

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        return self.pooled_effects(encoding.names, context)

    @property
    def credibility_spread(self) -> str:
        return f"{self.name}_spread"

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray:
        return spreads[self.credibility_spread]

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Eta) -> np.ndarray:
        """A nested level is stated against its parent."""
        if self.within is None:
            return eta(base)
        return eta(rows, without=self.name)


@dataclass(frozen=True, repr=False)
class AroundCurve(Pooled):
    """A `Pooled` beside a curve of the same column: a departure from the curve at each value."""

    is_around_curve = True
    in_order = True

    def __repr__(self) -> str:
        return "Pooled" + super().__repr__().removeprefix(type(self).__name__)

    @property
    def name(self) -> str:
        return self.column + VALUES_SUFFIX

    @property
    def builds_on(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def in_base_rate(self) -> bool:
        return False

    def columns(self) -> list[Column]:
        """The curve reads the number, and judges blanks."""
        return [
            Column(
                self.column,
                numeric=True,
                cuts=tuple(self.bands or ()) or None,
                not_recorded=NotRecorded.IF_BLANK,
            )
        ]

    def learn(self, context: Context) -> Crossed:
        table = self.table_prior(context)
        also = [] if table is None else list(table.relativities)
        if NOT_RECORDED in context.encodings[self.column].names:
            also.append(NOT_RECORDED)
        values = self.levels(context, also)
        return Crossed((values,), [[position] for position in range(len(values.levels))])

    def spreads(self, context: Context) -> list[Scalar]:
        about = "standard deviation of the values around the curve"
        return [self.learned_spread(context, "spread", about, self.spread)]

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Eta) -> np.ndarray:
        return eta(rows, without=self.name)
