"""The record as it was written, in JSON on a hidden sheet. Edits are found by setting the tables against it."""

import json
from collections.abc import Iterable

from bayesrate.errors import DataError
from bayesrate.rating.files import saved_json
from bayesrate.rating.record import Record

_CELL_CHARACTERS = 30_000
"""A cell holds at most 32,767."""


def to_pieces(record: Record) -> list[str]:
    """Text for a column of cells."""
    text = json.dumps(saved_json.as_document(record), separators=(",", ":"))
    # In a workbook `_x0041_` stands for a character, and programs differ over spaces at the ends of a cell.
    text = text.replace("_", r"\u005f").replace(" ", r"\u0020")
    return [text[start : start + _CELL_CHARACTERS] for start in range(0, len(text), _CELL_CHARACTERS)]


def from_pieces(pieces: Iterable[object], file: str) -> Record:
    try:
        document = json.loads("".join(map(str, pieces)))
    except ValueError:
        document = None
    if not saved_json.is_saved(document):
        raise DataError(
            f"The hidden record of the tariff in {file} has been changed, and cannot be read. Save the tariff again, "
            "and make the edits in that copy."
        )
    return saved_json.read(document, file)
