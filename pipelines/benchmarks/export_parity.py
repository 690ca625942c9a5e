"""How far the exported C is from Python: on measured logs, and over a simulated year at 10 Hz."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
from pipelines.tables import docs_table
from socml.export import Replay, as_samples, soc_difference

ESTIMATORS = {"auto": socml.SOCEstimator, "ekf": socml.ExtendedKalmanSOC}
STARTS = 0.0, 0.3, 0.6
HOUR_S, DAY_S, RATE_HZ = 3600, 86_400, 10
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


def fit_both(train: pd.DataFrame) -> dict:
    return {name: estimator().fit(train, train["soc"]) for name, estimator in ESTIMATORS.items()}


def drive_cycles(data: Path) -> Iterator[Case]:
    for name, suite in SUITES.items():
        datasheet = {"datasheet": socml.SOCEstimator.from_datasheet(suite.chemistry, suite.capacity_ah)}
        for train, runs in lab_folds(data, name):
            started = [run[int(part * len(run)) :] for run in runs for part in STARTS]
            yield name, fit_both(train) | datasheet, started


def long_logs(data: Path) -> Iterator[Case]:
    for name in "ncm-car", "lfp-bus":
        train, test = vehicle_halves(data, name)
        datasheet = {"datasheet": socml.SOCEstimator.from_datasheet(**VEHICLES[name])}
        yield name, fit_both(train) | datasheet, [pd.concat([train, test])]
    for name in AGEING:
        life = pd.read_parquet(data / "ageing" / f"{name}.parquet")
        yield name, fit_both(life[life["cycle"] <= NEW_CYCLES]), [life]


def on_measured(data: Path) -> pd.DataFrame:
    found = []
    for cases in drive_cycles(data), long_logs(data):
        for name, models, runs in cases:
            for kind, model in models.items():
                with compiled(model) as (replay, _):
                    apart = [soc_difference(replay.estimate(run), model.estimate(run)) for run in runs]
                found += [{"logs": name, "model": kind, **one._asdict()} for one in apart]
    groups = pd.DataFrame(found).groupby(["logs", "model"], sort=False)
    worst = groups.max().apply(lambda row: ", ".join(map("{:.5f}".format, row)), axis=1)
    docs_table("parity", worst.unstack(sort=False).fillna("").reset_index().to_dict("records"))
    return groups.max().assign(runs=groups.size())


def simulated_day() -> pd.DataFrame:
    """Two drives, a standby drain, and a charge that puts it all back, so that days can follow each other."""
    c_rate, trip = np.full(DAY_S, -STANDBY_C_RATE), drive("UDDS", HOUR_S // 2)
    for hour in 1, 9:
        c_rate[hour * HOUR_S :][: len(trip)] += trip
    c_rate[14 * HOUR_S : 16 * HOUR_S] -= c_rate.sum() / (2 * HOUR_S)
    return simulate(ONE_PAIR, c_rate.repeat(RATE_HZ), 0.9, step_s=1 / RATE_HZ)


def over_days(model, n_days: int) -> pd.DataFrame:
    """One row for each day of a single run, whose sensors have noise and an offset."""
    day, rng, live, found = simulated_day(), np.random.default_rng(0), model.stream(), []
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
                samples[0, :2] = False, 1 / RATE_HZ  # The run continues, one step after the last day's end.
            in_c = replay.run(samples, scratch / "state")
            apart = soc_difference(in_c, live.update_many(log))
            found.append({**apart._asdict(), "c_error_points": soc_difference(in_c, day).rms_points})
    return pd.DataFrame(found)


def on_simulated(n_days: int) -> pd.DataFrame:
    """The worst day's figures, in the first and last twelfth of the time and in all of it."""
    span, found = max(n_days // 12, 1), {}
    for kind, model in fit_both(training_log(ONE_PAIR, noise_v=NOISE_V)).items():
        days = over_days(model, n_days)
        parts = {f"first {span}": days[:span], f"last {span}": days[-span:], f"all {n_days}": days}
        found |= {(kind, name): part.max() for name, part in parts.items()}
    return pd.DataFrame(found).T.rename_axis(["model", "days"])


def main(argv: Sequence[str] | None = None) -> None:
    warnings.simplefilter("ignore", UserWarning)  # Held-out logs leave the fitted ranges.
    parser = argparse.ArgumentParser(prog="python -m pipelines.benchmarks.export_parity", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of measured data that data/README.md describes")
    parser.add_argument("--days", type=int, default=365, help="simulated days, or 0 (default: %(default)s)")
    arguments = parser.parse_args(argv)
    try:
        if arguments.data:
            print("The worst run's difference between C and Python, on measured logs")
            print(on_measured(arguments.data).to_string(float_format="{:.5f}".format), flush=True)
        if arguments.days > 0:
            print("\nThe worst simulated day at 10 Hz: C against Python, and C against the true SOC")
            print(on_simulated(arguments.days).to_string(float_format="{:.5f}".format))
    except (ValueError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main()
