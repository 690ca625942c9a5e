"""The SOC estimators and their parts."""

from socml.estimators._base import BaseSOC
from socml.estimators._in_service import (
    ForecastOptions,
    Nameplate,
    Series,
    adapted,
    can_forecast,
    can_stream,
    check_can_forecast,
    estimate_in_chunks,
    estimate_table,
    identity_of_model,
    last_gap_s,
    suited_to,
    validate_log,
)
from socml.estimators._pack import PackSOC, cell_columns
from socml.estimators.auto._estimator import SOCEstimator
from socml.estimators.auto._labelling import smoothed_soc
from socml.estimators.auto.filter._state import FIRST_ERROR, N_STATES, Track
from socml.estimators.auto.fitting._with_datasheet import UNLABELLED_STEPS
from socml.estimators.auto.forecast._forecaster import FORECASTS
from socml.estimators.circuits import EquivalentCircuit, MultiModelCircuit
from socml.estimators.filters._coulomb import CoulombCounter
from socml.estimators.filters._fuzzy import FuzzyFusionSOC
from socml.estimators.filters._hybrid import HybridModelSOC
from socml.estimators.filters._kalman import ExtendedKalmanSOC, UnscentedKalmanSOC
from socml.estimators.filters._linear import KalmanSOC
from socml.estimators.filters._rls import RecursiveLeastSquaresSOC
from socml.estimators.learned._any_regressor import RegressorSOC
from socml.estimators.learned._features import HistoryFeatures
from socml.estimators.learned._forest import RandomForestSOC
from socml.estimators.learned._moving_average import MovingAverage
from socml.estimators.learned._rbf import RBFNetworkSOC
from socml.estimators.learned._rbf_regressor import RBFNetworkRegressor

__all__ = [
    "FIRST_ERROR",
    "FORECASTS",
    "N_STATES",
    "UNLABELLED_STEPS",
    "BaseSOC",
    "CoulombCounter",
    "EquivalentCircuit",
    "ExtendedKalmanSOC",
    "ForecastOptions",
    "FuzzyFusionSOC",
    "HistoryFeatures",
    "HybridModelSOC",
    "KalmanSOC",
    "MovingAverage",
    "MultiModelCircuit",
    "Nameplate",
    "PackSOC",
    "RBFNetworkRegressor",
    "RBFNetworkSOC",
    "RandomForestSOC",
    "RecursiveLeastSquaresSOC",
    "RegressorSOC",
    "SOCEstimator",
    "Series",
    "Track",
    "UnscentedKalmanSOC",
    "adapted",
    "can_forecast",
    "can_stream",
    "cell_columns",
    "check_can_forecast",
    "estimate_in_chunks",
    "estimate_table",
    "identity_of_model",
    "last_gap_s",
    "smoothed_soc",
    "suited_to",
    "validate_log",
]
