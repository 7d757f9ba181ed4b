"""The text of the calculator's formulas, and where in the workbook the tables that they read are.

Levels are matched with EXACT, because MATCH and VLOOKUP ignore case and read ``*`` and ``?`` as wildcards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesrate.output.workbook.lookups import SheetTariff
from bayesrate.rating.workbook.sheets import Ranges
from bayesrate.terms.encodings import Levels


@dataclass(frozen=True)
class PlacedTariff:
    """A tariff, and where its tables are.

    A table's ranges have these keys:

    - "values": the relativities, scores or converted rates.
    - "along": the numbers at which a curve or a conversion is given.
    - "level <column>": the levels of each factor.
    - "above <column>" and "up to <column>": the ends of each band. An open end is blank.
    """

    part_name: str | None
    """In words. None if the tariff is that of the whole fit."""
    tariff: SheetTariff
    term_ranges: Mapping[str, Ranges]
    conversion_ranges: Ranges | None = None


def matches(factors: Sequence[Levels], ranges: Ranges, inputs: Mapping[str, str]) -> str:
    """An array with a 1 for each row of a table that has the chosen levels. `inputs` has each column's cell."""
    tests = []
    for factor in factors:
        chosen = inputs[factor.column]
        if factor.is_banded:
            tests.append(_in_band(chosen, ranges[f"above {factor.column}"], ranges[f"up to {factor.column}"]))
        else:
            levels = ranges[f"level {factor.column}"]
            tests.append(f"EXACT({levels},{chosen})")
    return "*".join(tests)


def _in_band(number: str, lower_ends: str, upper_ends: str) -> str:
    """Sums and products stand for OR and AND, which would give one answer for the whole array."""
    is_above_lower = f'(({lower_ends}="")+({lower_ends}<{number})>0)'
    is_within_upper = f'(({upper_ends}="")+({upper_ends}>={number})>0)'
    return f"ISNUMBER({number})*{is_above_lower}*{is_within_upper}"


def match_count(matching: str) -> str:
    return f"SUMPRODUCT({matching}*1)"


def last_match(matching: str, cells: str) -> str:
    """The position, from 1, of the last row that matches; 0 if none does. `cells` is any column of the table."""
    positions = f"(ROW({cells})-ROW({_first_cell(cells)})+1)"
    return f"SUMPRODUCT(MAX({matching}*{positions}))"


def run_of_rows(cells: str, last: str, count: str) -> str:
    """The `count` cells of a range that end at position `last`, or one cell if the count is 0."""
    return f"OFFSET({_first_cell(cells)},{last}-{count},0,MAX({count},1),1)"


def _first_cell(cells: str) -> str:
    return cells.split(":")[0]


def row_below(x: str, ranges: Ranges, last: str, count: int) -> str:
    """The row that starts the stretch of a curve in which `x` lies; an error if `x` is outside the curve.

    The curve is the `count` rows that end at position `last`. Every curve of a table has the numbers of the first.
    """
    along = ranges["along"]
    lowest = f"INDEX({along},1)"
    highest = f"INDEX({along},{count})"
    is_inside = f"AND(ISNUMBER({x}),{x}>={lowest},{x}<={highest})"
    within_curve = f"MIN(MATCH({x},{lowest}:{highest},1),{count - 1})"
    return f"IF({is_inside},{last}-{count}+{within_curve},NA())"


def straight_line(x: str, ranges: Ranges, row: str) -> str:
    """The value at `x` on the line between `row` and the next."""
    along = ranges["along"]
    values = ranges["values"]
    share = f"({x}-INDEX({along},{row}))/(INDEX({along},{row}+1)-INDEX({along},{row}))"
    return f"INDEX({values},{row})+(INDEX({values},{row}+1)-INDEX({values},{row}))*{share}"
