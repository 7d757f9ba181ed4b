"""What it means for an engine to agree with pandas."""

import numpy as np
import pandas as pd

from bayesrate.families.base import At, Dot, ExpSum, RiskSum


def counts(table):
    return [(item.reason, item.count, item.invalid) for item in table.left_out]


def assert_same(model, data, expected, invalid="raise"):
    """The same cells, rows left out, units, and sufficient statistics but for a constant."""
    tables, wanted = model._tables(data, invalid, summed=True), model._tables(expected, invalid)
    for name, component in model._components().items():
        ours, theirs = tables[name], wanted[name]
        pd.testing.assert_frame_equal(ours.cells, theirs.cells)
        assert counts(ours) == counts(theirs)
        assert set(theirs.notes) <= set(ours.notes)
        np.testing.assert_allclose(ours.cell_weight, theirs.cell_weight, rtol=1e-12)
        np.testing.assert_allclose(ours.by_cell(ours.total), theirs.by_cell(theirs.total), rtol=1e-12)
        found = component._family(ours).statistics(ours.for_likelihood)
        statistics = component._family(theirs).statistics(theirs)
        assert found.keys() == statistics.keys()
        for key in statistics.keys() - {"constant"}:
            a, b = (_numbers(each[key]) for each in (found, statistics))
            np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-9, err_msg=key)
    return tables


def _numbers(value):
    if isinstance(value, RiskSum):
        return np.array([value.cells, value.weights, value.rows, value.claims])
    if isinstance(value, Dot | ExpSum):
        return value.weights
    return np.sort(np.ravel(value.cells if isinstance(value, At) else value))
