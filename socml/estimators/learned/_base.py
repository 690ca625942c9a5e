"""What the estimators share that run a regressor on history features."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.autolog import without_autolog
from socml._utils.checks import check_shape, read_sample_weight
from socml._utils.diagnostic import emit
from socml._utils.jit import Floats
from socml.estimators._base import BaseSOC, State, Step
from socml.estimators.learned._extrapolation import describe, first_outside, limits_of
from socml.estimators.learned._features import HistoryFeatures


def _weight_keyword(regressor: Any) -> str:
    """The keyword by which a regressor, or the last step of a pipeline, takes sample weights."""
    if isinstance(regressor, Pipeline):
        name, last = regressor.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if not has_fit_parameter(regressor, "sample_weight"):
        raise ValueError(f"{type(regressor).__name__} takes no sample_weight. Leave that out.")
    return "sample_weight"


class LearnedSOC(BaseSOC):
    """A subclass makes the regressor in `_regressor`, and runs it in `_regress`."""

    time_constants_s: Sequence[float]
    # The lowest and the highest value of each feature in training. Models of formats 1 and 2 have none.
    _feature_range: Floats | None = None

    @abstractmethod
    def _regressor(self, n_rows: int) -> Any: ...

    @abstractmethod
    def _regress(self, features: Floats) -> Floats: ...

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the regressor to the history features of labelled logs.

        Parameters
        ----------
        X : DataFrame or array
            Columns `time` (s), `current` (A, positive charges), `voltage` (V), and optionally
            `temperature` (°C) and `run`. An array has them in that order.
        y : array of shape (n_rows,)
            SOC as a fraction.
        sample_weight : array of shape (n_rows,), optional
            The weight of each row in the regressor's fit. A row of weight 0 is not fitted, but it is still
            part of the history of the rows after it.

        Returns
        -------
        self
        """
        return self._fit_labelled(X, y, sample_weight=sample_weight)

    @property
    def feature_importances_(self) -> pd.Series:
        """The regressor's importance of each history feature, by name, if the regressor has them."""
        check_is_fitted(self)
        importances = self.regressor_.feature_importances_
        return pd.Series(importances, self.features_.get_feature_names_out(), name="importance")

    def _fit(self, log: Log, soc: Floats, sample_weight: Any = None) -> None:
        weight = None if sample_weight is None else read_sample_weight(sample_weight, len(soc))
        used = slice(None) if weight is None else weight > 0
        regressor = self._regressor(len(soc[used]))
        options = {} if weight is None else {_weight_keyword(regressor): weight[used]}
        self.features_ = HistoryFeatures(self.time_constants_s)._fit(log)
        features = self.features_._transform(log)[used]
        self._feature_range = np.array([features.min(axis=0), features.max(axis=0)])
        self._scale = self._feature_scale(features)
        with without_autolog(), config_context(enable_metadata_routing=False):
            regressor.fit(features / self._scale, soc[used], **options)
        self.regressor_ = regressor

    def _feature_scale(self, features: Floats) -> Floats:
        return np.ones(features.shape[1])

    def _start(self) -> State:
        means = {"means": self.features_._start()}
        return means if self._feature_range is None else means | {"logged_s": np.zeros(1)}

    def _stepper(self) -> Step:
        """The step warns of extrapolation at most once, so once for each stream or call of `estimate`."""
        feature_range, taus_s, has_warned = self._feature_range, self.features_._taus_s, False
        limits = None if feature_range is None else limits_of(feature_range, self._cell_ah)

        def step(state: State, rows: Rows, out: Floats) -> None:
            nonlocal has_warned
            features = self.features_._advance(state["means"], rows)
            out[:, 0] = self._regress(features / self._scale)
            if feature_range is not None:
                row, column = first_outside(state["logged_s"], rows, features, taus_s, limits)
                if row >= 0 and not has_warned:
                    has_warned = True
                    emit(describe(features[row], column, feature_range, taus_s, self._layout))

        return step

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        if not isinstance(self.features_, HistoryFeatures):
            raise ValueError("features_ is no HistoryFeatures.")
        (n_features,) = check_shape("_scale", self._scale, len(self.features_.get_feature_names_out()))
        if self._feature_range is not None:
            check_shape("_feature_range", self._feature_range, 2, n_features)
