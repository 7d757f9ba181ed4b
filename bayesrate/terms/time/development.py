"""`Development`: periods whose claims are not yet all known."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.data.labels import match
from bayesrate.data.table import Column
from bayesrate.data.time.spans import length_of, start_of
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.terms.base import Block, Context, Effects, Term
from bayesrate.terms.encodings import Design, Encoding, cell_labels
from bayesrate.terms.time.by_period import by_period

_ERROR_OF_RESERVE = 0.25
"""By default, what is still to come is known to this share of itself: about as in Mack's method on a steady book."""
_CORRELATION = 0.5
"""Between the errors of two periods' factors, which come from the same link ratios."""
_MATURE = "mature"


@dataclass(frozen=True, repr=False)
class Maturities(Encoding):
    """An effect for each period that has a factor, after one of zero for all others."""

    column: str
    periods: Sequence[str]
    months: int | None
    """The length of the data's periods. None if they are only names."""

    def columns(self) -> list[Column]:
        return [Column(self.column)]

    @property
    def names(self) -> Sequence[str]:
        return [_MATURE, *self.periods]

    def positions(self, labels: Sequence[str], periods: Sequence[str]) -> np.ndarray:
        """Where each label is among some periods, however it is written, or -1."""
        found = match(labels, periods)
        if self.months is None:
            return found
        by_start = {start_of(text, self.months): place for place, text in enumerate(periods)} | {None: -1}
        return np.where(found >= 0, found, [by_start.get(start_of(text, self.months), -1) for text in labels])

    def design(self, cells: pd.DataFrame) -> Design:
        labels = cell_labels(cells[self.column], None)
        return Design((self.positions(list(labels.categories), self.periods) + 1)[labels.codes])

    def grid(self) -> pd.DataFrame:
        index = pd.Index(self.names, dtype=object)
        return pd.DataFrame({self.column: pd.Categorical(index, categories=index)}, index=index)


@dataclass(frozen=True, repr=False)
class Development(Term):
    """A term for periods that are not yet mature: their claims as reported, times a factor, are the final ones.

    The model is fitted to the claims as reported. Every price, table and forecast is of final claims, with the
    uncertainty of the factors in its interval, and needs no column of periods. Checks and scores stay as reported.
    In a `FrequencySeverity`, give factors of counts to the frequency and of the average claim to the severity. It
    needs a multiplicative model.

    Each factor is the parameter "<column>_development[<period>]". The data can move it within its `sd`.

    Parameters
    ----------
    column : str
        The column of periods.
    factors : dict, pandas.Series or table
        ``{period: factor}``, final over reported, each above 0. Periods before the first one listed are mature. From
        chainladder, give ``model.ultimate_ / triangle.latest_diagonal``.
    sd : float or dict, optional
        The standard error of each factor as a share of it: 0.05 for 5%, or 0 if it is taken as certain. One number
        holds for every factor but those of exactly 1. By default it is a quarter of the share still to be reported.
        The errors of two periods have a correlation of one half.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1).assign(year=2023)
    >>> young = br.Development("year", {2023: 1.25}, sd=0.05)
    >>> fit = br.Frequency([young], claims="claims", exposure="exposure").fit(policies, seed=1, progress=False)
    >>> final = fit.predict(policies)["mean"] @ policies["exposure"]
    >>> print(round(final / policies["claims"].sum(), 2))
    1.25
    """

    column: str
    factors: Mapping[Any, float]
    _: KW_ONLY
    sd: float | Mapping[Any, float] | None = None

    is_development = True
    is_free = False

    def __post_init__(self) -> None:
        column_name("The first argument of Development", self.column)
        self._set(factors=by_period("factors", self.factors, above=0))
        if any(period.endswith("-Ult") for period in self.factors):
            raise SpecError(
                "These factors are by age. Give them by period: model.ultimate_ / triangle.latest_diagonal."
            )
        if isinstance(self.sd, Real | str):
            self._set(sd=number("sd, a share such as 0.05 for 5%,", self.sd, least=0, below=1))
        elif self.sd is not None:
            self._set(sd=by_period("sd", self.sd, least=0, below=1, blank=0.0))

    @property
    def name(self) -> str:
        return f"{self.column}_development"

    def columns(self) -> list[Column]:
        return [Column(self.column)]

    def learn(self, context: Context) -> Maturities:
        if not context.multiplicative:
            raise SpecError(
                f"Development({self.column!r}) multiplies the rate, so it needs a multiplicative model."
            )
        labels = list(cell_labels(context.cells[self.column], None).categories)
        encoding = Maturities(self.column, tuple(self.factors), length_of(labels))
        has_factor = encoding.positions(labels, encoding.periods) >= 0
        if not has_factor.any():
            raise DataError(
                f"The development factors are for {listing(self.factors, quote=True)}, and column {self.column!r} has "
                f"{listing(labels, quote=True)}. Give them for the same periods."
            )
        if encoding.months is not None:
            starts = np.array([start_of(text, encoding.months) for text in labels])
            lacking = np.array(labels)[~has_factor & (starts > starts[has_factor].min())]
            if len(lacking):
                raise DataError(
                    f"There is no development factor for {listing(lacking, quote=True)} of column {self.column!r}, "
                    "though an earlier period has one. Add each, as 1 if it is mature."
                )
        return encoding

    def _errors(self, encoding: Maturities) -> np.ndarray:
        """The standard deviation of each factor's logarithm."""
        factors = np.array(list(self.factors.values()))
        if self.sd is None:
            shares = _ERROR_OF_RESERVE * np.abs(1 - 1 / factors)
        elif isinstance(self.sd, Mapping):
            positions = encoding.positions(encoding.periods, list(self.sd))
            lacking = np.array(encoding.periods)[(positions < 0) & (factors != 1)]
            if len(lacking):
                raise SpecError(
                    f"sd has no value for {listing(lacking, quote=True)}. Give one for each factor."
                )
            shares = np.append(list(self.sd.values()), 0.0)[positions]
        else:
            shares = np.where(factors == 1, 0.0, self.sd)
        return np.sqrt(np.log1p(shares**2))

    def effects(self, encoding: Maturities, context: Context) -> Effects:
        """Reported over final claims. Each factor has its given value as its mean."""
        errors = np.append(0.0, self._errors(encoding))
        centre = errors**2 / 2 - np.log([1.0, *self.factors.values()])
        uncertain = np.flatnonzero(errors)
        correlation = _CORRELATION + (1 - _CORRELATION) * np.eye(len(uncertain))
        basis = np.zeros((len(errors), len(uncertain)))
        basis[uncertain] = errors[uncertain, None] * np.linalg.cholesky(correlation)
        return Effects([Block(len(uncertain), basis)] if len(uncertain) else [], centre)

    def parameters(self, encoding: Maturities, effects: np.ndarray) -> dict[str, np.ndarray]:
        return {
            f"{self.name}[{period}]": np.exp(-draws)
            for period, draws in zip(encoding.periods, effects[1:], strict=True)
            if draws.any()
        }
