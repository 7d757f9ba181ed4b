import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest

import bayesrate as br
from bayesrate.models import fitting


@pytest.fixture(scope="module")
def work(costs, book, frequency):
    def run(executor):
        models = {"frequency": frequency, "cost": costs["singles"].model}
        fits = br.fit_many(models, book[0], claims=book[1], seed=4, draws=500, executor=executor)
        folds = fits["frequency"].cross_validate(2, seed=5, executor=executor)
        return [folds, *(fit.relativities() for fit in fits.values())]

    expected = run(None)

    def check(executor):
        for one, other in zip(run(executor), expected, strict=True):
            pd.testing.assert_frame_equal(one, other, check_exact=True)

    return check


def test_threads(work):
    with ThreadPoolExecutor(2) as executor:
        work(executor)


@pytest.mark.slow
def test_processes(work):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        work(executor)


@pytest.mark.slow
def test_a_local_dask_cluster(work):
    distributed = pytest.importorskip("distributed", reason="needs Dask: install bayesrate[dask]")
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    # Even with no dashboard, the scheduler serves a status page; this keeps it on loopback and a free port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**local, scheduler_kwargs=scheduler) as cluster,
        distributed.Client(cluster) as client,
    ):
        work(client.get_executor())
        with pytest.raises(br.SpecError, match="get_executor"):
            work(client)


def test_a_batch_gives_each_model_its_own_fit(costs, book):
    alone = costs["totals"].model.fit(book[0], seed=1, draws=500, progress=False)
    pd.testing.assert_frame_equal(alone.parameters(), costs["totals"].parameters())


def test_faults_name_the_model_and_warnings_reach_the_caller(frequency, book):
    wrong = br.Frequency(["region"], claims="claims", exposure="exposure")
    with pytest.raises(br.DataError, match="Model 'b': The data has no column 'region'"):
        br.fit_many({"a": frequency, "b": wrong}, book[0])
    with (
        ThreadPoolExecutor(1) as executor,
        pytest.warns(br.BayesrateWarning, match="'a': The draws are too few"),
    ):
        fits = br.fit_many({"a": frequency}, book[0], draws=20, seed=1, executor=executor)
    with pytest.warns(br.BayesrateWarning, match="did not pass its diagnostics"):
        br.compare(fits)


@pytest.mark.parametrize("workers", [0, 1])
def test_ctrl_c_keeps_the_fits_that_had_finished(workers, portfolio, frequency, monkeypatch):
    sample = fitting.sample

    def stop_at_the_second(model, plans, **settings):
        if model.terms:
            raise KeyboardInterrupt
        return sample(model, plans, **settings)

    monkeypatch.setattr(fitting, "sample", stop_at_the_second)
    models = {"flat": replace(frequency, terms=[]), "rated": frequency}
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt) as caught:
        br.fit_many(models, portfolio, seed=1, executor=pool if workers else None)
    assert list(caught.value.fits) == ["flat"] and caught.value.fits["flat"].diagnostics().ok
