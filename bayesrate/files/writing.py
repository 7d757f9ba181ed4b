"""Writing files so that a failure leaves the old one whole, and so that text stays text."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayesrate.errors import DataError

_FORMULA = re.compile(r"(?!-\d+(?:\.\d+)?\Z)'*\s*[=+@-]")


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it on success and is removed on failure.

    The temporary file has the same suffix. A file that is replaced keeps its permissions, and a symbolic
    link is written through.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise DataError(f"{path} cannot be written: the folder {target.parent} does not exist. Create it.")
    if target.exists() and not target.is_file():
        what = "a folder" if target.is_dir() else "a pipe or a device"
        raise DataError(f"{path} is {what}. Give the name of a file to write.")
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}")
    with _explained(path):
        temporary.touch(exist_ok=False)
    try:
        if target.exists():
            temporary.chmod(target.stat().st_mode | 0o600)
        yield temporary
        with _explained(path):
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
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
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    safe = pd.DataFrame({i: _guarded(column).array for i, (_, column) in enumerate(frame.items())})
    # The csv module quotes a lone carriage return only if the line ending holds one.
    text = safe.to_csv(
        index=False, header=[_guard(str(name)) for name in frame.columns], lineterminator="\r\n"
    )
    text = "".join(
        part if i % 2 else part.replace("\r\n", "\n") for i, part in enumerate(re.split(r'("[^"]*")', text))
    )
    if isinstance(path_or_buffer, str | os.PathLike):
        with write_atomically(path_or_buffer) as temporary:
            temporary.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")
    else:
        path_or_buffer.write(text)


def _guard(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _guarded(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufcmM":
        return column
    if column.dtype == object:
        return pd.Series([_guard(value) for value in column.tolist()], dtype=object)
    codes, values = pd.factorize(column)
    return pd.Series([*map(_guard, values.tolist()), None], dtype=object).take(codes)
