"""Causal features of a cell's recent history."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows
from socml._data.contract import Log, note_columns, read_rows
from socml._persistence.saving import Saved
from socml._utils.checks import check_number, check_shape, require_number
from socml._utils.jit import Floats, jit
from socml._utils.ranges import POSITIVE, check_range
from socml.diagnostics import step_resistance_ohm

_FIRST_ROW_S = 1.0
# The columns of the features. After the temperature come pairs: the sample, then each average.
TEMPERATURE, VOLTAGES, CURRENTS = 0, slice(1, None, 2), slice(2, None, 2)


class _Column(IntEnum):
    """The columns of the state. Row 0 is the last usable sample, and row j + 1 the means over tau j."""

    VOLTAGE = 0
    CURRENT = 1
    # The total weight of the rows so far, which rises from 0 to 1.
    WEIGHT = 2


@jit
def _history(state: Floats, rows: Rows, resistance_ohm: float, taus_s: Floats, out: Floats) -> None:
    sample = state[0]
    for k in range(len(out)):
        started = sample[_Column.WEIGHT] > 0
        if not np.isnan(rows.voltage[k]):
            sample[_Column.VOLTAGE] = rows.voltage[k] - resistance_ohm * rows.current[k]
            sample[_Column.WEIGHT] = 1.0
        sample[_Column.CURRENT] = rows.current[k]
        for j in range(len(taus_s)):
            mean = state[j + 1]
            weight = -np.expm1(-(rows.step_s[k] + rows.gap_s[k] if started else _FIRST_ROW_S) / taus_s[j])
            # Dividing by the total weight makes an early mean depend on the logged rows only.
            total = mean[_Column.WEIGHT] = weight + (1 - weight) * mean[_Column.WEIGHT] if started else weight
            for signal in _Column.VOLTAGE, _Column.CURRENT:
                mean[signal] += weight / total * (sample[signal] - mean[signal])
        out[k, TEMPERATURE] = rows.temperature[k]
        for j in range(len(state)):
            out[k, 1 + 2 * j], out[k, 2 + 2 * j] = state[j, _Column.VOLTAGE], state[j, _Column.CURRENT]


class HistoryFeatures(TransformerMixin, Saved):
    """Temperature, current and inner voltage, with exponential moving averages of the last two.

    The inner voltage is the voltage minus its ohmic drop. The averages are over time, not over rows. They
    use no later row, and they restart with each run.

    Parameters
    ----------
    time_constants_s : sequence of float, default=(10, 60, 300)
        The time constant of each pair of averages, in seconds.

    Attributes
    ----------
    resistance_ohm_ : float
        The ratio of voltage steps to current steps in the training log.

    See Also
    --------
    RegressorSOC, RandomForestSOC, RBFNetworkSOC : Estimators that are built on these features.

    References
    ----------
    M. S. H. Lipu et al., "State of Charge Estimation for Lithium-ion Battery Based on Random Forests
    Technique with Gravitational Search Algorithm", 2018.

    Examples
    --------
    >>> import socml
    >>> X = socml.datasets.load_sample().data
    >>> socml.HistoryFeatures(time_constants_s=[30]).fit(X).get_feature_names_out().tolist()
    ['temperature', 'inner_voltage', 'current', 'inner_voltage_30s', 'current_30s']
    """

    def __init__(self, time_constants_s: Sequence[float] = (10, 60, 300)) -> None:
        self.time_constants_s = time_constants_s

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the resistance from a log.

        Parameters
        ----------
        X : DataFrame or array
            A log, with `time` (s), `current` (A), `voltage` (V), and optionally `temperature` and `run`.
        y : ignored

        Returns
        -------
        self
        """
        self._fit(read_rows(X))
        note_columns(self, X)
        return self

    def transform(self, X: Any) -> Floats:
        """Return a row of features for each row of X.

        Parameters
        ----------
        X : DataFrame or array
            A log, with `time` (s), `current` (A), `voltage` (V), and optionally `temperature` and `run`.

        Returns
        -------
        ndarray of shape (n_rows, 3 + 2 * len(time_constants_s))
        """
        check_is_fitted(self)
        return self._transform(read_rows(X, self._typical_c))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the features.

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        spans = ["", *(f"_{tau:g}s" for tau in self._taus_s)]
        names = [name + span for span in spans for name in ("inner_voltage", "current")]
        return np.array(["temperature", *names], dtype=object)

    def _fit(self, log: Log) -> Self:
        for tau in self.time_constants_s:
            check_number("Each of time_constants_s", tau, 0, above=True)
        self._taus_s = np.array(self.time_constants_s, dtype=float)
        self._typical_c = float(np.median(log.rows.temperature))
        self._usual_v = float(np.nanmedian(log.rows.voltage))
        self._uses_temperature = log.has_temperature
        self.resistance_ohm_ = step_resistance_ohm(log)
        return self

    def _transform(self, log: Log) -> Floats:
        return np.concatenate([self._advance(self._start(), log.rows.take(run)) for run in log.runs()])

    def _start(self) -> Floats:
        return np.tile([self._usual_v, 0.0, 0.0], (len(self._taus_s) + 1, 1))

    def _advance(self, state: Floats, rows: Rows) -> Floats:
        features = np.empty((len(rows.current), 1 + 2 * len(state)))
        _history(state, rows, self.resistance_ohm_, self._taus_s, features)
        if not self._uses_temperature:
            features[:, TEMPERATURE] = self._typical_c
        return features

    def _check_fitted_state(self) -> None:
        check_shape("_taus_s", self._taus_s, None)
        check_range("_taus_s", self._taus_s, POSITIVE)
        for name in "_typical_c", "_usual_v", "resistance_ohm_":
            require_number(name, getattr(self, name), -np.inf)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
