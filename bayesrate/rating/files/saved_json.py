"""The JSON that `Tariff.save` writes."""

import json
import os
from collections.abc import Mapping
from typing import Any

from bayesrate.arguments import column_name, number
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.files import write_atomically
from bayesrate.rating.files.flat import FlatTable, flatten, unflatten
from bayesrate.rating.record import Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import RateTable

FORMAT = "bayesrate tariff"
VERSION = 1
"""Raise it when an earlier release would misread the file."""

_SCHEDULE_KEYS = {"base_rate": object, "offsets": list, "tables": list}
_RECORD_KEYS = {
    "format": str,
    "version": int,
    "exposure": object,
    "steps": list,
    "notes": list,
    "indicated": dict,
}
_TABLE_KEYS = {"name": str, "columns": list, "base": object, "rows": list}
_COLUMN_KEYS = {"name": str, "match": str, "spare_levels": list}
_KIND_NAMES = {str: "text", int: "a whole number", list: "a list", dict: "an object"}


def write(record: Record, path: str | os.PathLike[str]) -> None:
    with write_atomically(path) as temporary:
        temporary.write_text(_laid_out(as_document(record)) + "\n", "utf-8", newline="")


def as_document(record: Record) -> dict[str, object]:
    return {
        "format": FORMAT,
        "version": VERSION,
        **_schedule_as_data(record.selected),
        "exposure": record.exposure,
        "steps": list(record.steps),
        "notes": list(record.notes),
        "indicated": _schedule_as_data(record.indicated),
    }


def _schedule_as_data(schedule: Schedule) -> dict[str, object]:
    tables = [_table_as_data(flatten(table)) for table in schedule.tables]
    return {"base_rate": float(schedule.base_rate), "offsets": list(schedule.offsets), "tables": tables}


def _table_as_data(flat: FlatTable) -> dict[str, object]:
    return {
        "name": flat.name,
        "columns": [
            {"name": name, "match": match, "spare_levels": flat.spare.get(name, [])}
            for name, match in flat.columns
        ],
        "base": None if flat.base is None else list(flat.levels[flat.base]),
        "rows": [[*level, value] for level, value in zip(flat.levels, flat.relativities, strict=True)],
    }


def _laid_out(value: object, margin: str = "") -> str:
    """Indented JSON with each row of a table on one line, so that two versions of a tariff compare well."""
    inner = margin + "  "
    if isinstance(value, dict) and "match" not in value:
        lines = [f"{inner}{json.dumps(key)}: {_laid_out(each, inner)}" for key, each in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list) and any(isinstance(each, list | dict) for each in value):
        return "[\n" + ",\n".join(inner + _laid_out(each, inner) for each in value) + f"\n{margin}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def is_saved(document: object) -> bool:
    """Whether `write` wrote this, even if it has since lost its "format"."""
    if not isinstance(document, dict):
        return False
    return document.get("format") == FORMAT or {"version", "indicated", "steps"} <= document.keys()


def read(document: Mapping[str, Any], name: str) -> Record:
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{name} was saved by a newer bayesrate: its format is version {version}, and this release reads up to "
            f"{VERSION}. Upgrade bayesrate."
        )
    try:
        return _record(document)
    except SpecError as error:
        raise DataError(
            f"{name} is a damaged tariff. {error} Mend the file, or save the tariff again."
        ) from None


def _record(document: Mapping[str, Any]) -> Record:
    _check_keys("The file", document, _RECORD_KEYS | _SCHEDULE_KEYS)
    if document["format"] != FORMAT or document["version"] != VERSION:
        raise SpecError(f"Its format must be {FORMAT!r}, and its version {VERSION}.")
    _check_keys("The indicated tariff", document["indicated"], _SCHEDULE_KEYS)
    exposure = document["exposure"]
    if exposure is not None and not isinstance(exposure, str):
        raise SpecError(f"Its exposure must be the name of a column or null, not {exposure!r}.")
    return Record(
        selected=_schedule(document),
        indicated=_schedule(document["indicated"]),
        exposure=exposure,
        steps=_texts("The steps", document["steps"]),
        notes=_texts("The notes", document["notes"]),
    )


def _check_keys(what: str, found: object, kinds: Mapping[str, type]) -> None:
    if not isinstance(found, dict):
        raise SpecError(f"{what} must be an object with the keys {listing(kinds, quote=True)}.")
    if missing := [key for key in kinds if key not in found]:
        raise SpecError(f"{what} lacks {listing(missing, quote=True)}.")
    if unknown := [key for key in found if key not in kinds]:
        raise SpecError(f"{what} has {listing(unknown, quote=True)}, which no saved tariff has.")
    for key, kind in kinds.items():
        if not isinstance(found[key], kind):
            raise SpecError(f"{what} must have {_KIND_NAMES[kind]} for {key!r}.")


def _texts(what: str, values: list[Any]) -> tuple[str, ...]:
    if not all(isinstance(value, str) and value.strip() for value in values):
        raise SpecError(f"{what} must be text in quotation marks, and none blank, not {listing(values)}.")
    return tuple(values)


def _schedule(data: Mapping[str, Any]) -> Schedule:
    tables = tuple(_table(position, table) for position, table in enumerate(data["tables"], 1))
    names = [table.name for table in tables]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise SpecError(f"It has the table {twice[0]!r} twice.")
    offsets = tuple(column_name("Each offset", name) for name in data["offsets"])
    return Schedule(number("base_rate", data["base_rate"], above=0), tables, offsets)


def _table(position: int, data: Any) -> RateTable:
    _check_keys(f"Table {position}", data, _TABLE_KEYS)
    if not data["name"]:
        raise SpecError(f"Table {position} has no name.")
    title = f"the table {data['name']!r}"
    spare = {}
    for column in data["columns"]:
        _check_keys(f"Each column of {title}", column, _COLUMN_KEYS)
        name = column_name(f"Each name in {title}", column["name"])
        spare[name] = list(_texts(f"The spare levels of {title}", column["spare_levels"]))
    columns = tuple((column["name"], column["match"]) for column in data["columns"])

    levels = []
    relativities = []
    for row in data["rows"]:
        if not isinstance(row, list) or len(row) != len(columns) + 1:
            raise SpecError(
                f"Each row of {title} must be a level of each column and a relativity, not {row!r}."
            )
        levels.append(tuple(text.strip() for text in _texts(f"The levels of {title}", row[:-1])))
        relativities.append(number(f"The relativity of {row[:-1]!r} in {title}", row[-1], above=0))
    if not levels:
        raise SpecError(f"There are no rows in {title}.")

    base = data["base"]
    if base is not None and not (isinstance(base, list) and tuple(base) in levels):
        raise SpecError(f"The base of {title} must be null or the levels of one of its rows, not {base!r}.")
    base_position = None if base is None else levels.index(tuple(base))
    return unflatten(FlatTable(data["name"], columns, levels, relativities, base_position, spare))
