"""The words that can name a total. None of them proves one, since "Total" can be a kind of cover."""

import re

import pyarrow as pa
import pyarrow.compute as pc

_TOTAL = "totals?|totaal|totale|totalt|totaux|totales|gesamt|summe|summa|sum|sub[ -]?totals?"
"""Words for a total, alone or at either end of a phrase."""
_CERTAIN = (
    r"grand totals?|sub[ -]?totals?|sous-total|total g[ée]n[ée]ral|gesamtergebnis|gesamtsumme|zwischensumme"
    r"|eindtotaal|(?:.* )?weighted (?:average|avg|mean)"
)
"""Names that a real level hardly ever has."""
_ALONE = (
    f"{_TOTAL}|insgesamt|suma|razem|celkem|yhteensä|i alt|итого|всего|合計|合计|총계|합계|all|overall|average"
)
"""Words that can name a total when they fill a cell."""
_NAMES = rf"{_CERTAIN}|{_ALONE}|(?:{_TOTAL})[ :(].*|.* (?:{_TOTAL}|average)"
_TOTAL_WORDS = rf"(?i)^[\s*(]*(?:{_NAMES})[\s:.*)]*$"
_AVERAGE = re.compile("average|avg|mean|overall", re.IGNORECASE)

UNTIDY_TOTAL_WORDS = rf"(?i)^\W*(?:{_NAMES})\W*$"
"""A pattern for any engine. It also finds the words in cells that have not been tidied."""


def is_total_word(text: pa.Array) -> pa.Array:
    """Which values could name a total."""
    return pc.match_substring_regex(text, _TOTAL_WORDS)


def could_be_total(text: str) -> bool:
    """Whether one label could name a total."""
    return bool(re.match(_TOTAL_WORDS, text))


def is_surely_total(text: str) -> bool:
    """Whether a label, such as "Grand total", is hardly ever anything but a total."""
    return _is_only(_CERTAIN, text)


def says_total(text: str) -> bool:
    """Whether a label is a word for a total and nothing more: "Total", but not "Total loss" or "All"."""
    return _is_only(f"{_CERTAIN}|{_TOTAL}", text)


def says_average(text: str) -> bool:
    return bool(_AVERAGE.search(text))


def form_of(text: str) -> str:
    """What labels of one kind of total share: "North Total" and "South Total" are both ``"... total"``."""
    words = re.findall(r"\w+", text.casefold())
    if _is_only(f"{_CERTAIN}|{_ALONE}", text):
        return " ".join(words)
    return f"{words[0]} ..." if _is_only(_TOTAL, words[0]) else f"... {words[-1]}"


def _is_only(words: str, text: str) -> bool:
    """Whether `text` is one of `words`, but for punctuation and letter case."""
    return bool(re.fullmatch(rf"\W*(?:{words})\W*", text, re.IGNORECASE))
