"""Counts that are not whole because they were developed."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from helpers import by_level, fit, frequency, severity
from invariants.laplace import laplace_fit
from scipy import stats
from statsmodels.genmod.families import Poisson

import bayesrate as br
from bayesrate.families.negative_binomial import LinearNegativeBinomial

pytestmark = pytest.mark.filterwarnings("ignore:.*taken as developed counts")


@pytest.fixture(scope="module")
def developed(portfolio):
    factor = np.array([1.0, 1.08, 1.45])[portfolio["policy"] % 3]
    return portfolio.assign(claims=portfolio["claims"] * factor, amount=portfolio["amount"] * factor)


def test_they_are_fitted_as_in_a_glm(developed):
    with pytest.warns(br.BayesrateWarning, match="not whole in .* rows. These are taken as developed counts"):
        fitted = fit(frequency([br.Factor("area", base="city")]), developed)
    glm = smf.glm(
        "claims ~ area", developed.astype({"area": str}), family=Poisson(), exposure=developed["exposure"]
    )
    found = glm.fit(scale="X2")
    rural = by_level(fitted.relativities(), "area").loc["rural"]
    assert rural["mean"] == pytest.approx(np.exp(found.params["area[T.rural]"]), rel=0.01)
    assert np.log(rural["upper"] / rural["lower"]) / 3.29 == pytest.approx(
        found.bse["area[T.rural]"], rel=0.1
    )
    assert fitted.predict(developed)["mean"] @ developed["exposure"] == pytest.approx(
        developed["claims"].sum(), rel=0.005
    )
    assert fitted.check()["passed"].all()


@pytest.mark.parametrize(
    "model",
    [
        frequency(["area"]),
        frequency(["area"], family="negative_binomial"),
        frequency(["area"], family="negative_binomial", variance="quadratic"),
        br.FrequencySeverity(frequency(["area"]), severity(["area"], claims="claims")),
        severity(["area"], claims="claims", cap=20_000),
        br.Tweedie(["area"], amount="amount", claims="claims", exposure="exposure"),
    ],
    ids=["poisson", "linear", "quadratic", "two parts", "severity", "tweedie"],
)
def test_every_model_of_counts_keeps_their_total(model, developed):
    rows = developed.head(8000)
    total = rows["claims" if isinstance(model, br.Frequency) else "amount"].sum()
    row = fit(model, rows).forecast().loc["total"]
    assert row["expected"] == pytest.approx(total, rel=0.03)
    assert (row["lower"] + row["upper"]) / 2 == pytest.approx(total, rel=0.03)


def test_pymc_and_arviz_get_them_uncut(developed):
    rows = developed.head(500)
    model = frequency([], robust=False)
    built = model.to_pymc(rows)
    mean = rows["exposure"] * rows["claims"].sum() / rows["exposure"].sum()
    wanted = stats.gamma.logpdf(mean, rows["claims"] + 1).sum() + stats.norm.logpdf(0)
    assert built.compile_logp()({"base_rate_z": np.zeros(1)}) == pytest.approx(wanted)
    assert laplace_fit(model, rows).idata["observed_data"]["claims"].sum() == pytest.approx(
        rows["claims"].sum()
    )


def test_the_negative_binomial_has_scipys_density_at_whole_counts():
    counts, exposure, p = np.arange(4.0), np.full(4, 0.7), {"dispersion": np.array(0.3)}
    density = LinearNegativeBinomial().row_logpdf(counts / exposure, np.zeros(4), p, exposure, {})
    assert density == pytest.approx(stats.nbinom.logpmf(counts, 0.7 / 0.3, 1 / 1.3))


def test_an_engine_gives_the_same_rows(developed):
    (table,) = frequency(["area"])._tables(pl.from_pandas(developed), summed=True).values()
    assert table.total.sum() == pytest.approx(developed["claims"].sum())


@pytest.mark.parametrize("decimals", [2, 12])
def test_rates_are_not_taken_for_them(portfolio, decimals):
    rates = portfolio.assign(claims=(portfolio["claims"] / portfolio["exposure"]).round(decimals))
    with pytest.raises(br.DataError, match="If these are rates"):
        frequency([])._tables(rates)


def test_a_slip_is_not_taken_for_them(portfolio):
    slipped = portfolio.assign(claims=portfolio["claims"].mask(portfolio.index == 12, 1.5))
    with pytest.raises(br.DataError, match=r"not whole \(column 'claims', row 12\)"):
        frequency([])._tables(slipped)
