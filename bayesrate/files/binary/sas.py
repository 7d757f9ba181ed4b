"""SAS's data files: .sas7bdat, and transport files (.xpt).

They are read by pyreadstat. `pandas.read_sas` turns each zero of a transport file into 5.4e-79.
"""

import io
import re
import warnings
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import pandas as pd
import pyarrow as pa

from bayesrate.errors import DataError
from bayesrate.files import choice, header
from bayesrate.files.binary.signatures import SAS_TRANSPORT
from bayesrate.files.file import File, read_bytes

_RECORD_BYTES = 80
"""A transport file is a run of records of this size."""
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
"""The record with which each data set of a transport file starts."""


def read_sas(file: File, wanted: Collection[str]) -> tuple[pa.Table, list[str]]:
    """The data set that `file` names, or else the one with most `wanted` columns, and a note on the choice."""
    data = read_bytes(file)
    members = {}
    matches = {}
    for member in _members(data, file):
        _, description = _parse(member, file, metadataonly=True)
        name = description.table_name or ""
        if not all(description.column_names):
            raise _damaged(file, "a column has no name")
        members[name] = member
        matches[name] = header.count_matches(description.column_names, wanted)
    name, notes = choice.choose(matches, file, "data set")
    frame, _ = _parse(members[name], file)
    columns = [pa.array(column.mask(column == "")) for _, column in frame.items()]  # Missing text is blank.
    return pa.Table.from_arrays(columns, names=[str(name) for name in frame]), notes


def _members(data: bytes, file: File) -> list[bytes]:
    """Each data set as a file of its own. pyreadstat would take a second one for rows of the first."""
    if not data.startswith(SAS_TRANSPORT):
        return [data]
    starts = [match.start() for match in _MEMBER.finditer(data)]
    if not starts or len(data) % _RECORD_BYTES:
        raise _damaged(file, "it is cut short")
    library_header = data[: starts[0]]
    return [library_header + data[start:end] for start, end in pairwise([*starts, len(data)])]


def _parse(data: bytes, file: File, *, metadataonly: bool = False) -> tuple[pd.DataFrame, Any]:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"{file} is a SAS data file. To read it, install the sas extra: pip install pyreadstat. "
            "Or export it as CSV or Parquet."
        ) from None
    read = pyreadstat.read_xport if data.startswith(SAS_TRANSPORT) else pyreadstat.read_sas7bdat
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # It warns where it renames a column.
            return read(io.BytesIO(data), metadataonly=metadataonly, encoding=file.encoding)
    except UnicodeDecodeError:
        raise DataError(
            f'{file} is a SAS data file with text that is not UTF-8. Name its code page, as in encoding="cp1252".'
        ) from None
    except Exception as error:  # Damage can raise any, and not only pyreadstat's own.
        raise _damaged(file, str(error)) from error


def _damaged(file: File, cause: str) -> DataError:
    return DataError(f"{file} is a damaged SAS data file ({cause}). Export it again, or as CSV or Parquet.")
