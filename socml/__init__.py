"""State-of-charge estimation for lithium-ion cells, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from socml import datasets, metrics, optimize
    from socml._model_file import load, save
    from socml.cell import EquivalentCircuit, MultiModelCircuit
    from socml.estimators import (
        CoulombCounter,
        ExtendedKalmanSOC,
        FuzzyFusionSOC,
        HistoryFeatures,
        HybridModelSOC,
        KalmanSOC,
        MovingAverage,
        PackSOC,
        RandomForestSOC,
        RBFNetworkRegressor,
        RBFNetworkSOC,
        RecursiveLeastSquaresSOC,
        SOCEstimator,
        UnscentedKalmanSOC,
    )
    from socml.experiment import compare
    from socml.export import export_c
    from socml.fleet import estimate_fleet
    from socml.io import read_log, reference_soc
    from socml.search import GASearchCV, GSASearchCV, MFOSearchCV, OptunaSearchCV, PSOSearchCV

__version__ = "1.1.0"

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
    "SOCEstimator",
    "UnscentedKalmanSOC",
    "compare",
    "datasets",
    "estimate_fleet",
    "export_c",
    "load",
    "metrics",
    "optimize",
    "read_log",
    "reference_soc",
    "save",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `socml --help` does not wait for scikit-learn and numba."""
    if name in ("datasets", "metrics", "optimize"):
        return import_module(f"socml.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'socml' has no attribute {name!r}")
    if name.endswith("SearchCV"):
        home = "search"
    elif name in ("load", "save"):
        home = "_model_file"
    elif name == "export_c":
        home = "export"
    elif name == "estimate_fleet":
        home = "fleet"
    elif name.endswith("Circuit"):
        home = "cell"
    else:
        home = {"compare": "experiment", "read_log": "io", "reference_soc": "io"}.get(name, "estimators")
    return getattr(import_module(f"socml.{home}"), name)


def _load_pyfunc(path: str) -> Any:
    """MLflow calls this by name for every model that socml has logged, so it must stay here."""
    return import_module("socml.experiment._serving").load_pyfunc(path)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
