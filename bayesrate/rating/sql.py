"""A schedule as one SQL expression, which gives the prices of `Schedule.price` and none where that refuses.

It has the form ``CASE WHEN <the columns can be read> THEN base rate * <table> * ... END``, with no subquery, so
rows keep their order. It is standard SQL but for TYPEOF, which appears only where levels cannot be told apart
without it: truth values, dates, a price for blanks, and codes such as "7" beside "007".

A few values have a price, but give NULL because SQL cannot tell them from a fault: a new level spelt "nan" or as
its column's name; in SQLite, any text spelt as a column's name that has no letter; text padded with
`_RARE_PADDING`; and a number such as "1,000", whose comma may part thousands.
"""

import math
import re
import string
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import batched

import numpy as np
import pandas as pd

from bayesrate.data.edges import span_of
from bayesrate.data.labels import label
from bayesrate.data.not_recorded import UNKNOWN_WORDS
from bayesrate.data.ranges import Range
from bayesrate.data.spellings import MOST_DIGITS, visible
from bayesrate.errors import SpecError
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.spelt import Spelt
from bayesrate.rating.table import NEW, Curve, Key, RateTable

_NULL = "NULL"
_PADDING = " \t\r\n"
"""DuckDB and SQLite share no way to spell these but as themselves, so a literal runs over the end of its line."""
_LAST_SPACE = 0x3000
_RARE_PADDING = (
    "".join(c for c in map(chr, range(1, _LAST_SPACE + 1)) if not visible(c) and c not in _PADDING) + "\ufeff"
)
"""What else the eye cannot see at the end of a label, such as a no-break space."""
_NO_BREAK_SPACE = "\u00a0"
_ZERO_WIDTH_SPACE = "\u200b"
_NOT_A_NUMBER = ("nan", "-nan")
"""How DuckDB writes NaN."""
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SWAP_CASE = str.maketrans(string.ascii_letters, string.ascii_letters.swapcase())

_MOST_CHOICES = 40
"""A database tries a CASE's choices in turn, so more are put in groups."""
_MOST_TEXT_SPLITS = 3
"""Of one column's labels into groups. SQLite's parser takes about 15 CASEs inside one another."""
_LARGEST_INTEGER = 2**31
"""A whole number below this is written as one."""


# Writing SQL


@dataclass(frozen=True)
class _Case:
    """With no `subject`, each choice starts with a condition."""

    choices: Sequence[tuple[str, "_Expression"]]
    otherwise: "_Expression" = _NULL
    subject: str = ""


type _Expression = str | _Case


def _written(expression: _Expression, depth: int) -> str:
    if isinstance(expression, str):
        return expression
    if not expression.choices:
        return _written(expression.otherwise, depth)
    margin = "\n" + "  " * depth
    lines = [f"CASE {expression.subject}" if expression.subject else "CASE"]
    lines += [f"  WHEN {when} THEN {_written(then, depth + 1)}" for when, then in expression.choices]
    if expression.otherwise != _NULL:
        lines.append(f"  ELSE {_written(expression.otherwise, depth + 1)}")
    return margin.join([*lines, "END"])


def _quoted(text: str, mark: str = "'") -> str:
    if "\0" in text:
        raise SpecError(f"SQL cannot hold the NUL character in {text!r}. Rename that level or column.")
    return mark + text.replace(mark, mark * 2) + mark


def _among(texts: Iterable[str]) -> str:
    return f"({', '.join(map(_quoted, texts))})"


def _double(value: float) -> str:
    """With an exponent, since DuckDB reads 1.234 as a DECIMAL, whose products overflow."""
    text = repr(float(value)).replace("inf", "1e999")
    return text if "e" in text else f"{text.removesuffix('.0')}e0"


def _number(value: float) -> str:
    """For use beside a double."""
    return str(int(value)) if abs(value) < _LARGEST_INTEGER and value == int(value) else _double(value)


def _name(column: str) -> str:
    return _quoted(column, '"')


def _as_text(column: str) -> str:
    return f"CAST({_name(column)} AS VARCHAR)"


def _as_number(column: str) -> str:
    return f"CAST({_name(column)} AS DOUBLE PRECISION)"


def _all_of(conditions: Iterable[str]) -> str:
    return "\n    AND ".join(dict.fromkeys(conditions))


# Choosing by a number or a text


def _by_number(number: str, pieces: Sequence[tuple[Range, _Expression]], otherwise: _Expression) -> _Case:
    """The first of the `pieces` that holds the number. Their upper ends all differ."""
    rising = sorted(pieces, key=lambda piece: (piece[0].high, piece[0].has_high))
    if len(rising) > _MOST_CHOICES:
        size = max(math.ceil(len(rising) / _MOST_CHOICES), _MOST_CHOICES)
        groups = [
            (Range(-math.inf, group[-1][0].high, has_high=group[-1][0].has_high), group)
            for group in batched(rising, size)
        ]
        return _by_number(number, [(to, _by_number(number, of, otherwise)) for to, of in groups], otherwise)
    if all(each.low == each.high for each, _ in rising):
        return _Case([(_number(each.low), then) for each, then in rising], otherwise, number)
    return _Case([(_holds(each, number), then) for each, then in rising], otherwise)


def _holds(numbers: Range, number: str) -> str:
    ends = []
    if numbers.low > -math.inf:
        ends.append(f"{number} {'>=' if numbers.has_low else '>'} {_number(numbers.low)}")
    if numbers.high < math.inf:
        ends.append(f"{number} {'<=' if numbers.has_high else '<'} {_number(numbers.high)}")
    return " AND ".join(ends) or f"{number} IS NOT NULL"


def _as_stored(numbers: Range) -> Range:
    """With each end moved past all that counts as being on it, as `onto_edges` has it."""
    low = span_of(numbers.low)[0 if numbers.has_low else 1]
    high = span_of(numbers.high)[1 if numbers.has_high else 0]
    return replace(numbers, low=low, high=high)


def _by_text(text: str, results: Mapping[str, _Expression], otherwise: _Expression, splits: int = 0) -> _Case:
    """Many labels are grouped by some of their characters. Their order would depend on the collation."""
    if len(results) <= _MOST_CHOICES or splits == _MOST_TEXT_SPLITS:
        return _Case([(_quoted(level), then) for level, then in results.items()], otherwise, text)

    width = 2 if len(results) > _MOST_CHOICES * len(string.digits) else 1

    def largest_group(start: int) -> int:
        return max(Counter(level[start : start + width] for level in results).values())

    start = min(range(max(map(len, results))), key=largest_group)
    groups: dict[str, dict[str, _Expression]] = defaultdict(dict)
    for level, then in results.items():
        groups[level[start : start + width]][level] = then
    choices = [
        (_quoted(part), _by_text(text, group, otherwise, splits + 1)) for part, group in groups.items()
    ]
    return _Case(choices, otherwise, f"SUBSTR({text}, {start + 1}, {width})")


# Reading a column


def _number_conditions(column: str) -> list[str]:
    """That a column holds a finite number."""
    conditions = [
        # SQLite casts 'abc' to 0, but only a well-formed number equals its own cast.
        f"{_as_number(column)} = {_name(column)}",
        f"ABS({_as_number(column)}) < 1e308",
        f"{_as_text(column)} NOT LIKE '%!_%' ESCAPE '!'",  # DuckDB reads '1_0' as 10.
    ]
    return conditions if math.isnan(_read_number(column)) else [_exists(column), *conditions]


def _is_not_recorded(column: str) -> str:
    """That a column of numbers is blank, NaN or one of the words for that."""
    text = f"LOWER(TRIM({_as_text(column)}, {_quoted(_PADDING)}))"
    is_nan = f"TYPEOF({_name(column)}) IN ('DOUBLE', 'FLOAT') AND {text} IN {_among(_NOT_A_NUMBER)}"
    return f"COALESCE({text}, '') IN {_among(['', *UNKNOWN_WORDS])} OR ({is_nan})"


def _unless_not_recorded(column: str, conditions: Sequence[str]) -> list[str]:
    """The conditions on a number, which a blank need not meet. It is a CASE so that no word reaches a cast."""
    return [f"CASE WHEN {_is_not_recorded(column)} THEN 1 WHEN {_all_of(conditions)} THEN 1 END = 1"]


def _read_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _exists(column: str) -> str:
    """SQLite reads a column that it cannot find as the text of its name, in which letter case then matters."""
    other_case = column.translate(_SWAP_CASE)
    if other_case != column:
        return f"COALESCE({_as_text(column)}, '') = COALESCE({_as_text(other_case)}, '')"
    return f"(TYPEOF({_name(column)}) <> 'text' OR {_as_text(column)} <> {_quoted(column)})"


@dataclass(frozen=True)
class _Lookup:
    """`Key.locate` in SQL."""

    key: Key

    @cached_property
    def new(self) -> int:
        return self.key.position(NEW)

    @cached_property
    def blank(self) -> int:
        return self.key.blank

    @cached_property
    def spelt(self) -> Spelt:
        return Spelt(self.key.labels)

    @cached_property
    def text(self) -> str:
        """The value as `label` writes it, as far as that matters to these labels. SQLite's types are in lower case."""
        exact = {self.key.labels[position].lower() for position in self.spelt.exact}
        kind = f"TYPEOF({_name(self.key.column)})"
        raw = _as_text(self.key.column)
        special = []
        if self.blank >= 0 or set(self.spelt.keys) & set(_NOT_A_NUMBER):
            special.append(f"WHEN {raw} IS NULL THEN ''")
            special.append(f"WHEN {kind} IN ('DOUBLE', 'FLOAT') AND {raw} IN {_among(_NOT_A_NUMBER)} THEN ''")
        for truth in sorted(exact & {"true", "false"}):
            special.append(f"WHEN {kind} = 'BOOLEAN' AND {raw} = '{truth}' THEN '{truth.title()}'")
        if any(_DATE.fullmatch(key) for key in self.spelt.keys):
            special.append(f"WHEN {raw} LIKE '____-__-___00:00:00%' THEN SUBSTR({raw}, 1, 10)")
        trimmed = f"TRIM({raw}, {_quoted(_PADDING)})"
        return f"CASE {' '.join(special)} ELSE {trimmed} END" if special else trimmed

    @cached_property
    def in_lower_case(self) -> str:
        """With plain, single spaces too, if any label has one."""
        text = self.text
        if any(" " in self.spelt.keys[position] for position in self.key.listed):
            text = f"REPLACE(REPLACE({text}, '{_NO_BREAK_SPACE}', ' '), '  ', ' ')"
        return f"LOWER({text})"

    @cached_property
    def digits(self) -> str:
        """With a point for a decimal comma."""
        return f"REPLACE({self.text}, ',', '.')"

    def conditions(self) -> list[str]:
        """That the value is one to look up, and is not a fault that would pass for a level."""
        key = self.key
        if key.is_banded:
            of_number = _number_conditions(key.column)
            return of_number if self.blank < 0 else _unless_not_recorded(key.column, of_number)
        conditions = []
        refused = [] if self.blank >= 0 else ["", *(nan for nan in _NOT_A_NUMBER if nan not in key.labels)]
        if key.locate(pd.Series([key.column]))[0] == self.new:
            refused.append(label(key.column))
        else:
            conditions.append(_exists(key.column))
        if self.new >= 0:
            conditions.append(f"TRIM({self.text}, {_quoted(_RARE_PADDING)}) = {self.text}")
            conditions.append(f"{self.text} NOT LIKE '%{_ZERO_WIDTH_SPACE}%'")
            if self.spelt.numbers and not any("," in level for level in key.labels):
                conditions.append(f"NOT ({_all_of([*self._is_number(), self._may_part_thousands()])})")
            conditions += [f"{self.text} NOT IN {_among(refused)}"] if refused else []
        return conditions

    def choose(self, results: Mapping[int, _Expression], otherwise: _Expression) -> _Expression:
        """`results` are by the position of the label. Any other value gives `otherwise`."""
        key = self.key
        in_ranges = [(self._ranges[i], then) for i, then in results.items() if i in self._ranges]
        if key.is_banded:
            by_band = _by_number(_as_number(key.column), in_ranges, otherwise)
            if self.blank < 0:
                return by_band
            return _Case([(_is_not_recorded(key.column), results.get(self.blank, otherwise))], by_band)

        choices = []
        if not in_ranges and (doubles := _single_values(self._doubles, results)):
            is_double = f"TYPEOF({_name(key.column)}) IN ('real', 'DOUBLE', 'FLOAT') AND {self.text} <> ''"
            choices.append((is_double, _by_number(_as_number(key.column), doubles, otherwise)))
        if exact := sorted(self.spelt.exact):
            is_exact = f"{self.text} IN {_among(key.labels[i] for i in exact)}"
            texts = {key.labels[i]: results[i] for i in exact if i in results}
            choices.append((is_exact, _by_text(self.text, texts, otherwise)))
        if pieces := in_ranges or _single_values(self.spelt.numbers, results):
            conditions = [*self._is_number(), f"NOT ({self._may_part_thousands()})"]
            conditions += [] if in_ranges else self._is_code()
            number = f"CAST({self.digits} AS DOUBLE PRECISION)"
            choices.append((_all_of(conditions), _by_number(number, pieces, otherwise)))

        words = {text: results[i] for text, i in self.spelt.in_lower_case.items() if i in results}
        if self.blank in results:
            words[""] = results[self.blank]
        return _Case(choices, _by_text(self.in_lower_case, words, otherwise))

    @cached_property
    def _ranges(self) -> dict[int, Range]:
        return dict(zip(self.key.listed, map(_as_stored, self.key.ranges or ()), strict=False))

    @cached_property
    def _doubles(self) -> dict[float, int]:
        """The label that each double finds, if a database's text of some double would not find it."""
        numbers = enumerate(map(_read_number, self.key.labels))
        as_labelled = {x: i for i, x in numbers if label(x) == self.key.labels[i] and not math.isnan(x)}
        by_text_alone = set(as_labelled.values()) - set(self.spelt.numbers.values())
        has_exact_numbers = any(not math.isnan(_read_number(self.key.labels[i])) for i in self.spelt.exact)
        return self.spelt.numbers | as_labelled if by_text_alone or has_exact_numbers else {}

    def _is_number(self) -> list[str]:
        """That the text is a number in any notation. It must be known before a cast, which would stop DuckDB."""
        exponent_mark = f"RTRIM(LTRIM(LTRIM({self.digits}, '+-'), '.{string.digits}'), '{string.digits}')"
        return [
            f"UPPER({exponent_mark}) IN ('', 'E', 'E+', 'E-')",
            f"SUBSTR(LTRIM({self.digits}, '+-.'), 1, 1) BETWEEN '0' AND '9'",
            f"SUBSTR({self.text}, 2, 1) NOT IN ('+', '-')",
            f"RTRIM({self.text}, 'Ee+-') = {self.text}",
            f"{self.digits} NOT LIKE '%.%.%'",
        ]

    def _may_part_thousands(self) -> str:
        return f"{self.text} LIKE '%,___' AND {self.text} NOT LIKE '0%'"

    def _is_code(self) -> list[str]:
        """That a number is no identifier, such as "01E3" or a long run of digits."""
        unsigned = f"UPPER(LTRIM({self.digits}, '+-'))"
        is_plain = f"{unsigned} NOT LIKE '%E%' AND SUBSTR({unsigned} || '.', 1, {MOST_DIGITS + 1}) LIKE '%.%'"
        is_scientific = (
            f"{unsigned} LIKE '%E%' AND {unsigned} NOT LIKE '0%' AND SUBSTR({unsigned}, 2, 1) IN ('.', 'E')"
        )
        conditions = [f"(({is_plain}) OR ({is_scientific}))"]
        if self.spelt.has_twins:  # Then "2.10" is not "2.1".
            conditions.append(f"({self.digits} NOT LIKE '%.%0' OR RTRIM({self.digits}, '0') LIKE '%.')")
        return conditions


def _single_values(
    numbers: Mapping[float, int], results: Mapping[int, _Expression]
) -> list[tuple[Range, _Expression]]:
    """A whole number is held exactly in any type, so it needs no range around it."""
    values = [(Range(number, number), results[i]) for number, i in numbers.items() if i in results]
    return [(each if float(each.low).is_integer() else _as_stored(each), then) for each, then in values]


# Tables


def _along(curve: Curve, values: np.ndarray) -> _Expression:
    """Straight lines between the points, for a number that is known to be between the ends."""
    number = _as_number(curve.column)
    slopes = np.diff(values[: len(curve.points)]) / np.diff(curve.points)
    lines = []
    for start, end, value, slope in zip(curve.points, curve.points[1:], values, slopes, strict=False):
        line = f"{_double(value)} + {_double(slope)} * ({number} - {_number(start)})"
        # A point takes the line that starts at it, as in `RateTable.between`.
        lines.append((Range(-math.inf, end, has_high=end == curve.points[-1]), line))
    at_edges = [
        (
            _holds(_as_stored(Range(edge, edge)), number),
            _double(np.interp(edge, curve.points, values[: len(curve.points)])),
        )
        for edge in curve.edges
    ]
    on_curve = _Case(at_edges, _by_number(number, lines, _NULL))
    if not curve.has_not_recorded:
        return on_curve
    return _Case([(_is_not_recorded(curve.column), _double(values[-1]))], on_curve)


def _curve_conditions(curve: Curve) -> list[str]:
    covered = _as_stored(Range(*curve.points[[0, -1]]))
    conditions = [*_number_conditions(curve.column), _holds(covered, _as_number(curve.column))]
    return _unless_not_recorded(curve.column, conditions) if curve.has_not_recorded else conditions


def _of_row(table: RateTable, row: int) -> _Expression:
    if row < 0:
        return _NULL
    return _double(table.values[row, 0]) if table.curve is None else _along(table.curve, table.values[row])


def _among_rows(table: RateTable, rows: Sequence[int], lookups: Sequence[_Lookup]) -> _Expression:
    """The relativity among `rows`, which differ only in the table's last keys: those of `lookups`."""
    if not lookups:
        return _of_row(table, rows[0])
    lookup, *later = lookups
    rows_of_label = defaultdict(list)
    for row in rows:
        rows_of_label[int(table.rows[row, -len(lookups)])].append(row)
    results = {position: _among_rows(table, own, later) for position, own in rows_of_label.items()}
    default = _of_row(table, table.default_row)
    otherwise = results.pop(lookup.new, default)
    if otherwise != default:  # A listed label with no row here must not pass for a new one.
        others = [position for position in range(len(lookup.key.labels)) if position != lookup.new]
        results = {position: results.get(position, default) for position in others}
    return lookup.choose(results, otherwise)


def to_sql(schedule: Schedule) -> str:
    """One expression over the rating columns, for ``SELECT <expression> FROM policies``.

    A row with no price gives NULL. In DuckDB, text where a number is needed gives an error.
    """
    conditions = []
    factors = [_double(schedule.base_rate)]
    for table in schedule.tables:
        lookups = [_Lookup(key) for key in table.keys]
        conditions += [condition for lookup in lookups for condition in lookup.conditions()]
        if table.curve is not None:
            conditions += _curve_conditions(table.curve)
        factors.append(_written(_among_rows(table, range(len(table.rows)), lookups), depth=1))
    for column in schedule.offsets:
        conditions += [*_number_conditions(column), f"{_as_number(column)} > 0"]
        factors.append(_as_number(column))
    product = "\n  * ".join(factors)
    return f"CASE\n  WHEN {_all_of(conditions)}\n  THEN {product}\nEND" if conditions else f"({product})"
