"""Reading and writing files as actuaries have them."""

from bayesrate.files.columns import read_columns
from bayesrate.files.file import File, FileLike, file_format
from bayesrate.files.toml import read_toml
from bayesrate.files.two_way import read_two_way
from bayesrate.files.writing import write_atomically, write_csv

__all__ = [
    "File",
    "FileLike",
    "file_format",
    "read_columns",
    "read_toml",
    "read_two_way",
    "write_atomically",
    "write_csv",
]
