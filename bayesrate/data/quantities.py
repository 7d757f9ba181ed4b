"""The order of labels that name amounts or bands of them: "(500,1e+03]", "250k-1m", "up to 18 months", "B12".

Each label is taken apart into its numbers, their units, the signs that join them, and other words. The labels have
an order only if the signs make sense, the other words agree, and no two bands overlap.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from bayesrate.data.periods import MONTHS


def _by_word(words_by_size: Mapping[float, str]) -> dict[str, float]:
    return {word: size for size, words in words_by_size.items() for word in words.split()}


_MULTIPLES = _by_word(
    {
        1e3: "k thousand tsd",
        1e5: "lakh lakhs lac lacs",
        1e6: "m mn mln mio million millions",
        1e7: "cr crore crores",
        1e9: "bn billion billions mrd",
    }
)
_YEARS = _by_word(
    {
        1 / 365: "d day days tag tage jour jours día días",
        7 / 365: "w wk wks week weeks woche wochen semaine semaines",
        1 / 12: "m mo mos mth mths month months monat monate mois mes meses",
        1: "y yr yrs year years jahr jahre jahren an ans año años jaar",
    }
)
"""The length of each unit of time. Beside another of these, "m" is a month."""

_LETTER = r"[^\W\d_]"


def _whole_words(choices: str) -> str:
    return rf"(?<!{_LETTER})(?:{choices})(?!{_LETTER})"


def _amount_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    minus = r"(?:^|(?<=[-<>])|(?<=\D ))-"  # Not the hyphen of "5-9", "5 -9" or "zone-1".
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+(?!\d)"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}"
    digits = (
        rf"(?:{grouped}|{lakhs}|\d+)(?:[{decimal}]\d+)?(?:e[-+]\d+)?|(?<![\w.])\.\d+|{_whole_words('inf')}"
    )
    unit = _whole_words("|".join([*_MULTIPLES, *_YEARS]))
    ordinal = _whole_words("st|nd|rd|th")
    return re.compile(
        rf"(?:(?P<minus>{minus})|(?:^|(?<=to ))\+)?(?P<digits>{digits})(?:{ordinal}|[-_ ]?(?P<unit>{unit})\.?)?"
    )


_AMOUNTS = {".": _amount_pattern(".", ","), ",": _amount_pattern(",", ".")}
"""By decimal mark."""
_CURRENCY = re.compile(rf"[$£€¥₹]|{_whole_words('usd|eur|gbp|chf|sek|nok|dkk|pln|kr|rs')}\.?")
_BRACKETED = re.compile(r"[(\[\]](?P<inside>.+?)[)\]\[](?P<after>.*)")
_SYMBOLS = str.maketrans({"≤": "<", "≥": ">", "=": "", "#": "", "∞": "inf", "…": "-"})
_AND = "(?:and|or|&|und|oder|et|ou|y|o) "
_PHRASES = {
    "+": _AND + "(?:over|above|more|older|up|higher|greater|later|mehr|älter|plus|más)",
    "~": _AND + "(?:under|below|less|fewer|younger|lower|earlier|weniger|moins|menos)",
    "<": "(?:less|fewer|younger) than|under|below|before|up ?to|at most|max|unter|bis zu|moins de|"
    "jusqu'à|menos de|hasta",
    ">": "(?:more|greater|older) than|over|above|after|at least|from|between|über|ab|von|plus de|más de|de",
    "-": "to|through|thru|bis",
}
_SIGNS = [
    (re.compile(r"^(?:pre|low) ?-(?= ?<? ?#)<?"), "<"),
    (re.compile(r"^post ?-?(?= ?#)"), ">"),
    (re.compile(r"(?<=#) ?- ?high$"), "+"),
    *((re.compile(_whole_words(words)), sign) for sign, words in _PHRASES.items()),
    (re.compile(r"(?<=#) ?plus\b"), "+"),
    (re.compile(r"(?<=#) ?(?:and|a|à|et|und|tot|&|_|~|\.\.+) ?(?=<? ?#)"), "-"),
]
"""The sign that stands for each phrase, once each number is a #. They are replaced in this order."""
_WORD = re.compile(rf"(?P<word>{_LETTER}+|%)(?:[./](?={_LETTER})|\.(?!\.))?")
_AFTER_NAME = re.compile(r"^\s*[-_:]+(?=\s*[#<>])")
"""What parts a name from its number in "zone-1" and "age: 18-24"."""
_NAMES_OF_NOW = {("n",), ("t",), ("y",)}
"""After these a hyphen is a minus sign, as in the year "N-1"."""
_SIDES = {re.compile(r"#|>?#(?:-<?|<)#"): 0, re.compile(r"<#|#~|-#"): -1, re.compile(r">#|#[-+]"): 1}
"""What a label may be without its words, and on which side of a lone number it then lies."""

_LEAST_IN_FULL = 50
"""Beside "1k" or "1,000", a plain number of this size is written in full. A smaller may be in other units."""
_DAY_NUMBERS = (36_526, 73_050)
"""A spreadsheet's numbers for the days of this century, which it may show for a band that it took for a date."""
_MOST_IN_SMALL_BAND = 1000
"""Bands that end below this are of ages or counts, and no level beside them is as large as a day's number."""


class _Amount(NamedTuple):
    number: float
    digits: str
    unit: str


@dataclass(frozen=True)
class _Written:
    """A label, taken apart."""

    amounts: Sequence[_Amount]
    """One, or the two ends of a band."""
    side: int
    """-1 for "under 25", 0 for "25" and "25-29", and 1 for "over 25"."""
    name: tuple[str, ...]
    """The words before the first number."""
    words: frozenset[str]
    """The words after it, other than known units."""

    @property
    def sized(self) -> list[_Amount]:
        """The amounts that depend on their unit."""
        return [amount for amount in self.amounts if 0 < abs(amount.number) < math.inf]


class Place(NamedTuple):
    """Where a label lies. Places sort as their labels should."""

    low: float
    side: int
    high: float


def readings_as_quantities(labels: Sequence[str]) -> list[list[Place]]:
    """For each decimal mark under which the labels have an order, the place of each. They are in lower case."""
    if sum(text.endswith("-") for text in labels) > 1:  # Not "65 and over", but negative numbers.
        return []
    if len({sign for text in labels for sign in _CURRENCY.findall(text)}) > 1:
        return []
    found = {}
    for mark in _AMOUNTS:
        written = [each for text in labels if (each := _take_apart(text, mark))]
        if len(written) < len(labels) or _may_be_no_quantities(written):
            continue
        if places := _places(written):
            found[mark] = (written, places)
    likely = [places for mark, (written, places) in found.items() if not _parts_thousands(mark, written)]
    return likely or [places for _, places in found.values()]


def _take_apart(label: str, mark: str) -> _Written | None:
    text = _without_brackets(" ".join(_CURRENCY.sub("", label).translate(_SYMBOLS).split()))
    amounts = [_amount(found, mark) for found in _AMOUNTS[mark].finditer(text)]
    outline = _AMOUNTS[mark].sub("#", text)
    for phrase, sign in _SIGNS:
        outline = phrase.sub(sign, outline)
    before, first, after = outline.partition("#")
    name = tuple(_WORD.findall(before))
    words = set(_WORD.findall(after))
    signs = _WORD.sub("", before) + first + _WORD.sub("", after)
    if name and name not in _NAMES_OF_NOW:
        signs = _AFTER_NAME.sub("", signs)
    sides = [side for shape, side in _SIDES.items() if shape.fullmatch(signs.replace(" ", ""))]
    if not sides or (name and signs.startswith("-")) or MONTHS.keys() & {*name, *words}:
        return None

    units = words & {*_MULTIPLES, *_YEARS}
    if len(units) == 1 and not amounts[-1].unit:  # As in "5 or more years".
        amounts[-1] = amounts[-1]._replace(unit=min(units))
        words -= units
    low, high = amounts[0], amounts[-1]
    if not low.unit and low.number <= high.number:  # "100-250k" starts at 100k, and "500-1k" at 500.
        amounts[0] = low._replace(unit=high.unit)
    return _Written(amounts, sides[0], name, frozenset(word.removesuffix("s") or word for word in words))


def _without_brackets(text: str) -> str:
    """From "(0,500]" to "0 to 500"."""
    found = _BRACKETED.fullmatch(text)
    if found is None:
        return text
    if "-" not in text and not re.search(r"[,;]", text):
        return text  # "(500)" may be negative.
    for comma in (";", ", ", ","):
        if found["inside"].count(comma) == 1:
            low, high = found["inside"].split(comma)
            return f"{low.strip()} to {high.strip().removeprefix('+')}{found['after']}"
    return found["inside"].strip() + found["after"]


def _amount(found: re.Match[str], mark: str) -> _Amount:
    digits = found["digits"]
    decimal = "." if digits.startswith(".") or digits.count(",") > 1 else mark
    whole, _, decimals = digits.partition(decimal)
    size = float(re.sub(r"[.,' ]", "", whole) + (f".{decimals}" if decimals else ""))
    return _Amount(-size if found["minus"] else size, digits, found["unit"] or "")


def _places(labels: Sequence[_Written]) -> list[Place] | None:
    sizes = _unit_sizes({amount.unit for label in labels for amount in label.sized})
    words = {label.words for label in labels if label.words}
    if sizes is None or len(words) > 1 or len({label.name for label in labels}) > 1:
        return None
    places = []
    for label in labels:
        ends = [round(amount.number * sizes.get(amount.unit, 1), 12) for amount in label.amounts]
        places.append(Place(ends[0], label.side, ends[-1]))
    if not _are_apart(sorted(places)):
        return None

    # A label without the units of the others is taken to be in them only if it meets its neighbours.
    lacking = {
        place
        for label, place in zip(labels, places, strict=True)
        if (words and label.sized and not label.words) or _lacks_unit(label, sizes)
    }
    gaps = [(one, other) for one, other in pairwise(sorted(places)) if other.low - one.high > 1]
    return None if any(lacking.intersection(pair) for pair in gaps) else places


def _unit_sizes(units: set[str]) -> dict[str, float] | None:
    """Of each unit, where "" is none. None if they cannot be compared."""
    named = units - {""}
    if named <= _MULTIPLES.keys():
        return {unit: _MULTIPLES[unit] for unit in named}
    if not named <= _YEARS.keys():
        return None
    if len({_YEARS[unit] for unit in named}) == 1:
        return dict.fromkeys(named, 1.0)
    return None if "" in units else {unit: _YEARS[unit] for unit in named}


def _lacks_unit(label: _Written, sizes: Mapping[str, float]) -> bool:
    if not sizes or not label.sized or any(amount.unit for amount in label.sized):
        return False
    is_in_full = len(label.amounts) == 1 and label.amounts[0].number >= _LEAST_IN_FULL
    return not (is_in_full and min(sizes.values()) > 1)


def _are_apart(rising: Sequence[Place]) -> bool:
    """Bands may share an end. Those "up to" a number come first, after any zero, and those "over" one last."""
    sides = [place.side for place in rising if place != (0, 0, 0)]
    return (
        all(place.low <= place.high for place in rising)
        and all(one != other and one.high <= other.low for one, other in pairwise(rising))
        and sides == sorted(sides)
    )


def _parts_thousands(mark: str, labels: Sequence[_Written]) -> bool:
    """Whether `mark` is unlikely to be decimal: nobody who writes 500 writes one as "1.000"."""
    digits = [amount.digits for label in labels for amount in label.amounts]
    is_padded = any(re.fullmatch(rf"\d+[{mark}]\d\d0", text) for text in digits)
    return is_padded and any(text.isdecimal() and float(text) >= _LEAST_IN_FULL for text in digits)


def _may_be_no_quantities(labels: Sequence[_Written]) -> bool:
    """Whether the numbers may be something else, whose order is not theirs."""
    doubts = (_may_be_sections, _may_be_short_years, _may_be_days, _may_hide_signs, _may_be_metres)
    return any(doubt(labels) for doubt in doubts)


def _lone_amounts(labels: Sequence[_Written]) -> list[_Amount]:
    return [label.amounts[0] for label in labels if len(label.amounts) == 1 and label.side == 0]


def _may_be_sections(labels: Sequence[_Written]) -> bool:
    """1.10 may follow 1.9."""
    decimals = {amount.digits.partition(".")[2] for amount in _lone_amounts(labels)}
    has_tens = any(re.fullmatch(r"[1-9]0", digits) for digits in decimals)
    return has_tens and any(len(digits) == 1 for digits in decimals)


def _may_be_short_years(labels: Sequence[_Written]) -> bool:
    """00 may follow 99, where no label lies in the middle of a century."""
    digits = [amount.digits for label in labels for amount in label.amounts]
    are_near_turn = all(re.fullmatch(r"[0-27-9]\d", text) for text in digits)
    return are_near_turn and {"0", "9"} <= {text[0] for text in digits}


def _may_be_days(labels: Sequence[_Written]) -> bool:
    """45413 among small bands is one that a spreadsheet took for a date."""
    ends = [amount.number for label in labels if len(label.amounts) == 2 for amount in label.sized]
    first_day, last_day = _DAY_NUMBERS
    has_day = any(first_day <= amount.number <= last_day for amount in _lone_amounts(labels))
    return has_day and bool(ends) and max(ends) <= _MOST_IN_SMALL_BAND


def _may_hide_signs(labels: Sequence[_Written]) -> bool:
    """Some write "-500" for up to 500, and "2 years ago" counts backwards."""
    negative = [amount for amount in _lone_amounts(labels) if amount.number < 0]
    are_limits = len(negative) == len(labels) - 1 > 1 and any(label.side > 0 for label in labels)
    is_negative_time = any(amount.unit in _YEARS for amount in negative)
    return are_limits or is_negative_time or any("ago" in label.words for label in labels)


def _may_be_metres(labels: Sequence[_Written]) -> bool:
    """500m may come before 1k, though 1m follows 500k."""
    amounts = [amount for label in labels for amount in label.sized]
    of_k = [amount.number for amount in amounts if amount.unit == "k"]
    of_m = [amount.number for amount in amounts if amount.unit == "m"]
    return bool(of_k and of_m) and min(of_m) > max(of_k)
