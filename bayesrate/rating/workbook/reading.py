"""A tariff's workbook, read back."""

from bayesrate.files.file import FileLike, as_file, file_format
from bayesrate.files.workbook import opened
from bayesrate.rating.record import Record
from bayesrate.rating.workbook.edits import with_edits
from bayesrate.rating.workbook.named import RECORD, NamedCells
from bayesrate.rating.workbook.stored import from_pieces


def read_record(file: FileLike) -> Record | None:
    """The tariff in a workbook, with any edits as its last step. None unless `write_tariff` wrote the file."""
    if file_format(file) != "excel":
        return None
    with opened(as_file(file)) as book:
        named = NamedCells(book, str(file))
        if RECORD not in named:
            return None
        pieces = named.column(RECORD, "the tariff's hidden record").values.values()
        return with_edits(from_pieces(pieces, str(file)), named)
