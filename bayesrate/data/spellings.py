"""When two texts are one value. docs/levels.md states the rules.

Texts with the same `level_key` are one value for certain. Those that share one of their `readings` are only
likely to be: "1.10" is the number 1.1, unless it is the code that follows 1.9.
"""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from itertools import product

from bayesrate.data.edges import as_meant

BETWEEN_LEVELS = " | "
"""Joins the levels of a combination into its name."""
TRUTHS = {
    "1": ("true", "wahr", "vrai", "verdadero", "verdadeiro", "waar"),
    "0": ("false", "falsch", "faux", "falso", "onwaar"),
}
"""By key, the words for a truth value. A spreadsheet saves them in its own language."""
MOST_DIGITS = 15
"""A float and a spreadsheet hold this many. A longer run of digits is an identifier, and is only text."""

_KEY_OF_TRUTH = {word: key for key, words in TRUTHS.items() for word in words}
_UNSEEN = re.compile("[\0-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
"""Control characters other than spaces, soft hyphens, and marks with no width."""
_FULL_WIDTH = {wide: ord("!") + i for i, wide in enumerate(range(0xFF01, 0xFF5F))}
"""The ASCII character for each that East Asian keyboards type at double width."""
_ODD_SPACE = re.compile(r"[^\S \t\r\n]")
_NUMBER = re.compile(
    rf"(?P<sign>[-+−]?)(?=[.,]?\d)(?P<whole>\d{{0,{MOST_DIGITS}}})(?:(?P<mark>[.,])(?P<decimals>\d*))?",
    re.ASCII,
)
_SCIENTIFIC = re.compile(r"[-+]?[1-9](?:[.,]\d+)?[eE][-+]?\d\d?", re.ASCII)
"""As programs write it, with one digit in front: "01E3" and "12E3" are codes."""
_CODE_WITH_E = re.compile(r"\dE\d+")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_WRITTEN_BYTES = re.compile(r"b'([^'\\]*)'")
"""As pandas writes bytes to a text file."""
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")
_LOCAL_DATE = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[./-])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})(?: 0?0:00(?::00)?)?"
)
_NOISY = re.compile(r"-?\d+[.,]\d{5,}(?:e-\d\d)?", re.ASCII)
"""Storage leaves a tail of at least this many decimals."""


def visible(text: str) -> str:
    """The text as the eye sees it: with accents composed, plain spaces, and no control or zero-width characters."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _UNSEEN.sub("", text))).strip()


def without_noise(text: str) -> str:
    """A number as it was meant: "1.6" for "1.600000023841858". Any other text is returned as it is."""
    if not _NOISY.fullmatch(text):
        return text
    number = float(text.replace(",", "."))
    meant = as_meant(number)
    if meant == number:
        return text
    digits = repr(meant).removesuffix(".0")
    return digits.replace(".", ",") if "," in text else digits


def plain_digits(number: Decimal) -> str:
    """With no exponent, and no zeros at the end of its decimals."""
    digits = f"{number:f}" if number else "0"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def level_key(text: str) -> str:
    """What every spelling of one value shares: "1" for "01", "1.0", "1,0" and "TRUE". Empty for a blank."""
    if len(text) <= MOST_DIGITS and text.isascii() and text.isdigit():  # The usual case, for speed.
        return text.lstrip("0") or "0"
    if BETWEEN_LEVELS in text:
        return BETWEEN_LEVELS.join(map(level_key, text.split(BETWEEN_LEVELS)))
    text = " ".join(visible(text).split())
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if len(text) == 1 or _CODE_WITH_E.fullmatch(text):
        return text
    if written_bytes := _WRITTEN_BYTES.fullmatch(text):
        return level_key(written_bytes[1])
    if text[:1].isalpha():
        folded = text.casefold()
        return _KEY_OF_TRUTH.get(folded, folded)
    if number := _NUMBER.fullmatch(without_noise(text)):
        return _number_key(number)
    if _SCIENTIFIC.fullmatch(text):
        return plain_digits(Decimal(repr(as_meant(float(text.replace(",", "."))))))
    if _MOMENT.fullmatch(text):
        return _moment_key(text)
    if local := _LOCAL_DATE.fullmatch(text):
        return local["mark"].join(part.lstrip("0") for part in local.group("first", "second", "year"))
    return text.casefold()


def _number_key(number: re.Match[str]) -> str:
    sign = "-" if number["sign"] in ("-", "−") else ""
    whole = number["whole"].lstrip("0") or "0"
    decimals = number["decimals"] or ""
    if _GROUPED.fullmatch(number[0]) and (number["mark"] == "," or decimals.endswith("0")):
        return number[0]  # The mark may part thousands.
    if not decimals.strip("0"):
        return whole if whole == "0" else sign + whole
    digits = f"{sign}{whole}.{decimals}"
    is_full_float = len((whole + decimals).lstrip("0")) > MOST_DIGITS and len(decimals) > len(whole)
    return plain_digits(Decimal(f"{float(digits):.{MOST_DIGITS}g}")) if is_full_float else digits


def _moment_key(text: str) -> str:
    """Midnight is its date."""
    try:
        moment = datetime.fromisoformat(text.removesuffix(" UTC"))
        if moment.time() == time():
            return moment.date().isoformat()
        if moment.tzinfo is not None:
            moment = moment.astimezone(UTC)
    except (ValueError, OverflowError):
        return text.casefold()
    return moment.isoformat(" ").removesuffix("+00:00")


def readings(key: str) -> set[str]:
    """The keys of all that a key may stand for: "1,000" is 1 in some countries and 1000 in others."""
    if BETWEEN_LEVELS in key:
        of_parts = map(readings, key.split(BETWEEN_LEVELS))
        return {BETWEEN_LEVELS.join(parts) for parts in product(*of_parts)}
    if key.isdigit() or key[:1].isalpha():
        return {key.lower()}
    if _CODE_WITH_E.fullmatch(key):
        return {level_key(key.lower())}
    return _as_numbers(key) or _as_dates(key) or {key}


def _as_numbers(key: str) -> set[str]:
    written = []
    if _NUMBER.fullmatch(key):
        written.append(key)
    if grouped := _GROUPED.fullmatch(key):
        written.append(key.replace(grouped[1], ""))
    return {plain_digits(Decimal(text.replace(",", "."))) for text in written}


def _as_dates(key: str) -> set[str]:
    dates = set()
    if local := _LOCAL_DATE.fullmatch(key):
        first, second, year = map(int, local.group("first", "second", "year"))
        for day, month in ((first, second), (second, first)):
            with suppress(ValueError):
                dates.add(date(year, month, day).isoformat())
    return dates


def may_be_one(key: str, other: str) -> bool:
    """Whether two keys that share a reading can be one value. The dates 1/2/2024 and 2/1/2024 cannot."""
    return not (_LOCAL_DATE.search(key) and _LOCAL_DATE.search(other))
