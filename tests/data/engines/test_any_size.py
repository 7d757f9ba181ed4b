"""A file gives the same rows, faults and notes whether it is loaded or summed as it is read.

For a longer search, set BAYESRATE_EXAMPLES.
"""

import csv
import io
import os
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st

import bayesrate as br
from bayesrate.data.engines import groups, scans
from bayesrate.files import dialect, limits

SEARCH = settings(
    max_examples=int(os.environ.get("BAYESRATE_EXAMPLES", "20")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
FIGURES = ["exposure", "claims", "amount"]
COUNTS = {"claims": "claims", "exposure": "exposure"}
MODELS = [
    br.Frequency(["zone"], **COUNTS),
    br.Frequency(["zone", "cover"], **COUNTS),
    br.Frequency(["cover", br.Factor("age", bands=[30, 50])], **COUNTS),
    br.Tweedie(["zone"], amount="amount", exposure="exposure"),
    br.Severity(["zone"], amount="amount", claims="claims"),
]
ZONES = [
    "north",
    "south",
    "007",
    "Zürich",
    "a, b",
    "a; b",
    '17" wheels',
    'the "old" town',
    "Average",
    " west ",
]
COVERS = ["basic", "fire", "Total", "All", "Total loss", "Grand total"]
REMARKS = [None, "renewed", 'rims 17"', "paid in total", "a, b; c", "NA"]
WORDS = ["Total", "TOTAL:", "Grand total", "Subtotal", "Summe", " Total\u00a0", None]
TITLES = ["Motor book", 'Fleet with 17" wheels', '"2024, final"', "", "Total book;2024"]
ABOUT_THE_PATH = ("came summed", "came sorted", "was loaded whole")


def sometimes(*values):
    """None, more often than any of the values."""
    return st.one_of(st.none(), st.none(), st.sampled_from(values))


@st.composite
def books(draw):
    """Policies in order of zone, perhaps with a fault, subtotals and a total."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    count = draw(st.sampled_from([40, 120, 5]))
    levels = [
        draw(st.lists(st.sampled_from(pool), min_size=2, max_size=3, unique=True))
        for pool in (ZONES, COVERS, REMARKS)
    ]
    zone, cover, remark = (rng.choice(np.array(each, object), count) for each in levels)
    claims = rng.poisson(0.6, count)
    book = pd.DataFrame(
        {
            "policy": [f"P{i}" for i in range(count)],
            "zone": np.sort(zone),
            "cover": cover,
            "age": rng.integers(18, 80, count),
            "exposure": rng.uniform(0.1, 1.9, count).round(draw(st.sampled_from([2, 0, 3]))),
            "claims": claims,
            "amount": (claims * rng.gamma(2, 800, count)).round(draw(st.sampled_from([2, 0, -2]))),
            "remark": remark,
        },
        dtype=object,
    )
    if fault := draw(
        sometimes(("zone", None), ("exposure", -1), ("claims", None), ("amount", None), ("age", None))
    ):
        book.loc[rng.integers(count), fault[0]] = fault[1]
    return with_totals(draw, book)


def with_totals(draw, book):
    def total(rows, labels, error=1):
        sums = {name: round(float(rows[name].sum()) * error, 3) for name in FIGURES}
        return pd.DataFrame([labels | sums], dtype=object)

    blocks = [book]
    if place := draw(sometimes("above", "below", "below the first")):
        word = {draw(st.sampled_from(["cover", "policy", "zone"])): draw(st.sampled_from(WORDS))}
        blocks = []
        for i, (zone, rows) in enumerate(book.groupby("zone", dropna=False)):
            subtotal = [] if i and place == "below the first" else [total(rows, {"zone": zone} | word)]
            blocks += [*subtotal, rows] if place == "above" else [rows, *subtotal]
    if column := draw(st.sampled_from([None, "zone", "policy", None, "cover", "age"])):
        row = total(book, {column: draw(st.sampled_from(WORDS))}, draw(st.sampled_from([1, 1, 1, 2])))
        blocks.insert(draw(st.sampled_from([len(blocks), 0])), row)
    return pd.concat(blocks, ignore_index=True)[book.columns]


def written(value, decimal):
    if pd.isna(value):
        return None
    return value if isinstance(value, str) else f"{value:.10g}".replace(".", decimal)


@st.composite
def text_files(draw):
    """The text of a book, and the options with which it is read."""
    separator = draw(st.sampled_from(",;\t|"))
    decimal = draw(st.sampled_from(".,"))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    book = draw(books()).map(written, decimal=decimal).fillna("")
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, quoting=quoting).writerows([book.columns, *book.to_numpy()])
    lines = stream.getvalue().splitlines()
    if draw(st.booleans()):  # As a program that quotes nothing writes an inch mark.
        lines = [
            line.replace('"17"" wheels"', '17" wheels').replace('"rims 17"""', 'rims 17"') for line in lines
        ]
    empty = separator * (book.shape[1] - 1)
    if (row := draw(sometimes("", empty, empty.replace(separator, separator + " "), lines[0]))) is not None:
        lines.insert(draw(st.integers(1, len(lines))), row)
    if (foot := draw(sometimes("", empty, "Source: the policy system" + empty))) is not None:
        lines.append(foot)
    lines = [*draw(st.lists(st.sampled_from(TITLES), max_size=2)), *lines]
    line_end = draw(st.sampled_from(["\n", "\r\n"]))
    text = (
        draw(st.sampled_from(["", "\ufeff"])) + line_end.join(lines) + draw(st.sampled_from([line_end, ""]))
    )
    return text, draw(st.sampled_from([{}, {"decimal": decimal}]))


@dataclass
class Outcome:
    tables: dict
    error: str | None
    warned: list[str]


def read(model, file, invalid, *, large):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if large:
            patch.setattr(limits, "LARGE_TEXT_BYTES", 0)
            patch.setattr(limits, "LARGE_PARQUET_ROWS", 0)
            patch.setattr(dialect, "HEAD_BYTES", 900)
            patch.setattr(scans, "_HEAD_ROWS", 20)
            patch.setattr(groups, "_FIRST_ROWS", 60)
        try:
            tables, error = model._tables(file, invalid, summed=True), None
        except br.DataError as refusal:
            tables, error = {}, str(refusal)
    return Outcome(tables, error, [str(each.message) for each in caught])


def substance(notes):
    return {note for note in notes if not any(words in note for words in ABOUT_THE_PATH)}


def assert_one_answer(model, file, invalid):
    small, large = (read(model, file, invalid, large=large) for large in (False, True))
    assert large.error == small.error
    assert large.warned == small.warned
    if small.error:
        event("refused")
    for name, loaded in small.tables.items():
        summed = large.tables[name]
        pd.testing.assert_frame_equal(summed.cells, loaded.cells)
        np.testing.assert_allclose(summed.cell_weight, loaded.cell_weight, rtol=1e-12)
        np.testing.assert_allclose(summed.by_cell(summed.total), loaded.by_cell(loaded.total), rtol=1e-12)
        left_out = [
            [(item.reason, item.count, item.rows) for item in each.left_out] for each in (summed, loaded)
        ]
        assert left_out[0] == left_out[1]
        assert substance(summed.notes) == substance(loaded.notes)
        path = "loaded whole" if any("was loaded whole" in note for note in summed.notes) else "summed"
        event(f"{path}, with totals" if any("of totals" in note for note in summed.notes) else path)


@SEARCH
@given(text_files(), st.sampled_from(MODELS), st.sampled_from(["drop", "raise"]))
def test_a_text_file_has_one_answer(tmp_path, file, model, invalid):
    text, options = file
    path = tmp_path / "book.csv"
    path.write_bytes(text.encode())
    assert_one_answer(model, br.File(path, **options), invalid)


@SEARCH
@given(
    books(),
    st.sampled_from(MODELS),
    sometimes(".", ","),
    sometimes(".", ","),
    st.sampled_from(["drop", "raise"]),
)
def test_a_parquet_file_has_one_answer(tmp_path, book, model, written_with, read_with, invalid):
    as_text = ["age", *FIGURES] if written_with else ["age"] * book["age"].isin(WORDS[:-1]).any().item()
    for name in as_text:
        book[name] = book[name].map(written, decimal=written_with or ".").astype("str")
    path = tmp_path / "book.parquet"
    book.infer_objects().to_parquet(path, row_group_size=50)
    assert_one_answer(model, br.File(path, decimal=read_with), invalid)
