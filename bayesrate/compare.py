"""Several models at once: fit them together, and rank the fits."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from bayesrate.arguments import whole_number
from bayesrate.comparison import ranking, validation
from bayesrate.comparison.executors import check_executor, run_all
from bayesrate.data.source import Data
from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.fit import Fit
from bayesrate.models import fitting
from bayesrate.models.base import Model
from bayesrate.results.rows import require_claims_used


def compare(
    fits: Mapping[str, Fit],
    *,
    folds: int | None = None,
    data: Data = None,
    claims: Data = None,
    refits: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Rank fits of one outcome by how well they predict unseen rows. Indexed by name, best first.

    `elpd` is the summed log predictive density in the outcome's own units, so forms and families compare
    fairly. It comes with its `se`, its `difference` from the best, `difference_se`, and a plain `sentence`.

    By default each row is left out in turn, by Pareto-smoothed importance sampling. Where that is unreliable
    the model is fitted again without the row, at most `refits` times for each fit: by default 20, and none
    above 50,000 rows. The sentence names any rows that remain.

    With `folds`, every model is refitted on the same folds. With `data` (and `claims`, for a model that has a
    claims table), the fits are scored on those rows. Both add the scores of `Fit.validate`.

    `seed` sets the folds and the refits, which run on `executor`: any from `concurrent.futures`.
    """
    _require_named("compare", fits, Fit, "fit")
    refits = None if refits is None else whole_number("refits", refits, least=0)
    seed = whole_number("seed", seed, least=0)
    check_executor(executor)
    results = {name: fit._result for name, fit in fits.items()}
    if data is not None:
        if folds is not None:
            raise SpecError("Give folds= to split the fitted rows, or data= to score new ones, but not both.")
        table, cautions = ranking.by_new_data(results, data, claims)
    else:
        require_claims_used(claims, data, [fit.model for fit in fits.values()])
        for name, result in results.items():
            validation.require_posterior(result, repr(name))
        if folds is None:
            table, cautions = ranking.by_leaving_out(results, refits=refits, seed=seed, executor=executor)
        else:
            table, cautions = ranking.by_folds(results, folds, seed=seed, executor=executor)
    if cautions:
        warnings.warn("\n".join(cautions), BayesrateWarning, stacklevel=2)
    return table


def fit_many(
    models: Mapping[str, Model],
    data: Data,
    *,
    executor: Executor | None = None,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    invalid: str = "raise",
    claims: Data = None,
) -> dict[str, Fit]:
    """Fit each model to `data`, one after another or on `executor`: any from `concurrent.futures`.

    Each fit is the one that the model's own `fit` gives with this `seed`. The data is checked for every model
    before any is sampled, and only its checked columns are sent to the executor. `claims` goes to the models
    that take a claims table.
    """
    _require_named("fit_many", models, Model, "model")
    check_executor(executor)
    require_claims_used(claims, data, models.values())
    sample = partial(
        fitting.sample, seed=fitting.choose_seed(seed), draws=draws, chains=chains, progress=False
    )
    tasks = []
    for name, model in models.items():
        with _naming(name):
            tables = model._tables(data, invalid, claims=claims if model._takes_claims else None, summed=True)
            tasks.append(partial(sample, model, model._plans(tables)))
    results = dict(zip(models, run_all(tasks, executor), strict=True))
    for name, result in results.items():
        fitting.warn_once(result, f"{name!r}: ")
    return {name: models[name]._wrap(result) for name, result in results.items()}


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except (DataError, SpecError) as error:
        raise type(error)(f"Model {name!r}: {error}") from None


def _require_named(function: str, given: Any, kind: type, noun: str) -> None:
    if not isinstance(given, Mapping) or not given:
        raise SpecError(
            f'{function} takes a dictionary of {noun}s by name, such as {{"a": {noun}, "b": other}}.'
        )
    for name, value in given.items():
        if not isinstance(value, kind):
            advice = " Fit it first, or use br.fit_many." if isinstance(value, Model) else ""
            raise SpecError(f"{name!r} is a {type(value).__name__}, not a {noun}.{advice}")
