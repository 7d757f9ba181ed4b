"""The text of the formulas that read a table. They follow `Key.locate` and `RateTable.at`, step by step.

Levels are compared with EXACT, because MATCH and VLOOKUP ignore case and read ``*`` and ``?`` as wildcards. No
formula holds a user's text. One that finds nothing gives an error, unless it says otherwise.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from bayesrate.data.edges import SINGLE_PRECISION, is_moved_by_storage
from bayesrate.data.not_recorded import NOT_RECORDED, UNKNOWN_WORDS
from bayesrate.rating.spelt import PLAIN_NUMBER, Spelt
from bayesrate.rating.table import BLANK, NEW, Key
from bayesrate.rating.workbook.placed import NUMBER, POINTS, VALUES, PlacedTable, as_a_number

_SIGNS_OF_NUMBERS = '{"0","1","2","3","4","5","6","7","8","9","."}'
_END_AGAINST_NUMBER = {"from": "<=", "above": "<", "to": ">=", "below": ">"}


def or_else(formula: str, text: str) -> str:
    return f'IFERROR({formula},"{text}")'


def as_number(cell: str) -> str:
    """The cell's number, even if it is held as text. Text such as "5-9" is not taken for a date."""
    text = f"TRIM({cell})"
    digits = f'SUMPRODUCT(LEN({text})-LEN(SUBSTITUTE({text},{_SIGNS_OF_NUMBERS},"")))'
    is_plain = f'{digits}=MAX(LEN({text})-(LEFT({text},1)="-"),1)'
    return f'IF(OR(ISNUMBER({cell}),ISLOGICAL({cell})),1*{cell},IF({is_plain},_xlfn.NUMBERVALUE({text},".",","),NA()))'


def is_not_recorded(cell: str) -> str:
    """Whether the cell of a number is empty, or has one of the words for that. Comparisons ignore case."""
    tests = ",".join(f'TRIM({cell})="{text}"' for text in ("", *UNKNOWN_WORDS))
    return f"OR({tests})"


def above_zero(number: str) -> str:
    return f"IF(N({number})>0,{number},NA())"


def _last_where(test: str, results: str) -> str:
    """LOOKUP works on whole columns without being entered as an array, and passes over each division by zero."""
    return f"LOOKUP(2,1/({test}),{results})"


def _first_found(attempts: Sequence[str]) -> str:
    first, *others = attempts
    return f"IFERROR({first},{_first_found(others)})" if others else first


def _if_number(number: str, formula: str) -> str:
    return f"IF(ISNUMBER({number}),{formula},NA())"


# From a risk's value to a label


def reads_numbers(key: Key) -> bool:
    """Whether a number can find a label that is written otherwise."""
    return key.ranges is not None or any(map(as_a_number, key.labels))


def level(placed: PlacedTable, position: int, cell: str, number: str | None) -> str:
    """The label that `cell` finds. `number` is the cell that has it as a number, if the key `reads_numbers`."""
    key = placed.table.keys[position]
    labels = placed.labels(position)
    by_number = []
    if number is not None:
        by_number.append(_if_number(number, _last_where(_has_number(placed, position, number), labels)))
    # The rows for a new level and a blank are looked for in every table, since a user may add them.
    not_recorded = _label(labels, f'"{NOT_RECORDED}"')
    if key.is_banded:
        assert number is not None
        if NEW in key.labels and _holds_every_number(key):  # Then a band with no line takes the default row.
            by_number.append(_if_number(number, f'"{NEW}"'))
        return f"IF({is_not_recorded(cell)},{not_recorded},{_first_found(by_number)})"

    texts = [f"TRIM({cell})"]
    if any("  " in text for text in key.labels):  # TRIM closes up the spaces between words too.
        texts.insert(0, cell)
    attempts = [*(_label(labels, text) for text in texts), *by_number, *_in_any_case(key, labels, cell)]
    attempts.append(_label(labels, f'"{NEW}"'))
    if_blank = _first_found([_label(labels, f'"{BLANK}"'), not_recorded])
    return f'IF(TRIM({cell})="",{if_blank},{_first_found(attempts)})'


def _label(labels: str, text: str) -> str:
    return _last_where(f"EXACT({labels},{text})", labels)


def _in_any_case(key: Key, labels: str, cell: str) -> list[str]:
    """The attempt that ignores letter case and what the eye cannot see, unless the labels depend on those."""
    spelt = Spelt(key.labels)
    exact = [key.labels[position] for position in spelt.exact]
    if any(len(text) > 1 and not PLAIN_NUMBER.fullmatch(text) for text in exact):
        return []
    seen = f'TRIM(CLEAN(SUBSTITUTE(SUBSTITUTE({cell},_xlfn.UNICHAR(160)," "),_xlfn.UNICHAR(8203),"")))'
    test = f"EXACT(LOWER({labels}),LOWER({seen}))"
    if spelt.has_twins:
        test += f"*(LEN({labels})>1)"
    return [_last_where(test, labels)]


def _has_number(placed: PlacedTable, position: int, number: str) -> str:
    """Sums and products stand for OR and AND, which would give one answer for the whole column."""
    key = placed.table.keys[position]
    is_moved = any(map(is_moved_by_storage, key.edges or Spelt(key.labels).numbers))
    margin = f"ABS({number})*{SINGLE_PRECISION:G}" if is_moved else ""
    ends = {
        comparison: cells
        for end, comparison in _END_AGAINST_NUMBER.items()
        if (cells := placed.cells(end, position)) is not None
    }
    if ends:
        has_an_end = "+".join(f"ISNUMBER({cells})" for cells in ends.values())
        within = [
            f'(({cells}="")+({cells}{comparison}{_moved(number, comparison, margin)})>0)'
            for comparison, cells in ends.items()
        ]
        return "*".join([f"({has_an_end}>0)", *within])
    numbers = placed.cells(NUMBER, position)
    if numbers is None:
        return f"EXACT({placed.labels(position)},{number})"
    if margin:
        return f"ISNUMBER({numbers})*({numbers}>={number}-{margin})*({numbers}<={number}+{margin})"
    return f"ISNUMBER({numbers})*({numbers}={number})"


def _moved(number: str, comparison: str, margin: str) -> str:
    """So that an end within the margin of the number compares as one that is equal to it."""
    if not margin:
        return number
    return f"{number}+{margin}" if comparison in ("<=", ">") else f"{number}-{margin}"


def _holds_every_number(key: Key) -> bool:
    assert key.ranges is not None
    rising = sorted(key.ranges, key=lambda each: (each.low, each.high))
    meet = all(one.high == other.low and (one.has_high or other.has_low) for one, other in pairwise(rising))
    return meet and rising[0].low == -math.inf and rising[-1].high == math.inf


# From labels to a value


def _has_levels(placed: PlacedTable, levels: Sequence[str]) -> list[str]:
    return [f"EXACT({placed.labels(position)},{cell})" for position, cell in enumerate(levels)]


def last_line(placed: PlacedTable, levels: Sequence[str], also: Sequence[str] = ()) -> str:
    """The position, from 1, of the last line that starts with these labels, and passes the tests `also`."""
    values = placed.ranges[VALUES]
    test = "*".join([*_has_levels(placed, levels), *also])
    return f"{_last_where(test, f'ROW({values})')}-ROW(INDEX({values},1))+1"


def line(placed: PlacedTable, levels: Sequence[str], number: str | None) -> str:
    """The position of a risk's line: for a curve, that of the point at or below `number`.

    `levels` are the cells that have its labels, and are empty where it has none.
    """
    if not levels and number is None:
        return "1"
    is_known = [f'{cell}<>""' for cell in levels]
    along = []
    if number is not None:
        points = placed.ranges[POINTS]
        is_known.append(f"ISNUMBER({number})")
        along = [f"ISNUMBER({points})", f"({points}<={number})"]
    attempts = [last_line(placed, levels, along)]
    if len(levels) > 1:
        attempts.append(last_line(placed, [f'"{NEW}"'] * len(levels), along))
    return f"IF(AND({','.join(is_known)}),{_first_found(attempts)},NA())"


def not_recorded_line(placed: PlacedTable, levels: Sequence[str]) -> str:
    """The position of the line for that level of a curve."""
    return last_line(placed, levels, [f'EXACT({placed.ranges[POINTS]},"{NOT_RECORDED}")'])


def at_line(cells: str, position: str) -> str:
    """`position` is a cell, which is empty if there is no such line. An empty value is not taken for 0."""
    value = f"INDEX({cells},{position})"
    return _if_number(position, _if_number(value, value))


def on_curve(placed: PlacedTable, position: str, number: str) -> str:
    """The straight line from a point to the next. After a curve's last point comes another curve, or nothing."""
    low, high = (f"INDEX({placed.ranges[POINTS]},{at})" for at in (position, f"{position}+1"))
    at_low, at_high = (f"INDEX({placed.ranges[VALUES]},{at})" for at in (position, f"{position}+1"))
    between = f"{at_low}+({at_high}-{at_low})*({number}-{low})/({high}-{low})"
    beyond_low = f"IF(AND({number}<{high},COUNT({high},{at_high})=2),{between},NA())"
    return _if_number(position, _if_number(at_low, f"IF({number}={low},{at_low},{beyond_low})"))


# Drop-downs


def line_count(placed: PlacedTable, levels: Sequence[str]) -> str:
    """Of the lines that start with these labels."""
    return f"SUMPRODUCT({'*'.join(_has_levels(placed, levels))}*1)"


def run_of_lines(cells: str, last: str, count: str) -> str:
    """The `count` cells of a range that end at position `last`; or its last cell, if the count is 0."""
    return f"OFFSET({cells},IF({count}>0,{last}-{count},ROWS({cells})-1),0,MAX({count},1),1)"
