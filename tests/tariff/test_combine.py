import numpy as np
import pandas as pd
import pytest
from helpers import cell_model, frequency, severity
from known import known

import bayesrate as br

CELLS = pd.DataFrame({"a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "exposure": 1.0, "pure_premium": 100.0})


def claim_type(rate, terms=("a", "b"), data=CELLS, draws=4, **effects):
    return known(cell_model(terms), data, rate, effects=effects, draws=draws)


def test_taylors_example():
    both = br.combine(
        {"one": claim_type(300, a=[1, 1.2], b=[1, 0.9]), "two": claim_type(50, ["a"], a=[1, 1.1])}, CELLS
    )
    found = both.predict(CELLS)
    np.testing.assert_allclose(found["mean"], [350, 320, 415, 379])
    np.testing.assert_allclose(found["two"], [50, 50, 55, 55])
    table = both.distortion()
    # With the other three cells held exact, the tariff would charge 379.4 for the last.
    error = 1 + table["distortion"]
    assert 379 * error[3] * error[0] / error[1] / error[2] == pytest.approx(379.4, abs=0.05)
    assert table["tariff"].sum() == pytest.approx(1464) and table["distortion"].abs().max() < 4e-4
    design = np.column_stack([np.ones(4), CELLS.a == 2, CELLS.b == 2])
    root = np.sqrt(found["mean"].to_numpy())
    nearest = np.exp(np.linalg.lstsq(design * root[:, None], root * np.log(root**2))[0])
    np.testing.assert_allclose(both.relativities()["mean"], [1, nearest[1], 1, nearest[2]])
    assert both.parameters().loc["base_rate", "mean"] == pytest.approx(table["tariff"][0])
    assert both.base == {"a": "1", "b": "1"}


def test_fits_with_the_same_draws_are_still_independent():
    one = claim_type(np.random.default_rng(0).normal(100, 10, 4000), draws=4000)
    row = br.combine({"x": one, "y": one}, CELLS).predict(CELLS[:1]).iloc[0]
    assert row["upper"] - row["lower"] == pytest.approx(3.29 * 10 * 2**0.5, rel=0.05)


def test_types_with_the_same_curve_and_nesting_add_without_distortion():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.integers(90, size=300) / 10, "model": rng.integers(6, size=300)})
    rows = rows.assign(make=rows.model // 2, exposure=1.0, pure_premium=100.0)
    terms = [br.Linear("x"), br.Pooled("model", within="make")]
    effects = {"x": [1.3], "make": [1, 2, 3], "model": [0.9, 1.1, 1, 1, 0.8, 1.2]}
    both = br.combine(
        {name: claim_type(rate, terms, rows, **effects) for name, rate in (("p", 10), ("q", 70))}, rows
    )
    assert both.distortion()["distortion"].abs().max() < 1e-5
    tables = both.relativities().set_index(["term", "level"])["mean"]
    assert tables["model"].between(0.75, 1.25).all()
    assert both.predict(rows[:2].assign(model=[99, rows.model[1]]))["new_level"].tolist() == [True, False]


def test_different_bands_give_a_table_on_all_their_cuts():
    rows = pd.DataFrame({"age": [20, 30, 50], "exposure": [1.0, 5, 1], "pure_premium": 100.0})
    fits = {
        "young": claim_type(100, [br.Factor("age", bands=[25])], rows, age=[2, 1]),
        "old": claim_type(100, [br.Factor("age", bands=[40])], rows, age=[1, 3]),
    }
    table = br.combine(fits, rows).relativities().set_index("level")["mean"]
    assert table.to_dict() == pytest.approx({"<=25": 300 / 200, "(25, 40]": 1.0, ">40": 400 / 200})


def test_things_that_do_not_add_up_are_refused():
    rows, cost = CELLS.assign(claims=1, amount=5.0), claim_type(100)
    for other, message in ((frequency(["a"]), "count claims"), (severity(["a"]), "no exposure")):
        with pytest.raises(br.SpecError, match=message):
            br.combine({"x": cost, "y": known(other, rows, 1.0)}, rows)
    with pytest.raises(br.SpecError, match="two or more"):
        br.combine([cost, cost], rows)
    with pytest.raises(br.SpecError, match="'mean'"):
        br.combine({"mean": cost, "y": cost}, rows)
    with pytest.raises(br.DataError, match="negative exposure"):
        br.combine({"x": cost, "y": cost}, rows.assign(exposure=-1))
    with pytest.raises(br.DataError, match="'7'"):
        br.combine({"x": claim_type(1, ["a"]), "y": cost}, rows.assign(b=7))
