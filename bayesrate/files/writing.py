"""Writing files so that a failure leaves the old one whole, and so that text stays text."""

import errno
import io
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pandas as pd

from bayesrate.arguments import user_path
from bayesrate.errors import DataError
from bayesrate.machine.folders import try_writing_in
from bayesrate.machine.interrupts import interrupts_held

if TYPE_CHECKING:
    from xlsxwriter import Workbook

_FORMULA = re.compile(r"(?!-\d+(?:\.\d+)?\Z)'*\s*[=+@-]")
"""Text that a spreadsheet could take for a formula, or that is so once unguarded. A negative number is not."""
_QUOTED = re.compile(r'("[^"]*")')
_STEM_CHARACTERS = 40
"""How much of a file's name its temporary file repeats, so that a long name does not become too long."""
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The errors of a full disk, a used-up quota and a limit on the size of files."""


class Batch:
    """Files that are written under temporary names, and wait to replace the old ones together."""

    def __init__(self) -> None:
        self.waiting: dict[Path, Path] = {}
        """The temporary file of each target."""

    def replace(self, paths: Iterable[Path]) -> list[Path]:
        """Remove the old file at each of `paths`, and put the waiting files in place: all of this, or nothing.

        Returns the paths that have a new file.
        """
        set_aside = {}
        written = []
        with interrupts_held(), ExitStack() as undo:
            for path in paths:
                target = _target(path)
                with _explaining_failure(path):
                    if target.exists():
                        set_aside[target] = target.replace(_temporary_beside(target))
                        undo.callback(set_aside[target].replace, target)
                    if target in self.waiting:
                        self.waiting[target].replace(target)
                        undo.callback(target.unlink)
                        written.append(path)
            undo.pop_all()
            _remove(set_aside.values())
        return written


_batch: ContextVar[Batch | None] = ContextVar("batch", default=None)


@contextmanager
def written_together() -> Iterator[Batch]:
    """Within the block, what `write_atomically` writes waits for `Batch.replace`. Without that it is discarded."""
    batch = Batch()
    token = _batch.set(batch)
    try:
        yield batch
    finally:
        _batch.reset(token)
        _remove(batch.waiting.values())


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it on success and is removed on failure.

    An `OSError` in the block becomes a `DataError` that names `path`. The temporary file has the same suffix. A file
    that is replaced keeps its permissions, and a symbolic link is written through.
    """
    target = _target(path)
    temporary = _temporary_beside(target)
    batch = _batch.get()
    try:
        with _explaining_failure(path):
            temporary.touch(exist_ok=False)
            if target.exists():
                # While it is written, it is as private as the old file, but open to its owner.
                temporary.chmod(target.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)
            yield temporary
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            if batch is None:
                temporary.replace(target)
            else:
                batch.waiting[target] = temporary
    except BaseException:
        _remove([temporary])
        raise


def make_folder_of(path: str | os.PathLike[str]) -> None:
    """Create the folder that a file is to be written in, if it is not there."""
    with _explaining_failure(path):
        user_path(path).parent.mkdir(parents=True, exist_ok=True)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the error that writing the file would, as far as can be told. Nothing is left on the disk."""
    with _explaining_failure(path):
        target = _resolved(path)
        nearest_existing = next(parent for parent in target.parents if parent.exists())
        if not nearest_existing.is_dir():
            raise DataError(f"{path} cannot be written: {nearest_existing} is not a folder.")
        try_writing_in(nearest_existing)


def _resolved(path: str | os.PathLike[str]) -> Path:
    """The file that the path leads to, which must be an ordinary one if it is there."""
    target = Path(os.path.realpath(user_path(path)))
    if target.exists() and not target.is_file():
        what = "a folder" if target.is_dir() else "a pipe or a device"
        raise DataError(f"{path} is {what}. Give the name of a file to write.")
    return target


def _target(path: str | os.PathLike[str]) -> Path:
    with _explaining_failure(path):
        target = _resolved(path)
        if not target.parent.is_dir():
            raise DataError(
                f"{path} cannot be written: the folder {target.parent} does not exist. Create it."
            )
    return target


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.stem[:_STEM_CHARACTERS]}.{secrets.token_hex(4)}{target.suffix}")


def _remove(temporaries: Iterable[Path]) -> None:
    """A failure to tidy up must not hide the error that led here."""
    with interrupts_held():
        for temporary in temporaries:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def _explaining_failure(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        way_out = "Make room there" if error.errno in NO_ROOM else "Close it if it is open"
        raise DataError(
            f"{path} cannot be written: {error.strerror or error}. {way_out}, or choose another place."
        ) from error


@contextmanager
def new_workbook(path: str | os.PathLike[str]) -> Iterator["Workbook"]:
    """An XlsxWriter workbook that takes the place of any file at `path` once it is finished."""
    from xlsxwriter import Workbook

    # On a disk that fails, XlsxWriter would leave its own temporary files behind, and its archive open.
    packed = io.BytesIO()
    with write_atomically(path) as temporary:
        workbook = Workbook(packed, {"in_memory": True})
        yield workbook
        workbook.close()
        temporary.write_bytes(packed.getvalue())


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
