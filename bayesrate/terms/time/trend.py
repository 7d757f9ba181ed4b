"""`Trend`: a drift through time, with a shock for each period. docs/time.md has the reasons for its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.data.labels import label
from bayesrate.data.table import Column
from bayesrate.data.time.spans import HOW_TO_WRITE, YEAR, is_period, length_of, start_of
from bayesrate.errors import DataError, SpecError, listing, suggestion
from bayesrate.priors import Centred, LogNormal, Normal, Prior, Scalar
from bayesrate.terms.base import Block, Context, Effects, Term
from bayesrate.terms.encodings import cell_labels
from bayesrate.terms.time.by_period import by_period
from bayesrate.terms.time.course import Course
from bayesrate.terms.time.periods import DRIFT, FIRST_SHOCK, FURTHEST_YEARS, GIVEN, Periods, is_of_whole_year

_DRIFT = Normal(0, 0.06)
"""For a year, on the log scale."""
_DRIFT_PAST_INDEX = Normal(0, 0.02)
_SPREAD = LogNormal(0.05, 0.9)
"""Of shocks. It has no weight at zero, since a few quiet years do not show that every year will be quiet."""
_LARGEST_SPREAD = 1.0
"""Without a bound, a lognormal spread would leave a future rate with no mean."""


@dataclass(frozen=True, repr=False)
class Trend(Term):
    """A term for the passing of time: a steady drift, and a shock for each period around it.

    A future period has the drift carried on, with its uncertainty, and a new shock that all its policies share. The
    base is the period after the last one fitted, so the base rate is for that. So are the prices of rows that lack the
    column. It needs a multiplicative model.

    The drift for a year is the parameter "<column>_trend", and its prior goes by the column's name. The standard
    deviation of a year's shock is "<column>_spread". Quarters or months share their year's shock, and each has one
    more, with "<column>_spread_within_year". An `Interaction` of a factor with the column gives each of its levels
    a shock of its own as well.

    Parameters
    ----------
    column : str
        The column of periods: years, quarters such as "2024Q1", months such as "2024-01", or the dates of their first
        or last days. Numbers such as 1, 2 and 3 count as years.
    selected : float or dict, optional
        A chosen change for a year, in place of a learned drift: 0.03 for 3%. Or ``{date: change}``, each from that date
        on; the first also holds before its date.
    index : dict or pandas.Series, optional
        ``{period: value}`` of a known index, such as of prices, in place of a learned drift. Past its last period it
        goes on at its average growth over three years, give or take 2% a year.
    spread : float, optional
        The standard deviation of a shock on the log scale, or 0 for no shocks. By default it is learned.
    base : str or float, optional
        The period that relativities are stated against, up to two years ahead. It changes no price.

    Examples
    --------
    Three years say little of the next, however many policies they have:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> policies["year"] = 2021 + policies["policy"] % 3
    >>> model = br.Frequency(["area", br.Trend("year")], claims="claims", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> fit.base["year"]
    '2024'
    >>> past, future = (fit.forecast(policies.assign(year=year)) for year in (2022, 2024))
    >>> bool(future.loc["total", "parameter_sd"] > 2 * past.loc["total", "parameter_sd"])
    True
    """

    column: str
    _: KW_ONLY
    selected: float | Mapping[Any, float] | None = None
    index: Mapping[Any, float] | None = None
    spread: float | None = None
    base: Any = None

    is_trend = True
    in_order = True

    def __post_init__(self) -> None:
        column_name("The first argument of Trend", self.column)
        if self.selected is not None and self.index is not None:
            raise SpecError(
                "Give a Trend either selected= or index=, and put any forecast of the index in it."
            )
        if isinstance(self.selected, Mapping | pd.Series):
            self._set(selected=by_period("selected", self.selected, above=-1, below=1))
        elif self.selected is not None:
            self._set(
                selected=number("selected, a share such as 0.03 for 3%,", self.selected, above=-1, below=1)
            )
        if self.index is not None:
            self._set(index=by_period("index", self.index, above=0))
        if self.spread is not None:
            self._set(spread=number("spread", self.spread, least=0, below=_LARGEST_SPREAD))
        if self.base is not None:
            self._set(base=label(self.base))
        self._course()  # Raises if its dates or periods cannot be read.

    @property
    def name(self) -> str:
        return self.column

    def columns(self) -> list[Column]:
        return [Column(self.column)]

    def companions(self, terms: Sequence[Term]) -> list[Term]:
        for other in terms:
            if other.is_trend and other.name != self.name:
                raise SpecError(f"A model has one Trend, so keep {self!r} or {other!r}.")
            if self.name in other.builds_on and not other.is_segment_shock:
                raise SpecError(f"{other!r} cannot be nested in {self!r}. Cross the two with br.Interaction.")
        return []

    @property
    def is_free(self) -> bool:
        return self.selected is None

    # Its priors

    def stated_prior(self, context: Context) -> Prior | None:
        if table := self.table_prior(context):
            return table
        return self._drift_prior(context) if self.is_free else None

    def describe_prior(self, context: Context) -> str:
        if self.table_prior(context):
            return "the level of each period, and the drift through them"
        return "the drift for a year" if self.index is None else "the drift for a year, past the index's end"

    def _drift_prior(self, context: Context) -> Normal:
        stated = self._users_prior(context)
        default = _DRIFT if self.index is None else _DRIFT_PAST_INDEX
        if isinstance(stated, LogNormal):
            raise SpecError(
                f"The prior of {self.name!r} must be br.Normal(mean, sd), such as br.Normal(0.03, 0.02)."
            )
        if isinstance(stated, Centred):
            course = self._course_of(stated)
            slope = np.polyfit(course.times, course.logs, 1)[0] if self.index is None else 0.0
            return Normal(float(slope), min(stated.sd, default.sd))
        return stated or default

    def _course_of(self, table: Centred) -> Course:
        return Course.of_index(table.relativities, f"The prior of {self.name!r}")

    def spreads(self, context: Context) -> list[Scalar]:
        if self.spread == 0:
            return []
        about = {
            "spread": "standard deviation of a year's shock",
            "spread_within_year": "that of a quarter's or a month's own, if there are such periods",
        }
        return [
            Scalar(
                f"{context.prefix}{self.name}_{suffix}",
                _SPREAD,
                meaning,
                start=_SPREAD.median,
                lower=0,
                upper=_LARGEST_SPREAD,
                given=self.spread,
            ).with_prior(context.priors)
            for suffix, meaning in about.items()
        ]

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray | float:
        return spreads.get(f"{self.name}_spread", 0.0)

    def unseen_sds(self, labels: Sequence[str], spreads: Mapping[str, np.ndarray]) -> np.ndarray:
        suffixes = ["spread" if is_of_whole_year(shock) else "spread_within_year" for shock in labels]
        return np.array([spreads.get(f"{self.name}_{suffix}", np.zeros(1)) for suffix in suffixes])

    # Setting it up

    def _course(self) -> Course:
        if self.index is not None:
            return Course.of_index(self.index, "index")
        return Course() if self.selected is None else Course.of_rates(self.selected)

    def learn(self, context: Context) -> Periods:
        if not context.multiplicative:
            raise SpecError(
                f"Trend({self.column!r}) multiplies the rate, so it needs a multiplicative model."
            )
        labels = cell_labels(context.cells[self.column], None)
        months = self._length(list(labels.categories))
        exposure = pd.Series(
            np.bincount(labels.codes, context.exposure, len(labels.categories)), labels.categories
        )
        empty = tuple(start_of(text, months) or 0 for text in exposure.index[exposure == 0])
        exposure = exposure[exposure > 0]
        starts = np.array([start_of(text, months) for text in exposure.index])
        label_of_start = dict(sorted(zip(starts.tolist(), exposure.index, strict=True)))
        if any(later - earlier > FURTHEST_YEARS * YEAR for earlier, later in pairwise(label_of_start)):
            raise DataError(
                f"The periods of column {self.column!r} run from {label_of_start[starts.min()]} to "
                f"{label_of_start[starts.max()]} with a long gap. Correct any slip, and give years four digits."
            )
        course = self._course()
        if self.index is not None and (starts.min() + YEAR) / YEAR < course.times[0]:
            raise DataError(
                f"The index of Trend({self.column!r}) starts after the period {label_of_start[starts.min()]}. Give it "
                "values from then on."
            )
        if isinstance(self.selected, Mapping) or self.index is not None:
            self._require_near(course, starts.max() / YEAR)
        middle = float(np.average(starts + months / 2, weights=exposure) / YEAR)
        drifts_from = None if self.index is None else course.times[-1]
        return Periods(
            self.column, months, tuple(label_of_start.values()), middle, course, drifts_from, empty
        )

    def _length(self, labels: Sequence[str]) -> int:
        months = length_of(labels)
        if months is not None:
            return months
        if others := [text for text in labels if not is_period(text)]:
            problem = f"has {listing(others, quote=True)}, which name no year, quarter or month"
        else:
            problem = f"has periods of different lengths: {listing(labels, quote=True)}"
        raise DataError(
            f"Column {self.column!r} of Trend {problem}. {HOW_TO_WRITE}. br.earn() makes them from policies' dates."
        )

    def _require_near(self, course: Course, time: float) -> None:
        if abs(course.times[-1] - time) > FURTHEST_YEARS:
            raise DataError(
                f"The dates of {self!r} are far from the periods in the data. Give both on one calendar."
            )

    def effects(self, encoding: Periods, context: Context) -> Effects:
        names = encoding.names
        identity = np.eye(len(names))
        centre = identity[GIVEN].copy()
        fixed_sd = np.zeros(len(names))
        if self.is_free:
            drift = self._drift_prior(context)
            centre[DRIFT] = drift.mean
            fixed_sd[DRIFT] = drift.sd
        level = 0.0
        is_learned = np.arange(len(names)) >= FIRST_SHOCK
        if table := self.table_prior(context):
            level = float(self._course_of(table).at(np.array([encoding.middle]))[0])
            for start, log_relativity in self._periods_in(table, encoding).items():
                shocks = [names.index(name) for name in encoding.shocks(start)]
                (line,) = encoding.trend_columns(encoding.time(np.array([start]))) @ centre[:FIRST_SHOCK]
                centre[shocks[-1]] = log_relativity - level - line
                fixed_sd[shocks[-1]] = table.sd
                is_learned[shocks] = False

        is_fixed = fixed_sd > 0
        blocks = (
            [Block(int(is_fixed.sum()), identity[:, is_fixed], sd=fixed_sd[is_fixed])]
            if is_fixed.any()
            else []
        )
        is_of_year = np.array([is_of_whole_year(name) for name in names])
        is_of_period = ~is_of_year & (np.arange(len(names)) >= FIRST_SHOCK)
        # A shock that a table holds keeps a coefficient with no effect, so that new shocks still have a spread.
        for spread, chosen in zip(self.spreads(context), (is_of_year, is_of_period), strict=False):
            if chosen.any():
                blocks.append(Block(int(chosen.sum()), (identity * is_learned)[:, chosen], spread=spread))
        return Effects(blocks, centre, at_stated_base=level)

    def _periods_in(self, table: Centred, encoding: Periods) -> dict[int, float]:
        """The log relativity of each fitted period in a table of priors, by its start. None counts without shocks."""
        by_start = {
            encoding.start(period): float(np.log(value)) for period, value in table.relativities.items()
        }
        return {start: by_start[start] for start in encoding.starts if start in by_start and self.spread != 0}

    def base_value(self, encoding: Periods) -> str:
        """A refit to earlier periods may not reach the base that was chosen, and then takes the default."""
        start = encoding.next_start if self.base is None else encoding.start(self.base)
        if start is not None and start not in encoding.shown_starts and encoding.empty:
            start = encoding.next_start
        if start is None or start not in encoding.shown_starts:
            raise DataError(
                f"base={self.base!r} is not among the periods of column {self.column!r}. "
                f"{suggestion('', encoding.grid().index)}"
            )
        return encoding.label(start)

    def parameters(self, encoding: Periods, effects: np.ndarray) -> dict[str, np.ndarray]:
        """The change over the year that follows the last fitted period, without its shock."""
        now = encoding.next_start / YEAR
        columns = encoding.trend_columns(np.array([now, now + 1]))
        return {f"{self.name}_trend": np.expm1((columns[1] - columns[0]) @ effects[[GIVEN, DRIFT]])}
