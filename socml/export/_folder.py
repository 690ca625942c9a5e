"""Writing an export into a folder that may hold the user's files too.

Each file's first line has a checksum of the rest. Only a file that still matches it is replaced or removed.
"""

import re
import zlib
from contextlib import ExitStack
from pathlib import Path

from socml._utils.diagnostic import emit, warning
from socml._utils.files import atomic_path
from socml.exceptions import SocmlWarning

_COMMENTS = {".c": "/* {} */", ".h": "/* {} */", ".txt": "# {}", ".md": "<!-- {} -->"}
_LICENCE = "Copyright (c) 2026 The socml authors. SPDX-License-Identifier: MIT"


def _stamped(path: Path, text: str, name: str) -> str:
    stamp = f"Written by socml export for {name}. Checksum {zlib.crc32(text.encode()):08x}."
    return f"{_COMMENTS[path.suffix].format(stamp)}\n{text}"


def _owner(path: Path) -> str | None:
    """The name of the export that wrote this file, unless it has been changed since."""
    if path.suffix not in _COMMENTS or not path.is_file():
        return None
    whole = path.read_text("utf-8", errors="replace")
    stamp, _, text = whole.partition("\n")
    named = re.search(r" for (\w+)\.", stamp)
    return named[1] if named and whole == _stamped(path, text, named[1]) else None


def _check_room(folder: Path, paths: list[Path], name: str) -> None:
    for parent in dict.fromkeys(parent for path in paths for parent in path.parents):
        if parent.exists() and not parent.is_dir():
            raise ValueError(f"{parent} is a file, and the export needs a folder there. Give another folder.")
    owners = {path: _owner(path) for path in paths if path.exists()}
    if foreign := [str(path.relative_to(folder)) for path, owner in owners.items() if owner is None]:
        raise ValueError(
            f"{folder} already holds {', '.join(foreign)}, which socml did not write or which was edited "
            "since. Nothing was written. Move that away, or export to another folder."
        )
    others = {path: owner for path, owner in owners.items() if owner != name}
    cure = "Give each export a folder of its own."
    for path, owner in others.items():
        if path.suffix == ".h":
            raise ValueError(f"{path} belongs to the export {owner}. Nothing was written. {cure}")
    if others:
        template = (
            "{folder} also holds the export {other}. Its README, CMakeLists.txt and example are now those of "
            "{name}. {cure}"
        )
        other = next(iter(others.values()))
        emit(
            warning(SocmlWarning, "shared_folder", template, folder=folder, other=other, name=name, cure=cure)
        )


def write_folder(folder: Path, files: dict[str, str], name: str) -> None:
    texts = {folder / file: text for file, text in files.items()}
    _check_room(folder, list(texts), name)
    # No file is moved into place until all are written, so a full disk cannot leave a mix of two models.
    with ExitStack() as moves:
        for path, text in texts.items():
            scratch = moves.enter_context(atomic_path(path))
            licensed = f"{_COMMENTS[path.suffix].format(_LICENCE)}\n{text}"
            scratch.write_text(_stamped(path, licensed, name), "utf-8", newline="\n")
    # An export of an earlier release had more headers.
    for path in list(folder.glob(f"{name}_*.h")):
        if path not in texts and _owner(path) == name:
            path.unlink()
