import io
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from invariants.cases import Case

import bayesrate as br

FREQUENCY = Case("frequency", ("bands", "pooled", "linear"))
MARKET = Case("market", ("bands",))
CURRENT = "factor;level;relativity\narea;town;1\narea;city;1,5\n"
RISKS = "Policy;Area\n007;city\n008;town\n"


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tariffs")
    FREQUENCY.fit.save(folder / "fit.nc")
    MARKET.fit.save(folder / "market.nc")
    return folder


@pytest.fixture(autouse=True)
def files(run, fits):
    shutil.copytree(fits, ".", dirs_exist_ok=True)
    Path("current.csv").write_text(f"Base rate: 200\n{CURRENT}")
    Path("no_base.csv").write_text(CURRENT)
    Path("risks.csv").write_text(RISKS)


@pytest.mark.parametrize("name", ["new/tariff.csv", "tariff.json", "tariff.xlsx"])
def test_a_written_tariff_prices_as_the_fits_own(run, name):
    done = run("tariff", "fit.nc", "--out", name)
    assert (done.status, done.err) == (0, f"Wrote {name}\n")
    assert "Balanced to the actual total" in done.out
    FREQUENCY.risks.to_csv("book.csv", index=False)
    priced = pd.read_csv(io.StringIO(run("price", name, "book.csv").out))
    assert list(priced) == [*FREQUENCY.risks, "price"]
    np.testing.assert_allclose(priced["price"], FREQUENCY.fit.tariff().price(FREQUENCY.risks), rtol=1e-12)


def test_sql(run):
    assert run("tariff", "fit.nc", "--out", "tariff.sql").status == 0
    with closing(sqlite3.connect(":memory:")) as database:
        FREQUENCY.risks.to_sql("risks", database)
        prices = database.execute(f"SELECT {Path('tariff.sql').read_text('utf-8')} FROM risks").fetchall()
    np.testing.assert_allclose(np.ravel(prices), FREQUENCY.fit.tariff().price(FREQUENCY.risks), rtol=1e-12)


@pytest.mark.parametrize("rows", [None, 2000])
def test_a_rounded_tariff_still_balances(run, rows):
    book = FREQUENCY.rows.iloc[:rows]
    book.to_csv("book.csv", index=False)
    data = [] if rows is None else ["--data", "book.csv"]
    assert run("tariff", "fit.nc", "--round", 0.05, *data).status == 0
    tariff = br.read_tariff("fit-tariff.csv")
    multiples = tariff.tables()["brand"] / 0.05
    np.testing.assert_allclose(multiples, multiples.round(), rtol=1e-12)
    assert tariff.price(book) @ book["exposure"] == pytest.approx(book["claims"].sum(), rel=1e-9)


def test_one_company_of_a_market(run):
    assert run("tariff", "market.nc", "--company", "B", "--round", 0.01, "--out", "b.json").status == 0
    quotes = MARKET.rows.query("company == 'B'")
    expected = MARKET.fit.tariff(company="B").round(0.01).rebalance(quotes)
    np.testing.assert_allclose(br.read_tariff("b.json").price(quotes), expected.price(quotes), rtol=1e-9)


@pytest.mark.parametrize(
    "command", ["price current.csv", "predict current.csv", "price no_base.csv --base-rate 200"]
)
def test_a_current_tariff_prices_a_file(run, command):
    done = run(*command.split(), "risks.csv")
    assert done.out == "Policy,Area,price\n007,city,300.0\n008,town,200.0\n"
    assert "Tariff: Read from" in done.err
    assert run(*command.split(), "risks.csv", "--out", "prices.csv").out == ""
    assert Path("prices.csv").read_text() == done.out


def test_advice_on_the_tariffs_file_names_its_own_option(run):
    Path("doubt.csv").write_text("Base rate: 200\narea;relativity\ntown;1\ncity;1,250\n")
    refused = run("price", "doubt.csv", "risks.csv").err
    assert '--tariff-decimal ","' in refused and "--decimal" not in refused
    assert "city,250.0" in run("price", "doubt.csv", "risks.csv", "--tariff-decimal", ",").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("tariff fit.nc --out tariff.pdf", "must end in .csv, .json, .xlsx or .sql"),
        ("tariff fit.nc --data risks.csv --out risks.csv", "would overwrite the input"),
        ("tariff fit.nc --company A", "not the fit of a market"),
        ("tariff fit.nc --decimal ,", "go with --data"),
        ("tariff fit.nc --round 5", "such as 0.01"),
        ("price current.csv risks.csv --out current.csv", "would overwrite the input"),
        ("price current.csv village.csv --out prices.csv", "'village' (column 'area', line 3)"),
        ("price no_base.csv risks.csv", "or pass --base-rate."),
        ("price fit.nc risks.csv", "is a saved fit"),
        ("price absent.csv risks.csv", "does not exist"),
        ("predict current.csv risks.csv --prob 0.5", "Leave out --prob"),
    ],
)
def test_a_fault_is_one_message_and_changes_no_file(run, command, message):
    Path("village.csv").write_text(RISKS.replace("town", "village"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(*command.split())
    assert (done.status, done.out, done.err.count("Error: ")) == (1, "", 1)
    assert message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
