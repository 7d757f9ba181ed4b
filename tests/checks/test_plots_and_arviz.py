import io

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.checks import residuals
from bayesrate.output.plots import checks as check_plots


@pytest.fixture(scope="module")
def counts(quick):
    """Counts with one rate, so that SciPy gives their distribution."""
    data = br.datasets.simulate_portfolio(5000, seed=1)[["claims"]].assign(exposure=1.0)
    return quick(br.Frequency([], claims="claims", exposure="exposure", robust=False), data), data["claims"]


def test_the_rootogram_has_the_poisson_frequencies(counts):
    fit, claims = counts
    table = residuals.rootogram(fit._result.first)
    assert list(table["observed"]) == [*np.bincount(claims), 0]
    expected = len(claims) * stats.poisson.pmf(range(3), claims.mean())
    np.testing.assert_allclose(table["expected"].iloc[:3], expected, rtol=0.02)
    assert table["expected"].sum() == pytest.approx(len(claims))


def test_pit_values_are_even_under_a_right_model(tariff_fit):
    for part in tariff_fit._result.parts.values():
        assert stats.kstest(residuals.residuals(part)["pit"], "uniform").pvalue > 0.01


def test_quantiles_keep_their_spread_when_parameters_are_many(boxcox_fit):
    assert stats.norm.ppf(residuals.quantiles(boxcox_fit._result.first)).std() == pytest.approx(1, abs=0.05)


def test_residuals_fall_in_the_highest_rated_cells(log_linear):
    assert residuals.residuals(log_linear._result.first).nlargest(6, "fitted")["residual"].max() < 0


def test_figures_draw_for_two_parts(tariff_fit, portfolio):
    result = tariff_fit._result
    figures = [
        check_plots.pit_figure(result),
        check_plots.residuals_figure(result),
        check_plots.residuals_figure(result, "premium", portfolio.head(2000)),
        check_plots.rootogram_figure(result),
    ]
    assert [len(figure.axes) for figure in figures] == [4, 4, 4, 2]
    for figure in figures:
        figure.savefig(io.BytesIO(), format="png", dpi=30)


def test_levels_stay_text(log_linear, collision):
    labels = ["<script>", r"$\nonsense$", "=1+1"]
    data = collision.assign(tag=np.resize(labels, len(collision)))
    for plot in (check_plots.residuals_figure, check_plots.actual_vs_expected_figure):
        figure = plot(log_linear._result, "tag", data)
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        assert {text.get_text() for text in figure.axes[-1].get_xticklabels()} == set(labels)


def test_a_small_table_keeps_every_row_and_its_density(log_linear, collision):
    idata = log_linear.idata
    np.testing.assert_allclose(idata["observed_data"]["rate"], collision["pure_premium"])
    replicates = np.log(idata["posterior_predictive"]["rate"])
    assert replicates.shape == (4, 1000, 126)
    centre, sd = replicates.mean(["chain", "draw"]), replicates.std(["chain", "draw"])
    density = stats.lognorm.logpdf(collision["pure_premium"], sd, scale=np.exp(centre))
    own = np.log(np.exp(idata["log_likelihood"]["rate"]).mean(["chain", "draw"]))
    np.testing.assert_allclose(own, density, atol=0.15)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_takes_the_idata(boxcox_fit):
    loo = az.loo(boxcox_fit.idata)
    # The greatest log likelihood is -338.5, with 23 parameters.
    assert -338.5 - 40 < loo.elpd < -338.5 - 15


def test_a_large_table_is_sampled_and_says_so(tariff_fit, portfolio):
    idata = tariff_fit.idata
    observed = idata["observed_data"]["claims"]
    assert idata["posterior_predictive"]["claims"].shape == (4, 100, 10_000)
    assert "10,000 of 30,000 rows" in idata["posterior_predictive"].attrs["note"]
    assert "log_likelihood" not in idata
    np.testing.assert_array_equal(observed, portfolio["claims"].iloc[observed["frequency_row"].to_numpy()])


def test_priors_give_a_prior_predictive(log_linear, collision):
    idata = log_linear.model.sample_prior(collision, seed=1, draws=50).idata
    assert idata["prior_predictive"]["rate"].size == 50 * 126


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("plot", "variable"),
    [
        ("plot_ppc_dist", "claim_size"),
        ("plot_ppc_pit", "claim_size"),
        ("plot_ppc_tstat", "claims"),
        ("plot_ppc_rootogram", "claims"),
        ("plot_ppc_interval", "rate"),
        ("plot_loo_pit", "rate"),
    ],
)
def test_arviz_draws_its_own_plots(plot, variable, tariff_fit, boxcox_fit):
    fit = boxcox_fit if variable == "rate" else tariff_fit
    figure = getattr(az, plot)(fit.idata, var_names=[variable], backend="matplotlib").viz["figure"].item()
    assert figure.axes[0].has_data()
    plt.close(figure)
