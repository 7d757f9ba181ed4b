import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesrate as br

RISKS = "Policy;Driver Class;Territory;Sum insured;Note\n007;15;1;1.200,50;=1+1\n008;10&12;13;900,00;Zoë\n"
PRICED = pd.DataFrame({"territory": [1, 13], "driver_class": ["15", "10&12"]})


def test_version_and_usage(run):
    assert run("--version").out == f"bayesrate {br.__version__}\n"
    assert run("fit", "a.toml", "--seed", "one").status == 2
    assert "\x1b" not in run("check", "a.nc", "\x1b[2J.nc").err


def test_prices_stand_beside_the_files_own_columns(run, saved, boxcox_fit):
    Path("risks.csv").write_text(f"Renewals\n\n{RISKS}Grand total;;;2.100,50;\n", "utf-16")
    done = run("predict", saved, "risks.csv", "--prob", 0.5)
    assert done.out.startswith(
        'Policy,Driver Class,Territory,Sum insured,Note,mean,lower,upper\n007,15,1,"1.200,50",\'=1+1,'
    )
    expected = boxcox_fit.predict(PRICED, 0.5)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(done.out))[list(expected)][:2], expected)
    assert done.out.splitlines()[-1] == 'Grand total,,,"2.100,50",,,,'
    assert "Warning: Gave no price to 1 row of totals (line 6)." in done.err

    assert run("predict", saved, "risks.csv", "--prob", 0.5, "--out", "new/prices.csv").out == ""
    assert Path("new/prices.csv").read_text("utf-8-sig") == done.out


@pytest.mark.parametrize("name", ["risks.parquet", "risks.xlsx"])
def test_other_formats_and_a_column_named_mean(run, saved, boxcox_fit, name):
    risks = PRICED.assign(mean=[5, 6]).rename(columns=str.title).rename(columns={"Mean": "mean"})
    (risks.to_parquet if name.endswith("parquet") else risks.to_excel)(name, index=False)
    table = pd.read_csv(io.StringIO(run("predict", saved, name).out))
    pd.testing.assert_frame_equal(table, risks.join(boxcox_fit.predict(PRICED).add_prefix("price_")))


def test_a_terminal_gets_no_control_codes_from_the_file(run, saved, monkeypatch):
    Path("risks.csv").write_text(RISKS.replace("Zoë", "a\x1b[2J"))
    assert "a\x1b[2J" in run("predict", saved, "risks.csv").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert r"a\x1b[2J" in run("predict", saved, "risks.csv").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict fit.nc risks.csv", "'99' (column 'territory', line 3)"),
        ("predict fit.nc risks.csv --out ./risks.csv", "would overwrite the input"),
        ("predict fit.nc risks.csv --out fit.nc", "would overwrite the input"),
        ("predict fit.nc risks.csv --out prices.xlsx", "must name a .csv file"),
        ("predict risks.csv fit.nc", "not a fit saved by bayesrate"),
        ("report fit.nc --out fit.nc", "would overwrite the input"),
        ("report fit.nc --out risks.csv", "must name a .html file"),
        ("check absent.nc", "no saved fit at 'absent.nc'"),
        ("compare fit.nc", "two or more"),
        ("compare fit.nc ./fit.nc", "each once"),
    ],
)
def test_a_fault_is_one_message_and_changes_no_file(run, saved, command, message):
    shutil.copy(saved, "fit.nc")
    Path("risks.csv").write_text(RISKS.replace(";13;", ";99;"), "utf-8")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(*command.split())
    assert (done.status, done.out, done.err.count("Error: ")) == (1, "", 1)
    assert message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_report_goes_beside_the_fit(run, saved):
    assert run("report", saved, "--title", "Spring review").status == 0
    assert "Spring review" in saved.with_suffix(".html").read_text("utf-8")


def test_check_lists_every_check_and_its_status_says_if_one_failed(run, saved, boxcox_fit, compulsory):
    checks, done = boxcox_fit.check(), run("check", saved)
    assert all(name in done.out for name in checks.index)
    assert done.out.count("FAILED") == (~checks["passed"]).sum()
    assert done.status == (0 if checks["passed"].all() else 3)

    with pytest.warns(br.BayesrateWarning):
        boxcox_fit.model.fit(compulsory, seed=1, draws=20, progress=False).save("short.nc")
    short = run("check", "short.nc")
    assert short.status == 3
    assert ["sampling", "FAILED"] in [line.split()[:2] for line in short.out.splitlines()]


def test_compare_puts_the_better_fit_first(run, saved, compulsory):
    model = br.CellModel(["territory"], rate="pure_premium", exposure="exposure", form="boxcox")
    model.fit(compulsory, seed=1, progress=False).save("no_class.nc")
    shutil.copy(saved, "both.nc")
    done = run("compare", "no_class.nc", "both.nc")
    assert done.status == 0
    assert done.out.index("both.nc") < done.out.index("no_class.nc")


def test_help_load_and_predict_do_not_import_pymc(saved, tmp_path):
    (tmp_path / "risks.csv").write_text(RISKS, "utf-8")
    script = """
import contextlib, runpy, sys
import bayesrate as br

saved = sys.argv[1]
br.load(saved).predict("risks.csv")
for sys.argv[1:] in (["--help"], ["predict", saved, "risks.csv"]):
    with contextlib.suppress(SystemExit):
        runpy.run_module("bayesrate", run_name="__main__")
print("Imported:", sorted({"pymc", "pytensor", "nutpie", "arviz"} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script, saved], cwd=tmp_path, capture_output=True, check=True
    )
    assert b"Usage: bayesrate" in done.stdout
    assert b"mean,lower,upper" in done.stdout
    assert b"Imported: []" in done.stdout
