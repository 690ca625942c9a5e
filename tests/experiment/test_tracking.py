import mlflow
import numpy as np
import pytest

from socml.experiment._catalogue import CATALOGUE, list_candidates
from socml.experiment._evaluate import Result
from socml.experiment._plan import make_plan
from socml.experiment._store import open_store
from socml.experiment._tracking import Tracker


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_logged_model_loads_through_pyfunc_with_equal_estimates(name, store, make_cells, monkeypatch):
    cells = make_cells("DST_0C", "DST_45C")
    (candidate,) = list_candidates(name, None)
    model = candidate.estimator.fit(cells.data, cells.target)
    tracker = Tracker(store, make_plan(cells))
    uri = tracker.log_result(Result(candidate, [], {}, model, None, []), [], started=0)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)
    loaded = mlflow.pyfunc.load_model(uri)

    # Time restarts between the runs and they differ by 45 °C, so neither optional column can go missing.
    integers = cells.data.astype({"time": "int64", "temperature": "int32"})
    for X in cells.data, integers:
        np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    bare = cells.data[["voltage", "current", "time"]][:200]
    with pytest.warns(UserWarning, match="no temperature"):
        np.testing.assert_array_equal(loaded.predict(bare), model.predict(bare))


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
