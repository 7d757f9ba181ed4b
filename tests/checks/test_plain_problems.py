from dataclasses import replace

import pandas as pd
import pytest

import bayesrate as br
from bayesrate.checks.convergence import plain_problems
from bayesrate.results.result import Diagnostics

TROUBLE = "The calculation ran into trouble, so the ranges may be wrong."
UNSETTLED = "The calculation has not settled: running it again could give other figures."
CANNOT_HAPPEN = "The model allows for rates that cannot happen, so its averages are unreliable."


@pytest.mark.parametrize(
    ("diagnostics", "wanted"),
    [
        (Diagnostics(True, 900, 1.0, 0), []),
        (Diagnostics(False, 900, 1.0, 7, ("One.",)), [TROUBLE]),
        (Diagnostics(False, 90, 1.0, 0, ("One.",)), [UNSETTLED]),
        (Diagnostics(False, 900, 1.2, 7, ("One.", "Two.")), [TROUBLE, UNSETTLED]),
        (Diagnostics(False, 900, 1.0, 0, ("One.",)), [CANNOT_HAPPEN]),
        (Diagnostics(False, 90, 1.0, 0, ("One.", "Two.")), [UNSETTLED, CANNOT_HAPPEN]),
    ],
)
def test_the_figures_and_not_the_words_tell_the_kind(boxcox_fit, diagnostics, wanted):
    assert plain_problems(replace(boxcox_fit._result, diagnostics=diagnostics)) == wanted


def test_a_negative_rate_is_counted_again_after_loading(tmp_path):
    cells = pd.DataFrame(
        {"a": list("xxyy"), "b": list("pqpq"), "rate": [100, 10, 10, 1], "n": [1000, 1000, 1000, 1]}
    )
    model = br.CellModel(["a", "b"], rate="rate", exposure="n", form="additive", within_variance=100)
    with pytest.warns(br.BayesrateWarning, match=r"in 1 cell; rates\(\) shows which"):
        fit = model.fit(cells, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.diagnostics() == fit.diagnostics()
    assert plain_problems(loaded._result) == [
        "The fitted rate is zero, negative or infinite in 1 cell. The multiplicative form keeps every rate positive."
    ]
