"""Several models at once: fit them together, and rank the fits."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial

import pandas as pd

from bayesrate.arguments import whole_number
from bayesrate.comparison import ranking, validation
from bayesrate.comparison.executors import check_executor, run_all
from bayesrate.data.rules import Invalid
from bayesrate.data.source import Data
from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.fit import Fit
from bayesrate.models import fitting
from bayesrate.models.base import Model
from bayesrate.results.result import Result, takes_claims
from bayesrate.results.rows import require_claims_used


def compare(
    fits: Mapping[str, Fit],
    *,
    folds: int | None = None,
    data: Data | None = None,
    claims: Data | None = None,
    refits: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """A ranking of fits of one outcome, by how well they predict rows that they have not seen.

    By default each fitted row is left out in turn, by Pareto-smoothed importance sampling. Densities are in the
    outcome's own units, so forms and families compare fairly. A robust fit is scored by its family's density,
    tempered by its overdispersion while it is averaged over the draws: docs/comparison.md has the formula.

    Parameters
    ----------
    fits : dict of str to Fit
        The fits by name. Unless `data` is given, they must have the same rows in the same order.
    folds : int, optional
        Refit every model on the same folds, at least 2, instead of leaving out single rows. Not with `data`.
    data : data frame, path or File, optional
        Score the fits on these rows, which need the outcome too. By default the fitted rows are used.
    claims : data frame, path or File, optional
        The single claims of `data`, for the fits whose model joins a claims table. Only with `data`.
    refits : int, optional
        Where importance sampling is unreliable for a row, the model is fitted again without it, at most this
        many times for each fit. By default 20, and none above 50,000 rows. Not used with `folds` or `data`.
    seed : int, default 0
        Sets the folds and the draws of the refits.
    executor : concurrent.futures.Executor, optional
        Where the refits run. By default they run one after another. The figures are the same on any.

    Returns
    -------
    pandas.DataFrame
        Indexed by `model`, the fit's name, best first. ``attrs["method"]`` says how it was made.

        - `elpd`, `se`: the log predictive density summed over the rows, and its standard error. Higher is better.
        - `difference`, `difference_se`: `elpd` less the best fit's, and its standard error from the paired rows.
        - `mcse`: the error in `elpd` from having only so many draws.
        - `sentence`: the verdict in plain words, with any doubts about it.

        Leaving out single rows adds:

        - `effective_parameters`: how much better the model does on a row when it has seen it, summed.
        - `refitted`: the number of rows that were left out by fitting again.
        - `unreliable`: the number that needed that and did not get it. The sentence names them.

        `folds` or `data` adds the scores of `Fit.validate` instead: `deviance`, `mean_squared_error`,
        `mean_absolute_error`, `gini`, `lift`, `balance` and `deviance_power`. Over folds, the deviance is summed
        and the others are averaged by exposure.

    Raises
    ------
    DataError
        If the fits' densities do not describe the same thing: other rows or outcomes, different caps or layers,
        or a cap that one family reads as an amount and the other as "at least".

    Warns
    -----
    BayesrateWarning
        Once, if any score is in doubt.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(5_000, seed=1)
    >>> columns = {"claims": "claims", "exposure": "exposure"}
    >>> models = {"flat": br.Frequency([], **columns), "by age": br.Frequency(["driver_age"], **columns)}
    >>> table = br.compare(br.fit_many(models, policies, seed=1))
    >>> list(table.index)
    ['by age', 'flat']
    >>> table.attrs["method"]
    'Leave-one-out, on the outcome of each of 5,000 rows.'
    """
    _require_named("compare", fits, Fit, "fit")
    if refits is not None:
        refits = whole_number("refits", refits, least=0)
    seed = whole_number("seed", seed, least=0)
    check_executor(executor)
    results = {name: fit._result for name, fit in fits.items()}
    if data is not None:
        if folds is not None:
            raise SpecError("Give folds= to split the fitted rows, or data= to score new ones, but not both.")
        table, cautions = ranking.by_new_data(results, data, claims)
    elif claims is not None:
        raise SpecError("claims= needs the policies too, as data=.")
    else:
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
    invalid: Invalid = "raise",
    claims: Data | None = None,
) -> dict[str, Fit]:
    """A fit of each of several models to the same data, made one after another or in parallel.

    Each is the fit that the model's own `fit` gives with this `seed`. The data is checked for every model
    before any is sampled, and only its checked columns are sent to the executor.

    Parameters
    ----------
    models : dict of str to model
        The models by name.
    data : data frame, path or File
        The experience, with every column that any of the models names.
    executor : concurrent.futures.Executor, optional
        Where the fits run. By default they run one after another. The fits are the same on any.
    seed : int, optional
        The seed of every fit. By default one is chosen at random, and kept in `Fit.seed`.
    draws : int, default 1000
        The number of draws in each chain, at least 10.
    chains : int, default 4
        The number of chains.
    invalid : {"raise", "drop"}, default "raise"
        Whether faulty rows raise a `DataError`, or are left out and listed in `Fit.left_out`.
    claims : data frame, path or File, optional
        A table of single claims. It goes to the models that join one, and only they need it.

    Returns
    -------
    dict of str to Fit
        The fits, under the names and in the order of `models`: what `compare` takes. If Ctrl-C or an error
        stops the run after some have finished, the exception has those as its attribute ``fits``.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(2_000, seed=1)
    >>> columns = {"claims": "claims", "exposure": "exposure"}
    >>> models = {"flat": br.Frequency([], **columns), "by area": br.Frequency(["area"], **columns)}
    >>> fits = br.fit_many(models, policies, seed=1)
    >>> list(fits)
    ['flat', 'by area']
    """
    _require_named("fit_many", models, Model, "model")
    check_executor(executor)
    require_claims_used(claims, data, models.values())
    seed = fitting.choose_seed(seed)
    tasks = []
    for name, model in models.items():
        with _naming(name):
            model_claims = claims if takes_claims(model) else None
            tables = model._tables(data, invalid, claims=model_claims, summed=True)
            plans = model._plans(tables)
            tasks.append(partial(model._sample, plans, seed=seed, draws=draws, chains=chains, progress=False))
    finished: dict[int, Result] = {}
    try:
        results = run_all(tasks, executor, finished)
    except BaseException as stop:
        if finished:
            vars(stop)["fits"] = _as_fits(models, finished)
            stop.add_note(
                "The fits that had finished are kept: in a notebook, take them from sys.last_value.fits."
            )
        raise
    return _as_fits(models, dict(enumerate(results)))


def _as_fits(models: Mapping[str, Model], by_position: Mapping[int, Result]) -> dict[str, Fit]:
    """Each warns as it would have alone."""
    fits = {}
    for position, (name, model) in enumerate(models.items()):
        if position in by_position:
            fitting.warn_once(by_position[position], f"{name!r}: ", stacklevel=3)
            fits[name] = model._wrap(by_position[position])
    return fits


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Say which model an error belongs to."""
    try:
        yield
    except (DataError, SpecError) as error:
        raise type(error)(f"Model {name!r}: {error}") from None


def _require_named(function: str, given: object, kind: type, noun: str) -> None:
    if not isinstance(given, Mapping) or not given:
        raise SpecError(
            f'{function} takes a dictionary of {noun}s by name, such as {{"a": {noun}, "b": other}}.'
        )
    for name, value in given.items():
        if not isinstance(value, kind):
            advice = " Fit it first, or use br.fit_many." if isinstance(value, Model) else ""
            raise SpecError(f"{name!r} is a {type(value).__name__}, not a {noun}.{advice}")
