"""Each row's density, against SciPy and the Tweedie series, at known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayesrate as br
from bayesrate.comparison.log_density import log_densities
from bayesrate.comparison.loo import held_out
from bayesrate.comparison.scored_rows import ScoredRows
from bayesrate.families.tweedie import density


def one_draw(fit, data):
    """A result with a single draw, and that draw's frequency, mean claim and gamma shape for each row."""
    result = fit._result.thin(1)
    single = br.Fit(result)
    rate, size = (part.predict(data)["mean"].to_numpy() for part in (single.frequency, single.severity))
    return result, rate, size, 1 / result.last.scalars["dispersion"][0]


def as_tweedie(data, rate, size, shape):
    power = (shape + 2) / (shape + 1)
    mean = rate * size
    return mean, mean ** (2 - power) / (rate * data["exposure"].to_numpy() * (2 - power)), power


@pytest.mark.parametrize("name", ["totals", "singles"])
def test_poisson_times_gamma_has_the_tweedie_density(costs, book, name):
    data = book[0]
    result, *truth = one_draw(costs[name], data)
    y, rows, tweedie = data["amount"] / data["exposure"], ScoredRows(result.tables), as_tweedie(data, *truth)
    assert held_out(result, rows, "amount").elpd == pytest.approx(density.logpdf(y, *tweedie), abs=1e-6)
    joint = density.joint_logpdf(y, data["claims"], *tweedie)
    assert held_out(result, rows, "counts").elpd == pytest.approx(joint)


def test_the_count_is_summed_out_of_cells_with_very_many_claims(costs, book):
    data = book[0].groupby("area", as_index=False).sum()
    result, rate, size, shape = one_draw(costs["totals"], data)
    data["exposure"] = [30.0, 5_000.0, 200_000.0]
    data["claims"] = np.rint(rate * data["exposure"] * 1.01)
    data["amount"] = rate * size * data["exposure"] * 0.99
    found = held_out(result, ScoredRows(result.model._tables(data)), "amount").elpd
    y = data["amount"] / data["exposure"]
    assert found == pytest.approx(density.logpdf(y, *as_tweedie(data, rate, size, shape)), abs=1e-6)


def test_a_policy_holds_all_of_its_single_claims(costs, book):
    policies, claims = book
    result, rate, size, shape = one_draw(costs["singles"], policies)
    each = stats.gamma(shape, scale=size[claims["policy"]] / shape).logpdf(claims["amount"])
    expected = stats.poisson(rate * policies["exposure"]).logpmf(policies["claims"])
    expected += np.bincount(claims["policy"], each, len(policies))
    expected += (policies["claims"] > 0) * np.log(policies["exposure"])
    rows = ScoredRows(result.tables)
    assert held_out(result, rows, "fitted").elpd == pytest.approx(expected.to_numpy())
    few = policies["claims"].to_numpy() < 2
    assert held_out(result, rows.take(few), "fitted").elpd == pytest.approx(expected.to_numpy()[few])


def test_a_tweedie_fitted_with_counts_gives_the_amount_alone_too(costs):
    result = costs["counted"]._result.thin(1)
    rows = ScoredRows(result.tables)
    one = rows.take(np.arange(len(rows)) == np.argmax(rows.claims)).first
    counts = [
        ScoredRows({"pure_premium": replace(one, extra={"claims": np.array([n])})}) for n in range(1, 60)
    ]
    summed = special.logsumexp([held_out(result, each, "fitted").elpd[0] for each in counts])
    assert held_out(result, rows, "amount").elpd[np.argmax(rows.claims)] == pytest.approx(summed)


def test_lognormal_and_box_cox_at_power_zero_agree_row_by_row(book):
    claims = book[1].assign(one=1.0)
    box_cox = br.CellModel([], rate="amount", exposure="one", form="boxcox", power=0)
    lognormal = br.Severity([], amount="amount", family="lognormal")
    median, variance, found = 800.0, 0.6, []
    for model, level in ((box_cox, median), (lognormal, median * np.exp(variance / 2))):
        result = model.sample_prior(claims, seed=1, draws=1)._result
        part = result.first
        intercept = replace(part.terms[0], effects=np.log([[level / part.family.scale]]))
        part = replace(part, terms=[intercept], scalars={**part.scalars, "dispersion": np.array([variance])})
        result = replace(result, parts={model.measure: part})
        (block,) = log_densities(result, ScoredRows(result.tables), np.arange(len(claims)), "fitted")
        found.append(block.fitted[:, 0])
    assert found[0] == pytest.approx(found[1])
    assert found[0] == pytest.approx(stats.lognorm(variance**0.5, scale=median).logpdf(claims["amount"]))


def test_a_deductible_that_no_loss_passes_gives_no_chance(book):
    claims = book[1].assign(deductible=500.0)
    model = br.Severity([], amount="amount", deductible="deductible")
    tiny = replace(model, priors={"base_rate": br.LogNormal(1e-9, 0.1), "dispersion": br.LogNormal(1, 0.1)})
    fits = {name: m.sample_prior(claims, seed=1, draws=50) for name, m in (("tiny", tiny), ("wide", model))}
    with pytest.warns(br.BayesrateWarning, match="'tiny': It gives no chance"), np.errstate(all="ignore"):
        table = br.compare(fits, data=claims)
    assert list(table.index) == ["wide", "tiny"]
    assert table.loc["tiny", "sentence"].startswith("Cannot be ranked")
