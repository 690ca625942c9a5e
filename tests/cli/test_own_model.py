import sys
from pathlib import Path

import pandas as pd
import pytest

MINE = """
from sklearn.tree import DecisionTreeRegressor

class Tree(DecisionTreeRegressor):
    pass

def make_model():
    return Tree(max_depth=8, random_state=0)
"""
LOGS = "logs --capacity 7.5 --initial-soc 0.98 --jobs 1"


@pytest.fixture(autouse=True)
def project(make_cells, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "logs").mkdir()
    for name, rows in make_cells("DST_25C", "DST_45C").data.groupby("run"):
        rows.drop(columns="run").to_csv(tmp_path / "logs" / f"{name}.csv", index=False)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield
    sys.modules.pop("mine", None)


def test_a_bare_regressor_from_a_module_is_compared_and_predict_runs_it(run, store):
    done = run(f"compare {LOGS} --models mine:make_model --hold-out temperature --no-faults")
    assert done.code == 0 and "wrapped in socml.RegressorSOC" in done.err and "2 temperatures" in done.out
    # As in a new process.
    del sys.modules["mine"]
    sys.path.remove(str(Path.cwd()))
    assert run("predict results/make_model.joblib logs/DST_25C.csv -o soc.csv").code == 0
    soc = pd.read_csv("soc.csv")["soc"]
    assert soc.iloc[0] > 0.9 and soc.iloc[-1] < 0.2


def test_fit_takes_a_module_and_says_before_fitting_that_it_needs_a_joblib_file(run):
    refused = run(f"fit {LOGS} --model mine:make_model -o cell.socml")
    assert refused.code == 1 and ".joblib" in refused.err and "Held-out" not in refused.out
    assert run(f"fit {LOGS} --model mine:make_model").code == 0 and Path("model.joblib").exists()
