import numpy as np
import pandas as pd
import pytest
from benchmarks import check_power as study

import bayesrate as br

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_totals_tie_to_the_data_and_to_predict(tariff_fit, portfolio):
    by = ["area", "vehicle"]
    table = tariff_fit.actual_vs_expected(by)
    priced = portfolio.assign(expected=tariff_fit.predict(portfolio)["mean"] * portfolio["exposure"])
    sums = priced.groupby(by)[["exposure", "amount", "expected"]].sum().loc[table.index]
    np.testing.assert_allclose(table[["exposure", "actual"]], sums[["exposure", "amount"]])
    np.testing.assert_allclose(table["expected"], sums["expected"], rtol=0.01)
    pd.testing.assert_frame_equal(tariff_fit.actual_vs_expected(by, portfolio), table)
    assert list(tariff_fit.actual_vs_expected().index) == ["all"]


def test_the_split_is_taylors_equation_7_41b(quick):
    policies = br.datasets.simulate_portfolio(30_000, seed=1)
    cells = policies.groupby(["area", "vehicle"], as_index=False)[["exposure", "claims", "amount"]].sum()
    frequency = br.Frequency(["area"], claims="claims", exposure="exposure")
    fit = quick(
        br.FrequencySeverity(frequency, br.Severity(["vehicle"], amount="amount", claims="claims")), cells
    )
    number, size = (
        fit.frequency.predict(cells)["mean"] * cells["exposure"],
        fit.severity.predict(cells)["mean"],
    )
    average = cells["amount"] / cells["claims"]

    def total(values):
        return values.groupby(cells["area"]).sum()

    table = fit.actual_vs_expected("area")
    np.testing.assert_allclose(table["frequency"], total(cells["claims"]) / total(number))
    np.testing.assert_allclose(table["size"], total(number * average) / total(number * size), rtol=1e-3)
    by_actual, by_expected = (
        total(cells["amount"]) / total(cells["claims"]),
        total(number * average) / total(number),
    )
    np.testing.assert_allclose(table["mix"], by_actual / by_expected)


def test_inflation_shows_as_size_and_not_as_frequency(tariff_fit, portfolio):
    before = tariff_fit.actual_vs_expected().iloc[0]
    after = tariff_fit.actual_vs_expected(data=portfolio.assign(amount=1.2 * portfolio["amount"])).iloc[0]
    np.testing.assert_allclose(
        after[["frequency", "size", "mix"]].astype(float),
        before[["frequency", "size", "mix"]].astype(float) * [1, 1.2, 1],
    )
    assert after["unusual"]


@pytest.mark.parametrize("part", ["cost", "frequency"])
def test_the_band_matches_simulated_totals(tariff_fit, portfolio, part):
    fit, rows = tariff_fit if part == "cost" else tariff_fit.frequency, portfolio.head(1500)
    table = fit.actual_vs_expected("area", rows)
    totals = fit.simulate(rows, draws=2000, seed=1).groupby(rows["area"]).sum().loc[table.index]
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        np.testing.assert_allclose(table[end] * table["expected"], totals.quantile(share, axis=1), rtol=0.05)


def test_any_column_of_a_frame_or_a_file(tariff_fit, portfolio, tmp_path):
    rows = portfolio.head(3000).assign(agent=lambda d: np.where(d["policy"] % 3, "<b>", None))
    rows.index = np.zeros(len(rows), int)
    rows.loc[rows["policy"] <= 10, ["exposure", "claims", "amount"]] = 0
    table = tariff_fit.actual_vs_expected("agent", rows)
    assert list(table.index) == ["<b>", "(missing)"]
    assert table.loc["(missing)", "actual"] == pytest.approx(rows["amount"][rows["agent"].isna()].sum())
    banded = tariff_fit.actual_vs_expected("policy", rows)
    np.testing.assert_allclose(banded["exposure"], rows["exposure"].sum() / 10, rtol=0.06)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    pd.testing.assert_frame_equal(tariff_fit.actual_vs_expected("policy", tmp_path / "rows.csv"), banded)
    lazy = pytest.importorskip("polars").from_pandas(rows).lazy()
    pd.testing.assert_frame_equal(tariff_fit.actual_vs_expected("agent", lazy), table)


def test_new_rows_with_no_claims(tariff_fit, portfolio):
    row = tariff_fit.actual_vs_expected(data=portfolio.query("claims == 0").head(500)).iloc[0]
    assert (row["ratio"], row["frequency"], row["unusual"]) == (0, 0, True)
    assert np.isnan(row["size"])


def test_a_table_of_claims(quick):
    policies = br.datasets.simulate_portfolio(3000, seed=1)
    claims = policies.loc[policies.index.repeat(policies["claims"]), ["policy"]].iloc[::-1]
    claims["amount"] = np.random.default_rng(1).gamma(2, 500, len(claims))
    frequency = br.Frequency(["area"], claims="claims", exposure="exposure")
    model = br.FrequencySeverity(frequency, br.Severity(["area"], amount="amount"), policy="policy")
    policies = policies.drop(columns="amount")
    fit = quick(model, policies, claims=claims)
    table = fit.actual_vs_expected("vehicle", policies, claims=claims)
    np.testing.assert_allclose(table["actual"], claims.merge(policies).groupby("vehicle")["amount"].sum())
    assert fit.check().loc["dependence", "passed"]
    assert fit.idata["observed_data"]["claim_size"].size == len(claims)


def test_a_cap_keeps_the_excess_beside_the_capped_cost(quick):
    data = study.claims(np.random.default_rng(1), lognormal=False)
    row = quick(br.Severity([], amount="amount", cap=4000), data).actual_vs_expected().iloc[0]
    assert row["actual"] + row["excess"] == pytest.approx(data["amount"].sum())
    assert row["ratio"] == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_layered_claims_compare_what_was_paid(quick):
    loss = np.random.default_rng(1).gamma(1.5, 800, 1000)
    data = pd.DataFrame({"paid": np.minimum(loss[loss > 200] - 200, 2000), "deductible": 200, "limit": 2000})
    fit = quick(br.Severity([], amount="paid", deductible="deductible", limit="limit"), data)
    row = fit.actual_vs_expected().iloc[0]
    assert row["actual"] == pytest.approx(data["paid"].sum())
    # The parameters rest on these same claims, so they double the variance.
    half = 1.645 * np.sqrt(2 / len(data)) * data["paid"].std() / data["paid"].mean()
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(half, rel=0.1)
    assert fit.check()["passed"].all()


@pytest.mark.slow
def test_the_band_of_new_profiles_allows_for_what_their_quotes_share(quick):
    data = study.quotes(np.random.default_rng(1))
    new = (data["zone"] + data["age"] + data["car"]) % 6 == 0
    fit = quick(study.MARKET, data[~new])
    row = fit.actual_vs_expected(data=data[new]).iloc[0]
    totals = fit.simulate(data[new], draws=2000, seed=1).sum()
    width = np.ptp(totals.quantile([0.05, 0.95]))
    assert (row["upper"] - row["lower"]) * row["expected"] == pytest.approx(width, rel=0.12)


def test_mistakes_get_a_way_out(tariff_fit, portfolio):
    with pytest.raises(br.DataError, match=r"Did you mean 'area'.*data="):
        tariff_fit.actual_vs_expected("aera")
    with pytest.raises(br.DataError, match="no column 'agent'"):
        tariff_fit.actual_vs_expected("agent", portfolio)
    with pytest.raises(br.DataError, match=r"'moon'.*rows 108, 107"):
        rows = portfolio.iloc[108:50:-1]
        tariff_fit.actual_vs_expected(data=rows.assign(area=rows["area"].where(rows.index < 107, "moon")))
    for arguments in (
        {"by": 3},
        {"prob": 1},
        {"claims": portfolio},
        {"data": portfolio, "claims": portfolio},
    ):
        with pytest.raises(br.SpecError):
            tariff_fit.actual_vs_expected(**arguments)
