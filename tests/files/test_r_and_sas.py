"""R and SAS data files, which samples/make.R wrote, and the binary files that are only named."""

import bz2
import datetime
import gzip
import io
import lzma
import pickle
import sqlite3
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.errors import DataError
from bayesrate.files import File, read_columns

SAMPLES = Path(__file__).parent / "samples"
POLICIES = {
    "zone": ["Zürich", "b", None, "b"],
    "band": ["low", "high", "mid", "low"],
    "code": ["007", '5" rim', None, "a b"],
    "day": [datetime.date(2024, 1, 31), datetime.date(2024, 2, 1), None, datetime.date(2024, 2, 2)],
    "claims": [0, 1, None, 3],
    "exposure": [0, 1.5, None, 1e5],
}
R_FILES = ["workspace.RData", "bzip2.rda", "xz_version_2.rda", "unpacked.rds", "tibble.rds", "list.rds"]
SAS_FILES = ["policies.sas7bdat", "version_5.xpt", "version_8.xpt"]


def read(source):
    return read_columns(source, labels=["zone", "band", "code", "day"], numbers=["claims", "exposure"])


def values(frame):
    return {name: [None if pd.isna(value) else value for value in column] for name, column in frame.items()}


@pytest.mark.parametrize("name", R_FILES + SAS_FILES)
def test_every_kind_of_file_gives_the_table_whatever_its_name(save, name):
    frame = read(save((SAMPLES / name).read_bytes(), "policies.dat"))
    assert values(frame) == POLICIES
    assert frame.index.tolist() == [1, 2, 3, 4]


def test_an_ordered_factor_keeps_its_order():
    frame = read(SAMPLES / "bzip2.rda")
    assert frame["band"].cat.ordered
    assert frame["band"].cat.categories.tolist() == ["low", "mid", "high"]
    assert not frame["zone"].cat.ordered


def test_the_odd_columns_of_r():
    expected = {
        "row": [1, 2],
        "deferred": ["7", None],
        "flag": [True, None],
        "long": [12345678901234567, None],
        "midnight": [pd.Timestamp("2024-01-31"), None],
        "latin1": ["Zürich", None],
        "with_na": ["a", None],
    }
    path = SAMPLES / "odd_columns.rds"
    assert values(read_columns(path, labels=expected)) == expected
    with pytest.raises(DataError, match=r"'nested'.*a single value"):
        read_columns(path, labels=["nested"])
    with pytest.raises(DataError, match="must hold numbers"):
        read_columns(path, numbers=["midnight"])


def test_the_belgian_book_is_that_of_its_parquet_file(data_dir):
    from_r, from_parquet = (
        read_columns(
            data_dir / name, labels=["coverage", "postcode"], numbers=["expo", "amount"], keep_others=True
        )
        for name in ("beMTPL97.rda", "beMTPL97.parquet")
    )
    assert len(from_r) == 163_212
    pd.testing.assert_frame_equal(from_r.reset_index(drop=True), from_parquet.reset_index(drop=True))


@pytest.fixture(params=["workspace.RData", "list.rds", "library.xpt"])
def two_tables(request, save):
    if request.param != "library.xpt":
        return SAMPLES / request.param
    library_header_bytes = 240
    costs = (SAMPLES / "costs.xpt").read_bytes()[library_header_bytes:]
    return save((SAMPLES / "version_5.xpt").read_bytes() + costs, request.param)


def test_sheet_chooses_among_several_tables(two_tables):
    assert values(read(two_tables)) == POLICIES
    assert "'policies', whose columns match best" in read(two_tables).attrs["notes"][0]
    with pytest.raises(DataError, match=r"several data .*'policies', 'costs'.*sheet=\"policies\""):
        read_columns(two_tables, labels=["zone"])
    assert values(read_columns(File(two_tables, sheet="Costs"), labels=["zone"])) == {"zone": ["b"]}
    with pytest.raises(DataError, match="Did you mean 'costs'"):
        read(File(two_tables, sheet="cost"))


@pytest.mark.parametrize(
    ("name", "as_saved", "in_code_page"),
    [
        ("version_5.xpt", "Zürich".encode(), b"Z\xfcrich "),
        ("unpacked.rds", b"\0\0\x80\t\0\0\0\7" + "Zürich".encode(), b"\0\0\0\t\0\0\0\6Z\xfcrich"),
    ],
)
def test_text_in_a_code_page_that_the_file_does_not_record(save, name, as_saved, in_code_page):
    path = save((SAMPLES / name).read_bytes().replace(as_saved, in_code_page), name)
    with pytest.raises(DataError, match='encoding="cp1252"'):
        read(path)
    assert values(read(File(path, encoding="cp1252"))) == POLICIES


@pytest.mark.parametrize("name", R_FILES + SAS_FILES)
def test_a_file_that_is_cut_short_is_refused(save, name):
    with pytest.raises(DataError, match="damaged"):
        read(save((SAMPLES / name).read_bytes()[:-90], name))


def test_what_is_no_table_of_rows_is_refused():
    with pytest.raises(DataError, match="holds no data frame"):
        read(SAMPLES / "vector.rds")
    with pytest.raises(DataError, match=r"is an R data file\. A tariff"):
        br.read_tariff(SAMPLES / "tibble.rds")
    with pytest.raises(DataError, match=r"is a SAS data file\. Two-way"):
        br.read_two_way(SAMPLES / "costs.xpt", rows="a", columns="b", values="c")


def test_sas_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match="sas extra: pip install pyreadstat"):
        read(SAMPLES / "version_5.xpt")


def zipped(name):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, "")
    return buffer.getvalue()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("CREATE TABLE policies (zone)")
        return connection.serialize()


NOISE = np.random.default_rng(0).bytes(300)
BINARY = {
    "gzip. Unpack": gzip.compress(b"zone\na\n"),
    "bzip2. Unpack": bz2.compress(b"zone\na\n"),
    "xz. Unpack": lzma.compress(b"zone\na\n"),
    "zip archive of 'policies.csv'": zipped("policies.csv"),
    "Word": zipped("word/document.xml"),
    "OpenDocument": zipped("content.xml"),
    "xlsb": zipped("xl/workbook.bin"),
    "pickle": pickle.dumps(POLICIES),
    "SQLite": database(),
    "SPSS": b"$FL2@(#) SPSS DATA FILE" + bytes(9) + NOISE,
    "Stata": b"<stata_dta><header>" + NOISE,
    "Access": b"\0\1\0\0Standard ACE DB\0" + NOISE,
    "Portable Network Graphics": b"\x89PNG\r\n\x1a\n" + NOISE,
    "nothing but zeros": bytes(500),
    "unknown kind": NOISE,
    "R data file": lzma.compress(b"RDX3\nX\n" + NOISE),
    "SAS data file": (SAMPLES / "policies.sas7bdat").read_bytes()[:100] + NOISE,
}


@pytest.mark.parametrize("encoding", [None, "cp1251"])
@pytest.mark.parametrize("kind", BINARY)
def test_another_binary_file_is_named_for_what_it_is(save, kind, encoding):
    with pytest.raises(DataError, match=kind) as refusal:
        read(File(save(BINARY[kind]), encoding=encoding))
    assert "encoding" not in str(refusal.value)


@pytest.mark.parametrize("name", ["PAR1 code", "BZh", "FORM", "RIFF", "MZ", "X", "SQLite"])
@pytest.mark.parametrize("separator", [",", "\x01"])
def test_text_that_starts_as_a_binary_file_does_is_text(save, name, separator):
    path = save(f"{name},exposure\n" + "a\x02,1\n" * 20)
    path.write_text(path.read_text().replace(",", separator))
    assert read_columns(File(path, separator=separator), numbers=["exposure"])["exposure"].sum() == 20
