import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.quotes import design_quotes, read_quotes

COMPANIES = ["Ås", "=Two"]


@pytest.fixture(scope="module")
def design():
    return design_quotes({"zone": ["007", "=1+1", "NA", "Total"], "age": [19, 35.5]}, budget=8, seed=1)


def filled(design, path):
    design.write_sheet(path, companies=COMPANIES)
    premiums = [(100.25 + i, 200 + i if i else None) for i in range(8)]
    if path.suffix == ".csv":
        head, *lines = path.read_text("utf-8").splitlines()
        lines = [f"{line[:-2]},{a},{b or ''}" for line, (a, b) in zip(lines, premiums, strict=True)]
        path.write_text("\n".join([head, *lines]), "utf-8")
    else:
        book = openpyxl.load_workbook(path)
        for i, (a, b) in enumerate(premiums, 2):
            book["Quotes"][f"D{i}"], book["Quotes"][f"E{i}"] = a, b
        book.active = 1
        book.save(path)
    return path


def read(tmp_path, text, **options):
    (tmp_path / "q.csv").write_text(text)
    return read_quotes(tmp_path / "q.csv", **options)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_round_trip(design, tmp_path, suffix):
    quotes = read_quotes(filled(design, tmp_path / f"q{suffix}"))
    assert list(quotes) == ["profile", "zone", "age", "company", "premium"]
    assert quotes["company"].tolist() == COMPANIES * 8
    assert quotes["profile"][::2].tolist() == list(range(1, 9))
    assert quotes["zone"][::2].tolist() == design.profiles["zone"].tolist()
    assert set(quotes["age"]) == {"19", "35.5"}
    np.testing.assert_array_equal(quotes["premium"][:4], [100.25, np.nan, 101.25, 201])
    assert "1 blank premium" in quotes.attrs["notes"][-1]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_only_an_empty_sheet_is_replaced(design, tmp_path, suffix):
    path = design.write_sheet(tmp_path / f"q{suffix}", companies=["Old"])
    assert read_quotes(path)["premium"].isna().sum() == 8
    before = filled(design, path).read_bytes()
    with pytest.raises(DataError, match="already holds quotes"):
        design.write_sheet(path, companies=COMPANIES)
    assert path.read_bytes() == before


def test_workbook_layout(design, tmp_path):
    book = openpyxl.load_workbook(design.write_sheet(tmp_path / "q.xlsx", companies=COMPANIES))
    sheet = book["Quotes"]
    assert book.sheetnames == ["Quotes", "Instructions"]
    assert sheet.freeze_panes == "D2"
    assert {cell.data_type for cell in (*sheet["A"], *sheet["B"], *sheet[1])} == {"s"}
    (rule,) = sheet.data_validations.dataValidation
    assert (str(rule.sqref), rule.operator, rule.formula1) == ("D2:E9", "greaterThan", "0")


@pytest.mark.parametrize("cell", ["0", "-5", "declined", "n/a", "inf", "12%"])
def test_bad_premium_names_company_and_line(tmp_path, cell):
    with pytest.raises(DataError, match=r"'B'.* line 3"):
        read(tmp_path, f"age,profile,A,B\n19,1,10,20\n35,2,11,{cell}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "age,profile,A,B\n19,1,10,\n19,1,11,5\n",
            r"duplicated premiums from 'A' for profile 1 \(lines 2, 3",
        ),
        ("age,profile,A,B\n19,1,10,\n35,1,,5\n", "more than one level of 'age'"),
        ("age,profile,A,A\n19,1,10,11\n", "more than one column named 'A'"),
        ("age,profile,A\n19,1,10\n,2,11\n", "'age'.* blank on line 3"),
        ("age,profile,A\n19,1,10\n35,,11\n", "'profile'.* blank on line 3"),
        ("profile,age,A\n1,19,10\n", "name the companies"),
        ("age,profile,company,premium\n19,1,A,10\n", "one row a quote"),
    ],
)
def test_bad_sheets(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)


def test_stacked_sheets_saved_with_decimal_commas(tmp_path):
    quotes = read(tmp_path, "age;profile;A;B\n19;1;10,5;\n35;2;12;\n35;2;;21\n19;1;;20,25\n")
    assert quotes["premium"].tolist() == [10.5, 20.25, 12, 21]


def test_named_companies(tmp_path):
    quotes = read(tmp_path, "A,age,B\n10,19,20\n", companies=["A", "B"])
    assert quotes.to_numpy().tolist() == [[1, "19", "A", 10], [1, "19", "B", 20]]
    with pytest.warns(BayesrateWarning, match="Left out 'remark'"):
        quotes = read(tmp_path, "age,profile,A,remark\n19,1,10,slow\n", companies=["A"])
    assert list(quotes) == ["profile", "age", "company", "premium"]


def test_frame_is_read_and_left_alone(design):
    frame = design.profiles.assign(A=[None, *range(1, 8)]).set_axis([0] * 8)
    before = frame.copy()
    np.testing.assert_array_equal(read_quotes(frame, companies=["A"])["premium"], [np.nan, *range(1, 8)])
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(DataError, match=r"'A' on rows 0, 1.*not a number"):
        read_quotes(design.profiles.assign(A=True), companies=["A"])


@pytest.mark.parametrize(
    ("name", "companies"),
    [("q.xls", ["A"]), ("q.csv", "AB"), ("q.csv", []), ("q.csv", ["A", "A"]), ("q.csv", ["age"])],
)
def test_bad_arguments_write_nothing(design, tmp_path, name, companies):
    with pytest.raises(SpecError):
        design.write_sheet(tmp_path / name, companies=companies)
    assert not list(tmp_path.iterdir())
