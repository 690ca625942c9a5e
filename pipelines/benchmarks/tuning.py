"""Halve and double each tuning value of SOCEstimator, and show the most that this moves any score."""

import copy
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines._life import first_weeks, simulate_life
from pipelines.benchmarks._suites import (
    AGEING,
    SUITES,
    fitted_folds,
    run_parts,
    score_estimates,
    vehicle_halves,
)
from pipelines.benchmarks.service import ROUGH, ageing_cases
from socml.estimators.auto.filter._tuning import MODES
from socml.experiment._faults import FAULTS

# Each log is cut to this, so that some 180 passes over all of them take minutes.
_MOST_ROWS = 40_000
Cases = dict[str, tuple[socml.SOCEstimator, pd.DataFrame]]


def _lab_cases(data: Path) -> Iterator[tuple]:
    faults = {name: FAULTS[name].versions for name in ("late_start", "noise")} | ROUGH
    for suite in "CALCE", "LG", "A123":
        model, runs = fitted_folds(data, suite)[0]
        runs = sorted(runs, key=len)[: len(runs) // 2 + 1 : len(runs) // 4 or 1]
        yield suite, model, pd.concat(runs)
        for name, versions in faults.items():
            yield (
                f"{suite}, {name}",
                model,
                pd.concat(versions(run, SUITES[suite].capacity_ah)[0] for run in runs),
            )
    model, (run, *_) = fitted_folds(data, "CALCE")[0]
    yield "CALCE, 7 °C off", model, run.assign(temperature=run["temperature"] + 7)
    for name, soc in ("right", run["soc"].iloc[0]), ("wrong", 0.3):
        yield f"CALCE, {name} start given", copy.copy(model).set_params(initial_soc=soc), run


def _service_cases(data: Path) -> Iterator[tuple]:
    for cell in AGEING:
        model, logs = ageing_cases(data, cell)
        yield from ((f"{cell}, {name}", model, log) for name, log in logs.items())
    train, test = vehicle_halves(data, "lfp-bus")
    yield "bus", socml.SOCEstimator().fit(train, train["soc"]), test
    train, life = first_weeks("lfp"), simulate_life("lfp", 27, last_health=0.9)
    model = socml.SOCEstimator().fit(train, train["soc"])
    yield "simulated LFP", model, life.assign(current=life["current"] + 0.01)


def _scores(cases: Cases, part: str, name: str, factors: np.ndarray | float) -> pd.DataFrame:
    scores = {}
    for case, (fitted, log) in cases.items():
        model, values = copy.copy(fitted), fitted._learned[part]
        model._learned = fitted._learned | {part: values | {name: np.multiply(values[name], factors)}}
        # A chance that is doubled past 1 gives NaN. As 0, that shows as a large change.
        found, kept = model.estimate(log).fillna(0), log["soc"].notna() & log.get("valid", True)
        scores[case] = score_estimates(found["soc"][kept], found["soc_std"][kept], log["soc"][kept])
        scores[case]["soh_std"] = 100 * found["soh_std"].mean()
    return pd.DataFrame(scores).T


def _values(learned: dict) -> Iterator[tuple[str, str, str, np.ndarray | float]]:
    """Each value's label, its place in a saved model, and a mask that picks it."""
    yield from ((name, "tuning", name, 1.0) for name in learned["tuning"])
    for mode, values in MODES.items():
        picked = np.array([mode == other for other in MODES], float)
        yield from ((f"{mode}: {name}", "modes", name, picked) for name in values if name != "ages")


def effects(data: Path) -> pd.DataFrame:
    """The largest change of any case's RMSE or mean deviations, in points"""
    cases = {
        name: (model, log[-_MOST_ROWS:].reset_index(drop=True))
        for name, model, log in (*_lab_cases(data), *_service_cases(data))
    }
    usual, found = _scores(cases, "tuning", "block_s", 1.0), {}
    for label, part, name, picked in _values(cases["CALCE"][0]._learned):
        changes = {
            way: (_scores(cases, part, name, factor**picked) - usual).abs()
            for way, factor in (("halved", 0.5), ("doubled", 2.0))
        }
        most = pd.concat(changes)
        found[label] = {way: change["RMSE"].max() for way, change in changes.items()}
        found[label] |= {
            "band": most[["deviation", "soh_std"]].max(axis=None),
            "most in": most["RMSE"].idxmax()[1],
        }
    return pd.DataFrame(found).T.infer_objects()


def main(argv: Sequence[str] | None = None) -> None:
    run_parts("benchmarks.tuning", __doc__, {"effects": effects}, argv)


if __name__ == "__main__":
    main()
