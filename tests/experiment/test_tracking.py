import shutil
from pathlib import Path

import mlflow
import numpy as np
import pytest

import socml
from socml.experiment._catalogue import CATALOGUE, list_candidates
from socml.experiment._store import open_store
from socml.experiment._tracking import log_fit


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_logged_model_loads_through_pyfunc_with_equal_estimates(name, store, make_cells, monkeypatch):
    cells = make_cells("DST_0C", "DST_45C")
    (candidate,) = list_candidates(name, None)
    model = candidate.estimator.fit(cells.data, cells.target)
    uri = log_fit(model, {}, {})
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)
    loaded = mlflow.pyfunc.load_model(uri)
    assert type(loaded.get_raw_model()) is type(mlflow.sklearn.load_model(uri)) is type(model)

    # Time restarts between the runs and they differ by 45 °C, so neither optional column can go missing.
    integers = cells.data.astype({"time": "int64", "temperature": "int32"})
    for X in cells.data, integers:
        np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    bare = cells.data[["voltage", "current", "time"]][:200]
    with pytest.warns(UserWarning, match="no temperature"):
        np.testing.assert_array_equal(loaded.predict(bare), model.predict(bare))
    with pytest.raises(ValueError, match="missing the column 'time'"):
        loaded.predict(bare.drop(columns="time"))


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_store_follows_its_project_to_another_folder(move, store, make_cells, tmp_path, monkeypatch):
    cells, first, second = make_cells("DST_25C", "US06_25C"), tmp_path / "a %20", tmp_path / "b é"
    first.mkdir()
    shutil.copytree(tmp_path / "mlruns", first / "mlruns")
    monkeypatch.chdir(first)
    result = socml.compare(cells, "coulomb", faults=False, verbose=False)
    with monkeypatch.context() as registering:
        registering.setenv("MLFLOW_TRACKING_URI", open_store().uri)
        mlflow.register_model(result.model_uris["coulomb"], "cell")
    monkeypatch.chdir(tmp_path)
    move(first, second)
    left = sorted(first.rglob("*"))

    monkeypatch.chdir(second)
    moved, model = open_store(), result.models["coulomb"]
    log_fit(model, {}, {})
    assert sorted(first.rglob("*")) == left and first.exists() == (move is shutil.copytree)
    shutil.rmtree(first, ignore_errors=True)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", moved.uri)
    for uri in result.model_uris["coulomb"], "models:/cell/1":
        assert (
            mlflow.pyfunc.load_model(uri).predict(cells.data).tolist() == model.predict(cells.data).tolist()
        )
    (child,) = moved.client.search_runs([moved.experiment_id], "tags.drive_cycle = 'DST'")
    assert [file.path for file in moved.client.list_artifacts(child.info.run_id)] == ["estimate.png"]


def test_artifacts_that_stayed_behind_are_still_found(store, make_cells, tmp_path, monkeypatch):
    cells = make_cells("DST_25C")
    uri = log_fit(socml.CoulombCounter().fit(cells.data, cells.target), {}, {})
    Path("other").mkdir()
    shutil.copy("mlruns/mlflow.db", "other")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/other/mlflow.db")
    open_store()
    assert mlflow.sklearn.load_model(uri).capacity_ah_ == pytest.approx(7.5, rel=0.01)


def test_the_tracking_variable_names_the_store_and_artifacts_go_beside_it(store, tmp_path, monkeypatch):
    (tmp_path / "mlruns").rename(tmp_path / "else where")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///else where/mlflow.db")
    other = open_store()
    other.client.delete_experiment(other.experiment_id)
    successor = open_store()
    experiment = successor.client.get_experiment(successor.experiment_id)
    assert (experiment.name, experiment.lifecycle_stage) == ("socml 2", "active")
    assert experiment.artifact_location == (tmp_path / "else where" / "artifacts").as_uri()
    assert not (tmp_path / "mlruns").exists()


def test_a_damaged_store_is_named_and_left_alone(tmp_path, monkeypatch):
    database = tmp_path / "mlflow.db"
    database.write_text("not a database, but somebody's notes")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{database}")
    with pytest.raises(OSError, match=r"mlflow\.db cannot be opened"):
        open_store()
    assert database.read_text() == "not a database, but somebody's notes"
