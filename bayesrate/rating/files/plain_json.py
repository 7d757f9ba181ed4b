"""JSON as people write it: a base rate, and a mapping from level to relativity for each factor."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bayesrate.data.labels import label
from bayesrate.errors import DataError, listing
from bayesrate.files.numbers import rough_numbers
from bayesrate.files.sheets import NO_ROW, Cell, to_sheet
from bayesrate.rating.files import words
from bayesrate.rating.files.drafts import Draft, Entry, Findings
from bayesrate.rating.files.layout import read_layout

_START = re.compile(r"\s*(?:\{|\[\s*[{\]])")
_HOLDS_TABLES = ("tables", "factors", "rating factors", "relativities", "multipliers", "tariff", "rates")
_EXAMPLE = '{"base_rate": 200, "tables": {"area": {"town": 1.0, "city": 1.3}}}'
_MOST_DIGITS = 300
"""A whole number with more may be too large for a float."""


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def parse(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
            raise DataError(
                f"{name} has {listing(twice, quote=True)} twice in one object. Give each key once."
            )
        return dict(pairs)

    def whole_number(digits: str) -> float:
        return int(digits) if len(digits) < _MOST_DIGITS else math.inf

    try:
        document = json.loads(text, object_pairs_hook=without_repeats, parse_int=whole_number)
        json.dumps(document, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise DataError(f"{name} has a \\u escape that is half of a character. Correct it.") from None
    except json.JSONDecodeError as error:
        raise DataError(
            f"{name} is not valid JSON, at line {error.lineno}, column {error.colno}: {error.msg}. Mend it there, and "
            "check that the file was not cut short."
        ) from None
    except RecursionError:
        raise DataError(f"{name} is nested too deeply to be a tariff, such as {_EXAMPLE}.") from None
    return document


def read_document(document: object, name: str, findings: Findings) -> None:
    """Add what the JSON holds to `findings`."""
    if _is_records(document):
        _read_records(document, name, None, findings)
    elif isinstance(document, dict):
        _read_object(document, name, findings)
    else:
        raise DataError(f"{name} holds no tariff. Write one as {_EXAMPLE}.")


def _read_object(
    document: Mapping[str, Any], name: str, findings: Findings, *, of_tables: bool = False
) -> None:
    """`of_tables` says that a key which holds a mapping is a factor, whatever it is called."""
    skipped = []
    for key, value in document.items():
        where = f"{name} (key {key!r})"
        holds_tables = not of_tables and words.plain(key) in _HOLDS_TABLES
        if words.may_be_base_rate(key) and not isinstance(value, dict | list):
            findings.base_rates.append(_cell(value, where))
        elif (
            key == "offsets"
            and isinstance(value, list)
            and all(isinstance(each, str) and each for each in value)
        ):
            findings.offsets.extend(value)
        elif _is_records(value):
            _read_records(value, where, None if holds_tables else key, findings)
        elif (
            holds_tables
            and isinstance(value, dict)
            and any(isinstance(each, dict | list) for each in value.values())
        ):
            _read_object(value, name, findings, of_tables=words.plain(key) != "tariff")
        elif isinstance(value, dict) and (of_tables or _has_numbers(value)):
            findings.drafts.append(_draft(key, value, name))
        elif _has_numbers(value) and not words.is_about_the_file(key):
            raise DataError(
                f"Found numbers that belong to no table in {where}. Write each table as a mapping, as in {_EXAMPLE}. "
                "Remove anything else: a tariff is a base rate times relativities, with no fees or limits."
            )
        else:
            skipped.append(key)
    if skipped:
        findings.notes.append(f"Skipped the keys that hold no rates: {listing(skipped, quote=True)}.")


def _is_records(value: object) -> bool:
    """Whether it is a table written as a list, with an object for each row."""
    if not isinstance(value, list) or not value or not all(isinstance(row, dict) for row in value):
        return False
    return not any(isinstance(each, dict | list) for row in value for each in row.values())


def _read_records(records: Any, name: str, title: str | None, findings: Findings) -> None:
    headings = list(dict.fromkeys(key for record in records for key in record))
    table = [headings, *([record.get(key) for key in headings] for record in records)]
    rows = [
        (row, ["" if each is None else label(each) for each in values]) for row, values in enumerate(table, 1)
    ]
    numbers = [[each if type(each) in (int, float) else math.nan for each in values] for values in table]
    read_layout(to_sheet(name, title, rows, numbers), findings)


def _has_numbers(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_numbers, value.values() if isinstance(value, dict) else value))
    return _cell(value, "").is_number


def _cell(value: object, where: str) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(label(value), where, NO_ROW, 0, float(value), is_stored=True)
    text = value.strip() if isinstance(value, str) else json.dumps(value)
    return Cell(text, where, NO_ROW, 0, float(rough_numbers([text])[0]))


def _draft(factor: str, table: Mapping[str, Any], name: str) -> Draft:
    entries = list(_entries(table, (), f"{name} (table {factor!r}"))
    if not factor.strip() or not entries or not all(level for entry in entries for level in entry.levels):
        raise DataError(
            f"The table {factor!r} of {name} needs a name and some levels, none of them blank. Write the level for a "
            'missing value as "(blank)".'
        )
    return Draft((factor,), entries)


def _entries(table: Mapping[str, Any], outer: Sequence[str], where: str) -> Iterator[Entry]:
    """An interaction may have a mapping for each level of its first factor."""
    for key, value in table.items():
        levels = (*outer, key.strip())
        if isinstance(value, dict):
            yield from _entries(value, levels, where)
        else:
            yield Entry(levels, _cell(value, f"{where}, level {listing(levels, quote=True)})"))
