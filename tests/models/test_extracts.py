"""Blanks and rounding in the figures of an extract, and what is said of rows that are dropped."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import cell_model, frequency, severity

import bayesrate as br
from bayesrate.data.dropping import left_out_cautions

TWEEDIE = br.Tweedie(["zone"], amount="amount", exposure="exposure", claims="claims")
AMOUNTS_ONLY = br.Tweedie(["zone"], amount="amount", exposure="exposure")
BOTH = br.FrequencySeverity(frequency(["zone"]), severity([], claims="claims"))
SIZES = severity(["zone"], claims="claims")

BOOK = pd.DataFrame({"zone": ["a", "b"] * 500, "exposure": 0.5, "claims": [1.0, 2] * 50 + [0] * 900})
BOOK["amount"] = 100 * BOOK["claims"]

ENGINES = pytest.mark.parametrize("held", [pd.DataFrame, pl.from_pandas, duckdb.from_df])


def tables(model, rows, invalid="raise"):
    return list(model._tables(rows, invalid, summed=True).values())


def sums(model, rows):
    return [
        (table.by_cell(table.total).tolist(), table.cell_weight.tolist()) for table in tables(model, rows)
    ]


def refusal(model, rows):
    with pytest.raises(br.DataError) as caught:
        model.fit(rows)
    return str(caught.value)


def blank_at(rows, *columns):
    book = BOOK.copy()
    book.loc[rows, list(columns)] = None
    return book


@ENGINES
@pytest.mark.parametrize("model", [TWEEDIE, BOTH, SIZES])
def test_a_blank_amount_with_no_claims_is_no_cost(model, held):
    rows = held(blank_at(BOOK["claims"] == 0, "amount"))
    assert sums(model, rows) == sums(model, BOOK)
    assert "A blank amount with no claims is taken as no cost: 900 rows." in tables(model, rows)[0].notes


@pytest.mark.parametrize(("model", "columns"), [(AMOUNTS_ONLY, ["amount"]), (BOTH, ["claims", "amount"])])
def test_blanks_that_may_be_claims_are_never_advised_to_be_dropped(model, columns):
    rows = blank_at(BOOK["claims"] == 0, *columns)
    message = refusal(model, rows)
    assert "fill them with 0" in message and "90.0% of the exposure" in message and "drop" not in message
    assert sums(model, rows.fillna(0)) == sums(model, BOOK)


def test_a_claim_with_a_blank_amount_is_not_called_free():
    assert "expected cost" in refusal(BOTH, blank_at([0], "amount"))


@ENGINES
@pytest.mark.parametrize("model", [frequency(["zone"]), TWEEDIE, BOTH, SIZES])
@pytest.mark.parametrize("error", [-1e-16, 3e-16, -6e-8, 5e-6])
def test_counts_off_by_rounding_are_whole(model, held, error):
    rows = BOOK.assign(claims=BOOK["claims"] * (1 + error))
    rows.loc[999, "claims"] = -1e-17
    assert sums(model, held(rows)) == sums(model, BOOK)
    assert any("taken as whole: 101 rows" in note for note in tables(model, held(rows))[0].notes)


def test_counts_off_by_rounding_are_simulated_as_whole():
    prior = SIZES.sample_prior(BOOK, seed=1, draws=10)
    rows = BOOK.assign(claims=BOOK["claims"] * (1 - 1e-16))
    assert prior.simulate(rows, draws=2, seed=1).equals(prior.simulate(BOOK, draws=2, seed=1))


@pytest.mark.parametrize("count", [0.00002, 0.999, 1.4, 100_000.3])
def test_a_rate_is_not_rounded_to_a_count(count):
    assert "not whole" in refusal(frequency([]), BOOK.assign(claims=count))


@ENGINES
@pytest.mark.parametrize(
    ("model", "rows", "shares"),
    [
        (BOTH, blank_at([0, 1], "zone"), "0.2% of the exposure, 2.0% of the claims and 2.0% of the cost"),
        (BOTH, blank_at(range(980, 1000), "zone"), "2.0% of the exposure."),
        (frequency([]), blank_at(range(700, 1000), "exposure"), "30.0% of the exposure."),
        (severity(["zone"]), blank_at([1, 3], "zone")[:100], "2.0% of the claims and 2.7% of the cost"),
    ],
)
def test_dropping_more_than_a_hundredth_gives_the_shares(model, rows, shares, held):
    assert shares in refusal(model, held(rows))
    (caution,) = left_out_cautions(tables(model, held(rows), "drop"))
    assert shares in caution


def test_the_shares_of_several_faults_add_up():
    rows = blank_at(range(992, 1000), "zone")
    assert not left_out_cautions(tables(BOTH, rows, "drop"))
    rows.loc[984:991, "exposure"] = -0.5
    assert "16 faulty rows, with 1.6% of the exposure" in left_out_cautions(tables(BOTH, rows, "drop"))[0]


def test_the_cost_of_cells_is_their_rate_times_their_exposure():
    cells = pd.DataFrame({"zone": ["a", "b", None], "exposure": [99.0, 100, 1], "pure_premium": [1, 1, 199]})
    assert "0.5% of the exposure and 50.0% of the cost" in refusal(cell_model(["zone"]), cells)


def test_a_fit_warns_of_what_it_drops_and_a_saved_one_remembers(tmp_path):
    rows = blank_at(np.arange(50), "zone")
    said = "50 faulty rows, with 5.0% of the exposure and 50.0% of the claims"
    with pytest.warns(br.BayesrateWarning, match=said):
        frequency(["zone"]).to_pymc(rows, invalid="drop")
    with pytest.warns(br.BayesrateWarning, match=said):
        fitted = frequency(["zone"]).fit(rows, seed=1, progress=False, invalid="drop")
    fitted.save(tmp_path / "fit.nc")
    br.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    assert said in (tmp_path / "report.html").read_text(encoding="utf-8")
