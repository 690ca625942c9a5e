"""One SOC for each cell of a series pack."""

import copy
import re
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows
from socml._data.contract import Log, as_frame, as_pandas, read_column, read_rows, read_samples, seconds_of
from socml._persistence.saving import Saved
from socml._persistence.stream_state import identity_of
from socml._utils.jit import Floats
from socml.estimators._base import BaseSOC
from socml.estimators._stream import CURRENT, TEMPERATURE, TIME, VOLTAGE, Stream, check_one_run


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


def _split_cells(X: Any) -> Iterator[pd.DataFrame]:
    """The log of each cell."""
    X = as_pandas(X)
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
    for cell, name in enumerate(voltages):
        own = {"voltage": read_column(X, name)}
        if temperatures:
            own["temperature"] = read_column(X, temperatures[cell])
        yield as_frame(shared.assign(**own))


def _read_cells(X: Any, typical_c: float) -> tuple[Log, int]:
    """One log that holds each cell's runs in turn, and the number of cells."""
    logs = []
    for cell, frame in enumerate(_split_cells(X), 1):
        if len(frame) > 1 and frame["voltage"].isna().all():
            raise ValueError(f"Column 'voltage_{cell}' holds no numbers. Check how the log was read.")
        logs.append(read_rows(frame, typical_c))
    rows = Rows(*map(np.concatenate, zip(*(log.rows for log in logs), strict=True)))
    edges = np.concatenate([[0], *(log.edges[1:] + cell * len(X) for cell, log in enumerate(logs))])
    return Log(rows, edges, all(log.has_temperature for log in logs)), len(logs)


def _summary(out: Floats, names: tuple[str, ...], voltage: Floats) -> dict[str, Any]:
    """The columns of `estimate`, from arrays with the cells on their first axis."""
    soc = out[:, :, 0]
    lowest = soc.min(axis=0)
    # Cells tie when they all read empty or full. The voltage still tells them apart.
    rank = np.where(soc == lowest, np.fmin(voltage, np.finfo(float).max), np.inf)
    cells = {f"soc_{cell}": values for cell, values in enumerate(soc, 1)}
    columns = cells | {
        "soc": lowest,
        "spread": soc.max(axis=0) - lowest,
        "weakest_cell": rank.argmin(axis=0) + 1,
    }
    if "status" in names:
        columns["status"] = np.bitwise_or.reduce(out[:, :, names.index("status")].astype(np.int64))
    return columns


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

    See Also
    --------
    SOCEstimator.scaled : Estimates one SOC for a pack, from the pack's voltage.
    HybridModelSOC : The estimator that the paper runs on each cell.

    References
    ----------
    T. Kim, W. Qiao and L. Qu, "Online State of Charge and Electrical Impedance Estimation for Multicell
    Lithium-ion Batteries", 2013, doi:10.1109/ITEC.2013.6574523.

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
        """Wrap an estimator that is already fitted.

        Parameters
        ----------
        model : SOC estimator
            The model of one cell.

        Returns
        -------
        PackSOC
            It is ready to predict.
        """
        _check_estimator(model)
        check_is_fitted(model)
        pack = cls(model)
        pack.estimator_ = copy.copy(model)
        return pack

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the cell from the labelled logs of a single cell, as any estimator's `fit` does.

        Parameters
        ----------
        X : DataFrame or array
            The logs of one cell, with a `voltage` column.
        y : array of shape (n_rows,)
            SOC as a fraction.

        Returns
        -------
        self
        """
        from socml import estimators

        if isinstance(X, pd.DataFrame) and "voltage_1" in X and ("voltage" not in X or "voltage_2" in X):
            raise ValueError("X is the log of a pack. Fit on the logs of one cell, with a 'voltage' column.")
        model = estimators.SOCEstimator() if self.estimator is None else self.estimator
        _check_estimator(model)
        self.estimator_: BaseSOC = clone(model).fit(X, y)
        return self

    def predict(self, X: pd.DataFrame) -> Floats:
        """Estimate each cell's SOC, from 0 to 1.

        Parameters
        ----------
        X : DataFrame
            The log of the pack.

        Returns
        -------
        array of shape (n_rows, n_cells)
        """
        return np.ascontiguousarray(self._run(X)[0][:, :, 0].T)

    def estimate(self, X: pd.DataFrame) -> pd.DataFrame:
        """Estimate the SOC of each cell and of the pack.

        Parameters
        ----------
        X : DataFrame
            The log of the pack.

        Returns
        -------
        DataFrame
            `soc_1` ... `soc_m`, and the pack's `soc`, `spread` and `weakest_cell` (counted from 1). The
            pack's `soc` is that of its weakest cell, since the discharge ends when that one is empty.
            `spread` is the highest SOC minus the lowest. With `SOCEstimator`, `status` has the bits of all
            the cells.
        """
        out, voltage = self._run(X)
        return pd.DataFrame(_summary(out, self.estimator_._outputs, voltage), as_pandas(X).index)

    def estimate_cells(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return every output of the estimator, for each cell.

        Parameters
        ----------
        X : DataFrame
            The log of the pack.

        Returns
        -------
        DataFrame
            Its columns have two levels. For example, `result["r0_ohm"]` has a column for each cell.
        """
        out, _ = self._run(X)
        names = [self.estimator_._outputs, range(1, len(out) + 1)]
        columns = pd.MultiIndex.from_product(names, names=["quantity", "cell"])
        return pd.DataFrame(out.transpose(1, 2, 0).reshape(len(X), -1), as_pandas(X).index, columns)

    def stream(self, state: bytes | None = None) -> "PackStream":
        """Start a run that is fed as its samples arrive, or resume from an earlier stream's `state()`.

        The stream's `update(time, current, voltage, temperature=None)` takes a voltage for each cell, and
        one temperature or one for each cell. It returns the columns of `estimate` as attributes.

        Parameters
        ----------
        state : bytes, optional
            What an earlier stream of this pack returned from `state()`.

        Returns
        -------
        Stream
            It has the methods `update`, `update_many` and `state`.
        """
        check_is_fitted(self)
        return PackStream(self, self.estimator_, 0, state)

    @property
    def _identity(self) -> str:
        return identity_of(["pack", self.estimator_._identity])

    def _check_fitted_state(self) -> None:
        _check_estimator(self.estimator_)
        check_is_fitted(self.estimator_)

    def _read_log(self, X: pd.DataFrame) -> Log:
        check_is_fitted(self)
        log, n_cells = _read_cells(X, self.estimator_._envelope["typical_c"])
        _check_unit(np.fmin.reduce(log.rows.voltage.reshape(n_cells, -1), axis=1), self.estimator_)
        return self.estimator_._check_rows(log)

    def _run(self, X: pd.DataFrame) -> tuple[Floats, Floats]:
        """The outputs, of shape (cells, rows, outputs), and the voltages."""
        log = self._read_log(X)
        model, step = self.estimator_, self.estimator_._stepper()
        voltage = log.rows.voltage.reshape(-1, len(X))
        n_cells = len(voltage)
        out = np.empty((log.edges[-1], len(model._outputs)))
        for run in log.runs():
            step(model._cell_state(int(run.start) // len(X), n_cells), log.rows.take(run), out[run])
        model._warn_of_status(model._finish(out))
        return out.reshape(n_cells, len(X), -1), voltage


def _check_unit(lowest_v: Floats, model: BaseSOC) -> None:
    too_high = (lowest_v > 100 * model._layout[0] * model._envelope["highest_v"]) & (lowest_v < np.inf)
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


class PackStream(Stream):
    """A run of a pack in progress. Get one from `PackSOC.stream()`. Its first sample sets the cell count."""

    def update(
        self, time: Any, current: float, voltage: ArrayLike, temperature: ArrayLike | None = None
    ) -> SimpleNamespace:
        """Take a sample in s (or as a datetime), A, V and °C, and return the columns of `estimate`.

        NaN or None marks a missing value. A sample that is refused with an error leaves the stream as it was.

        Parameters
        ----------
        time : float or datetime
        current : float
        voltage : array of shape (n_cells,)
        temperature : float or array of shape (n_cells,), optional

        Returns
        -------
        SimpleNamespace
        """
        volts, celsius = np.array(voltage, dtype=float), np.array(temperature, dtype=float)
        n_cells = len(self._states) or volts.size
        if volts.shape != (n_cells,) or n_cells == 0:
            known = f"{n_cells} cells" if self._states else "cells"
            raise ValueError(
                f"voltage has shape {volts.shape}. Give a sequence with a value for each of the {known}, "
                "and NaN for one that is missing."
            )
        if celsius.shape not in ((), (n_cells,)):
            raise ValueError(
                f"temperature has shape {celsius.shape}. Give one value, or one for each of the "
                f"{n_cells} cells."
            )
        samples = np.zeros((n_cells, len(Rows._fields), 1))
        samples[:, TIME], samples[:, CURRENT] = seconds_of(time), current
        samples[:, VOLTAGE, 0], samples[:, TEMPERATURE, 0] = volts, celsius
        columns = self._summarise(samples, temperature is not None)
        return SimpleNamespace(**{name: value.item() for name, value in columns.items()})

    def update_many(self, X: pd.DataFrame) -> pd.DataFrame:
        """Take the next rows of the run, and return what `estimate` would give for them.

        Parameters
        ----------
        X : DataFrame
            The log of the pack.

        Returns
        -------
        DataFrame
        """
        cells = list(_split_cells(X))
        check_one_run(cells[0])
        if len(self._states) not in (0, len(cells)):
            raise ValueError(f"X has {len(cells)} cells, and this stream has {len(self._states)}.")
        samples = np.array([read_samples(frame) for frame in cells])
        return pd.DataFrame(self._summarise(samples, "temperature" in cells[0]), cells[0].index)

    def _summarise(self, samples: Floats, has_temperature: bool) -> dict[str, Any]:
        _check_unit(np.fmin.reduce(samples[:, VOLTAGE], axis=1), self._model)
        n_cells = len(self._states)
        if n_cells == 0:
            self._begin(len(samples))
        try:
            return _summary(
                self._estimate(samples, has_temperature), self._model._outputs, samples[:, VOLTAGE]
            )
        except ValueError:
            del self._states[n_cells:]  # A refused first sample sets no count.
            raise
