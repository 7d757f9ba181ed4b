"""TOML files as editors on Windows save them."""

import re
import tomllib
import warnings
from collections.abc import Iterator
from os import PathLike
from typing import Any

from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.files.encoding import decode
from bayesrate.files.file import File, read_bytes
from bayesrate.files.limits import MAX_TOML_BYTES

_STRING_OR_COMMENT = r"""(?s:'''.*?'''|\"\"\".*?\"\"\")|'[^'\n]*'|"(?:[^"\\\n]|\\.)*"|#.*"""
_BACKSLASH = "In double quotes a backslash starts an escape. Write a path with / or in 'single quotes'."


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a TOML file in UTF-8, UTF-16 or the Western Windows code page, or raise a `SpecError`."""
    try:
        data = read_bytes(File(path), MAX_TOML_BYTES + 1)
    except DataError as error:
        raise SpecError(str(error)) from None
    if len(data) > MAX_TOML_BYTES:
        raise SpecError(f"{path} is over {MAX_TOML_BYTES // 10**6} MB, which is too large for a model file.")
    try:
        text, _, assumed = decode(data, str(path))
    except DataError:
        raise SpecError(f"{path} is not text in UTF-8 or UTF-16. Save it again as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text)
    # Text pasted from a web page or a word processor has no-break spaces between its words.
    text = re.sub(f"({_STRING_OR_COMMENT})|[\u00a0\u202f\u3000]", lambda found: found[1] or " ", text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SpecError(f"{path} is not valid TOML: {error}.{_advice(text, str(error))}") from None
    except RecursionError:
        raise SpecError(f"{path} is nested too deeply to be a model file.") from None
    for line, string in _basic_strings(text):
        # "data\new.csv" is valid TOML, but holds a line break and not a folder.
        if re.search(r"\\[btnfr]", string.replace("\\\\", "")) and re.search(r'^"[A-Za-z]:|\.\w+"$', string):
            raise SpecError(f"{path} has the path {string} on line {line}. {_BACKSLASH}")
    if assumed and not repr(document).isascii():
        message = f"{path} is not UTF-8, and was read as cp1252. If accents look wrong, save it as UTF-8."
        warnings.warn(message, BayesrateWarning, stacklevel=2)
    return document


def _basic_strings(text: str) -> Iterator[tuple[int, str]]:
    for found in re.finditer(_STRING_OR_COMMENT, text):
        if found[0].startswith('"') and "\\" in found[0]:
            yield text.count("\n", 0, found.start()) + 1, found[0]


def _advice(text: str, message: str) -> str:
    """The faulty line, and its likely cause."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    shown = f" The line is: {line.strip()[:120]}"
    if re.search("[“”„‘’«»]", line):
        return f'{shown}\nIt has curly quotes, as a word processor types them. Use straight ones (").'
    if "\\" in line:
        return f"{shown}\n{_BACKSLASH}"
    if re.search(r"=\s*-?\d+,\d+\s*(?:#|$)", line):
        return f"{shown}\nWrite numbers with a decimal point and no thousands separator."
    if re.search(r"=\s*(?:True|False|TRUE|FALSE)\b", line):
        return f"{shown}\nWrite true and false in small letters."
    if re.search(r"=\s*[^\W\d]", line) and "Invalid value" in message:
        return f"{shown}\nPut text in quotation marks."
    return shown
