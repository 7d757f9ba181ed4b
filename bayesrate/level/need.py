"""The change in rates that a book needs. docs/rate-level.md has the method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_name, column_names, number
from bayesrate.data.source import Data
from bayesrate.data.time.spans import YEAR, in_words, moment_given
from bayesrate.errors import DataError, SpecError
from bayesrate.level.causes import balancing_scale, shares_of_variance, steps_of_cost
from bayesrate.level.loadings import Loadings
from bayesrate.level.on_level import checked_changes, on_level_factors
from bayesrate.rating.record import EACH_ROW
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.tariff import Tariff, record_of
from bayesrate.results.draws import PASS_VALUES, USUAL_DRAWS, summarise
from bayesrate.results.result import Result
from bayesrate.results.segments import (
    By,
    Portfolio,
    Premium,
    and_total,
    in_one_order,
    portfolio,
    priced_totals,
    with_total,
)
from bayesrate.results.timeline import at_time, period_column, trend_periods
from bayesrate.tariff.indicated import indicated_tariff, require_data_seen
from bayesrate.tariff.relativities import base_rate_mean
from bayesrate.terms.time.periods import FURTHEST_YEARS

_LARGEST_CHANGE = 3.0
"""A larger one must have been meant as a percentage."""
_MOST_VALUES = 10 * PASS_VALUES
"""Cells times draws. A future level is so uncertain that its mean needs many draws."""
_LONGEST_MONTHS = 121


def checked_change(argument: str, change: object) -> float:
    return number(f"{argument}, a share such as 0.05 for 5%,", change, above=-1, below=_LARGEST_CHANGE)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `Fit.indication` but for its data, checked as far as they can be without a fit."""

    premium: Premium
    by: By = None
    effective: object = None
    term: float = 12
    in_force: float = 12
    rate_changes: object = None
    period: str | None = None
    loadings: Loadings = field(default_factory=Loadings)
    chosen: float = 0.0
    prob: float = 0.9
    is_balanced: bool = True
    """False to keep the level of the fit's own prices, so that the figures agree with its other tables."""

    def __post_init__(self) -> None:
        if not isinstance(self.premium, Tariff):
            column_name("premium", self.premium)
        column_names("by", self.by)
        if self.effective is not None:
            moment_given("effective", self.effective)
        number("term, in months,", self.term, above=0, below=_LONGEST_MONTHS)
        number("in_force, in months,", self.in_force, above=0, below=_LONGEST_MONTHS)
        if self.rate_changes is not None:
            checked_changes(self.rate_changes)
            if isinstance(self.premium, Tariff):
                raise SpecError("A tariff gives premiums at today's level already. Leave out rate_changes.")
        if self.period is not None:
            column_name("period", self.period)
        checked_change("chosen", self.chosen)
        check_prob(self.prob)


@dataclass(frozen=True)
class Need:
    """A request, worked out on a fit."""

    result: Result
    data: Data
    request: Request
    starts: float | None
    """When the new rates do, in years. None for a fit with no trend."""
    rows: Portfolio
    """With their premiums at today's level."""
    on_level: np.ndarray | float
    """Each row's premium at today's level over that charged."""

    @classmethod
    def of(cls, result: Result, data: Data, request: Request) -> "Need":
        result.require_cost("A rate indication")
        require_data_seen(result)
        starts = _start_of_rates(result, request)
        period = _period_of_premiums(result, request)
        data = in_one_order(result, data, _columns_named(request, period))
        result = result.thin(max(_MOST_VALUES // len(result.cells), USUAL_DRAWS))
        timeless = result.ultimate if starts is None else at_time(result, starts)
        rows = portfolio(timeless, data, request.by, request.premium)
        assert rows.premium is not None
        on_level: np.ndarray | float = 1.0
        if period is not None:
            by_period = portfolio(timeless, data, period)
            changes = checked_changes(request.rate_changes)
            factors = on_level_factors(list(by_period.labels), changes, request.term / YEAR, period)
            on_level = factors[by_period.segment]
        rows = replace(rows, premium=rows.premium * on_level)
        return cls(result, data, request, starts, rows, on_level)

    @property
    def time(self) -> float | None:
        """The average date of the accidents that the new rates will pay for."""
        if self.starts is None:
            return None
        return self.starts + (self.request.in_force + self.request.term) / 2 / YEAR

    @cached_property
    def future(self) -> Result:
        """The fit at that time, for prices."""
        return self.result.ultimate if self.time is None else at_time(self.result, self.time)

    @cached_property
    def _balancing(self) -> float | None:
        return balancing_scale(self.result, self.time) if self.request.is_balanced else None

    @property
    def scale(self) -> float:
        """The cost over the fit's own."""
        return 1.0 if self._balancing is None else self._balancing

    # Each segment, and then any total

    @property
    def is_split(self) -> bool:
        return bool(column_names("by", self.request.by))

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return and_total(values) if self.is_split else values

    @cached_property
    def _cost(self) -> np.ndarray:
        """By draws."""
        cost = self.scale * priced_totals(self.future, self.rows)
        if not (np.isfinite(cost).all() and cost.sum() > 0):
            raise DataError("The fit gives these rows no finite cost above zero. predict() shows which.")
        return self._shown(cost)

    @cached_property
    def _exposure(self) -> np.ndarray:
        return self._shown(self.rows.by_segment(self.rows.weight))

    @cached_property
    def _premium(self) -> np.ndarray:
        assert self.rows.premium is not None
        return self._shown(self.rows.by_segment(self.rows.premium))

    @cached_property
    def changes(self) -> np.ndarray:
        """Draws of the change needed. It is infinite for a segment that pays nothing."""
        needed = self.request.loadings.premium(self._cost, self._exposure[:, None])
        with np.errstate(divide="ignore", invalid="ignore"):
            return needed / self._premium[:, None] - 1

    @cached_property
    def table(self) -> pd.DataFrame:
        cost = self._cost.mean(axis=1)
        interval = summarise(self.changes, self.request.prob)
        table = pd.DataFrame(
            {"exposure": self._exposure, "premium": self._premium, "cost": cost},
            index=with_total(self.rows.labels) if self.is_split else self.rows.labels,
        )
        return table.assign(
            loss_ratio=table["cost"] / table["premium"],
            needed=self.request.loadings.premium(cost, self._exposure),
            change=interval["mean"],
            lower=interval["lower"],
            upper=interval["upper"],
            probability_too_little=(self.changes > self.request.chosen).mean(axis=1),
        )

    # The whole book

    @property
    def total(self) -> pd.Series:
        return self.table.iloc[-1]

    def probability_too_little(self, change: float) -> float:
        return float(np.mean(self.changes[-1] > checked_change("change", change)))

    @property
    def premium_for_cost(self) -> float:
        """The premium needed over the sum of the prices of `future`."""
        return float(self.total["needed"] / self.total["cost"] * self.scale)

    @property
    def base_cost(self) -> float:
        """The price that `future` gives the base risk."""
        return base_rate_mean(self.future)

    @property
    def loss_ratio_range(self) -> tuple[float, float]:
        interval = summarise(self._cost[-1] / self._premium[-1], self.request.prob)
        return float(interval["lower"]), float(interval["upper"])

    @cached_property
    def causes(self) -> pd.DataFrame:
        total = self.total
        assert self.rows.premium is not None
        steps = steps_of_cost(self.result, self.time, self._balancing)
        amounts = {name: share * total["cost"] for name, share in steps.items()}
        amounts |= self.request.loadings.items(total["cost"], total["exposure"])
        charged = float(np.sum(self.rows.premium / self.on_level))
        is_rerated = isinstance(self.request.premium, Tariff)
        amounts["premium at today's rates" if is_rerated else "premium as charged"] = -charged
        if self.request.rate_changes is not None:
            amounts["rate changes already made"] = charged - total["premium"]
        amount = pd.Series(amounts).rename_axis("cause")
        return pd.DataFrame({"amount": amount / total["exposure"], "change": amount / total["premium"]})

    @cached_property
    def uncertainty(self) -> pd.Series:
        shares = shares_of_variance(self.result, self.time, self._cost[-1])
        return pd.Series(shares, name="share").rename_axis("source")

    @property
    def when(self) -> str | None:
        """A sentence on the time that the rates are for."""
        if self.starts is None or self.time is None:
            return None
        request = self.request
        return (
            f"It is for policies of {request.term:g} months, written in the {request.in_force:g} months from "
            f"{in_words(self.starts)}. Claims are carried to their average date, {in_words(self.time)}."
        )

    # A tariff

    def tariff(self, tariff: Tariff | None, change: float | None) -> Tariff:
        """The tariff without a table of periods, at the level that gives the needed premium or a chosen change."""
        record = record_of("tariff", indicated_tariff(self._on_future_base) if tariff is None else tariff)
        total = self.total
        move = total["change"] if change is None else checked_change("change", change)
        wanted = total["premium"] * (1 + move)
        timeless = replace(
            record,
            selected=self._without_periods(record.selected),
            indicated=self._without_periods(record.indicated),
            exposure=self.result.weight_column or EACH_ROW,
        )
        charged = portfolio(self.future, self.data, premium=Tariff._of(timeless)).premium
        assert charged is not None
        factor = wanted / charged.sum()
        # The indicated tariff gets the same total, so that rebalancing keeps the level.
        indicated_over_selected = (
            Tariff._of(timeless).rebalance(self.data).base_rate / timeless.selected.base_rate
        )
        levelled = replace(
            timeless,
            indicated=timeless.indicated.scaled(factor / indicated_over_selected),
            notes=tuple(dict.fromkeys([*record.notes, *filter(None, [self.when])])),
        )
        selected = timeless.selected.scaled(factor)
        level = "the indicated level" if change is None else "a chosen level"
        step = (
            f"Set to {level}: premiums of {wanted:,.0f}, which is {move:+.1%} on today's, with a base rate of "
            f"{selected.base_rate:,.6g}."
        )
        return Tariff._of(levelled.after(selected, step))

    @property
    def _on_future_base(self) -> Result:
        """So that no main table holds the shocks that its levels had in a past period."""
        periods = trend_periods(self.result)
        if periods is None:
            return self.result
        return replace(
            self.result, base={**self.result.base, periods.column: periods.label(periods.next_start)}
        )

    def _without_periods(self, schedule: Schedule) -> Schedule:
        """Those tables are 1 in the base period, and the level is set afresh."""
        periods = trend_periods(self.result)
        if periods is None:
            return schedule
        return replace(
            schedule,
            tables=tuple(each for each in schedule.tables if periods.column not in each.column_names),
        )


def _start_of_rates(result: Result, request: Request) -> float | None:
    periods = trend_periods(result)
    if periods is None:
        if request.effective is not None:
            raise SpecError(
                "This fit has no br.Trend, so it cannot carry claims to the effective date. Add one to its terms; or "
                "leave out effective=, if the claims were trended beforehand."
            )
        return None
    if request.effective is None:
        return periods.next_start / YEAR
    starts = moment_given("effective", request.effective)
    if abs(starts - periods.middle) > FURTHEST_YEARS:
        raise SpecError(
            f"effective={request.effective!r} is far from the fitted periods, of which the last is "
            f"{periods.fitted[-1]!r}. Give it on their calendar."
        )
    return starts


def _period_of_premiums(result: Result, request: Request) -> str | None:
    """The column that says when each premium was earned, if that matters."""
    if request.rate_changes is None:
        return None
    period = request.period or period_column(result)
    if period is None:
        raise SpecError(
            "rate_changes needs to know when each premium was earned. Name that column in period=."
        )
    return period


def _columns_named(request: Request, period: str | None) -> Sequence[str]:
    names = [*column_names("by", request.by), *column_names("period", period)]
    if isinstance(request.premium, Tariff):
        return [*names, *(column.name for column in record_of("premium", request.premium).selected.columns())]
    return [*names, request.premium]
