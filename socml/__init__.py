"""State-of-charge estimation for lithium-ion cells, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from socml import datasets, exceptions, metrics, optimize
    from socml._data.status import Status
    from socml._persistence.model_file import load, save
    from socml.datasets import reference_soc
    from socml.estimators import (
        CoulombCounter,
        EquivalentCircuit,
        ExtendedKalmanSOC,
        FuzzyFusionSOC,
        HistoryFeatures,
        HybridModelSOC,
        KalmanSOC,
        MovingAverage,
        MultiModelCircuit,
        PackSOC,
        RandomForestSOC,
        RBFNetworkRegressor,
        RBFNetworkSOC,
        RecursiveLeastSquaresSOC,
        RegressorSOC,
        SOCEstimator,
        UnscentedKalmanSOC,
    )
    from socml.experiment import compare, log_run
    from socml.export import export_c
    from socml.fleet import estimate_fleet
    from socml.io import read_log
    from socml.search import GASearchCV, GSASearchCV, MFOSearchCV, OptunaSearchCV, PSOSearchCV

__version__ = "1.2.0"

__all__ = [
    "CoulombCounter",
    "EquivalentCircuit",
    "ExtendedKalmanSOC",
    "FuzzyFusionSOC",
    "GASearchCV",
    "GSASearchCV",
    "HistoryFeatures",
    "HybridModelSOC",
    "KalmanSOC",
    "MFOSearchCV",
    "MovingAverage",
    "MultiModelCircuit",
    "OptunaSearchCV",
    "PSOSearchCV",
    "PackSOC",
    "RBFNetworkRegressor",
    "RBFNetworkSOC",
    "RandomForestSOC",
    "RecursiveLeastSquaresSOC",
    "RegressorSOC",
    "SOCEstimator",
    "Status",
    "UnscentedKalmanSOC",
    "compare",
    "datasets",
    "estimate_fleet",
    "exceptions",
    "export_c",
    "load",
    "log_run",
    "metrics",
    "optimize",
    "read_log",
    "reference_soc",
    "save",
]


# Where each name lives, unless it is an estimator.
_HOMES = {
    "Status": "_data.status",
    "compare": "experiment",
    "log_run": "experiment",
    "estimate_fleet": "fleet",
    "export_c": "export",
    "load": "_persistence.model_file",
    "read_log": "io",
    "reference_soc": "datasets",
    "save": "_persistence.model_file",
} | {name: "search" for name in __all__ if name.endswith("SearchCV")}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `socml --help` does not wait for scikit-learn and numba."""
    if name in ("datasets", "exceptions", "metrics", "optimize"):
        return import_module(f"socml.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'socml' has no attribute {name!r}")
    return getattr(import_module(f"socml.{_HOMES.get(name, 'estimators')}"), name)


def _load_pyfunc(path: str) -> Any:
    """MLflow calls this by name for every model that socml has logged, so it must stay here."""
    return import_module("socml.experiment._serving").load_pyfunc(path)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
