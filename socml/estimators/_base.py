"""What every SOC estimator shares: the data contract, and one recursion for batch and stream."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows
from socml._data.contract import Log, as_frame, note_columns, read_rows, read_soc, warn_of_random_rows
from socml._persistence.saving import Saved
from socml._persistence.stream_state import State, identity_of
from socml._utils.checks import check_number, check_shape, require_number
from socml._utils.jit import Floats
from socml._utils.ranges import Range, check_fields
from socml.diagnostics import Inspector, Limits, learn_envelope
from socml.estimators._stream import CellStream
from socml.estimators.circuits import BaseCircuit

Step = Callable[[State, Rows, Floats], None]

# Other outputs may be NaN, as the residual is in a row with no voltage.
_NEVER_MISSING = "soc", "soc_std", "soh", "soh_std"
# How a quantity grows with the cells in series and in parallel, by the end of its name.
_POWERS = {
    ("_v", "voltage_residual", "voltage_offset_std", "_voltage", "series"): (1, 0),
    ("_ah", "current_offset", "current_offset_std"): (0, 1),
    ("_ohm",): (1, -1),
    ("_f",): (-1, 1),
}
_NO_SNAPSHOTS = "{} has no snapshots. Only SOCEstimator and ExtendedKalmanSOC do. Use stream.state()."


def _growth(name: str, series: float, parallel: float) -> float:
    by_series, by_parallel = next((powers for ends, powers in _POWERS.items() if name.endswith(ends)), (0, 0))
    return series**by_series * parallel**by_parallel


class BaseSOC(RegressorMixin, Saved, ABC):
    """A subclass names its outputs, learns in `_fit`, and moves a state through the rows in `_advance`.

    The subclass always works on the battery that it was fitted on. For a `scaled` model, this class converts
    the pack's signals to those of that battery, and converts the estimates back.
    """

    _outputs: ClassVar[tuple[str, ...]] = ("soc",)
    # The valid values of the state's plain arrays. One that is not listed must be finite, or as in `_start`.
    _state_ranges: ClassVar[Mapping[str, Range]] = {}
    # How many of the fitted battery are in series and in parallel.
    _layout: tuple[float, float] = (1, 1)

    @abstractmethod
    def _fit(self, log: Log, soc: Floats) -> None: ...

    @abstractmethod
    def _start(self) -> State:
        """The state before a run's first row: arrays, whose shapes never change."""

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        """Move the state through the rows, and write a row of `_outputs` for each."""
        self._stepper()(state, rows, out)

    def _stepper(self) -> Step:
        """A function like `_advance`. Override this instead, to prepare values once for many calls."""
        return self._advance

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the battery from labelled logs.

        Parameters
        ----------
        X : DataFrame or array
            Columns `time` (s), `current` (A, positive charges), `voltage` (V), and optionally
            `temperature` (°C) and `run`. An array has them in that order.
        y : array of shape (n_rows,)
            SOC as a fraction.

        Returns
        -------
        self
        """
        return self._fit_labelled(X, y)

    def _fit_labelled(self, X: Any, y: Any, **options: Any) -> Self:
        log = self._read_training(X)
        soc = read_soc(y, log.edges[-1])
        self._envelope = learn_envelope(log, soc, getattr(self, "capacity_ah", None))
        self._fit(log, soc, **options)
        note_columns(self, X)
        return self._fitted(np.shape(X)[1])

    def predict(self, X: Any) -> Floats:
        """Estimate SOC, from 0 to 1, at each row of X from that row and the earlier ones of its run.

        Parameters
        ----------
        X : DataFrame or array
            The same columns as for `fit`.

        Returns
        -------
        array of shape (n_rows,)
        """
        return np.ascontiguousarray(self._run(X)[:, 0])

    def estimate(self, X: Any) -> pd.DataFrame:
        """Estimate SOC, and the other quantities that this estimator tracks.

        Parameters
        ----------
        X : DataFrame or array
            The same columns as for `fit`.

        Returns
        -------
        DataFrame
            A row for each row of X. The first column is `soc`, and the class describes the others.
        """
        index = X.index if isinstance(X, pd.DataFrame) else None
        return self._as_frame(self._run(X), index)

    def stream(self, state: bytes | None = None) -> CellStream:
        """Start a run that is fed as its samples arrive, with the results of `estimate`.

        The stream's `update(time, current, voltage, temperature=None)` returns the columns of `estimate`
        as attributes, and its `update_many(X)` takes a chunk of rows. It uses constant memory.

        Parameters
        ----------
        state : bytes, optional
            What an earlier stream of this model returned from `state()`, to resume from there.

        Returns
        -------
        Stream
            It has the methods `update`, `update_many` and `state`.
        """
        check_is_fitted(self)
        return CellStream(self, state)

    def scaled(self, series: float = 1, parallel: float = 1) -> Self:
        """Return a model of a pack of these batteries, which reads the pack's voltage and current.

        Its estimates and `capacity_ah_` are the pack's. Its other fitted attributes remain one battery's.

        Parameters
        ----------
        series, parallel : int, default=1
            How many are in series and in parallel.

        Returns
        -------
        estimator
            A fitted copy. This model is unchanged.
        """
        check_is_fitted(self)
        require_number("series", series, 0, above=True)
        require_number("parallel", parallel, 0, above=True)
        pack = copy.copy(self)
        for name, value in vars(self).items():
            growth = _growth(name.rstrip("_"), series, parallel)
            if growth != 1 and value is not None and not name.startswith("_"):
                setattr(pack, name, value * growth)
        pack._layout = self._layout[0] * series, self._layout[1] * parallel
        if (series, parallel) != (1, 1):
            pack._identity = identity_of([self._identity, float(series), float(parallel)])
        return pack

    def _read_training(self, X: Any) -> Log:
        check_number("initial_soc", getattr(self, "initial_soc", None), 0, 1)
        log = read_rows(X)
        warn_of_random_rows(X, log)
        self._layout = 1, 1
        return log

    def _fitted(self, n_features: int) -> Self:
        self.capacity_ah_, self.n_features_in_ = self._cell_ah, n_features
        self._identity = identity_of(self)
        return self

    @property
    def _cell_ah(self) -> float:
        """The capacity of the battery that was fitted."""
        return self._envelope["capacity_ah"]

    def _inspector(self) -> Inspector:
        return Inspector(Limits.new(**self._envelope), *map(float, self._layout))

    def _check_rows(self, log: Log) -> Log:
        """Scale a pack's rows to the fitted battery, in place, and check them."""
        if self._layout != (1, 1):
            log.rows.voltage[:] /= self._layout[0]
            log.rows.current[:] /= self._layout[1]
        self._inspector().check(log)
        return log

    def _read_log(self, X: Any) -> Log:
        check_is_fitted(self)
        return self._check_rows(read_rows(as_frame(X), self._envelope["typical_c"]))

    def _run(self, X: Any) -> Floats:
        out = self._run_log(self._read_log(X))
        self._warn_of_status(out)
        return out

    def _run_log(self, log: Log) -> Floats:
        step = self._stepper()
        out = np.empty((log.edges[-1], len(self._outputs)))
        for run in log.runs():
            step(self._start(), log.rows.take(run), out[run])
        return self._finish(out)

    def _warn_of_status(self, out: Floats, reported: int = 0) -> int:
        """Warn of each reason in `status` that is not yet reported. Return all that now are."""
        return reported

    def _as_frame(self, out: Floats, index: pd.Index | None) -> pd.DataFrame:
        frame = pd.DataFrame(out, index, self._outputs, copy=False)
        if "status" in frame:
            frame["status"] = frame["status"].astype(np.int64)
        return frame

    def _output_scale(self) -> Floats:
        return np.array([_growth(name, *map(float, self._layout)) for name in self._outputs])

    def _check_estimates(self, out: Floats) -> None:
        """No check of single values can rule out an overflow, so the results are checked too."""
        never_missing = (out[..., n] for n, name in enumerate(self._outputs) if name in _NEVER_MISSING)
        if np.isinf(out).any() or any(np.isnan(column).any() for column in never_missing):
            raise ValueError(
                "The estimate is not a finite number. Either the log holds a value that no battery can have, "
                "or the model or its saved state is damaged. Check the log, and start a new stream."
            )

    def _finish(self, out: Floats) -> Floats:
        """Turn what `_advance` wrote into estimates, in place."""
        self._check_estimates(out)
        out[..., 0].clip(0.0, 1.0, out=out[..., 0])
        if self._layout != (1, 1):
            out *= self._output_scale()
        return out

    def _cell_state(self, cell: int, n_cells: int) -> State:
        """The state of one cell of a pack."""
        return self._start()

    def _typical_step_s(self) -> float:
        """The sampling period to assume for a stream of format 1, which saved none. 0 means unknown."""
        return 0.0

    def _state_from_format_1(self, state: State) -> State:
        return {name: np.asarray(value) for name, value in state.items()}

    def _adopts_states(self, number: int) -> bool:
        """Whether a state of this format resumes even though another model made it."""
        return False

    def _resume(self, state: State, number: int, is_adopted: bool) -> None:
        """Bring a saved state of this format up to date with the model, in place."""

    def _take_snapshot(self, state: State) -> bytes:
        raise ValueError(_NO_SNAPSHOTS.format(type(self).__name__))

    def _restore_snapshot(self, state: State, snapshot: bytes) -> None:
        """Change an initial state, in place, into the one that a snapshot describes."""
        raise ValueError(_NO_SNAPSHOTS.format(type(self).__name__))

    def _table_lengths(self) -> dict[str, int]:
        """The length of each table of the model that a field of the state indexes. See `Range.index_of`."""
        return {}

    def _check_fitted_state(self) -> None:
        check_fields("_envelope", Limits, self._envelope)
        require_number("typical_c", self._envelope["typical_c"], -np.inf)
        for name in "capacity_ah", "highest_v":
            require_number(name, self._envelope[name], 0, above=True)
        require_number("capacity_ah_", self.capacity_ah_, 0, above=True)
        check_number("initial_soc", getattr(self, "initial_soc", None), 0, 1)
        for name, count in zip(("series", "parallel"), self._layout, strict=True):
            require_number(name, count, 0, above=True)
        if not re.fullmatch("[0-9a-f]{16}", self._identity):
            raise ValueError("_identity is no hash.")

    def _check_circuit(self, n_pairs: int | None = None) -> tuple[int, ...]:
        """Check a loaded `circuit_` for the kernels. Return the shape of its table of time constants."""
        circuit = vars(self)["circuit_"]
        if not isinstance(circuit, BaseCircuit):
            raise ValueError("circuit_ is no circuit.")
        n_states = None if n_pairs is None else 1 + n_pairs
        return check_shape("time_constants", circuit._model.time_constants, None, None, n_states)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_envelope" in state and "_identity" not in state:  # Format 1 had none.
            self._identity = identity_of(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def or_nan(value: float | None) -> float:
    """An optional setting, as a kernel takes it."""
    return np.nan if value is None else float(value)
