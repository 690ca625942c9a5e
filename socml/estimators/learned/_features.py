"""Causal features of a cell's recent history."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows
from socml._data.contract import Log, read_rows
from socml._persistence.saving import Saved
from socml._utils.checks import check_number, check_shape, require_number
from socml._utils.jit import Floats, jit
from socml.diagnostics import step_resistance_ohm

_FIRST_ROW_S = 1.0


@jit
def _history(state: Floats, rows: Rows, resistance_ohm: float, taus_s: Floats, out: Floats) -> None:
    """Row 0 of the state is the last usable sample; row j + 1 is the means over tau j. Column 2 is weight."""
    for k in range(len(out)):
        started = state[0, 2] > 0
        if not np.isnan(rows.voltage[k]):
            state[0, 0], state[0, 2] = rows.voltage[k] - resistance_ohm * rows.current[k], 1.0
        state[0, 1] = rows.current[k]
        for j in range(len(taus_s)):
            mean = state[j + 1]
            fresh = -np.expm1(-(rows.step_s[k] + rows.gap_s[k] if started else _FIRST_ROW_S) / taus_s[j])
            # Dividing by the weight gathered so far keeps early means free of an invented past.
            mean[2] = fresh + (1 - fresh) * mean[2] if started else fresh
            mean[0] += fresh / mean[2] * (state[0, 0] - mean[0])
            mean[1] += fresh / mean[2] * (state[0, 1] - mean[1])
        out[k, 0] = rows.temperature[k]
        for j in range(len(state)):
            out[k, 1 + 2 * j], out[k, 2 + 2 * j] = state[j, 0], state[j, 1]


class HistoryFeatures(TransformerMixin, Saved):
    """Temperature, current, voltage less its ohmic drop, and exponential means of the last two.

    The means follow real time steps, use no later row and restart with each run.

    Parameters
    ----------
    time_constants_s : sequence of float, default=(10, 60, 300)
        Memory of each pair of means, in seconds.

    Attributes
    ----------
    resistance_ohm_ : float
        The ratio of voltage steps to current steps in the training log.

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
        """Learn the resistance from a log. `y` is not used."""
        self._fit(read_rows(X))
        self.n_features_in_ = np.shape(X)[1]
        return self

    def transform(self, X: Any) -> Floats:
        """Return a row of features for each row of X."""
        check_is_fitted(self)
        return self._transform(read_rows(X, self._usual_c))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the features."""
        check_is_fitted(self)
        spans = ["", *(f"_{tau:g}s" for tau in self._taus_s)]
        names = [name + span for span in spans for name in ("inner_voltage", "current")]
        return np.array(["temperature", *names], dtype=object)

    def _fit(self, log: Log) -> Self:
        for tau in self.time_constants_s:
            check_number("Each of time_constants_s", tau, 0, above=True)
        self._taus_s = np.array(self.time_constants_s, dtype=float)
        self._usual_c = float(np.median(log.rows.temperature))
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
            features[:, 0] = self._usual_c
        return features

    def _check_fitted_state(self) -> None:
        check_shape("_taus_s", self._taus_s, None)
        for name in "_usual_c", "_usual_v", "resistance_ohm_":
            require_number(name, getattr(self, name), -np.inf)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
