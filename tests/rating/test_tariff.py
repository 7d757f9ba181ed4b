"""Tariffs that are typed in: their prices, and judgement on them."""

import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayesrate as br

AREAS = {"town": 1.0, "city": 1.5, "rural": 0.8}
TARIFF = br.Tariff(100, {"area": AREAS, "age": {"<25": 2.0, "25-59": 1.0, "60+": 1.2}})
BOOK = pd.DataFrame(
    {"area": ["town", "city", "rural"], "age": [19, 25, 60], "exposure": [1.0, 2, 3]}, index=list("xyz")
)


def test_a_price_is_the_base_rate_times_the_tables():
    pd.testing.assert_series_equal(TARIFF.price(BOOK), pd.Series([200.0, 150, 96], BOOK.index, name="price"))
    assert TARIFF.price(BOOK.assign(age="25-59").astype({"area": "category"})).tolist() == [100, 150, 80]


def test_tables_of_several_columns_new_levels_and_offsets():
    tables = {("a", "b"): {("x", 1): 2.0, "x | 2": 3.0}, "c": {"p": 1.0, "(new level)": 5.0, "(blank)": 7.0}}
    tariff = br.Tariff(1, tables, offsets="o")
    risks = pd.DataFrame({"a": "x", "b": [1.0, 2.0, 2.0], "c": ["p", "q", None], "o": [1, 1, 10]})
    assert tariff.price(risks).tolist() == [2, 15, 210]
    assert br.Tariff(1, tariff.tables(), offsets="o").price(risks).tolist() == [2, 15, 210]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": ["town", "cty", "town"]}, r"'cty' \(column 'area', row y\). Did you mean 'city'"),
        ({"area": ["town", None, " "]}, r"2 rows have a missing level \(column 'area', rows y, z\)"),
        ({"age": [19, 59.5, 60]}, r"'59.5' \(column 'age', row y\)"),
    ],
)
def test_a_row_with_no_rate_is_named(change, message):
    with pytest.raises(br.DataError, match=message):
        TARIFF.price(BOOK.assign(**change))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: br.Tariff(0, {}), "base_rate must be a number above 0"),
        (lambda: br.Tariff(1, {"a": {"x": -1}}), "level 'x' of 'a' must be a number above 0"),
        (lambda: br.Tariff(1, {"a": {7: 1, "7": 2}}), "has '7' twice"),
        (lambda: br.Tariff(1, {"a": {np.nan: 1}}), "no blank"),
        (lambda: TARIFF.select("aera", {"city": 1}, reason="r"), "Did you mean 'area'"),
        (lambda: TARIFF.select("area", {"cty": 1}, reason="r"), "Did you mean 'city'"),
        (lambda: TARIFF.select("area", {"city": 1}, reason=" "), "with its reason"),
        (lambda: TARIFF.round(2), "such as 0.01"),
        (lambda: TARIFF.limit(TARIFF, change=10), "such as 0.1 for 10%"),
        (lambda: TARIFF.limit({"area": AREAS}, change=0.1), "must be a br.Tariff"),
        (lambda: TARIFF.limit(br.Tariff(1, {"area": {"N": 1}}), change=0.1), "no level of 'area' in common"),
        (lambda: TARIFF.rebalance(BOOK.drop(columns="exposure")), "Name it in exposure="),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(br.SpecError, match=message):
        call()


def test_each_step_gives_a_new_tariff_and_rebalancing_restores_the_total():
    selected = TARIFF.select("area", {"city": 1.234}, reason="to grow")
    final = selected.round(0.05).rebalance(BOOK)
    assert final.tables()["area"].to_dict() == {"town": 1, "city": 1.25, "rural": 0.8}
    assert final.base_rate == pytest.approx(100 * 788 / 738)
    assert [step.split()[0] for step in final.steps] == ["Selected", "Rounded", "Rebalanced"]
    assert "to grow" in repr(final) and len(selected.steps) == 1
    copy_of_area = TARIFF.tables()["area"]
    copy_of_area["city"] = 9
    assert TARIFF.steps == () and TARIFF.tables()["area"].to_dict() == AREAS


def test_halves_round_up_and_nothing_rounds_to_zero():
    rounded = br.Tariff(1, {"a": {"x": 1.005, "y": 0.004, "z": 0.285}}).round(0.01)
    assert rounded.tables()["a"].tolist() == [1.01, 0.01, 0.29]
    assert "would have been 0, and are 0.01: a y" in rounded.steps[0]


def test_a_limit_is_on_the_current_tariff_restated_on_the_new_base():
    current = br.Tariff(
        70, {"Area": {"rural": 1.0, "town": 1.25, "city": 1.5}, "fuel": {"gas": 1, "diesel": 1.5}}
    )
    limited = TARIFF.limit(current, change=0.1)
    tables = {name: table.to_dict() for name, table in limited.tables().items()}
    assert tables["area"] == pytest.approx({"town": 1, "city": 1.2 * 1.1, "rural": 0.8})
    assert tables["age"] == pytest.approx({"<25": 1.1, "25-59": 1, "60+": 1.1})
    assert tables["fuel"] == pytest.approx({"gas": 1, "diesel": 1.35})
    assert limited.base_rate == 100 and "held 4 levels" in limited.steps[0]


@pytest.mark.parametrize(
    "term", [br.Factor("age", bands=[30, 50], base=40), br.Linear("age", base=40)], ids=repr
)
def test_a_limit_holds_at_every_age_whatever_the_bands(term):
    from invariants.laplace import laplace_fit

    ages = pd.DataFrame({"age": range(18, 80), "exposure": 1e4})
    ages["claims"] = np.rint(3000 * np.exp(-0.03 * ages["age"]))
    tariff = laplace_fit(br.Frequency([term], claims="claims", exposure="exposure"), ages).tariff()
    current = br.Tariff(tariff.base_rate, {"age": {"<25": 1.3, "25-59": 1.0, "60+": 0.9}})
    moves = tariff.limit(current, change=0.1).price(ages) / current.price(ages)
    np.testing.assert_allclose(moves, (tariff.price(ages) / current.price(ages)).clip(0.9, 1.1), rtol=1e-9)


def test_a_limit_cuts_typed_bands_where_the_current_ones_are_cut():
    current = br.Tariff(100, {"age": {"18-24": 3, "25-64": 1, "65+": 1.3}})
    limited = br.Tariff(100, {"age": {"18-39": 1.5, "40+": 1}}).limit(current, change=0.1)
    prices = limited.price(pd.DataFrame({"age": [18, 24, 25, 39, 40, 64, 65, 90]}))
    assert prices.tolist() == pytest.approx([270, 270, 110, 110, 100, 100, 117, 117])
    with pytest.raises(br.DataError, match="17"):
        limited.price(pd.DataFrame({"age": [17]}))


def test_a_limit_cuts_bands_at_each_number_that_the_current_tariff_lists():
    current = br.Tariff(100, {"years": {0: 2, 1: 1.5, 2: 1, 3: 1}})
    limited = br.Tariff(100, {"years": {"0-1": 1.6, "2-3": 1}}).limit(current, change=0.1)
    assert limited.price(pd.DataFrame({"years": range(4)})).tolist() == pytest.approx([180, 160, 100, 100])


def two_way(*values):
    return {("area", "age"): dict(zip(product("AB", ["old", "young"]), values, strict=True))}


SAME_PRICES = {
    "one table": br.Tariff(100, two_way(1, 2, 1.5, 4.5)),
    "on one base": br.Tariff(
        100, {"area": {"A": 1, "B": 1.5}, "age": {"old": 1, "young": 2}} | two_way(1, 1, 1, 1.5)
    ),
    "on another": br.Tariff(
        450, {"area": {"A": 4 / 9, "B": 1}, "age": {"old": 1 / 3, "young": 1}} | two_way(1.5, 1, 1, 1)
    ),
}
FOUR_RISKS = pd.DataFrame(product("AB", ["old", "young"]), columns=["area", "age"])


@pytest.mark.parametrize(("new", "current"), list(product(SAME_PRICES, repeat=2)))
def test_a_limit_changes_nothing_where_only_the_tables_differ(new, current):
    limited = SAME_PRICES[new].limit(SAME_PRICES[current], change=0.01)
    assert limited.price(FOUR_RISKS).tolist() == pytest.approx([100, 200, 150, 450])
    assert "None had moved further" in limited.steps[0]


@pytest.mark.parametrize("new", ["one table", "on one base"])
def test_a_limit_holds_a_new_interaction(new):
    current = br.Tariff(100, {"area": {"A": 1, "B": 1.5}, "age": {"old": 1, "young": 2}})
    limited = SAME_PRICES[new].limit(current, change=0.1)
    assert limited.price(FOUR_RISKS).tolist() == pytest.approx([100, 200, 150, 330])


def test_a_limit_needs_the_same_offsets_in_both_tariffs():
    changes = br.Tariff(1, {"area": {"A": 1, "B": 1.5}}, offsets="today")
    with pytest.raises(br.SpecError, match=r"'today'.*br.Tariff\(1, \{\}, offsets=\['today'\]\)"):
        changes.limit(SAME_PRICES["one table"], change=0.1)
    limited = changes.limit(br.Tariff(1, {}, offsets=["today"]), change=0.1)
    assert limited.price(FOUR_RISKS.assign(today=100)).tolist() == pytest.approx([100, 100, 110, 110])


def test_pricing_needs_no_pymc():
    code = (
        "import sys, pandas, bayesrate\n"
        "bayesrate.Tariff(1, {'a': {'x': 2}}).price(pandas.DataFrame({'a': ['x']}))\n"
        "sys.exit('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
