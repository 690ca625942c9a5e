"""Collecting warnings, to pass them on with the name of the file or the battery that they concern."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_ONE_AT_A_TIME = threading.RLock()  # the filters are global, and a Dask worker has threads


@contextmanager
def collected(messages: list[str]) -> Iterator[None]:
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield
    messages += [str(warning.message) for warning in caught]
