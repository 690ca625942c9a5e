"""How far the exported C is from Python: on measured logs, and over a simulated year."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines.benchmarks._suites import (
    AGEING,
    NEW_CYCLES,
    SIGNALS,
    SUITES,
    VEHICLES,
    lab_folds,
    vehicle_halves,
)
from pipelines.tables import docs_table, slashed
from socml.export import Replay, as_samples, small_build, soc_difference

AUTO, SMALL, DATASHEET, EKF = "`auto`", "`auto`, small", "`auto` from a datasheet", "`ekf`"
FIELDS = ["soc", "soc_std", "display_soc", "soh", "rated_soh"]
TITLES = {
    "CALCE": "INR18650-20R (NMC), drive cycles",
    "CALCE whole": "The same, with charges and rests",
    "LG": "LG HG2 (NMC)",
    "A123": "A123 (LFP)",
    "ncm-car": "A car's month (NMC), with its gaps",
    "lfp-bus": "A bus's month (LFP), with its gaps",
    "calce-cs2-35": "The life of CALCE's CS2-35",
    "nasa-b0005": "The life of NASA's B0005",
    "samsung-30q-1": "The life of a Samsung 30Q",
}
STARTS = 0.0, 0.3, 0.6
HOUR_S, DAY_S = 3600, 86_400
FAST_DAYS, FAST_HZ, SLOW_HZ = 7, 10, 0.2
# So little that a tenth of a second of it is lost when added to an SOC in single precision.
STANDBY_C_RATE = 1 / 2000
NOISE_V, NOISE_C_RATE, OFFSET_C_RATE = 0.002, 0.005, 0.002

Case = tuple[str, dict, list[pd.DataFrame]]


@contextmanager
def compiled(model) -> Iterator[tuple[Replay, Path]]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        socml.export_c(model, folder / "export")
        yield Replay(folder / "export", "cell", model._outputs, folder), folder


def fit_models(train: pd.DataFrame) -> dict:
    auto, ekf = (kind().fit(train, train["soc"]) for kind in (socml.SOCEstimator, socml.ExtendedKalmanSOC))
    return {AUTO: auto, SMALL: small_build(auto), EKF: ekf}


def drive_cycles(data: Path) -> Iterator[Case]:
    """Every fold's test runs. One fit serves them all, since no accuracy is measured here."""
    for name, suite in SUITES.items():
        folds = lab_folds(data, name)
        datasheet = socml.SOCEstimator.from_datasheet(suite.chemistry, suite.capacity_ah)
        started = [run[int(part * len(run)) :] for _, runs in folds for run in runs for part in STARTS]
        yield name, fit_models(folds[0][0]) | {DATASHEET: datasheet}, started


def long_logs(data: Path) -> Iterator[Case]:
    for name in "ncm-car", "lfp-bus":
        train, test = vehicle_halves(data, name)
        datasheet = socml.SOCEstimator.from_datasheet(**VEHICLES[name])
        yield name, fit_models(train) | {DATASHEET: datasheet}, [pd.concat([train, test])]
    for name in AGEING:
        life = pd.read_parquet(data / "ageing" / f"{name}.parquet")
        yield name, fit_models(life[life["cycle"] <= NEW_CYCLES]), [life]


def differences(in_c: pd.DataFrame, in_python: pd.DataFrame) -> dict[str, float]:
    """The RMS difference in SOC and the largest in each field, in points, and the rows of another status."""
    apart = (in_c - in_python.reset_index(drop=True)).abs()
    found = {"RMS": soc_difference(in_c, in_python).rms_points, **100 * apart.filter(FIELDS).max()}
    return found | ({"status": np.count_nonzero(apart["status"])} if "status" in apart else {})


def as_points(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.4f}"


def on_measured(data: Path) -> None:
    found = []
    for name, models, runs in chain(drive_cycles(data), long_logs(data)):
        for kind, model in models.items():
            with compiled(model) as (replay, _):
                for run in runs:
                    apart = differences(replay.estimate(run), model.estimate(run))
                    found.append({"Logs": TITLES.get(name, name), "Model": kind, "rows": len(run), **apart})
    table = pd.DataFrame(found)
    worst = table.groupby(["Logs", "Model"], sort=False)[["RMS", "soc"]].max().map(as_points)
    worst = worst.agg(", ".join, axis=1).unstack(sort=False)[[AUTO, SMALL, DATASHEET, EKF]].fillna("")
    docs_table("parity", worst.reset_index().to_dict("records"))
    docs_table(
        "parity-fields",
        (
            {"Model": kind}
            | {f"`{field}`": as_points(runs[field].max()) for field in FIELDS[1:]}
            | {"Rows with another `status`": f"{runs['status'].sum():,.0f} of {runs['rows'].sum():,}"}
            for kind, runs in table.dropna(subset="status").groupby("Model", sort=False)
        ),
    )


def simulated_day(rate_hz: float) -> pd.DataFrame:
    """Two drives, a standby drain, and a charge that puts it all back, so that days can follow each other."""
    c_rate, trip = np.full(DAY_S, -STANDBY_C_RATE), drive("UDDS", HOUR_S // 2)
    for hour in 1, 9:
        c_rate[hour * HOUR_S :][: len(trip)] += trip
    c_rate[14 * HOUR_S : 16 * HOUR_S] -= c_rate.sum() / (2 * HOUR_S)
    c_rate = c_rate.repeat(FAST_HZ).reshape(-1, round(FAST_HZ / rate_hz)).mean(axis=1)
    return simulate(ONE_PAIR, c_rate, 0.9, step_s=1 / rate_hz)


def over_days(model, n_days: int, rate_hz: float) -> pd.DataFrame:
    """One row for each day of a single run, whose sensors have noise and an offset."""
    day, rng, live, found = simulated_day(rate_hz), np.random.default_rng(0), model.stream(), []
    with compiled(model) as (replay, scratch):
        for n in range(n_days):
            noise = rng.standard_normal((2, len(day)))
            log = day.filter(SIGNALS).assign(
                time=day["time"] + n * DAY_S,
                current=day["current"] + ONE_PAIR.capacity_ah * (OFFSET_C_RATE + NOISE_C_RATE * noise[0]),
                voltage=day["voltage"] + NOISE_V * noise[1],
            )
            samples = as_samples(log)
            if n > 0:
                samples[0, :2] = False, 1 / rate_hz  # The run continues, one step after the last day's end.
            in_c = replay.run(samples, scratch / "state")
            apart = differences(in_c, live.update_many(log))
            found.append(apart | {"c_rmse": soc_difference(in_c, day).rms_points})
    return pd.DataFrame(found)


def on_simulated(n_days: int) -> None:
    """Fast sampling loses the most to rounding in each sample, and a long time adds up the most of it."""
    rows = []
    for kind, model in fit_models(training_log(ONE_PAIR, noise_v=NOISE_V)).items():
        for length, rate_hz in (min(n_days, FAST_DAYS), FAST_HZ), (n_days, SLOW_HZ):
            days, span = over_days(model, length, rate_hz), max(length // 12, 1)
            rows.append(
                {
                    "Model": kind,
                    "Simulated log": f"{length} days at {rate_hz:g} Hz",
                    "Largest difference in `soc`": as_points(days["soc"].max()),
                    "Rows with another `status`": f"{days['status'].sum():,}" if "status" in days else "",
                    "RMSE of the C, first and last days": slashed(
                        part.max() for part in (days["c_rmse"][:span], days["c_rmse"][-span:])
                    ),
                }
            )
    docs_table("parity-drift", rows)


def main(argv: Sequence[str] | None = None) -> None:
    warnings.simplefilter("ignore", UserWarning)  # Held-out logs leave the fitted ranges.
    parser = argparse.ArgumentParser(prog="python -m pipelines.benchmarks.export_parity", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of measured data that data/README.md describes")
    parser.add_argument("--days", type=int, default=365, help="simulated days, or 0 (default: %(default)s)")
    arguments = parser.parse_args(argv)
    try:
        if arguments.data:
            on_measured(arguments.data)
        if arguments.days > 0:
            on_simulated(arguments.days)
    except (ValueError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main()
