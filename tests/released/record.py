"""Record what a release promises: `python -m tests.released.record`.

It adds the saved files that are missing, and never changes those that exist. It also writes the signatures
of this version, so raise the version after each release.
"""

import enum
import inspect
import json
from pathlib import Path

import joblib
import numpy as np
import typer.main

import socml
from socml._persistence.saving import FORMAT, public_class
from socml.cli._app import app

HERE = Path(__file__).parent
SIGNATURES = HERE / f"signatures-{socml.__version__}.json"
SIGNALS = ["time", "current", "voltage", "temperature"]
RESUMED_AT = 200
OTHER_SOURCES = ["SOCEstimator-datasheet", "SOCEstimator-unlabelled"]


def sample_run(name):
    cells = socml.datasets.load_sample()
    return cells.data.assign(soc=cells.target)[cells.data["run"] == name].reset_index(drop=True)


def probe(model):
    """The rows that a saved model is checked on."""
    rows = sample_run("UDDS_25C")[:400]
    if isinstance(model, socml.PackSOC):
        return rows.assign(voltage_1=rows["voltage"], voltage_2=rows["voltage"] - 0.05)
    return rows[SIGNALS[1:3]] if isinstance(model, socml.RBFNetworkRegressor | socml.MovingAverage) else rows


def answer(model):
    rows = probe(model)
    if hasattr(model, "simulate"):
        return model.simulate(rows, rows["soc"])
    method = next(name for name in ("estimate", "predict", "transform") if hasattr(model, name))
    return np.asarray(getattr(model, method)(rows), dtype=float)


def feed(live, model, part):
    rows = probe(model)[part]
    voltages = rows[["voltage_1", "voltage_2"] if "voltage_1" in rows else "voltage"].to_numpy()
    samples = zip(rows["time"], rows["current"], voltages, rows["temperature"], strict=True)
    return np.array([live.update(*sample).soc for sample in samples])


def small_model(name):
    rows, (name, _, source) = sample_run("US06_25C"), name.partition("-")
    kind, nameplate = getattr(socml, name), {"chemistry": "nmc", "capacity_ah": 7.5, "series": 1}
    if source:
        return kind.from_datasheet(**nameplate) if source == "datasheet" else kind(**nameplate).fit(rows)
    if name.endswith("SearchCV"):
        budget = {"n_trials": 3} if name == "OptunaSearchCV" else {"population_size": 3, "n_generations": 2}
        model = kind(socml.RBFNetworkSOC(10), {"width": [0.5, 1.0]}, cv=2, random_state=0, **budget)
        return model.fit(rows.drop(columns="run"), rows["soc"])
    small = {
        "RandomForestSOC": {"n_estimators": 2, "min_samples_leaf": 50},
        "RBFNetworkSOC": {"n_hidden": 10},
        "RBFNetworkRegressor": {"n_hidden": 10, "random_state": 0},
        "RegressorSOC": {"regressor": socml.RBFNetworkRegressor(10, random_state=0)},
    }
    model = kind(**small.get(name, {}))
    return model.fit(
        rows[SIGNALS[1:3]] if name in ("RBFNetworkRegressor", "MovingAverage") else rows, rows["soc"]
    )


def classes():
    """The public classes that can be saved."""
    return [name for name in socml.__all__ if public_class(name)]


def _described(thing):
    if isinstance(thing, enum.EnumType):
        return [f"*{name}={member.value}" for name, member in thing.__members__.items()]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return [f"*base={base.__name__}" for base in thing.__mro__[1 : thing.__mro__.index(Exception)]]
    return [
        "*" * (one.kind is one.KEYWORD_ONLY) + str(one.replace(annotation=one.empty))
        for one in inspect.signature(thing).parameters.values()
    ]


def signatures():
    """Each public callable's parameters with their defaults, and each command's flags.

    An enum has its members' values in their place, and a class of warnings or errors has its bases.
    """
    found = {}
    for name in socml.__all__:
        thing = getattr(socml, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{member}": getattr(thing, member) for member in thing.__all__}
            continue
        found[name] = thing
        for member, value in inspect.getmembers(thing, inspect.isroutine) if public_class(name) else ():
            if not member.startswith("_") and getattr(value, "__module__", "").startswith("socml"):
                found[f"{name}.{member}"] = value

    for name in "SOCEstimator", "PackSOC":
        live = joblib.load(HERE / "format-1" / f"{name}.joblib")["model"].stream()
        members = (member for member in dir(live) if not member.startswith("_"))
        found |= {f"{name}.stream().{member}": getattr(live, member) for member in members}

    found = {name: _described(value) for name, value in found.items()}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"socml {name}"] = ["*" + flag for one in command.params for flag in one.opts if flag[0] == "-"]
    return found


def record(into=HERE):
    folder = into / f"format-{FORMAT}"
    folder.mkdir(exist_ok=True)
    for name in classes() + OTHER_SOURCES:
        if not (folder / f"{name}.joblib").exists():
            model = small_model(name)
            saved = {"model": model, "answer": answer(model)}
            if hasattr(model, "stream"):
                feed(live := model.stream(), model, slice(RESUMED_AT))
                saved |= {"stream": live, "resumed": feed(model.stream(), model, slice(None))[RESUMED_AT:]}
                saved["state"] = live.state()
                if isinstance(model, socml.SOCEstimator | socml.ExtendedKalmanSOC):
                    saved["snapshot"] = live.snapshot()
                    restarted = model.stream(state=saved["snapshot"])
                    saved["resumed_from_snapshot"] = feed(restarted, model, slice(RESUMED_AT, None))
            socml.save(model, folder / f"{name}.socml")
            joblib.dump(saved, folder / f"{name}.joblib", compress=("xz", 6))
    lines = (f" {json.dumps(name)}: {json.dumps(found)}" for name, found in sorted(signatures().items()))
    (into / SIGNATURES.name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
