"""Levels that have no rows: `Ordered` prices those that were declared, and other terms say how."""

import pandas as pd
import polars as pl
import pytest
from helpers import frequency
from invariants.laplace import laplace_fit

import bayesrate as br

NAMES = ["low", "mid", "high", "top"]
SEEN = ["low", "mid", "top"]
CATEGORIES = pd.Categorical(SEEN, NAMES, ordered=True)


def book(values):
    return pd.DataFrame({"size": values, "exposure": 50_000.0, "claims": [5000, 7000, 14_000]})


def price(term, data, value):
    return laplace_fit(frequency([term]), data).predict(pd.DataFrame({"size": [value]}))["mean"][0]


@pytest.mark.parametrize(
    ("term", "data", "value"),
    [
        (br.Ordered("size", order=NAMES), book(SEEN), "high"),
        (br.Ordered("size"), book(CATEGORIES), "high"),
        (br.Ordered("size"), pl.from_pandas(book(SEEN)).cast({"size": pl.Enum(NAMES)}), "high"),
        (br.Ordered("size", bands=[25, 40, 60]), book([20, 35, 70]), 50),
    ],
    ids=["order", "categorical", "enum", "bands"],
)
def test_a_declared_level_with_no_rows_lies_between_its_neighbours(term, data, value):
    assert price(term, data, value) == pytest.approx((0.14 * 0.28) ** 0.5, rel=0.1)


def test_a_factor_has_no_level_for_an_unused_category():
    assert laplace_fit(frequency(["size"]), book(CATEGORIES)).relativities()["level"].tolist() == SEEN


@pytest.mark.parametrize(
    ("term", "values", "value", "advice", "advised"),
    [
        (br.Ordered("size"), [1, 2, 4], 3, "list it in order=", br.Ordered("size", order=[1, 2, 3, 4])),
        (
            br.Factor("size", bands=[1, 2, 3]),
            [1, 2, 4],
            3,
            "with br.Ordered",
            br.Ordered("size", bands=[1, 2, 3]),
        ),
        (
            br.Fixed("size", {1: 1, 2: 1.4, 4: 2.8}),
            [1, 2, 4],
            3,
            "add them to the fixed scale",
            br.Fixed("size", {1: 1, 2: 1.4, 3: 2, 4: 2.8}),
        ),
    ],
)
def test_the_advice_on_a_new_level_keeps_the_order_or_the_scale(term, values, value, advice, advised):
    with pytest.raises(br.DataError, match=advice):
        price(term, book(values), value)
    assert price(advised, book(values), value) == pytest.approx(0.2, rel=0.1)


def test_a_level_called_unknown_has_no_place_in_the_order():
    table = laplace_fit(frequency([br.Ordered("size")]), book(["Unknown", "1", "2"])).relativities()
    assert table["level"].tolist() == ["1", "2", "Unknown"]
