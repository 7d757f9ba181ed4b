"""TOML files as editors on Windows save them."""

import re
import tomllib
import warnings
from os import PathLike
from typing import Any

from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.files.encoding import Decoded, decode
from bayesrate.files.file import File, read_bytes
from bayesrate.files.limits import MAX_TOML_BYTES

_MULTILINE_STRING = r"""(?s:'''.*?'''|\"\"\".*?\"\"\")"""
_LITERAL_STRING = r"'[^'\n]*'"
_BASIC_STRING = r'"(?:[^"\\\n]|\\.)*"'
_STRING_OR_COMMENT = f"{_MULTILINE_STRING}|{_LITERAL_STRING}|{_BASIC_STRING}|#.*"
_PASTED_SPACE = "[\u00a0\u202f\u3000]"
_CONTROL_ESCAPE = re.compile(r"\\[btnfr]")
_QUOTED_PATH = re.compile(r'^"[A-Za-z]:|\.\w+"$')
"""A string that starts with a drive or ends with a suffix."""
_BACKSLASH = "In double quotes a backslash starts an escape. Write a path with / or in 'single quotes'."
_QUOTED_CHARACTERS = 120


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a TOML file in UTF-8, UTF-16 or the Western Windows code page, or raise a `SpecError`."""
    decoded = _read_text(path)
    text = _with_plain_spacing(decoded.text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SpecError(f"{path} is not valid TOML: {error}. {_explain(text, error)}") from None
    except ValueError:
        raise SpecError(f"{path} has a number with thousands of digits. Correct it.") from None
    except RecursionError:
        raise SpecError(f"{path} is nested too deeply to be a model file.") from None
    _refuse_escapes_in_paths(text, path)
    encoding_was_assumed = bool(decoded.notes)
    if encoding_was_assumed and not repr(document).isascii():  # Accents in comments do not matter.
        message = f"{path} is not UTF-8, and was read as cp1252. If accents look wrong, save it as UTF-8."
        warnings.warn(message, BayesrateWarning, stacklevel=2)
    return document


def _read_text(path: str | PathLike[str]) -> Decoded:
    try:
        data = read_bytes(File(path), MAX_TOML_BYTES + 1)
    except DataError as error:
        raise SpecError(str(error)) from None
    if len(data) > MAX_TOML_BYTES:
        raise SpecError(f"{path} is over {MAX_TOML_BYTES // 10**6} MB, which is too large for a model file.")
    try:
        return decode(data, str(path))
    except DataError:
        raise SpecError(f"{path} is not text in UTF-8 or UTF-16. Save it again as UTF-8.") from None


def _with_plain_spacing(text: str) -> str:
    """Text pasted from a web page or a word processor has no-break spaces between its words.

    Those inside strings and comments stay. Every line break becomes a line feed.
    """

    def plain(match: re.Match[str]) -> str:
        return " " if match["kept"] is None else match["kept"]

    text = re.sub(r"\r\n?", "\n", text)
    return re.sub(f"(?P<kept>{_STRING_OR_COMMENT})|{_PASTED_SPACE}", plain, text)


def _refuse_escapes_in_paths(text: str, path: str | PathLike[str]) -> None:
    r"""``"data\new.csv"`` is valid TOML, but holds a line break and not a folder."""
    for match in re.finditer(_STRING_OR_COMMENT, text):
        string = match.group()
        if not string.startswith('"'):
            continue
        without_escaped_backslashes = string.replace("\\\\", "")
        if _CONTROL_ESCAPE.search(without_escaped_backslashes) and _QUOTED_PATH.search(string):
            line = text.count("\n", 0, match.start()) + 1
            raise SpecError(f"{path} has the path {string} on line {line}. {_BACKSLASH}")


def _faulty_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if place is None:  # The fault is at the end of the document.
        return text.rstrip().split("\n")[-1]
    return text.split("\n")[int(place[1]) - 1]


def _explain(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The faulty line, and its likely cause. tomllib gives the place and the fault only in its message."""
    line = _faulty_line(text, error)
    shown = f"The line is: {line.strip()[:_QUOTED_CHARACTERS]}"
    if re.search("[“”„‘’«»]", line):
        return f'{shown}\nIt has curly quotes, as a word processor types them. Use straight ones (").'
    if "\\" in line:
        return f"{shown}\n{_BACKSLASH}"
    if re.search(r"=\s*-?\d+,\d+\s*(?:#|$)", line):
        return f"{shown}\nWrite numbers with a decimal point and no thousands separator."
    if re.search(r"=\s*(?:True|False|TRUE|FALSE)\b", line):
        return f"{shown}\nWrite true and false in small letters."
    value_starts_with_letter = re.search(r"=\s*[^\W\d]", line)
    if value_starts_with_letter and "Invalid value" in str(error):
        return f"{shown}\nPut text in quotation marks."
    return shown
