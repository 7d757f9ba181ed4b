"""Current, indicated and selected relativities side by side, in the tables and on the base of the selected tariff."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.arguments import check_prob
from bayesrate.errors import SpecError, listing
from bayesrate.rating.alignment import (
    Layout,
    Multiplier,
    Product,
    Risks,
    counterpart,
    no_common_level,
    with_missing,
)
from bayesrate.rating.record import Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import NEW, Curve, RateTable
from bayesrate.rating.tariff import Tariff, record_of
from bayesrate.results.draws import Columns, chunks, evenly_spaced, in_blocks, summarise
from bayesrate.results.posterior import LAYER
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.book_levels import BookLevels
from bayesrate.tariff.indicated import fitted_book, projection
from bayesrate.tariff.means import Means
from bayesrate.tariff.outline import Outline
from bayesrate.tariff.relativities import THIN, relativities

_COLUMNS = {
    "term": str,
    "level": str,
    **dict.fromkeys(["exposure", "observed", "current", "indicated", "lower", "upper", "selected"], float),
    "change": float,
    "probability_too_low": float,
    "thin": bool,
}
_ROUNDING = 1e-9
"""Relativities this near in proportion are the same."""
_LAST_DIGITS = 1e-12
_MOST_OWN_POINTS = 50
"""Of a curve that did not come from this fit."""
_MOST_JUDGED_POINTS = 12
"""Added to the fit's own, to show what judgement did to a curve. Rounding alone would add every point."""
_LEAST_JUDGEMENT = 1e-4
_LEAST_SHARE_OF_MEAN = 0.01
"""A draw of an additive price can be negative, and has a logarithm only if it is raised to this."""


# What the fit indicates


class _Indication:
    """A fit's prices as a product: its own terms, or else the tables of the nearest multiplicative tariff."""

    def __init__(self, result: Result) -> None:
        self._result = result
        book = fitted_book(result)
        self._outline = Outline([result], book.cells, book.exposure)
        self.is_exact = result.multiplicative and not result.is_of_payments and result.first.passing is None
        self.tables = [self._outline.table(name) for name in self._outline.terms]
        if not self.is_exact:
            self.tables += self._outline.layer_tables()

    def products(self, at_average: Collection[str]) -> tuple[Product, Product]:
        """The mean and the draws. A new level of the columns `at_average` is their base, and not one unknown level."""
        return self._of_terms(at_average) if self.is_exact else self._of_nearest()

    def _of_terms(self, at_average: Collection[str]) -> tuple[Product, Product]:
        result = self._result
        means = Means(result)

        def log(table: RateTable, examples: pd.DataFrame, size: int | None, risks: Risks) -> np.ndarray:
            level, _ = table.between(risks.for_table(table))
            known = np.flatnonzero(level >= 0)
            logs = np.full((len(risks), size or 1), np.nan)
            if not len(known):
                return logs
            profiles = examples.iloc[level[known]].reset_index(drop=True)
            if table.curve is not None:
                profiles[table.curve.column] = risks.numbers[table.curve.column][known]
            if size is None:
                logs[known, 0] = means.log_factor(table.name, profiles)
            else:
                logs[known] = self._effects(
                    table, _as_single_levels(profiles, table, risks.take(known), at_average)
                )
            return logs

        of_mean = []
        of_draws = []
        for table in self.tables:
            of_table = partial(log, table, self._outline.profiles(table))
            of_mean.append(Multiplier(frozenset(table.column_names), partial(of_table, None)))
            of_draws.append(Multiplier(frozenset(table.column_names), partial(of_table, result.size)))
        base = self._outline.profiles()
        without = [LAYER, *self._outline.terms]
        constants = np.log(result.prices(base, without)(slice(0, 1))[0])
        offsets = self._outline.offsets
        return Product(means.log_price(base, without), of_mean, offsets), Product(
            constants, of_draws, offsets
        )

    def _effects(self, table: RateTable, profiles: pd.DataFrame) -> np.ndarray:
        """Profiles by draws, of one term in all the parts that have it."""
        effects = np.zeros((len(profiles), self._result.size))
        for part in self._result.parts.values():
            if own := [fitted for fitted in part.rating_terms if fitted.name == table.name]:
                effects += replace(part, terms=own).eta(profiles)
        return effects

    def _of_nearest(self) -> tuple[Product, Product]:
        """Each draw's tariff is the one nearest to that draw's prices."""
        cells = self._outline.cells
        few = self._result.thin_to_budget(len(cells))
        means = mean_prices(few, cells)
        nearest = projection(self._outline, means)
        schedule = nearest.nearest()
        prices = few.prices(cells)
        sums = np.zeros((nearest.design.shape[1], few.size))
        for rows in chunks(len(cells), few.size):
            gaps = np.log(np.maximum(prices(rows) / means[rows, None], _LEAST_SHARE_OF_MEAN))
            sums += nearest.design[rows].T @ (nearest.cost[rows, None] * gaps)
        corrections = nearest.corrections(sums)
        in_tables = sum(
            (nearest.cost @ shares) @ own for shares, own in zip(nearest.shares, corrections, strict=True)
        )
        constants = np.log(schedule.base_rate) + (sums[0] - in_tables) / nearest.cost.sum()

        def log(table: RateTable, correction: np.ndarray, risks: Risks) -> np.ndarray:
            values = risks.for_table(table)
            below, way_up = table.between(values)
            above = np.where(way_up > 0, below + 1, below)
            moves = correction[below] + way_up[:, None] * (correction[above] - correction[below])
            return np.log(table.at(values))[:, None] + moves

        multipliers = [
            Multiplier(frozenset(table.column_names), partial(log, table, correction))
            for table, correction in zip(schedule.tables, corrections, strict=True)
        ]
        return Product.of(schedule), Product(constants, multipliers, schedule.offsets)


def _as_single_levels(
    profiles: pd.DataFrame, table: RateTable, risks: Risks, at_average: Collection[str]
) -> pd.DataFrame:
    """A level never seen has the mean of `AVERAGE`, but is as uncertain as the levels are different."""
    for key in table.keys:
        if not key.is_banded:
            texts = risks.texts[key.column]
            is_base = (texts == NEW) & (key.column in at_average)
            profiles[key.column] = np.where(
                (profiles[key.column] == AVERAGE) & ~is_base, texts, profiles[key.column]
            )
    return profiles


# The tables to show


def _at_few_points(result: Result, table: RateTable, record: Record) -> RateTable:
    """A curve at the fit's own points, at its base, and where judgement changed it."""
    if table.curve is None:
        return table
    own = table.curve.points
    curves = [fitted.encoding.curve for fitted in result.terms.values()]
    of_fit = np.unique(
        [x for each in curves if each and each.column == table.curve.column for x in each.points]
    )
    points = of_fit[(own[0] <= of_fit) & (of_fit <= own[-1])]
    if len(points) < 2 or not np.isin(of_fit, own).all():
        points = np.union1d(points, own[evenly_spaced(len(own), _MOST_OWN_POINTS)])
    if table.base is not None:
        points = np.union1d(points, [own[table.base % len(own)]])
    before = counterpart(table, record.indicated)
    if before is not None and before.curve is not None and len(before.rows) == len(table.rows):
        unjudged = np.array([np.interp(own, before.curve.points, row) for row in before.values])
        points = _with_turns(points, own, np.log(table.values / unjudged))

    everywhere = table.with_points(points)
    assert everywhere.curve is not None
    is_shown = np.isin(everywhere.curve.points, points)
    base = None
    if everywhere.base is not None:
        base = int(np.tile(is_shown, len(table.rows))[: everywhere.base].sum())
    return replace(
        table, curve=Curve(table.curve.column, points), values=everywhere.values[:, is_shown], base=base
    )


def _with_turns(points: np.ndarray, along: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The `points`, and those of `along` where straight lines between them miss the `curves` most."""
    for _ in range(_MOST_JUDGED_POINTS):
        lines = [np.interp(along, points, np.interp(points, along, curve)) for curve in curves]
        misses = np.abs(curves - lines).max(axis=0)
        if misses.max() < _LEAST_JUDGEMENT:
            break
        points = np.union1d(points, [along[np.argmax(misses)]])
    return points


def _nested(result: Result, tables: Sequence[RateTable]) -> frozenset[frozenset[str]]:
    """The fit's nested terms, and tables that list only some combinations under another table's levels."""
    is_nested = {
        frozenset(column.name for column in fitted.encoding.columns()): fitted.is_nested
        for fitted in result.terms.values()
    }
    main = {table.column_names[0] for table in tables if len(table.column_names) == 1}
    for table in tables:
        has_gaps = table.default_row < 0 and len(table.rows) < np.prod(
            [len(key.listed) for key in table.keys]
        )
        is_nested.setdefault(frozenset(table.column_names), bool(has_gaps and main & set(table.column_names)))
    return frozenset(columns for columns, nested in is_nested.items() if nested)


# One table's figures


@dataclass(frozen=True)
class _Sheet:
    """One table of the review."""

    levels: BookLevels
    layout: Layout
    exposure: np.ndarray
    base: int | None
    """The position of its base level, if it is a table of one column."""

    @property
    def table(self) -> RateTable:
        return self.levels.table

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(self.table.column_names)

    @property
    def every_level(self) -> np.ndarray:
        return np.arange(self.table.values.size)

    def at(self, product: Product, positions: np.ndarray) -> np.ndarray:
        """Some levels, rising, by draws: the average over the members that have a rate. Not yet over the base."""
        level, risks, weight = self.levels.members
        members = np.flatnonzero(np.isin(level, positions))
        sums = np.zeros((len(positions), len(product.log_constant)))
        weights = np.zeros(len(positions))
        for block in chunks(len(members), sums.shape[1]):
            some = members[block]
            values = self.layout.relativities(product, risks.take(some))
            places = np.searchsorted(positions, level[some]), np.arange(len(some))
            of_rated = weight[some] * ~np.isnan(values[:, 0])
            summing = sparse.csr_array((of_rated, places), shape=(len(positions), len(some)))
            sums += summing @ np.nan_to_num(values)
            weights += summing.sum(axis=1)
        return sums / np.where(weights > 0, weights, np.nan)[:, None]

    def reference(self, values: np.ndarray) -> np.ndarray:
        """The weight of each level in what `values` are stated against: the base, or with no value there, all."""
        if self.base is not None and values[self.base] > 0:
            return (self.every_level == self.base).astype(float)
        weights = np.nan_to_num(self.exposure) * np.isfinite(values)
        return weights if weights.any() else np.isfinite(values).astype(float)

    def restated(self, product: Product, like: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The relativities of a product with no draws, and what they were divided by to put them on the base.

        Without a rate for the base level, they are made to agree on average with those that they are `like`.
        """
        values = self.at(product, self.every_level)[:, 0]
        if self.base is None:
            return values, np.ones(1)
        divisor = self._divisor(values, np.ones(len(values)) if like is None else like)
        return values / divisor, np.array([divisor])

    def _divisor(self, values: np.ndarray, like: np.ndarray) -> float:
        weights = self.reference(values)
        if not weights.any():
            return np.nan
        return (weights @ np.nan_to_num(values)) / (weights @ np.nan_to_num(like))

    def divisor_draws(self, mean: Product, draws: Product, like: np.ndarray) -> np.ndarray:
        size = len(draws.log_constant)
        if self.base is None:
            return np.ones(size)
        at_base = self.at(draws, np.array([self.base]))[0]
        if not np.isnan(at_base).any():
            return at_base
        weights = self.reference(self.at(mean, self.every_level)[:, 0])
        used = np.flatnonzero(weights)
        if not len(used):
            return at_base
        total = sum(weights[used[rows]] @ self.at(draws, used[rows]) for rows in chunks(len(used), size))
        return total / (weights @ np.nan_to_num(like))

    def observed(self, totals: np.ndarray, weights: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The cells' `totals` over their `weights` in each level, stated as the table's relativities are."""
        total = self.levels.totals(totals)
        weight = self.levels.totals(weights)
        rates = _ratio(total, weight)
        if self.base is not None:
            return _ratio(rates, np.array(self._divisor(rates, like)))
        if self.columns in self.layout.nested:
            parents = list(self.table.rows.T[:-1])
            sums = pd.DataFrame({"total": total, "weight": weight}).groupby(parents).transform("sum")
            return _ratio(rates, _ratio(sums["total"].to_numpy(), sums["weight"].to_numpy()))

        def rate_of(risks: pd.DataFrame) -> np.ndarray:
            return np.append(rates, np.nan)[self.levels.nearest_level(risks)]

        base = self.layout.base.take(np.zeros(len(rates), int)).for_table(self.table)
        examples = self.table.examples()
        base_rate = rate_of(base)
        observed = _ratio(rates, base_rate)
        for name in self.layout.main_columns(self.columns):
            observed = _ratio(observed, _ratio(rate_of(base.assign(**{name: examples[name]})), base_rate))
        return observed


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _against(draws: np.ndarray, selected: np.ndarray, prob: float) -> Columns:
    """The interval and error of each row of draws, and how often it is above the selected value."""
    interval = summarise(draws, prob)
    gaps = draws / selected[:, None] - 1
    can_differ = (np.abs(gaps) > _ROUNDING).any(axis=1)
    return {
        "lower": interval["lower"],
        "upper": interval["upper"],
        "probability_too_low": np.where(can_differ, (gaps > _ROUNDING).mean(axis=1), np.nan),
        "error": np.log(draws).std(axis=1),
    }


def _tidy(values: np.ndarray, exactly: np.ndarray | float = 1.0) -> np.ndarray:
    """Without the error that logarithms leave in values which are known `exactly`."""
    return np.where(np.abs(values / exactly - 1) < _LAST_DIGITS, exactly, values)


# The whole review


@dataclass(frozen=True)
class _Reviewed:
    rows: pd.DataFrame
    divisors: dict[str, np.ndarray]
    """By the name of the product: what its relativities were divided by, and so its base rate multiplied by."""
    notes: list[str]


class Review:
    """A tariff beside a fit, and perhaps beside the current tariff. `Fit.review` describes the figures."""

    def __init__(self, result: Result, tariff: Tariff, current: Tariff | None, prob: float) -> None:
        self.result = result
        self.prob = check_prob(prob)
        self.record = record_of("tariff", tariff)
        self.current: Schedule | None = None if current is None else record_of("current", current).selected
        if result.from_prior:
            raise SpecError(
                "These are draws from the priors, which have not seen the data. Use the model's fit()."
            )
        self._indication = _Indication(result)
        self._sheets = self._laid_out()

    def _laid_out(self) -> list[_Sheet]:
        result = self.result
        others = [*self._indication.tables, *(() if self.current is None else self.current.tables)]
        tables = with_missing(self.record.selected.tables, others)
        nested = _nested(result, tables)
        every_table = [
            BookLevels(result, _at_few_points(result, table, self.record), others) for table in tables
        ]
        exposures = [levels.totals(result.first.exposure) for levels in every_table]
        bases = [_base_level(*pair) for pair in zip(every_table, exposures, strict=True)]
        base = Risks({}, {})
        # A column's own table comes last, and so has the last word on its base.
        for levels, level in sorted(
            zip(every_table, bases, strict=True), key=lambda pair: -len(pair[0].table.column_names)
        ):
            if frozenset(levels.table.column_names) not in nested:
                base |= levels.typical_risk(level)
        self._layout = Layout(frozenset(frozenset(table.column_names) for table in tables), nested, base)
        return [
            _Sheet(levels, self._layout, exposure, level if len(levels.table.column_names) == 1 else None)
            for levels, exposure, level in zip(every_table, exposures, bases, strict=True)
        ]

    @property
    def tables(self) -> dict[str, RateTable]:
        """The levels that are shown of each term."""
        return {sheet.table.name: sheet.table for sheet in self._sheets}

    @cached_property
    def base(self) -> dict[str, str]:
        """The base level of each column."""
        base = {}
        for sheet in sorted(self._sheets, key=lambda sheet: len(sheet.columns)):
            if sheet.base is not None:
                base[sheet.table.column_names[0]] = sheet.table.levels[sheet.base]
            elif sheet.columns not in self._layout.nested:
                (level,) = sheet.levels.nearest_level(self._layout.base.for_table(sheet.table))
                labels = sheet.table.labels().iloc[level].astype(str).to_dict() if level >= 0 else {}
                base |= {str(name): text for name, text in labels.items() if name not in base}
        return base

    @cached_property
    def _products(self) -> dict[str, Product]:
        base = self._layout.base.texts
        mean, draws = self._indication.products([name for name in base if base[name][0] == NEW])
        products = {"selected": Product.of(self.record.selected), "indicated": mean, "draws": draws}
        if self.current is not None:
            products["current"] = Product.of(self.current)
        return {name: product.with_tables_for(base) for name, product in products.items()}

    def _is_comparable(self, name: str) -> bool:
        """Tables that multiply different offsets do not measure the same thing."""
        return name in self._products and self._products[name].offsets == self._products["selected"].offsets

    @cached_property
    def _thin(self) -> dict[tuple[str, str], bool]:
        table = relativities(self.result)
        return dict(zip(zip(table["term"], table["level"], strict=True), table["thin"], strict=True))

    @cached_property
    def _reviewed(self) -> list[_Reviewed]:
        return [self._one_table(sheet) for sheet in self._sheets]

    def _one_table(self, sheet: _Sheet) -> _Reviewed:
        products = self._products
        name = sheet.table.name
        figures: Columns = {"exposure": sheet.exposure, "current": np.full(len(sheet.exposure), np.nan)}
        divisors = {}
        selected, divisors["selected"] = sheet.restated(products["selected"])
        selected = _tidy(selected, sheet.table.relativities)
        figures["selected"] = selected
        for source in products.keys() & {"indicated", "current"}:
            values, divisors[source] = sheet.restated(products[source], selected)
            figures[source] = _tidy(values)
        old = None if self.current is None else counterpart(sheet.table, self.current)
        if (
            old is not None
            and np.isnan(figures["current"]).all()
            and set(old.levels).isdisjoint(sheet.table.levels)
        ):
            raise no_common_level(sheet.table, old)

        divisors["draws"] = sheet.divisor_draws(products["indicated"], products["draws"], selected)

        def block(rows: slice) -> Columns:
            draws = sheet.at(products["draws"], sheet.every_level[rows]) / divisors["draws"]
            return _against(_tidy(draws), selected[rows], self.prob)

        figures |= in_blocks(block, chunks(len(selected), len(divisors["draws"])))
        is_estimated = bool(self._layout.multipliers(products["indicated"], sheet.columns))
        if not is_estimated:
            figures["indicated"] = np.full(len(selected), np.nan)
        has_no_interval = np.isnan(figures["indicated"])
        is_empty = (sheet.exposure == 0) & (sheet.every_level != sheet.base) & (sheet.table.curve is None)
        if not self._indication.is_exact:  # The nearest tariff is fixed only where there is exposure.
            has_no_interval |= is_empty
        for column in ("lower", "upper", "probability_too_low"):
            figures[column] = np.where(has_no_interval, np.nan, figures[column])

        is_certain = np.isclose(figures["lower"], figures["upper"], rtol=_ROUNDING, atol=0)
        is_as_indicated = np.isclose(selected, figures["indicated"], rtol=_ROUNDING, atol=0)
        figures["probability_too_low"][is_certain & is_as_indicated] = np.nan

        like = np.where(np.isnan(figures["indicated"]), selected, figures["indicated"])
        figures["observed"] = sheet.observed(self.result.cell_totals(), self._cell_weights, like)
        is_vague = (figures["error"] > THIN) | is_empty
        figures["thin"] = np.array(
            [
                self._thin.get((name, level), vague)
                for level, vague in zip(sheet.table.levels, is_vague, strict=True)
            ]
        )
        rows = self._compared(pd.DataFrame({"term": name, "level": sheet.table.levels} | figures))
        return _Reviewed(rows, divisors, self._notes_on(sheet, rows, is_estimated=is_estimated))

    @cached_property
    def _cell_weights(self) -> np.ndarray:
        """Exposure times any offsets, so that an observed figure is of what the tables must add to those."""
        offsets = self.result.cells[list(self._products["indicated"].offsets)].to_numpy(dtype=float)
        return self.result.first.table.cell_weight * offsets.prod(axis=1)

    def _compared(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows["change"] = np.nan
        if self._is_comparable("current"):
            rows["change"] = _tidy((rows["selected"] / rows["current"]).to_numpy()) - 1
        if not self._is_comparable("indicated"):
            rows["probability_too_low"] = np.nan
        return rows

    def _notes_on(self, sheet: _Sheet, rows: pd.DataFrame, *, is_estimated: bool) -> list[str]:
        table = sheet.table
        name = repr(table.name)
        notes = []
        if not any(own.name == table.name for own in self.record.selected.tables):
            notes.append(f"The tariff has no table of {name}, so its selected values are 1.")
        elif not np.allclose(rows["selected"], table.relativities, rtol=_ROUNDING, atol=0):
            notes.append(f"The selected values of {name} are restated against the base. No price is changed.")
        if not is_estimated:
            notes.append(f"The fit has no term of {name}, so it indicates nothing there.")
        elif unknown := rows["level"][rows["indicated"].isna()].tolist():
            notes.append(f"The fit has no rate for {listing(unknown, quote=True)} in {name}.")
        if self.current is not None:
            lacking = [level for level in rows["level"][rows["current"].isna()] if NEW not in level]
            if lacking:
                notes.append(f"The current tariff has no rate for {listing(lacking, quote=True)} in {name}.")
        if is_estimated and sheet.levels.unknown_columns:
            notes.append(
                f"The fit does not keep {listing(sheet.levels.unknown_columns, quote=True)} as finely as the tariff "
                "does, so some exposure is blank. A level that spans several of the fit's bands weighs them by overlap."
            )
        if sheet.base is not None:
            base = rows.iloc[sheet.base]
            lacks_base = [
                column
                for column in ("observed", "current", "indicated")
                if base[column] != 1 and rows[column].notna().any()
            ]
            if lacks_base:
                notes.append(
                    f"The base of {name}, {base['level']!r}, has no {' or '.join(lacks_base)} rate, so those figures "
                    "are scaled to agree with the others on average."
                )
        return notes

    @cached_property
    def base_rate(self) -> dict[str, float]:
        """The rate of the base risk, under the names of the columns."""

        def of(name: str) -> np.ndarray:
            if name not in self._products:
                return np.full(1, np.nan)
            return self._layout.base_rate(
                self._products[name], [each.divisors[name] for each in self._reviewed]
            )

        figures = {name: of(name) for name in ("current", "indicated", "selected")}
        figures |= _against(of("draws")[None, :], figures["selected"], self.prob)
        row = self._compared(pd.DataFrame(figures)).iloc[0]
        return {name: float(row[name]) for name in _COLUMNS if name in row}

    @cached_property
    def notes(self) -> list[str]:
        """What a reader must know of how the figures were put side by side."""
        notes = []
        if not self._indication.is_exact:
            notes.append(
                "The fit's prices are no product of tables, so the indicated figures are those of the nearest "
                "multiplicative tariff on the fitted book."
            )
        if self.result.is_ground_up:
            notes.append(
                "The indicated figures are from the ground up, and the observed ones were cut by deductibles or limits."
            )
        offsets = {
            name: listing(product.offsets, quote=True) or "no offset"
            for name, product in self._products.items()
        }
        if self._products["indicated"].offsets:
            notes.append(
                f"The indicated and observed figures are of what is left after {offsets['indicated']}."
            )
        for name, owner, blank in (
            ("indicated", "the fit", "probability"),
            ("current", "the current one", "change"),
        ):
            if name in self._products and not self._is_comparable(name):
                notes.append(
                    f"The tariff multiplies {offsets['selected']} and {owner} {offsets[name]}, so their tables do not "
                    f"measure the same thing, and no {blank} is given."
                )
        return [*notes, *(note for each in self._reviewed for note in each.notes)]

    @cached_property
    def table(self) -> pd.DataFrame:
        every_table = [each.rows[list(_COLUMNS)] for each in self._reviewed]
        table = pd.concat(every_table or [pd.DataFrame(columns=list(_COLUMNS))], ignore_index=True)
        return table.astype(_COLUMNS)


def _base_level(levels: BookLevels, exposure: np.ndarray) -> int:
    """The table's own base; else its first level at 1 that is not known to be empty; else its largest level."""
    table = levels.table
    if table.base is not None:
        return table.base
    at_one = np.flatnonzero((table.relativities == 1) & (exposure != 0))
    return int(at_one[0] if len(at_one) else np.argmax(np.nan_to_num(exposure)))


def review(result: Result, tariff: Tariff, current: Tariff | None = None, prob: float = 0.9) -> pd.DataFrame:
    reviewed = Review(result, tariff, current, prob)
    table = reviewed.table
    table.attrs = {"base": reviewed.base, "base_rate": reviewed.base_rate, "notes": reviewed.notes}
    return table
