"""Advice can be followed: what a message names exists, and doing as it says gives the right answer.

The advice of the readers, terms and writers is followed in their own tests.
"""

import ast
import inspect
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from helpers import cell_model, frequency, severity
from invariants.laplace import laplace_fit
from public_names import CALLED, EVERYTHING, EXPORTED

import bayesrate as br
from bayesrate.checks.advice import Advice
from bayesrate.cli import app

# What messages name


def written(node):
    """The text of a string in the source, with {} for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


@cache
def messages():
    """Every string in the source that holds a sentence, but for docstrings, markup and queries."""
    found = []
    for path in Path(br.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        found += [written(node) for node in nodes if id(node) not in docstrings]
    return [
        text for text in found if re.search(r"[a-z]+ [a-z]+ [a-z]+", text) and not re.search("[<\n]", text)
    ]


def named(pattern):
    return {name for text in messages() for name in re.findall(pattern, text)}


def test_every_argument_that_a_message_names_exists():
    called = [*CALLED.values(), br.Tariff]
    arguments = {name for thing in called for name in inspect.signature(thing).parameters}
    assert {"invalid", "policy", "decimal"} <= named(r"(?<![\w-])([a-z_]{2,})=(?!=)") <= arguments | {"sep"}


def test_every_function_that_a_message_names_exists():
    assert {"Pooled"} <= named(r"\bbr\.(\w+)") <= {name.partition(".")[0] for name in EXPORTED}
    of_others = {"get_executor"}
    assert {"predict"} <= named(r"(\w+)\(\)") <= {name.rpartition(".")[2] for name in EVERYTHING} | of_others


def test_every_flag_that_a_message_names_exists():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    assert {"--out"} <= named(r"(?<![\w-])--[a-z][a-z-]+") <= flags


# Following it


@cache
def book():
    rows = br.datasets.simulate_portfolio(4000, seed=1).query("claims <= 1").reset_index(drop=True)
    return rows.assign(premium=200.0)


def single_claims():
    return book().query("claims == 1")[["policy", "amount"]]


@cache
def joined():
    model = br.FrequencySeverity(frequency(["area"]), severity(["area"]), policy="policy")
    return laplace_fit(model, book(), claims=single_claims())


def refusal(call, *arguments, **keywords):
    with pytest.raises(br.BayesrateError) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def total_price(fit, rows):
    return fit.predict(rows)["mean"] @ rows["exposure"]


def with_value(column, value, rows=(0,)):
    changed = book().astype({column: object})
    changed.loc[list(rows), column] = value
    return changed


def reversed_row():
    """A policy written twice, and cancelled once."""
    first = book().query("claims == 0")[:1]
    return pd.concat([book(), first, first.assign(exposure=-first["exposure"])], ignore_index=True)


def summed_by_policy(rows):
    sums = dict.fromkeys(["exposure", "claims", "amount"], "sum")
    return rows.groupby("policy", as_index=False).agg({"area": "first", **sums})


def as_rates():
    return book().eval("claims = claims / exposure")


def with_recovery():
    """A recovery of 100 on a policy with no claim, and 100 more paid on one with a claim."""
    rows = book().copy()
    rows.loc[rows["claims"].idxmin(), ["claims", "amount"]] = [1, -100]
    rows.loc[book()["claims"].idxmax(), "amount"] += 100
    return rows


TWO_PARTS = br.FrequencySeverity(frequency(["area"]), severity([], claims="claims"))

FAULTY_BOOKS = {
    "add a cancellation to the row that it reverses": (reversed_row, summed_by_policy),
    "never its logarithm": (
        lambda: book().assign(exposure=np.log(book()["exposure"])),
        lambda rows: rows.assign(exposure=np.exp(rows["exposure"])),
    ),
    "multiply them by the exposure": (as_rates, lambda rows: rows.eval("claims = claims * exposure")),
    "fill them with 0": (
        lambda: book().replace({"claims": {0: np.nan}, "amount": {0: np.nan}}),
        lambda rows: rows.fillna({"claims": 0, "amount": 0}),
    ),
    "Keep one of them": (
        lambda: pd.concat([book(), book()["area"]], axis=1),
        lambda rows: rows.loc[:, ~rows.columns.duplicated()],
    ),
    "Convert them to plain numbers": (
        lambda: book().assign(exposure=pd.to_timedelta(365 * book()["exposure"], unit="D")),
        lambda rows: rows.assign(exposure=rows["exposure"] / pd.Timedelta(days=365)),
    ),
}


@pytest.mark.parametrize("advice", FAULTY_BOOKS)
def test_mending_a_book_as_advised_gives_the_clean_books_price(advice):
    faulty, mend = FAULTY_BOOKS[advice]
    assert advice in refusal(TWO_PARTS.fit, faulty())
    clean = total_price(laplace_fit(TWO_PARTS, book()), book())
    assert total_price(laplace_fit(TWO_PARTS, mend(faulty())), book()) == pytest.approx(clean, rel=1e-6)


def test_recoveries_in_one_table_are_sent_to_a_model_that_nets_them():
    rows = with_recovery()
    assert "br.FrequencySeverity(..., policy=)" in refusal(TWO_PARTS.fit, rows)
    tables = replace(TWO_PARTS, policy="policy")._tables(rows, claims=rows.query("claims > 0"))
    assert tables["severity"].total.sum() == pytest.approx(rows["amount"].sum())


CELLS = pd.DataFrame({"g": list("aabb"), "exposure": 100.0, "pure_premium": [0, 20, 20, 40.0]})
TOTALS = pd.DataFrame({"claims": [5, 10, 20], "amount": [400, 1100, 2000.0]})

OTHER_MODELS = {
    'use errors="tweedie"': (cell_model([], errors="gamma"), {"errors": "tweedie"}, CELLS, 20),
    'use "gamma"': (severity([], claims="claims", family="lognormal"), {"family": "gamma"}, TOTALS, 100),
    '"inverse_gaussian"': (
        severity([], claims="claims", family="burr"),
        {"family": "inverse_gaussian"},
        TOTALS,
        100,
    ),
    "leave out the cap": (severity([], claims="claims", cap="auto"), {"cap": None}, TOTALS, 100),
    "Lower the threshold": (
        severity([], family="log_gamma", threshold=500),
        {"threshold": 100},
        TOTALS,
        3500 / 3,
    ),
}


@pytest.mark.parametrize("advice", OTHER_MODELS)
def test_the_advised_model_takes_every_row(advice):
    model, change, rows, mean = OTHER_MODELS[advice]
    assert advice in refusal(model.fit, rows)
    (table,) = replace(model, **change)._tables(rows).values()
    assert not table.left_out and table.total.sum() / table.weight.sum() == pytest.approx(mean)


def with_outcomes(fit):
    """Every call that reads rows with their outcomes, with what it takes before them."""
    return [
        (fit.validate, {}),
        (fit.lift, {}),
        (fit.base_premium, {}),
        (fit.actual_vs_expected, {"by": "vehicle"}),
        (fit.plot.actual_vs_expected, {"by": "vehicle"}),
        (fit.plot.residuals, {"against": "vehicle"}),
        (fit.plot.lift, {}),
        (fit.plot.double_lift, {"other": fit}),
        (br.compare, {"fits": {"one": fit}}),
    ]


@pytest.mark.parametrize("number", range(9))
def test_a_call_that_asks_for_the_claims_takes_them_and_offers_no_drop(number):
    call, keywords = with_outcomes(joined())[number]
    assert "claims=" in refusal(call, data=book(), **keywords)
    assert call(data=book(), claims=single_claims(), **keywords) is not None
    message = refusal(call, data=with_value("exposure", -1), claims=single_claims(), **keywords)
    assert "a negative exposure" in message and "invalid=" not in message


@pytest.mark.parametrize(
    ("method", "keywords", "also"),
    [
        ("actual_vs_expected", {"by": "vehicle"}, {"claims": single_claims}),
        ("base_premium", {"period": "vehicle"}, {"claims": single_claims}),
        ("forecast", {"by": "vehicle"}, {}),
    ],
)
def test_a_column_that_the_fit_does_not_keep_is_read_from_the_data(method, keywords, also):
    call = getattr(joined(), method)
    assert re.search("pass the (rows as )?data", refusal(call, **keywords))
    table = call(data=book(), **keywords, **{name: make() for name, make in also.items()})
    assert {"large", "medium", "small"} <= set(table.index)


def test_a_report_that_asks_for_more_takes_it(tmp_path):
    fit, path = joined(), tmp_path / "report.html"
    keywords = {"current": br.Tariff(200, {}), "loss_ratio": 0.7}
    assert "give tariff=" in refusal(fit.report, path, **keywords)
    keywords["tariff"] = fit.tariff()
    assert "give data= and premium=" in refusal(fit.report, path, **keywords)
    fit.report(path, data=book(), premium="premium", **keywords)
    assert "How far single risks move" in path.read_text(encoding="utf-8")


def test_a_tariff_with_no_claims_to_balance_to_balances_to_prices():
    fit = laplace_fit(TWO_PARTS, book())
    rows = book().query("claims == 0")
    assert "Leave out their outcome columns" in refusal(fit.tariff, rows)
    tariff = fit.tariff(rows.drop(columns=["claims", "amount"]))
    assert tariff.price(rows) @ rows["exposure"] == pytest.approx(total_price(fit, rows), rel=0.01)


def test_a_tariff_is_rebalanced_on_the_exposure_that_it_asks_for():
    tariff = br.Tariff(100, {"vehicle": {"small": 1, "medium": 1, "large": 2}})
    selected = tariff.select("vehicle", {"large": 1}, reason="flat")
    rows = book().rename(columns={"exposure": "years"})
    assert "exposure=" in refusal(selected.rebalance, rows)
    rebalanced = selected.rebalance(rows, exposure="years")
    assert rebalanced.price(rows) @ rows["years"] == pytest.approx(tariff.price(rows) @ rows["years"])


def test_a_tariff_with_an_offset_is_limited_as_advised():
    tariff = br.Tariff(1, {"vehicle": {"small": 1, "medium": 1, "large": 2}}, offsets=["premium"])
    assert "br.Tariff(1, {}, offsets=['premium'])" in refusal(tariff.limit, br.Tariff(200, {}), change=0.1)
    limited = tariff.limit(br.Tariff(1, {}, offsets=["premium"]), change=0.1)
    assert limited.price(book()).max() == pytest.approx(220)


def test_a_new_level_is_added_to_a_tariff_as_advised():
    tariff = br.Tariff(100, {"vehicle": {"small": 1, "medium": 1}})
    assert "br.Tariff()" in refusal(tariff.price, book())
    tables = tariff.tables()
    tables["vehicle"]["large"] = 2
    prices = br.Tariff(tariff.base_rate, tables).price(book())
    assert set(prices[book()["vehicle"] == "large"]) == {200}


def test_fits_that_cannot_be_compared_are_validated_side_by_side():
    claims = book().query("claims == 1")
    fits = {str(cap): laplace_fit(severity([], cap=cap), claims) for cap in (None, 3000)}
    assert "validate()" in refusal(br.compare, fits)
    errors = [fit.validate(claims)["mean_absolute_error"] for fit in fits.values()]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_duplicated_quotes_are_told_apart_as_advised():
    quotes = br.datasets.load("oklahoma_quotes")
    market = br.Market(["territory", "scenario"], company="company", premium="premium")
    assert "add the column that tells them apart" in refusal(market.fit, quotes)
    for change in ({"terms": [*market.terms, "gender"]}, {"profile": ["territory", "scenario", "gender"]}):
        (table,) = replace(market, **change)._tables(quotes).values()
        assert len(table) == len(quotes)


@pytest.mark.parametrize(
    ("model", "kind", "not_advised"),
    [
        (cell_model(within_variance=100.0), "for_spread_by_weight", "exposure_power=None"),
        (cell_model(exposure_power=None), "for_spread_by_weight", "exposure_power=None"),
        (cell_model(form="boxcox"), "for_spread_by_rate", "other errors."),
    ],
)
def test_a_check_advises_nothing_that_the_model_refuses_or_has(model, kind, not_advised, compulsory):
    def advice(model):
        return getattr(Advice.of(model.sample_prior(compulsory, draws=10)._result), kind)

    assert not_advised in advice(cell_model()) and not_advised not in advice(model)
