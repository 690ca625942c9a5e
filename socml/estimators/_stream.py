"""Estimating as the samples arrive, for one cell or for each cell of a pack."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from socml._data.clock import Clock, Rows, fill
from socml._data.contract import as_frame, read_samples, run_edges, seconds_of
from socml._persistence.saving import check_format
from socml._persistence.snapshot import is_snapshot
from socml._persistence.stream_state import (
    State,
    check_length,
    check_state,
    pack_state,
    read_header,
    stored_bytes,
    unpack_state,
)
from socml._utils.jit import Floats, in_place
from socml._utils.records import Records
from socml.diagnostics import InputFault, InputSummary, inspect, observe

if TYPE_CHECKING:
    from socml.estimators._base import BaseSOC

# Samples are arrays of shape (cells, the fields of `Rows`, rows).
TIME, CURRENT, VOLTAGE, TEMPERATURE, GAP, MIN_CELL, MAX_CELL = range(len(Rows._fields))
_INFINITE, _TIME_FELL = -1, -2


@in_place
def _admit(
    samples: Floats,
    clocks: Records,
    summaries: Records,
    limits: Records,
    series: float,
    parallel: float,
    reported: int,
) -> int:
    """Turn each cell's samples into rows, in place. Return the `InputFault` bits that are not yet reported.

    `clocks` and `summaries` hold two records for each cell. The work is done on the second, which replaces
    the first only if there is no new fault. So a sample that is refused changes nothing.
    """
    n_cells, faults = len(samples), 0
    for value in samples.flat:
        if np.isinf(value):
            return _INFINITE
    for cell in range(n_cells):
        one, trial = samples[cell], n_cells + cell
        rows = Rows(
            one[TIME], one[CURRENT], one[VOLTAGE], one[TEMPERATURE], one[GAP], one[MIN_CELL], one[MAX_CELL]
        )
        clocks[trial], summaries[trial] = clocks[cell], summaries[cell]
        if fill(clocks, trial, rows) >= 0:
            return _TIME_FELL
        for k in range(len(rows.current)):
            rows.voltage[k] /= series
            rows.current[k] /= parallel
        observe(summaries, trial, limits, rows)
        faults |= inspect(summaries, trial, limits)
        faults |= InputFault.TIMESTAMP_GLITCH.value * (clocks[trial].n_glitches > 0)
    if not faults & ~reported:
        for cell in range(n_cells):
            clocks[cell], summaries[cell] = clocks[n_cells + cell], summaries[n_cells + cell]
    return faults & ~reported


class Stream:
    """The base of streams. It pickles as a call of its estimator's `stream`, so no private name is saved."""

    # The bits of the input faults that have been reported, so that each is reported once.
    _reported: int

    def __init__(self, estimator: Any, model: "BaseSOC", n_cells: int, state: bytes | None) -> None:
        # Refitting rebinds attributes, so a shallow copy keeps a running stream on the model it began with.
        self._estimator, self._model = copy.copy(estimator), copy.copy(model)
        self._identity, self._reported_status = estimator._identity, 0
        self._inspector, self._step = model._inspector(), self._model._stepper()
        if state is None:
            self._begin(n_cells)
        else:
            self._resume(state, n_cells)

    def state(self) -> bytes:
        """Save what the stream has learned, without the model.

        Returns
        -------
        bytes
            Pass them to `model.stream(state=...)` to resume.
        """
        self._saved_reported[0] = self._reported
        return pack_state(self._identity, len(self._states), self._everything())

    @contextmanager
    def _vouched_for(self) -> Iterator[None]:
        """Report no input faults inside this block, because the rows were already checked as a whole."""
        reported, self._reported = self._reported, sum(InputFault)
        try:
            yield
        finally:
            self._reported = reported

    def _begin(self, n_cells: int) -> None:
        self._states = [self._model._cell_state(cell, n_cells) for cell in range(n_cells)]
        self._clocks = Clock.new(2 * n_cells, temperature=self._model._envelope["typical_c"])
        self._summaries = InputSummary.new(2 * n_cells)
        self._saved_reported, self._reported = np.zeros(1, np.int64), 0

    def _resume(self, saved: bytes, n_cells: int) -> None:
        """`n_cells` is 0 for a pack, whose state says how many cells it has."""
        header, model = read_header(saved), self._model
        is_adopted = header.identity.hex() != self._identity
        if is_adopted and not model._adopts_states(header.format):
            raise ValueError(
                "The state comes from another model. Resume it with the one that made it, or start a new "
                "stream."
            )
        n_cells = n_cells or header.n_cells
        self._begin(1)
        initial = {name: array.copy() for name, array in self._states[0].items()}
        if n_cells != 1:
            # The header is compared with the length first, so that a wrong count allocates nothing.
            shared_bytes = self._saved_reported.nbytes
            check_length(
                saved,
                shared_bytes + n_cells * (stored_bytes(self._everything(), header.format) - shared_bytes),
            )
            self._begin(n_cells)
        unpack_state(saved, states := self._everything(), header.format)
        lengths = model._table_lengths()
        for state in states:
            check_state(state, initial, model._state_ranges, **lengths)
        for state in self._states:
            model._resume(state, header.format, is_adopted)
        self._reported = int(self._saved_reported[0])

    def _everything(self) -> list[State]:
        n_cells = len(self._states)
        return [
            {
                "clocks": self._clocks[:n_cells],
                "inputs": self._summaries[:n_cells],
                "reported": self._saved_reported,
            },
            *self._states,
        ]

    def _admit(self, samples: Floats, has_temperature: bool) -> None:
        """Check the samples, and turn them into rows. If this raises, the stream is as it was."""
        inspector, clocks, summaries = self._inspector, self._clocks, self._summaries
        # No kernel finds a missing temperature, so it is announced beforehand.
        if not has_temperature and not self._reported & InputFault.NO_TEMPERATURE:
            self._reported = inspector.announce([InputFault.NO_TEMPERATURE], summaries, self._reported)
        new = _admit(
            samples, clocks, summaries, inspector.limits, inspector.series, inspector.parallel, self._reported
        )
        if not new:
            return
        if new == _INFINITE:
            raise ValueError("A sample holds an infinite value. Mark a missing one with NaN.")
        n_cells = len(samples)
        if new == _TIME_FELL:
            raise ValueError(
                f"Time falls after {clocks['time'][n_cells]:.10g} s. Use a clock that keeps running across "
                "restarts, or start a new stream."
            )
        faults = [inspect(summaries, trial, inspector.limits) for trial in range(n_cells, 2 * n_cells)]
        self._reported = inspector.announce([*faults, new], summaries[n_cells:], self._reported)
        clocks[:n_cells], summaries[:n_cells] = clocks[n_cells:], summaries[n_cells:]

    def _estimate(self, samples: Floats, has_temperature: bool) -> Floats:
        """The outputs, of shape (cells, rows, outputs)."""
        self._admit(samples, has_temperature)
        out = np.empty((len(samples), samples.shape[2], len(self._model._outputs)))
        for state, cell, found in zip(self._states, samples, out, strict=True):
            self._step(state, Rows(*cell), found)
        return self._finish(out)

    def _finish(self, out: Floats) -> Floats:
        self._reported_status = self._model._warn_of_status(self._model._finish(out), self._reported_status)
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        return self._estimator.stream, (self.state(),)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """Only format 1 comes this way. It kept the last time, current and temperature as `held`."""
        check_format(saved["format"])
        if not (memory := saved["memory"]):
            return
        states = memory["states"] if "states" in memory else [memory["state"]]
        self._begin(len(states))
        self._states = [self._model._state_from_format_1(copy.deepcopy(state)) for state in states]
        for name, values in zip(
            ("time", "current", "temperature"), np.atleast_2d(memory["held"]).T, strict=True
        ):
            self._clocks[name][: len(states)] = values
        self._clocks["period_s"] = self._model._typical_step_s()


def check_one_run(frame: pd.DataFrame) -> None:
    if len(edges := run_edges(frame)) > 2:
        raise ValueError(
            f"The run changes at row {edges[1]}, and a stream estimates one run. Start a new stream for each."
        )


class CellStream(Stream):
    """A run of one battery in progress. Get one from a fitted estimator's `stream()`."""

    def __init__(self, estimator: "BaseSOC", state: bytes | None = None) -> None:
        super().__init__(estimator, estimator, 1, None if is_snapshot(state) else state)
        if state and is_snapshot(state):
            self._model._restore_snapshot(self._states[0], bytes(state))
            self._clocks["time"] = -np.inf
        # Buffers for one sample and its estimate, kept so that an update allocates nothing.
        self._sample, self._out = np.zeros((1, len(Rows._fields), 1)), np.zeros((1, len(estimator._outputs)))
        self._signals, self._rows = self._sample.reshape(-1).data, Rows(*self._sample[0])
        self._has_status = "status" in estimator._outputs
        self._units = estimator._output_scale() if estimator._layout != (1, 1) else None

    def update(
        self,
        time: Any,
        current: float,
        voltage: float,
        temperature: float | None = None,
        *,
        min_cell_voltage: float | None = None,
        max_cell_voltage: float | None = None,
    ) -> SimpleNamespace:
        """Take a sample in s (or as a datetime), A, V and °C, and return the columns of `estimate`.

        NaN or None marks a missing value. A sample that is refused with an error leaves the stream as it was.

        Parameters
        ----------
        time : float or datetime
        current, voltage : float
        temperature : float, optional
        min_cell_voltage, max_cell_voltage : float, optional
            The voltages of the lowest and the highest cell of a pack. Only `SOCEstimator` uses them.

        Returns
        -------
        SimpleNamespace
            It has an attribute for each column of `estimate`.
        """
        signals: Any = self._signals
        signals[TIME] = time if type(time) is float else seconds_of(time)
        signals[CURRENT] = np.nan if current is None else float(current)
        signals[VOLTAGE] = np.nan if voltage is None else float(voltage)
        signals[TEMPERATURE] = np.nan if temperature is None else float(temperature)
        signals[MIN_CELL] = np.nan if min_cell_voltage is None else float(min_cell_voltage)
        signals[MAX_CELL] = np.nan if max_cell_voltage is None else float(max_cell_voltage)
        self._admit(self._sample, temperature is not None)
        self._step(self._states[0], self._rows, self._out)
        (values,) = (self._out if self._units is None else self._out * self._units).tolist()
        if not math.isfinite(sum(values)):
            self._model._check_estimates(self._out)
        found = SimpleNamespace()
        vars(found).update(zip(self._model._outputs, values, strict=False))
        if not 0.0 <= found.soc <= 1.0:
            found.soc = min(max(found.soc, 0.0), 1.0)
        if self._has_status:
            found.status = int(found.status)
            if found.status & ~self._reported_status:
                self._reported_status = self._model._warn_of_status(self._out, self._reported_status)
        return found

    def update_many(self, X: Any) -> pd.DataFrame:
        """Take the next rows of the run, and return what `estimate` would give for them.

        A chunk that is refused with an error leaves the stream as it was.

        Parameters
        ----------
        X : DataFrame or array
            The same columns as for `estimate`.

        Returns
        -------
        DataFrame
        """
        if len(X) == 0:
            return self._model._as_frame(np.empty((0, len(self._model._outputs))), None)
        index, rows = self._admit_chunk(X)
        self._step(self._states[0], rows, out := np.empty((len(index), len(self._model._outputs))))
        return self._model._as_frame(self._finish(out), index)

    def snapshot(self) -> bytes:
        """Save only what matters across a power-off, in the 512 bytes that the exported C saves and loads.

        Only `SOCEstimator` and `ExtendedKalmanSOC` have snapshots. Unlike `state()`, a snapshot is rounded
        and has no clock, and it also resumes with another fit of the same battery.

        Returns
        -------
        bytes
            Pass them to `model.stream(state=...)`, or to `cell_load` in C. In Python the next sample then
            counts as the end of a gap of one day.
        """
        return self._model._take_snapshot(self._states[0])

    def _admit_chunk(self, X: Any) -> tuple[pd.Index, Rows]:
        check_one_run(frame := as_frame(X))
        self._admit(samples := np.array([read_samples(frame)]), "temperature" in frame)
        return frame.index, Rows(*samples[0])
