"""Current, indicated and selected relativities side by side, in the tables and on the base of the selected tariff."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob
from bayesrate.errors import listing
from bayesrate.rating.alignment import counterpart, no_common_level, spelt_like
from bayesrate.rating.restating import Layout, Product, with_missing
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import NEW, RateTable
from bayesrate.rating.tariff import Tariff, record_of
from bayesrate.results.draws import Columns, chunks, in_blocks, summarise
from bayesrate.results.result import Result
from bayesrate.tariff.indicated import require_data_seen
from bayesrate.tariff.relativities import THIN, base_rate_mean, own_unless_far, relativities
from bayesrate.tariff.review.book_levels import BookLevels
from bayesrate.tariff.review.indication import Indication
from bayesrate.tariff.review.sheet import Sheet
from bayesrate.tariff.review.shown import at_few_points, nested_tables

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
        self.current: Schedule | None = None
        if current is not None:
            self.current = spelt_like(record_of("current", current).selected, self.record.selected)
        require_data_seen(result)
        self._indication = Indication(result)
        self._sheets = self._laid_out()

    def _laid_out(self) -> list[Sheet]:
        result = self.result
        others = [*self._indication.tables, *(() if self.current is None else self.current.tables)]
        tables = with_missing(self.record.selected.tables, others)
        nested = nested_tables(result, tables)
        every_table = [
            BookLevels(result, at_few_points(result, table, self.record), others) for table in tables
        ]
        exposures = [levels.totals(result.first.exposure) for levels in every_table]
        bases = [_base_level(*pair) for pair in zip(every_table, exposures, strict=True)]
        typical = [levels.typical_risk(level) for levels, level in zip(every_table, bases, strict=True)]
        self._layout = Layout.of(tables, nested, typical)
        return [
            Sheet(levels, self._layout, exposure, level if len(levels.table.scope) == 1 else None)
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

    def _one_table(self, sheet: Sheet) -> _Reviewed:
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

    def _notes_on(self, sheet: Sheet, rows: pd.DataFrame, *, is_estimated: bool) -> list[str]:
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
        if (
            self._indication.is_exact
        ):  # So that it is the figure in parameters(), where that is of the same risk.
            figures["indicated"] = np.array(
                [own_unless_far(base_rate_mean(self.result), figures["indicated"][0])]
            )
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
