"""Finding a user's own modules, as `python -m` would and an installed command does not."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import invalidate_caches
from pathlib import Path


@contextmanager
def working_folder_importable() -> Iterator[None]:
    """Look in the working folder first during the block, and last after it.

    Worker processes copy the search path, and they need the folder to unpickle the user's classes.
    """
    folder = str(Path.cwd())
    sys.path.insert(0, folder)
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)
