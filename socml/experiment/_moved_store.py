"""Keeping an SQLite store whole when its folder is moved, renamed or copied.

MLflow records the absolute path of every artifact, and has no call that changes one.
"""

import os
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

_LOCATIONS = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "logged_models": ("artifact_location",),
    "model_versions": ("source", "storage_location"),
}


def _local_path(location: str | None) -> Path | None:
    if location and location.startswith("file:///"):
        return Path(url2pathname(urlparse(location).path))
    return Path(location) if location and Path(location).is_absolute() else None


def _old_folders(connection: sqlite3.Connection, marker: str) -> set[Path]:
    """Where the store was when socml made its experiments, each with `artifacts` beside the database."""
    query = "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id)"
    made = connection.execute(f"{query} WHERE key LIKE ? || '%'", (marker,))
    paths = (_local_path(location) for (location,) in made)
    return {path.parent for path in paths if path and path.name == "artifacts"}


def _moved(location: str, old: Path, new: Path) -> str:
    """Point into the new folder, unless what is there stayed behind, as when only the database is moved."""
    path = _local_path(location)
    if path is None or not path.is_relative_to(old):
        return location
    # The store may have moved into a subfolder of its old place.
    if path.is_relative_to(new) and new.is_relative_to(old):
        return location
    now = new / path.relative_to(old)
    if os.path.exists(path) and not now.exists():  # noqa: PTH110 (Path.exists raises in a closed folder)
        return location
    return now.as_uri() if location.startswith("file:") else str(now)


def follow_move(database: Path, marker: str) -> None:
    """Update the paths in one transaction. An experiment tag that starts with `marker` shows socml's own."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if not tables >= {*_LOCATIONS, "experiment_tags"}:
            return
        for old in _old_folders(connection, marker) - {database.parent}:
            connection.create_function("moved", 1, partial(_moved, old=old, new=database.parent))
            for table, columns in _LOCATIONS.items():
                for column in columns:
                    connection.execute(f"UPDATE {table} SET {column} = moved({column})")
