"""Fill in a workbook as a user does, and have LibreOffice work it out."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

OFFICE = shutil.which("soffice") or shutil.which("libreoffice")


def lines(sheet):
    """The calculator's cells, by the name beside each."""
    return {row[0].value: row[1] for row in sheet.iter_rows(min_row=4, max_col=2) if row[0].value}


def column(sheets, name):
    return np.array([lines(sheet)[name].value for sheet in sheets])


def enter(cell, value):
    """Text stays text, even if it starts with an equals sign."""
    cell.value = None if pd.isna(value) else value
    if isinstance(value, str):
        cell.data_type = "s"


def ask_calculator(book, risks):
    """Add a copy of the calculator for each risk. Returns their names."""
    titles = [f"risk {i}" for i in range(len(risks))]
    for title, risk in zip(titles, risks.to_dict("records"), strict=True):
        sheet = book.copy_worksheet(book["Calculator"])
        sheet.title = title
        for name, cell in lines(sheet).items():
            if name in risk:
                is_typed_as_text = cell.number_format == "@" and not pd.isna(risk[name])
                enter(cell, str(risk[name]) if is_typed_as_text else risk[name])
    return titles


def recalculate(books, folder):
    """Save openpyxl's workbooks, which drops their stored results, and have them worked out. Returns the paths."""
    if not OFFICE:
        pytest.skip("needs LibreOffice (soffice) on PATH to recalculate the formulas")
    asked = [folder / f"asked {i}.xlsx" for i in range(len(books))]
    for book, path in zip(books, asked, strict=True):
        book.save(path)
    profile = f"-env:UserInstallation={(folder.parent / 'office').as_uri()}"
    command = [OFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done"]
    subprocess.run([*command, *asked], check=True, capture_output=True, timeout=300)
    return [folder / "done" / path.name for path in asked]


def results(path):
    return openpyxl.load_workbook(path, data_only=True)


def assert_stored_results_are_right(stored, worked_out):
    """For one sheet, as it was written and as it was recalculated."""
    for cell in (cell for row in stored.iter_rows() for cell in row):
        found = worked_out[cell.coordinate].value
        if cell.value in (None, ""):
            assert found in (None, ""), cell.coordinate
        else:
            assert found == pytest.approx(cell.value), cell.coordinate
