import openpyxl
import pytest


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a workbook (a dict of sheets, each a list of rows) and return its path."""

    def write(content, name=None, encoding="utf-8"):
        path = tmp_path / (name or ("book.xlsx" if isinstance(content, dict) else "table.csv"))
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
