import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.linalg import block_diag

from bayesrate import classical
from bayesrate.errors import DataError, SpecError

ROLES = {"response": "y", "company": "firm", "profile": "risk"}


@pytest.fixture
def quotes():
    """Three firms on 100 risks, with residual correlations of 0.6."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"risk": np.repeat(np.arange(100), 3), "firm": list("ABC") * 100})
    data["zone"] = np.repeat(rng.choice(["north", "south", "west"], 100), 3)
    data["x"] = rng.normal(size=300)
    errors = rng.multivariate_normal(np.zeros(3), 0.6 + 0.4 * np.eye(3), 100).ravel()
    return data.assign(y=2 * data["x"] + (data["zone"] == "south") + errors)


def test_the_same_terms_give_least_squares(quotes):
    fit = classical.sur(quotes, "zone", **ROLES, base={"zone": "north"})
    own = quotes[quotes["firm"] == "B"]
    peer = sm.OLS.from_formula("y ~ zone", own).fit()
    table = fit.coefficients.query("company == 'B'")
    assert list(table["level"]) == ["", "south", "west"]
    assert_allclose(table["estimate"], peer.params)
    assert_allclose(table["standard_error"], peer.bse * np.sqrt(97 / 100))
    assert_allclose(fit.r_squared["B"], peer.rsquared)
    assert_allclose(fit.fitted[own.index], peer.fittedvalues)
    assert_allclose(fit.predict(own[["firm", "zone"]]), peer.fittedvalues)


def test_two_step_with_terms_by_company(quotes):
    formulas = {"A": "y ~ x + zone", "B": "y ~ x", "C": "y ~ zone"}
    alone = [
        sm.OLS.from_formula(text, quotes[quotes["firm"] == firm]).fit() for firm, text in formulas.items()
    ]
    covariance = np.cov([fit.resid for fit in alone], bias=True)
    y, x = np.concatenate([f.model.endog for f in alone]), block_diag(*[f.model.exog for f in alone])
    peer = sm.GLS(y, x, sigma=np.kron(covariance, np.eye(100))).fit()
    terms = {"A": ["zone", "x"], "B": ["x"], "C": ["zone"]}
    shuffled = quotes.sample(frac=1, random_state=0)
    fit = classical.sur(shuffled, terms, **ROLES, numeric="x", iterate=False, base={"zone": "north"})
    assert_allclose(fit.covariance, covariance)
    assert_allclose(fit.coefficients["estimate"], peer.params)
    assert_allclose(fit.coefficients["standard_error"], peer.bse / np.sqrt(peer.scale))


def test_declined_quotes_give_the_maximum_likelihood_of_the_rest(quotes):
    quotes.loc[(quotes["firm"] == "C") & (quotes["risk"] >= 60), "y"] = np.nan
    fit = classical.sur(quotes, "x", **ROLES, numeric="x")
    assert (fit.left_out, fit.fitted.notna().sum()) == (40, 260)
    assert "260 rows (40 more left out" in repr(fit)
    y, x = (quotes[name].to_numpy().reshape(100, 3) for name in ("y", "x"))

    def unpack(values):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = values[6:]
        return y - values[0:6:2] - values[1:6:2] * x, root @ root.T

    def loss(values):
        residuals, covariance = unpack(values)
        full = stats.multivariate_normal.logpdf(residuals[:60], cov=covariance).sum()
        return -full - stats.multivariate_normal.logpdf(residuals[60:, :2], cov=covariance[:2, :2]).sum()

    best = optimize.minimize(loss, [0, 2] * 3 + [1, 0, 1, 0, 0, 1]).x
    assert_allclose(fit.coefficients["estimate"], best[:6], atol=1e-5)
    assert_allclose(fit.covariance, unpack(best)[1], atol=1e-5)


def test_units_do_not_matter(quotes):
    fit = classical.sur(quotes, ["zone", "x"], **ROLES, numeric="x")
    scaled = quotes.assign(y=quotes["y"] * 1e6, x=quotes["x"] * 1e-6)
    other = classical.sur(scaled, ["zone", "x"], **ROLES, numeric="x")
    assert_allclose(other.fitted, fit.fitted * 1e6)
    assert_allclose(other.correlations, fit.correlations)


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda d: pd.concat([d, d[:1]]), {}, DataError, "2 rows have the same company and profile"),
        (lambda d: d.assign(risk=range(300)), {}, DataError, "share fewer than 3 profiles"),
        (lambda d: d[d["firm"] == "A"], {}, DataError, "two or more companies"),
        (lambda d: d.assign(y=1.0), {}, DataError, "fit company 'A' exactly"),
        (
            lambda d: d.assign(y=d["y"].mask(d["firm"] == "B", d["y"].shift() + 1)),
            {},
            DataError,
            "'A', 'B' det",
        ),
        (
            lambda d: d.assign(area=d["zone"]),
            {"terms": ["zone", "area"]},
            DataError,
            "'zone', 'area' are conf",
        ),
        (lambda d: d.assign(x=3), {"terms": "x", "numeric": "x"}, DataError, "'x' does not vary for 'A'"),
        (lambda d: d, {"terms": "x"}, DataError, "list columns of numbers in numeric"),
        (lambda d: d, {"numeric": "x"}, SpecError, "not in terms"),
        (lambda d: d, {"terms": {"A": ["zone"]}}, DataError, "no entry for 'B', 'C'"),
        (lambda d: d, {"profile": "risks"}, DataError, "Did you mean 'risk'"),
    ],
)
def test_bad_input(quotes, change, options, error, message):
    with pytest.raises(error, match=message):
        classical.sur(change(quotes), **{"terms": "zone", **ROLES, **options})


def test_oklahoma(data_dir):
    data = pd.read_csv(data_dir / "oklahoma_quotes_2026.csv")
    data["y"], terms = np.log(data["premium_6m"]), ["territory", "scenario", "gender"]
    roles = {"response": "y", "company": "carrier", "profile": terms}
    fit = classical.sur(data, terms, **roles)
    own = data[data["carrier"] == data["carrier"][0]]
    peer = sm.OLS.from_formula("y ~ territory + scenario + gender", own).fit()
    assert_allclose(fit.fitted[own.index], peer.fittedvalues)
    with pytest.raises(DataError, match="'scenario', 'driver_age' are confounded"):
        classical.sur(data, [*terms, "driver_age"], **roles)
