"""Faults are named before anything compiles."""

import numpy as np
import pandas as pd
import pytest
from helpers import cell_model, frequency, severity

import bayesrate as br

ROWS = pd.DataFrame(
    {
        "g": list("abab"),
        "exposure": 1.0,
        "claims": [0, 1, 1, 2],
        "amount": [0, 50.0, 70, 90],
        "x": [1.0, 2, 3, 5],
    },
    index=[10, 11, 12, 13],
)
TWEEDIE = br.Tweedie(["g"], amount="amount", exposure="exposure", claims="claims")
BOTH = br.FrequencySeverity(frequency(["g"]), severity(["g"]))


@pytest.fixture(autouse=True)
def nothing_is_sampled(monkeypatch):
    monkeypatch.setattr("bayesrate.models.fitting.sample", lambda *a, **k: pytest.fail("went on to sample"))


def changed(**values):
    rows = ROWS.astype(dict.fromkeys(values, object))
    rows.loc[12, list(values)] = list(values.values())
    return rows


@pytest.mark.parametrize("model", [frequency(["g"]), TWEEDIE, BOTH])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"exposure": 0}, r"claims but no exposure \(column 'exposure', row 12\)"),
        ({"exposure": -0.2}, r"negative exposure \(column 'exposure', row 12\).*logarithm"),
        ({"exposure": None}, r"missing or infinite value \(column 'exposure', row 12\)"),
        ({"exposure": np.inf}, r"missing or infinite value \(column 'exposure', row 12\)"),
        ({"claims": 0.4}, r"not whole \(column 'claims', row 12\). If these are rates"),
        ({"claims": -1}, r"negative number of claims \(column 'claims', row 12\)"),
        ({"g": None}, r"missing level \(column 'g', row 12\)"),
        ({"g": " "}, r"missing level \(column 'g', row 12\)"),
    ],
)
def test_faulty_rows_raise_or_are_dropped_on_request(model, values, message):
    with pytest.raises(br.DataError, match=f'(?s)1 row has .*{message}.*invalid="drop"'):
        model.fit(changed(**values))
    assert model.sample_prior(changed(**values), invalid="drop").left_out["rows"].tolist() == [["12"]]


@pytest.mark.parametrize("model", [severity(["g"], claims="claims"), TWEEDIE, BOTH])
@pytest.mark.parametrize(
    ("values", "message"),
    [({"claims": 0}, "an amount but no claims"), ({"amount": -50}, "a negative amount")],
)
def test_amounts_must_agree_with_counts(model, values, message):
    with pytest.raises(br.DataError, match=f"{message}.*row 12"):
        model.fit(changed(**values))


def test_rows_with_nothing_in_them_are_counted():
    left_out = TWEEDIE.sample_prior(changed(exposure=0, claims=0, amount=0)).left_out
    assert left_out.to_dict("records") == [
        {"reason": "no exposure and no claims", "count": 1, "rows": ["12"]}
    ]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (
            frequency(["g"]),
            ROWS.rename(columns={"exposure": "exposures"}),
            "no column 'exposure'. Did you mean 'exposures'",
        ),
        (frequency(["g"]), changed(exposure="1,5"), r"text where numbers.*row 12.*'1,5'"),
        (frequency(["g"]), ROWS[:0], "no rows"),
        (frequency(["g"]), pd.concat([ROWS, ROWS["g"]], axis=1), "2 columns named 'g'"),
        (frequency(["g"]), ROWS.to_numpy(), "data frame or a file"),
        (frequency([br.Factor("g", base="c")]), ROWS, None),
        (frequency(["g", "h"]), ROWS.assign(h=ROWS["g"].str.upper()), "'g' and 'h' are copies"),
        (frequency(["g", "x"]), ROWS, "'g' is fixed by column 'x'"),
        (frequency([br.Linear("x"), br.Linear("y")]), ROWS.eval("y = 2 * x + 1"), "'x' and 'y' are copies"),
        (frequency([br.Curve("x", shape="log")]), changed(x=0), "0 or less.*column 'x', row 12"),
        (frequency([br.Curve("x", knots=[9])]), ROWS, "runs from 1 to 5"),
        (frequency([br.Ordered("g")]), ROWS.assign(g=["low", "high"] * 2), r"order=\["),
        (frequency([br.Fixed("g", {"a": 1})]), ROWS, "no relativity for 'b'"),
        (frequency([br.Spatial("g", neighbours={"a": []})]), ROWS, "map lacks 'b'"),
        (severity(["g"], claims="claims", family="lognormal"), ROWS, "needs single claims.*row 13"),
        (cell_model(["g"], form="boxcox"), ROWS.assign(pure_premium=ROWS["amount"]), "rate of zero.*row 10"),
    ],
)
def test_data_errors(model, data, message):
    with pytest.raises(br.DataError, match=message or "base='c' is not a level"):
        (model.fit if message else model.sample_prior)(data)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cell_model(form="boxcoxx"), "Did you mean 'boxcox'"),
        (lambda: cell_model(form="additive", power=2), 'form="power"'),
        (lambda: cell_model(form="boxcox", errors="gamma"), "normal errors"),
        (lambda: cell_model(["a", br.Pooled("a")]), "both called 'a'"),
        (lambda: cell_model(["a", br.Interaction("a", "b")]), "add 'b' to the terms"),
        (lambda: cell_model(["pure_premium"]), "is the outcome"),
        (lambda: cell_model(priors={"teritory": br.Normal(0, 1)}), "Did you mean 'territory'"),
        (lambda: cell_model(priors={"territory": br.LogNormal(1, 1)}), r"br.Normal\(0, sd\)"),
        (
            lambda: cell_model(form="additive", priors={"territory": br.Centred({1: 2}, sd=1)}),
            "multiplicative",
        ),
        (lambda: br.Frequency(["g"], claims=ROWS["claims"], exposure="e"), "name of a column"),
        (lambda: br.Tweedie(["g"], amount="a", exposure="e", power=2), "above 1 and below 2"),
        (lambda: br.Factor("x", bands=[3, 2]), "must rise"),
        (lambda: br.Curve("x", shape="squares"), "floor= to cap="),
        (lambda: br.Normal(0, -1), "above 0"),
    ],
)
def test_spec_errors(build, message):
    with pytest.raises(br.SpecError, match=message):
        build()


def test_pricing_names_unknown_and_missing_levels_apart():
    risks = pd.DataFrame({"g": ["C", "C", None, "a"]})
    with pytest.raises(
        br.DataError, match=r"(?s)missing level \(column 'g', row 2\).*'C' \(column 'g', rows 0, 1\)"
    ):
        frequency(["g"]).sample_prior(ROWS).predict(risks)
    pooled = frequency([br.Pooled("g")]).sample_prior(ROWS)
    with pytest.raises(br.DataError, match=r"^1 row has a missing level \(column 'g', row 2\)"):
        pooled.predict(risks)
    with pytest.raises(br.SpecError, match="prob must be"):
        pooled.predict(risks[:1], prob=90)
    assert pooled.predict(risks[:0]).empty


def test_priors_can_be_printed_replaced_and_simulated():
    model = frequency(
        ["g", br.Pooled("x")], priors={"g": br.Normal(0, 0.1), "x_spread": br.LogNormal(0.2, 0.01)}
    )
    assert "g         ~ Normal(0.0, 0.1)" in str(model) and list(model.prior_table().index) == [
        "base_rate",
        "g",
        "x_spread",
    ]
    prior = model.sample_prior(ROWS, seed=1, draws=20_000)
    assert np.log(prior.relativities()["upper"][1]) == pytest.approx(1.645 * 0.1 * 2**0.5, rel=0.03)
    assert prior.parameters().loc["x_spread", "mean"] == pytest.approx(0.2, rel=0.001)
    assert prior.simulate(ROWS, seed=1).shape == (4, 1000)
    with pytest.raises((TypeError, AttributeError)):
        model.priors["g"] = None
