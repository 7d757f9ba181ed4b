"""A limit on the size of files stands in for a full disk."""

import gc
import re

import pytest

import bayesrate as br
from bayesrate.files import write_csv
from bayesrate.files.writing import written_together

WRITERS = {
    "fit.nc": lambda fit, path: fit.save(path),
    "rates.xlsx": lambda fit, path: fit.to_excel(path),
    "report.html": lambda fit, path: fit.report(path),
    "table.csv": lambda fit, path: write_csv(fit.relativities(), path),
    **dict.fromkeys(["tariff.csv", "tariff.json", "tariff.xlsx"], lambda fit, path: fit.tariff().save(path)),
    **dict.fromkeys(
        ["quotes.csv", "quotes.xlsx"],
        lambda fit, path: br.design_quotes({"age": list(range(40))}, budget=40, seed=1).write_sheet(
            path, companies=["North"]
        ),
    ),
}


@pytest.fixture(autouse=True)
def plain_report(monkeypatch):
    """Drawing a report is slow, and has nothing to do with the disk."""
    monkeypatch.setattr("bayesrate.output.report._arranged", lambda *_: [])
    monkeypatch.setattr("bayesrate.output.report.render", lambda **_: "A report. " * 100)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_writer_names_its_file_and_leaves_the_old_one(boxcox_fit, disk_full_at, tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    message = f"{re.escape(str(path))} cannot be written: .* Make room"
    with pytest.raises(br.DataError, match=message), disk_full_at(100):
        WRITERS[name](boxcox_fit, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.parametrize("name", WRITERS)
def test_a_writer_takes_a_tilde_for_the_home(boxcox_fit, tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path))
    WRITERS[name](boxcox_fit, f"~/{name}")
    assert (tmp_path / name).stat().st_size > 100
    if name.startswith("tariff"):
        assert br.read_tariff(f"~/{name}").base_rate == pytest.approx(boxcox_fit.tariff().base_rate)
    if name == "fit.nc":
        assert br.load(f"~/{name}").parameters().equals(boxcox_fit.parameters())


def test_a_tilde_that_names_no_user_is_part_of_the_name(boxcox_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    boxcox_fit.save("~draft.nc")
    assert br.load("~draft.nc").seed == br.load(tmp_path / "~draft.nc").seed == 1


def test_a_fit_outlives_a_disk_that_fills_at_any_point(boxcox_fit, disk_full_at, tmp_path):
    path = tmp_path / "fit.nc"
    boxcox_fit.save(path)
    size = path.stat().st_size
    for room in [0, 16_000, size // 2, size - 1]:
        with pytest.raises(br.DataError, match="cannot be written"), disk_full_at(room):
            boxcox_fit.save(path)
    gc.collect()  # HDF5 would crash here, on a file that it could not close.
    with disk_full_at(size):
        boxcox_fit.save(path)
    assert br.load(path).parameters().equals(boxcox_fit.parameters())


def test_files_are_replaced_together_or_not_at_all(compulsory, tmp_path, monkeypatch):
    """On Windows, a workbook that is open cannot be moved."""
    new, first, locked = paths = [tmp_path / name for name in ("new.csv", "first.csv", "locked.csv")]
    first.write_text("old")
    locked.write_text("old")
    move = type(locked).replace

    def move_unless_locked(source, target):
        if source == locked:
            raise PermissionError(13, "Permission denied")
        return move(source, target)

    monkeypatch.setattr(type(locked), "replace", move_unless_locked)
    with written_together() as batch:
        for path in paths:
            write_csv(compulsory, path)
        with pytest.raises(br.DataError, match=r"locked\.csv cannot be written: .* Close it"):
            batch.replace(paths)
    assert not new.exists()
    assert {path: path.read_text() for path in tmp_path.iterdir()} == {first: "old", locked: "old"}
