import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def save(tmp_path):
    """Write the log of a 2 Ah cell with a linear open-circuit voltage. Return its true SOC."""

    def save(name, *, steady=False, soc=1.0, step_s=1.0, rows=1200, **columns):
        levels = np.random.default_rng(0).uniform(-3, 0.5, rows // 5).repeat(5)
        current = np.r_[0, np.full(rows - 1, -1.0) if steady else levels[1:]]
        true = soc + np.cumsum(current) * step_s / 7200
        log = pd.DataFrame({"time": step_s * np.arange(rows), "current": current})
        log["voltage"] = 3.2 + true + 0.05 * current
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        log.assign(**{k: v(true) if callable(v) else v for k, v in columns.items()}).to_csv(path, index=False)
        return true

    return save


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("SOCML_DATA", str(folder))
    return folder
