from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

# What each notebook's text claims, checked in its kernel after its last cell.
CLAIMS = {
    "1-a-first-model": "abs(now.soc - soc[59]) < 1e-9 and abs(soc - y[late])[-1] < 0.02",
    "2-tuning-and-mlflow": (
        "not result.failures and len(result.scores) == 12 and errors['rmse'] > 2 * errors['search_best_rmse']"
        " and (from_mlflow.predict(drive) == from_joblib.predict(drive)).all()"
        " and (tuned.predict(drive) == searches['boosting-gsa'].predict(drive)).all()"
    ),
    "3-cell-models-soh-and-packs": (
        "found.weakest_cell.iloc[-1] == 2 and abs(found.spread.iloc[-1] - 0.08) < 0.02"
        " and health['resistance +50%'].median() < 0.7 and health['capacity -10%'].iloc[-1] < 0.95"
    ),
    "4-from-a-bms-export-to-c": ("done.returncode == 0 and (abs(error) < half_width).mean() > 0.85"),
}


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")), ids=lambda p: p.stem
)
def test_a_notebook_is_stored_without_outputs_and_runs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[path.stem]}"))
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
