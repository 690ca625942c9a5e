import shutil

import numpy as np
import pytest
from sklearn.utils import Bunch

import socml
from socml.experiment._store import _create, open_store, quiet_mlflow


@pytest.fixture(scope="session")
def make_cells():
    """Build a small data set: chosen runs of the sample, as means over ten seconds."""
    sample = socml.datasets.load_sample()
    rows = sample.data.assign(soc=sample.target, cycle=sample.cycle, ambient=sample.ambient)
    means = dict.fromkeys(["current", "voltage", "temperature"], "mean")
    ends = dict.fromkeys(["time", "soc", "cycle", "ambient"], "last")
    rows = rows.groupby(["run", (rows.time // 10).rename("block")]).agg(means | ends).reset_index()

    def make(*runs):
        chosen = rows[rows.run.isin(runs or ["DST_25C", "UDDS_25C", "US06_25C"])].reset_index(drop=True)
        return Bunch(
            data=chosen[["time", "current", "voltage", "temperature", "run"]].copy(),
            target=np.array(chosen.soc),
            cycle=np.array(chosen.cycle, dtype=object),
            ambient=np.array(chosen.ambient),
            **{key: sample[key] for key in ("capacity_ah", "simulated", "name", "notes")},
        )

    return make


@pytest.fixture(scope="session")
def blank_database(tmp_path_factory):
    """Creating MLflow's tables takes seconds, so do it once."""
    database = tmp_path_factory.mktemp("blank") / "mlflow.db"
    with quiet_mlflow():
        _create(database)
    return database


@pytest.fixture
def store(blank_database, tmp_path, monkeypatch):
    """An empty ./mlruns, in a new working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    (tmp_path / "mlruns").mkdir()
    shutil.copy(blank_database, tmp_path / "mlruns")
    return open_store()
