"""The workbook's first sheet: inputs, and the formulas that turn them into a quote.

Levels are matched with EXACT, because MATCH and VLOOKUP ignore case and read ``*`` and ``?`` as wildcards.
Every formula is stored with its value, for viewers that do not calculate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.output.words import measure, percent, plain_warnings
from bayesrate.output.workbook.lookups import Lookup, QuoteError, SheetTariff
from bayesrate.output.workbook.sheets import HEAD, NOTE, RATIO, RULED, TEXT, Book, number_format
from bayesrate.results.result import Result
from bayesrate.terms.encodings import Levels

type Ranges = Mapping[str, str]

CONVERSION = ""
"""In place of a term's name, the table that turns scores into rates."""
_FIRST = 5
"""The row, counted from 1, of the first input."""
_INPUT = {"bg_color": "#fff6d6", "border": 1, "border_color": "#d9c77e", "align": "right"}
_NO_RATE = '"no rate"'


@dataclass(frozen=True)
class Placed:
    """A tariff, and where in the workbook each of its terms' tables is."""

    name: str
    tariff: SheetTariff
    ranges: Mapping[str, Ranges]


class Calculator:
    """Columns A to C are shown. E to H are hidden, and hold positions in the tables."""

    def __init__(self, book: Book, sheet: Any, result: Result, tables: Placed) -> None:
        self._book, self._sheet, self._result, self._tables = book, sheet, result, tables
        rating = {column.name for column in result.columns()}
        asked = [lookup for lookup in tables.tariff.lookups if lookup.fitted.name in rating]
        self._inputs = {lookup.fitted.name: f"$B${row}" for row, lookup in enumerate(asked, _FIRST)}
        self._example = _example(result, tables.tariff)
        self._money = number_format(tables.tariff.base, 5)
        self._row = _FIRST - 1
        for column, width in enumerate((36, 24, 38)):
            sheet.set_column(column, column, width)
        sheet.set_column(4, 7, options={"hidden": True})
        if warnings := plain_warnings(result):
            book.paragraph(sheet, 2, 2, " ".join(warnings), bold=True, font_color="#b3261e", width=85)
        self._heading("The risk")
        for lookup in asked:
            self._input(lookup)
        self._row += 1

    def by_lookup(self, axes: Sequence[str], every: pd.DataFrame, ranges: Ranges) -> None:
        """Quote from the table of all rates, which crosses the rows of the terms in `axes`."""
        formula, at, lookups = "0", 0, {lookup.fitted.name: lookup for lookup in self._tables.tariff.lookups}
        for name in axes:
            size, beside = len(lookups[name].values), _FIRST + list(self._inputs).index(name)
            formula = (
                f"({formula})*{size}+{self._position(lookups[name], self._tables.ranges[name], beside)}-1"
            )
            at = at * size + lookups[name].rows(self._example)[0]
        row = self._formula(f"$F${self._row}", f"{formula}+1", at + 1)
        self._quote(f"INDEX({ranges['mean']},{row})", every["mean"].iloc[at])
        for end in ("lower", "upper"):
            self._line(
                f"90% interval: {end}", f"INDEX({ranges[end]},{row})", every[end].iloc[at], self._money
            )
        self._row += 1
        notes = ['The quote is the model\'s own estimate, looked up in the sheet "All rates".']
        if self._result.multiplicative:
            self._steps(self._tables)
            notes.append(
                _how_near("The product of the tables", QuoteError.of(self._result, [self._tables.tariff]))
            )
        self._notes(notes)

    def by_steps(self, parts: Sequence[Placed]) -> None:
        """Quote the product of the rates that these tariffs give."""
        cells = [self._steps(part) for part in parts]
        near = QuoteError.of(self._result, [part.tariff for part in parts])
        for column, value in enumerate(["Balancing factor", near.balance, ""]):
            self._book.put(self._sheet, self._row - 1, column, value, num_format="0.0000", **RULED)
        cells, self._row = [*cells, f"$B${self._row}"], self._row + 2
        self._quote(
            "*".join(cells), near.balance * np.prod([part.tariff.quote(self._example)[0] for part in parts])
        )
        self._row += 1
        balanced = "The balancing factor gives the quotes the same total as the model's own estimates."
        self._notes([_how_near("The quote", near, near.balance), balanced])

    def _heading(self, text: str) -> None:
        for column, shown in enumerate([text, "", ""]):
            self._book.put(self._sheet, self._row - 1, column, shown, **HEAD | {"text_wrap": False})
        self._row += 1

    def _formula(self, cell: str, formula: str, value: Any, **look: Any) -> str:
        shown = value if isinstance(value, str) else float(value) if np.isfinite(value) else "no rate"
        self._sheet.write_formula(cell.replace("$", ""), f"={formula}", self._book.look(**look), shown)
        return cell

    def _line(self, name: str, formula: str, value: float, shown: str, **look: Any) -> str:
        row, look = self._row, RULED | look
        self._book.put(self._sheet, row - 1, 0, name, **look)
        self._book.put(self._sheet, row - 1, 2, "", **look)
        self._row += 1
        guarded = f"IFERROR({formula},{_NO_RATE})"
        return self._formula(f"$B${row}", guarded, value, num_format=shown, align="right", **look)

    def _input(self, lookup: Lookup) -> None:
        name = lookup.fitted.name
        row, value = self._row - 1, self._example[name].iloc[0]
        self._book.put(self._sheet, row, 0, name, **RULED)
        if lookup.along is not None:
            low, high = lookup.along[[0, -1]]
            rule, hint = (
                {"criteria": "between", "minimum": low, "maximum": high},
                f"a number from {label(low)} to {label(high)}",
            )
            rule |= {"validate": "decimal"}
        elif lookup.parts[-1].bands:
            rule, hint = {"validate": "decimal", "criteria": ">", "value": -1e300}, "a number"
        else:
            rule, hint = {"validate": "list", "source": "=" + self._choices(lookup)}, "choose from the list"
        is_text = rule["validate"] == "list"
        shown = label(value) if is_text else float(value)
        self._book.put(self._sheet, row, 1, shown, num_format=TEXT if is_text else "General", **_INPUT)
        self._book.put(self._sheet, row, 2, hint, indent=1, **NOTE, **RULED)
        self._sheet.data_validation(row, 1, row, 1, rule)
        self._row += 1

    def _choices(self, lookup: Lookup) -> str:
        """The range of a drop-down. A nested column offers the levels of the parent that is chosen."""
        *parents, own = lookup.parts
        ranges = self._tables.ranges[lookup.fitted.name]
        levels = ranges[f"level {own.column}"]
        if not parents:
            return levels
        codes = np.array(lookup.fitted.encoding.combinations)[:, :-1]  # type: ignore[attr-defined]
        same = np.flatnonzero((codes == codes[lookup.rows(self._example)[0]]).all(axis=1))
        matches = self._matches(parents, ranges)
        count = self._formula(f"$G${self._row}", f"SUMPRODUCT({matches}*1)", len(same))
        last = self._formula(
            f"$H${self._row}", f"SUMPRODUCT(MAX({matches}*{_numbered(levels)}))", same[-1] + 1
        )
        return f"OFFSET({levels.split(':')[0]},{last}-{count},0,MAX({count},1),1)"

    def _matches(self, parts: Sequence[Levels], ranges: Ranges) -> str:
        """An array with a 1 for each row of a table that has the chosen levels."""
        tests = []
        for name, bands in ((part.column, part.bands) for part in parts):
            chosen = self._inputs[name]
            if bands:
                above, up_to = ranges[f"above {name}"], ranges[f"up to {name}"]
                tests.append(
                    f'ISNUMBER({chosen})*(({above}="")+({above}<{chosen})>0)*(({up_to}="")+({up_to}>={chosen})>0)'
                )
            else:
                tests.append(f"EXACT({ranges[f'level {name}']},{chosen})")
        return "*".join(tests)

    def _position(self, lookup: Lookup, ranges: Ranges, row: int) -> str:
        """The last row of the term's table that has the chosen levels; an error if none has."""
        rows = 1 if lookup.along is None else len(lookup.along)
        if not lookup.parts:
            return str(rows)
        found = f"SUMPRODUCT(MAX({self._matches(lookup.parts, ranges)}*{_numbered(ranges['values'])}))"
        found = self._formula(f"$E${row}", found, (lookup.rows(self._example)[0] + 1) * rows)
        return f"IF({found}>0,{found},NA())"

    def _between(
        self, x: str, value: float, along: np.ndarray, ranges: Ranges, last: str, before: int = 0
    ) -> str:
        """A straight line between the points either side of `x`, in the run of rows that ends at `last`."""
        xs, ys, count = ranges["along"], ranges["values"], len(along)
        run = f"INDEX({xs},1):INDEX({xs},{count})"
        inside = f"AND(ISNUMBER({x}),{x}>=INDEX({xs},1),{x}<=INDEX({xs},{count}))"
        at = self._formula(
            f"$F${self._row}",
            f"IF({inside},{last}-{count}+MIN(MATCH({x},{run},1),{count - 1}),NA())",
            before + min(int(np.searchsorted(along, value, side="right")), count - 1),
        )
        share = f"({x}-INDEX({xs},{at}))/(INDEX({xs},{at}+1)-INDEX({xs},{at}))"
        return f"INDEX({ys},{at})+(INDEX({ys},{at}+1)-INDEX({ys},{at}))*{share}"

    def _steps(self, part: Placed) -> str:
        """The base and each term's value. Returns the cell of the rate that they make."""
        tariff, scored = part.tariff, part.tariff.conversion is not None
        rate = float(tariff.quote(self._example)[0])
        money = number_format(rate, 5)
        shown = "0.0000" if scored else money
        self._heading(f"The {part.name}, from its tables" if part.name else "From the tables")
        for column, value in enumerate(["Base score" if scored else "Base rate", tariff.base, ""]):
            self._book.put(self._sheet, self._row - 1, column, value, num_format=shown, **RULED)
        cells, self._row = [f"$B${self._row}"], self._row + 1
        for lookup in tariff.lookups:
            ranges = part.ranges[lookup.fitted.name]
            position = self._position(lookup, ranges, self._row)
            formula = f"INDEX({ranges['values']},{position})"
            if lookup.along is not None:
                x, before = str(lookup.column), lookup.rows(self._example)[0] * len(lookup.along)
                formula = self._between(
                    self._inputs[x], float(self._example[x].iloc[0]), lookup.along, ranges, position, before
                )
            step = f"{'plus' if scored else 'times'} {lookup.fitted.name}"
            cells.append(
                self._line(step, formula, lookup.at(self._example)[0], "0.0000" if scored else RATIO)
            )
        combined, name = float(tariff.combined(self._example)[0]), "Total score" if scored else "Product"
        cell = self._line(
            name, "+".join(cells) if scored else "*".join(["1", *cells]), combined, shown, bold=True
        )
        if tariff.conversion is not None:
            scores = tariff.conversion[0]
            formula = self._between(cell, combined, scores, part.ranges[CONVERSION], str(len(scores)))
            cell = self._line("Converted to a rate", formula, rate, money, bold=True)
        self._row += 1
        return cell

    def _quote(self, formula: str, value: float) -> None:
        words, look = measure(self._result), {"bg_color": "#e8f0fa", "valign": "vcenter"}
        self._heading(f"Expected {words.noun}")
        self._sheet.set_row(self._row - 1, 26)
        cell = self._line("Quote", formula, value, self._money, bold=True, font_size=14, **look)
        refusal = "Do not charge this."
        beside = f'IF(N({cell})>0,"{words.unit}","{refusal}")'
        self._formula(
            f"$C${self._row - 1}", beside, words.unit if value > 0 else refusal, indent=1, **look, **NOTE
        )

    def _notes(self, notes: Sequence[str]) -> None:
        closing = [measure(self._result).caveat, '"No rate" means that the tables do not cover the risk.']
        for row, text in enumerate([*notes, *closing], self._row - 1):
            self._book.paragraph(self._sheet, row, 2, text, **NOTE)


def _how_near(what: str, near: QuoteError, factor: float = 1.0) -> str:
    average, largest = near.gaps(factor)
    return (
        f"{what} differs from the model's own estimate by {percent(average, 2)} on average and "
        f"{percent(largest, 2)} at most, over {len(near.exact):,} combinations that are in the data."
    )


def _numbered(cells: str) -> str:
    """1, 2, 3 down a range."""
    return f"(ROW({cells})-ROW({cells.split(':')[0]})+1)"


def _example(result: Result, points: SheetTariff) -> pd.DataFrame:
    """The base risk; or the commonest one, if the bases of nested columns do not belong together."""
    row = result.profiles()
    if np.isnan(points.combined(row)[0]):
        row = result.cells.iloc[[int(np.argmax(result.first.exposure))]]
    # The value that stands for a top band is a hair above its cut, which a spreadsheet would round away.
    tops = {c.name: c.cuts[-1] for c in result.columns() if c.cuts}
    return row.assign(**{name: np.floor(top) + 1 for name, top in tops.items() if row[name].iloc[0] > top})
