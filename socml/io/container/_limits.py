"""Limits on what the reader takes in, checked before the memory or the disk is spent."""

import os
import re
import shutil
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO

DEFAULT_MB = {"SOCML_MAX_FILE_MB": 8000.0, "SOCML_MAX_UNPACKED_MB": 4000.0}
BYTES_PER_CELL = 32
_BLOCK = 1 << 22


def _check(variable: str, size: float, what: str) -> None:
    try:
        limit_mb = float(os.environ.get(variable) or DEFAULT_MB[variable])
    except ValueError:
        raise ValueError(f"{variable} is {os.environ[variable]!r}. Set it to a number of MB.") from None
    if size > limit_mb * 1e6:
        raise ValueError(
            f"{what} {size / 1e6:,.1f} MB, over the limit of {limit_mb:g} MB. If you trust the file, raise "
            f"the environment variable {variable}."
        )


def check_file(path: Path) -> None:
    _check("SOCML_MAX_FILE_MB", path.stat().st_size, "The file is")


def check_unpacked(size: float) -> None:
    _check("SOCML_MAX_UNPACKED_MB", size, "Unpacked, it takes at least")


def check_workbook(archive: zipfile.ZipFile) -> None:
    """A sheet is held as a full rectangle, so one far-off cell can cost more than all the rest."""
    check_unpacked(sum(member.file_size for member in archive.infolist()))
    for member in archive.infolist():
        rows, columns = 0, 26
        with archive.open(member) as file:  # reading to the end also proves the declared size true
            while block := file.read(_BLOCK):
                rows = max([rows, *map(int, re.findall(rb'<row r="(\d{1,9})"', block))])
                for letters in set(re.findall(rb'<c r="([A-Z]{2,3})\d', block)):
                    columns = max(columns, sum((c - 64) * 26**k for k, c in enumerate(letters[::-1])))
        check_unpacked(rows * columns * BYTES_PER_CELL)


def check_matlab(path: Path) -> None:
    """Each compressed variable declares its size in its first eight bytes."""
    total, compressed = 0, 15
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == compressed:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(1024), 8))[1]
            total += size
            file.seek(end)
    check_unpacked(total)


def copy_within_limit(source: IO[bytes], target: Path) -> None:
    with target.open("wb") as file:
        while block := source.read(_BLOCK):
            check_unpacked(file.tell() + len(block))
            file.write(block)


def unpack(path: Path, folder: Path) -> list[Path]:
    """Unpack a zip archive's files inside `folder`, and nowhere else."""
    folder = folder.resolve()
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        check_unpacked(sum(max(member.file_size, 4096) for member in members))
        targets = [(folder / member.filename.replace("\\", "/")).resolve() for member in members]
        for member, target in zip(members, targets, strict=True):
            if folder not in target.parents:
                raise ValueError(f"The archive's entry {member.filename!r} points outside its folder.")
            if member.flag_bits & 1:
                raise ValueError("The archive needs a password. Unpack it first.")
        for member, target in zip(members, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(member) as source, target.open("wb") as file:
                shutil.copyfileobj(source, file)
    return targets
