"""Collecting warnings and errors, to pass them on with the name of the file or battery they concern."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from socml._utils.diagnostic import Diagnostic, as_exception, diagnostic_of

_ONE_AT_A_TIME = threading.RLock()  # the filters are global, and a Dask worker has threads


@contextmanager
def collected(diagnostics: list[Diagnostic]) -> Iterator[None]:
    """Add the warnings of the block to a list, in place of showing them."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield
    unique = {str(warning.message): cast(Warning, warning.message) for warning in caught}
    diagnostics += map(diagnostic_of, unique.values())


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    """Begin the message of a ValueError from the block with the file or battery that it concerns."""
    try:
        yield
    except ValueError as error:
        raise as_exception(diagnostic_of(error).about(subject)) from None
