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
from urllib.parse import quote

from sqlalchemy import URL, NullPool, create_engine, make_url

from socml._utils.files import atomic_path
from socml.experiment._moved_store import follow_move

_EXPERIMENT = "socml"
_LOCK_WAIT_S = 300
_SERVER_WAIT_S = 4
_DATABASE_SERVERS = "postgresql", "mysql", "mssql"
# MLflow's table shows no metric until a view selects it.
_VIEW, _LATEST_VIEW = "ranking", "latest"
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

    def runs_page(self, server: str, query: str = f"viewStateShareKey={_VIEW}") -> str:
        """MLflow's front page shows no runs, so link to the table itself."""
        page = f"{server.rstrip('/')}/#/experiments/{self.experiment_id}/runs"
        return f"{page}?workflowType=machine_learning&{query}"

    def latest_comparison_page(self, server: str) -> str | None:
        """The link to the runs of the newest comparison alone, if there is one."""
        from mlflow.exceptions import MlflowException

        newest = self.client.search_runs(
            [self.experiment_id], "tags.comparison != ''", max_results=1, order_by=["start_time DESC"]
        )
        if not newest:
            return None
        only_newest = f"tags.comparison = '{newest[0].data.tags['comparison']}'"
        # With a filter in the link, MLflow would ignore the view and show no metric. So the view holds it.
        view = json.dumps({"selectedColumns": _COLUMNS, "searchFilter": only_newest})
        try:
            self.client.set_experiment_tag(self.experiment_id, _VIEW_TAG + _LATEST_VIEW, view)
        except MlflowException:  # On a shared server, the experiment may be somebody else's.
            return self.runs_page(server, f"searchFilter={quote(only_newest)}")
        return self.runs_page(server, f"viewStateShareKey={_LATEST_VIEW}")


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


def check_server(uri: str | None = None) -> None:
    """Raise at once if the store is on a server that does not answer. MLflow would retry for minutes."""
    uri = uri or store_uri()
    try:
        if uri.startswith(("http://", "https://")):
            with quiet_mlflow():
                from mlflow.utils.credentials import get_default_host_creds
                from mlflow.utils.rest_utils import http_request

                http_request(
                    get_default_host_creds(uri), "/health", "GET", max_retries=0, timeout=_SERVER_WAIT_S
                )
        elif uri.startswith(_DATABASE_SERVERS):
            create_engine(uri, poolclass=NullPool).connect().close()
    except Exception as error:  # from MLflow, SQLAlchemy, a database's driver or the network
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:
            cause = deeper
        raise OSError(
            f"The MLflow tracking server {without_password(uri)} does not answer "
            f"({without_password(str(cause)).strip()}). Start it or correct MLFLOW_TRACKING_URI, or unset "
            "that variable to log to ./mlruns."
        ) from error


def open_active_store() -> tuple[Store, str | None]:
    """The store and experiment that the user has set in MLflow, or else socml's, and any active run."""
    with quiet_mlflow():
        import mlflow

        # `mlflow.set_experiment` sets the first of these variables.
        chosen_id, chosen_name = (os.environ.get(f"MLFLOW_EXPERIMENT_{key}") for key in ("ID", "NAME"))
        if not ((run := mlflow.active_run()) or chosen_id or chosen_name):
            return open_store(), None
        check_server(uri := mlflow.get_tracking_uri())
        client = mlflow.MlflowClient(uri)
        if run:
            return Store(uri, client, run.info.experiment_id), run.info.run_id
        if not chosen_id:
            known = client.get_experiment_by_name(str(chosen_name))
            chosen_id = known.experiment_id if known else client.create_experiment(str(chosen_name))
        return Store(uri, client, chosen_id), None


def open_store() -> Store:
    """Open the store that MLFLOW_TRACKING_URI names, or else ./mlruns, and create it if it is new."""
    check_server(uri := store_uri())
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
            cure = (
                "Work in a folder that you can write to" if database_file(uri) else "Check your access to it"
            )
            raise OSError(
                f"The MLflow store {without_password(uri)} cannot be opened: {cause}\n"
                f"{cure}, or set MLFLOW_TRACKING_URI to another store, such as sqlite:///other/mlflow.db."
            ) from error


def without_password(uri: str) -> str:
    return re.sub(r"(?<=://)[^/@]+@", "", uri)
