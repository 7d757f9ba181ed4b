"""A file's path and options, and the checks made before it is read."""

import codecs
import os
import re
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

from bayesrate.arguments import user_path
from bayesrate.errors import DataError, SpecError, require_choice, suggestion
from bayesrate.files.binary import signatures

SAVE_AS_TABLE = "Save the table as CSV, TSV, .xlsx or Parquet."

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_NO_SEPARATORS = '"\r\n\0'

_ZIP_SIGNATURE = b"PK\x03\x04"
_PARQUET_SIGNATURE = re.compile(rb"PAR1[^\t\r\n -~]")
"""A byte that is not text must follow, since a first column's name may start with the same letters."""

type Format = Literal["text", "excel", "parquet", "r", "sas"]

TYPED_FORMATS = {"parquet": "a Parquet file", "r": "an R data file", "sas": "a SAS data file"}
"""The formats whose columns have names and types of their own, and what messages call them."""


@dataclass(frozen=True)
class File:
    """A file of data, with the options that say how it is written.

    Pass it wherever a path is taken as data. A plain path is usually enough, since every option is detected
    when it is left out. Where a file is ambiguous, the error names the option to set.

    Parameters
    ----------
    path : str or path-like
        A local text (CSV, TSV, or aligned with spaces), Excel (.xlsx), Parquet, R (.rda, .RData, .rds) or SAS
        (.sas7bdat, .xpt) file. Its format is told from its contents, and not from its name. It is not opened
        until it is used.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as ``"cp1251"``. If left out, UTF-8 and
        UTF-16 are recognised, and other text that looks Western European is read as cp1252, with a note.
        It also serves for an R or SAS file that does not record its own.
    separator : str, optional
        The one sign between the fields of a text file, or ``"tab"``, ``"comma"``, ``"semicolon"`` or
        ``"space"``, which also reads columns aligned with spaces. If left out, it is the one that a first line
        ``sep=`` declares, or else whichever of comma, semicolon, tab, ``|`` and space shows most of the wanted
        columns.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text. If left out, it is the one that the numbers prove. With
        no proof, a number such as 1,234 is refused, unless commas separate the fields: the mark is then a
        point, with a note.
    sheet : str, optional
        The name of a workbook's sheet, of a data frame in an R file, or of a data set in a SAS transport
        file. If left out, it is the one, not hidden, that has most of the wanted columns. A tie is an error.
    header_row : int, optional
        The line or row that holds the column names, counted from 1. If left out, it is the one among the
        first 200 that has most of the wanted columns. Titles above it are skipped.

    Examples
    --------
    Here 1.250 could be either of two numbers, so the decimal mark must be given.

    >>> import bayesrate as br
    >>> from pathlib import Path
    >>> _ = Path("exposure.csv").write_text("area;young;old\\ncity;1.250;980\\ntown;310;2.400\\n")
    >>> file = br.File("exposure.csv", decimal=",")
    >>> br.read_two_way(file, rows="area", columns="age", values="exposure")["exposure"].tolist()
    [1250.0, 980.0, 310.0, 2400.0]
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise SpecError(f"Expected the path of a file, not a {type(self.path).__name__}.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.separator is not None:
            object.__setattr__(self, "separator", _separator_sign(self.separator))
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.sheet is not None:
            object.__setattr__(self, "sheet", str(self.sheet))
        if self.header_row is not None and (type(self.header_row) is not int or self.header_row < 1):
            raise SpecError(f"header_row={self.header_row!r} must be a line number, counted from 1.")

    def __str__(self) -> str:
        return os.fspath(self.path)


type FileLike = str | os.PathLike[str] | File


def _check_encoding(encoding: str) -> None:
    try:
        codecs.lookup(encoding)
        "".encode(encoding)  # Refuses the codecs that are not for text, such as "hex".
    except (LookupError, TypeError):
        raise SpecError(
            f'encoding={encoding!r} is not known. Examples are "utf-8", "cp1252" and "cp932".'
        ) from None


def _separator_sign(separator: object) -> str:
    sign = _SEPARATOR_NAMES.get(str(separator), str(separator))
    if len(sign) != 1 or not sign.isascii() or sign.isalnum() or sign in _NO_SEPARATORS:
        raise SpecError(f'separator={separator!r} must be one sign, such as ";", or "tab".')
    return sign


def as_file(source: FileLike) -> File:
    return source if isinstance(source, File) else File(source)


def is_url(path: str) -> bool:
    return _URL.match(path) is not None


def local_path(file: File) -> Path:
    """The path of an existing local file, or a `DataError` that says what is there instead."""
    if is_url(str(file)):
        raise DataError(f"{file} is an address, and only local files are read. Download it first.")
    path = user_path(file.path)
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
    if alike:
        raise DataError(f"The file {file} does not exist. {suggestion(path.name, alike)}")
    raise DataError(f"The file {file} does not exist.")


def read_bytes(file: File, size: int = -1) -> bytes:
    """The first `size` bytes of a file, or all of them."""
    try:
        with local_path(file).open("rb") as stream:
            return stream.read(size)
    except OSError as error:
        raise DataError(
            f"{file} cannot be read: {error.strerror}. If another program has it open, close it there."
        ) from None


def file_format(source: FileLike) -> Format:
    """A file's format, told from its first bytes and not from its name."""
    file = as_file(source)
    kind = _format_of(file)
    if file.sheet is not None and kind in ("text", "parquet"):
        raise DataError(f"{file} is not a workbook, so it has no sheet {file.sheet!r}. Leave out sheet=.")
    return kind


def _format_of(file: File) -> Format:
    head = read_bytes(file, signatures.HEAD_BYTES)
    if not head:
        raise DataError(f"{file} is empty.")
    if head.startswith(_ZIP_SIGNATURE):
        return "excel"
    if _PARQUET_SIGNATURE.match(head):
        return "parquet"
    if signatures.is_r(local_path(file), head):
        return "r"
    if signatures.is_sas(head):
        return "sas"
    compression = signatures.compression_of(head)
    if compression is not None:
        raise DataError(f"{file} is compressed with {compression}. Unpack it first.")
    description = signatures.describe(head, file.encoding)
    if description is not None:
        raise DataError(f"{file} is {description}, which cannot be read. {SAVE_AS_TABLE}")
    return "text"
