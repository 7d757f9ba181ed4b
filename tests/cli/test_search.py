"""``bayesrate search``, and the fit of the file that it writes."""

from pathlib import Path

import pandas as pd

from bayesrate.cli.model_file import read_model_file

START = """
[model]
type = "Frequency"
terms = ["vehicle"]
claims = "claims"
exposure = "exposure"

[fit]
draws = 200

[report]
title = "Motor"
"""


def test_the_found_model_is_fitted_from_its_own_file(run, portfolio):
    Path("start.toml").write_text(START)
    portfolio.to_csv("book.csv", index=False, sep=";")
    columns = ["area", "driver_age", "policy", "amount"]
    searched = run("search", "start.toml", *columns, "--data", "book.csv", "--separator", ";", "--seed", 3)
    assert searched.status == 0 and "br.Frequency(" in searched.out
    assert "Column 'policy' was not used" in searched.err and "Column 'amount' was not used" in searched.err

    steps = pd.read_csv("out/start/steps.csv")
    assert steps.query("action == 'added'")["term"].tolist() == ["driver_age", "area"]
    assert Path("out/start/steps.png").read_bytes().startswith(b"\x89PNG")
    assert 'file = "../../book.csv"' in Path("out/start/found.toml").read_text()
    job = read_model_file("out/start/found.toml")
    assert job.model.terms[0] == "vehicle" and job.fit == {"draws": 200, "seed": 3}
    assert run("fit", "out/start/found.toml").status == 0
    assert "Motor" in Path("out/found/report.html").read_text("utf-8")


def test_faults_are_named_and_nothing_is_written(run):
    Path("start.toml").write_text(START)
    assert "names no data" in run("search", "start.toml", "area").err
    Path("start.toml").write_text(START + '[data]\ndataset = "simulated_portfolio"\n')
    failed = run("search", "start.toml", "aera")
    assert failed.status == 1 and "Did you mean 'area'?" in failed.err
    assert not list(Path().rglob("found.toml"))


def test_the_model_file_is_never_replaced(run):
    Path("found.toml").write_text(START + '[data]\ndataset = "simulated_portfolio"\n')
    assert run("search", "found.toml", "area", "--out", ".").status == 1
    assert read_model_file("found.toml").model.terms == ("vehicle",)
