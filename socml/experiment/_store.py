"""Finding, creating and opening the MLflow store."""

import json
import logging
import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import URL, make_url

from socml._utils.files import atomic_path
from socml.experiment._moved_store import follow_move

_EXPERIMENT = "socml"
_LOCK_WAIT_S = 300
# MLflow's table shows no metric until a view selects it.
_VIEW = "ranking"
_VIEW_TAG = "mlflow.sharedViewState."
_COLUMNS = [
    *(f"metrics.`{name}`" for name in ("rank", "rmse", "rmse_all_conditions", "rmse_worst")),
    "tags.`reason`",
]
_EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    _VIEW_TAG + _VIEW: json.dumps({"selectedColumns": _COLUMNS}),
}


class Store(NamedTuple):
    uri: str
    client: Any
    experiment_id: str

    def runs_page(self, server: str) -> str:
        """MLflow's front page shows no runs, so link to the table itself."""
        page = f"{server.rstrip('/')}/#/experiments/{self.experiment_id}/runs"
        return f"{page}?workflowType=machine_learning&viewStateShareKey={_VIEW}"


def _sqlite_uri(database: Path) -> str:
    return URL.create("sqlite", database=database.resolve().as_posix()).render_as_string()


def store_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_uri(Path("mlruns", "mlflow.db"))


def database_file(uri: str) -> Path | None:
    """The file behind an SQLite store."""
    name = make_url(uri).database if uri.startswith("sqlite:///") else None
    return Path(name).resolve() if name else None


@contextmanager
def quiet_mlflow() -> Iterator[None]:
    """Import MLflow without telemetry, and hold back its notices about migrations and pickles."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


@contextmanager
def _locked(database: Path) -> Iterator[None]:
    """Take turns with other processes. SQLite's lock works everywhere, and ends when its holder dies."""
    database.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(f"{database}.lock", timeout=_LOCK_WAIT_S)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        yield


def _create(database: Path) -> None:
    """Build the tables elsewhere: a store whose creation was cut short cannot be opened again."""
    from mlflow import MlflowClient

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        fresh = Path(folder, "mlflow.db")
        MlflowClient(_sqlite_uri(fresh)).search_experiments()
        with atomic_path(database) as scratch:
            shutil.copyfile(fresh, scratch)


def _experiment_id(client: Any, artifacts: str | None) -> str:
    """A deleted experiment keeps its name, so its successor gets a number."""
    from mlflow.exceptions import MlflowException

    for number in count(1):
        name = _EXPERIMENT if number == 1 else f"{_EXPERIMENT} {number}"
        if (experiment := client.get_experiment_by_name(name)) is None:
            try:
                return client.create_experiment(name, artifacts, _EXPERIMENT_TAGS)
            except MlflowException:
                if (experiment := client.get_experiment_by_name(name)) is None:  # nobody else made it either
                    raise
        if experiment.lifecycle_stage == "active":
            break
    for key in _EXPERIMENT_TAGS.keys() - experiment.tags.keys():
        with suppress(MlflowException):  # On a shared server, the experiment may be somebody else's.
            client.set_experiment_tag(experiment.experiment_id, key, _EXPERIMENT_TAGS[key])
    return experiment.experiment_id


def open_store() -> Store:
    """Open the store that MLFLOW_TRACKING_URI names, or else ./mlruns, and create it if it is new."""
    uri = store_uri()
    with quiet_mlflow():
        from mlflow import MlflowClient

        try:
            artifacts = None
            if database := database_file(uri):
                uri, artifacts = _sqlite_uri(database), (database.parent / "artifacts").as_uri()
                with _locked(database):
                    if not database.exists() or not database.stat().st_size:
                        _create(database)
                    follow_move(database, _VIEW_TAG)
            client = MlflowClient(uri)
            return Store(uri, client, _experiment_id(client, artifacts))
        except Exception as error:  # from MLflow, SQLAlchemy, SQLite or the network
            cause = without_password(str(error).partition("\n")[0])
            raise OSError(
                f"The MLflow store {without_password(uri)} cannot be opened: {cause}\n"
                "Work in a folder that you can write to, or set MLFLOW_TRACKING_URI to another store, such "
                "as sqlite:///other/mlflow.db."
            ) from error


def without_password(uri: str) -> str:
    return re.sub(r"(?<=://)[^/@]+@", "", uri)
