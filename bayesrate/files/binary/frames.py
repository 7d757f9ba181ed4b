"""The table in an R or SAS file, in the form that a Parquet file's has."""

from collections.abc import Collection

import pyarrow as pa

from bayesrate.files.binary.r import read_r
from bayesrate.files.binary.sas import read_sas
from bayesrate.files.file import File, file_format


def read_frame(file: File, wanted: Collection[str]) -> tuple[pa.Table, list[str]]:
    """Every column of one table, and the notes on it. `wanted` chooses among several tables."""
    if file_format(file) == "r":
        return read_r(file, wanted)
    return read_sas(file, wanted)
