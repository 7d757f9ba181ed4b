"""A tariff's workbook, read back."""

from bayesrate.errors import DataError
from bayesrate.files.file import FileLike, as_file, file_format
from bayesrate.files.workbook import opened
from bayesrate.rating.record import Record
from bayesrate.rating.workbook.edits import with_edits
from bayesrate.rating.workbook.named import RECORD, NamedCells
from bayesrate.rating.workbook.stored import from_pieces

_RECORD_SHEET = "Record"
_RECORD_START = '{"format":"bayesrate'


def read_record(file: FileLike) -> Record | None:
    """The tariff in a workbook, with any edits as its last step. None unless `write_tariff` wrote the file."""
    if file_format(file) != "excel":
        return None
    with opened(as_file(file)) as book:
        named = NamedCells(book, str(file))
        if RECORD not in named:
            if as_file(file).sheet is None and _holds_record(named):
                raise DataError(
                    f"{file} was saved by bayesrate, but has lost its named cells, as when only its values are "
                    "copied. Make the edits in the workbook as it was saved, or save the tariff again."
                )
            return None
        pieces = named.column(RECORD, "the tariff's hidden record").values.values()
        return with_edits(from_pieces(pieces, str(file)), named)


def _holds_record(named: NamedCells) -> bool:
    return any(str(value).startswith(_RECORD_START) for row in named.rows(_RECORD_SHEET) for value in row)
