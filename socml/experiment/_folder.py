"""The folder of a comparison's files. It ends up with no earlier model that passes for one of this one's.

Nothing is deleted: what is in the way moves to `earlier/`. An index of checksums tells socml's files from
the user's.
"""

import csv
import hashlib
import json
import shutil
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from socml._utils.files import atomic_path

SCORES, REPORT = "scores.csv", "report.html"
_INDEX = "socml-files.json"


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_index(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _INDEX).read_bytes()))
    return _index_from_scores(folder)


def _index_from_scores(folder: Path) -> dict[str, str]:
    """The first release kept no index. Its models are those that its scores name, and that predate them."""
    with suppress(OSError, ValueError, KeyError, csv.Error), (folder / SCORES).open(encoding="utf-8") as file:
        models = {f"{row['model']}.joblib" for row in csv.DictReader(file) if row["drive_cycle"]}
        scored = (folder / SCORES).stat().st_mtime
        names = [p.name for p in folder.iterdir() if p.name in models and p.stat().st_mtime <= scored]
        return {name: _checksum(folder / name) for name in (*names, SCORES, REPORT)}
    return {}


class Folder:
    def __init__(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self.path = path
        self.earlier: Path | None = None
        self._index, self._written = _read_index(path), set[str]()

    def claim(self, name: str) -> Path:
        """The path to write to. A file there that is not socml's own is copied to `earlier/` first."""
        path = self.path / name
        if path.is_file() and not self._is_ours(path):
            shutil.copy2(path, self._earlier_folder() / name)
        return path

    def note(self, *paths: Path) -> None:
        """Record files that this comparison has written."""
        self._written |= {path.name for path in paths}
        self._index |= {path.name: _checksum(path) for path in paths}
        self._write_index()

    def set_aside_leftovers(self) -> None:
        """Move socml's files that this comparison has not replaced, unless it has written nothing."""
        if not self._written:
            return
        for path in list(self.path.iterdir()):
            with suppress(FileNotFoundError):  # Another comparison may be at work here.
                if path.name not in self._written and self._is_ours(path):
                    path.rename(self._earlier_folder() / path.name)
        self._index = {name: self._index[name] for name in sorted(self._written)}
        self._write_index()

    def _is_ours(self, path: Path) -> bool:
        return path.name in self._index and path.is_file() and self._index[path.name] == _checksum(path)

    def _write_index(self) -> None:
        with atomic_path(self.path / _INDEX) as scratch:
            scratch.write_text(json.dumps(self._index, indent=1))

    def _earlier_folder(self) -> Path:
        stamp, numbers = datetime.now().strftime("%Y-%m-%d_%H%M%S"), count(1)
        while self.earlier is None:
            number = next(numbers)
            folder = self.path / "earlier" / (stamp if number == 1 else f"{stamp}_{number}")
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                self.earlier = folder
        return self.earlier
