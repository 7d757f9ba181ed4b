from dataclasses import asdict, replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from invariants.cases import TERMS, Case
from openpyxl.formula.translate import Translator
from spreadsheets import ask_calculator, assert_stored_results_are_right, enter, lines, recalculate, results

import bayesrate as br
from bayesrate.rating.record import Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import BLANK, NEW, Curve, Key, RateTable
from bayesrate.rating.tariff import Tariff
from bayesrate.rating.workbook import read_record, write_tariff
from bayesrate.tariff.indicated import ground_up_schedule

FIRST_ROW = 5
ODD_LABELS = [
    "=1+1",
    'say "no"',
    "it's",
    "a*",
    "a?",
    "ab",
    "AB",
    "a  b",
    "a b",
    "<r>x</r>",
    "_x0041_",
    "é\tü",
    "~",
]
ODD_COLUMN = '=it\'s "odd"/[1]'


def rising(labels):
    return {level: 1 + position / 7 for position, level in enumerate(labels)}


def table(name, keys, curve=None):
    ones = RateTable.crossing(name, keys, curve)
    return ones.with_relativities(np.random.default_rng(0).uniform(0.5, 2, ones.values.size))


def typed(tables, **options):
    return Tariff(123.456, tables, **options)._record


def built(*tables):
    schedule = Schedule(0.0789, tables)
    return Record(schedule, schedule)


def crossed(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


def one_column(values, name="x"):
    return pd.DataFrame({name: pd.Series(values, dtype=object)})


BANDS = Key("x", ("<=0", "(0, 2.5]", ">2.5"), is_banded=True)
NUMBERS = [-3, 0, 1e-6, 1, 2.5, 2.500001, 7, 10, 10.001, None]
NESTED = rising([("a", "p"), ("a", "q"), ("b", "p"), ("b", NEW), (NEW, NEW)])
PAIRS = crossed(x=["a", "b", "c", None], y=["p", "q", "r", None])

# Each has a tariff, and risks of which only some have a rate.
KINDS = {
    "odd labels": (
        typed({ODD_COLUMN: rising(ODD_LABELS)}),
        one_column([*ODD_LABELS, "Ab", "a.", "*", "2", " ab ", "A", None], ODD_COLUMN),
    ),
    "codes": (
        typed({"x": rising(["007", "7", "01067", "1.5", "0", "5-9", "12345678901234567"])}),
        one_column(
            ["007", "7", 7, "07", "7.0", 1067, "1067", 1.5, "1.50", 0, "5-9", 6, "12345678901234568", None]
        ),
    ),
    "spellings": (
        typed({"x": rising(["St Gallen", "m", "1.6", NEW])}),
        one_column(["ST\u00a0GALLEN", "st gallen\u200b", "M", 1.600000023841858, 1.61, "Bern", None]),
    ),
    "flags": (typed({"x": rising([True, False])}), one_column([True, 1, 0, "TRUE", "false", 2])),
    "litres": (
        typed({"x": rising(["<1.4", "[1.4, 1.6]", ">1.6"])}),
        one_column([1.399999976158142, 1.600000023841858, 1.39999, 1.60001, None]),
    ),
    "thousands": (
        typed({"x": rising([*range(3000), NEW])}),
        one_column([0, "1", "2999", "17.0", "017", 3000, "1-2", "5%", NEW, None]),
    ),
    "ranges": (
        typed({"x": rising(["under 17", "17", "18-24", "[25, 30)", "(30, 40]", "65+"])}),
        one_column([-1, 16.9, 17, 18, "20", 24, 24.5, 25, 30, 40, 50, 65, 1e9, "18-24", "old", None]),
    ),
    "ranges and others": (
        typed({"x": rising([BLANK, "1-5", NEW, "10+"]), "y": {"only": 2.0}}),
        crossed(x=[0, 3, 7, 10, "many", " ", None], y=["only", "other"]),
    ),
    "bands": (built(table("x", [BANDS])), one_column(NUMBERS)),
    "a curve": (
        built(table("x", [], Curve("x", np.array([0, 1 / 3, 2.5, 2.5 + 1e-9, 10])))),
        one_column(NUMBERS),
    ),
    "curves by level": (
        built(table("y:x", [Key("y", ("p", "P"))], Curve("x", np.array([0.0, 2.0, 10.0])))),
        crossed(x=NUMBERS, y=["p", "P", "q"]),
    ),
    "bands by level": (
        built(table("x:y", [BANDS, Key("y", ("p", "q"))])),
        crossed(x=NUMBERS, y=["p", "q", "r"]),
    ),
    "some pairs": (typed({("x", "y"): rising([("a", "p"), ("b", "q"), ("a", "r")])}), PAIRS),
    "nested": (typed({"x": rising(["b", "a", NEW]), ("x", "y"): NESTED}), PAIRS),
    "a band with no row": (
        built(
            RateTable(
                "x",
                (Key("y", ("p", NEW)), replace(BANDS, labels=(*BANDS.labels[:2], NEW, BANDS.labels[2]))),
                np.array([[0, 0], [0, 1], [1, 2]]),
                np.array([[1.1], [1.2], [1.3]]),
            )
        ),
        crossed(x=NUMBERS, y=["p", "q"]),
    ),
    "offsets": (
        typed({"x": rising("ab")}, offsets=["today", "today"]),
        crossed(x=["a", "b"], today=[250.0, 0.5, 0.0, -1.0, None]),
    ),
}


def expected(record, risks):
    """`tariff.price` of each risk alone, or "no rate" where it refuses."""
    prices = []
    for position in range(len(risks)):
        try:
            prices.append(pytest.approx(Tariff._of(record).price(risks.iloc[[position]]).iloc[0], rel=1e-9))
        except br.DataError:
            prices.append("no rate")
    return prices


def written(record, path):
    write_tariff(record, path)
    return openpyxl.load_workbook(path)


def fill_down(book, risks):
    """Paste the risks under the example, and fill the formulas down beside them."""
    sheet = book["Many risks"]
    for row, risk in enumerate(risks.to_dict("records"), FIRST_ROW + 1):
        for heading, first in zip(sheet[FIRST_ROW - 1], sheet[FIRST_ROW], strict=True):
            cell = sheet.cell(row, first.column)
            if first.data_type == "f":
                cell.value = Translator(first.value, first.coordinate).translate_formula(cell.coordinate)
            else:
                enter(cell, risk[heading.value])


def quotes(book):
    headings, _, *rows = book["Many risks"].iter_rows(min_row=FIRST_ROW - 1, values_only=True)
    return [row[headings.index("Quote")] for row in rows]


def assert_same(record, other):
    np.testing.assert_equal(asdict(record), asdict(other))


@pytest.fixture(scope="module")
def kinds():
    case = Case("two-part", tuple(TERMS))
    schedule = ground_up_schedule(case.fit._result)
    risks = case.risks.head(24).astype(object).reset_index(drop=True)
    for row, name in enumerate(["brand", "trim", "zone", "area"]):
        risks.loc[row, name] = "unheard of"
    return KINDS | {"every term": (Record(schedule, schedule), risks)}


@pytest.fixture(scope="module")
def worked_out(kinds, tmp_path_factory):
    """For each kind: its file, that file as LibreOffice saves it, and the calculators with the first risks."""
    folder = tmp_path_factory.mktemp("kinds")
    books = [written(record, folder / f"{name}.xlsx") for name, (record, _) in kinds.items()]
    titles = []
    for book, (_, risks) in zip(books, kinds.values(), strict=True):
        fill_down(book, risks)
        titles.append(ask_calculator(book, risks.head(4)))
    done = zip(kinds, recalculate(books, folder), titles, strict=True)
    return {name: (folder / f"{name}.xlsx", path, asked) for name, path, asked in done}


every_kind = pytest.mark.parametrize("kind", [*KINDS, "every term"])


@pytest.mark.slow
@every_kind
def test_formulas_give_the_price_or_no_rate(kind, kinds, worked_out):
    record, risks = kinds[kind]
    original, done, calculators = worked_out[kind]
    book = results(done)
    prices = expected(record, risks)
    assert 0 < prices.count("no rate") < len(prices)
    assert quotes(book) == prices
    assert [lines(book[title])["Quote"].value for title in calculators] == prices[:4]
    assert lines(book["Calculator"])["Quote"].value > 0
    for title in ("Calculator", "Many risks"):
        assert_stored_results_are_right(results(original)[title], book[title])


@pytest.mark.slow
@every_kind
def test_saving_in_a_spreadsheet_is_no_edit(kind, kinds, worked_out):
    assert_same(read_record(worked_out[kind][1]), kinds[kind][0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_record_is_read_back_exactly(kind, tmp_path):
    record, _ = KINDS[kind]
    book = written(record, tmp_path / "t.xlsx")
    assert_same(read_record(br.File(tmp_path / "t.xlsx")), record)
    assert not [
        cell for sheet in book.worksheets[2:] for row in sheet for cell in row if cell.data_type == "f"
    ]


@pytest.fixture
def proposed():
    age = table("age", [], Curve("age", np.array([18.0, 40.0, 80.0])))
    record = typed({"area": {"town": 1.0, "city": 1.4, "rural": 0.8}, "power": {"1-5": 1.0, "6+": 1.5}})
    schedule = replace(record.selected, tables=(*record.selected.tables, age))
    indicated = Tariff._of(Record(schedule, schedule, "years", notes=("=A note",)))
    return indicated.select("area", {"city": 1.5}, reason="thefts " * 6000)._record


def edited(record, folder, changes, names=None):
    """`changes` are by sheet and cell. `names` are the ranges that a spreadsheet would move with inserted rows."""
    book = written(record, folder / "t.xlsx")
    for (title, cell), value in changes.items():
        enter(book[title][cell], value)
    for name, cells in (names or {}).items():
        book.defined_names[name].value = cells
    book.save(folder / "t.xlsx")
    return book


BASE_RATE = ("Calculator", "B10")


def test_steps_and_notes_are_shown_and_restored(proposed, tmp_path):
    book = written(proposed, tmp_path / "t.xlsx")
    shown = [sheet.title for sheet in book if sheet.sheet_state == "visible"]
    assert shown == ["Calculator", "Many risks", "area", "power", "age", "Steps and notes"]
    text = " ".join(cell.value for cell in book["Steps and notes"]["A"] if cell.value)
    assert f"1. {proposed.steps[0]}" in text and "=A note" in text and "'years'" in text
    assert_same(read_record(tmp_path / "t.xlsx"), proposed)


def test_edits_are_read_back_as_a_step(proposed, tmp_path):
    edited(proposed, tmp_path, {BASE_RATE: 200, ("area", "B7"): 0.9})
    record = read_record(tmp_path / "t.xlsx")
    step = "Edited in the workbook: the base rate from 123.456 to 200, area rural from 0.8 to 0.9."
    area = proposed.selected.table("area").with_relativities([1.0, 1.5, 0.9])
    assert_same(record, proposed.after(replace(proposed.selected.with_table(area), base_rate=200.0), step))


def test_levels_can_be_added_and_removed(proposed, tmp_path):
    changes = {("area", "A6"): None, ("area", "B6"): None, ("area", "A8"): "coast", ("area", "B8"): 1.1}
    edited(
        proposed, tmp_path, changes, {"table_1_level_1": "area!$A$5:$A$8", "table_1_values": "area!$B$5:$B$8"}
    )
    tariff = Tariff._of(read_record(tmp_path / "t.xlsx"))
    assert tariff.tables()["area"].to_dict() == {"town": 1.0, "rural": 0.8, "coast": 1.1}
    assert tariff.steps[-1] == "Edited in the workbook: area coast added at 1.1, area city removed."


@pytest.mark.slow
def test_an_edit_changes_the_quote_and_the_tariff_alike(proposed, tmp_path):
    changes = {BASE_RATE: 200, ("area", "A5"): NEW, ("age", "A6"): 30, ("age", "B6"): 3}
    book = edited(proposed, tmp_path, changes | {("power", "A6"): "7+", ("power", "C6"): 7})
    book["area"]["B6"] = "=B7*2"
    risks = crossed(area=["coast", "city", "town"], power=[2, 6, 7], age=[25, 50])
    fill_down(book, risks)
    emptied = edited(proposed, tmp_path, {("area", "B5"): None, ("age", "B7"): None})
    fill_down(emptied, pd.DataFrame({"area": ["town", "city", "city"], "power": 2, "age": [25, 50, 25]}))
    done, with_gaps = recalculate([book, emptied], tmp_path)
    assert [quote == "no rate" for quote in quotes(results(with_gaps))] == [True, True, False]
    assert quotes(results(done)) == expected(read_record(done), risks) != expected(proposed, risks)
    assert read_record(done).selected.table("area").relativities.tolist() == [1.0, 1.6, 0.8]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {("area", "B6"): "high", ("area", "B7"): 0},
            r"sheet 'area', column B\) has no number above 0 in rows 6, 7",
        ),
        ({BASE_RATE: None}, r"sheet 'Calculator', column B\) has no number above 0 in row 10"),
        ({("area", "A6"): None}, "has no level in row 6"),
        ({("area", "A6"): "town"}, "has 'town' twice"),
        ({("area", "A8"): "coast", ("area", "B8"): 1.1}, "outside the table 'area' in row 8"),
        ({("power", "A6"): "7+"}, "differs from the numbers at the end of its row in row 6"),
        ({("power", "A6"): "4+", ("power", "C6"): 4}, "ranges that do not overlap"),
        ({("area", "A5"): "1-2", ("area", "A6"): "3", ("area", "A7"): "4+"}, "now holds ranges"),
        ({("age", "A6"): 90}, "points out of order in rows 6, 7"),
        ({("Record", "A5"): "{"}, "hidden record"),
    ],
)
def test_an_edit_that_cannot_be_priced_is_refused(changes, message, proposed, tmp_path):
    edited(proposed, tmp_path, changes)
    with pytest.raises(br.DataError, match=message):
        read_record(tmp_path / "t.xlsx")


def test_a_deleted_table_is_refused(proposed, tmp_path):
    book = written(proposed, tmp_path / "t.xlsx")
    del book["area"]
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(br.DataError, match="lost the cells of the table 'area'"):
        read_record(tmp_path / "t.xlsx")


def test_other_files_hold_no_record(tmp_path):
    frame = pd.DataFrame({"area": ["town"], "relativity": [1.0]})
    frame.to_excel(tmp_path / "t.xlsx", sheet_name="Record")
    frame.to_csv(tmp_path / "t.csv")
    assert read_record(tmp_path / "t.xlsx") is None
    assert read_record(tmp_path / "t.csv") is None


def test_a_flat_tariff_has_only_its_base_rate(tmp_path):
    write_tariff(typed({}), tmp_path / "t.xlsx")
    assert lines(results(tmp_path / "t.xlsx")["Calculator"])["Quote"].value == 123.456
    assert_same(read_record(tmp_path / "t.xlsx"), typed({}))


def test_a_drop_down_is_closed_unless_other_values_have_a_rate(tmp_path):
    record = typed({"a": rising("pq"), "b": rising(["p", NEW]), "c": rising(["1-5", "6+"])})
    rules = written(record, tmp_path / "t.xlsx")["Calculator"].data_validations.dataValidation
    assert [rule.formula1 for rule in rules] == [f"'{name}'!$A$5:$A$6" for name in "abc"]
    assert [rule.showErrorMessage for rule in rules] == [True, False, False]
