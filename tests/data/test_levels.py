"""One value is one level, however it is spelled or stored."""

import datetime
from decimal import Decimal
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesrate.data.labels import label, level_keys, match, noted_labels, to_labels
from bayesrate.data.ranges import number_in
from bayesrate.data.spellings import level_key, readings

ONE_VALUE = [
    ["01", 1, "1", 1.0, "1.0", "1,0", "+1", "1.", Decimal("1.00"), np.float32(1), b"1"],
    [1000, "1e3", "1e+03", "1.00E+03", Decimal("1E+3")],
    [0, "00", "-0", -0.0, "0,00", False, "FALSE"],
    [True, "true", "TRUE", "True", np.True_, 1, "WAHR"],
    [
        1.6,
        "1,6",
        np.float32(1.6),
        1.600000023841858,
        "1.60000002384186",
        "1,600000023841858",
        Decimal("1.60"),
    ],
    [0.3, 0.1 + 0.2, ".3", "0.30000000000000004"],
    [1 / 3, "0.333333333333333"],
    [1e-5, "0.00001", np.float32(1e-5), float(np.float32(1e-5))],
    [-5, "-5.0", "−5", "-05"],
    [
        *(datetime.date(2024, 1, 31), datetime.datetime(2024, 1, 31), np.datetime64("2024-01-31T00:00")),
        *(pd.Timestamp("2024-01-31", tz="UTC"), "2024-01-31T00:00:00.000000", "2024-01-31 00:00:00+01"),
    ],
    [pd.Timestamp("2024-01-31 09:30"), "2024-01-31T09:30:00.000", "2024-01-31 10:30:00+01:00"],
    [
        "north",
        "North",
        "NORTH",
        " north\r\n",
        "north\0",
        "\ufeffnorth",
        "nor\u200bth",
        "north\x1a",
        b"north ",
    ],
    ["St Gallen", "St\u00a0Gallen", "St  Gallen", "st\tgallen"],
    ["Zürich", "Zu\u0308rich", "ZÜRICH", "Zürich".encode(), "Zürich".encode("latin-1")],
    ["B12", "b12", "\uff22\uff11\uff12", "b'B12'"],
]
DISTINCT = [
    ("1.1", "1.10"),
    ("1E3", "01E3"),
    ("1E3", "10E2"),
    ("2E1", "20"),
    ("a", "A"),
    ("1", "1.000"),
    ("1", "1,000"),
    ("12345678901234567", "12345678901234568"),
    ("12345678901234.561", "12345678901234.562"),
    (2**62 + 1, 2**62 + 2),
    (1.6, 1.6000001),
    ("01/02/2024", "02/01/2024"),
    ("2024-01-31", "2024-01-31 09:30"),
    ("Müller", "Muller"),
    ("-5", "5"),
]


def column(values):
    return pd.Series(list(values), dtype=object)


@pytest.mark.parametrize("values", ONE_VALUE, ids=lambda values: str(values[0]))
def test_spellings_of_one_value_are_one_level(values):
    levels = to_labels(column([*values, "other"]))
    assert len(levels.categories) == 2 and len(set(levels[:-1])) == 1
    assert list(to_labels(column(["other", *values[::-1]])).categories) == list(levels.categories)
    assert level_keys(column(values)).nunique() == 1
    for known in values:
        assert set(match([label(value) for value in values], ["other", label(known)])) == {1}


@pytest.mark.parametrize("pair", DISTINCT, ids=str)
def test_distinct_values_stay_apart(pair):
    levels = to_labels(column(pair))
    assert len(levels.categories) == level_keys(column(pair)).nunique() == 2
    assert list(match([label(value) for value in pair], list(levels))) == [0, 1]


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ([1, 1, "01"], "01"),
        (["1.0", "1.0", 1], "1"),
        ([True, 1], "1"),
        (["diesel", "diesel", "DIESEL"], "diesel"),
        (["diesel", "Diesel"], "Diesel"),
        (["a\u200b", "a\u200b", "a"], "a"),
    ],
)
def test_a_note_names_the_spellings_in_any_order_of_rows(values, name):
    (outcome,) = {
        (*levels.categories, *notes)
        for levels, notes in (noted_labels(column(rows), "zone") for rows in permutations(values))
    }
    level, note = outcome
    assert level == name
    assert "'zone'" in note and all(repr(label(value)) in note for value in values)


def test_groups_of_rows_name_a_level_as_the_rows_do():
    levels, _ = noted_labels(column(["diesel", "DIESEL"]), "fuel", sizes=np.array([5, 2]))
    assert list(levels.categories) == ["diesel"]


@pytest.mark.parametrize("pair", [("A", "a"), ("1.1", "1.10"), ("1,000", "1000"), ("Ltd", "Ltd.")])
def test_levels_that_are_almost_alike_get_a_note(pair):
    _, (note,) = noted_labels(column(pair), "zone")
    assert f"stay apart: {pair[0]!r} and {pair[1]!r}" in note


def test_plain_levels_get_no_note():
    assert noted_labels(column(["01/02/2024", "02/01/2024", "a", "B", 1, 10, " a", None]), "zone")[1] == []


def test_a_level_with_a_decimal_comma_is_a_number_in_a_range():
    assert [number_in(text) for text in ("1,6", "-0,25", "1,600")] == [1.6, -0.25, 1600]


def test_text_that_cannot_be_seen_is_blank():
    assert list(to_labels(column(["\u200b", "\0", "\u00a0", None, "a"])).codes) == [-1, -1, -1, -1, 0]


@pytest.mark.parametrize(
    ("asked", "known", "found"),
    [
        ("M", ["f", "m"], "m"),
        ("B", ["a", "A", "b"], None),
        ("1.50", ["1.5", "2"], "1.5"),
        ("1.5", ["1.50", "2.00"], "1.50"),
        ("2.10", ["1.1", "1.10", "2.1"], None),
        ("1E3", ["1000"], "1000"),
        ("01E3", ["1E3", "1000"], None),
        ("1.000", ["500", "1000"], "1000"),
        ("1.000", ["1", "2"], "1"),
        ("1,000", ["1", "1000"], None),
        ("1,125", ["1.125"], "1.125"),
        ("1000000", ["1,000,000"], "1,000,000"),
        ("31.01.2024", ["2024-01-31"], "2024-01-31"),
        ("2/1/2024", ["2024-01-01", "2024-02-01"], "2024-02-01"),
        ("2/1/2024", ["2024-01-02", "2024-02-01"], None),
        ("02/01/2024", ["01/02/2024"], None),
        ("1", ["01", "1"], "1"),
        ("1.0", ["01", "1"], None),
        ("1 | NORTH | m", ["01 | north | M"], "01 | north | M"),
    ],
)
def test_a_likely_reading_finds_a_level_only_if_no_other_could_be_meant(asked, known, found):
    assert [*known, None][match([asked], known)[0]] == found


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.text("019.,-+eE/: '|aTrue\u200b\u00a0٣²", max_size=9), max_size=5))
def test_any_text_has_a_key_which_a_whole_column_finds_too(texts):
    keys = [level_key(text.strip()) for text in texts]
    assert level_keys(pd.Series(texts, dtype="str")).fillna("").tolist() == keys
    assert all(readings(key) for key in keys)
    levels = to_labels(column(texts))
    filled = [text.strip() for text, code in zip(texts, levels.codes, strict=True) if code >= 0]
    assert list(match(filled, list(levels.categories))) == [code for code in levels.codes if code >= 0]
