"""Writing files so that a failure leaves the old one whole, and so that text stays text."""

import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pandas as pd

from bayesrate.errors import DataError

_FORMULA = re.compile(r"(?!-\d+(?:\.\d+)?\Z)'*\s*[=+@-]")
"""Text that a spreadsheet could take for a formula, or that is so once unguarded. A negative number is not."""
_QUOTED = re.compile(r'("[^"]*")')
_STEM_CHARACTERS = 40
"""How much of a file's name its temporary file repeats, so that a long name does not become too long."""


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it on success and is removed on failure.

    The temporary file has the same suffix. A file that is replaced keeps its permissions, and a symbolic
    link is written through.
    """
    target = _target(path)
    temporary = target.with_name(f".{target.stem[:_STEM_CHARACTERS]}.{secrets.token_hex(4)}{target.suffix}")
    with _explaining_failure(path):
        temporary.touch(exist_ok=False)
    try:
        if target.exists():  # While it is written, it is as private as the old file, but open to its owner.
            temporary.chmod(target.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)
        yield temporary
        with _explaining_failure(path):
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise DataError(f"{path} cannot be written: the folder {target.parent} does not exist. Create it.")
    if target.exists() and not target.is_file():
        what = "a folder" if target.is_dir() else "a pipe or a device"
        raise DataError(f"{path} is {what}. Give the name of a file to write.")
    return target


@contextmanager
def _explaining_failure(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"{path} cannot be written: {error.strerror}. Close it if it is open, or choose another place."
        ) from None


def write_csv(frame: pd.DataFrame, path_or_buffer: str | os.PathLike[str] | IO[str]) -> None:
    """Write UTF-8 CSV in which no text can become a formula. The index is written if it has a name.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets an apostrophe before it, which the reader takes
    off again. A file with characters beyond ASCII gets a byte-order mark, without which Excel garbles them.
    """
    text = _to_csv(frame)
    if isinstance(path_or_buffer, str | os.PathLike):
        encoding = "utf-8" if text.isascii() else "utf-8-sig"
        with write_atomically(path_or_buffer) as temporary:
            temporary.write_text(text, encoding, newline="")
    else:
        path_or_buffer.write(text)


def _to_csv(frame: pd.DataFrame) -> str:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [_guard(str(name)) for name in frame.columns]
    # By position, since names may repeat.
    guarded = pd.DataFrame({i: _guard_column(frame.iloc[:, i]).array for i in range(len(names))})
    # The csv module quotes a lone carriage return only if the line ending holds one.
    text = guarded.to_csv(index=False, header=names, lineterminator="\r\n")
    pieces = _QUOTED.split(text)
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    return "".join(pieces)


def _guard(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return value


def _guard_column(column: pd.Series) -> pd.Series:
    holds_no_text = column.dtype.kind in "biufcmM"  # Truth values, numbers and times.
    if holds_no_text:
        return column
    if column.dtype == object:
        return pd.Series([_guard(value) for value in column.tolist()], dtype=object)
    codes, values = pd.factorize(column)
    guarded = [_guard(value) for value in values.tolist()]
    return pd.Series([*guarded, None], dtype=object).take(codes)  # A missing value has the code -1.
