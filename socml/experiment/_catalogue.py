"""The models that the commands know by name, and the settings that a search may change."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from optuna.distributions import FloatDistribution, IntDistribution

import socml
from socml.search import SEARCHERS


class Entry(NamedTuple):
    class_name: str
    space: dict[str, Any]


_MULTIPLIER = FloatDistribution(0.01, 100, log=True)
_NOISES = {"process_noise": _MULTIPLIER, "measurement_noise": _MULTIPLIER}
# Forests that differ only in size are grown once, so a search costs about one forest per leaf size.
_FOREST = {"n_estimators": IntDistribution(10, 100, step=10), "min_samples_leaf": [1, 2, 3, 5, 10]}
_RBF = {
    "n_hidden": IntDistribution(50, 500, log=True),
    "width": FloatDistribution(0.3, 5, log=True),
    "alpha": FloatDistribution(1e-12, 1e-4, log=True),
}
_FORGETTING = {
    "forgetting_ocv": FloatDistribution(0.5, 0.999),
    **{f"forgetting_{name}": FloatDistribution(0.9, 1.0) for name in ("r0", "a1", "b1")},
}
_WINDOWS = {"window": IntDistribution(30, 300), "interval_s": IntDistribution(20, 300)}

CATALOGUE = {
    "auto": Entry("SOCEstimator", {"voltage_trust": _MULTIPLIER}),
    "ekf": Entry("ExtendedKalmanSOC", _NOISES),
    "forest": Entry("RandomForestSOC", _FOREST),
    "rbf": Entry("RBFNetworkSOC", _RBF),
    "coulomb": Entry("CoulombCounter", {}),
    "kf": Entry("KalmanSOC", _NOISES),
    "ukf": Entry("UnscentedKalmanSOC", _NOISES),
    "fuzzy": Entry("FuzzyFusionSOC", _NOISES),
    "rls": Entry("RecursiveLeastSquaresSOC", _FORGETTING),
    "hybrid": Entry("HybridModelSOC", _WINDOWS),
}
DEFAULT_MODELS = ("auto", "ekf", "forest", "rbf", "coulomb")

Names = str | Iterable[str]


class Candidate(NamedTuple):
    """An unfitted estimator, and the searcher that tunes it, if any."""

    model: str
    estimator: Any
    search: str | None = None

    @property
    def name(self) -> str:
        return f"{self.model}-{self.search}" if self.search else self.model

    @property
    def space(self) -> dict[str, Any]:
        kind = type(self.estimator).__name__
        return next((entry.space for entry in CATALOGUE.values() if entry.class_name == kind), {})


def _choose(names: Names, known: Iterable[str], kind: str) -> list[str]:
    """Take names as a list or separated by commas, with `all` for every one."""
    known = list(known)
    chosen: list[str] = []
    for name in (names if isinstance(names, str) else ",".join(names)).lower().replace(",", " ").split():
        if name != "all" and name not in known:
            raise ValueError(f"There is no {kind} {name!r}. Choose from {', '.join(known)}.")
        chosen += known if name == "all" else [name]
    return list(dict.fromkeys(chosen))


def build_models(models: Names | Mapping[str, Any] | None) -> dict[str, Any]:
    if isinstance(models, Mapping):
        built = dict(models)
    else:
        names = _choose(DEFAULT_MODELS if models is None else models, CATALOGUE, "model")
        built = {name: getattr(socml, CATALOGUE[name].class_name)() for name in names}
    if not built:
        raise ValueError(f"No model is named. Choose from {', '.join(CATALOGUE)}.")
    for name in built:
        if not re.fullmatch(r"\w[\w -]{0,79}", str(name)):
            raise ValueError(f"The model name {name!r} becomes a file name. Use letters, digits, _ and -.")
    return built


def list_candidates(models: Names | Mapping[str, Any] | None, search: Names | None) -> list[Candidate]:
    """Each model as it is, then tuned by each searcher if it has settings to tune."""
    plain = [Candidate(*named) for named in build_models(models).items()]
    searchers = _choose(search or (), SEARCHERS, "searcher")
    tuned = [one._replace(search=searcher) for one in plain if one.space for searcher in searchers]
    if searchers and not tuned:
        raise ValueError("None of these models has settings to search. Add another model, or do not search.")
    names = [one.name.lower() for one in plain + tuned]
    if len(set(names)) < len(names):
        raise ValueError(f"Two of the models {names} would be saved to one file. Rename one.")
    return plain + tuned
