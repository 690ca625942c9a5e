"""The models that the commands know by name, and the settings that a search may change."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

from optuna.distributions import FloatDistribution, IntDistribution

import socml
from socml._utils.diagnostic import Diagnostic
from socml.experiment._own_models import (
    able_to_read_logs,
    import_model,
    is_estimator,
    is_searcher,
    name_of,
    searcher_name,
    space_for,
)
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
# Names, one estimator, a list that mixes the two, or a dict of either by the user's own names.
Models = Any


class Candidate(NamedTuple):
    """An unfitted estimator, and the searcher that tunes it, if any."""

    model: str
    estimator: Any
    search: str | None = None
    # The user's own search space, in place of the catalogue's.
    own_space: Any = None
    # What was done to the user's estimator, if anything.
    notice: Diagnostic | None = None

    @property
    def name(self) -> str:
        return f"{self.model}-{self.search}" if self.search else self.model

    @property
    def space(self) -> Any:
        kind = type(self.estimator).__name__
        return self.own_space or next(
            (entry.space for entry in CATALOGUE.values() if entry.class_name == kind), {}
        )

    @property
    def searcher(self) -> str | None:
        """The name of the searcher that tunes the estimator, or that the estimator itself is."""
        return self.search or (searcher_name(self.estimator) if is_searcher(self.estimator) else None)


def _choose(names: Names, known: Iterable[str], kind: str) -> list[str]:
    """Take names as a list or separated by commas, with `all` for every one."""
    known = list(known)
    chosen: list[str] = []
    for name in (names if isinstance(names, str) else ",".join(names)).lower().replace(",", " ").split():
        if name != "all" and name not in known:
            own = ", or give your own as module:name" if kind == "model" else ""
            raise ValueError(f"There is no {kind} {name!r}. Choose from {', '.join(known)}{own}.")
        chosen += known if name == "all" else [name]
    return list(dict.fromkeys(chosen))


def _named(models: Models) -> Iterator[tuple[str, Any]]:
    """Each estimator of a name, a list or an estimator, with the name that it gets by default."""
    is_list = isinstance(models, Iterable) and not isinstance(models, str) and not is_estimator(models)
    words: set[str] = set()
    for model in models if is_list else [models]:
        if not isinstance(model, str):
            yield name_of(model), model
            continue
        for word in model.replace(",", " ").split():
            for name in [word] if ":" in word else _choose(word, CATALOGUE, "model"):
                if name in words:
                    continue
                words.add(name)
                if name in CATALOGUE:
                    yield name, getattr(socml, CATALOGUE[name].class_name)()
                else:
                    yield re.split("[:.]", name)[-1], import_model(name)


def build_models(models: Models) -> dict[str, Any]:
    built: dict[str, Any] = {}
    if isinstance(models, Mapping):
        for name, model in models.items():
            if len(found := [one for _, one in _named(model)]) != 1:
                raise ValueError(f"models[{name!r}] is {model!r}. Give one estimator, or the name of one.")
            built[name] = found[0]
    else:
        for name, model in _named(DEFAULT_MODELS if models is None else models):
            numbered = (name if number == 1 else f"{name}-{number}" for number in count(1))
            built[next(one for one in numbered if one not in built)] = model
    if not built:
        raise ValueError(f"No model is named. Choose from {', '.join(CATALOGUE)}.")
    for name in built:
        if not re.fullmatch(r"\w[\w -]{0,79}", str(name)):
            raise ValueError(f"The model name {name!r} becomes a file name. Use letters, digits, _ and -.")
    return built


def list_candidates(
    models: Models, search: Names | None, spaces: Mapping[str, Any] | None = None
) -> list[Candidate]:
    """Each model as it is, then tuned by each searcher if it has settings to tune."""
    built, searchers, spaces = (
        build_models(models),
        _choose(search or (), SEARCHERS, "searcher"),
        spaces or {},
    )
    if spaces and not searchers:
        raise ValueError("spaces has no effect without a search. Add one, such as search='gsa'.")
    if unknown := [name for name in spaces if name not in built]:
        raise ValueError(f"spaces names {unknown[0]!r}. Its keys are the models' names: {', '.join(built)}.")
    plain = []
    for name, model in built.items():
        estimator, notice = able_to_read_logs(name, model)
        space = space_for(name, estimator, spaces[name]) if name in spaces else None
        plain.append(Candidate(name, estimator, None, space, notice))
    tuned = [one._replace(search=searcher) for one in plain if one.space for searcher in searchers]
    if searchers and not tuned:
        raise ValueError(
            "None of these models has settings to search. Add another model, or do not search. In Python, "
            "give your own model's settings in spaces."
        )
    names = [one.name.lower() for one in plain + tuned]
    if len(set(names)) < len(names):
        raise ValueError(f"Two of the models {names} would be saved to one file. Rename one.")
    return plain + tuned
