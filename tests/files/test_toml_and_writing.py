import io

import pandas as pd
import pytest

from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.files import read_columns, read_toml, write_atomically, write_csv

TOML = 'name\u00a0= "Zürich"\r\ndata = \'C:\\new\\a.csv\'\r\nseparator = "\\t"\r\n'
DOCUMENT = {"name": "Zürich", "data": "C:\\new\\a.csv", "separator": "\t"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_from_windows(save, encoding):
    assert read_toml(save(TOML, encoding=encoding)) == DOCUMENT


def test_toml_in_a_code_page_warns(save):
    with pytest.warns(BayesrateWarning, match="cp1252"):
        assert read_toml(save(TOML, encoding="cp1252")) == DOCUMENT


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('data = "C:\\Users\\a.csv"', "single quotes"),
        ('data = "data\\new.csv"', "line 2.*single quotes"),
        ("form = “additive”", "curly quotes"),
        ("power = 1,5", "decimal point"),
        ("pooled = True", "small letters"),
        ("form = additive", "quotation marks"),
    ],
)
def test_faulty_toml(save, line, message):
    with pytest.raises(SpecError, match=message):
        read_toml(save(f"a = 1\n{line}\n"))


def test_missing_toml(tmp_path):
    with pytest.raises(SpecError, match="does not exist"):
        read_toml(tmp_path / "model.toml")


def test_an_interrupted_write_leaves_the_old_file(save, tmp_path):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), write_atomically(path) as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_permissions_are_normal_or_those_of_the_old_file(save, tmp_path):
    normal, private = save("", "normal"), save("old", "private")
    private.chmod(0o600)
    for path, mode in [(tmp_path / "new", normal.stat().st_mode), (private, private.stat().st_mode)]:
        with write_atomically(path) as temporary:
            temporary.write_text("new")
        assert (path.read_text(), path.stat().st_mode) == ("new", mode)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(DataError, match=r"folder .*out does not exist"), write_atomically(tmp_path / "out/a"):
        pass


def test_text_cannot_become_a_formula():
    buffer = io.StringIO()
    write_csv(pd.DataFrame({"=a": ["=1+1", " @x", "-5"], "n": [-1.5, 2, 3]}), buffer)
    assert buffer.getvalue() == "'=a,n\n'=1+1,-1.5\n' @x,2.0\n-5,3.0\n"


def test_what_is_written_is_read_back(tmp_path):
    levels = ["=1+1", "'=x", "+1", "-5", "-5 to 0", "'s", "007", "NA", "Zürich", 'a,"b"', "a\rb", "a\r\nb"]
    frame = pd.DataFrame({"@n": [-i / 7 for i in range(12)]}, pd.CategoricalIndex(levels, name="=level"))
    write_csv(frame, tmp_path / "out.csv")
    found = read_columns(tmp_path / "out.csv", labels=["=level"], numbers=["@n"])
    assert found.to_dict("list") == {"=level": levels, "@n": frame["@n"].tolist()}
