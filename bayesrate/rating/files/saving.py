"""Writing a tariff in the format that a file's suffix names."""

import os
from pathlib import Path

from bayesrate.errors import SpecError
from bayesrate.rating.files import saved_csv, saved_json
from bayesrate.rating.record import Record
from bayesrate.rating.workbook import write_tariff

_WRITERS = {".csv": saved_csv.write, ".json": saved_json.write, ".xlsx": write_tariff}
SUFFIXES = tuple(_WRITERS)


def save_record(record: Record, path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise SpecError(f"Expected the path of a file, not a {type(path).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise SpecError(
            f"The name of a tariff's file chooses its format, so {os.fspath(path)!r} must end in one of "
            f"{', '.join(SUFFIXES)}. For SQL, write the text that to_sql() gives."
        )
    _WRITERS[suffix](record, path)
