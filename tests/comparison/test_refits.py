"""A model that fits is never refused on part of its rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, severity
from invariants.cases import MODELS, Case, terms_of

import bayesrate as br
from bayesrate.comparison.scored_rows import ScoredRows
from bayesrate.results.base_choice import choose_base


@pytest.mark.parametrize("model", MODELS)
def test_every_term_keeps_its_effects_and_a_base_on_a_single_row(model):
    case = Case(model, terms_of(model), ("not recorded",))
    rows = ScoredRows(case.model._tables(case.rows, claims=case.claims))
    whole = case.model._plans(rows.tables)
    first_loss = np.arange(len(rows)) == np.argmax(rows.total > 0)
    part = case.model._plans(rows.take(first_loss).tables, refit=True)
    for name, plan in whole.items():
        for of_part, of_whole in zip(part[name].terms, plan.terms, strict=True):
            assert not of_part.encoding.design(plan.table.cells).new
            if (
                "years:distance" not in of_whole.name
            ):  # A surface cuts its bands by the exposure that it is given.
                assert of_part.encoding.names == of_whole.encoding.names
    assert choose_base(list(part.values())).keys() == choose_base(list(whole.values())).keys()


def test_a_slope_that_one_row_informs_is_cross_validated():
    rng = np.random.default_rng(1)
    claims = pd.DataFrame({"age": [*rng.integers(18, 75, 399), 84], "amount": rng.gamma(2, 1000, 400)})
    scores = fit(severity([br.Curve("age", knots=[30, 75])]), claims).cross_validate(2, seed=1)
    assert np.isfinite(scores["deviance"]).all()
