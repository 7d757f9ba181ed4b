"""The record as it was written, in JSON on a hidden sheet. Edits are found by setting the tables against it."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from bayesrate.errors import DataError
from bayesrate.rating.record import Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import Curve, Key, RateTable

_FORMAT = 1
_CELL_CHARACTERS = 30_000
"""A cell holds at most 32,767."""


def to_pieces(record: Record) -> list[str]:
    """Text for a column of cells."""
    text = json.dumps({"format": _FORMAT} | asdict(record), default=np.ndarray.tolist, separators=(",", ":"))
    # In a workbook `_x0041_` stands for a character, and programs differ over spaces at the ends of a cell.
    text = text.replace("_", r"\u005f").replace(" ", r"\u0020")
    return [text[start : start + _CELL_CHARACTERS] for start in range(0, len(text), _CELL_CHARACTERS)]


def from_pieces(pieces: Iterable[object], file: str) -> Record:
    try:
        stored = json.loads("".join(map(str, pieces)))
        if stored["format"] == _FORMAT:
            selected, indicated = (_schedule(stored[name]) for name in ("selected", "indicated"))
            return Record(
                selected, indicated, stored["exposure"], tuple(stored["steps"]), tuple(stored["notes"])
            )
    except (LookupError, TypeError, ValueError) as error:
        raise DataError(
            f"The hidden record of the tariff in {file} has been changed, and cannot be read. Save the tariff again, "
            "and make the edits in that copy."
        ) from error
    raise DataError(f"{file} was written by a later version of bayesrate. Upgrade to read it.")


def _schedule(stored: dict[str, Any]) -> Schedule:
    return Schedule(
        float(stored["base_rate"]), tuple(map(_table, stored["tables"])), tuple(stored["offsets"])
    )


def _table(stored: dict[str, Any]) -> RateTable:
    keys = tuple(Key(key["column"], tuple(key["labels"]), key["is_banded"]) for key in stored["keys"])
    curve = None
    if stored["curve"] is not None:
        curve = Curve(stored["curve"]["column"], np.array(stored["curve"]["points"], float))
    rows = np.array(stored["rows"], int)
    return RateTable(stored["name"], keys, rows, np.array(stored["values"], float), curve, stored["base"])
