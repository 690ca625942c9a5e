"""SOCEstimator without labels: from a datasheet, from scraps of logs, and from one steady discharge."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines._study import cpu_seconds
from pipelines.benchmarks._suites import (
    SIGNALS,
    SUITES,
    VEHICLES,
    band_score,
    lab_folds,
    mean_by,
    run_parts,
    vehicle_halves,
)
from socml.experiment._faults import FAULTS

_COLDEST_FOR_DATASHEET_C = 8


def scraps(rows: pd.DataFrame) -> pd.DataFrame:
    """Each run cut into three pieces at random. The pieces are shuffled, and lose their labels."""
    random, pieces = np.random.default_rng(0), []
    for _, run in rows.groupby("run"):
        share = np.linspace(0, 1, len(run))
        pieces += [
            piece for _, piece in run.groupby(np.digitize(share, random.uniform([0.15, 0.55], [0.45, 0.85])))
        ]
    order = random.permutation(len(pieces))
    return pd.concat([pieces[n].filter(SIGNALS).assign(run=n) for n in order], ignore_index=True)


def _score_on_rated(model: socml.SOCEstimator, runs: list[pd.DataFrame], rated_ah: float) -> Iterator[dict]:
    """The labels count on the rated capacity and the model on its own, so compare the charge drawn."""
    for run in runs:
        for start, versions in ("clean", [run]), ("late", FAULTS["late_start"].versions(run, rated_ah)):
            for rows in versions:
                found = model.estimate(rows)
                scale = found["capacity_ah"] / rated_ah
                soc = 1 - scale * (1 - found["soc"])
                yield {"start": start, **band_score(soc, scale * found["soc_std"], rows["soc"])}


def _score_cells(data: Path) -> Iterator[dict]:
    for name in "CALCE whole", "LG", "A123":
        label = {"chemistry": SUITES[name].chemistry, "capacity_ah": SUITES[name].capacity_ah}
        for train, runs in lab_folds(data, name):
            mild = [run for run in runs if run["temperature"].mean() > _COLDEST_FOR_DATASHEET_C]
            for source, model, tested in (
                ("datasheet", socml.SOCEstimator.from_datasheet(**label), mild),
                ("unlabelled", socml.SOCEstimator(**label).fit(scraps(train)), runs),
            ):
                for score in _score_on_rated(model, tested, label["capacity_ah"]):
                    yield {"suite": name, "source": source, **score}


def cells(data: Path) -> pd.DataFrame:
    """Cells, without labels"""
    return mean_by(["suite", "source", "start"], _score_cells(data))


def _rmse_on_its_scale(soc: np.ndarray, vehicles_soc: pd.Series) -> float:
    """A vehicle's SOC has its own zero and span, so allow a straight line with a slope of 0.8 to 1.3."""
    apart = vehicles_soc - np.clip(np.cov(soc, vehicles_soc)[0, 1] / soc.var(ddof=1), 0.8, 1.3) * soc
    return 100 * apart.std(ddof=0)


def vehicles(data: Path) -> pd.DataFrame:
    """Vehicles, without labels: RMSE against their own SOC, after a straight line"""
    found = {}
    for name, label in VEHICLES.items():
        train, test = vehicle_halves(data, name)
        models = {
            "datasheet": socml.SOCEstimator.from_datasheet(**label),
            "unlabelled": socml.SOCEstimator(**label).fit(train),
        }
        found[name] = {key: _rmse_on_its_scale(one.predict(test), test["soc"]) for key, one in models.items()}
    return pd.DataFrame(found).T


def thin(data: Path) -> pd.DataFrame:
    """An LFP cell, fitted on the labels of its 1C discharge alone"""
    tests = dict(iter(pd.read_parquet(data / "about-energy" / "lfp.parquet").groupby("test")))
    train, scores = tests.pop("1C"), {}
    for chemistry in "lfp", None:
        model = socml.SOCEstimator(chemistry=chemistry).fit(train, train["soc"])
        for name, rows in tests.items():
            scores[chemistry or "none", name] = band_score(*model.predict(rows, return_std=True), rows["soc"])
    return pd.DataFrame(scores).T.rename_axis(["chemistry", "test"])


def speed(data: Path) -> pd.DataFrame:
    """CPU seconds to fit the car's month without labels, once and repeated"""
    month = pd.concat(vehicle_halves(data, "ncm-car"))
    model = socml.SOCEstimator(**VEHICLES["ncm-car"]).fit(month[:5000])  # Compiles the kernels.
    logs = [pd.concat([month.assign(run=run) for run in range(n)], ignore_index=True) for n in (1, 10)]
    return pd.DataFrame({"seconds": {f"{len(log):,} rows": cpu_seconds(model.fit, log) for log in logs}})


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (cells, vehicles, thin, speed)}
    run_parts("benchmarks.unlabelled", __doc__, parts, argv)


if __name__ == "__main__":
    main()
