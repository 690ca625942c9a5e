"""One SOC for each cell of a series pack."""

import copy
import re
import warnings
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from socml._contract import Log, Rows, _numbers, fill, nothing_held, read_rows
from socml._jit import Floats, jit
from socml._saving import Saved
from socml.cell import add_steps, check_against, check_steps, no_steps, range_warnings
from socml.estimators._base import BaseSOC
from socml.estimators._stream import Stream


def cell_columns(X: pd.DataFrame, quantity: str = "voltage") -> list[str]:
    """The columns `voltage_1` ... `voltage_m` in order, or none if X is not the log of a pack."""
    found = [name for name in X.columns if re.fullmatch(rf"{quantity}_\d+", str(name))]
    wanted = [f"{quantity}_{cell + 1}" for cell in range(len(found))]
    if set(found) != set(wanted):
        missing = next(name for name in wanted if name not in found)
        raise ValueError(
            f"X has {len(found)} numbered {quantity} columns but no '{missing}'. Number them from "
            f"{wanted[0]} to {wanted[-1]}, once each."
        )
    return wanted


def _read_cells(X: Any, usual_c: float) -> tuple[Log, int]:
    """The cells' logs one after another, as though each were further runs of one cell, and their count."""
    voltages = cell_columns(X) if isinstance(X, pd.DataFrame) else []
    if not voltages:
        raise ValueError(
            "A pack's log is a DataFrame with time, current and voltage_1 ... voltage_m. Name the cells' "
            "voltages so. For a single cell, use the fitted estimator_."
        )
    temperatures = cell_columns(X, "temperature")
    if len(temperatures) not in (0, len(voltages)):
        raise ValueError(
            f"X has {len(voltages)} cell voltages and {len(temperatures)} numbered temperatures. Give one "
            "'temperature' for the whole pack, or one for each cell."
        )
    shared = X.loc[:, X.columns.isin(["time", "current", "temperature", "run"])]
    logs = []
    for cell, name in enumerate(voltages):
        own = {"voltage": _numbers(X, name)}
        if len(X) > 1 and np.isnan(own["voltage"]).all():
            raise ValueError(f"Column '{name}' holds no numbers. Check how the log was read.")
        if temperatures:
            own["temperature"] = _numbers(X, temperatures[cell])
        logs.append(read_rows(shared.assign(**own), usual_c))
    rows = Rows(*map(np.concatenate, zip(*(log.rows for log in logs), strict=True)))
    edges = np.concatenate([[0], *(log.edges[1:] + cell * len(X) for cell, log in enumerate(logs))])
    return Log(rows, edges, all(log.has_temperature for log in logs)), len(logs)


def _summary(soc: Floats, voltage: Floats) -> dict[str, Any]:
    """The columns of `estimate`, from arrays with the cells on their first axis."""
    lowest = soc.min(axis=0)
    # Cells tie when they all read empty or full. The voltage still tells them apart.
    rank = np.where(soc == lowest, np.fmin(voltage, np.finfo(float).max), np.inf)
    cells = {f"soc_{cell}": values for cell, values in enumerate(soc, 1)}
    return cells | {
        "soc": lowest,
        "spread": soc.max(axis=0) - lowest,
        "weakest_cell": rank.argmin(axis=0) + 1,
    }


class PackSOC(RegressorMixin, Saved):
    """Runs one estimator on every cell of a series pack.

    It is fitted on logs of a single cell. It then reads logs with `time` (s), one `current` (A), `voltage_1`
    ... `voltage_m` (V), and optionally `run` and either `temperature` or `temperature_1` ... `temperature_m`.
    Cells in parallel count as one, so fit on logs whose current is that of the whole group.

    Parameters
    ----------
    estimator : SOC estimator, optional
        Any of socml's. The default is `SOCEstimator()`.

    Attributes
    ----------
    estimator_ : SOC estimator
        The fitted model that the cells share.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> pack = socml.PackSOC(socml.ExtendedKalmanSOC()).fit(cells.data, cells.target)
    >>> log = cells.data[:1000].eval("voltage_1 = voltage").eval("voltage_2 = voltage - 0.03")
    >>> pack.predict(log).shape
    (1000, 2)
    >>> pack.stream().update(time=0.0, current=0.0, voltage=[3.9, 3.8, 3.9], temperature=25.0).weakest_cell
    2
    """

    def __init__(self, estimator: BaseSOC | None = None) -> None:
        self.estimator = estimator

    @classmethod
    def from_fitted(cls, model: BaseSOC) -> Self:
        """Wrap an estimator that is already fitted."""
        _check_estimator(model)
        check_is_fitted(model)
        pack = cls(model)
        pack.estimator_ = copy.copy(model)
        return pack

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the cell from the labelled logs of a single cell, as any estimator's `fit` does."""
        from socml import estimators

        if isinstance(X, pd.DataFrame) and "voltage_1" in X and ("voltage" not in X or "voltage_2" in X):
            raise ValueError("X is the log of a pack. Fit on the logs of one cell, with a 'voltage' column.")
        model = estimators.SOCEstimator() if self.estimator is None else self.estimator
        _check_estimator(model)
        self.estimator_: BaseSOC = clone(model).fit(X, y)
        return self

    def predict(self, X: pd.DataFrame) -> Floats:
        """Estimate SOC, from 0 to 1, as an array of shape (rows, cells)."""
        return np.ascontiguousarray(self._run(X)[0][:, :, 0].T)

    def estimate(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return `soc_1` ... `soc_m`, and the pack's `soc`, `spread` and `weakest_cell` (counted from 1).

        The pack's usable `soc` is that of its weakest cell, since the discharge ends when that one is empty.
        `spread` is the highest SOC less the lowest.
        """
        out, voltage = self._run(X)
        return pd.DataFrame(_summary(out[:, :, 0], voltage), X.index)

    def estimate_cells(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return all that the estimator knows of each cell. `result["r0_ohm"]` has a column for each cell."""
        out, _ = self._run(X)
        names = [self.estimator_._outputs, range(1, len(out) + 1)]
        columns = pd.MultiIndex.from_product(names, names=["quantity", "cell"])
        return pd.DataFrame(out.transpose(1, 2, 0).reshape(len(X), -1), X.index, columns)

    def stream(self) -> "PackStream":
        """Start a run that is fed one sample at a time. It can be pickled and resumed.

        The stream's `update(time, current, voltage, temperature=None)` takes a voltage for each cell, and
        one temperature or one for each cell. It returns the columns of `estimate` as attributes.
        """
        check_is_fitted(self)
        return PackStream(self, {})

    def _run(self, X: pd.DataFrame) -> tuple[Floats, Floats]:
        """The outputs, of shape (cells, rows, outputs), and the voltages."""
        check_is_fitted(self)
        model = self.estimator_
        log, n_cells = _read_cells(X, model._envelope["usual_c"])
        voltage = log.rows.voltage.reshape(n_cells, -1)
        _check_unit(np.fmin.reduce(voltage, axis=1), model)
        check_against(model._envelope, log)
        out = np.empty((log.edges[-1], len(model._outputs)))
        for run in log.runs():
            state = model._cell_state(int(run.start) // len(X), n_cells)
            model._estimate_rows(state, log.rows.take(run), out[run])
        return out.reshape(n_cells, len(X), -1), voltage


def _check_unit(lowest_v: Floats, model: BaseSOC) -> None:
    too_high = lowest_v > 100 * model._envelope["highest_v"]
    if too_high.any():
        cell = too_high.argmax()
        raise ValueError(
            f"voltage_{cell + 1} is {lowest_v[cell]:.4g}, so its unit looks like mV. Give it in V."
        )


def _check_estimator(model: Any) -> None:
    if not isinstance(model, BaseSOC):
        raise ValueError(
            f"PackSOC wraps one of socml's estimators for a cell, not {type(model).__name__}. From a "
            "search, pass its best_estimator_."
        )


@jit
def _fill_cells(held: Floats, steps: Floats, samples: Floats) -> bool:
    """Apply the data contract to each cell's sample, in place. Return whether time has not fallen."""
    for cell in range(len(held)):
        time, current, voltage, temperature = samples[cell]
        if fill(held[cell], time, current, voltage, temperature) >= 0:
            return False
        add_steps(steps[cell], current, voltage)
    return True


class PackStream(Stream):
    """A run of a pack in progress. Get one from `PackSOC.stream()`. Its first sample sets the cell count."""

    def update(
        self, time: float, current: float, voltage: ArrayLike, temperature: ArrayLike | None = None
    ) -> SimpleNamespace:
        """Take a sample in s, A, V and °C, and return the estimate. NaN or None marks a missing value.

        A sample that is refused with an error leaves the stream as it was.
        """
        model = self._estimator.estimator_
        samples = self._read(time, current, voltage, temperature)
        memory = self._memory or self._begin(len(samples))
        held, steps = memory["held"].copy(), memory["steps"].copy()
        if not _fill_cells(held, steps, samples):
            raise ValueError(
                f"Time falls from {held[0, 0]:.10g} to {time:.10g} s. Use a clock that keeps running across "
                "restarts, or start a new stream."
            )
        _check_unit(samples[:, 2, 0], model)
        lows, highs = np.fmin.reduce(samples[:, :, 0]), np.fmax.reduce(samples[:, :, 0])
        celsius = None if temperature is None else (lows[3], highs[3])
        found = range_warnings(model._envelope, abs(highs[1]), (lows[2], highs[2]), celsius)
        # The cells share their current, so its sign and unit show in their average.
        check_steps(steps.mean(axis=0), model._envelope)
        fresh = sorted(found.keys() - memory["warned"])
        for kind in fresh:
            warnings.warn(found[kind], stacklevel=2)

        out = np.empty((len(samples), 1, len(model._outputs)))
        for state, sample, row in zip(memory["states"], samples, out, strict=True):
            model._estimate_rows(state, Rows(sample[0], sample[1], sample[2], sample[3]), row)
        self._memory = memory | {"held": held, "steps": steps, "warned": memory["warned"] + fresh}
        columns = _summary(out[:, 0, 0], samples[:, 2, 0])
        return SimpleNamespace(**{name: value.item() for name, value in columns.items()})

    def _begin(self, n_cells: int) -> dict[str, Any]:
        model = self._estimator.estimator_
        return {
            "states": [model._cell_state(cell, n_cells) for cell in range(n_cells)],
            "held": np.tile(nothing_held(model._envelope["usual_c"]), (n_cells, 1)),
            "steps": np.tile(no_steps(), (n_cells, 1)),
            "warned": [],
        }

    def _read(self, time: float, current: float, voltage: Any, temperature: Any) -> Floats:
        """The sample of each cell, as an array of shape (cells, 4, 1)."""
        voltage, temperature = np.array(voltage, dtype=float), np.array(temperature, dtype=float)
        n_cells = len(self._memory["states"]) if self._memory else voltage.size
        if voltage.shape != (n_cells,) or n_cells == 0:
            known = f"{n_cells} cells" if self._memory else "cells"
            raise ValueError(
                f"voltage has shape {voltage.shape}. Give a sequence with a value for each of the {known}, "
                "and NaN for one that is missing."
            )
        if temperature.shape not in ((), (n_cells,)):
            raise ValueError(
                f"temperature has shape {temperature.shape}. Give one value, or one for each of the "
                f"{n_cells} cells."
            )
        samples = np.empty((n_cells, 4, 1))
        samples[:, :2, 0] = np.array([time, current], dtype=float)
        samples[:, 2, 0], samples[:, 3, 0] = voltage, temperature
        if np.isinf(samples).any():
            raise ValueError(
                f"The sample at time {time} holds an infinite value. Mark a missing one with NaN."
            )
        return samples
