import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import cell_model
from known import known

import bayesrate as br

ROWS = pd.DataFrame(
    {"a": list("xxy"), "exposure": [1.0, 0.5, 0.5], "pure_premium": 100.0, "premium": [200.0, 130.0, 170.0]}
)


@pytest.fixture(scope="module")
def fitted():
    """x costs 100 on average and y twice as much. Only the overall level is uncertain."""
    return known(cell_model(["a"]), ROWS, [70, 90, 110, 130], effects={"a": [1, 2]})


def test_rebalancing_keeps_the_total_and_removes_the_level(fitted):
    table = fitted.dislocation(ROWS, premium="premium")
    assert list(table.index) == ["down 20% to 50%", "within 5%", "up 10% to 20%"]
    np.testing.assert_allclose(table["proposed"], [100, 200, 200])
    for name in ("change", "lower", "upper"):
        np.testing.assert_allclose(table[name], [100 / 130 - 1, 0, 200 / 170 - 1], atol=1e-12)
    assert table["probability_underpriced"].tolist() == [0, 0, 1]
    assert table["share"].tolist() == [0.25, 0.5, 0.25]
    assert (table.attrs["loss_ratio"], table.attrs["change"]) == pytest.approx((0.5, 0))


def test_a_loss_ratio_sets_the_level(fitted):
    table = fitted.dislocation(ROWS, premium="premium", by="a", loss_ratio=0.5)
    np.testing.assert_allclose(table["change"], [300 / 330 - 1, 200 / 170 - 1])
    assert table["probability_underpriced"].tolist() == [0.25, 0.75]
    assert table["rows"].tolist() == [2, 1]


def test_free_cover_and_empty_rows_are_kept(fitted):
    rows = ROWS.assign(premium=[200, 0, 0], exposure=[1, 0, 1])
    table = fitted.dislocation(rows, premium="premium", loss_ratio=0.5)
    assert table["rows"].to_dict() == {"within 5%": 2, "up more than 50%": 1}
    assert table["change"].iloc[-1] == np.inf


def test_it_finds_the_factor_that_current_premiums_ignore(tariff_fit, portfolio):
    table = tariff_fit.dislocation(portfolio, premium="premium", by="area")
    cost = (
        (portfolio.exposure * portfolio.true_frequency * portfolio.true_severity)
        .groupby(portfolio.area)
        .sum()
    )
    truth = cost / cost.sum() * portfolio.premium.sum() / table["premium"] - 1
    assert ((truth - table["change"]).abs() < table["upper"] - table["lower"]).all()
    assert (
        table.loc["city", "probability_underpriced"]
        > 0.99
        > 0.01
        > table.loc["rural", "probability_underpriced"]
    )


def test_wrong_input_is_named(fitted, tariff_fit, portfolio):
    with pytest.raises(br.SpecError, match=r"0\.65"):
        fitted.dislocation(ROWS, premium="premium", loss_ratio=65)
    with pytest.raises(br.DataError, match="'premium', row 1"):
        fitted.dislocation(ROWS.assign(premium=[1, np.nan, 1]), premium="premium")
    with pytest.raises(br.SpecError, match="cost of a policy"):
        tariff_fit.severity.dislocation(portfolio, premium="premium")


CURRENT = br.Tariff(100, {"a": {"x": 1, "y": 1.7}, "age": {"18-24": 2, "25+": 1}})
AGED = ROWS.assign(age=[19, 40, 20], premium=[200.0, 50.0, 170.0])


@pytest.mark.parametrize("by", [None, "age"])
def test_a_tariff_gives_the_current_premiums(fitted, by, tmp_path):
    expected = fitted.dislocation(AGED, premium="premium", by=by)
    rows = AGED.drop(columns="premium")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    for data in (rows, tmp_path / "rows.csv", pl.from_dict(rows.to_dict("list"))):
        pd.testing.assert_frame_equal(fitted.dislocation(data, premium=CURRENT, by=by), expected)
    pd.testing.assert_frame_equal(
        fitted.forecast(rows, premium=CURRENT, by=by), fitted.forecast(AGED, premium="premium", by=by)
    )


def test_a_current_tariff_must_price_every_row(fitted):
    with pytest.raises(br.DataError, match=r"level that the tariff lacks: '17' \(column 'age', row 2\)"):
        fitted.dislocation(AGED.assign(age=[19, 40, 17]), premium=CURRENT)
    with pytest.raises(br.SpecError, match="pass the policies"):
        fitted.forecast(premium=CURRENT)
