"""Saved fits open whole, in any process, and faults in the file are named."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import bayesrate as br

SAVED = Path(__file__).parent / "saved"


def test_a_new_process_prices_alike_without_pymc(tariff_fit, portfolio, tmp_path):
    risks = portfolio[:50].assign(brand=lambda d: d["brand"].where(d.index > 5, "new"))
    tariff_fit.save(tmp_path / "fit.nc")
    risks.drop(columns="amount").to_csv(tmp_path / "risks.csv", index=False)
    script = (
        "import sys, numpy, bayesrate as br\n"
        "numpy.save('prices.npy', br.load('fit.nc').predict('risks.csv')[['mean', 'lower', 'upper']])\n"
        "sys.exit(bool({'pymc', 'pytensor', 'nutpie'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(
        np.load(tmp_path / "prices.npy"), tariff_fit.predict(risks)[["mean", "lower", "upper"]]
    )


def test_awkward_names_fit_save_and_print_unchanged(portfolio, tmp_path):
    rows = portfolio.assign(
        **{"km/year": pd.cut(portfolio["policy"] % 20, [-1, 4, 9, 20])},
        draw=portfolio["area"].replace("city", "NA"),
    )
    model = br.Frequency(["km/year", br.Pooled("draw")], claims="claims", exposure="exposure")
    fitted = fit(model, rows)
    fitted.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert list(loaded.relativities()["level"]) == ["(-1, 4]", "(4, 9]", "(9, 20]", "NA", "rural", "town"]
    assert "km/year" in repr(loaded) and loaded.predict(rows).equals(fitted.predict(rows))
    assert (
        loaded.idata.posterior.equals(fitted.idata.posterior) and loaded.diagnostics() == fitted.diagnostics()
    )
    assert list(model.to_pymc(rows).coords["km_year_level"]) == ["(-1, 4]", "(4, 9]", "(9, 20]"]


def test_an_interrupted_save_leaves_the_old_file_whole(boxcox_fit, tariff_fit, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    boxcox_fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayesrate.results.storage._table_to_plain", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tariff_fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").parameters().equals(boxcox_fit.parameters())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[: len(b) // 2],
        lambda b: b"",
        lambda b: b[: len(b) // 2] + b"x" * 99 + b[len(b) // 2 + 99 :],
    ],
)
def test_a_damaged_file_is_named(damage, boxcox_fit, tmp_path):
    boxcox_fit.save(path := tmp_path / "fit.nc")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(br.DataError, match=r"fit.nc' is damaged"):
        br.load(path)


def test_a_newer_or_absent_file_is_named(boxcox_fit, tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("bayesrate.results.storage.FORMAT_VERSION", 99)
        boxcox_fit.save(tmp_path / "fit.nc")
    with pytest.raises(br.DataError, match=r"format 99.*Upgrade"):
        br.load(tmp_path / "fit.nc")
    with pytest.raises(br.DataError, match="no saved fit"):
        br.load(tmp_path / "other.nc")


@pytest.mark.parametrize(
    "name", ["format_1_cells", "format_1_portfolio", "format_1_market", "format_2_portfolio"]
)
def test_files_of_every_released_format_open_whole(name):
    """The CSV files hold risks, and the prices that the release which saved the fit gave them."""
    loaded, risks = br.load(SAVED / f"{name}.nc"), pd.read_csv(SAVED / f"{name}.csv")
    np.testing.assert_allclose(
        loaded.predict(risks)[["mean", "lower", "upper"]], risks[["mean", "lower", "upper"]], rtol=1e-9
    )
    assert np.isfinite(loaded.relativities()["mean"]).all() and np.isfinite(loaded.parameters()["mean"]).all()
    assert len(loaded.check()) and loaded.seed == 1


def test_a_fit_of_format_1_opens_as_not_robust(tmp_path):
    loaded = br.load(SAVED / "format_1_portfolio.nc")
    assert not loaded.model.frequency.robust and not loaded.model.severity.robust
    assert not loaded.parameters().index.str.contains("overdispersion").any()
    loaded.save(tmp_path / "again.nc")
    again = br.load(tmp_path / "again.nc")
    assert again.model == loaded.model
    pd.testing.assert_frame_equal(again.forecast(), loaded.forecast())


def test_the_cells_of_a_fit_of_format_1_stay_in_their_bands():
    loaded = br.load(SAVED / "format_1_portfolio.nc")
    cells = loaded._result.cells
    in_top_band = cells[cells["power"] > 6]
    assert loaded.predict(in_top_band).equals(loaded.predict(in_top_band.assign(power=7)))
    assert all(table.cells is cells for table in loaded._result.tables.values())


def test_a_fit_of_format_1_is_refitted_in_an_order_that_its_names_do_not_prove(monkeypatch):
    for module in ("results.format_1", "terms.ordered"):
        monkeypatch.setattr(f"bayesrate.{module}.evident_order", lambda levels: None)
    result = br.load(SAVED / "format_1_portfolio.nc")._result
    plan = result.model._plans(result.tables, refit=True)["frequency"]
    (planned,) = [planned for planned in plan.terms if planned.name == "driver_age"]
    assert list(planned.encoding.levels) == list(result.term("driver_age").encoding.levels)
