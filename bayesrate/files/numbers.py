"""Numbers as people write them: decimal commas, thousands separators, currency signs and brackets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import DataError, listing
from bayesrate.files.grid import Grid, mask, on_lines
from bayesrate.files.limits import MAX_QUOTED_CELL, MAX_QUOTED_EXAMPLES

MISSING = ("na", "n/a", "n.a.", "<na>", "nan", "null", "none", ".")
"""What a cell may say, in any letter case, for a missing number."""
OTHER_MARK = {".": ",", ",": "."}

_MISSING = pa.array(MISSING, pa.large_string())
_CURRENCY_CODES = (
    "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|BRL|MXN|MYR|SGD|HKD|KRW|RM"
)
_CURRENCY = rf"[A-Z]{{0,2}}\p{{Sc}}|{_CURRENCY_CODES}|kr\.?|Fr\.|Rs\.?|zł|Kč"
_DECORATED = r"[^\d.,]|^\.$"
"""A cell with more than digits and marks, or the lone point that stands for a missing number."""
_UNDECORATE = {
    rf"^([(+-]?) *(?:{_CURRENCY}) *| *(?:{_CURRENCY}|%)(\)?)$": r"\1\2",  # $12, 12 EUR and 12% become 12.
    r"^\( *([\d.,][^()]*?) *\)$": r"-\1",  # (12) becomes -12.
    r"^(\d.*\d)-$": r"-\1",  # 12- becomes -12.
}
_FIRST_CELLS = 1000
"""These are tried before the whole column, since they usually settle its decimal mark."""


def _number_pattern(decimal: str) -> str:
    """A regular expression for a whole cell that is a number with this decimal mark."""
    wholes = [r"\d+"]
    for thousands in (OTHER_MARK[decimal], " ", "'’"):
        wholes.append(rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+")
    if decimal == ".":
        wholes.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # Lakhs and crores, as in 12,34,567.
    with_whole = rf"(?:{'|'.join(wholes)})(?:[{decimal}]\d*)?"
    fraction_alone = rf"[{decimal}]\d+"
    exponent = r"(?:[eE][+-]?\d+)?"
    return rf"^[+-]?(?:{with_whole}|{fraction_alone}){exponent}$"


_NUMBER = {decimal: _number_pattern(decimal) for decimal in OTHER_MARK}


@dataclass(frozen=True)
class Parsed:
    """Columns of numbers, NaN where a cell is missing or is no number."""

    marks: dict[str, str]
    """The decimal mark of each column that shows one."""
    values: dict[str, np.ndarray] = field(default_factory=dict)
    bad: dict[str, np.ndarray] = field(default_factory=dict)
    """The cells that hold something other than a number or a missing value."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Stripped:
    """A column of text without its currency signs, brackets and per cent signs."""

    digits: pa.Array
    is_missing: np.ndarray
    is_percent: np.ndarray
    currencies: list[str]

    def fits(self, mark: str) -> np.ndarray:
        """The cells that are numbers with this decimal mark."""
        return mask(pc.match_substring_regex(self.digits, _NUMBER[mark]))


def _strip(text: pa.Array) -> _Stripped:
    is_blank = mask(text.is_null())
    if not pc.any(pc.match_substring_regex(text, _DECORATED)).as_py():
        return _Stripped(text, is_missing=is_blank, is_percent=np.zeros(len(text), bool), currencies=[])
    normal = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), "[−–]", "-")
    digits = normal
    for pattern, replacement in _UNDECORATE.items():
        digits = pc.replace_substring_regex(digits, pattern, replacement)
    signs = pc.struct_field(pc.extract_regex(normal, rf"(?P<sign>{_CURRENCY})"), "sign")
    starts_as_number = pc.match_substring_regex(digits, r"^[+-]?[\d.,]")
    return _Stripped(
        digits,
        is_missing=is_blank | mask(pc.is_in(pc.utf8_lower(normal), _MISSING)),
        is_percent=mask(pc.ends_with(normal, "%")),
        currencies=signs.filter(starts_as_number).drop_null().unique().to_pylist(),
    )


class _WrittenColumn:
    """A column in which some cell is more than a plain number, and so is read by patterns."""

    def __init__(self, text: pa.Array) -> None:
        self.stripped = _strip(text)
        self.currencies = self.stripped.currencies
        self.fits = {mark: self.stripped.fits(mark) for mark in OTHER_MARK}

    def proven_mark(self) -> str | None:
        """The decimal mark that the cells prove. Where they disagree, that which more of them prove."""
        only_point = (self.fits["."] & ~self.fits[","]).sum()
        only_comma = (self.fits[","] & ~self.fits["."]).sum()
        if only_point == 0 and only_comma == 0:
            return None
        return "." if only_point >= only_comma else ","

    def doubtful(self) -> np.ndarray:
        """In a column that proves no decimal mark, the cells such as 1,234 that depend on it."""
        has_point = mask(pc.match_substring(self.stripped.digits, "."))
        has_comma = mask(pc.match_substring(self.stripped.digits, ","))
        return (has_point | has_comma) & self.fits["."]

    def read(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the cells that are no number."""
        return _read_digits(self.stripped, mark, self.fits[mark])


class _PlainColumn:
    """A column that a cast reads whole, which is far quicker. It has the methods of `_WrittenColumn`."""

    def __init__(self, text: pa.Array) -> None:
        self.text = text
        self.currencies: list[str] = []
        self.values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def proven_mark(self) -> str | None:
        """A point, unless every point in the column could mark thousands."""
        with_point = self.text.filter(pc.match_substring(self.text, "."))
        for cells in (with_point[:_FIRST_CELLS], with_point):
            if not mask(pc.match_substring_regex(cells, _NUMBER[","])).all():
                return "."
        return None

    def doubtful(self) -> np.ndarray:
        return mask(pc.match_substring(self.text, "."))

    def read(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        if mark == ",":
            stripped = _strip(self.text)
            return _read_digits(stripped, mark, stripped.fits(mark))
        is_bad = np.isinf(self.values)
        return np.where(is_bad, np.nan, self.values), is_bad


type _Column = _PlainColumn | _WrittenColumn


def _as_column(text: pa.Array) -> _Column:
    try:
        return _PlainColumn(text)
    except pa.ArrowInvalid:
        return _WrittenColumn(text)


def _read_digits(stripped: _Stripped, mark: str, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ungrouped = pc.replace_substring_regex(stripped.digits, f"[{OTHER_MARK[mark]} '’+]", "")
    plain = pc.if_else(fits, pc.replace_substring(ungrouped, ",", "."), None)
    values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    values = np.where(stripped.is_percent, values / 100, values)
    is_bad = ~np.isfinite(values) & ~stripped.is_missing
    return np.where(is_bad, np.nan, values), is_bad


def _read_cell(column: _Column, position: int, mark: str) -> float:
    values, _ = column.read(mark)
    return float(values[position])


def rough_numbers(texts: Sequence[str]) -> np.ndarray:
    """Each text as a number under whichever decimal mark makes it smaller, or NaN if it is none under either."""
    column = _WrittenColumn(pa.array(texts, pa.large_string()))
    with_point, _ = column.read(".")
    with_comma, _ = column.read(",")
    return np.fmin(with_point, with_comma)


def parse_numbers(
    texts: Mapping[str, pa.Array],
    lines: np.ndarray,
    where: str,
    *,
    decimal: str | None,
    separator: str | None,
    noun: str = "line",
) -> Parsed:
    """Read columns of text as numbers. Messages call the file `where`, and each of its `lines` a `noun`.

    A column's decimal mark is `decimal`, or else the one that its own cells prove, or else the one that
    the other columns prove. With no proof, 1,234 and 1.234 are refused, unless commas separate the fields.
    """
    columns = {name: _as_column(text) for name, text in texts.items()}
    parsed = Parsed(marks=_proven_marks(columns, decimal))
    marks_in_file = list(set(parsed.marks.values()))
    for name, column in columns.items():
        if len(column.currencies) > 1:
            raise DataError(
                f"Column {name!r} of {where} mixes the currencies {listing(column.currencies)}. "
                "Convert the amounts to one currency."
            )
        first = None if name in parsed.marks else _first_doubtful(column)
        if first is not None:
            example = f"{texts[name][first].as_py()!r} in column {name!r} ({noun} {lines[first]})"
            if len(marks_in_file) == 1:
                parsed.marks[name] = marks_in_file[0]
            elif not marks_in_file and separator == ",":
                parsed.marks[name] = "."
                parsed.notes.append(
                    f"Read {example} as {_read_cell(column, first, '.'):.15g}. "
                    'If the file marks decimals with a comma and thousands with a point, set decimal=",".'
                )
            else:
                raise DataError(
                    f"{where} does not show its decimal mark, so {example} is ambiguous. "
                    f'Set decimal="." to read it as {_read_cell(column, first, "."):.15g}, '
                    f'or decimal="," to read it as {_read_cell(column, first, ","):.15g}.'
                )
        parsed.values[name], parsed.bad[name] = column.read(parsed.marks.get(name, "."))
    return parsed


def _proven_marks(columns: Mapping[str, _Column], decimal: str | None) -> dict[str, str]:
    if decimal is not None:
        return dict.fromkeys(columns, decimal)
    marks = {name: column.proven_mark() for name, column in columns.items()}
    return {name: mark for name, mark in marks.items() if mark is not None}


def _first_doubtful(column: _Column) -> int | None:
    doubtful = column.doubtful()
    return int(doubtful.argmax()) if doubtful.any() else None


def grid_numbers(grid: Grid, positions: Mapping[str, int], decimal: str | None) -> Parsed:
    """A grid's columns as numbers. Those that a workbook stores as numbers are taken as they are."""
    texts = {name: grid.columns[i] for name, i in positions.items()}
    stored = {name: grid.stored[i] for name, i in positions.items() if i in grid.stored}
    for name, values in stored.items():
        merged_lines = grid.merged.get(positions[name])
        if merged_lines:
            raise DataError(
                f"Column {name!r} of {grid.name} has one number in cells merged over several rows "
                f"({on_lines(merged_lines)}). Unmerge them, and give each row its own number."
            )
        texts[name] = pc.if_else(np.isnan(values), texts[name], None)
    parsed = parse_numbers(texts, grid.lines, grid.name, decimal=decimal, separator=grid.separator)
    for name, values in stored.items():
        parsed.values[name] = np.where(np.isnan(values), parsed.values[name], values)
    return parsed


def not_numbers(
    name: str, cells: pa.Array, lines: np.ndarray, where: str, mark: str | None, noun: str = "line"
) -> DataError:
    """The error for `cells` that could not be read as numbers with the decimal mark `mark`."""
    quoted = [text[:MAX_QUOTED_CELL] for text in cells.unique().to_pylist()]
    return DataError(
        f"Column {name!r} of {where} must hold numbers, but has {listing(quoted, MAX_QUOTED_EXAMPLES, quote=True)} "
        f"on {on_lines(lines, noun)}. {_advice(cells, mark)}"
    )


def _advice(cells: pa.Array, mark: str | None) -> str:
    """The way out, judged by the first of the cells that are no number."""
    if mark is not None:
        _, is_bad = _as_column(cells[:1]).read(OTHER_MARK[mark])
        if not is_bad[0]:
            return (
                f'The column was read with decimal="{mark}". Write every number with the same decimal mark, '
                f'or set decimal="{OTHER_MARK[mark]}" if that is the one.'
            )
    first = cells[0].as_py()
    if first.strip("$£€ ") in ("-", "–", "—"):
        return "A dash can mean zero or missing: write 0, or leave the cell blank."
    if first.startswith("#"):
        return "A spreadsheet left that in place of a value. Recalculate or mend the cell, and save again."
    return "Correct the file, or leave a cell blank where the value is missing."
