"""The tariff that a fit indicates, balanced to experience."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.source import Data, read
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, counted
from bayesrate.rating.record import EACH_ROW, Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.tariff import Tariff
from bayesrate.results.draws import chunks, evenly_spaced
from bayesrate.results.posterior import LAYER
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience, read_rows, require_claims_used
from bayesrate.results.segments import mean_prices
from bayesrate.tariff.means import Means
from bayesrate.tariff.nearest import Projection
from bayesrate.tariff.outline import Outline
from bayesrate.tariff.relativities import base_rate_mean
from bayesrate.tariff.tabulation import LogPrice, tabulate

_DRAWS_FOR_START = 200
"""For the tables from which the search for the nearest tariff starts."""
_DRAWS_FOR_SCREEN = 200
"""For a first look at every cell, which finds those whose tariff is furthest from the fit."""
_CELLS_COMPARED = 2000
"""The most cells that are priced in every draw, for a multiplicative tariff's average gap and for its largest."""


@dataclass(frozen=True)
class Book:
    """The cells that a tariff is balanced on. All have exposure."""

    cells: pd.DataFrame
    exposure: np.ndarray
    actual: float | None
    """Their total outcome, if they have one that prices should add up to."""
    name: str

    @classmethod
    def of(cls, cells: pd.DataFrame, exposure: np.ndarray, actual: float | None, name: str) -> "Book":
        exposed = exposure > 0
        if not exposed.any():
            raise DataError(f"There is no exposure in {name}, so there is nothing to balance on.")
        return cls(cells[exposed].reset_index(drop=True), exposure[exposed], actual or None, name)


def fitted_book(result: Result) -> Book:
    actual = result.cell_totals().sum() if result.can_balance else None
    return Book.of(result.cells, result.first.table.cell_weight, actual, "the fitted book")


def portfolio_book(results: Sequence[Result], data: Data) -> Book:
    """Rows without outcomes."""
    rows = read_rows(results, data, weighted=True)
    exposure = np.bincount(rows.cell, rows.weight, len(rows.cells))
    return Book.of(rows.cells, exposure, None, f"the {counted(len(rows.cell), 'row')} given")


def _book(result: Result, data: Data | None, claims: Data | None) -> Book:
    require_claims_used(claims, data, [result.model])
    if data is None:
        return fitted_book(result)
    if not (result.can_balance and _has_outcomes(result, data, claims)):
        return portfolio_book([result], data)
    experience = read_experience(result, data, claims)
    first, last = experience.first, experience.last
    actual = np.sum(
        last.by_cell(last.paid if result.is_of_payments else last.uncapped_total)
        * result.development(last.cells)
    )
    if not actual > 0:
        raise DataError(
            "These rows have no claims, so no tariff balances to them. Leave out their outcome columns."
        )
    return Book.of(first.cells, first.cell_weight, actual, f"the {counted(len(first), 'row')} given")


def _has_outcomes(result: Result, data: Data, claims: Data | None) -> bool:
    if result.takes_claims:
        return claims is not None
    outcome = result.outcome_column
    names = [*(column.name for column in result.columns()), outcome]
    return outcome in read(data, [Column(name, as_is=True) for name in names], optional=[outcome]).frame


def indicated_tariff(result: Result, data: Data | None = None, claims: Data | None = None) -> Tariff:
    return tariff_on(result, _book(result, data, claims))


def require_data_seen(result: Result) -> None:
    if result.from_prior:
        raise SpecError(
            "These are draws from the priors, which have not seen the data. Use the model's fit()."
        )


def is_product_of_tables(result: Result) -> bool:
    """False for any other form, and for prices that a deductible or limit cuts."""
    return result.multiplicative and not result.is_of_payments and result.first.passing is None


def tariff_on(result: Result, book: Book) -> Tariff:
    require_data_seen(result)
    outline = Outline([result], book.cells, book.exposure)
    is_exact = is_product_of_tables(result)
    if is_exact:
        schedule = tabulate(outline, Means(result).log_price, exact=True)
        compared = evenly_spaced(len(book.cells), _CELLS_COMPARED)
        prices = mean_prices(result, book.cells.iloc[compared])
    else:
        compared = np.arange(len(book.cells))
        prices = mean_prices(result.thin_to_budget(len(book.cells)), book.cells)
        schedule = projection(outline, prices).nearest()
    charged = schedule.at(book.cells)
    largest = _largest_gap(result, charged, book.cells) if len(compared) < len(book.cells) else 0.0
    gap = describe_gap(charged[compared], prices, book.exposure[compared], largest)

    expected = book.exposure @ charged
    factor = balancing_factor(result) if book.actual is None else book.actual / expected
    notes = [describe_balance(book, factor, expected * factor, is_to_experience=result.can_balance)]
    steps = []
    if is_exact:
        notes.append(f"Before that, its prices differ from the fit's by {gap}.")
    else:
        steps.append(f"Took the nearest multiplicative tariff, whose prices differ from the fit's by {gap}.")
    if result.is_ground_up:
        notes.append("Its prices are of losses from the ground up, before any deductible or limit.")
    return tariff_of(
        schedule.scaled(factor), result.weight_column, steps, [*notes, *result.diagnostics.problems]
    )


def _largest_gap(result: Result, charged: np.ndarray, cells: pd.DataFrame) -> float:
    """Every cell is priced in a few draws, and those that then seem furthest off in all of them."""
    roughly = np.abs(charged / mean_prices(result.thin(_DRAWS_FOR_SCREEN), cells) - 1)
    furthest = np.argsort(-roughly, kind="stable")[:_CELLS_COMPARED]
    return float(np.abs(charged[furthest] / mean_prices(result, cells.iloc[furthest]) - 1).max())


def tariff_of(schedule: Schedule, exposure: str | None, steps: Sequence[str], notes: Sequence[str]) -> Tariff:
    return Tariff._of(Record(schedule, schedule, exposure or EACH_ROW, tuple(steps), tuple(notes)))


def ground_up_schedule(result: Result) -> Schedule:
    """A multiplicative fit's base rate and tables, at the level of its own prices and before any layer."""
    outline = Outline([result], result.cells, result.first.exposure)
    means = Means(result)
    by_tables = np.exp(means.log_price(result.profiles(), result.outside_base())[0])
    return tabulate(outline, means.log_price, exact=True).scaled(base_rate_mean(result) / by_tables)


def balancing_factor(result: Result) -> float:
    """The fitted book's actual total over that of its prices. It is 1 where the two cannot be compared."""
    book = fitted_book(result)
    if book.actual is None:
        return 1.0
    return book.actual / float(
        book.exposure @ mean_prices(result.thin_to_budget(len(book.cells)), book.cells)
    )


def projection(outline: Outline, prices: np.ndarray) -> Projection:
    """Towards these prices of the outline's cells, which are the sum of its fits' own."""
    of_fits = [_log_price(result) for result in outline.results]

    def log_of_sum(profiles: pd.DataFrame, without: Collection[str]) -> np.ndarray:
        return np.logaddexp.reduce([log_price(profiles, without) for log_price in of_fits], axis=0)

    start = tabulate(outline, log_of_sum, exact=False)
    base_rate = start.base_rate if 0 < start.base_rate < np.inf else 1.0
    return Projection(
        replace(start, base_rate=base_rate, tables=(*start.tables, *outline.layer_tables())), outline, prices
    )


def _log_price(result: Result) -> LogPrice:
    if result.multiplicative:
        return Means(result).log_price
    few = result.thin(_DRAWS_FOR_START)

    def log_price(profiles: pd.DataFrame, without: Collection[str]) -> np.ndarray:
        prices = few.prices(profiles, [LAYER, *without])
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log(
                np.concatenate([prices(rows).mean(axis=1) for rows in chunks(len(profiles), few.size)])
            )

    return log_price


def describe_gap(charged: np.ndarray, prices: np.ndarray, exposure: np.ndarray, largest: float = 0.0) -> str:
    """`largest` is the largest gap among any cells that are not given."""
    gaps = np.abs(charged / prices - 1)
    average = np.average(gaps, weights=exposure * prices)
    return f"{average:.2%} on average and {max(gaps.max(), largest):.2%} at most"


def describe_balance(book: Book, factor: float, total: float, *, is_to_experience: bool) -> str:
    if book.actual is not None:
        return (
            f"Balanced to the actual total of {total:,.7g} on {book.name}: {factor:.4f} times the fit's own."
        )
    if not is_to_experience:
        return f"It gives the fit's own total of {total:,.7g} on {book.name}."
    return (
        f"It gives a total of {total:,.7g} on {book.name}: {factor:.4f} times the fit's own, which is what balances "
        "the fitted book to its actual total."
    )
