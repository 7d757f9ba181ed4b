import re
from dataclasses import dataclass, replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import frequency, severity
from invariants.laplace import laplace_fit
from spreadsheets import ask_calculator, assert_stored_results_are_right, column, lines, recalculate, results

import bayesrate as br
from bayesrate.output.workbook import write_workbook
from bayesrate.output.workbook.parts import part_of
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.indicated import ground_up_schedule
from bayesrate.terms.curve import NumberTerm


def written(fit, folder, **options):
    fit.to_excel(folder / "rates.xlsx")
    return openpyxl.load_workbook(folder / "rates.xlsx", **options)


def stated_gap(sheet):
    text = " ".join(map(str, lines(sheet)))
    return float(re.search(r"([\d.]+)% at most", text)[1]) / 100


def recalculated(fit, risks, folder):
    """The calculator as LibreOffice works it out for each risk, after one that is left as it was written."""
    book = written(fit, folder)
    titles = ask_calculator(book, risks)
    done = results(*recalculate([book], folder))
    assert_stored_results_are_right(results(folder / "rates.xlsx")["Calculator"], done["Calculator"])
    return [done[title] for title in titles]


def test_rate_tables_hold_the_relativities(tariff_fit, tmp_path):
    book = written(tariff_fit, tmp_path, data_only=True)
    assert book.sheetnames == ["Calculator", "area", "driver_age", "vehicle", "brand", "All rates", "About"]
    table = tariff_fit.relativities().query("term == 'brand'")
    head, *rows = book["brand"].iter_rows(min_row=4, values_only=True)
    sheet = pd.DataFrame(rows, columns=head)
    assert list(sheet["brand"]) == [*table["level"], "(new level)"]
    sheet = sheet.iloc[:-1]
    np.testing.assert_allclose(sheet[["relativity", "exposure"]], table[["mean", "exposure"]])
    assert list(sheet["data"] == "thin") == list(table["thin"])
    calculator = lines(book["Calculator"])
    assert calculator["Base rate"].value == pytest.approx(tariff_fit.parameters()["mean"]["base_rate"])
    base_risk = pd.DataFrame([tariff_fit.base])
    assert calculator["Quote"].value == pytest.approx(tariff_fit.predict(base_risk)["mean"].iloc[0])


def test_levels_stay_text_and_a_bad_fit_says_so(awkward_fit, tmp_path):
    book = written(awkward_fit, tmp_path)
    for sheet in book.worksheets[1:]:
        assert not [cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    assert {"=1+1", "$x^2$", "<script>alert(1)</script>"} <= {cell.value for cell in book["area"]["A"]}
    assert {"<r>x</r>", "007"} <= {cell.value for cell in book["make"]["A"]}
    assert "km year" in book.sheetnames
    assert "has not settled" in book["Calculator"]["A3"].value
    kinds = [rule.type for rule in book["Calculator"].data_validations.dataValidation]
    assert (kinds.count("list"), kinds.count("decimal")) == (5, 2)


def test_sheet_names_that_clash(compulsory, tmp_path):
    cells = compulsory.rename(columns={"territory": "about", "driver_class": "Calculator"})
    fit = br.CellModel(["about", "Calculator"], rate="pure_premium", exposure="exposure").sample_prior(
        cells, 1, 50
    )
    assert written(fit, tmp_path).sheetnames == [
        "Calculator",
        "about 2",
        "Calculator 2",
        "All rates",
        "About",
    ]


@dataclass(frozen=True, repr=False)
class Hinge(NumberTerm):
    """A user's curve: flat up to `bend`, and a straight line from there."""

    bend: float = 0.0

    def functions(self, x, knots):
        return np.maximum(x - self.bend, 0)[:, None]

    def corners(self):
        return [self.bend]


def test_a_users_curve_has_a_row_at_its_corner(awkward_book, tmp_path):
    bend = 40.123  # Between two ages, and at no even step from one to the next.
    model = br.Frequency([Hinge("age", bend)], claims="claims", exposure="exposure")
    sheet = written(model.sample_prior(awkward_book, 1, 50), tmp_path)["age"]
    *_, ages, relativities = sheet.iter_cols(min_row=4, values_only=True)
    assert (ages[0], relativities[0]) == ("age", "relativity")
    corner = ages.index(bend)
    assert relativities[corner] == pytest.approx(relativities[1])
    assert relativities[corner + 1] != pytest.approx(relativities[1])


def test_sheets_can_be_added(boxcox_fit, tmp_path):
    write_workbook(boxcox_fit._result, tmp_path / "rates.xlsx", more=lambda book: book.sheet("Companies"))
    assert openpyxl.load_workbook(tmp_path / "rates.xlsx").sheetnames[-2:] == ["Companies", "About"]


def test_a_wrong_suffix_is_refused(boxcox_fit, tmp_path):
    with pytest.raises(br.SpecError, match=r"\.xlsx"):
        boxcox_fit.to_excel(tmp_path / "rates.xls")


@pytest.mark.slow
def test_formulas_give_a_box_cox_quote_exactly(boxcox_fit, compulsory, tmp_path):
    risks = compulsory[["territory", "driver_class"]].iloc[::13]
    sheets, predicted = recalculated(boxcox_fit, risks, tmp_path), boxcox_fit.predict(risks)
    np.testing.assert_allclose(column(sheets, "Quote"), predicted["mean"], rtol=1e-9)
    np.testing.assert_allclose(column(sheets, "90% interval: upper"), predicted["upper"], rtol=1e-9)


@pytest.mark.slow
def test_formulas_give_a_tariff_quote_exactly_and_as_a_product(tariff_fit, portfolio, tmp_path):
    risks = portfolio[["area", "driver_age", "vehicle", "brand"]].head(8)
    sheets, predicted = recalculated(tariff_fit, risks, tmp_path), tariff_fit.predict(risks)["mean"]
    np.testing.assert_allclose(column(sheets, "Quote"), predicted, rtol=1e-9)
    np.testing.assert_allclose(column(sheets, "Product"), predicted, rtol=stated_gap(sheets[0]) + 5e-5)
    assert stated_gap(sheets[0]) < 0.01


@pytest.mark.slow
def test_formulas_handle_every_kind_of_term(awkward_fit, awkward_book, tmp_path):
    risks = (
        awkward_book[["area", "vehicle", "age", "make", "trim", "zone", "km/year"]]
        .head(14)
        .astype({"age": float})
    )
    risks = risks.reset_index(drop=True)
    risks.loc[:3, "age"], risks.loc[:3, "km/year"] = [18, 79, 40.5, 33.3], [10, 10.001, 20, 500]
    uncovered = [{"age": 500}, {"area": None}, {"vehicle": "a?"}, {"km/year": "far"}]
    new = pd.concat([risks.head(1).assign(make="007", trim="p"), risks.head(1).assign(trim="z", zone=99)])
    asked = pd.concat([risks, *(risks.head(1).assign(**change) for change in uncovered), new])
    sheets = recalculated(awkward_fit, asked, tmp_path)
    quotes = column(sheets[:14], "Quote")
    np.testing.assert_allclose(quotes, awkward_fit.predict(risks)["mean"], rtol=stated_gap(sheets[0]) + 5e-5)
    assert list(column(sheets[14:18], "Quote")) == ["no rate"] * 4
    schedule = ground_up_schedule(awkward_fit._result)
    np.testing.assert_allclose(quotes, schedule.at(risks), rtol=1e-9)
    np.testing.assert_allclose(column(sheets[18:], "Quote"), schedule.at(new), rtol=1e-9)
    table = awkward_fit.relativities().set_index(["term", "level"])["mean"]
    np.testing.assert_allclose(column(sheets[:14], "times vehicle"), table["vehicle"][risks["vehicle"]])
    np.testing.assert_allclose(column(sheets[:4], "times km/year"), table["km/year"].iloc[[0, 1, 1, 2]])
    np.testing.assert_allclose(
        column(sheets[4:14], "times age"), table["age"][[f"{a:g}" for a in risks["age"][4:]]]
    )


@pytest.mark.slow
def test_formulas_handle_a_curve_in_a_box_cox_model(compulsory, tmp_path):
    model = br.CellModel(
        [br.Linear("territory"), "driver_class"], rate="pure_premium", exposure="exposure", form="boxcox"
    )
    cells = compulsory.astype({"territory": float})
    fit, risks = model.fit(cells, seed=1, progress=False), cells[["territory", "driver_class"]].iloc[::13]
    sheets = recalculated(fit, risks, tmp_path)
    np.testing.assert_allclose(
        column(sheets, "Quote"), fit.predict(risks)["mean"], rtol=stated_gap(sheets[0]) + 5e-5
    )
    assert stated_gap(sheets[0]) < 0.02


@pytest.mark.slow
def test_formulas_handle_an_additive_frequency_times_a_severity(awkward_book, tmp_path):
    frequency = br.Frequency(
        ["area", br.Linear("age")], claims="claims", exposure="exposure", form="additive"
    )
    severity = br.Severity(["vehicle", br.Factor("age", bands=[30])], amount="amount", claims="claims")
    fit = br.FrequencySeverity(frequency, severity).fit(awkward_book, seed=1, progress=False)
    risks = awkward_book[["area", "vehicle", "age"]].head(6).assign(age=[18, 30, 30.5, 31, 60, 79])
    sheets = recalculated(fit, risks, tmp_path)
    np.testing.assert_allclose(column(sheets, "Total score"), fit.frequency.predict(risks)["mean"], rtol=1e-9)
    np.testing.assert_allclose(column(sheets, "Quote"), fit.predict(risks)["mean"], rtol=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("with_curve", [False, True])
def test_formulas_give_what_is_paid_under_a_deductible_and_limit(
    with_curve, layered_fit, layered_book, tmp_path
):
    book = layered_book.assign(age=20.0 + layered_book["policy"] % 40)
    fit = layered_fit
    if with_curve:
        frequency = br.Frequency(["area", br.Linear("age")], claims="claims", exposure="exposure")
        fit = br.FrequencySeverity(frequency, fit.model.severity).fit(book, seed=1, progress=False)
    risks = book[["area", "vehicle", "age"]].head(5)
    risks = risks.assign(deductible=[0, 250, 1000, 600, 0], limit=[3000, np.nan, 3000, 1234, 50_000])
    asked = pd.concat([risks, risks.head(1).assign(deductible=-1)]).astype({"limit": object})
    sheets = recalculated(fit, asked.where(asked.notna(), None), tmp_path)
    np.testing.assert_allclose(column(sheets[:5], "Quote"), fit.predict(risks)["mean"], rtol=0.01)
    assert list(column(sheets[5:], "Quote")) == ["no rate"]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_formulas_give_the_price_with_a_cap(family, portfolio, tmp_path):
    book = portfolio.query("claims == 1")
    model = br.Severity(["area", "vehicle"], amount="amount", family=family, cap=5000)
    fit, risks = model.fit(book, seed=1, progress=False), book[["area", "vehicle"]].drop_duplicates()
    sheets, predicted = recalculated(fit, risks, tmp_path), fit.predict(risks)["mean"]
    np.testing.assert_allclose(column(sheets, "Quote"), predicted, rtol=1e-9)
    np.testing.assert_allclose(column(sheets, "Product"), predicted, rtol=0.01)


@pytest.fixture(scope="module")
def todays_book(portfolio):
    book = portfolio.head(6000)
    return book.assign(today=book["premium"] / book["exposure"], age=20.0 + book["policy"] % 40)


@pytest.mark.slow
@pytest.mark.parametrize("curves", [[], [br.Linear("age")]])
def test_formulas_take_an_offset_and_new_levels_against_an_average_base(curves, todays_book, tmp_path):
    counts = frequency(["area", br.Pooled("brand"), br.Offset("today"), *curves])
    fit = laplace_fit(br.FrequencySeverity(counts, severity(["area"], claims="claims")), todays_book)
    fit = fit.model._wrap(replace(fit._result, base={**fit._result.base, "brand": AVERAGE}))
    risks = todays_book[["area", "brand", "today", "age"]].head(4).astype({"brand": object})
    risks.loc[risks.index[-1], "brand"] = "unheard of"
    refused = [
        risks.head(1).assign(**change) for change in ({"today": 0.0}, {"today": None}, {"area": "sea"})
    ]
    sheets = recalculated(fit, pd.concat([risks, *refused]), tmp_path)
    assert list(column(sheets[4:], "Quote")) == ["no rate"] * 3
    quotes, predicted = column(sheets[:4], "Quote"), fit.predict(risks)
    np.testing.assert_allclose(column(sheets[:4], "Product"), ground_up_schedule(fit._result).at(risks), 1e-9)
    np.testing.assert_allclose(quotes, predicted["mean"], rtol=0.01)
    assert lines(sheets[3])["times brand"].value == pytest.approx(1)
    if not curves:
        np.testing.assert_allclose(quotes[:3], predicted["mean"][:3], rtol=1e-9)
        np.testing.assert_allclose(
            column(sheets[:3], "90% interval: lower"), predicted["lower"][:3], rtol=1e-9
        )
        assert lines(sheets[3])["90% interval: lower"].value == "not listed"


@pytest.mark.slow
def test_formulas_price_a_new_level_of_an_additive_model(todays_book, tmp_path):
    fit = laplace_fit(frequency(["area", br.Pooled("brand")], form="additive"), todays_book)
    risks = pd.DataFrame({"area": "city", "brand": [todays_book["brand"].iloc[0], "unheard of"]})
    sheets = recalculated(fit, risks, tmp_path)
    np.testing.assert_allclose(column(sheets, "Quote"), fit.predict(risks)["mean"], rtol=1e-6)


def test_overlapping_interactions_are_scored_once(todays_book):
    pairs = [br.Interaction("area", "vehicle"), br.Interaction("area", "vehicle", "driver_age")]
    fit = laplace_fit(frequency(["area", "vehicle", "driver_age", *pairs], form="additive"), todays_book)
    cells = fit._result.cells
    np.testing.assert_allclose(part_of(fit._result).at(cells), fit.predict(cells)["mean"], rtol=1e-9)


def test_a_model_with_no_terms_quotes_its_one_rate(todays_book, tmp_path):
    fit = laplace_fit(frequency([]), todays_book)
    quote = lines(written(fit, tmp_path, data_only=True)["Calculator"])["Quote"]
    assert quote.value == pytest.approx(fit.rates()["mean"].iloc[0])
