import re
from pathlib import Path

import pandas as pd
import pytest

import bayesrate as br
from bayesrate.cli.model_file import open_data, read_model_file
from bayesrate.cli.terminal import show_table

MODELS = Path(__file__).parents[2] / "models"
BOXCOX = MODELS / "massachusetts_boxcox.toml"
OUTPUTS = ["fit.nc", "rates.xlsx", "relativities.csv", "report.html"]
PUBLIC_FILES = {
    "french_motor": {"data": "freMTPL2freq.parquet", "claims": "freMTPL2sev.csv"},
    "rate_review": {"data": "fremotor1_policies.parquet", "claims": "fremotor1_claims.parquet"},
    "market": {"data": "oklahoma_quotes_2026.csv"},
}


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes longer than the fit."""
    monkeypatch.setattr(br.Fit, "report", lambda *args, **kwargs: None)


def test_the_main_job_gives_what_python_gives(run, boxcox_fit):
    done = run("fit", BOXCOX)
    folder, expected = Path("out/massachusetts_boxcox"), boxcox_fit.relativities()
    assert done.status == 0
    assert sorted(path.name for path in folder.iterdir()) == OUTPUTS
    pd.testing.assert_frame_equal(br.load(folder / "fit.nc").relativities(), expected)
    assert list(pd.read_csv(folder / "relativities.csv")["mean"]) == pytest.approx(list(expected["mean"]))
    for row in expected.itertuples():
        assert re.search(rf"{row.term} +{row.level} +{row.mean:.3f} +{row.lower:.3f}", done.out)
    assert "The additive form (power 1) is ruled out" in done.out
    assert "Massachusetts compulsory cover: Box-Cox model" in (folder / "report.html").read_text("utf-8")


def test_faulty_rows_stop_the_fit_until_they_are_dropped(run, compulsory, no_report):
    cells = compulsory.assign(exposure=compulsory["exposure"].where(compulsory.index != 4, -1))
    Path("cells.csv").write_text(f"Title\n{cells.to_csv(sep=':', decimal=',', index=False)}")
    command = ["fit", BOXCOX, "--data", "cells.csv", "--separator", ":", "--header-row", 2, "--out", "a/b"]
    stopped = run(*command)
    assert (stopped.status, stopped.out, Path("a").exists()) == (1, "", False)
    assert "Error: 1 row has a negative exposure (column 'exposure', line 7)" in stopped.err
    assert "use --invalid" in stopped.err

    done = run(*command, "--invalid", "drop", "--seed", 0, "--draws", 50, "--chains", 2)
    fit = br.load("a/b/fit.nc")
    assert (done.status, fit.seed, fit._result.size) == (0, 0, 100)
    assert done.out.count("Left out for having a negative exposure: 1 row.") == 1
    assert "\nWarning: " in done.err
    assert ".py" not in done.err


def test_levels_are_neither_markup_nor_control_codes(run, compulsory, no_report):
    names = {"15": "[/bold] :smile:", "10&12": "\x1b[2J\u202ex", "24&26": "=1+1"}
    compulsory.replace({"driver_class": names}).to_csv("cells.csv", index=False)
    done = run("fit", BOXCOX, "--data", "cells.csv", "--out", ".")
    assert "[/bold] :smile:" in done.out
    assert "driver_class [2Jx." in done.out  # A level is read without its control characters.
    assert not {"\x1b", "\u202e"} & set(done.out + done.err)
    assert ",'=1+1," in Path("relativities.csv").read_text("utf-8")


def test_a_table_shows_control_characters_as_escapes(capsys):
    show_table(pd.DataFrame({"\x1b[2J": ["a\u202eb"]}))
    assert capsys.readouterr().out.split()[::2] == [r"\x1b[2J", r"a\u202eb"]


@pytest.mark.parametrize("out", [".", "new/..", "linked"])
def test_an_output_never_overwrites_the_data(run, compulsory, out):
    compulsory.to_csv("relativities.csv", index=False)
    Path("linked").mkdir()
    Path("linked/report.html").symlink_to("../relativities.csv")
    before = Path("relativities.csv").read_bytes()
    done = run("fit", BOXCOX, "--data", "relativities.csv", "--out", out)
    assert done.status == 1
    assert "would overwrite the input relativities.csv" in done.err
    assert Path("relativities.csv").read_bytes() == before


def test_an_output_that_fails_does_not_lose_the_others(run):
    Path("report.html").write_text("old")
    Path("model.toml").write_text(f'{BOXCOX.read_text()}premium = "premum"')
    done = run("fit", "model.toml", "--out", ".")
    assert done.status == 1
    assert re.search("report.html was not written. .*'premum'", done.err)
    assert "Removed report.html, which was from an earlier run." in done.err
    assert [name for name in OUTPUTS if not Path(name).is_file()] == ["report.html"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml does not exist"),
        ([MODELS / "french_motor.toml"], "names no data. Give --data"),
        ([MODELS / "french_motor.toml", "--data", "a.csv"], "Give both or neither"),
        ([BOXCOX, "--claims", "a.csv"], "Give both or neither"),
        ([BOXCOX, "--data", "a\x1b[2J.csv"], r"a\x1b[2J.csv does not exist"),
        ([BOXCOX, "--sheet", "2025"], "is a bundled data set"),
        ([BOXCOX, "--draws", 0], "draws must be a whole number of at least 10"),
        ([BOXCOX, "--out", BOXCOX], "is not a folder"),
    ],
)
def test_a_fault_is_one_message(run, arguments, message):
    done = run("fit", *arguments)
    assert (done.status, done.out, done.err.count("Error: ")) == (1, "", 1)
    assert message in done.err
    assert not Path("out").exists()


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_model_has_data_with_its_columns(path):
    job = read_model_file(path)
    if (data := open_data(job.data)) is None:
        assert all(name in path.read_text() for name in PUBLIC_FILES[path.stem].values())
    else:
        assert all(len(table) for table in job.model._tables(data).values())


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({path.stem for path in MODELS.glob("*.toml")} - {BOXCOX.stem}))
def test_each_model_samples_cleanly(run, request, no_report, name):
    files = PUBLIC_FILES.get(name, {})
    options = [f"--{key}={request.getfixturevalue('data_dir') / file}" for key, file in files.items()]
    done = run("fit", MODELS / f"{name}.toml", "--out", ".", *options)
    assert done.status == 0, done.err
    assert br.load("fit.nc").diagnostics().ok


@pytest.mark.slow
def test_a_market_prices_rows_with_or_without_a_company(run, data_dir, no_report):
    quotes = pd.read_csv(data_dir / "oklahoma_quotes_2026.csv")
    quotes[quotes["carrier"].isin(quotes["carrier"].unique()[:9])].to_csv("quotes.csv", index=False)
    done = run("fit", MODELS / "market.toml", "--data", "quotes.csv", "--out", ".", "--draws", 100)
    assert "12 of 120 relativities are shown" in done.out
    for rows in (quotes.head(3), quotes.head(3).drop(columns="carrier")):
        rows.to_csv("rows.csv", index=False)
        assert run("predict", "fit.nc", "rows.csv", "--out", "prices.csv").status == 0
        pd.testing.assert_frame_equal(pd.read_csv("prices.csv"), rows.join(br.load("fit.nc").predict(rows)))


def test_a_model_file_chooses_a_cap_and_names_steering_claims(run, portfolio, no_report):
    claims = portfolio.query("claims == 1")[["area", "amount"]].reset_index(drop=True)
    position = claims.index[claims["area"] == "rural"][0]
    claims.loc[position, "amount"] = 900_000
    claims.to_csv("claims.csv", index=False)
    model = '[model]\ntype = "Severity"\nterms = ["area"]\namount = "amount"\n'
    Path("capped.toml").write_text(f'{model}cap = "auto"\nrobust = true\n')
    Path("trusting.toml").write_text(f"{model}robust = false\n")
    options = ["--data", "claims.csv", "--seed", 1, "--draws", 200, "--chains", 2]

    capped = run("fit", "capped.toml", *options)
    assert capped.status == 0
    assert capped.out.count(f'cap="auto" chose {br.load("out/capped/fit.nc").model.cap:,.0f}, ') == 1
    assert "Ranges follow the scatter seen" in capped.out

    trusting = run("fit", "trusting.toml", *options)
    assert br.load("out/trusting/fit.nc").model.robust is False
    assert "scatter" not in trusting.out
    assert f"lower without a cost of 900,000 at position {position}." in trusting.out
    assert pd.read_csv("out/trusting/relativities.csv")["steered_by"].count() == 1
