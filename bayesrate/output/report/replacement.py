"""The report's account of replacing the current tariff: how far single risks move, and which fits experience."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.comparison.validation import tariff_lift_table
from bayesrate.data.labels import label
from bayesrate.data.source import Data, read
from bayesrate.errors import DataError
from bayesrate.files.totals import Settled
from bayesrate.output.plots.lift import tariff_lift_figure
from bayesrate.output.plots.overview import dislocation_figure
from bayesrate.output.plots.style import shorten
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note
from bayesrate.output.words import amounts, chance, percent, rate_places, spoken
from bayesrate.rating.schedule import Schedule
from bayesrate.results.result import Result
from bayesrate.results.rows import rating_values, read_rows
from bayesrate.results.segments import in_one_order
from bayesrate.tariff.dislocation import bands_of_change
from bayesrate.tariff.review.book_levels import prices_of_cells

_RISKS_EACH_WAY = 5
_SAME = 1e-9
"""Prices this near in proportion have not moved."""


@dataclass(frozen=True)
class _Priced:
    """Risks with their two prices, which are NaN where a tariff has none."""

    risks: pd.DataFrame
    exposure: np.ndarray
    old: np.ndarray
    new: np.ndarray
    data: Data | None
    """The rows that they are, or None for the fitted cells."""

    @property
    def name(self) -> str:
        return "the fitted book" if self.data is None else "the book that was supplied"


def _rating_names(old: Schedule, new: Schedule) -> list[str]:
    return list(dict.fromkeys(column.name for column in [*new.columns(), *old.columns()]))


def _fitted_cells(result: Result, old: Schedule, new: Schedule) -> _Priced:
    prices = prices_of_cells(result, old), prices_of_cells(result, new)
    risks = rating_values(result, _rating_names(old, new), result.cells, np.arange(len(result.cells)))
    return _Priced(pd.DataFrame(risks), result.first.table.cell_weight, *prices, None)


def _given_rows(result: Result, old: Schedule, new: Schedule, data: Data) -> _Priced:
    data = in_one_order(result, data, _rating_names(old, new))
    rows = read_rows(result, data, weighted=True)
    totals = rows.sifted.whole.totals
    risks = read(data, [*new.columns(), *old.columns()], judge=Settled(totals)).frame
    exposure = np.zeros(len(risks))
    exposure[~totals.is_total] = rows.weight
    return _Priced(risks, exposure, old.at(risks), new.at(risks), data)


def replacement(findings: Findings) -> list[Content]:
    """Risks move on any book that was supplied. The double lift is on the fitted book, if that can be priced."""
    result = findings.result
    old = findings.review.current
    new = findings.review.record.selected
    assert old is not None
    given = None if findings.data is None else _given_rows(result, old, new, findings.data)
    try:
        fitted = _fitted_cells(result, old, new)
    except DataError as error:
        if given is None:
            advice = "To see how far single risks move, and a double lift, give the policies as data=."
            return [Heading("How far single risks move"), f"{error} {advice}"]
        fitted = given
    return [*_moves(given or fitted, findings.words.weight), *_double_lift(result, fitted)]


def _moves(book: _Priced, weight: str) -> list[Content]:
    blocks: list[Content] = [Heading("How far single risks move")]
    is_compared = (book.exposure > 0) & (book.old > 0) & (book.new > 0)
    if not is_compared.any():
        return [*blocks, f"No risk in {book.name} has a rate in both tariffs."]
    exposure = book.exposure[is_compared]
    old = book.old[is_compared]
    new = book.new[is_compared]
    level = (exposure @ new) / (exposure @ old)
    change = new / old / level - 1
    low, high = np.quantile(change, [0.05, 0.95], weights=exposure, method="inverted_cdf")
    blocks.append(
        f"As they stand, the selected tariff's total on {book.name} differs from the current one's by "
        f"{_signed(level - 1)}. With both on the same total, nine-tenths of the {weight} moves by between "
        f"{_signed(low)} and {_signed(high)}, and single risks by between {_signed(change.min())} and "
        f"{_signed(change.max())}."
    )
    left_out = book.exposure[~is_compared].sum() / book.exposure.sum()
    if left_out > 0:
        blocks.append(
            f"One of the tariffs has no rate for {chance(left_out)} of the {weight}, which is left out."
        )
    if np.abs(change).max() < _SAME:
        return blocks
    band, names = bands_of_change(change)
    shares = pd.DataFrame({"share": np.bincount(band, exposure) / exposure.sum()}, index=names)
    chart = Chart(dislocation_figure(shares, weight), f"The share of {weight} in each band of change")
    return [*blocks, chart, _extremes(book.risks[is_compared], old, new / level)]


def _extremes(risks: pd.DataFrame, old: np.ndarray, new: np.ndarray) -> HtmlTable:
    """A risk for each of the largest rises and falls. Many may move alike."""
    change = new / old - 1
    _, distinct = np.unique(np.round(change / _SAME), return_index=True)
    falling = distinct[np.argsort(-change[distinct], kind="stable")]
    rises = falling[change[falling] > _SAME][:_RISKS_EACH_WAY]
    falls = falling[change[falling] < -_SAME][-_RISKS_EACH_WAY:]
    shown = np.concatenate([rises, falls])
    places = rate_places(float(np.median(old[shown])))
    columns = {
        "Risk": [_described(risk) for risk in risks.iloc[shown].astype(object).fillna("").to_dict("records")],
        "Current": amounts(old[shown], places),
        "Selected": amounts(new[shown], places),
        "Change": [_signed(share) for share in change[shown]],
    }
    return HtmlTable(
        pd.DataFrame(columns), "The largest rises and falls, with both tariffs on the current total."
    )


def _described(risk: Mapping[Hashable, object]) -> str:
    parts = []
    for name, value in risk.items():
        text = f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else label(value)
        parts.append(f"{shorten(spoken(name))} {shorten(text) or 'blank'}")
    return ", ".join(parts)


def _double_lift(result: Result, book: _Priced) -> list[Content]:
    heading = Heading("Which tariff follows the experience?")
    try:
        table = tariff_lift_table(result, book.new, book.old, book.data)
    except DataError as error:
        return [heading, f"There is no double lift on {book.name}. {error}"]
    misses = table[["selected", "current"]].sub(table["actual"], axis=0).abs().mean() / table["actual"].mean()
    finding = (
        f"Here {book.name} is ranked by the ratio of the two prices, with both tariffs scaled to its actual total. In "
        f"these bands the selected tariff misses the actual rate by {percent(misses['selected'], 1)} on average, and "
        f"the current one by {percent(misses['current'], 1)}."
    )
    chart = Chart(tariff_lift_figure(result, table), "Actual rates, and those of the two tariffs")
    caveat = Note(
        "Rows that the model was fitted to favour a tariff made from it. New data is a sterner test."
    )
    return [heading, finding, chart, caveat]


def _signed(share: float) -> str:
    return percent(share, 1, signed=True)
