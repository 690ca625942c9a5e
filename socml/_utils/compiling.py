"""Noticing when kernels are compiled, so that a command can explain the wait."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

from socml._utils.jit import in_place


class _Listener(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback = callback

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        # Only kernels release the GIL. A helper that Python calls is compiled in a moment, and never cached.
        if dispatcher.py_func.__module__.startswith("socml.") and dispatcher.targetoptions.get("nogil"):
            self._callback()

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def on_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call back whenever a kernel is missing from the cache on disk, just before it is compiled."""
    with event.install_listener("numba:compile", _Listener(callback)):
        yield


@in_place
def probe_cache() -> None:
    """An empty kernel. Calling it shows that the cache is empty, seconds before the estimators are loaded."""
