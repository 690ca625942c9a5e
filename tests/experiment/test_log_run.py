"""MLflow from Python, against one real store that all of these tests share."""

import json
import shutil
import socket

import mlflow
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeRegressor

import socml
from socml.cli import main
from socml.cli._ui import _print_links
from socml.experiment import open_store


@pytest.fixture(scope="module")
def shared_uri(blank_database, tmp_path_factory):
    return f"sqlite:///{shutil.copy(blank_database, tmp_path_factory.mktemp('shared'))}"


@pytest.fixture
def store(shared_uri, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", shared_uri)
    return open_store()


@pytest.fixture(scope="module")
def cells(make_cells):
    return make_cells("DST_25C", "US06_25C")


@pytest.fixture(scope="module")
def network(cells):
    return socml.RBFNetworkSOC(10).fit(cells.data, cells.target)


def children_of(store, run_id):
    return store.client.search_runs([store.experiment_id], f"tags.mlflow.parentRunId = '{run_id}'")


def table_of(store, run_id):
    return pd.read_csv(store.client.download_artifacts(run_id, "candidates.csv", "."))


def test_a_search_is_logged_with_its_winner_its_curve_and_a_child_for_each_case(store, cells, make_cells):
    search = socml.GSASearchCV(
        socml.RBFNetworkSOC(),
        {"n_hidden": range(2, 30)},
        population_size=3,
        n_generations=2,
        scoring="neg_root_mean_squared_error",
        random_state=0,
    ).fit(cells.data, cells.target)
    unseen = make_cells("UDDS_25C", "NEDC_25C")
    run_id = socml.log_run(search, unseen, "tuned")

    run, best = store.client.get_run(run_id), str(search.best_params_["n_hidden"])
    assert (run.info.run_name, run.info.status, run.data.tags["search"]) == ("tuned", "FINISHED", "gsa")
    assert run.data.params["n_hidden"] == run.data.params["best_n_hidden"] == best
    assert run.data.params["search_population_size"] == "3"
    curve = store.client.get_metric_history(run_id, "search_best_rmse")
    assert (curve[-1].step, curve[-1].value) == (6, pytest.approx(-100 * search.best_score_))
    assert table_of(store, run_id).n_hidden.tolist() == list(search.cv_results_["param_n_hidden"])

    soc = search.predict(unseen.data)
    expected = {
        ("25", cycle): socml.metrics.rmse(unseen.target[unseen.cycle == cycle], soc[unseen.cycle == cycle])
        for cycle in ("UDDS", "NEDC")
    }
    children = [child.data for child in children_of(store, run_id)]
    found = {(one.tags["temperature"], one.tags["drive_cycle"]): one.metrics["rmse"] for one in children}
    assert found == pytest.approx(expected)
    assert run.data.metrics["rmse"] == pytest.approx(np.mean(list(expected.values())))
    assert "rmse_late_start" in run.data.metrics and "without a refit" in run.data.tags["split"]
    loaded = mlflow.sklearn.load_model(f"runs:/{run_id}/model")
    np.testing.assert_array_equal(loaded.estimate(unseen.data)["soc"], soc)
    assert mlflow.active_run() is None


def test_a_score_that_is_no_rmse_is_not_logged_as_one(store, cells):
    grid = {"regressor__alpha": [1e4, 1e-3, 1e2]}
    search = GridSearchCV(socml.RegressorSOC(Ridge()), grid, cv=2, refit=False).fit(cells.data, cells.target)
    run = store.client.get_run(socml.log_run(search))
    assert run.info.run_name == "Ridge-gridsearchcv" and not run.outputs.model_outputs
    assert run.data.metrics == {"search_best_score": pytest.approx(search.best_score_)}


def test_the_active_run_takes_the_first_model_and_a_child_of_it_takes_the_next(store, network):
    with mlflow.start_run(experiment_id=store.experiment_id, run_name="mine") as active:
        first, second = socml.log_run(network), socml.log_run(network, name="again")
        run = store.client.get_run(first)
        assert (first, run.info.run_name, run.info.status) == (active.info.run_id, "mine", "RUNNING")
    assert run.data.params["n_hidden"] == "10"
    assert [child.info.run_id for child in children_of(store, first)] == [second]


def test_the_users_experiment_is_used(store, network, tmp_path, monkeypatch):
    mine = store.client.create_experiment("mine", tmp_path.as_uri())
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", mine)
    assert store.client.get_run(socml.log_run(network)).info.experiment_id == mine


def test_an_unfitted_model_is_refused():
    with pytest.raises(ValueError, match="Call fit before log_run"):
        socml.log_run(socml.RandomForestSOC())


def test_autologging_sees_no_inner_fit_and_no_candidate(store, cells):
    X, y = cells.data, cells.target
    mlflow.sklearn.autolog(log_models=False, log_datasets=False, silent=True)
    try:
        with mlflow.start_run(experiment_id=store.experiment_id) as active:
            assert len(socml.RandomForestSOC(2).fit(X, y).regressor_) == 2
            socml.RBFNetworkRegressor(3).fit(X[["voltage"]], y)
            socml.RegressorSOC(Ridge()).fit(X, y)
            for model, space in (socml.RBFNetworkSOC(5), {"width": [1, 2]}), (Ridge(), {"alpha": [1, 2]}):
                table = X if isinstance(model, socml.RBFNetworkSOC) else X[["voltage"]]
                socml.OptunaSearchCV(model, space, n_trials=4, cv=2, random_state=0).fit(table, y)
            assert store.client.get_run(active.info.run_id).data.params == {}
            # The user's own fits are still logged.
            Ridge(alpha=7).fit(X[["voltage"]], y)
    finally:
        mlflow.sklearn.autolog(disable=True)
    assert store.client.get_run(active.info.run_id).data.params["alpha"] == "7"


@pytest.mark.parametrize("model", [socml.RandomForestSOC(2), socml.RegressorSOC(DecisionTreeRegressor())])
def test_mlflows_own_log_model_works_as_documented(model, store, cells):
    model.fit(cells.data, cells.target)
    with mlflow.start_run(experiment_id=store.experiment_id):
        info = mlflow.sklearn.log_model(
            model, name="model", serialization_format="cloudpickle", pip_requirements=["scikit-learn"]
        )
    for flavour in mlflow.sklearn, mlflow.pyfunc:
        loaded = flavour.load_model(info.model_uri)
        np.testing.assert_array_equal(loaded.predict(cells.data), model.predict(cells.data))


def test_a_server_that_is_down_is_named_without_retries_and_before_any_fit(
    network, tmp_path, monkeypatch, capsys
):
    def forbid(*_):
        pytest.fail("It waited for the server, or began to fit.")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("urllib3.Retry.sleep", forbid)
    monkeypatch.setattr("socml.experiment._cells.Cells.from_bunch", forbid)
    # A port that is bound and never listens refuses every connection, and no other program can take it.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@{address}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for call in socml.compare, lambda: socml.log_run(network):
            with pytest.raises(OSError, match=f"server http://{address} does not answer .*refused"):
                call()
        for command in "compare", "fit sample --mlflow":
            with pytest.raises(SystemExit, match="1"):
                main(command.split())
            said = capsys.readouterr().err
            assert "does not answer" in said and "secret" not in said and "folder" not in said
    assert not list(tmp_path.iterdir())


def test_the_first_link_of_socml_ui_shows_the_latest_comparison_alone(store, capsys):
    assert store.latest_comparison_page("") is None
    runs = {"old": {"comparison": "b"}, "new": {"comparison": "a"}, "from Python": {}}
    for start_ms, (name, tags) in enumerate(runs.items(), 1):
        store.client.create_run(store.experiment_id, start_ms, tags, name)
    _print_links(store, "")
    key = capsys.readouterr().out.splitlines()[0].rpartition("viewStateShareKey=")[2]
    view = json.loads(store.client.get_experiment(store.experiment_id).tags[f"mlflow.sharedViewState.{key}"])
    shown = store.client.search_runs([store.experiment_id], view["searchFilter"])
    assert [run.info.run_name for run in shown] == ["new"] and "metrics.`rmse`" in view["selectedColumns"]
