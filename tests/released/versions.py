"""Check that saved models pass between the lowest and the newest supported dependencies: `make versions`.

It builds a throwaway environment with the lower bounds of pyproject.toml. That one and this one each fit and
save every public class, in both kinds of file, and then load what the other saved.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tomllib
import venv
import warnings
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import optuna
import pandas as pd
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold

import socml
from tests.released.record import answer, classes, sample_run, small_model

ROOT = Path(__file__).parents[2]
LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "optuna", "joblib")
TOLERANCE = 1e-9


def models_with_other_libraries_objects():
    rows = sample_run("US06_25C")
    circuit = socml.EquivalentCircuit(n_rc=1).fit(rows, rows["soc"])
    ocv = circuit.parameters_.rename(columns={"ocv_v": "ocv"}).assign(note="rested", at=pd.Timestamp("2020"))
    space = {"width": optuna.distributions.FloatDistribution(0.5, 2), "alpha": stats.loguniform(1e-9, 1e-6)}
    scoring = make_scorer(socml.metrics.rmse, greater_is_better=False)
    network, search = socml.RBFNetworkSOC(10), {"cv": KFold(2), "scoring": scoring}
    models = {
        "ocv as a DataFrame": socml.CoulombCounter(ocv=ocv),
        "frozen circuit": socml.ExtendedKalmanSOC(FrozenEstimator(circuit)),
        "RandomState": socml.RandomForestSOC(2, random_state=np.random.RandomState(0)),
        "search with distributions": socml.GASearchCV(network, space, n_generations=1, **search),
        "search with a sampler": socml.OptunaSearchCV(
            network, space, n_trials=3, sampler=optuna.samplers.TPESampler(seed=0), **search
        ),
    }
    return {name: model.fit(rows, rows["soc"]) for name, model in models.items()}


def write(folder):
    models = {name: small_model(name) for name in classes()} | models_with_other_libraries_objects()
    for name, model in models.items():
        np.save(folder / f"{name}.npy", answer(model))
        joblib.dump(model, folder / f"{name}.joblib")
        if getattr(model, "sampler", None) is None:
            socml.save(model, folder / f"{name}.socml")


def check(folder):
    """Print each file's largest difference, relative to values above 1, and return whether all are small."""
    print("Loaded under " + ", ".join(f"{name} {version(name)}" for name in LIBRARIES))
    differences = []
    for path in sorted([*folder.glob("*.socml"), *folder.glob("*.joblib")]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model = socml.load(path) if path.suffix == ".socml" else joblib.load(path)
        found, expected = answer(model), np.load(path.with_suffix(".npy"))
        difference = np.where(np.isnan(found) & np.isnan(expected), 0, np.abs(found - expected))
        differences.append((difference / np.fmax(np.abs(expected), 1)).max())
        if isinstance(model, socml.RandomForestSOC):
            assert model.regressor_.feature_importances_.argmax() > 0
        print(f"  {path.name:40} {differences[-1]:.1e}", *(one.message for one in caught))
    return bool(differences) and np.max(differences) <= TOLERANCE


def lowest_python(folder):
    bounds = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    venv.create(folder, with_pip=True)
    python = folder / "bin" / "python"
    subprocess.run(
        [python, "-m", "pip", "install", "-q", *(b.replace(">=", "==") for b in bounds)], check=True
    )
    return python


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lowest", type=Path, help="a Python that has the lowest versions already")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--check", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", socml.exceptions.ExtrapolationWarning)
    if arguments.write:
        return write(arguments.write)
    if arguments.check:
        return None if check(arguments.check) else f"Some estimates differ by over {TOLERANCE:g}."
    with tempfile.TemporaryDirectory() as scratch:
        lowest, failed = arguments.lowest or lowest_python(Path(scratch, "venv")), False
        environment = dict(os.environ)
        for writer, reader in (sys.executable, lowest), (lowest, sys.executable):
            folder = tempfile.mkdtemp(dir=scratch)
            for python, step in (writer, "--write"), (reader, "--check"):
                command = [python, "-m", __spec__.name, step, folder]
                # The two versions of numba must not share compiled kernels.
                environment["NUMBA_CACHE_DIR"] = str(
                    Path(scratch, "lowest" if python is lowest else "newest")
                )
                failed |= subprocess.run(command, cwd=ROOT, env=environment).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
