"""Recording results in MLflow: a parent run per model, and a child per temperature and drive cycle.

Users' text goes only into values and run names. Every key and artifact path is our own. All of it
goes through the store's own client, so MLflow's global state is untouched.
"""

import re
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import socml
from socml._utils import diagnostic
from socml._utils.text import printable
from socml.experiment._catalogue import Candidate
from socml.experiment._cells import Cells, case_name
from socml.experiment._comparison import Comparison, explain
from socml.experiment._plan import Plan
from socml.experiment._store import Store, open_store, quiet_mlflow
from socml.experiment._tuning import Tuning
from socml.reporting import convergence_png

_LONGEST_NAME, _LONGEST_VALUE = 240, 2000


def _value(value: Any) -> str:
    return printable(value)[:_LONGEST_VALUE]


@contextmanager
def start_run(store: Store, name: str, tags: Mapping[str, Any], status: str = "FINISHED") -> Iterator[str]:
    """Yield a run's id. It counts as killed until the block ends, so even a power cut leaves none running."""
    client, start_ms = store.client, int(1000 * time.time())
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


def data_tags(cells: Cells) -> dict[str, str]:
    return {
        "data": cells.title,
        "data_fingerprint": cells.fingerprint(),
        "simulated": str(cells.simulated).lower(),
    }


def log_fit(model: Any, metrics: Mapping[str, float], tags: Mapping[str, Any]) -> str:
    """Log a model that was fitted on its own, with whatever was measured of it, and return its URI.

    The tags `model` and `data` name the run.
    """
    tags = {"model": type(model).__name__, **_source_tags("socml fit"), **tags}
    name = f"{tags['model']} fitted" + (f" on {tags['data']}" if "data" in tags else "")
    store = open_store()
    try:
        with quiet_mlflow(), start_run(store, name, tags) as run_id:
            _log_values(store, run_id, metrics, model.get_params())
            return _log_model(store, run_id, model, tags)
    except Exception as error:  # from MLflow, SQLAlchemy, SQLite or the network
        raise OSError(f"MLflow did not take the model. {explain(error)}") from error


def log_comparison(store: Store, done: Comparison, candidates: list[Candidate]) -> None:
    """Log the best model last, since MLflow lists the newest run first. A failure here loses no result."""
    shared = {
        "comparison": uuid.uuid4().hex[:12],
        **data_tags(done.plan.cells),
        **_source_tags("socml compare"),
    }
    tags = {one.name: shared | {"model": one.model, "search": one.search or "none"} for one in candidates}
    # A comparison that was cut short has no ranking.
    is_whole = len(done.results) + len(done.failures) == len(candidates)
    with quiet_mlflow():
        for name, reason in done.failures.items():
            run_name, failed = f"{name} on {done.plan.cells.title}", tags[name] | {"error": reason}
            with suppress(Exception), start_run(store, run_name, failed, "FAILED"):
                pass
        for name, figures in done.ranking()[::-1].iterrows() if done.results else ():
            metrics = figures.dropna().to_dict() if is_whole else done.results[name].metrics
            verdict = _verdict_tags(done, name) if is_whole else {}
            try:
                done.model_uris[name] = _log_result(store, done, name, metrics, tags[name], verdict)
            except Exception as error:
                template = "It is scored and saved, but MLflow did not take its runs. {cause}"
                done.failures[name] = diagnostic.error("not_logged", template, cause=explain(error))


def _source_tags(command: str) -> dict[str, str]:
    return {"socml_version": socml.__version__, "mlflow.source.name": command, "mlflow.source.type": "LOCAL"}


def _verdict_tags(done: Comparison, name: str) -> dict[str, str]:
    best, (place, _) = done.recommended(), done.standings()[name]
    tags = {"place": place, "recommended": str(name == best).lower()}
    if name == best:
        tags["reason"] = done.reason()
    # MLflow renders a note as Markdown, and a case's name is the user's text.
    note = re.sub(r"[\\`*_<>\[\]]", r"\\\g<0>", f"Use {best}. {done.reason()}")
    return tags | {"mlflow.note.content": note}


def _log_result(
    store: Store,
    done: Comparison,
    name: str,
    metrics: Mapping[str, float],
    tags: dict[str, str],
    verdict: dict[str, str],
) -> str:
    """Return the URI of the logged model."""
    result, plan, cells = done.results[name], done.plan, done.plan.cells
    notes = {"split": plan.split.description, "labels": " ".join(cells.notes)}
    with start_run(store, f"{name} on {cells.title}", tags | notes | verdict) as parent:
        _log_values(store, parent, metrics, result.model.get_params())
        if result.tuning:
            _log_tuning(store, parent, name, result.tuning, plan)
        for case, plot in zip(result.cases, done.plots[name], strict=True):
            own = {
                "mlflow.parentRunId": parent,
                "drive_cycle": case.cycle,
                "temperature": "unknown" if np.isnan(case.temperature) else f"{case.temperature:g}",
            }
            title = case_name(case.cycle, case.temperature) + (" (simulated)" if cells.simulated else "")
            with start_run(store, f"{name} {title}", tags | own) as child:
                _log_values(store, child, case.metrics, case.params)
                _log_file(store, child, "estimate.png", plot)
        return _log_model(store, parent, result.model, tags | {"model": name})


def _log_values(store: Store, run_id: str, metrics: Mapping[str, float], params: Mapping[str, Any]) -> None:
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    store.client.log_batch(
        run_id,
        [Metric(key, float(value), now, 0) for key, value in metrics.items() if np.isfinite(value)],
        [Param(re.sub(r"[^\w-]", "_", key)[:_LONGEST_NAME], _value(value)) for key, value in params.items()],
    )


def _log_file(store: Store, run_id: str, name: str, content: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content)
        store.client.log_artifact(run_id, str(Path(folder, name)))


def _log_tuning(store: Store, run_id: str, name: str, tuning: Tuning, plan: Plan) -> None:
    from mlflow.entities import Metric

    now = int(1000 * time.time())
    curve = [Metric("search_best_rmse", rmse, now, int(step)) for step, rmse in tuning.convergence.items()]
    store.client.log_batch(run_id, curve)
    best = {f"best_{key}": value for key, value in tuning.best_params.items()}
    _log_values(store, run_id, {}, {"search_budget": plan.budget, **best})
    _log_file(store, run_id, "candidates.csv", tuning.candidates.to_csv(index=False).encode())
    _log_file(store, run_id, "convergence.png", convergence_png({name: tuning.convergence}, plan.cells.title))


def _log_model(store: Store, run_id: str, model: Any, tags: Mapping[str, Any]) -> str:
    """It is a scikit-learn model to MLflow, but socml answers its `pyfunc` calls."""
    from mlflow.entities import LoggedModelOutput
    from mlflow.models import Model
    from mlflow.sklearn import save_model

    from socml.experiment._serving import SIGNATURE

    client, tags = store.client, {key: _value(value) for key, value in tags.items()}
    logged, status = client.create_logged_model(store.experiment_id, "model", run_id, tags), "FAILED"
    try:
        with tempfile.TemporaryDirectory() as folder:
            described = Model(run_id=run_id, model_id=logged.model_id)
            save_model(
                model,
                folder,
                mlflow_model=described,
                serialization_format="cloudpickle",
                signature=SIGNATURE,
                # socml is installed from its source: by name, pip could fetch somebody else's package.
                pip_requirements=[f"scikit-learn=={version('scikit-learn')}"],
                metadata={"socml_version": socml.__version__},
            )
            described.flavors["python_function"]["loader_module"] = "socml"
            described.save(str(Path(folder, "MLmodel")))
            client.log_model_artifacts(logged.model_id, folder)
        client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, 0)])
        status = "READY"
    finally:
        client.finalize_logged_model(logged.model_id, status)
    return logged.model_uri
