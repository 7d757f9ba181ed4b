import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.text import Text
from scipy import sparse

import bayesrate as br
from bayesrate.output.plots import style
from bayesrate.output.plots.layout import layout


def texts(figure):
    """What is printed, as an SVG has it. Mathematics would be set glyph by glyph instead."""
    buffer = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def test_figures_leave_no_global_state_and_show_in_notebooks(boxcox_fit):
    before = plt.get_fignums()
    assert boxcox_fit.plot.relativities("territory")._repr_png_().startswith(b"\x89PNG")
    assert plt.get_fignums() == before


def test_a_log_axis_keeps_its_own_mathematics():
    figure, (axes,) = style.figure()
    axes.bar(["$x^$", "b"], [1, 1000])
    axes.set_yscale("log")
    assert ">$x^$<" in texts(figure)
    assert all(text.get_parse_math() for text in axes.get_yticklabels())


def test_the_plot_has_the_figures_of_the_table(tariff_fit):
    table = tariff_fit.relativities(0.5).query("term == 'brand'")
    axes, behind = tariff_fit.plot.relativities("brand", prob=0.5).axes
    points = {line.get_label(): line.get_ydata() for line in axes.lines}
    np.testing.assert_allclose(points["thin data"], table["mean"][table["thin"]])
    ends = np.array(axes.collections[-1].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, table.loc[table["thin"], ["lower", "upper"]])
    np.testing.assert_allclose([bar.get_height() for bar in behind.patches], table["exposure"])
    assert [label.get_text() for label in axes.get_xticklabels()] == list(table["level"])


@pytest.mark.slow
def test_every_kind_of_term_is_drawn_and_levels_stay_text(awkward_fit):
    drawn = texts(awkward_fit.plot.relativities())
    for text in (
        "$x^2$",
        "=1+1",
        "$\\bad$",
        "&lt;script&gt;alert(1)&lt;/script&gt;",
        "area:vehicle",
        "km/year",
    ):
        assert f">{text}<" in drawn


def test_a_form_that_does_not_multiply_says_so(boxcox_fit):
    assert "Not multiplicative" in boxcox_fit.plot.relativities().get_supxlabel()


@pytest.mark.parametrize("count", [300, 30_000])
def test_many_levels_make_a_small_figure(count):
    cells = pd.DataFrame({"code": np.arange(count), "exposure": 10.0, "claims": 1})
    fit = br.Frequency([br.Pooled("code")], claims="claims", exposure="exposure").sample_prior(cells, 1, 40)
    figure = fit.plot.relativities()
    assert f"{count:,} levels, from lowest to highest" in figure.axes[0].get_xlabel()
    assert sum(bar.get_height() for bar in figure.axes[1].patches) == 10 * count
    assert len(texts(figure)) < 250_000
    assert f"30 of {count:,} levels" in fit.plot.credibility().axes[0].get_xlabel()


@pytest.mark.parametrize("term", [br.Ordered("code"), br.Factor("code", bands=range(49))])
def test_many_levels_keep_an_order_of_their_own(term):
    cells = pd.DataFrame({"code": np.arange(50), "exposure": 10.0, "claims": 1})
    fit = br.Frequency([term], claims="claims", exposure="exposure").sample_prior(cells, 1, 40)
    axes = fit.plot.relativities().axes[0]
    drawn = next(line for line in axes.lines if line.get_label() == "thin data")
    assert axes.get_xlabel() == "50 levels"
    np.testing.assert_allclose(drawn.get_ydata(), fit.relativities()["mean"])


def test_credibility_moves_from_observed_towards_the_complement(tariff_fit):
    table = tariff_fit.credibility("brand").sort_values("exposure", ascending=False)
    axes = tariff_fit.plot.credibility().axes[0]
    points = {line.get_label(): line.get_xdata() for line in axes.lines}
    for drawn, name in (("observed", "observed"), ("complement", "complement"), ("weighted", "mean")):
        np.testing.assert_allclose(points[drawn], table[name])


def test_a_map_puts_areas_at_their_coordinates():
    places = {"n": (0, 1), "e": (1, 0), "s": (0, -1), "w": (-1, 0)}
    cells = pd.DataFrame({"area": list(places), "exposure": [4, 3, 2, 1], "claims": 1})
    model = br.Frequency([br.Spatial("area", coordinates=places)], claims="claims", exposure="exposure")
    fit = model.sample_prior(cells, 1, 50)
    (dots,) = fit.plot.map().axes[0].collections
    np.testing.assert_allclose(dots.get_offsets(), list(places.values()))
    np.testing.assert_allclose(dots.get_array(), fit.relativities().set_index("level")["mean"][list(places)])


def test_a_map_from_neighbours_names_every_area(awkward_fit):
    assert {str(zone) for zone in range(12)} <= {
        text.get_text() for text in awkward_fit.plot.map().findobj(Text)
    }


@pytest.mark.parametrize("side", [5, 30])
def test_a_layout_keeps_neighbours_near_and_islands_apart(side):
    chain = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    links = sparse.block_diag([sparse.kronsum(chain, chain), [[0, 1], [1, 0]], [[0]]], format="csr")
    links.eliminate_zeros()
    points = layout(links)
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    assert apart[links.nonzero()].max() < 2
    assert apart[-3:, :-3].min() > 1
    assert apart[0, side**2 - 1] > 0.8 * side


def test_the_power_plot_gives_its_interval(boxcox_fit):
    power = boxcox_fit.parameters().loc["power"]
    assert f"{power['lower']:.2f} to {power['upper']:.2f}" in texts(boxcox_fit.plot.power())


def test_check_plots_are_reached_from_the_fit(boxcox_fit):
    plot = boxcox_fit.plot
    other = br.Fit(boxcox_fit._result.thin(100))
    made = [plot.pit(), plot.residuals("territory"), plot.rootogram(), plot.actual_vs_expected("territory")]
    assert all(figure.axes[0].has_data() for figure in [*made, plot.lift(), plot.double_lift(other)])


def test_asking_for_a_plot_that_cannot_be(boxcox_fit, tariff_fit, awkward_fit):
    for ask, message in [
        (lambda: boxcox_fit.plot.relativities("teritory"), "Did you mean 'territory'"),
        (boxcox_fit.plot.credibility, "no pooled term"),
        (awkward_fit.plot.credibility, "several pooled terms"),
        (lambda: boxcox_fit.plot.map("territory"), "has no map"),
        (tariff_fit.plot.power, "form is given"),
        (lambda: boxcox_fit.plot.double_lift("tweedie"), "other must be a fit, not a str"),
        (lambda: boxcox_fit.plot.double_lift(None), "other must be a fit, not a NoneType"),
    ]:
        with pytest.raises(br.SpecError, match=message):
            ask()
