import numpy as np
import pandas as pd
import pytest
from helpers import frequency
from known import at_mode

import bayesrate as br
from bayesrate.checks.score_tests import UNTESTABLE, ScoreTest, coded_term
from bayesrate.passes.coded import CodedMatrix


def counts(rng, rows, levels):
    """Poisson counts whose rate is 30% higher where a is even and b is 0."""
    frame = pd.DataFrame({"a": rng.permutation(rows) % levels, "b": rng.integers(3, size=rows)})
    departs = (frame["a"] % 2 == 0) & (frame["b"] == 0)
    return frame.assign(exposure=1.0, claims=rng.poisson(np.where(departs, 2.6, 2.0)))


def departure(part):
    cells = part.table.cells.astype(int)
    return ((cells["a"] % 2 == 0) & (cells["b"] == 0)).to_numpy(float)


@pytest.fixture(scope="module")
def part():
    return at_mode(frequency(["a", "b"]), counts(np.random.default_rng(1), 600, 6))._result.first


def test_every_solver_gives_one_effect_the_same_test(part):
    values = departure(part)
    iterative = ScoreTest.at_mean(part)
    dense = iterative.allowing_for(
        CodedMatrix.side_by_side([coded_term(fitted, part) for fitted in part.terms])
    )
    expected = iterative.one_effect(values)
    assert dense.one_effect(values).p_value == pytest.approx(expected.p_value)
    assert dense.one_effect_by_f(values).estimate == pytest.approx(expected.estimate)
    # The factorised solver: two groups leave one contrast, whose chi-square has the model's own variance.
    by_groups = iterative.correlated_groups(values.astype(int))
    assert by_groups.df == 1
    assert by_groups.spread**2 == pytest.approx(expected.spread**2 * (1 - 1 / by_groups.statistic))


def test_what_the_terms_express_is_untestable_by_every_statistic(part):
    level = part.table.cells["a"].astype(int).to_numpy()
    test = ScoreTest.at_mean(part)
    assert test.one_effect(level**2.0) is UNTESTABLE
    assert test.one_effect_by_f(level**2.0) is UNTESTABLE
    assert test.correlated_groups(level) is UNTESTABLE
    assert test.independent_groups(level) is UNTESTABLE


def test_a_term_of_30_000_levels_is_projected_out():
    data = counts(np.random.default_rng(1), 90_000, 30_000)
    part = at_mode(frequency([br.Pooled("a"), "b"]), data)._result.first
    test = ScoreTest.at_mean(part).one_effect(departure(part))
    assert test.estimate == pytest.approx(np.log(1.3), abs=0.05)
    assert test.p_value < 1e-6
