import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import fit, frequency, severity
from invariants.laplace import laplace_fit
from scipy import special

import bayesrate as br
from bayesrate.families.base import ExpSum
from bayesrate.passes.gradients import exp_sum
from bayesrate.sampling.contraction import EXP_SUM, contract_with_known
from bayesrate.sampling.layout import Layout

TERMS = ["zone", br.Offset("today")]
LOG = sm.families.links.Log()


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"zone": rng.choice(list("NSE"), 20_000), "exposure": rng.uniform(0.2, 1, 20_000)})
    rows["today"] = 300 * rng.lognormal(0.5 * (rows["zone"] == "N"), 0.5)
    rows["claims"] = rng.poisson(
        rows["exposure"] * rows["today"] / 1000 * np.where(rows["zone"] == "S", 1.3, 1)
    )
    return rows.assign(amount=rng.gamma(2 * rows["claims"], 400))


@pytest.mark.parametrize(
    ("model", "outcome", "weight", "family"),
    [
        (frequency(TERMS), "claims", "exposure", sm.families.Poisson()),
        (severity(TERMS, claims="claims"), "amount", "claims", sm.families.Gamma(LOG)),
        (
            br.Tweedie(TERMS, amount="amount", exposure="exposure", power=1.4),
            "amount",
            "exposure",
            sm.families.Tweedie(LOG, var_power=1.4),
        ),
    ],
    ids=["poisson", "gamma", "tweedie"],
)
def test_prices_are_those_of_a_glm_with_the_same_offset(model, outcome, weight, family, rows):
    rows = rows[rows[weight] > 0]
    formula = f"I({outcome} / {weight}) ~ zone"
    glm = smf.glm(formula, rows, family=family, offset=np.log(rows["today"]), var_weights=rows[weight]).fit()
    fitted = fit(model, rows)
    prices = fitted.predict(rows)["mean"]
    gaps = prices / glm.fittedvalues
    assert gaps.std() < 0.005
    # A gamma GLM with a wrong offset does not balance, and a fit does.
    assert gaps.mean() == pytest.approx(rows[outcome].sum() / (glm.fittedvalues @ rows[weight]), abs=0.02)
    assert fitted.relativities()["term"].unique().tolist() == ["zone"]
    tariff = fitted.tariff()
    by_hand = tariff.base_rate * rows["zone"].map(tariff.tables()["zone"]) * rows["today"]
    np.testing.assert_allclose(tariff.price(rows), by_hand)
    np.testing.assert_allclose(by_hand, prices, rtol=0.02)


@pytest.mark.parametrize(
    ("model", "most_entries"),
    [(frequency(TERMS), 3), (br.Tweedie(TERMS, amount="amount", exposure="exposure"), 60)],
    ids=["one power", "a learned power"],
)
def test_the_likelihood_reads_cells_and_not_rows(model, most_entries, rows):
    (plan,) = model._plans(model._tables(rows)).values()
    _, arrays = Layout(plan).data()
    assert max(len(array) for name, array in arrays.items() if name.endswith(".weights")) <= most_entries


@pytest.mark.parametrize("values", [3, 5000])
@pytest.mark.parametrize("power", [-1.0, -0.99, -0.4, -0.01])
def test_a_sum_over_a_range_of_powers_is_exact(values, power):
    rng = np.random.default_rng(1)
    codes = (rng.integers(4, size=(5000, 2)) + np.array([0, 4])).astype(np.uint32)
    known, weights, effects = (
        rng.choice(rng.normal(0, 1.5, values), 5000),
        rng.random(5000),
        rng.normal(size=8),
    )
    arrays = contract_with_known(codes, ExpSum(weights, (-1.0, 0.0)), known, effects=8)
    found, _ = exp_sum(power * np.append(effects, arrays["nodes"]), *(arrays[name] for name in EXP_SUM))
    exact = np.exp(special.logsumexp(power * (effects[codes].sum(axis=1) + known), b=weights))
    assert found == pytest.approx(exact, rel=1e-11)


def test_a_stated_base_rate_is_for_an_offset_of_one(rows):
    model = frequency([br.Offset("today")], priors={"base_rate": br.LogNormal(0.002, 1e-5)})
    np.testing.assert_allclose(
        laplace_fit(model, rows).predict(rows)["mean"], 0.002 * rows["today"], rtol=1e-4
    )


def test_bad_offsets_are_named(rows):
    with pytest.raises(br.DataError, match=r"a value of 0 or less.*column 'today', row 3"):
        frequency(TERMS).fit(rows.assign(today=rows["today"].mask(rows.index == 3, 0)))
    with pytest.raises(br.SpecError, match="needs a multiplicative model"):
        frequency(TERMS, form="additive").fit(rows)


@pytest.mark.parametrize(
    "term", [br.Offset("today"), br.Fixed("zone", {"N": 1.2, "S": 1, "E": 0.9})], ids=repr
)
def test_a_multiplier_in_both_parts_is_warned_of(term, rows):
    sizes = severity([term], claims="claims")
    with pytest.warns(
        br.BayesrateWarning, match=f"Both parts multiply by .* {term.name!r}, so prices hold its square"
    ):
        fit(br.FrequencySeverity(frequency([term]), sizes), rows.head(3000))
    once = laplace_fit(br.FrequencySeverity(frequency([]), sizes), rows.head(3000))
    assert "Both parts" not in " ".join(once.notes)
