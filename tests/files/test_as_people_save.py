"""Policies, quotes and tariffs give the clean file's result however they are saved, and advice can be followed."""

import csv
import io
import re

import openpyxl
import pytest

import bayesrate as br
from bayesrate.files import read_columns

POLICIES = [["area", "exposure"], ["Zürich", 1234.5], ["North East", 0.25]]
QUOTES = [["area", "profile", "North", "South"], ["Zürich", 1, 1910.5, None], ["North East", 2, 480, 455.25]]
TARIFF = [
    ["factor", "level", "relativity"],
    ["base rate", None, 1250.5],
    ["area", "Zürich", 1.25],
    ["area", "North East", 1],
]


def policies(source):
    return read_columns(source, labels=["area"], numbers=["exposure"]).to_numpy().tolist()


def quotes(source, **options):
    return br.read_quotes(source, **options).fillna(0).to_numpy().tolist()


def tariff(source):
    read = br.read_tariff(source)
    return read.base_rate, {name: table.to_dict() for name, table in read.tables().items()}


EXPECTED = {
    policies: POLICIES[1:],
    quotes: [
        [1, "Zürich", "North", 1910.5],
        [1, "Zürich", "South", 0],
        [2, "North East", "North", 480],
        [2, "North East", "South", 455.25],
    ],
    tariff: (1250.5, {"area": {"Zürich": 1.25, "North East": 1}}),
}


def text(rows, **options):
    buffer = io.StringIO()
    csv.writer(buffer, **options).writerows(rows)
    return buffer.getvalue()


def with_title_and_gaps(rows):
    return [["Motor, 2025"], [], *rows[:2], [None] * len(rows[0]), *rows[2:], []]


SAVED = {
    "utf-8 with a mark": lambda rows: text(rows).encode("utf-8-sig"),
    "Excel's Unicode text": lambda rows: text(rows, delimiter="\t").encode("utf-16"),
    "German Excel": lambda rows: text(rows, delimiter=";").replace(".", ",").encode("cp1252"),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL, lineterminator="\r"),
    "capitals": lambda rows: text([[rows[0][0].upper(), rows[0][1].title(), *rows[0][2:]], *rows[1:]]),
    "title": lambda rows: text(with_title_and_gaps(rows), delimiter="|"),
    "workbook": lambda rows: {"Data": with_title_and_gaps(rows)},
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize(("read", "rows"), [(policies, POLICIES), (quotes, QUOTES), (tariff, TARIFF)])
def test_each_way_of_saving_gives_the_clean_result(save, read, rows, way):
    assert read(save(SAVED[way](rows))) == EXPECTED[read]


def test_a_factor_in_two_letter_cases_is_one_table(save):
    assert tariff(save(text(TARIFF).replace("area,North", "AREA,North"))) == EXPECTED[tariff]


def test_remarks_beside_quotes_are_no_company(save):
    path = save(text([*row, remark] for row, remark in zip(QUOTES, ["Remarks", "by phone", 12], strict=True)))
    assert quotes(path) == EXPECTED[quotes]
    assert "Left out 'Remarks' as remarks." in br.read_quotes(path).attrs["notes"]


def test_quotes_in_another_order_ask_for_the_companies(save):
    path = save(text(row[::-1] for row in QUOTES))
    with pytest.raises(br.DataError, match=r"no premiums in 'area'.*companies=\[\.\.\.\]"):
        quotes(path)
    assert quotes(path, companies=["North", "South"]) == EXPECTED[quotes]


def test_premiums_under_no_name_are_refused(save):
    with pytest.raises(br.DataError, match=r"Column 4 .* no name on line 1"):
        quotes(save(text(QUOTES).replace("South", "")))


def test_a_saved_workbook_that_lost_its_names_says_so(save, tmp_path):
    path = tmp_path / "tariff.xlsx"
    br.read_tariff(save(text(TARIFF))).save(path)
    book = openpyxl.load_workbook(path, data_only=True)
    book.defined_names.clear()
    book.save(path)
    with pytest.raises(br.DataError, match="lost its named cells"):
        br.read_tariff(path)


GREEK = [POLICIES[0], ["Θεσσαλονίκη", 1234.5], ["Αθήνα", 0.25]]


@pytest.mark.parametrize(
    ("content", "advice", "options", "expected"),
    [
        (text(GREEK).encode("cp1253"), 'encoding="cp1253" gives', {"encoding": "cp1253"}, GREEK[1:]),
        (text(POLICIES, delimiter=":"), "separator=", {"separator": ":"}, POLICIES[1:]),
        ("area;exposure\na;1.250\n", 'decimal="," to read it as 1250', {"decimal": ","}, [["a", 1250]]),
        ("area;exposure\na;1.250\n", 'decimal="." to read it as 1.25', {"decimal": "."}, [["a", 1.25]]),
        ({"2024": POLICIES, "2025": GREEK}, 'sheet="2024"', {"sheet": "2024"}, POLICIES[1:]),
        ("a title,here\n" * 200 + text(POLICIES), "header_row=", {"header_row": 201}, POLICIES[1:]),
    ],
    ids=["encoding", "separator", "decimal comma", "decimal point", "sheet", "header_row"],
)
def test_the_option_that_an_error_names_gives_the_table(save, content, advice, options, expected):
    path = save(content)
    with pytest.raises(br.DataError, match=re.escape(advice)):
        policies(path)
    assert policies(br.File(path, **options)) == expected
