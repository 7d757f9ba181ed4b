"""A file's path and options, and the checks made before it is read."""

import codecs
import os
import re
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

from bayesrate.errors import DataError, SpecError, require_choice, suggestion

URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or a workbook with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"ARROW1": "an Arrow file",
    b"\x89HDF": "an HDF5 or netCDF file, such as a saved fit",
}
FORMATS = "Save the table as CSV, TSV, .xlsx or Parquet."


@dataclass(frozen=True)
class File:
    """A path, with the options that settle an ambiguous file. Each is detected when left out.

    Parameters
    ----------
    path
        A local CSV, TSV, Excel (.xlsx) or Parquet file.
    encoding
        Of a text file with no byte-order mark, such as ``"cp1251"``.
    separator
        The character between the fields of a text file, or ``"tab"``.
    decimal
        The decimal mark of numbers written as text: ``"."`` or ``","``.
    sheet
        The name of a workbook's sheet.
    header_row
        The line or row that holds the column names, counted from 1.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise SpecError(f"Expected the path of a file, not a {type(self.path).__name__}.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise SpecError(
                    f'encoding={self.encoding!r} is not known. Examples are "utf-8", "cp1252" and "cp932".'
                ) from None
        if self.separator is not None:
            mark = _SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise SpecError(f'separator={self.separator!r} must be one sign, such as ";", or "tab".')
            object.__setattr__(self, "separator", mark)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.sheet is not None:
            object.__setattr__(self, "sheet", str(self.sheet))
        if self.header_row is not None and (type(self.header_row) is not int or self.header_row < 1):
            raise SpecError(f"header_row={self.header_row!r} must be a line number, counted from 1.")

    def __str__(self) -> str:
        return os.fspath(self.path)


type FileLike = str | os.PathLike[str] | File


def as_file(source: FileLike) -> File:
    """`source` as a `File`."""
    return source if isinstance(source, File) else File(source)


def local_path(file: File) -> Path:
    """The path of an existing local file, or a `DataError` that says what is there instead."""
    if URL.match(str(file)):
        raise DataError(f"{file} is an address, and only local files are read. Download it first.")
    path = Path(file.path).expanduser()
    try:
        if path.is_file():
            return path
        if path.is_dir():
            raise DataError(f"{file} is a folder. Give the path of one file.")
        if path.exists():
            raise DataError(f"{file} is a pipe or a device. Save the table as a file first.")
        alike = [other.name for other in path.parent.glob("*") if other.suffix.lower() == path.suffix.lower()]
    except OSError as error:
        raise DataError(f"{file} cannot be opened: {error.strerror}.") from None
    raise DataError(
        f"The file {file} does not exist. {suggestion(path.name, alike) if alike else ''}".strip()
    )


def read_bytes(file: File, size: int = -1) -> bytes:
    """The first `size` bytes of a file, or all of them."""
    try:
        with local_path(file).open("rb") as stream:
            return stream.read(size)
    except OSError as error:
        raise DataError(
            f"{file} cannot be read: {error.strerror}. If another program has it open, close it there."
        ) from None


def file_format(source: FileLike) -> Literal["text", "excel", "parquet"]:
    """A file's format, told from its first bytes and not from its name."""
    file = as_file(source)
    start = read_bytes(file, 8)
    if not start:
        raise DataError(f"{file} is empty.")
    for magic, what in _UNREADABLE.items():
        if start.startswith(magic):
            raise DataError(f"{file} is {what}, which cannot be read. {FORMATS}")
    if start.startswith(b"PK\x03\x04"):
        return "excel"
    if file.sheet is not None:
        raise DataError(f"{file} is not a workbook, so it has no sheet {file.sheet!r}. Leave out sheet=.")
    return "parquet" if start.startswith(b"PAR1") and not start[4:].isalnum() else "text"
