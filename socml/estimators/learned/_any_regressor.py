"""SOC from history features and a regressor of the user's choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor

from socml._utils.jit import Floats
from socml.estimators._base import BaseSOC
from socml.estimators.learned._base import LearnedSOC


class RegressorSOC(LearnedSOC):
    """Any scikit-learn regressor on `HistoryFeatures`, with `estimate`, `stream` and `scaled`.

    The regressor never sees `time` or `run`. The features are in A, V and °C, so put a regressor that needs
    scaled inputs in a pipeline after a scaler. Save the model with joblib: a ``.socml`` file cannot hold
    another library's regressor.

    Parameters
    ----------
    regressor : regressor or pipeline, optional
        It is cloned in `fit`. A search names its settings as ``regressor__<setting>``. The default is
        ``HistGradientBoostingRegressor(random_state=0)``; pass it yourself to search its settings.
    time_constants_s : sequence of float, default=(10, 60, 300)
        Time constants of the features' moving averages, in seconds.

    Attributes
    ----------
    features_ : HistoryFeatures
    regressor_ : regressor
        The fitted clone.
    feature_importances_ : pandas.Series
        The regressor's importance of each history feature, by name, if the regressor has them.

    See Also
    --------
    RandomForestSOC, RBFNetworkSOC : Two regressors that stream faster, and that a ``.socml`` file can hold.
    HistoryFeatures : The features alone, for a pipeline of your own.

    References
    ----------
    M. S. H. Lipu et al., "State of Charge Estimation for Lithium-ion Battery Based on Random Forests
    Technique with Gravitational Search Algorithm", 2018.

    Examples
    --------
    >>> import socml
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> cells = socml.datasets.load_sample()
    >>> model = socml.RegressorSOC(DecisionTreeRegressor(max_depth=6)).fit(cells.data, cells.target)
    >>> model.feature_importances_.idxmax().startswith("inner_voltage")
    True
    """

    def __init__(self, regressor: Any = None, *, time_constants_s: Sequence[float] = (10, 60, 300)) -> None:
        self.regressor = regressor
        self.time_constants_s = time_constants_s

    def _regressor(self, n_rows: int) -> Any:
        if self.regressor is None:
            return HistGradientBoostingRegressor(random_state=0)
        if isinstance(self.regressor, BaseSOC):
            raise ValueError(
                f"{type(self.regressor).__name__} reads a log itself. Use it without RegressorSOC."
            )
        if isinstance(self.regressor, type) or not hasattr(self.regressor, "predict"):
            raise ValueError(f"regressor is {self.regressor!r}. Give an instance of one, such as Ridge().")
        return clone(self.regressor)

    def _regress(self, features: Floats) -> Floats:
        return np.ravel(self.regressor_.predict(features))

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        if not hasattr(self.regressor_, "predict"):
            raise ValueError("regressor_ is no regressor.")
