"""What each term is worth, and which levels could be merged."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency
from invariants.laplace import laplace_fit
from scipy.special import xlogy

import bayesrate as br

TERMS = ["zone", br.Ordered("band"), br.Smooth("age", segments=4), br.Pooled("brand"), "noise"]
ZONES = {"a": 1.0, "b": 1.5, "c": 1.0, "d": 1.5, "e": 2.2}
BANDS = np.array([1, 1, 1, 1.5, 1.5, 1, 1])


@pytest.fixture(scope="module")
def book():
    rng, count = np.random.default_rng(1), 30_000
    rows = pd.DataFrame(
        {
            "zone": rng.choice(list(ZONES), count),
            "band": rng.integers(0, len(BANDS), count),
            "age": rng.integers(20, 70, count),
            "brand": rng.integers(0, 150, count),
            "noise": rng.integers(0, 40, count),
            "exposure": 2.0,
        }
    )
    brand = np.exp(rng.normal(0, 0.15, 150))[rows["brand"]]
    rows["rate"] = 0.1 * rows["zone"].map(ZONES) * BANDS[rows["band"]] * np.exp(-rows["age"] / 100) * brand
    return rows.assign(claims=rng.poisson(2 * rows["rate"]))


@pytest.fixture(scope="module")
def fitted(book):
    return fit(frequency(TERMS), book)


def test_the_loss_is_that_of_an_exact_refit_on_the_true_rates(book, fitted):
    def true_deviance(terms):
        expected = 2 * fit(frequency(terms), book).predict(book)["mean"]
        return 2 * np.mean(expected - xlogy(2 * book["rate"], expected))

    table = fitted.worth().set_index("term")
    whole = true_deviance(TERMS)
    for name, term in zip(["zone", "band", "age", "brand", "noise"], TERMS, strict=True):
        true_loss = true_deviance([other for other in TERMS if other is not term]) - whole
        assert table.loc[name, "loss"] == pytest.approx(true_loss, abs=2.5 * table.loc[name, "se"]), name
    assert table.index[[0, -1]].tolist() == ["zone", "noise"] and table.loc["noise", "loss"] < 0
    assert table.loc[["zone", "noise"], "parameters"].round().tolist() == [4, 39]
    assert table["share"].sum() == pytest.approx(1, abs=0.05)


def test_a_term_takes_its_departures_with_it(book):
    terms = ["zone", br.Linear("age"), br.Pooled("age"), br.Interaction("zone", "age"), br.Offset("known")]
    table = laplace_fit(frequency(terms), book.assign(known=BANDS[book["band"]])).worth().set_index("term")
    assert (
        table.loc["age", "goes_with"] == "age_values, zone:age" and table.loc["zone:age", "goes_with"] == ""
    )
    assert table.loc["known", "loss"] > 5 * table.loc["known", "se"] and table.loc["known", "parameters"] == 0


def test_a_term_that_was_judged_on_its_largest_levels_is_named(book):
    rows = book.assign(wide=book.index % 1200, wider=book.index % 1301)
    table = fit(frequency([br.Pooled("wide"), br.Pooled("wider"), "zone"]), rows).worth()
    assert "largest levels of 'wide' were" in table.attrs["note"]


def test_a_saved_fit_and_a_summed_frame_give_the_same_worth(book, fitted, tmp_path):
    import polars

    fitted.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").worth(), fitted.worth())
    of_rows, of_sums = (fit(frequency(TERMS[:2]), rows).worth() for rows in (book, polars.from_pandas(book)))
    np.testing.assert_allclose(of_sums["loss"], of_rows["loss"], rtol=0.05)


def test_levels_with_one_rate_are_merged_and_ordered_ones_only_with_neighbours(fitted):
    assert fitted.merges("zone", prob=0.99)["levels"].tolist() == [("a", "c"), ("b", "d")]
    assert fitted.merges("band", prob=0.99)["levels"].tolist() == [("0", "1", "2"), ("3", "4"), ("5", "6")]
    assert set(fitted.merges()["term"]) == {"zone", "band", "brand", "noise"}
    assert fitted.merges()["z"].max() < 1.645


def test_levels_that_differ_through_an_interaction_are_not_merged(book):
    crossed = laplace_fit(frequency(["zone", "band", br.Linear("age"), br.Interaction("zone", "age")]), book)
    assert set(crossed.merges()["term"]) == {"band"}
    with pytest.raises(br.SpecError, match="in no interaction"):
        crossed.merges("zone")


def test_the_merges_can_be_selected_and_do_no_harm(book, fitted):
    tariff = fitted.tariff()
    for merge in fitted.merges().itertuples():
        tariff = tariff.select(
            merge.term, dict.fromkeys(merge.levels, merge.mean), reason="cannot be told apart"
        )
    errors = [np.log(each.price(book) / book["rate"]).std() for each in (fitted.tariff(), tariff)]
    assert errors[1] < 1.03 * errors[0]
    assert tariff.price(book).sum() == pytest.approx(fitted.tariff().price(book).sum(), rel=0.003)


def test_the_plot_and_the_report_show_both(fitted, tmp_path):
    assert [label.get_text() for label in fitted.plot.worth().axes[0].get_yticklabels()] == list(
        fitted.worth()["term"]
    )
    fitted.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "without any one of these: noise" in page and "Levels that could be merged" in page


def test_refusals(book, fitted):
    with pytest.raises(br.SpecError, match="'age' is none of those"):
        fitted.merges("age")
    prior = frequency(TERMS).sample_prior(book, draws=10)
    for call in (prior.worth, prior.merges):
        with pytest.raises(br.SpecError, match="priors alone"):
            call()
    bare = laplace_fit(frequency([]), book)
    assert bare.worth().empty and bare.merges().empty
