"""Each kind of term recovers a known truth, and survives saving."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, by_level, fit, frequency, sd_of

import bayesrate as br
from bayesrate.data.labels import natural_order

AGES = np.arange(18.0, 81)


def poisson_cells(rate, exposure=20_000.0, seed=0, **columns):
    cells = pd.DataFrame(columns).assign(exposure=exposure)
    return cells.assign(claims=np.random.default_rng(seed).poisson(rate * exposure))


def assert_recovers(terms, cells, truth, tmp_path):
    fitted = fit(frequency(terms), cells)
    assert_clean(fitted)
    predicted = fitted.predict(cells)
    errors = (predicted["mean"] - truth) / sd_of(predicted)
    assert np.sqrt((errors**2).mean()) < 2 and errors.abs().max() < 4
    fitted.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.model == fitted.model and loaded.predict(cells).equals(predicted)
    assert loaded.relativities().equals(fitted.relativities())
    return fitted


STEP = np.clip((AGES - 45) / 15, -1, 1)
CURVES = {
    "linear": (br.Linear("age"), -0.01 * AGES, {"age_slope": -0.01}),
    "log with a cap": (
        br.Curve("age", shape="log", cap=50),
        -0.8 * np.log(np.minimum(AGES, 50) / 50),
        {"age_slope": -0.8},
    ),
    "power": (br.Curve("age", shape="power", power=-1), 20 / AGES, {"age_slope": 20}),
    "floor": (br.Curve("age", floor=60), 0.03 * np.maximum(AGES - 60, 0), {"age_slope": 0.03}),
    "broken stick": (
        br.Curve("age", flat=(25, 50), knots=[65]),
        0.1 * np.maximum(25 - AGES, 0) - 0.01 * np.maximum(AGES - 50, 0) + 0.04 * np.maximum(AGES - 65, 0),
        {"age_slope_up_to_25": -0.1, "age_slope_50_to_65": -0.01, "age_slope_65_and_up": 0.03},
    ),
    "squares": (
        br.Curve("age", shape="squares", floor=30, cap=60),
        0.3 * np.where(STEP < 0, (1 + STEP) ** 2 - 1, 1 - (1 - STEP) ** 2),
        {"age_slope": 0.3},
    ),
    "smooth": (br.Smooth("age"), np.exp(-(AGES - 18) / 8) + 0.2 * np.sin(AGES / 7), {}),
    "ordered": (
        br.Ordered("age"),
        np.random.default_rng(9).normal(0, 0.05, len(AGES)).cumsum(),
        {"age_spread": 0.05},
    ),
    "bands": (br.Factor("age", bands=[25, 60]), 0.5 * (AGES <= 25) + 0.2 * (AGES > 60), {}),
}


@pytest.mark.parametrize("name", CURVES)
def test_terms_of_a_number(name, tmp_path):
    term, effect, truths = CURVES[name]
    truth = 0.1 * np.exp(effect)
    found = assert_recovers([term], poisson_cells(truth, age=AGES), truth, tmp_path).parameters()
    for parameter, value in truths.items():
        assert abs(found.loc[parameter, "mean"] - value) < 3 * found.loc[parameter, "sd"]


@pytest.mark.parametrize("truth", [[1, 1.2, 1.2, 1.5, 2, 2], [1] * 6, [1, 1.5, 1.1, 1.2, 2, 1.7]])
def test_monotone_holds_in_every_draw(truth):
    cells = poisson_cells(0.1 * np.array(truth), band=["5-9", "10-14", "15-19", "20-24", "25-29", "30+"])
    fitted = fit(frequency([br.Ordered("band", monotone="increasing")]), cells.iloc[::-1])
    assert_clean(fitted)
    assert list(fitted.relativities()["level"]) == list(cells["band"])
    assert (fitted.idata.posterior["band"].diff("band_level") >= 0).all()
    falling = fit(
        frequency([br.Ordered("band", monotone="decreasing", order=list(cells["band"])[::-1])]), cells
    )
    np.testing.assert_allclose(falling.predict(cells)["mean"], fitted.predict(cells)["mean"], rtol=0.003)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_factor_may_have_its_own_slope_of_part_of_a_curve(pooled, tmp_path):
    age, male = np.tile(AGES, 2), np.repeat([False, True], len(AGES))
    truth = 0.1 * np.exp((0.05 + 0.06 * male) * np.maximum(25 - age, 0) + 0.01 * np.maximum(age - 25, 0))
    terms = [
        "sex",
        br.Curve("age", knots=[25]),
        br.Interaction("sex", br.Curve("age", cap=25), pooled=pooled),
    ]
    fitted = assert_recovers(
        terms, poisson_cells(truth, age=age, sex=np.where(male, "m", "f")), truth, tmp_path
    )
    table = by_level(fitted.relativities(), "sex:age")
    assert (
        table.loc["m | 18", "mean"] == pytest.approx(np.exp(0.42), rel=0.06)
        and table.loc["m | 40", "mean"] == 1
    )


def test_a_fixed_scale_is_kept_and_set_beside_experience(tmp_path):
    truth = np.array([0.1, 0.08, 0.07])
    cells = poisson_cells(truth, ncd=[0, 1, 2])
    fitted = fit(frequency([br.Fixed("ncd", {0: 1.0, 1: 0.7, 2: 0.4, 3: 0.3})]), cells)
    np.testing.assert_allclose(fitted.relativities()[["mean", "lower", "upper"]].T, [[1, 0.7, 0.4, 0.3]] * 3)
    assert fitted.predict(cells)["mean"] @ cells["exposure"] == pytest.approx(
        cells["claims"].sum(), rel=0.002
    )
    fitted.save(tmp_path / "fit.nc")
    table = br.load(tmp_path / "fit.nc").justified_scale("ncd")
    assert table["given"].tolist() == pytest.approx([1, 0.7, 0.4, 0.3])
    assert table["mean"][:3].tolist() == pytest.approx(cells["claims"] / cells["claims"][0], rel=0.003)


@pytest.fixture(scope="module")
def country():
    x, y = (grid.ravel().astype(float) for grid in np.meshgrid(range(10), range(10)))
    truth = 0.1 * np.exp(0.5 * np.sin(x / 3) + 0.4 * np.cos(y / 2))
    return poisson_cells(truth, 300.0, area=np.arange(100), x=x, y=y), truth


def test_spatial_from_coordinates_beats_pooling(country, tmp_path):
    cells, truth = country
    spatial = assert_recovers([br.Spatial("area", coordinates=("x", "y"))], cells, truth, tmp_path)
    pooled = fit(frequency([br.Pooled("area")]), cells)
    errors = [np.std(np.log(each.predict(cells[["area"]])["mean"] / truth)) for each in (spatial, pooled)]
    assert errors[0] < 0.75 * errors[1]
    assert np.corrcoef(spatial.credibility("area")["complement"], truth)[0, 1] > 0.9


def test_spatial_prices_islands_and_areas_without_data(country):
    cells, truth = country
    near = {i: [j for j in (i + 1, i + 10) if j < 100 and (j == i + 10 or j % 10)] for i in range(100)}
    fitted = fit(frequency([br.Spatial("area", neighbours=near | {"island": []})]), cells.drop(index=[5, 64]))
    assert_clean(fitted)
    prices = fitted.predict(pd.DataFrame({"area": [5, 64, "island", "abroad"]}))
    assert ((prices["mean"][:2] - truth[[5, 64]]).abs() < 2.5 * sd_of(prices)[:2]).all()
    assert prices["mean"][0] > 1.5 * prices["mean"][1]
    assert prices["new_level"].tolist() == [False, False, False, True]
    assert prices["mean"][2] == pytest.approx(np.exp(np.log(truth).mean()), rel=0.1)
    assert sd_of(prices)[2] == pytest.approx(sd_of(prices)[3], rel=0.1)


@pytest.mark.slow
def test_postcode_improves_the_belgian_holdout(data_dir):
    rows = pd.read_parquet(data_dir / "beMTPL97.parquet")
    train, test = rows[rows["id"] % 5 < 2], rows[rows["id"] % 5 >= 2]
    terms = [
        "coverage",
        "fuel",
        br.Factor("ageph", bands=[25, 30, 40, 50, 60, 70]),
        br.Factor("bm", bands=[0, 2, 5, 9, 12]),
    ]

    def deviance(*postcode):
        from scipy.special import xlogy

        fitted = fit(br.Frequency([*terms, *postcode], claims="nclaims", exposure="expo"), train)
        assert_clean(fitted)
        expected = fitted.predict(test)["mean"] * test["expo"]
        return 2 * np.sum(xlogy(test["nclaims"], test["nclaims"] / expected) - test["nclaims"] + expected)

    without = deviance()
    assert without == pytest.approx(52_432, abs=2)
    assert without - deviance(br.Pooled("postcode")) >= 200
    assert without - deviance(br.Spatial("postcode", coordinates=("long", "lat"))) >= 270


def test_two_large_pooled_terms_need_no_dense_matrix():
    rng = np.random.default_rng(2)
    a, b = rng.integers(1400, size=6000), rng.integers(1300, size=6000)
    truth = 0.1 * np.exp(rng.normal(0, 0.3, 1400)[a] + rng.normal(0, 0.2, 1300)[b])
    from bayesrate.sampling.layout import Layout
    from bayesrate.sampling.search import Search

    model = frequency([br.Pooled("a"), br.Pooled("b")])
    (plan,) = model._plans(model._tables(poisson_cells(truth, 50.0, a=a, b=b))).values()
    search = Search(Layout(plan))
    density = search.whitened()
    assert len(density.data["values"]) < 5 * density.size
    assert search.values()[1:] == pytest.approx([0.3, 0.2], rel=0.2)


def test_a_level_with_no_claims_is_finite_wide_and_thin():
    cells = pd.DataFrame({"g": ["a", "b", "c"], "claims": [500, 300, 0], "exposure": [5000, 2000, 3]})
    table = by_level(fit(frequency(["g"]), cells).relativities(), "g")
    assert table["thin"].tolist() == [False, False, True]
    assert 0 < table.loc["c", "lower"] < 0.3 and 2 < table.loc["c", "upper"] < 10


@pytest.mark.parametrize(
    "levels",
    [
        ["<5", "5-9", "10-14", "15+"],
        ["under 25", "25 to 64", "over 64"],
        ["(-inf, -10.0]", "(-10.0, -2.5]", "(-2.5, 3.0]", "(3.0, inf]"],
        ["$500", "$1,000", "$20,000"],
        ["B1", "B2", "B10"],
        ["-3", "-1", "0.25", "0.5", "2", "10"],
    ],
)
def test_levels_sort_as_a_reader_would(levels):
    assert natural_order(sorted(levels)) == natural_order(levels[::-1]) == levels
