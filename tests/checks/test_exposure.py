import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from benchmarks import books
from benchmarks import check_power as study
from helpers import FACTORS, frequency
from known import at_mode

import bayesrate as br
from bayesrate.checks.score_tests import ScoreTest

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def book():
    """Policies of under half a year claim twice as often."""
    return study.heavy_costs(np.random.default_rng(1), 20_000, short=2.0)


@pytest.mark.parametrize(
    "model",
    [
        frequency(),
        br.Tweedie(FACTORS, amount="amount", exposure="exposure"),
        br.Tweedie(FACTORS, amount="amount", exposure="exposure", claims="claims"),
    ],
)
def test_it_says_by_how_much_short_policies_differ(model, book, quick):
    row = quick(model, book).check().loc["exposure"]
    assert not row["passed"]
    assert row["observed"] == pytest.approx(2, rel=0.15)
    assert "exposure under 0.5" in row["sentence"]


def test_the_term_sold_as_a_rating_column_cures_it(book, quick):
    sold = book.assign(term=np.where(book["exposure"] < 0.5, "short", "long"))
    fit = quick(frequency([*FACTORS, "term"]), sold)
    assert fit.check()["passed"].all()
    assert fit.predict(sold)["mean"] @ sold["exposure"] == pytest.approx(sold["claims"].sum(), rel=0.01)


def test_short_policies_of_a_risky_class_are_no_fault(quick):
    rng = np.random.default_rng(1)
    data = study.policies(rng, 20_000)
    is_young = data["driver_age"] == "18-24"
    data["exposure"] = np.where(rng.random(len(data)) < np.where(is_young, 0.8, 0.1), 0.25, 1.0)
    data["claims"] = rng.poisson(3 * data["exposure"] * data["true_frequency"])
    row = quick(frequency(), data).check().loc["exposure"]
    assert not row["detectable"]


def test_the_statistic_is_raos_for_the_added_column():
    data = study.policies(np.random.default_rng(1), 20_000).eval("short = 1.0 * (exposure < 0.5)")
    part = at_mode(frequency(), data)._result.first
    short = data["short"].to_numpy()
    test = ScoreTest.at_mean(part).one_effect_of_rows(short[part.table.position])
    settings = {"data": data, "family": sm.families.Poisson(), "exposure": data["exposure"]}
    formula = "claims ~ " + " + ".join(FACTORS)
    rao = smf.glm(formula, **settings).fit().score_test(exog_extra=short[:, None])[0].item()
    assert 0.85 * rao < test.statistic < 1.02 * rao  # The errors' own variance can only lower it.
    assert test.estimate == pytest.approx(
        smf.glm(f"{formula} + short", **settings).fit().params["short"], abs=0.01
    )


def test_it_is_absent_for_cells_and_for_one_length_of_policy(book, quick):
    cells = book.groupby(FACTORS, as_index=False)[["exposure", "claims"]].sum()
    for data in (cells, book.assign(exposure=1.0)):
        assert "exposure" not in quick(frequency(), data).check().index


@pytest.mark.slow
def test_the_french_book_fails(data_dir, quick):
    data, factors = books.load("French")
    row = quick(frequency(factors), data).check().loc["exposure"]
    assert not row["passed"]
    assert row["observed"] > 1.3
