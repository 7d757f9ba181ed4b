"""What must hold for every model, term and option, in any combination. docs/development.md lists the properties.

cases.py has the tables.
"""

import inspect
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import sd_of
from invariants.books import in_currency
from invariants.cases import CASES, HARD_BOOKS, part_in_currency, with_parts
from invariants.laplace import DRAWS

import bayesrate as br
from bayesrate.files import limits
from bayesrate.output.workbook.parts import part_of
from bayesrate.tariff.credibility import pooled_terms

ROUNDING = 1e-6


def holds(applies=lambda case: True):
    """Run a test on each case that it applies to."""

    parameters = [
        pytest.param(case, id=str(case), marks=[] if case.is_quick else [pytest.mark.slow])
        for case in filter(applies, CASES)
    ]
    return pytest.mark.parametrize("case", parameters)


def is_claims(case):
    return not case.has("market")


def is_multiplicative(case):
    return not case.has("additive", "power form", "boxcox")


def is_ground_up(case):
    """A severity alone prices the whole loss, whatever was paid."""
    return case.has("layer") and case.has("severity")


def is_plain(case):
    """One case for each model, and for each hard book."""
    return case.term_names == ("factor",)


def prices(fit, rows):
    return fit.predict(rows)[["mean", "lower", "upper"]].to_numpy()


def weights(fit, rows):
    column = fit._result.weight_column
    return np.ones(len(rows)) if column is None else rows[column].to_numpy()


def share_paid(fit, rows):
    """What a price is of the tariff: all of it, unless it is of a layer."""
    if not fit._result.is_of_payments:
        return 1.0
    return fit.layer_factors(deductible="deductible", limit="limit", data=rows)["mean"].to_numpy()


def one_draw(fit):
    """The fit with no uncertainty left, so that means multiply exactly."""
    return fit.model._wrap(fit._result.take(np.zeros(1, int)))


def one_tariff(fit):
    """For a market, its own tariff as an ordinary fit."""
    return fit._tariff("market") if isinstance(fit, br.MarketFit) else fit


# 1. The base level, the currency, the order of rows and summing rows to cells change no price.


@holds()
def test_the_base_changes_no_price(case):
    def rebased(term):
        term = br.Factor(term) if isinstance(term, str) else term
        is_beside_curve = isinstance(term, br.Pooled) and term.name == "distance"
        if term.name not in case.fit.base or is_beside_curve:
            return term
        grid = one_tariff(case.fit)._result.term(term.name).encoding.grid()
        other = next(level for level in grid.index if level != case.fit.base[term.name])
        is_number = isinstance(term, br.Linear | br.Curve | br.Smooth)
        return replace(term, base=float(other) if is_number else other)

    model = with_parts(
        case.model, lambda part, _: replace(part, terms=[rebased(term) for term in part.terms])
    )
    other = case.refit(model)
    assert all(other.base[name] != level for name, level in case.fit.base.items() if name != "sum_insured")
    np.testing.assert_allclose(prices(other, case.risks), prices(case.fit, case.risks), ROUNDING)


@holds(lambda case: not case.has("frequency"))
def test_the_currency_changes_no_price(case):
    model = with_parts(case.model, lambda part, _: part_in_currency(part, 1000))
    claims = None if case.claims is None else in_currency(case.claims, 1000)
    other = case.refit(model, in_currency(case.rows, 1000), claims=claims)
    np.testing.assert_allclose(
        prices(other, in_currency(case.risks, 1000)), 1000 * prices(case.fit, case.risks), ROUNDING
    )


@holds()
def test_the_order_of_rows_changes_no_price(case):
    claims = None if case.claims is None else case.claims.sample(frac=1, random_state=2)
    other = case.refit(rows=case.rows.sample(frac=1, random_state=1), claims=claims)
    np.testing.assert_allclose(prices(other, case.risks), prices(case.fit, case.risks), ROUNDING)


def rows_add(case):
    """Whether a sum of rows follows the same model. A cap is on each row's average claim, so it does not.

    A negative binomial reads more in single rows than in their sum, and much more where they are overdispersed.
    """
    if case.has("overdispersed") and case.has("negative binomial"):
        return False
    single_claims = ["joined", "layer", "lognormal", "power gamma", "log gamma", "pareto", "burr"]
    return not case.has("market", "cap", "auto cap", "quadratic", "exposure power", "boxcox", *single_claims)


@holds(rows_add)
def test_summing_rows_changes_no_price(case):
    """The dispersion and overdispersion are learned from the rows that there are, so they are held."""
    rating = [column.name for column in case.fit._result.columns(all_predictors=True)]
    keys = list(dict.fromkeys([*rating, *(["east", "north"] if case.has("spatial") else [])]))
    rows, model = case.rows, case.model
    if case.has("severity"):
        rows, model = rows.assign(claims=1), replace(model, claims="claims")
    if case.has("cells"):
        rows = rows.assign(amount=rows["rate"] * rows["exposure"])
    cells = rows.groupby(keys, as_index=False, dropna=False)[["exposure", "claims", "amount"]].sum()
    other = case.refit(model, cells.assign(rate=cells["amount"] / cells["exposure"]), like=case.fit)
    same_dispersion = case.refit(like=case.fit)
    # Overdispersed counts add up, but say a little more one by one than their sum does.
    allowed = 0.03 if case.has("negative binomial") else 1e-3
    np.testing.assert_allclose(prices(other, case.risks), prices(same_dispersion, case.risks), allowed)


# 2. Prices summed over the fitted book are close to its actual cost.


def actual_total(case):
    outcomes = case.rows if case.claims is None else case.claims
    weight = weights(case.fit, case.rows) if case.model.outcome_is_average else 1
    return np.sum(outcomes[case.kind.outcome] * weight * development(case, outcomes))


def development(case, outcomes):
    """The fit's mean factor for each row of outcomes."""
    if not case.has("development"):
        return 1.0
    year = case.book.policies["year"][outcomes["policy"]].to_numpy()
    means = case.fit.parameters()["mean"]
    return np.select([year == 2022, year == 2023], means.filter(like="year_development").tolist(), 1.0)


@holds()
def test_prices_add_up_to_the_actual_cost(case):
    # A fit corrects its balance from its own draws, so where that is needed the draws must be real.
    is_uncertain = case.has(*HARD_BOOKS) or (len(case.term_names) > 2 and case.has("cap", "auto cap"))
    fit = case.sampled if is_uncertain else case.fit
    weight = weights(fit, case.rows)
    price = fit.predict(case.rows)["mean"]
    if is_ground_up(
        case
    ):  # Prices are from the ground up, and the rows are what was paid above a deductible.
        layer = fit.layer_factors(deductible="deductible", limit="limit", data=case.rows)
        price = price * layer["mean"] / layer["claims_paid"]
    assert price @ weight == pytest.approx(actual_total(case), rel=0.05)


# 3. The base rate times the tables, the workbook and `predict` give the same price.


def by_the_tables(fit):
    """The base rate times each fitted cell's relativities, as users read them."""
    result, tables = fit._result, fit.relativities()
    price = np.full(len(result.cells), fit.parameters().loc["base_rate", "mean"])
    for name, fitted in result.terms.items():
        price *= tables.loc[tables["term"] == name, "mean"].to_numpy()[fitted.encoding.locate(result.cells)]
    return price * result.cells[result.offsets].prod(axis=1) * share_paid(fit, result.cells)


@holds(is_multiplicative)
def test_the_tables_multiply_to_the_price_in_a_draw(case):
    fit = one_tariff(one_draw(case.fit))
    np.testing.assert_allclose(by_the_tables(fit), fit.predict(fit._result.cells)["mean"], ROUNDING)


@holds(is_multiplicative)
def test_the_printed_tables_give_each_price_and_the_books_premium(case):
    fit = one_tariff(case.fit)
    exposure = fit._result.first.exposure
    printed, exact = by_the_tables(fit), fit.predict(fit._result.cells)["mean"]
    assert printed @ exposure == pytest.approx(exact @ exposure, rel=0.02)
    assert np.mean(np.abs(printed / exact - 1)) < 0.025


@holds(lambda case: len(case.option_names) < 2)
def test_the_tariff_balances_and_is_near_the_prices(case):
    tariff, fit = case.fit.tariff(), one_tariff(case.fit)
    weight = weights(fit, case.rows)
    if not is_ground_up(case):
        assert tariff.price(case.rows) @ weight == pytest.approx(actual_total(case), rel=1e-9)
    ratios = tariff.price(case.risks) / fit.predict(case.risks)["mean"]
    assert ratios.std() < (0.03 if is_multiplicative(case) else 0.05)


@holds()
def test_the_workbooks_lookups_give_the_price(case):
    """tests/output/test_workbook.py holds the formulas to these tables, in a spreadsheet."""
    fit = one_tariff(one_draw(case.fit))
    result = fit._result
    parts = [result] if result.multiplicative else [result.only(name) for name in result.parts]
    quoted = np.prod([part_of(part).at(result.cells) for part in parts], axis=0)
    np.testing.assert_allclose(
        quoted * share_paid(fit, result.cells), fit.predict(result.cells)["mean"], 1e-4
    )


# 4. `simulate`, `forecast` and the bands of `actual_vs_expected` describe one distribution.

YEARS = 4000
ERRORS = 5
"""Standard errors allowed. Nearly 1,000 figures are compared, and one of them could well be 4 out by chance."""


def can_be_simulated(case):
    """Some draws of an additive rate are below zero for a new level, and for many terms in a normal posterior."""
    return is_claims(case) and not (case.has("additive") and case.has("new level", "smooth"))


def mature_risks(case):
    """A band is of claims as reported, and a forecast of final ones. tests/terms/time has the others."""
    return case.risks.query("year < 2022") if case.has("development") else case.risks


@cache
def simulated_totals(case):
    risks = mature_risks(case)
    outcomes = case.fit.simulate(risks, draws=YEARS, seed=1).to_numpy()
    return weights(case.fit, risks) @ outcomes if case.model.outcome_is_average else outcomes.sum(axis=0)


def assert_are_the_5_and_95_percent_points(lower, upper, totals, error):
    """Totals of claims tie, so a quantile lies between the share below it and the share up to it."""
    for point, share in ((lower, 0.05), (upper, 0.95)):
        assert np.mean(totals < point - 1e-6) - error <= share <= np.mean(totals <= point + 1e-6) + error


def repeats_a_given_cap(case):
    """A fit holds ``cap="auto"`` as the amount that it chose, so the pairs of "cap" simulate those of both."""
    return case.has("auto cap") and len(case.option_names) > 1


@holds(lambda case: can_be_simulated(case) and not repeats_a_given_cap(case))
def test_simulate_and_forecast_agree(case):
    totals, forecast = simulated_totals(case), case.fit.forecast(mature_risks(case))
    row = forecast.loc["total"]
    assert totals.mean() == pytest.approx(row["expected"], abs=ERRORS * row["total_sd"] / np.sqrt(YEARS))
    allowed = ERRORS * np.sqrt(0.05 * 0.95 * (1 / YEARS + 1 / forecast.attrs["draws"]))
    assert_are_the_5_and_95_percent_points(row["lower"], row["upper"], totals, allowed)


def is_cut(case):
    """Such a band is of capped or paid cost. tests/risk/test_claims.py holds it to `simulate`'s claims, cut alike."""
    return case.has("cap", "auto cap") or is_ground_up(case)


@holds(lambda case: can_be_simulated(case) and not is_cut(case))
def test_the_band_of_actual_against_expected_is_that_of_simulate(case):
    risks = mature_risks(case)
    claims = None if case.claims is None else case.claims[case.claims["policy"].isin(risks["policy"])]
    row = case.fit.actual_vs_expected(data=risks, claims=claims).iloc[0]
    lower, upper = row["expected"] * row[["lower", "upper"]]
    # Chance may cost 1.7 points. The band has a shape of its own, which may cost as much again.
    assert_are_the_5_and_95_percent_points(lower, upper, simulated_totals(case), 0.035)


# 5. `FrequencySeverity` is the product of its parts.


@holds(lambda case: case.has("two-part", "joined") and case.has("layer"))
def test_two_parts_multiply_through_a_layer(case):
    """Frequency is of the claims that are paid, and severity is of losses from the ground up."""
    fit = one_draw(case.fit)
    layer = fit.layer_factors(deductible="deductible", limit="limit", data=case.risks)
    paid_claim = fit.severity.predict(case.risks)["mean"] * layer["mean"] / layer["claims_paid"]
    product = fit.frequency.predict(case.risks)["mean"] * paid_claim
    np.testing.assert_allclose(fit.predict(case.risks)["mean"], product, ROUNDING)


@holds(lambda case: case.has("two-part", "joined") and not case.has("layer"))
def test_two_parts_multiply(case):
    both, frequency, severity = (
        fit.predict(case.risks) for fit in (case.fit, case.fit.frequency, case.fit.severity)
    )
    relative_sds = [sd_of(part) / part["mean"] for part in (frequency, severity)]
    # Independent draws are still correlated by chance. They come in mirrored pairs, so half of them count.
    error = relative_sds[0] * relative_sds[1] / np.sqrt(DRAWS / 2)
    assert (np.abs(both["mean"] / (frequency["mean"] * severity["mean"]) - 1) <= 4 * error).all()


# 6. A fit under its own `as_priors` gives the same prices.


@holds(is_multiplicative)
def test_a_fit_under_its_own_priors_gives_the_same_prices(case):
    def under_own_priors(part, name):
        earlier = case.fit if name is None else getattr(case.fit, name)
        return replace(part, priors=earlier.as_priors(sd=0.002))

    again = case.refit(with_parts(case.model, under_own_priors))
    before, after = (fit.predict(case.risks)["mean"] for fit in (case.fit, again))
    assert np.mean(np.abs(after / before - 1)) < 0.03


# 7. A credibility-weighted rate lies between the level's experience and its complement.


@holds(
    lambda case: (
        is_claims(case) and case.has("pooled", "nested", "spatial", "interaction", "jagged", "thin levels")
    )
)
def test_a_weighted_rate_lies_between_experience_and_complement(case):
    pooled = pooled_terms(case.fit._result)
    assert pooled
    for part, term in pooled:
        table = br.Fit(case.fit._result.only(part)).credibility(term).dropna()
        assert len(table)
        ends = table[["observed", "complement"]]
        assert table["mean"].between(0.98 * ends.min(axis=1), 1.02 * ends.max(axis=1)).all(), (part, term)


# 8. A saved fit answers as the live one does. A file gives the same rows whatever its size.


@holds()
def test_a_saved_fit_answers_as_the_live_one(case, tmp_path):
    case.fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.model == case.fit.model and loaded.notes == case.fit.notes
    for answer in (
        lambda fit: fit.predict(case.risks),
        lambda fit: fit.parameters(),
        lambda fit: fit.simulate(case.risks.head(20), draws=5, seed=1),
    ):
        pd.testing.assert_frame_equal(answer(loaded), answer(case.fit), check_exact=True)


def assert_same_at_any_size(case, rows, path, monkeypatch):
    rows.to_csv(path, index=False)
    small = case.model._tables(path, claims=case.claims, summed=True)
    monkeypatch.setattr(limits, "LARGE_TEXT_BYTES", 0)
    monkeypatch.setattr("bayesrate.files.dialect.HEAD_BYTES", 5000)
    large = case.model._tables(path, claims=case.claims, summed=True)
    for one, other in zip(small.values(), large.values(), strict=True):
        pd.testing.assert_frame_equal(one.cells, other.cells)
        np.testing.assert_allclose(one.cell_weight, other.cell_weight)
        np.testing.assert_allclose(one.by_cell(one.uncapped_total), other.by_cell(other.uncapped_total))


@holds(lambda case: len(case.option_names) < 2)
def test_a_file_gives_the_same_rows_at_any_size(case, tmp_path, monkeypatch):
    assert_same_at_any_size(case, case.rows, tmp_path / "book.csv", monkeypatch)


@holds(lambda case: is_plain(case) and case.has("frequency", "tweedie", "two-part") and not case.option_names)
def test_a_file_with_subtotals_gives_the_same_rows_at_any_size(case, tmp_path, monkeypatch):
    figures = ["exposure", "claims", "amount"]
    policies = pd.concat([case.rows[["area", "trim", *figures]]] * 20)
    groups = []
    for area, rows in policies.groupby("area"):
        groups += [pd.DataFrame([{"area": area, "trim": "Total", **rows[figures].sum()}]), rows]
    assert_same_at_any_size(case, pd.concat(groups), tmp_path / "book.csv", monkeypatch)


# A search, and the worth of terms, work on whatever can be fitted.


def is_searched(case):
    """Each model with each term, and each option once."""
    return is_claims(case) and (case.is_quick or not case.option_names)


@holds(is_searched)
def test_every_term_has_a_worth(case):
    table = case.fit.worth()
    parts = case.fit._result.parts
    assert len(table) == sum(len(part.rating_terms) for part in parts.values())
    assert np.isfinite(table[["loss", "se", "parameters"]]).all(axis=None)


@holds(lambda case: is_searched(case) and len(case.term_names) == 1)
def test_a_search_keeps_the_model_and_finds_the_strongest_column(case):
    claims = {} if case.claims is None else {"claims": case.claims}
    rows = case.rows.assign(maker=case.rows["make"], other=case.rows["policy"] % 13)
    found = case.model.search(rows, ["maker", "other"], progress=False, **claims).model
    for part, own in zip(found._components().values(), case.model._components().values(), strict=True):
        assert replace(part, terms=part.terms[: len(own.terms)]) == own
    # A hard book has too few claims to show it, and so has a severity of heavy ones. "new level" has it already.
    if not (case.has(*HARD_BOOKS) or (case.has("severity") and case.has("heavy claims", "lognormal"))):
        assert ("maker" in repr(found)) != case.has("new level")
    assert np.isfinite(case.refit(found, rows).predict(rows.head(20))["mean"]).all()


# 9. Advice in a message can be followed, and following it does no harm.


def refusal(call, *arguments, **keywords):
    with pytest.raises(br.DataError) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def with_blank_areas(rows):
    return rows.assign(area=rows["area"].mask(rows.index.isin(rows.index[:3])))


@holds(lambda case: len(case.option_names) < 2)
def test_dropping_a_few_faulty_rows_is_advised_and_harmless(case):
    rows = with_blank_areas(case.rows)
    assert 'invalid="drop"' in refusal(case.refit, rows=rows)
    dropped = case.refit(rows=rows, invalid="drop")
    assert dropped.left_out.set_index("reason").loc["a missing level", "count"] == 3
    assert prices(dropped, case.risks).sum() == pytest.approx(prices(case.fit, case.risks).sum(), rel=0.03)


@holds(lambda case: len(case.option_names) < 2)
def test_pooling_a_column_is_advised_and_prices_its_new_level(case):
    risks = case.risks.assign(area="island")
    assert "br.Pooled" in refusal(case.fit.predict, risks)
    pooled = [br.Pooled("area")]
    again = case.refit(
        with_parts(case.model, lambda part, _: replace(part, terms=[*pooled, *part.terms[1:]]))
    )
    priced = again.predict(risks)
    assert priced["new_level"].all()
    assert priced["mean"].sum() == pytest.approx(case.fit.predict(case.risks)["mean"].sum(), rel=0.5)


@holds(lambda case: is_plain(case) and not case.option_names)
def test_an_advised_argument_exists_on_the_call(case):
    rows = with_blank_areas(case.rows)
    claims = {} if case.claims is None else {"claims": case.claims}
    calls = [(call, claims) for call in (case.model.fit, case.fit.validate, case.fit.lift)]
    for call, keywords in [*calls, (case.fit.predict, {}), (case.fit.simulate, {})]:
        message = refusal(call, rows, **keywords)
        assert """br.Factor('area', missing="level")""" in message
        of_call = re.sub("Give the term [^\n]*", "", message)
        assert set(re.findall(r"(\w+)=", of_call)) <= set(inspect.signature(call).parameters), call


@holds(lambda case: is_plain(case) and not case.option_names)
def test_a_level_for_blanks_is_advised_and_prices_them(case):
    is_blank = case.rows["area"] == case.rows["area"].iloc[0]
    rows = case.rows.assign(area=case.rows["area"].mask(is_blank))
    assert 'missing="level"' in refusal(case.refit, rows=rows)
    area = br.Factor("area", missing="level")
    again = case.refit(
        with_parts(case.model, lambda part, _: replace(part, terms=[area, *part.terms[1:]])), rows
    )
    np.testing.assert_allclose(again.predict(rows)["mean"], case.fit.predict(case.rows)["mean"], 0.02)


@holds(lambda case: is_plain(case) and case.has("two-part", "tweedie") and not case.option_names)
def test_blank_amounts_of_claim_free_rows_do_not_raise_the_price(case):
    """They come of joining claims to policies. Whatever a refusal advises must give the clean book's price."""
    rows = case.rows.assign(amount=case.rows["amount"].where(case.rows["claims"] > 0))
    if "claims" not in case.model._data_columns():  # Without counts, a blank may be a claim not yet valued.
        message = refusal(case.refit, rows=rows)
        assert "fill them with 0" in message and "drop" not in message
        rows = rows.fillna({"amount": 0})
    np.testing.assert_allclose(prices(case.refit(rows=rows), case.risks), prices(case.fit, case.risks), 1e-9)
