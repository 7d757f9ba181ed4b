"""The words with which people head the columns of a tariff. English, and the commonest in three other languages."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

BASE_RATE = (
    r"bas(?:e|ic)[ _-]?(?:rate|premium|price)|basis ?(?:pr(?:ä|ae|a|e)mie|beitrag|rate|tarief)"
    r"|grund(?:pr(?:ä|ae|a)mie|beitrag)|(?:prime|tarif|taux)[ _]de[ _]base"
)
"""A pattern for text as it is written."""

_RELATIVITY = r"relativit(?:y|ies|e|es|at|aet|eit)"
_MULTIPLIER = (
    rf"{_RELATIVITY}|multipliers?|multiplikator|multiplicateur|factors?|\w*faktor(?:en)?|facteurs?|coefficients?"
    r"|koeffizient|differentials?|rel"
)
_VAGUE_VALUE = r"values?|mean|rates?|index|wert|valeur|waarde|current|proposed|selected|indicated|new|old"
_TERM = (
    r"(?:(?:rating|risk|tariff) ?)?(?:factor|term|variable|column|field|table|feature|characteristic|attribute"
    r"|parameter)(?: ?name)?|(?:tarif)?merkmal|faktor|facteur|critere|kenmerk|variabele"
)
_SURE_LEVEL = r"(?:factor )?levels?|auspragung|auspraegung|modalite|niveau|stufe"
_LEVEL = rf"{_SURE_LEVEL}|values?|category|band|range|option|key|label|wert|valeur|kategorie|categorie"
_ASIDE = (
    r"notes?|comments?|remarks?|descriptions?|desc|source|reason|exposures?|weights?|policies|counts?|claims|losses"
    r"|premiums?|loss ratio|credibility|frequency|severity|share|change"
    r"|bemerkung|kommentar|beschreibung|bestand|commentaire|opmerking"
)
_MEASURE = (
    r"(?:(?:earned|written|total|number of|no of) )?"
    rf"(?:{_ASIDE})(?: \d+| years)?|no|nr|id|row|unnamed \d+"
)
_ALSO_FACTOR = r"claims|weight|source|frequency|policies"
_CHARGE = r"(?:\w+ )?fees?|(?:min|max)(?:imum)? (?:premium|rate|price)|(?:premium )?tax|expense constant"
_LOW = r"from|min|minimum|lower|low|start|von|ab|vanaf|van"
_ABOVE = r"above|over|more than|greater than"
_HIGH = r"up to|to|max|maximum|upper|high|end|bis|tot"
_BELOW = r"below|under|less than"
_ADJUSTMENT = r"discounts?|loadings?|loads?|surcharges?|credits?|debits?|fees?|log|rabatt|zuschlag"
_NO_FACTOR = (
    r"(?:sheet|tabelle|feuil|blad|table)? ?\d*|.*\b(?:tariffs?|tarif|rates|insurance|(?:19|20)\d\d)\b.*"
)
_BETWEEN_NAMES = re.compile(r"\s*[\\:×*/]\s*|\s+(?:x|X|by|vs\.?)\s+")
_NUMBERED_TITLE = re.compile(
    r"(?i)^(?:(?:table|exhibit)\s*\w{1,3}\s*[:.–-]|\d+[.)]|(?:factor|variable)\s*:)\s*"
)
_TITLE_WORDS = re.compile(
    rf"(?i)^(?:{_MULTIPLIER})\s+(?:for|by|of)\s+|(?:[\s_]+(?:rating\s+)?(?:{_MULTIPLIER}|table|interaction))*[\s:]*$"
)
_CACHED_TEXTS = 4096


class Claim(IntEnum):
    """How surely a heading says that its column holds the relativities."""

    NONE = 0
    VAGUE = 1  # "Value"
    CLEAR = 2  # "Multiplier", "Current relativity"
    EXACT = 3  # "Relativity"


@lru_cache(_CACHED_TEXTS)
def plain(text: str) -> str:
    """Words in lower case, without accents or signs: "rating factor" for "Rating_Factor:"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    letters = "".join(
        each for each in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(each)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def _is(words: str, text: str) -> bool:
    return re.fullmatch(words, plain(text)) is not None


def _has(words: str, text: str) -> bool:
    return re.search(rf"\b(?:{words})\b", plain(text)) is not None


def claim(heading: str) -> Claim:
    if _is(_RELATIVITY, heading):
        return Claim.EXACT
    if _has(_MULTIPLIER, heading) and not _has(rf"{_SURE_LEVEL}|name|log|change", heading):
        return Claim.CLEAR
    return Claim.VAGUE if _is(_VAGUE_VALUE, heading) else Claim.NONE


def is_base_rate(text: str) -> bool:
    """Whether text is "Base rate" or the like, perhaps with a year, a unit or a word before it."""
    without_unit = re.sub(r"\(\D*\)|\[\D*\]", "", text)
    return _is(
        rf"(?:(?:annual|current|the) )?(?:{BASE_RATE})(?: (?:19|20)\d\d| per [a-z ]+| [a-z]{{3}})?",
        without_unit,
    )


def may_be_base_rate(text: str) -> bool:
    """As `is_base_rate`, or a word that means it only where a factor's name would stand."""
    return is_base_rate(text) or _is("base|basis|intercept|constant", text)


def names_term(heading: str) -> bool:
    """Whether the column under it holds the names of factors. A number may follow, as in "Factor 2"."""
    return _is(rf"(?:{_TERM})(?: ?\d)?", heading)


def names_level(heading: str, *, surely: bool = False) -> bool:
    """Whether it stands over levels without naming their factor. Unless `surely`, a factor could be called so."""
    return _is(rf"(?:{_SURE_LEVEL if surely else _LEVEL})(?: ?\d)?", heading)


def is_numbered(heading: str) -> bool:
    return plain(heading)[-1:].isdigit()


def is_aside(heading: str) -> bool:
    """Whether its column, such as "Exposure" or "Notes", has no part in a price."""
    return heading == "#" or _is(_MEASURE, heading) or _is(r".* (?:description|notes?)", heading)


def may_be_factor(heading: str) -> bool:
    """Whether a heading that `is_aside`, such as "Weight", is also what some rating factors are called."""
    return _is(_ALSO_FACTOR, heading)


def is_charge(text: str) -> bool:
    """Whether it names a part of a premium that does not multiply, such as a fee."""
    return _is(_CHARGE, text)


def is_adjustment(heading: str) -> bool:
    """Whether its numbers are something to add or take off, such as a discount."""
    return _has(_ADJUSTMENT, heading)


def is_about_the_file(text: str) -> bool:
    """Whether the number beside it, such as a version, has no part in a price."""
    return _is(
        r"(?:\w+ )?(?:year|version|edition|revision|page|date|jahr|stand)|(?:effective|valid)(?: from)?", text
    )


def band_end(heading: str) -> tuple[str, bool, bool] | None:
    """For "Age from" and the like: the factor, or "", whether it is the low end, and whether that is in the band."""
    text = re.sub(r"(?<=[a-z])(?=From|To|Min|Max)|(?<=^Min|^Max)(?=[A-Z])", " ", heading)
    text, left_out = re.subn(r"(?i)[\s_]*\(?\bexcl\w*\.?\)?", "", text)
    text = re.sub(r"(?i)[\s_]*\(?\bincl\w*\.?\)?|(?<=er)[\s_](?:bound|limit)", "", text)
    for words, is_low, is_inside in (
        (_ABOVE, True, False),
        (_BELOW, False, False),
        (_LOW, True, True),
        (_HIGH, False, True),
    ):
        found = re.fullmatch(rf"(?i)(?:{words})(?:[\s_]+(.+))?|(.+?)[\s_]+\(?(?:{words})\)?", text)
        if found:
            return found[1] or found[2] or "", is_low, is_inside and not left_out
    return None


def factor_in_title(title: str) -> str | None:
    """The factor that a title or a sheet's name gives: "Area" for "Table 2: Area relativities"."""
    name = _TITLE_WORDS.sub("", _NUMBERED_TITLE.sub("", title)).strip()
    if _is(_NO_FACTOR, name) or _is(rf"(?:rating )?(?:{_MULTIPLIER})", name):
        return None
    return name


def split_names(name: str) -> list[str]:
    """The factors of an interaction: "area:age", "area x age", "area by age" or "area \\ age"."""
    names = _BETWEEN_NAMES.split(name)
    return names if all(names) else [name]
