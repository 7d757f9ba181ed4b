"""Numbers as people write them: decimal commas, thousands separators, currency signs and brackets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import DataError, listing
from bayesrate.files.grid import mask, on_lines

MISSING = ("na", "n/a", "n.a.", "<na>", "nan", "null", "none", ".")
_MISSING = pa.array(MISSING, pa.large_string())
_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|BRL|MXN|MYR|SGD|HKD|KRW|RM"
_CURRENCY = rf"[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|Fr\.|Rs\.?|zł|Kč"
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (_OTHER[decimal], " ", "'’"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return rf"^[+-]?(?:(?:\d+|{groups}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


@dataclass(frozen=True)
class Parsed:
    """Columns of numbers, NaN where a cell is missing or is no number."""

    values: dict[str, np.ndarray]
    bad: dict[str, np.ndarray]
    """The cells that hold something other than a number or a missing value."""
    marks: dict[str, str]
    """The decimal mark of each column that shows one."""
    notes: list[str]


class _Column:
    """One column of text, stripped to digits and marks, and the cells that each decimal mark can read."""

    def __init__(self, text: pa.Array) -> None:
        self.text = self.digits = text
        self.currencies: list[str] = []
        self.percent = np.zeros(len(text), bool)
        self.missing = mask(text.is_null())
        try:
            self.plain: np.ndarray | None = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            self.plain = None
            self._strip()
            self.fits = {mark: mask(pc.match_substring_regex(self.digits, _pattern(mark))) for mark in ".,"}

    def _strip(self) -> None:
        digits = self.text
        if pc.any(pc.match_substring_regex(digits, r"[^\d.,]|^\.$")).as_py():
            digits = pc.replace_substring_regex(pc.utf8_normalize(digits, "NFKC"), "[−–]", "-")
            self.missing = self.missing | mask(pc.is_in(pc.utf8_lower(digits), _MISSING))
            signs = pc.struct_field(pc.extract_regex(digits, rf"(?P<sign>{_CURRENCY})"), "sign")
            self.percent = mask(pc.ends_with(digits, "%"))
            for pattern, replacement in (
                (rf"^([(+-]?) *(?:{_CURRENCY}) *| *(?:{_CURRENCY}|%)(\)?)$", r"\1\2"),
                (r"^\( *([\d.,][^()]*?) *\)$", r"-\1"),
                (r"^(\d.*\d)-$", r"-\1"),
            ):
                digits = pc.replace_substring_regex(digits, pattern, replacement)
            numeric = pc.match_substring_regex(digits, r"^[+-]?[\d.,]")
            self.currencies = signs.filter(numeric).drop_null().unique().to_pylist()
        self.digits = digits

    def evidence(self) -> str | None:
        """The decimal mark that the cells prove. Where they disagree, that of the larger number."""
        if self.plain is not None:
            pointed = self.text.filter(pc.match_substring(self.text, "."))
            for part in (pointed[:1000], pointed):
                if not mask(pc.match_substring_regex(part, _pattern(","))).all():
                    return "."
            return None
        point, comma = ((self.fits[mark] & ~self.fits[_OTHER[mark]]).sum() for mark in ".,")
        return None if point == comma == 0 else "." if point >= comma else ","

    def doubtful(self) -> np.ndarray:
        """In a column with no evidence, the cells such as 1,234 that depend on the decimal mark."""
        marked = mask(pc.match_substring(self.digits, "."))
        if self.plain is not None:
            return marked
        return (marked | mask(pc.match_substring(self.digits, ","))) & self.fits["."]

    def read(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the cells that are no number."""
        if self.plain is not None and mark == ".":
            values, bad = self.plain, np.isinf(self.plain)
        else:
            if self.plain is not None:
                self._strip()
            good = pc.match_substring_regex(self.digits, _pattern(mark))
            digits = pc.replace_substring_regex(self.digits, f"[{_OTHER[mark]} '’+]", "")
            digits = pc.if_else(good, pc.replace_substring(digits, ",", "."), None)
            values = digits.cast(pa.float64()).to_numpy(zero_copy_only=False)
            values = np.where(self.percent, values / 100, values)
            bad = ~np.isfinite(values) & ~self.missing
        return np.where(bad, np.nan, values), bad


def parse_numbers(
    texts: Mapping[str, pa.Array],
    lines: np.ndarray,
    where: str,
    *,
    decimal: str | None,
    separator: str | None,
    noun: str = "line",
) -> Parsed:
    """Read columns of text as numbers.

    A column's decimal mark is `decimal`, or else the one that its own cells prove, or else the one that
    the other columns prove. With no proof, 1,234 and 1.234 are refused,
    unless commas separate the fields.
    """
    columns = {name: _Column(text) for name, text in texts.items()}
    proven = {name: mark for name, column in columns.items() if (mark := decimal or column.evidence())}
    shared = set(proven.values())
    parsed = Parsed({}, {}, dict(proven), [])
    for name, column in columns.items():
        if len(column.currencies) > 1:
            raise DataError(
                f"Column {name!r} of {where} mixes the currencies {listing(column.currencies)}. "
                "Convert the amounts to one currency."
            )
        if name not in proven and (doubtful := column.doubtful()).any():
            first = int(doubtful.argmax())
            cell = column.text[first].as_py()
            found = f"{cell!r} in column {name!r} ({noun} {lines[first]})"
            if len(shared) == 1:
                parsed.marks[name] = next(iter(shared))
            elif not shared and separator == ",":
                parsed.marks[name] = "."
                parsed.notes.append(
                    f"Read {found} as {column.read('.')[0][first]:.15g}. "
                    'If the file marks decimals with a comma and thousands with a point, set decimal=",".'
                )
            else:
                point, comma = (column.read(mark)[0][first] for mark in ".,")
                raise DataError(
                    f"{where} does not show its decimal mark, so {found} is ambiguous. "
                    f'Set decimal="." to read it as {point:.15g}, or decimal="," to read it as {comma:.15g}.'
                )
        parsed.values[name], parsed.bad[name] = column.read(parsed.marks.get(name, "."))
    return parsed


def not_numbers(
    name: str, cells: pa.Array, lines: np.ndarray, where: str, mark: str | None, noun: str = "line"
) -> DataError:
    """The error for `cells` that could not be read as numbers."""
    values = cells.unique().to_pylist()
    advice = "Correct the file, or leave a cell blank where the value is missing."
    if mark and not _Column(cells[:1]).read(_OTHER[mark])[1][0]:
        advice = (
            f'The column was read with decimal="{mark}". Write every number with the same decimal mark, '
            f'or set decimal="{_OTHER[mark]}" if that is the one.'
        )
    elif values[0].strip("$£€ ") in ("-", "–", "—"):
        advice = "A dash can mean zero or missing: write 0, or leave the cell blank."
    elif values[0].startswith("#"):
        advice = "A spreadsheet left that in place of a value. Recalculate or mend the cell, and save again."
    return DataError(
        f"Column {name!r} of {where} must hold numbers, but has "
        f"{listing([value[:40] for value in values], 3, quote=True)} on {on_lines(lines, noun)}. {advice}"
    )
