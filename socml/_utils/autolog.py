"""Keeping MLflow's autologging away from the fits that socml makes for itself."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# MLflow's switch is global and does not nest, so the first block to begin sets it and the last resets it.
_lock, _switch, _n_open = threading.Lock(), ExitStack(), 0


@contextmanager
def without_autolog() -> Iterator[None]:
    """Stop an inner fit or a search's candidate from being logged as if it were the user's model."""
    global _n_open
    autologging = sys.modules.get("mlflow.utils.autologging_utils")
    with _lock:
        _n_open += 1
        # Inside `cross_validate`, MLflow has set the switch itself.
        if hasattr(autologging, "disable_autologging") and not getattr(
            autologging, "_AUTOLOGGING_GLOBALLY_DISABLED", False
        ):
            _switch.enter_context(autologging.disable_autologging())  # type: ignore[union-attr]
    try:
        yield
    finally:
        with _lock:
            _n_open -= 1
            if not _n_open:
                _switch.close()
