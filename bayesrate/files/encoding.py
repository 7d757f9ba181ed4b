"""From a text file's bytes to its characters."""

import codecs
import re
from dataclasses import dataclass, field

from bayesrate.errors import DataError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before the mark of UTF-16, with which it starts.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UTF16_SAMPLE_BYTES = 400
"""The start of a file, in which the zero bytes of unmarked UTF-16 are counted."""
_SAMPLE_BYTES = 200_000
"""What a code page is judged by, from the first line that is not UTF-8."""

_CP1252_PUNCTUATION = b"\x80\xa3\x91\x92\x93\x94\x96\x97\xa0"
"""In cp1252 these bytes are currency signs, quotation marks, dashes and the no-break space."""
_PUNCTUATION_TO_SPACES = bytes.maketrans(_CP1252_PUNCTUATION, b" " * len(_CP1252_PUNCTUATION))
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|^[\x80-\xff]{2,}$|[\x81-\x89]")
"""Four accented letters together, a word of nothing else, or a byte that cp1252 does not use in words."""

_OFFERED_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp932", "cp949", "cp950", "gbk"),
]
_MOST_OFFERS = 4
_EXAMPLE_CHARACTERS = 30


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    notes: list[str] = field(default_factory=list)
    """Empty unless the encoding had to be assumed."""


def decode(data: bytes, name: str, encoding: str | None = None, *, partial: bool = False) -> Decoded:
    """The text of the file called `name`. A byte-order mark overrules `encoding`.

    `partial` says that `data` is only the head of a file, and so may end inside a character.
    """
    known = _known_encoding(data, encoding)
    tried = "utf-8" if known is None else known
    try:
        text = codecs.getincrementaldecoder(tried)().decode(data, final=not partial)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(tried, "replace").count("\n") + 1
        if known is not None:
            raise DataError(
                f"{name} is not valid {known} at line {line}. Correct encoding=, or save it again as UTF-8."
            ) from None
        line_start = max(data.rfind(b"\n", 0, error.start), 0)
        return _decode_code_page(data, name, line, line_start)
    except UnicodeError as error:
        raise DataError(f"{name} is not valid {known}: {error}. Correct encoding=.") from None
    return Decoded(text.removeprefix("\ufeff"), codecs.lookup(tried).name)


def is_declared_text(head: bytes, given: str | None) -> bool:
    """Whether a file has a byte-order mark, or is in UTF-16 or UTF-32, whose bytes look binary."""
    known = _known_encoding(head, given)
    has_mark = head.startswith(tuple(_BYTE_ORDER_MARKS))
    return has_mark or (known is not None and codecs.lookup(known).name.startswith(("utf-16", "utf-32")))


def _known_encoding(data: bytes, given: str | None) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if given is not None:
        return given
    even = data[0:_UTF16_SAMPLE_BYTES:2]
    odd = data[1:_UTF16_SAMPLE_BYTES:2]
    if _is_utf16(high=odd, low=even):
        return "utf-16-le"
    if _is_utf16(high=even, low=odd):
        return "utf-16-be"
    return None


def _is_utf16(*, high: bytes, low: bytes) -> bool:
    """In UTF-16, the high byte of an ASCII character is zero and its low byte is not."""
    high_are_mostly_zero = high.count(0) > len(high) / 2
    low_are_seldom_zero = low.count(0) < len(low) / 10
    return high_are_mostly_zero and low_are_seldom_zero


def _decode_code_page(data: bytes, name: str, line: int, line_start: int) -> Decoded:
    """Read bytes as cp1252 if they look like Western European words, or refuse.

    `line` is the first that is not UTF-8, and `line_start` is its place in `data`.
    """
    sample = data[line_start : line_start + _SAMPLE_BYTES]
    words = _words_beyond_ascii(sample)
    foreign_words = [word for word in words if _NOT_WESTERN.search(word)]
    looks_western = len(foreign_words) <= len(words) / 5
    valid, invalid = _count_utf8(data[:line_start] + sample)
    if valid > invalid or (valid > 0 and looks_western):
        raise DataError(
            f"{name} seems to mix encodings: part is UTF-8, and line {line} is not. Retype that line and "
            'save the file as UTF-8. If it is all in one code page, name it, as in encoding="cp1252".'
        )
    if looks_western:
        try:
            return Decoded(data.decode("cp1252"), "cp1252", [_cp1252_note(name, words)])
        except UnicodeDecodeError:
            pass
    raise DataError(
        f"{name} is not UTF-8 (line {line}), and does not say which code page it is in. "
        f"Save it as UTF-8, or name the code page: {_likely_code_pages(sample)}."
    )


def _words_beyond_ascii(sample: bytes) -> list[bytes]:
    words = _WORD.findall(sample.translate(_PUNCTUATION_TO_SPACES))
    return [word for word in dict.fromkeys(words) if not word.isascii()]


def _count_utf8(data: bytes) -> tuple[int, int]:
    """How many characters beyond ASCII are valid UTF-8, and how many are not."""
    text = data.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    invalid = text.count("\ufffd")
    return beyond_ascii - invalid, invalid


def _cp1252_note(name: str, words: list[bytes]) -> str:
    example = f", which gives {words[0].decode('cp1252')!r}" if words else ""
    return (
        f"{name} is not UTF-8, and was read in the Western Windows code page cp1252{example}. "
        'If that is wrong, name the code page, as in encoding="cp1250".'
    )


def _likely_code_pages(sample: bytes) -> str:
    """The likeliest code pages, each with a word as it would read, so that the user can pick by eye."""
    from charset_normalizer import from_bytes

    whole_cells = re.split(rb"[,;\t\r\n]", sample)[:-1]
    cells = dict.fromkeys(cell for cell in whole_cells if not cell.isascii())
    offers = []
    if cells:
        for match in from_bytes(b"\n".join(cells), cp_isolation=_OFFERED_CODE_PAGES, threshold=1.0):
            example = str(match).splitlines()[0][:_EXAMPLE_CHARACTERS]
            offers.append(f'encoding="{match.encoding}" gives {example!r}')
    if not offers:
        return 'for example encoding="cp1251"'
    return "; ".join(offers[:_MOST_OFFERS])
