"""Recording results in MLflow: a parent run per model, and a child per temperature and drive cycle.

Users' text goes only into values and run names. Every key and artifact path is our own.
"""

import re
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import socml
from socml._text import printable
from socml.experiment._catalogue import Candidate
from socml.experiment._cells import case_name
from socml.experiment._evaluate import Result
from socml.experiment._plan import Plan
from socml.experiment._plots import convergence_png
from socml.experiment._store import Store, quiet_mlflow
from socml.experiment._tuning import Tuning

_LONGEST_NAME, _LONGEST_VALUE = 240, 2000


def _value(value: Any) -> str:
    return printable(value)[:_LONGEST_VALUE]


@contextmanager
def start_run(
    store: Store, name: str, tags: Mapping[str, Any], started: float | None = None, status: str = "FINISHED"
) -> Iterator[str]:
    """Yield a run's id. It counts as killed until the block ends, so even a power cut leaves none running."""
    client, start_ms = store.client, int(1000 * (started or time.time()))
    name, tags = printable(name)[:_LONGEST_NAME], {key: _value(value) for key, value in tags.items()}
    try:
        run_id = client.create_run(store.experiment_id, start_ms, tags, name).info.run_id
        client.set_terminated(run_id, "KILLED")
    except KeyboardInterrupt:
        just_made = f"attributes.start_time = {start_ms} and attributes.status = 'RUNNING'"
        for run in client.search_runs([store.experiment_id], just_made):
            client.set_terminated(run.info.run_id, "KILLED")
        raise
    yield run_id
    client.set_terminated(run_id, status)


class Tracker:
    """Logs the runs of one comparison, through a client of its own, so MLflow's global state is untouched."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self._store, self._client, self._plan = store, store.client, plan
        self._tags = {
            "comparison": uuid.uuid4().hex[:12],
            "data": plan.cells.title,
            "data_fingerprint": plan.cells.fingerprint(),
            "simulated": str(plan.cells.simulated).lower(),
            "socml_version": socml.__version__,
            "mlflow.source.name": "socml compare",
            "mlflow.source.type": "LOCAL",
        }

    def log_result(self, result: Result, plots: list[bytes], started: float) -> str:
        """Return the URI of the logged model."""
        candidate, cells = result.candidate, self._plan.cells
        notes = {"split": self._plan.split.description, "labels": " ".join(cells.notes)}
        with quiet_mlflow(), self._run(candidate, f"on {cells.title}", notes, started=started) as parent:
            self._log(parent, result.metrics, result.model.get_params())
            if result.tuning:
                self._log_tuning(parent, candidate.name, result.tuning)
            for case, plot in zip(result.cases, plots, strict=True):
                tags = {
                    "mlflow.parentRunId": parent,
                    "drive_cycle": case.cycle,
                    "temperature": "unknown" if np.isnan(case.temperature) else f"{case.temperature:g}",
                }
                name = case_name(case.cycle, case.temperature) + (" (simulated)" if cells.simulated else "")
                with self._run(candidate, name, tags) as child:
                    self._log(child, case.metrics, case.params)
                    self._log_file(child, "estimate.png", plot)
            return self._log_model(parent, result)

    def log_failure(self, candidate: Candidate, reason: str, started: float) -> None:
        name = f"on {self._plan.cells.title}"
        with quiet_mlflow(), self._run(candidate, name, {"error": reason}, started=started, status="FAILED"):
            pass

    def _run(
        self, candidate: Candidate, name: str, tags: dict[str, str], **options: Any
    ) -> AbstractContextManager[str]:
        tags = {**self._tags, "model": candidate.model, "search": candidate.search or "none", **tags}
        return start_run(self._store, f"{candidate.name} {name}", tags, **options)

    def _log(self, run_id: str, metrics: Mapping[str, float], params: Mapping[str, Any]) -> None:
        from mlflow.entities import Metric, Param

        now = int(1000 * time.time())
        self._client.log_batch(
            run_id,
            [Metric(key, float(value), now, 0) for key, value in metrics.items()],
            [
                Param(re.sub(r"[^\w-]", "_", key)[:_LONGEST_NAME], _value(value))
                for key, value in params.items()
            ],
        )

    def _log_file(self, run_id: str, name: str, content: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(content)
            self._client.log_artifact(run_id, str(Path(folder, name)))

    def _log_tuning(self, run_id: str, name: str, tuning: Tuning) -> None:
        from mlflow.entities import Metric

        now = int(1000 * time.time())
        curve = [
            Metric("search_best_rmse", rmse, now, int(step)) for step, rmse in tuning.convergence.items()
        ]
        self._client.log_batch(run_id, curve)
        best = {f"best_{key}": value for key, value in tuning.best_params.items()}
        self._log(run_id, {}, {"search_budget": self._plan.budget, **best})
        self._log_file(run_id, "candidates.csv", tuning.candidates.to_csv(index=False).encode())
        self._log_file(run_id, "convergence.png", convergence_png({name: tuning}, self._plan.cells.title))

    def _log_model(self, run_id: str, result: Result) -> str:
        """Log no signature: MLflow would enforce it, and so drop optional columns or refuse integers."""
        from mlflow.entities import LoggedModelOutput
        from mlflow.models import Model
        from mlflow.sklearn import save_model

        tags = {**self._tags, "model": result.candidate.name}
        logged = self._client.create_logged_model(self._store.experiment_id, "model", run_id, tags)
        status = "FAILED"
        try:
            with tempfile.TemporaryDirectory() as folder:
                save_model(
                    result.model,
                    folder,
                    mlflow_model=Model(run_id=run_id, model_id=logged.model_id),
                    serialization_format="cloudpickle",
                    # socml is installed from its source: by name, pip could fetch somebody else's package.
                    pip_requirements=[f"scikit-learn=={version('scikit-learn')}"],
                    metadata={"socml_version": socml.__version__},
                )
                self._client.log_model_artifacts(logged.model_id, folder)
            self._client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, 0)])
            status = "READY"
        finally:
            self._client.finalize_logged_model(logged.model_id, status)
        return logged.model_uri
