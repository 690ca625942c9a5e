"""Fit SOCEstimator's priors and tuning values to many cells, and judge them on cells that are left out.

Scoring every case is too slow for a direct search. So each round perturbs
all the values at once, in another random direction for each case (simultaneous perturbation, Spall 1992).
That gives each cell's gradient. A particle swarm then finds the step that helps the cells together.
"""

import argparse
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import socml
from pipelines.priors._cases import Case, all_cases, case_weights
from pipelines.priors._score import score
from pipelines.tables import docs_table
from socml._utils.files import atomic_path
from socml.estimators.auto.fitting._priors import PRIORS_FILE

# The sections of the file that each route reads.
_SECTIONS = {
    "labelled": ("tuning", "labelled tuning", "fitted modes"),
    "unlabelled": ("tuning", "unlabelled tuning", "fitted modes"),
    "datasheet": ("tuning", "datasheet tuning", "datasheet modes"),
}
_UPPER_LIMITS = {"rested_prior_at_rest": 0.95, "rested_prior_in_use": 0.5, "resumed_prior": 0.9}
# All steps are in the logarithms of the values.
_PERTURBATION, _MAX_STEP = 0.2, 0.35
# A case's change is taken relative to its scenario's score plus this many points, and is clipped.
_SCORE_FLOOR, _MAX_CHANGE = 0.2, 1.2
# The surrogate's aversion to harming one cell, and the price of a step in standard errors of the gradient.
# The price rises from the first round to the last, so that the gradients' noise averages out.
_AVERSION, _STEP_PRICES = 3.0, (8.0, 40.0)

Priors = dict[str, Any]


def free_values(priors: Priors, path: tuple[str, ...] = ()) -> dict[tuple[str, ...], float]:
    """Each value that is fitted, by the keys that lead to it."""
    found = {}
    for key, value in priors.items():
        if isinstance(value, dict):
            found |= free_values(value, (*path, key))
        else:
            found[*path, key] = value
    return found


def moved(priors: Priors, step: np.ndarray) -> Priors:
    result = json.loads(json.dumps(priors))
    for ((*sections, name), value), change in zip(free_values(priors).items(), step, strict=True):
        section = result
        for key in sections:
            section = section[key]
        section[name] = float(f"{min(value * np.exp(change), _UPPER_LIMITS.get(name, np.inf)):.3g}")
    return result


def _read_by(route: str, priors: Priors) -> np.ndarray:
    """Which of the free values a route reads."""
    overridden = [("tuning", name) for name in priors[f"{route} tuning"]]
    return np.array([path[0] in _SECTIONS[route] and path not in overridden for path in free_values(priors)])


def _scores(tasks: list[tuple[Case, Priors]]) -> np.ndarray:
    return np.array(joblib.Parallel(prefer="threads")(joblib.delayed(score)(*task) for task in tasks))


def sample_gradients(
    cases: list[Case], scales: np.ndarray, priors: Priors, n_samples: int, random: np.random.Generator
) -> pd.DataFrame:
    """A row for each sampled case, by its cell. The rows sum to an estimate of the whole score's gradient."""
    weights = case_weights(cases)
    chance = weights / np.sqrt([len(case.rows) for case in cases])  # Long logs are sampled less often.
    chosen = random.choice(len(cases), n_samples, p=chance / chance.sum())
    read = {route: _read_by(route, priors) for route in _SECTIONS}
    signs = np.array([random.choice([-1, 1], len(read["labelled"])) * read[cases[n].route] for n in chosen])
    up, down = (
        _scores([(cases[n], moved(priors, way * row)) for n, row in zip(chosen, signs, strict=True)])[:, 0]
        for way in (_PERTURBATION, -_PERTURBATION)
    )
    change = ((up - down) / scales[chosen]).clip(-_MAX_CHANGE, _MAX_CHANGE) / (2 * _PERTURBATION)
    importance = weights[chosen] * chance.sum() / chance[chosen] / n_samples
    return pd.DataFrame(signs * (change * importance)[:, None], [cases[n].cell for n in chosen])


def best_step(samples: pd.DataFrame, cell_weights: pd.Series, step_price: float) -> np.ndarray:
    """Minimise a surrogate in which a cell that gets worse counts for more than one that gets better."""
    by_cell = samples.groupby(level=0).sum()
    weights = cell_weights[by_cell.index].to_numpy()
    slopes, price = (
        by_cell.to_numpy().T / weights,
        step_price * np.sqrt((samples.to_numpy() ** 2).sum(axis=0)),
    )

    def surrogate(steps: np.ndarray) -> np.ndarray:
        return np.exp(_AVERSION * steps @ slopes) @ weights / _AVERSION + steps**2 @ price

    bounds = [(-_MAX_STEP, _MAX_STEP)] * len(price)
    options = {"population_size": 30, "n_generations": 100, "vectorized": True, "random_state": 0}
    # The swarm starts from the step that would be best with no aversion.
    x0 = -by_cell.sum().to_numpy() / np.maximum(2 * price, 1e-12)
    return socml.optimize.minimize(surrogate, bounds, method="pso", x0=x0, **options).x * (price > 0)


def _table(cases: list[Case], scores: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame([case[:4] for case in cases], columns=Case._fields[:4])
    return table.assign(score=scores[:, 0], RMSE=scores[:, 1])


def fit(cases: list[Case], priors: Priors, n_rounds: int, n_samples: int, seed: int = 0) -> dict[str, Priors]:
    """The priors fitted on all cells, under the key "", and those fitted without each cell, under its name.

    The fits without a cell reuse the gradients of the fit on all, less that cell's own.
    """
    random, start = np.random.default_rng(seed), _table(cases, _scores([(case, priors) for case in cases]))
    scales = start.groupby(["family", "scenario"])["score"].transform("mean").to_numpy() + _SCORE_FLOOR
    cell_weights = pd.Series(case_weights(cases)).groupby(start["cell"]).sum()
    fits = dict.fromkeys(["", *start["cell"][start["family"] == "cells"]], priors)
    for n, price in enumerate(np.geomspace(*_STEP_PRICES, n_rounds)):
        samples = sample_gradients(cases, scales, fits[""], n_samples, random)
        for left_out, values in fits.items():
            fits[left_out] = moved(values, best_step(samples[samples.index != left_out], cell_weights, price))
        print(f"Round {n + 1} of {n_rounds} is done.", flush=True)
    return fits


def judge(cases: list[Case], fits: dict[str, Priors]) -> None:
    cells = [case for case in cases if case.family == "cells"]
    columns = {
        "Priors fitted on all cells": [(case, fits[""]) for case in cells],
        "Priors fitted without the scored cell": [(case, fits[case.cell]) for case in cells],
    }
    means = {
        title: _table(cells, _scores(tasks))
        .groupby(["scenario", "cell"])["RMSE"]
        .mean()
        .groupby("scenario")
        .mean()
        for title, tasks in columns.items()
    }
    docs_table(
        "priors", pd.DataFrame(means).map("{:.2f}".format).reset_index(names="Route").to_dict("records")
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pipelines.priors.fit", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of measured data")
    parser.add_argument("--start", type=Path, default=PRIORS_FILE, help="the priors to start from")
    parser.add_argument("--out", type=Path, default=PRIORS_FILE, help="where to write the fitted priors")
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--samples", type=int, default=600, help="the cases that each round scores twice")
    arguments = parser.parse_args(argv)
    warnings.simplefilter("ignore")  # Faults and old cells leave the fitted range on purpose.
    cases = all_cases(arguments.data)
    with joblib.parallel_config(n_jobs=-1):
        fits = fit(cases, json.loads(arguments.start.read_text()), arguments.rounds, arguments.samples)
        with atomic_path(arguments.out) as scratch:
            scratch.write_text(json.dumps(fits[""], indent=2) + "\n")
        judge(cases, fits)


if __name__ == "__main__":
    main()
