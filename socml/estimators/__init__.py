"""The SOC estimators and their parts."""

from socml.estimators.learned._features import HistoryFeatures
from socml.estimators.learned._moving_average import MovingAverage
from socml.estimators.learned._rbf_regressor import RBFNetworkRegressor
from socml.estimators.learned._regressors import RandomForestSOC, RBFNetworkSOC

__all__ = ["HistoryFeatures", "MovingAverage", "RBFNetworkRegressor", "RBFNetworkSOC", "RandomForestSOC"]
