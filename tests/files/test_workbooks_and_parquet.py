import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from bayesrate.errors import DataError
from bayesrate.files import File, limits, read_columns

ROWS = [["Area", "Exposure"], [7, 1.234], ["007", "1.234,5"], [datetime.datetime(2025, 1, 2), 1 / 3]]


def read(source, **options):
    return read_columns(source, labels=["area"], numbers=["exposure"], **options)


def test_a_workbook_with_a_cover_sheet_a_title_and_a_total(save):
    frame = read(save({"About": [["Motor"]], "Data": [["Title"], [], *ROWS, [], ["Total", 1236.07]]}))
    assert frame.to_dict("list") == {"area": ["7", "007", "2025-01-02"], "exposure": [1.234, 1234.5, 1 / 3]}
    assert frame.index.tolist() == [4, 5, 6]
    assert len(frame.attrs["notes"]) == 3


def test_two_sheets_that_fit_need_a_choice(save):
    path = save({"2024": ROWS, "2025": ROWS[:2]})
    with pytest.raises(DataError, match='sheet="2024"'):
        read(path)
    with pytest.raises(DataError, match="no sheet '2026'"):
        read(File(path, sheet="2026"))
    assert len(read(File(path, sheet="2025"))) == 1


def test_zero_padded_formats_and_merged_labels(save):
    path = save({"Data": [ROWS[0], [1067, 1], [None, 2], [None, 3]]})
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = "00000"
    book.active.merge_cells("A2:A3")
    book.save(path)
    assert read(path)["area"].fillna("").tolist() == ["01067", "01067", ""]
    book.active.merge_cells("B3:B4")
    book.active["A4"] = "x"
    book.save(path)
    with pytest.raises(DataError, match="merged"):
        read(path)


def test_a_formula_without_a_result_is_not_a_blank(save):
    with pytest.raises(DataError, match=r"UNCALCULATED.*line 3.*Recalculate"):
        read(save({"Data": [*ROWS[:2], ["b", "=1+1"]]}))


def test_a_workbook_past_the_limit_or_damaged_is_refused(save, monkeypatch):
    path = save({"Data": ROWS})
    with pytest.raises(DataError, match="damaged"):
        read(save(path.read_bytes()[:500], "cut.xlsx"))
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to"):
        read(path)


@pytest.mark.parametrize("exposure", [[1, 2, 3], ["1,0", "2", "3"], [Decimal(1), Decimal(2), Decimal(3)]])
def test_parquet(tmp_path, exposure):
    path = tmp_path / "table.parquet"
    pd.DataFrame({"id": [4, 5, 6], "AREA ": ["01", "NA", "Total"], "exposure": exposure}).to_parquet(path)
    frame = read(path, keep_others=True)
    assert frame.to_dict("list") == {"id": ["4", "5"], "area": ["01", "NA"], "exposure": [1, 2]}
    assert (frame["area"].dtype, frame["exposure"].dtype) == ("category", np.float64)


def test_faulty_parquet(tmp_path, save):
    path = tmp_path / "table.parquet"
    pd.DataFrame({"area": [1], "exposure": pd.to_datetime(["2025-01-01"])}).to_parquet(path)
    with pytest.raises(DataError, match="must hold numbers"):
        read(path)
    with pytest.raises(DataError, match="damaged"):
        read(save(path.read_bytes()[:100], "cut.parquet"))


@pytest.mark.parametrize("strings_are_inline", [False, True])
def test_the_escapes_of_a_workbook_are_decoded(tmp_path, strings_are_inline):
    """XlsxWriter escapes control characters as Excel does, and guards text that looks like an escape."""
    path = tmp_path / "book.xlsx"
    rows = [["Area\r\n", "Exposure\r"], ["north\r\n", 1], ["north", "2\r"], ["_x0041_", 3]]
    with xlsxwriter.Workbook(path, {"constant_memory": strings_are_inline}) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
    assert read(path).to_dict("list") == {"area": ["north", "north", "_x0041_"], "exposure": [1, 2, 3]}


def test_a_character_escaped_in_two_halves_is_one(save):
    assert read(save({"Data": [ROWS[0], ["_xD83D__xDE97_", 1]]}))["area"].tolist() == ["\N{AUTOMOBILE}"]
