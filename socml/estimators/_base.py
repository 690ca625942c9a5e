"""What every SOC estimator shares: the data contract, and one recursion for batch and stream."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from socml._contract import Log, Rows, check_number, read_rows, read_soc
from socml._jit import Floats
from socml._saving import Saved
from socml.cell import check_against, learn_envelope
from socml.estimators._stream import CellStream, State


class BaseSOC(RegressorMixin, Saved, ABC):
    """A subclass names its outputs, learns in `_fit`, and carries a state through rows in `_advance`."""

    _outputs: ClassVar[tuple[str, ...]] = ("soc",)

    @abstractmethod
    def _fit(self, log: Log, soc: Floats) -> None: ...

    @abstractmethod
    def _start(self) -> State:
        """The state before a run's first row."""

    @abstractmethod
    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        """Move the state through the rows, and write a row of `_outputs` for each."""

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the cell from labelled logs.

        Parameters
        ----------
        X : DataFrame or array
            Columns `time` (s), `current` (A, positive charges), `voltage` (V), and optionally
            `temperature` (°C) and `run`. An array has them in that order.
        y : array of shape (n_rows,)
            SOC as a fraction.
        """
        check_number("initial_soc", getattr(self, "initial_soc", None), 0, 1)
        log = read_rows(X)
        soc = read_soc(y, log.edges[-1])
        self._envelope = learn_envelope(log, soc, getattr(self, "capacity_ah", None))
        self._fit(log, soc)
        self.capacity_ah_ = self._envelope["capacity_ah"]
        self.n_features_in_ = np.shape(X)[1]
        return self

    def predict(self, X: Any) -> Floats:
        """Estimate SOC, from 0 to 1, at each row of X from that row and the earlier ones of its run."""
        return np.ascontiguousarray(self._run(X)[:, 0])

    def estimate(self, X: Any) -> pd.DataFrame:
        """Return `soc` and whatever else this estimator knows, with a row for each row of X."""
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(self._run(X), columns=self._outputs, index=index, copy=False)

    def stream(self) -> CellStream:
        """Start a run that is fed one sample at a time, with the results of `estimate`.

        The stream's `update(time, current, voltage, temperature=None)` returns the columns of `estimate`
        as attributes. It uses constant memory, and can be pickled and resumed.
        """
        check_is_fitted(self)
        return CellStream(self)

    def _run(self, X: Any) -> Floats:
        check_is_fitted(self)
        log = read_rows(X, self._envelope["usual_c"])
        check_against(self._envelope, log)
        out = np.empty((log.edges[-1], len(self._outputs)))
        for run in log.runs():
            self._estimate_rows(self._start(), log.rows.take(run), out[run])
        return out

    def _estimate_rows(self, state: State, rows: Rows, out: Floats) -> None:
        self._advance(state, rows, out)
        out[:, 0].clip(0.0, 1.0, out=out[:, 0])

    def _cell_state(self, cell: int, n_cells: int) -> State:
        """The state of one cell of a pack."""
        return self._start()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def or_nan(value: float | None) -> float:
    """An optional setting, as a kernel takes it."""
    return np.nan if value is None else float(value)
