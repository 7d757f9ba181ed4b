"""From a text file's bytes to its characters."""

import codecs
import re

from bayesrate.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gbk"]
_SAMPLE_BYTES = 200_000
# In cp1252 these bytes are currency signs, quotation marks, dashes and the no-break space.
_PUNCTUATION = bytes.maketrans(b"\x80\xa3\x91\x92\x93\x94\x96\x97\xa0", b" " * 9)
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")


def decode(
    data: bytes, name: str, encoding: str | None = None, *, partial: bool = False
) -> tuple[str, str, list[str]]:
    """The text, its encoding, and a note if that had to be assumed.

    `partial` says that `data` is only the head of a file, and so may end inside a character.
    """
    known = _marked(data) or encoding or _unmarked_utf16(data)
    try:
        text = codecs.getincrementaldecoder(known or "utf-8")().decode(data, final=not partial)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(known or "utf-8", "replace")
        line = before.count("\n") + 1
        if known:
            raise DataError(
                f"{name} is not valid {known} at line {line}. Correct encoding=, or save it again as UTF-8."
            ) from None
        return _code_page(data, name, line, max(data.rfind(b"\n", 0, error.start), 0))
    except UnicodeError as error:
        raise DataError(f"{name} is not valid {known}: {error}. Correct encoding=.") from None
    return text.removeprefix("\ufeff"), codecs.lookup(known or "utf-8").name, []


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _code_page(data: bytes, name: str, line: int, start: int) -> tuple[str, str, list[str]]:
    """Read bytes that are not UTF-8 as cp1252 if they look like Western European words, or refuse."""
    sample = data[start : start + _SAMPLE_BYTES]
    words = [w for w in dict.fromkeys(_WORD.findall(sample.translate(_PUNCTUATION))) if not w.isascii()]
    foreign = [w for w in words if re.search(rb"[\x80-\xff]{4}|^[\x80-\xff]{2,}$|[\x81-\x89]", w)]
    as_utf8 = (data[:start] + sample).decode("utf-8", "replace")
    invalid = as_utf8.count("\ufffd")
    valid = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - invalid
    western = len(foreign) <= len(words) / 5
    if valid > invalid or (valid and western):
        raise DataError(
            f"{name} seems to mix encodings: part is UTF-8, and line {line} is not. Retype that line and "
            'save the file as UTF-8. If it is all in one code page, name it, as in encoding="cp1252".'
        )
    if western:
        try:
            text = data.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            example = f", which gives {words[0].decode('cp1252')!r}" if words else ""
            note = (
                f"{name} is not UTF-8, and was read in the Western Windows code page cp1252{example}. "
                'If that is wrong, name the code page, as in encoding="cp1250".'
            )
            return text, "cp1252", [note]
    raise DataError(
        f"{name} is not UTF-8 (line {line}), and does not say which code page it is in. "
        f"Save it as UTF-8, or name the code page: {_candidates(sample)}."
    )


def _candidates(sample: bytes) -> str:
    """The likeliest code pages, each with a word as it would read, so that the user can pick by eye."""
    from charset_normalizer import from_bytes

    fields = dict.fromkeys(field for field in re.split(rb"[,;\t\r\n]", sample)[:-1] if not field.isascii())
    offers = [
        f'encoding="{match.encoding}" gives {str(match).splitlines()[0][:30]!r}'
        for match in from_bytes(b"\n".join(fields), cp_isolation=_CODE_PAGES, threshold=1.0)
        if fields
    ]
    return "; ".join(offers[:4]) or 'for example encoding="cp1251"'
