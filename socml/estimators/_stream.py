"""Estimating one sample at a time."""

import copy
import math
import warnings
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from socml._contract import Rows, fill, nothing_held
from socml._saving import FORMAT, check_format
from socml.cell import add_steps, check_steps, no_steps, range_warnings

if TYPE_CHECKING:
    from socml.estimators._base import BaseSOC

State = dict[str, Any]


class Stream:
    """Pickles as its estimator's `stream()` and plain state, so that no private name is saved."""

    def __init__(self, estimator: Any, memory: State) -> None:
        # Refitting rebinds attributes, so a shallow copy keeps a running stream on the model it began with.
        self._estimator = copy.copy(estimator)
        self._memory = memory

    def __reduce__(self) -> tuple[Any, ...]:
        return self._estimator.stream, (), {"format": FORMAT, "memory": self._memory}

    def __setstate__(self, saved: State) -> None:
        check_format(saved["format"])
        self._memory = copy.deepcopy(saved["memory"])


class CellStream(Stream):
    """A run of one cell in progress. Get one from a fitted estimator's `stream()`."""

    def __init__(self, estimator: "BaseSOC", state: State | None = None) -> None:
        held = nothing_held(estimator._envelope["usual_c"])
        memory = {"state": state or estimator._start(), "held": held, "steps": no_steps(), "warned": []}
        super().__init__(estimator, memory)

    def update(
        self, time: float, current: float, voltage: float, temperature: float | None = None
    ) -> SimpleNamespace:
        """Take a sample in s, A, V and °C, and return the estimate. NaN or None marks a missing value.

        A sample that is refused with an error leaves the stream as it was.
        """
        return self._accept(*self._check(time, current, voltage, temperature))

    def _check(self, *sample: float | None) -> tuple[Rows, State]:
        memory, envelope = self._memory, self._estimator._envelope
        values = np.array(sample, dtype=float)
        time, current, voltage, temperature = values.tolist()
        if np.isinf(values).any():
            raise ValueError(f"The sample {sample} holds an infinite value. Mark a missing one with NaN.")
        rows, held, steps = Rows(*values[:, None]), memory["held"].copy(), memory["steps"].copy()
        if fill(held, *rows) >= 0:
            raise ValueError(
                f"Time falls from {held[0]:.10g} to {time:.10g} s. Use a clock that keeps running across "
                "restarts, or start a new stream."
            )
        celsius = None if sample[3] is None else (temperature, temperature)
        found = range_warnings(
            envelope, 0.0 if math.isnan(current) else abs(current), (voltage,) * 2, celsius
        )
        add_steps(steps, rows.current, rows.voltage)
        check_steps(steps, envelope)
        fresh = sorted(found.keys() - memory["warned"])
        for kind in fresh:
            warnings.warn(found[kind], stacklevel=3)
        return rows, {"held": held, "steps": steps, "warned": memory["warned"] + fresh}

    def _accept(self, rows: Rows, changes: State) -> SimpleNamespace:
        names = self._estimator._outputs
        out = np.empty((1, len(names)))
        self._estimator._estimate_rows(self._memory["state"], rows, out)
        self._memory.update(changes)
        return SimpleNamespace(**dict(zip(names, out[0].tolist(), strict=True)))
