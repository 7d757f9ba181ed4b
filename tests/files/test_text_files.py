import numpy as np
import pytest

from bayesrate.errors import DataError, SpecError
from bayesrate.files import File, dialect, limits, read_columns

CLEAN = "area,code,exposure\nZürich,007,1234.5\nNA,010,20\nBern,3,0.25\n"
EXPECTED = {"area": ["Zürich", "NA", "Bern"], "code": ["007", "010", "3"], "exposure": [1234.5, 20, 0.25]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234")


def read(source, **options):
    return read_columns(source, labels=["area", "code"], numbers=["exposure"], **options)


def numbers(save, *cells, separator=";", **options):
    path = save(f"k{separator}x\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells))
    return read_columns(File(path, **options), numbers=["x"])["x"].tolist()


@pytest.mark.parametrize(
    ("content", "lines", "note"),
    [
        (CLEAN, [2, 3, 4], None),
        *[(CLEAN.encode(e), [2, 3, 4], None) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")],
        (CLEAN.encode("cp1252"), [2, 3, 4], "cp1252, which gives 'Zürich'"),
        (CLEAN.replace("ü", "u\u0308"), [2, 3, 4], None),
        *[(CLEAN.replace("\n", end), [2, 3, 4], None) for end in ("\r\n", "\r", ",\n")],
        *[(CLEAN.replace(",", mark), [2, 3, 4], None) for mark in ("\t", ";", "|", " , ", "\u00a0,")],
        (CLEAN.replace(",007", ', "007"'), [2, 3, 4], None),
        (GERMAN, [2, 3, 4], None),
        ("sep=;\n" + GERMAN, [3, 4, 5], None),
        (CLEAN.replace("area,code", " AREA ,Code"), [2, 3, 4], None),
        (CLEAN.replace("area,code", '"area\n",code'), [3, 4, 5], None),
        (CLEAN.replace("NA,", "\n,,\nNA,") + ",,\n\n", [2, 5, 6], None),
        (CLEAN.replace("NA,", "  \nNA,"), [2, 4, 5], None),
        ("Motor, 2025\nArea,All\n\n" + CLEAN, [5, 6, 7], "Skipped 2 lines"),
        ('"Motor\n' + CLEAN, [3, 4, 5], "Skipped 1 line"),
        (CLEAN + "Total,,1254.75\n", [2, 3, 4], "1 row of totals (line 5)"),
        (CLEAN + "\nSource: our own records\n", [2, 3, 4], "remarks"),
        (CLEAN.replace("NA,", "area,code,exposure\nNA,"), [2, 4, 5], "repeated (line 3)"),
        (CLEAN.replace("Zürich", ",,(years)\nZürich"), [3, 4, 5], "belongs to the header"),
    ],
)
def test_every_form_gives_the_clean_result(save, content, lines, note):
    frame = read(save(content))
    assert frame.to_dict("list") == EXPECTED
    assert (frame.index.name, frame.index.tolist()) == ("line", lines)
    assert [note in sentence for sentence in frame.attrs["notes"]] == ([True] if note else [])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,000", "12,34,567"], [1234.5, 1000, 1234567]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1\u202f234,5", "1 000"], [1234.5, 1000]),
        (["1'234.50", "CHF 3"], [1234.5, 3]),
        (["$1,200.00", "($5.50)", "-$3", "$ (2)"], [1200, -5.5, -3, -2]),
        (["12,50 €", "−3 €", "4,5-"], [12.5, -3, -4.5]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["0.125", "1.250"], [0.125, 1.25]),
        (["12.5%", "１２", "1E+3"], [0.125, 12, 1000]),
        (["", "NA", "n/a", ".", "NaN", "1"], [np.nan] * 5 + [1]),
    ],
)
def test_numbers_as_people_write_them(save, cells, values):
    np.testing.assert_array_equal(numbers(save, *cells), values)


@pytest.mark.parametrize("separator", [";", "\t"])
@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_an_ambiguous_number_needs_the_decimal_option(save, separator, cell, point, comma):
    with pytest.raises(DataError, match=r'line 3.*ambiguous.*decimal=","'):
        numbers(save, "7", cell, separator=separator)
    assert numbers(save, cell, separator=separator, decimal=".") == [point]
    assert numbers(save, cell, separator=separator, decimal=",") == [comma]


def test_another_column_or_a_comma_separator_settles_the_decimal_mark(save):
    assert read_columns(save("a;b\n1.234;0,5\n"), numbers=["a", "b"]).to_numpy().tolist() == [[1234, 0.5]]
    frame = read_columns(save('a,b\n"1,234",5\n'), numbers=["a"])
    assert frame["a"].tolist() == [1234]
    assert "as 1234" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "about 5"], r"'x'.*'about 5' on line 3"),
        (["25.05", "26.28", "18,15"], "'18,15' on line 4.*same decimal mark"),
        (["1", "-"], "zero or missing"),
        (["1", "#DIV/0!"], "spreadsheet"),
        (["1", "inf"], "'inf' on line 3"),
        (["1", "10 11"], "'10 11'"),
        (["1", "01.02.2024"], "'01.02.2024'"),
        (["$1", "€2"], "mixes the currencies"),
    ],
)
def test_text_that_is_no_number_is_refused(save, cells, message):
    with pytest.raises(DataError, match=message):
        numbers(save, *cells)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n\n", "is empty"),
        ("area,code,exposure\n", "no rows"),
        (CLEAN.replace("exposure", "exposures"), "no column 'exposure'. Did you mean 'exposures'"),
        (CLEAN.replace(",", ":"), "header_row= or separator="),
        ("Area,AREA,code,exposure\na,b,1,2\n", "more than one column named 'area'"),
        (CLEAN.replace("1234.5", "1,234.5"), "more fields on line 2"),
        (CLEAN.replace("010,", ""), "fewer fields on line 3"),
        (CLEAN.replace("NA", '"NA'), "quotation mark .* on line 3"),
        (CLEAN.replace("NA", '"').replace("Bern", '"'), "quotation mark .* on line 3"),
        (CLEAN.replace("Zürich,007,1234.5", "-,-,years\na,1,1"), "Line 2 .* units"),
        (CLEAN.encode() + "Genève,1,1\n".encode("cp1252"), "mix encodings.*line 5"),
        (b"\xd0\xcf\x11\xe0....", r"old \.xls"),
        ("<html><table>", "HTML"),
        ("area," * (limits.MAX_COLUMNS + 1), "the limit is 20,000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_file_gets_its_cause(save, content, message):
    with pytest.raises(DataError, match=message):
        read(save(content))


@pytest.mark.parametrize(("word", "encoding"), [("Москва", "cp1251"), ("東京", "cp932"), ("男", "gbk")])
def test_other_code_pages_must_be_named(save, word, encoding):
    path = save(CLEAN.replace("Zürich", word), encoding=encoding)
    with pytest.raises(DataError, match="encoding="):
        read(path)
    assert read(File(path, encoding=encoding))["area"].iloc[0] == word


def test_options_settle_the_layout(save):
    path = save("area:code:exposure\narea:code:exposure\na:1:2\n")
    assert read(File(path, separator=":", header_row=2)).index.tolist() == [3]


@pytest.mark.parametrize(
    "option", [{"decimal": ";"}, {"encoding": "x"}, {"separator": ";;"}, {"header_row": 0}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(SpecError, match=next(iter(option))):
        File("a.csv", **option)


def test_only_local_files_are_read(save, tmp_path):
    path = save(CLEAN)
    for source, message in [
        (path.as_uri(), "only local"),
        (tmp_path, "folder"),
        (tmp_path / "tabel.csv", "table.csv"),
    ]:
        with pytest.raises(DataError, match=message):
            read(source)


def test_other_columns_are_kept_as_text_in_order(save):
    path = save('id,Pure Premium,,note,note\n01,1.50,x,"two\nlines",b\n02,2,,,\n')
    frame = read_columns(path, labels=["area"], numbers=["pure_premium"], optional=["area"], keep_others=True)
    assert list(frame) == ["id", "pure_premium", "column 3", "note", "note (column 5)"]
    assert frame.loc[2].tolist() == ["01", 1.5, "x", "two\nlines", "b"]
    assert frame.loc[4].isna().tolist() == [False, False, True, True, True]


def test_codes_written_as_floats_are_whole(save):
    frame = read_columns(save("a,b,c\n1.0,1.0,\n20.0,1.6,\n"), labels=["a", "b", "c"])
    assert frame[["a", "b"]].to_dict("list") == {"a": ["1", "20"], "b": ["1.0", "1.6"]}
    assert frame["c"].isna().all()


def test_a_spreadsheet_error_as_a_level_is_kept_and_noted(save):
    frame = read_columns(save("fuel\nDiesel\n#N/A\n"), labels=["fuel"])
    assert frame["fuel"].tolist() == ["Diesel", "#N/A"]
    assert "#N/A" in frame.attrs["notes"][0]


def test_dialect(save):
    found = dialect.read_dialect(
        save("Title\n" + GERMAN.replace("area", "Area "), encoding="utf-16"),
        labels=["area"],
        numbers=["exposure"],
    )
    assert (found.encoding, found.separator, found.decimal, found.header_line) == ("utf-16", ";", ",", 2)
    assert found.names == ("Area ", "code", "exposure")
    assert found.positions == {"area": 0, "exposure": 2}


def test_dialect_reads_only_the_head(save, monkeypatch):
    path = save(("area,exposure\n" + "ü,1.5\n" * 100).encode() + b'\xff,"')
    for size in range(100, 108):
        monkeypatch.setattr(dialect, "HEAD_BYTES", size)
        assert dialect.read_dialect(path, numbers=["exposure"]).encoding == "utf-8"


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_long_file_with_a_ragged_foot_keeps_its_line_numbers(save, end):
    rows = ["area,code,exposure", *[f"a,b,{line}" for line in range(2, 3000)], "", "Source: our records"]
    frame = read(save(end.join(rows)))
    assert frame.index.tolist() == frame["exposure"].tolist() == list(range(2, 3000))
