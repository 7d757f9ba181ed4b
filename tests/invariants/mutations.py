"""Ways to spoil a file. Each takes its bytes and a seeded `random.Random`, and gives other bytes."""

import datetime
import io
import json
import re
import zipfile
from decimal import Decimal

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

WORDS = [
    *[
        "",
        " ",
        "  ",
        "\t",
        "\n",
        "\r",
        "\n\n",
        "\0",
        "\x1a",
        "\x85",
        "\u2028",
        "\ufeff",
        "\u00a0",
        "é",
        "٣",
        "²",
        "😀",
    ],
    *[
        '"',
        '""',
        "'",
        '\\"',
        ",",
        ";",
        "|",
        ":",
        ".",
        "-",
        "+",
        "*",
        "%",
        "(",
        "[",
        "#",
        "/",
        "=1+1",
        "sep=;",
    ],
    *[
        "0",
        "-1",
        "1",
        "1.5",
        "1,5",
        "1.234",
        "1e999",
        "1e-999",
        "1e308",
        "9" * 400,
        "nan",
        "inf",
        "NA",
        "true",
        "(5)",
    ],
    *[
        "$1",
        "€2",
        "12%",
        "2024-01-31",
        "#N/A",
        "_xD800_",
        "18-25",
        "25-18",
        "61+",
        "<18",
        "(1, 5]",
        "(blank)",
    ],
    *["Total", "All", "Grand total", "Source: x", "(years)", "---", "column 1", "x" * 3000],
    *[
        "zone",
        "exposure",
        "claims",
        "profile",
        "company",
        "premium",
        "base rate",
        "factor",
        "level",
        "relativity",
    ],
    *["from", "to", "area \\ age", "area:age", "offset", "step", "indicated"],
]
VALUES = [
    *[None, True, 0, -1, 1.5, 10**30, 10**400, 1e308, float("nan"), float("inf"), "", "x", "1", "\ud800"],
    *[[], [[]], [None], [1, "a"], ["a", "a"], [2, 1], {}, {"": {}}, {"type": "Factor"}, {"a": {"b": 1}}],
]
TOML_VALUES = [
    *[
        "0",
        "-1",
        "1.5",
        "nan",
        "inf",
        "9" * 30,
        "9" * 400,
        "9" * 5000,
        "true",
        '""',
        '"x"',
        '"\\u0000"',
        '"~x/y"',
    ],
    *[
        "1979-05-27",
        "07:32:00",
        "[]",
        "[[]]",
        '[1, "a"]',
        "[2, 1]",
        "{}",
        '{type = "Factor"}',
        "[{type = 1}]",
    ],
]
CELLS = [
    None,
    True,
    0,
    -1,
    1.5,
    1e308,
    datetime.datetime(2024, 1, 31),
    datetime.time(7),
    datetime.timedelta(2),
]
COLUMN_VALUES = [
    *[None, True, 2**63 - 1, float("inf"), "", "Total", "1,5", b"\xff", Decimal("1.5"), [1], {"a": 1}],
    *[
        datetime.date(1, 1, 1),
        datetime.datetime(9999, 1, 1),
        datetime.time(7),
        datetime.timedelta(2),
        np.float16(1),
    ],
]
_PIECES = re.compile(r"[\w.]+|\W", re.ASCII)
_FIELD = re.compile(r'"[^"]*"|[^,\s]+')
_TOML_VALUE = re.compile(r'"[^"\n]*"|\[[^\[\]\n]*\]$|\b[\d.]+\b|true|false', re.MULTILINE)
_XML_VALUE = re.compile(r'(?<==")[^"]*(?=")|(?<=>)[^<>]+(?=<)')
_XML_WORDS = [
    "",
    "0",
    "-1",
    "99999",
    "1e999",
    "9" * 400,
    "x",
    "A0",
    "XFD9",
    "A1:B9",
    "A:A",
    "hidden",
    "s",
    "d",
    "e",
    "b",
]


def raw_bytes(data, rng):
    spoilt = bytearray(data)
    filled = [i for i, byte in enumerate(data) if byte] or [0]  # The padding of a file tests little.
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = min(rng.choice(filled), len(spoilt))
        kind = rng.random()
        if kind < 0.8:
            spoilt[start : start + 1] = rng.choice([b"\0", b"\x7f", b"\xff", rng.randbytes(1)])
        elif kind < 0.95:
            spoilt[start : start + rng.randrange(9)] = rng.randbytes(rng.randrange(9))
        else:
            del spoilt[start:]
    return bytes(spoilt)


def words(data, rng):
    pieces = _PIECES.findall(data.decode())
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(pieces))
        pieces[start : start + rng.randrange(2)] = [rng.choice(WORDS)]
    return "".join(pieces).encode(rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace")


def fields(data, rng):
    """The layout stays sound, so that the reader gets further."""
    text = data.decode()
    for _ in range(rng.choice([1, 1, 2, 3])):
        word = rng.choice(WORDS).replace('"', '""')
        text = _replace_one(_FIELD, text, [word if word.isalnum() else f'"{word}"'], rng)
    return text.encode()


def lines(data, rng):
    """Some lines of the file, in any order and with repeats."""
    own = data.splitlines(keepends=True)
    kept = own[: rng.randrange(len(own) + 1)]
    return b"".join(kept + rng.choices([*own, b"\n"], k=rng.randrange(len(own))))


def junk_table(data, rng):
    separator = rng.choice([",", ";", "\t", " ", "   "])
    width = rng.randint(1, 4)
    rows = [separator.join(rng.choices(WORDS, k=width)) for _ in range(rng.randrange(6))]
    if rng.random() < 0.7:
        rows.insert(0, separator.join(data.decode().splitlines()[0].split(",")))
    return "\n".join(rows).encode()


def workbook_cells(data, rng):
    book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    printable = [word for word in WORDS if word.isprintable()]
    for _ in range(rng.choice([1, 2, 5])):
        sheet = rng.choice(book.worksheets)
        cell = sheet.cell(rng.randint(1, 9), rng.randint(1, 5))
        if cell.coordinate not in sheet.merged_cells:
            cell.value = rng.choice(CELLS + printable)
    if rng.random() < 0.2:
        sheet.merge_cells(rng.choice(["A1:B1", "A2:A4", "B2:C3"]))
    spoilt = io.BytesIO()
    book.save(spoilt)
    return spoilt.getvalue()


def workbook_xml(data, rng):
    spoilt = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(spoilt, "w") as new:
        chosen = rng.choice([name for name in old.namelist() if not re.search("theme|docProps", name)])
        for name in old.namelist():
            if name != chosen:
                new.writestr(name, old.read(name))
            elif rng.random() < 0.9:
                new.writestr(name, _replace_one(_XML_VALUE, old.read(name).decode(), _XML_WORDS, rng))
    return spoilt.getvalue()


def parquet_types(data, rng):
    table = pq.read_table(io.BytesIO(data))
    column = pa.array(rng.choices([rng.choice(COLUMN_VALUES), None], [3, 1], k=len(table)))
    position = rng.randrange(table.num_columns)
    name = rng.choice([table.column_names[position]] * 4 + ["zone", "ZONE", "", "zone.a"])
    spoilt = io.BytesIO()
    pq.write_table(table.set_column(position, name, column).slice(rng.choice([0, 0, 0, len(table)])), spoilt)
    return spoilt.getvalue()


def json_values(data, rng):
    """One value of the document is replaced or removed."""
    document = json.loads(data)
    parent, key = rng.choice(list(_places(document)))
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(VALUES)
    return json.dumps(document).encode()


def toml_values(data, rng):
    return _replace_one(_TOML_VALUE, data.decode(), TOML_VALUES, rng).encode()


def fit_settings(data, rng):
    """A sound netCDF file whose settings are not."""
    spoilt = io.BytesIO(data)
    with h5py.File(spoilt, "r+") as file:
        size = len(file["settings"])
        text = (
            json_values(file["settings"][...].tobytes(), rng).replace(b'", "', b'","').replace(b'": ', b'":')
        )
        file["settings"][...] = np.frombuffer(text.ljust(size)[:size], np.uint8)
    return spoilt.getvalue()


def _places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


def _replace_one(pattern, text, replacements, rng):
    match = rng.choice(list(pattern.finditer(text)))
    return text[: match.start()] + rng.choice(replacements) + text[match.end() :]
