"""The files that a list of paths stands for."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from socml.io import DAMAGE, check_file, is_archive, unpack

Location = str | os.PathLike[str]

_NEVER_LOGS = {
    ".md",
    ".rst",
    ".pdf",
    ".png",
    ".jpg",
    ".svg",
    ".html",
    ".py",
    ".ipynb",
    ".joblib",
    ".db",
}


def possible_logs(given: Path) -> list[Path]:
    """A file itself, or a folder's files. Hidden ones and Excel's lock files are no part of a data set."""
    if not given.is_dir():
        return [given]
    return [
        path
        for path in sorted(given.rglob("*"))
        if path.is_file()
        and path.suffix.lower() not in _NEVER_LOGS
        and not any(part.startswith((".", "~$")) for part in path.relative_to(given).parts)
    ]


def find_files(paths: list[Path], scratch: Path) -> tuple[list[Path], list[Path]]:
    """The possible logs, each once, and the manifests among them. Archives are unpacked into `scratch`."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"There is no file or folder {path}.")
        for file in possible_logs(path):
            members = [file]
            try:
                if is_archive(file):
                    check_file(file)
                    folder = scratch / str(len(files)) / file.stem
                    members = possible_logs(folder) if unpack(file, folder) else []
            except (ValueError, *DAMAGE) as error:
                raise ValueError(f"{file.name}: {error}") from None
            files |= {member.resolve(): member for member in members}
    manifests = [file for file in files.values() if file.name.lower() == "manifest.csv"]
    logs = [file for file in files.values() if file not in manifests]
    if not logs:
        raise ValueError(f"There are no logs in {', '.join(map(str, paths)) or 'an empty list of paths'}.")
    return logs, manifests


@contextmanager
def found_logs(path: Path) -> Iterator[dict[str, Path]]:
    """The possible logs at a path, by name. Those from archives last as long as the block."""
    with TemporaryDirectory() as scratch:
        yield names_of(find_files([path], Path(scratch))[0], lambda file: file.name)


def names_of(files: list[Path], short: Callable[[Path], str]) -> dict[str, Path]:
    """Each file by its short name, or else by the shortest end of its path that no other shares."""
    repeats = Counter(map(short, files))
    return {short(file) if repeats[short(file)] == 1 else _distinct(file, files): file for file in files}


def _distinct(file: Path, files: list[Path]) -> str:
    ends = (file.parts[-count:] for count in range(1, len(file.parts) + 1))
    unique = (end for end in ends if sum(other.parts[-len(end) :] == end for other in files) == 1)
    return "/".join(next(unique, file.parts))
