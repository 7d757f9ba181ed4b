"""The quick ways to number cells and values give what sorting does."""

import numpy as np
import pandas as pd
import pytest

from bayesrate.data.table import distinct_values, group, without_unused


@pytest.mark.parametrize(
    "sizes", [[3, 4], [2000, 2000, 50], [10**6] * 7], ids=["few keys", "many", "past 64 bits"]
)
def test_groups_are_numbered_in_sorted_order(sizes):
    columns = np.random.default_rng(1).integers(sizes, size=(5000, len(sizes)))[np.arange(20_000) % 5000]
    number, example = group(columns.T, len(columns))
    distinct, exact = np.unique(columns, axis=0, return_inverse=True)
    np.testing.assert_array_equal(number, exact)
    np.testing.assert_array_equal(columns[example], distinct)


@pytest.mark.parametrize("odd", [7.0, -3.0, 0.5, 1e-17, 1e9, 1e300, np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("least", [-50.0, 0.0, 2.0**53])
def test_distinct_numbers(odd, least):
    values = np.append(least + 2.0 * np.random.default_rng(1).integers(80, size=20_000), odd)
    codes, distinct = distinct_values(values)
    np.testing.assert_array_equal(distinct, np.unique(values))
    np.testing.assert_array_equal(distinct[codes], values)


@pytest.mark.parametrize("values", [["c", "a", None], ["a", "b", "c"], []])
def test_unused_levels_go_as_in_pandas(values):
    labels = pd.Categorical(values, categories=["c", "b", "a"], ordered=True)
    pd.testing.assert_extension_array_equal(without_unused(labels), labels.remove_unused_categories())
