"""Writing outputs so that an interruption leaves the earlier file whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, durable: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` once the block succeeds.

    A `durable` file is on the disk by then, so that a power cut cannot undo it and keep a later one.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        if durable:
            _flush(scratch, os.O_RDWR)
        scratch.replace(path)
        if durable:
            with suppress(OSError):  # Windows and some network drives cannot flush a folder.
                _flush(path.parent, os.O_RDONLY)
    finally:
        scratch.unlink(missing_ok=True)
