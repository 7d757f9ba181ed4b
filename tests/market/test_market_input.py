import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.spec import from_plain, to_plain

TERMS = ["age", "region", "vehicle", "bonus"]
MODEL = br.Market(TERMS, premium="premium")


@pytest.mark.parametrize("value", [0, -5])
def test_a_premium_must_be_positive(quotes, value):
    with pytest.raises(br.DataError, match=r"zero or negative \(column 'premium', row 3\)"):
        MODEL.fit(quotes.assign(premium=quotes["premium"].mask(quotes.index == 3, value)))


def test_duplicates_are_named_or_dropped(quotes):
    twice = pd.concat([quotes, quotes.iloc[:1]], ignore_index=True)
    with pytest.raises(br.DataError, match=r"duplicated premium \(column 'premium', rows 0, 300\)"):
        MODEL.fit(twice)
    assert len(MODEL._tables(twice, "drop")["premium"]) == quotes["premium"].count() - 1


def test_two_ages_in_one_band_are_two_risks(quotes):
    model = br.Market([br.Factor("age", bands=[30]), *TERMS[1:]], premium="premium")
    assert len(model._tables(quotes)["premium"]) == quotes["premium"].count()


def test_every_quote_is_used_when_one_company_declines():
    quotes = br.datasets.simulate_market(100, companies=3, seed=1)
    quotes.loc[(quotes["company"] == "Birch") & (quotes["profile"] <= 40), "premium"] = np.nan
    fit = MODEL.fit(quotes, seed=1, progress=False)
    assert fit.companies()[["quotes", "declined"]].to_numpy().tolist() == [[100, 0], [60, 40], [100, 0]]
    assert len(fit._result.first.table) == 260
    assert fit.left_out["count"].tolist() == [40] and "Birch 40" in fit.notes[0]


def test_a_wide_table_is_the_long_one(quotes, tmp_path):
    wide = quotes.pivot(index=["profile", *TERMS], columns="company", values="premium").reset_index()
    model = br.Market(TERMS, premium=list(quotes["company"].unique()))
    wide.to_csv(tmp_path / "wide.csv", index=False)
    long = MODEL._tables(quotes)["premium"]
    for data in (wide, tmp_path / "wide.csv"):
        table = model._tables(data)["premium"]
        assert np.array_equal(table.y, long.y) and np.array_equal(table.cell, long.cell)
    wide.loc[4, "Elm"] = 0
    with pytest.raises(br.DataError, match="column 'Elm', row 4"):
        model.fit(wide)


@pytest.mark.parametrize("pooled", [True, False])
def test_confounded_terms_are_named(data_dir, pooled):
    model = br.Market(
        ["territory", "scenario", "gender", "driver_age"],
        premium="premium_6m",
        company="carrier",
        pooled=pooled,
    )
    with pytest.raises(br.DataError, match="'scenario' and 'driver_age'"):
        model.fit(data_dir / "oklahoma_quotes_2026.csv")


def test_one_company_is_no_market(quotes):
    with pytest.raises(br.DataError, match="two or more companies"):
        MODEL.fit(quotes[quotes["company"] == "Elm"])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"company": "age"}, "own level"),
        ({"premium": "age"}, "holds premiums"),
        ({"premium": ["a"]}, "two or more"),
        ({"errors": "students"}, "Did you mean 'student'"),
        ({"power": 0.5}, "boxcox"),
        ({"shared_power": False}, "boxcox"),
        ({"rank": 0}, "rank"),
        ({"company_terms": {"Elm": ["age"]}}, "pooled=False"),
        ({"company_terms": {"Elm": ["ages"]}, "pooled": False}, "Did you mean 'age'"),
    ],
)
def test_wrong_settings(settings, said):
    with pytest.raises(br.SpecError, match=said):
        br.Market(TERMS, **{"premium": "premium"} | settings)


def test_the_model_is_plain_data():
    model = br.Market(
        [br.Linear("age"), "region"],
        premium=["a", "b"],
        profile=["id"],
        pooled=False,
        company_terms={"a": ["age"]},
    )
    assert from_plain(to_plain(model)) == model


def test_a_warning_points_at_the_users_line(quotes):
    with pytest.warns(br.BayesrateWarning, match="too few or too alike") as caught:
        fit = MODEL.fit(quotes, seed=1, draws=20, chains=2, progress=False)
    assert isinstance(fit, br.MarketFit)
    assert [warning.filename for warning in caught if warning.category is br.BayesrateWarning] == [__file__]
