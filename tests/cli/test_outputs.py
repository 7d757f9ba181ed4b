"""What `fit` leaves in its folder when the disk fails or Ctrl-C is pressed, and ``~`` in every argument."""

import errno
import io
import re
import signal
from pathlib import Path

import pytest

import bayesrate as br
from bayesrate.files import write_atomically

OUTPUTS = ["fit.nc", "rates.xlsx", "relativities.csv", "report.html"]
MODEL = '[model]\ntype = "CellModel"\nrate = "pure_premium"\nexposure = "exposure"\nterms = ["territory"]\n'


def write_text(fit, path, **_):
    with write_atomically(path) as temporary:
        temporary.write_text("new")


def fill_disk(fit, path, **_):
    with write_atomically(path):
        raise OSError(errno.ENOSPC, "No space left on device")


def contents(folder):
    return {path.name: "old" if path.read_bytes() == b"old" else "new" for path in Path(folder).iterdir()}


@pytest.fixture
def fit_again(run, boxcox_fit, monkeypatch):
    """Run `fit` into a folder that holds an earlier run's outputs. Nothing is sampled or drawn."""
    monkeypatch.setattr(br.CellModel, "fit", lambda *_, **__: boxcox_fit)
    monkeypatch.setattr(br.Fit, "report", write_text)
    monkeypatch.setattr(br.Fit, "to_excel", write_text)
    Path("model.toml").write_text(f'{MODEL}[data]\ndataset = "massachusetts_compulsory"\n')
    Path("out").mkdir()
    for name in OUTPUTS:
        Path("out", name).write_text("old")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: run("fit", "model.toml", "--out", "out")
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("owner", "method", "kept"),
    [
        (br.Fit, "save", ["fit.nc"]),
        (br.Fit, "report", ["fit.nc", "relativities.csv"]),
        (Path, "replace", OUTPUTS),
    ],
)
def test_ctrl_c_keeps_the_fit_and_nothing_of_the_earlier_run(fit_again, monkeypatch, owner, method, kept):
    work = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *given: signal.raise_signal(signal.SIGINT) or work(*given))
    done = fit_again()
    assert done.status == 130
    assert contents("out") == dict.fromkeys(kept, "new")
    assert br.load("out/fit.nc").seed == 1
    assert done.err.count("which was from an earlier run") == len(OUTPUTS) - len(kept)


@pytest.mark.parametrize("method", ["save", "to_excel"])
def test_a_full_folder_stays_as_it_was_and_the_fit_is_rescued(fit_again, boxcox_fit, monkeypatch, method):
    work = getattr(br.Fit, method)
    monkeypatch.setattr(
        br.Fit, method, lambda fit, path: (fill_disk if path.parent.name == "out" else work)(fit, path)
    )
    done = fit_again()
    assert done.status == 1
    assert contents("out") == dict.fromkeys(OUTPUTS, "old")
    assert re.search(r"out/(fit\.nc|rates\.xlsx) cannot be written: No space", done.err)
    (rescued,) = re.findall(r"The fit was saved as (.*)\.", done.err)
    assert br.load(rescued).parameters().equals(boxcox_fit.parameters())


def test_a_fit_that_can_be_saved_nowhere_is_still_shown(fit_again, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(br.Fit, "save", fill_disk)
    done = fit_again()
    assert "Relativities" in done.out
    assert "give --seed 1" in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.toml", "out"]


def test_a_folder_that_cannot_take_the_outputs_is_refused_before_sampling(fit_again, monkeypatch):
    monkeypatch.setattr(br.CellModel, "fit", None)
    Path("out/rates.xlsx").unlink()
    Path("out/rates.xlsx").mkdir()
    assert "out/rates.xlsx is a folder" in fit_again().err

    def refuse(folder):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("bayesrate.files.writing.try_writing_in", refuse)
    assert "out/fit.nc cannot be written: Read-only file system" in fit_again().err


def test_a_tariff_of_the_earlier_fit_is_named_and_kept(fit_again):
    Path("out/fit-tariff.csv").write_text("old")
    assert "out/fit-tariff.csv is from an earlier run" in fit_again().err
    assert contents("out") == {**dict.fromkeys(OUTPUTS, "new"), "fit-tariff.csv": "old"}


def test_a_log_on_a_full_disk_costs_no_output(fit_again, monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr("sys.stderr", Full())
        assert fit_again().status == 0
    assert contents("out") == dict.fromkeys(OUTPUTS, "new")
    with monkeypatch.context() as full:
        full.setattr("sys.stdout", Full())
        done = fit_again()
    assert done.status == 1
    assert "Wrote out/rates.xlsx\nError: Standard output cannot be written: No space" in done.err


def test_a_tilde_is_the_home_in_every_argument(run, fit_again, compulsory, tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    compulsory.to_csv(home / "cells.csv", index=False)
    (home / "near.toml").write_text(f'{MODEL}[data]\nfile = "cells.csv"\n')
    Path("far.toml").write_text(f'{MODEL}[data]\nfile = "~/cells.csv"\n')
    commands = [
        "fit ~/near.toml --out ~/a",
        "fit far.toml --out ~/a",
        "fit model.toml --data ~/cells.csv --out ~/a",
        "report ~/a/fit.nc",
        "tariff ~/a/fit.nc --data ~/cells.csv --out ~/b/tariff.sql",
        "tariff ~/a/fit.nc",
        "price ~/a/fit-tariff.csv ~/cells.csv --out ~/c/prices.csv",
        "predict ~/a/fit.nc ~/cells.csv --out ~/d/prices.csv",
    ]
    for command in commands:
        done = run(*command.split())
        assert done.status == 0, done.err
    assert not Path("~").exists()
    assert all(
        (home / name).is_file() for name in ("a/fit.html", "b/tariff.sql", "c/prices.csv", "d/prices.csv")
    )
    assert "each once" in run("compare", "~/a/fit.nc", home / "a/fit.nc").err


@pytest.mark.parametrize(
    ("command", "advice", "said"),
    [
        ("fit", 'invalid="drop"', "use --invalid.\n"),
        (
            "fit",
            "decimal=",
            "use --decimal.\nThat is for the data file. For a file of claims, set it under [claims]",
        ),
        (
            "tariff",
            "decimal=",
            "use --decimal.\nThat is for the data file. A file of claims takes no options",
        ),
        ("tariff", 'invalid="drop"', None),
    ],
)
def test_an_error_offers_only_the_options_of_its_command(run, monkeypatch, command, advice, said):
    def fail(*_):
        raise br.DataError(f"Pass {advice}")

    monkeypatch.setattr("bayesrate.cli.fit.read_model_file", fail)
    monkeypatch.setattr("bayesrate.cli.tariff.load", fail)
    error = run(command, "input").err
    assert said in error if said else "On the command line" not in error
