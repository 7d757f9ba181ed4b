"""`read_tariff`: telling what kind of file holds a tariff."""

from typing import Any

from bayesrate.arguments import number
from bayesrate.errors import DataError
from bayesrate.files.encoding import decode
from bayesrate.files.file import TYPED_FORMATS, File, FileLike, as_file, file_format, read_bytes
from bayesrate.files.sheets import read_sheets
from bayesrate.rating.files import plain_json, saved_csv, saved_json
from bayesrate.rating.files.assembly import assemble, require_same_base_rate
from bayesrate.rating.files.drafts import Findings
from bayesrate.rating.files.layout import read_layout
from bayesrate.rating.record import Record
from bayesrate.rating.tariff import Tariff
from bayesrate.rating.workbook import read_record


def read_tariff(path: FileLike, *, base_rate: float | None = None) -> Tariff:
    """A tariff from a CSV, JSON or Excel file: one that `Tariff.save` wrote, or one as people keep it.

    It reads a long table of factors, levels and relativities; a table for each factor, on its own sheet or in blocks
    on one; grids for interactions; and bands given by their ends. Text and columns that it skips, and whatever it
    assumes, are listed in the tariff's `notes`.

    Parameters
    ----------
    path : str, path or File
        The file. Its layout is told from its contents. A `File` gives its encoding, separator or decimal mark, picks
        one sheet, or with `header_row` skips the rows above the first table.
    base_rate : float, optional
        The base rate, above 0, for a file that has none. It is an error if the file has a different one.

    Returns
    -------
    Tariff
        If `Tariff.save` wrote the file, it has its steps, its notes and the total that `rebalance` restores.

    Raises
    ------
    DataError
        If the file is ambiguous, or has numbers that belong to no table.

    Examples
    --------
    >>> import bayesrate as br
    >>> from pathlib import Path
    >>> _ = Path("current.csv").write_text("Base rate: 200\\nFactor;Level;Relativity\\narea;town;1\\n;city;1,4\\n")
    >>> current = br.read_tariff("current.csv")
    >>> current.base_rate, current.tables()["area"].to_dict()
    (200.0, {'town': 1.0, 'city': 1.4})
    """
    file = as_file(path)
    given = None if base_rate is None else number("base_rate", base_rate, above=0)
    record = _read(file, given)
    require_same_base_rate(record.selected.base_rate, given, str(file))
    return Tariff._of(record)


def _read(file: File, base_rate: float | None) -> Record:
    kind = file_format(file)
    if kind in TYPED_FORMATS:
        raise DataError(f"{file} is {TYPED_FORMATS[kind]}. A tariff is read from CSV, JSON or Excel.")
    if kind == "excel" and (record := read_record(file)) is not None:
        return record
    if kind == "text":
        decoded = decode(read_bytes(file), str(file), file.encoding)
        if plain_json.is_json(decoded.text) or str(file).lower().endswith(".json"):
            return _from_json(plain_json.parse(decoded.text, str(file)), file, base_rate, decoded.notes)

    found = read_sheets(file)
    if (record := saved_csv.read(file, found)) is not None:
        return record
    findings = Findings(notes=list(found.notes))
    for sheet in found.sheets:
        read_layout(sheet, findings, file.header_row)
    return assemble(findings, file, found.separator, base_rate)


def _from_json(document: Any, file: File, base_rate: float | None, notes: list[str]) -> Record:
    if saved_json.is_saved(document):
        return saved_json.read(document, str(file))
    findings = Findings(notes=list(notes))
    plain_json.read_document(document, str(file), findings)
    return assemble(findings, file, None, base_rate)
