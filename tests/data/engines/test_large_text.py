import re

import pandas as pd
import pytest
from data.engines.sameness import assert_same

import bayesrate as br
from bayesrate.files import dialect, limits

pytestmark = pytest.mark.usefixtures("every_file_is_large")

MODEL = br.Frequency(["area", "zone"], claims="claims", exposure="exposure", family="negative_binomial")
HEADER = "Policy,Area,Zone,Claims,Exposure\n"
BODY = "".join(
    f"P{i},{['007', 'NA', ' north '][i % 3]},{i % 2}.0,{i % 5 // 3},0.{i % 7 + 1}\n" for i in range(200)
)


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Writes a file whose sniffed head ends well before its trouble starts."""
    monkeypatch.setattr(dialect, "HEAD_BYTES", 1000)

    def saved(text, encoding="utf-8"):
        path = tmp_path / "year=2024" / "it's [a]*.csv.gz"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return saved


STREAMED = {
    "plain": HEADER + BODY,
    "no last line end": HEADER + BODY.rstrip(),
    "blank lines at the end": HEADER + BODY + "\n\n",
    "windows": "\ufeff" + (HEADER + BODY).replace("\n", "\r\n"),
    "titles": 'Motor book\n"2024, final"\n\n' + HEADER + BODY,
    "decimal commas": re.sub(r";0\.([1-9])", r";0,\1", (HEADER + BODY).replace(",", ";")),
    "inch marks": 'Fleet with 17" wheels\n' + HEADER + BODY + 'P 17",007,1.0,0,1\n',
    "total in another column": HEADER + BODY + "Total,,,80,79.4\n",
    "tabs": (HEADER + BODY).replace(",", "\t"),
    "quoted": HEADER + BODY + 'P,"a, ""b""",1.0,"1", 0.5 \n',
    "accents": HEADER + BODY + "P,Zu\u0308rich,1.0,0,1\nP,Z\u00fcrich\u00a0,1.0,0,1\n",
    "missing": HEADER + BODY + "P,,1.0,0,0.5\nP,007,1.0,N/A,1\nP,007,1.0,0,\n",
}
LOADED = {
    "thousands": (HEADER + BODY + 'P,007,1.0,0,"1,200.5"\n', "'1,200.5'"),
    "repeated header": (HEADER + BODY + HEADER + BODY, "text where numbers"),
    "empty line": (HEADER + BODY + "\n" + BODY, "empty lines"),
    "footnote": (HEADER + BODY + "Source: the policy system\n", "DuckDB cannot read it"),
    "empty row": (HEADER + BODY + ",,,,\n" + BODY, "empty rows"),
    "quote as R writes it": (HEADER + BODY + 'P,"17\\" rims",1.0,0,1\n', "backslash"),
    "space before a quote": (HEADER + BODY + 'P,   "007",1.0,0,1\n', "quotation marks"),
}
REFUSED = {
    "short line": (HEADER + BODY + "P,007,1.0\n" + BODY, "fewer fields on line 202"),
    "long line": (HEADER + BODY + "P,007,1.0,0,1,200\n" + BODY, "more fields on line 202"),
    "swallowed rows": (HEADER + BODY + '"P,007,1.0,0,1\nQ",007,1.0,0,1\n' + BODY, "quotation mark"),
    "text": (HEADER + BODY + "P,007,1.0,0,1_0\n", "'1_0' on line 202"),
    "late mark": ((HEADER + BODY).replace(",", ";").replace(";0.", ";") + "P;007;1.0;0;1.200\n", "ambiguous"),
}


@pytest.mark.parametrize("form", STREAMED)
def test_streamed_files_agree_with_the_careful_reader(form, save):
    path = save(STREAMED[form])
    table = assert_same(MODEL, path, path, "drop")["frequency"]
    assert table.parts is not None
    careful = MODEL._tables(path, "drop")["frequency"]
    assert [item.rows for item in table.left_out] == [item.rows for item in careful.left_out]
    assert {"007", "NA", "north"} <= set(table.cells["area"])
    assert set(table.cells["zone"]) == {"0", "1"}


@pytest.mark.parametrize("form", LOADED)
def test_untidy_files_are_loaded_with_a_note_or_refused_if_too_large(form, save, monkeypatch):
    text, reason = LOADED[form]
    path = save(text)
    note = assert_same(MODEL, path, path)["frequency"].notes[-1]
    assert "was loaded whole" in note and reason in note
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 100)
    with pytest.raises(br.DataError, match=f"too large to load whole.*{reason}.*Export it again"):
        MODEL.fit(path)


@pytest.mark.parametrize("form", REFUSED)
def test_broken_files_are_refused(form, save):
    text, message = REFUSED[form]
    with pytest.raises(br.DataError, match=message):
        MODEL.fit(save(text))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_other_encodings(encoding, save):
    path = save(HEADER + BODY + "P,Zürich,1.0,0,1\n", encoding)
    assert "Zürich" in set(assert_same(MODEL, path, path)["frequency"].cells["area"])


def test_a_total_in_a_rating_column_is_left_out_without_loading(save):
    table = MODEL._tables(save(HEADER + BODY + ",Total,,80,79.4\n"), summed=True)["frequency"]
    assert [(item.reason, item.rows) for item in table.left_out] == [("a total of other rows", ("202",))]
    assert table.total.sum() == 80 and table.parts is not None


def test_a_cover_called_total_in_an_unused_column_does_not_stop_the_stream(save):
    path = save(HEADER + re.sub(r"P1\d*", "Total", BODY))
    assert assert_same(MODEL, path, path)["frequency"].parts is not None


def test_errors_give_the_lines_of_the_file(save):
    with pytest.raises(br.DataError, match=r"a negative exposure \(column 'exposure', line 204\)"):
        MODEL.fit(save("Motor book\n\n" + HEADER + BODY + "P,007,1.0,0,-1\n" + BODY))


def test_small_files_keep_their_rows(save, monkeypatch):
    monkeypatch.setattr(limits, "LARGE_TEXT_BYTES", 10_000)
    assert len(MODEL._tables(save(HEADER + BODY), summed=True)["frequency"]) == 200


def test_parquet_text_is_read_with_the_decimal_mark_that_is_given(tmp_path):
    frame = pd.DataFrame({"area": ["a", "b"], "zone": [1, 2], "claims": [0, 1], "exposure": ["1.250", "2"]})
    frame.to_parquet(tmp_path / "book.parquet")
    for mark, exposure in ((",", 1250), (".", 1.25)):
        table = MODEL._tables(br.File(tmp_path / "book.parquet", decimal=mark), summed=True)["frequency"]
        assert table.weight.tolist() == [exposure, 2]


def test_parquet_labels_stored_as_bytes(tmp_path):
    path = tmp_path / "book.parquet"
    frame = pd.DataFrame({"area": ["ü".encode(), b"b"], "zone": [1, 2], "claims": [0, 1], "exposure": 1.0})
    frame.to_parquet(path)
    assert set(assert_same(MODEL, path, path)["frequency"].cells["area"]) == {"ü", "b"}
    frame.assign(area=[b"\xfc", b"b"]).to_parquet(path)
    for summed in (False, True):
        with pytest.raises(br.DataError, match="bytes that are not text"):
            MODEL._tables(path, summed=summed)


def test_parquet_with_formatted_numbers_goes_to_the_careful_reader(tmp_path):
    frame = pd.DataFrame({"area": ["a", "b"], "zone": [1, 2], "claims": [0, 1], "exposure": ["1,200.5", "2"]})
    frame.to_parquet(tmp_path / "book.parquet")
    assert MODEL._tables(tmp_path / "book.parquet", summed=True)["frequency"].weight.tolist() == [1200.5, 2]
