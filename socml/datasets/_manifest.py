"""The manifest: a small CSV with what the logs do not say about themselves."""

import csv
import re
from pathlib import Path
from typing import Any

from socml.io import decode, listed, separator_of

_NUMBERS = {"temperature": (-80, 200), "initial_soc": (0, 1.05), "capacity_ah": (1e-9, 1e6)}
_COLUMNS = ("file", "cycle", *_NUMBERS)
_ALIASES = {"capacity": "capacity_ah", "ambient": "temperature", "filename": "file", "path": "file"}


def read_manifest(path: Path, files: list[Path]) -> dict[Path, dict[str, Any]]:
    """Each listed file's entries. A file goes by its name, or by as much of its path as sets it apart."""
    text = decode(path)
    if "\0" in text:
        raise ValueError(f"The manifest {path.name} is not text. Save it as CSV.")
    lines = text.splitlines()
    separator = separator_of(next(filter(str.strip, lines), ""))
    rows = [
        (n, [cell.strip() for cell in row]) for n, row in enumerate(csv.reader(lines, delimiter=separator), 1)
    ]
    (_, header), *rows = [(line, row) for line, row in rows if any(row)] or [(1, [])]
    header = [_ALIASES.get(key, key) for key in (re.sub(r"\W+", "_", name.lower()) for name in header)]
    if "file" not in header or not set(header) <= {*_COLUMNS, ""}:
        raise ValueError(
            f"{path.name} has the columns {listed(header, 10)}. A manifest has 'file' and any of "
            f"{listed(_COLUMNS[1:])}."
        )
    entries: dict[Path, dict[str, Any]] = {}
    for line, row in rows:
        where = f"{path.name}, line {line}"
        if any(row[len(header) :]):
            raise ValueError(f"{where} has more fields than the header. Quote any value that holds a comma.")
        entry: dict[str, Any] = {key: cell for key, cell in zip(header, row, strict=False) if key and cell}
        name = entry.pop("file", "").replace("\\", "/")
        matches = [file for file in files if file.resolve() == (path.parent / name).resolve()]
        matches = matches or [file for file in files if f"/{file.as_posix()}".endswith(f"/{name}")]
        if not matches and (path.parent / name).is_file():
            continue
        if len(matches) != 1 or matches[0] in entries:
            problem = "is listed twice" if len(matches) == 1 else f"matches {len(matches)} of the files"
            raise ValueError(
                f"{where}: {name!r} {problem}. List each file once, by its path from the manifest."
            )
        entries[matches[0]] = entry | {k: _number(entry[k], k, where) for k in _NUMBERS if k in entry}
    return entries


def _number(text: str, column: str, where: str) -> float:
    low, high = _NUMBERS[column]
    try:
        value = float(text.replace(",", ".").removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = float("nan")
    if not low <= value <= high:
        raise ValueError(f"{where}: {column} is {text!r}. Give a number from {low:g} to {high:g}.")
    return value
