"""One rating plan with every kind of term, through every model and every way of using a fit."""

import numpy as np
import pytest
from helpers import fit, frequency, severity

import bayesrate as br

TERMS = [
    br.Factor("power", bands=[3, 6]),
    br.Pooled("brand"),
    br.Pooled("trim", within="brand"),
    br.Ordered("driver_age", monotone="decreasing"),
    "area",
    br.Linear("years"),
    br.Curve("value", shape="log", knots=[20]),
    br.Smooth("distance", segments=4),
    br.Spatial("zone", coordinates=("east", "north")),
    br.Interaction("area", "power"),
    br.Interaction("area", "years", pooled=False),
    br.Interaction("area", "driver_age", groups={"young urban": {"area": "city", "driver_age": "18-24"}}),
]
GIVEN = br.Fixed("vehicle", {"small": 0.8, "medium": 1.0, "large": 1.5})
MODELS = {
    "frequency-severity": br.FrequencySeverity(
        frequency([*TERMS, GIVEN]), severity([*TERMS[2:], TERMS[0]], cap=9000)
    ),
    "tweedie": br.Tweedie([*TERMS, GIVEN], amount="amount", exposure="exposure", claims="claims"),
    "additive": br.CellModel(TERMS, rate="rate", exposure="exposure", form="additive"),
    "boxcox": br.CellModel(TERMS, rate="rate", exposure="exposure", form="boxcox"),
}


def book(size=500):
    rng, rows = np.random.default_rng(1), br.datasets.simulate_portfolio(size, seed=1)
    zone, exposure = rng.integers(9, size=size), 10 * rows["exposure"]
    rows = rows.assign(
        power=rng.integers(10, size=size), trim=rng.integers(2, size=size), years=rng.integers(5, size=size)
    )
    rows = rows.assign(
        value=rng.integers(1, 9, size) * 5, distance=rng.integers(8, size=size), exposure=exposure
    )
    rows = rows.assign(
        zone=zone, east=zone % 3, north=zone // 3, claims=rng.poisson(exposure * rows["true_frequency"])
    )
    rate = rng.normal(100 + 500 * rows["true_frequency"], 30 / np.sqrt(exposure))
    return rows.assign(amount=rng.gamma(1.5 * rows["claims"], rows["true_severity"] / 1.5), rate=rate)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_term_works_in_every_model(name, tmp_path):
    rows = book()
    fitted = fit(MODELS[name], rows, chains=2)
    assert fitted.diagnostics().ok
    fitted.save(tmp_path / "fit.nc")
    loaded, prices = br.load(tmp_path / "fit.nc"), fitted.predict(rows)
    assert loaded.predict(rows.drop(columns=["east", "north"])).equals(prices)
    actual = rows["rate"] @ rows["exposure"] if name in ("additive", "boxcox") else rows["amount"].sum()
    # Posterior means need not balance exactly, but they must do so well within their own uncertainty.
    assert abs(prices["mean"] @ rows["exposure"] - actual) < loaded.forecast().loc["total", "parameter_sd"]
    assert set(loaded.relativities()["term"]) >= {getattr(term, "name", term) for term in TERMS}
    loaded.report(tmp_path / "report.html")
    loaded.to_excel(tmp_path / "rates.xlsx")
    assert "zone" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(loaded.idata.posterior["zone_level"]) == 9 and len(MODELS[name].to_pymc(rows).observed_RVs)
