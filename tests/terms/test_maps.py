"""Maps in several parts, and areas that a fit has never seen."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, fit, frequency, severity

import bayesrate as br

MAP = br.Spatial("area", coordinates=("x", "y"))


def test_each_part_of_a_map_has_its_own_level():
    """A coast of 30 areas, an island of 8 and a rock. One area of each of the first two has no data."""
    sizes, rates = {"coast": 30, "island": 8, "rock": 1}, {"coast": 0.1, "island": 0.2, "rock": 0.05}
    areas = [(part, i) for part, size in sizes.items() for i in range(size)]
    neighbours = {f"{part} {i}": [f"{part} {i - 1}"] if i else [] for part, i in areas}
    cells = pd.DataFrame(
        {"area": list(neighbours), "rate": [rates[part] for part, _ in areas], "exposure": 4000}
    )
    cells["claims"] = np.rint(cells["rate"] * cells["exposure"])
    has_data = ~cells["area"].isin(["coast 12", "island 3"])
    fitted = fit(frequency([br.Spatial("area", neighbours=neighbours)]), cells[has_data])
    assert_clean(fitted)
    np.testing.assert_allclose(fitted.predict(cells)["mean"], cells["rate"], rtol=0.06)


def frequency_at(x):
    return 0.05 * np.exp(0.15 * x)


def size_at(y):
    return 1000 * np.exp(0.12 * y)


@pytest.fixture(scope="module")
def country():
    """Claims grow commoner to the east, and dearer to the north."""
    rng = np.random.default_rng(0)
    area = np.tile(np.arange(64), 5)
    x, y = np.divmod(area, 8)
    cells = pd.DataFrame({"area": area, "x": x, "y": y, "exposure": 1000.0})
    cells["claims"] = rng.poisson(frequency_at(x) * cells["exposure"])
    cells["amount"] = rng.gamma(4 * cells["claims"], size_at(y) / 4)
    return fit(br.FrequencySeverity(frequency([MAP]), severity([MAP], claims="claims")), cells)


NEW = pd.DataFrame(
    {"area": ["new", "new", "other"], "x": [0.5, 6.4, 6.4], "y": [6.5, 0.7, 6.2], "exposure": 1e4}
)
TRUTH = frequency_at(NEW["x"]) * size_at(NEW["y"])


def test_a_new_area_is_priced_from_the_areas_around_it(country, tmp_path):
    price = country.predict(NEW)
    np.testing.assert_allclose(price["mean"], TRUTH, rtol=0.1)
    assert ((price["lower"] < TRUTH) & (price["upper"] > TRUTH) & price["new_level"]).all()
    country.save(tmp_path / "fit.nc")
    NEW.to_csv(tmp_path / "new.csv", index=False)
    assert (
        br.load(tmp_path / "fit.nc").predict(tmp_path / "new.csv").to_numpy().tolist()
        == price.to_numpy().tolist()
    )


def test_every_reader_of_rows_gives_a_new_area_that_price(country):
    cost = country.predict(NEW)["mean"] * NEW["exposure"]
    np.testing.assert_allclose(country.simulate(NEW, draws=2000, seed=1).mean(axis=1), cost, rtol=0.02)
    future = country.forecast(NEW, seed=1).iloc[0]
    assert future["expected"] == pytest.approx(cost.sum(), rel=0.02)
    assert (future["lower"] + future["upper"]) / 2 == pytest.approx(cost.sum(), rel=0.03)
    experience = NEW.assign(claims=500, amount=1e6)
    assert country.actual_vs_expected(data=experience)["expected"].iloc[0] == pytest.approx(
        cost.sum(), rel=0.02
    )
    twice = br.combine({"one": country, "other": country}, NEW).predict(NEW)
    np.testing.assert_allclose(twice["mean"] * NEW["exposure"], 2 * cost, rtol=0.02)


def test_the_price_of_a_new_area_does_not_depend_on_the_other_rows(country):
    rows = pd.concat([NEW, pd.DataFrame({"area": [9, "new"], "x": [50, np.nan], "y": 3})], ignore_index=True)
    figures = ["mean", "lower", "upper"]
    singly = pd.concat([country.predict(rows.iloc[[row]]) for row in range(len(rows))])
    np.testing.assert_allclose(country.predict(rows)[figures], singly[figures], rtol=1e-12)


def test_a_new_area_that_is_nowhere_or_far_away_gets_the_complement(country):
    complement = country.predict(pd.DataFrame({"area": ["new"]})).iloc[0]
    assert complement["upper"] > 1.5 * complement["lower"]
    rows = pd.DataFrame({"area": "new", "x": [np.nan, 500], "y": 2})
    for figure in ("mean", "lower", "upper"):
        np.testing.assert_allclose(country.predict(rows)[figure], complement[figure], rtol=1e-9)


def test_coordinates_matter_only_in_a_new_area(country):
    known = country.predict(pd.DataFrame({"area": [9]}))
    assert country.predict(pd.DataFrame({"area": [9], "x": [7.0], "y": [7.0]})).equals(known)
    assert country.predict(pd.DataFrame({"area": [9], "x": ["unknown"], "y": [7.0]})).equals(known)
    with pytest.raises(br.DataError, match="text where numbers are needed"):
        country.predict(pd.DataFrame({"area": ["new"], "x": ["unknown"], "y": [7.0]}))


@pytest.mark.slow
def test_intervals_of_new_areas_hold_on_a_rough_map():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, (2, 500))
    rate = 0.1 * np.exp(0.4 * np.sin(x / 1.5) * np.cos(y / 2) + rng.normal(0, 0.1, 500))
    cells = pd.DataFrame(
        {"area": range(500), "x": x, "y": y, "exposure": 5000, "claims": rng.poisson(5000 * rate)}
    )
    price = fit(frequency([MAP]), cells[:150]).predict(cells[150:])
    assert 0.85 < ((price["lower"] < rate[150:]) & (rate[150:] < price["upper"])).mean() < 0.97
