"""Recording results in MLflow: a parent run per model, and a child per temperature and drive cycle.

Users' text goes only into values and run names. Every key and artifact path is our own. All of it
goes through the store's own client, so MLflow's global state is untouched.
"""

import re
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import socml
from socml._utils import diagnostic
from socml._utils.text import printable
from socml.experiment._catalogue import Candidate
from socml.experiment._cells import Cells, case_name
from socml.experiment._comparison import Comparison, explain
from socml.experiment._evaluate import Case
from socml.experiment._model_artifact import log_model
from socml.experiment._own_models import best_of
from socml.experiment._store import Store, open_store, quiet_mlflow
from socml.experiment._tuning import Tuning, tuning_of
from socml.reporting import convergence_png

_LONGEST_NAME, _LONGEST_VALUE = 240, 2000


def _value(value: Any) -> str:
    return printable(value)[:_LONGEST_VALUE]


def _as_params(settings: Mapping[str, Any]) -> dict[str, str]:
    return {re.sub(r"[^\w-]", "_", key)[:_LONGEST_NAME]: _value(value) for key, value in settings.items()}


class Entry(NamedTuple):
    """All that is logged of one model. A search that was not refitted has no model."""

    name: str
    model: Any
    metrics: Mapping[str, float]
    tags: dict[str, Any]
    tuning: Tuning | None
    # Tags that the child runs do not get.
    parent_tags: Mapping[str, str] = {}
    # Each case with its plot.
    cases: Sequence[tuple[Case, bytes]] = ()

    @property
    def title(self) -> str:
        return f"{self.name} on {self.tags['data']}" if "data" in self.tags else self.name

    @property
    def params(self) -> dict[str, Any]:
        found = {} if self.model is None else best_of(self.model).get_params()
        if self.tuning:
            found |= {f"search_{key}": value for key, value in self.tuning.settings.items()}
            found |= {f"best_{key}": value for key, value in self.tuning.best_params.items()}
        return found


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


@contextmanager
def logging_to(
    store: Store, entry: Entry, run_name: str, active_run_id: str | None = None, rename: bool = False
) -> Iterator[str]:
    """Yield the id of the run that takes an entry: the user's active run if it can, and else a new one."""
    tags = {**entry.tags, **entry.parent_tags}
    try:
        with quiet_mlflow():
            if active_run_id and _has_room_for(store, active_run_id, entry):
                own = {key: value for key, value in tags.items() if not key.startswith("mlflow.source.")}
                for key, value in (own | ({"mlflow.runName": run_name} if rename else {})).items():
                    store.client.set_tag(active_run_id, key, _value(value))
                yield active_run_id
                return
            tags |= {"mlflow.parentRunId": active_run_id} if active_run_id else {}
            with start_run(store, run_name, tags) as run_id:
                yield run_id
    except Exception as error:  # from MLflow, SQLAlchemy, SQLite or the network
        raise OSError(f"MLflow did not take the model. {explain(error)}") from error


def _has_room_for(store: Store, run_id: str, entry: Entry) -> bool:
    """A run describes one model, and MLflow never changes a parameter's value."""
    held = store.client.get_run(run_id).data
    agrees = all(held.params.get(key, value) == value for key, value in _as_params(entry.params).items())
    return agrees and "socml_version" not in held.tags


def log_entry(store: Store, run_id: str, entry: Entry) -> str | None:
    """Fill a run, give it a child for each case, and return the URI of the logged model."""
    _log_values(store, run_id, entry.metrics, entry.params)
    if entry.tuning:
        _log_tuning(store, run_id, entry, entry.tuning)
    suffix = " (simulated)" if entry.tags.get("simulated") == "true" else ""
    for case, plot in entry.cases:
        own = {
            "mlflow.parentRunId": run_id,
            "drive_cycle": case.cycle,
            "temperature": "unknown" if np.isnan(case.temperature) else f"{case.temperature:g}",
        }
        name = f"{entry.name} {case_name(case.cycle, case.temperature)}{suffix}"
        with start_run(store, name, entry.tags | own) as child:
            _log_values(store, child, case.metrics, case.params)
            _log_file(store, child, "estimate.png", plot)
    tags = {key: _value(value) for key, value in (entry.tags | {"model": entry.name}).items()}
    return None if entry.model is None else log_model(store, run_id, entry.model, tags)


def log_fit(model: Any, metrics: Mapping[str, float], tags: Mapping[str, Any]) -> str:
    """Log a model that was fitted on its own, with whatever was measured of it, and return its URI.

    The tags `model` and `data` name the run.
    """
    tags = {"model": type(model).__name__, **source_tags("socml fit"), **tags}
    entry, store = Entry(tags["model"], model, metrics, tags, tuning_of(model)), open_store()
    with logging_to(store, entry, entry._replace(name=f"{entry.name} fitted").title) as run_id:
        return str(log_entry(store, run_id, entry))


def log_comparison(store: Store, done: Comparison, candidates: list[Candidate]) -> None:
    """Log the best model last, since MLflow lists the newest run first. A failure here loses no result."""
    shared = {
        "comparison": uuid.uuid4().hex[:12],
        **data_tags(done.plan.cells),
        **source_tags("socml compare"),
    }
    tags = {one.name: shared | {"model": one.model, "search": one.searcher or "none"} for one in candidates}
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


def source_tags(command: str) -> dict[str, str]:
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
    result, plan = done.results[name], done.plan
    notes = {"split": plan.split.description, "labels": " ".join(plan.cells.notes), **verdict}
    cases = list(zip(result.cases, done.plots[name], strict=True))
    entry = Entry(name, result.model, metrics, tags, result.tuning, notes, cases)
    with start_run(store, entry.title, tags | notes) as parent:
        return str(log_entry(store, parent, entry))


def _log_values(store: Store, run_id: str, metrics: Mapping[str, float], params: Mapping[str, Any]) -> None:
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    store.client.log_batch(
        run_id,
        [Metric(key, float(value), now, 0) for key, value in metrics.items() if np.isfinite(value)],
        [Param(*pair) for pair in _as_params(params).items()],
    )


def _log_file(store: Store, run_id: str, name: str, content: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content)
        store.client.log_artifact(run_id, str(Path(folder, name)))


def _log_tuning(store: Store, run_id: str, entry: Entry, tuning: Tuning) -> None:
    from mlflow.entities import Metric

    now, key = int(1000 * time.time()), f"search_best_{tuning.measure}"
    store.client.log_batch(run_id, [Metric(key, best, now, int(n)) for n, best in tuning.convergence.items()])
    plot = convergence_png({entry.name: tuning.convergence}, entry.tags.get("data", ""), tuning.measure)
    _log_file(store, run_id, "candidates.csv", tuning.candidates.to_csv(index=False).encode())
    _log_file(store, run_id, "convergence.png", plot)
