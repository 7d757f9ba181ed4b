"""The claims that steer a relativity, held to real refits without them."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import by_level, fit, frequency, severity

import bayesrate as br

pytestmark = pytest.mark.filterwarnings("ignore:The draws are too few")

QUICK = {"draws": 300, "chains": 2}
SIZES = {"a": 600, "b": 300, "c": 200, "d": 150, "e": 100, "f": 100}
IN_BASE = 17
IN_D = 1111


def claims(large=None):
    """Exponential claims, on labels that are not their positions. `large` gives some positions an amount."""
    rng = np.random.default_rng(0)
    group = np.repeat(list(SIZES), list(SIZES.values()))
    mean = pd.Series(group).map(dict(zip(SIZES, [1000, 1500, 700, 1000, 2000, 600], strict=True)))
    book = pd.DataFrame({"group": group, "amount": rng.exponential(mean), "claims": 1, "exposure": 1.0})
    book["age"] = rng.integers(20, 30, len(book))
    book["use"] = rng.choice(["private", "work"], len(book), p=[0.7, 0.3])
    for position, amount in (large or {}).items():
        book.loc[position, "amount"] = amount
    return book.set_axis(book.index + 5000)


def groups(model, data, **settings):
    return by_level(fit(model, data, **QUICK, **settings).relativities(), "group")


def marked(table):
    return list(table.index[table["steered_by"] != ""])


def stated(sentence):
    return float(re.match(r"About ([\d.]+) without", sentence)[1])


@pytest.fixture(scope="module")
def steered():
    return fit(severity(["group"]), claims({IN_D: 200_000}), **QUICK)


@pytest.mark.parametrize(
    "model",
    [
        severity(["group", "use"]),
        severity(["group"], robust=False),
        severity([br.Pooled("group", spread=0.4)]),
        br.Tweedie(["group"], amount="amount", exposure="exposure", power=1.6),
    ],
    ids=["free", "trusting", "pooled", "tweedie"],
)
def test_the_relativity_without_a_claim_is_that_of_a_refit(model):
    book = claims({IN_D: 200_000})
    table = groups(model, book)
    assert marked(table) == ["d"]
    assert table.loc["d", "steered_by"].endswith(f"without a cost of 200,000 at position {IN_D}.")
    refit = groups(model, book.drop(index=book.index[IN_D]))
    assert marked(refit) == []
    assert table.loc["d", "mean"] > 1.7 * refit.loc["d", "mean"]
    assert stated(table.loc["d", "steered_by"]) == pytest.approx(refit.loc["d", "mean"], rel=0.1)


def test_a_claim_in_the_base_level_steers_every_other():
    """A robust refit would also find less overdispersion, and so move each small level in a way of its own."""
    book = claims({IN_BASE: 400_000})
    model = severity(["group"], robust=False)
    table = groups(model, book)
    refit = groups(model, book.drop(index=book.index[IN_BASE]))
    assert table.loc["a", "steered_by"].startswith("The other levels are about")
    others = table["steered_by"].drop("a")
    assert others.str.endswith(f"a cost of 400,000 at position {IN_BASE}, in the base level.").all()
    np.testing.assert_allclose(others.map(stated), refit["mean"].drop("a"), rtol=0.1)


def test_another_base_moves_the_mark(steered):
    assert marked(by_level(steered.relativities(base={"group": "d"}), "group")) == list(SIZES)


def test_only_the_claims_that_matter_are_named():
    table = groups(severity(["group"]), claims({IN_D: 90_000, IN_D + 1: 120_000, IN_D + 2: 9_000}))
    assert re.findall(r"position (\d+)", table.loc["d", "steered_by"]) == [str(IN_D + 1), str(IN_D)]


@pytest.mark.parametrize(
    "model",
    [severity(["group"], cap=8000), severity([br.Pooled("group", spread=0.01)], robust=False)],
    ids=["capped", "pooled hard"],
)
def test_a_claim_that_the_model_holds_back_does_not_steer(model):
    assert marked(groups(model, claims({IN_D: 200_000}))) == []


def test_thin_levels_of_ordinary_claims_are_rarely_marked():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(120), np.resize([3, 5, 10, 20], 120))
    table = groups(
        severity(["group"]), pd.DataFrame({"group": group, "amount": rng.exponential(1, len(group))})
    )
    assert table["thin"].all()
    assert len(marked(table)) <= 3


def test_one_policy_with_many_claims_steers_a_frequency():
    book = claims().assign(claims=np.random.default_rng(1).poisson(0.2, sum(SIZES.values())))
    book.loc[book.index[IN_D], "claims"] = 24
    table = groups(frequency(["group"]), book)
    refit = groups(frequency(["group"]), book.drop(index=book.index[IN_D]))
    assert table.loc["d", "steered_by"].endswith(f"without 24 claims at position {IN_D}.")
    assert stated(table.loc["d", "steered_by"]) == pytest.approx(refit.loc["d", "mean"], rel=0.1)


def test_under_an_unpooled_interaction_a_claim_steers_only_its_own_combination():
    book = claims({IN_D: 200_000})
    book.loc[book.index[IN_D], "use"] = "work"
    model = severity(["group", "use", br.Interaction("group", "use", pooled=False)], robust=False)
    table = fit(model, book, **QUICK).relativities().set_index("level")
    assert marked(table) == ["d | work"]


def test_a_curve_is_marked_at_the_point_of_the_claim():
    book = claims({IN_D: 600_000})
    book.loc[book.index[IN_D], "age"] = 29
    table = fit(severity([br.Smooth("age")], robust=False), book, **QUICK).relativities().set_index("level")
    assert marked(table) == ["29"]


def test_a_claims_table_names_the_policy():
    book = claims({IN_D: 200_000}).rename_axis("policy").reset_index()
    model = br.FrequencySeverity(frequency(["group"]), severity(["group"]), policy="policy")
    table = groups(model, book.drop(columns="amount"), claims=book[["policy", "amount"]].iloc[::-1])
    assert table.loc["d", "steered_by"].endswith(f"a cost of 200,000 on the policy at position {IN_D}.")


@pytest.mark.parametrize(
    "model",
    [severity(["group"]), br.FrequencySeverity(frequency(["group"]), severity(["group"], claims="claims"))],
    ids=["sorted", "summed"],
)
def test_an_engines_rows_are_named_by_their_cell(model, tmp_path):
    polars = pytest.importorskip("polars")
    rows = polars.DataFrame(claims({IN_D: 200_000}).to_dict("list")).lazy()
    fit(model, rows, **QUICK).save(tmp_path / "fit.nc")
    table = by_level(br.load(tmp_path / "fit.nc").relativities(), "group")
    assert table.loc["d", "steered_by"].endswith("a cost of 200,000 in the cell (group d).")


def test_a_saved_fit_names_the_same_claims_in_its_last_column(steered, tmp_path):
    steered.save(tmp_path / "fit.nc")
    table = br.load(tmp_path / "fit.nc").relativities()
    pd.testing.assert_frame_equal(table, steered.relativities())
    assert list(table) == ["term", "level", "mean", "lower", "upper", "exposure", "thin", "steered_by"]


def test_cells_and_prior_draws_are_never_marked(boxcox_fit):
    prior = severity(["group"]).sample_prior(claims({IN_D: 200_000}), 1, 50)
    assert marked(boxcox_fit.relativities()) == marked(prior.relativities()) == []
