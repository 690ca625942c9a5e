import os

import joblib
import pytest
from optuna.distributions import IntDistribution
from sklearn.datasets import make_regression
from sklearn.ensemble import RandomForestRegressor

from socml.search._budget import SEARCHERS, make_searcher

X, y = make_regression(60, 3, noise=20, random_state=0)


def run(name, n_jobs=None):
    """The results of a search, and the processes that scored it."""
    space = {"n_estimators": IntDistribution(1, 6), "min_samples_leaf": [1, 2, 4]}
    scoring = {"r2": "r2", "process": lambda model, X, y: os.getpid()}
    settings = {"scoring": scoring, "refit": "r2", "cv": 2, "n_jobs": n_jobs, "random_state": 0}
    search = make_searcher(name, RandomForestRegressor(random_state=0), space, 9, **settings).fit(X, y)
    results = search.cv_results_
    processes = {*results["split0_test_process"], *results["split1_test_process"]}
    return (results["params"], results["mean_test_r2"].tolist(), search.best_params_), processes


def test_two_processes_give_the_results_of_one():
    results, processes = run("gsa", n_jobs=2)
    assert results == run("gsa")[0] and os.getpid() not in processes


def test_a_dask_cluster_gives_the_results_of_one_process():
    distributed = pytest.importorskip("distributed")
    expected = {name: run(name)[0] for name in SEARCHERS}
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Even without a dashboard the scheduler serves HTTP, by default on the fixed port 8787.
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        workers, used = set(client.run(os.getpid).values()), set()
        for name in SEARCHERS:
            results, processes = run(name)
            assert results == expected[name]
            used |= processes
    assert used == workers and len(workers) == 2
