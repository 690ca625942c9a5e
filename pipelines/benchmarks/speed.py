"""Time per sample against filterpy, time to fit, growth to ten million rows, and a simulated month."""

import resource
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from filterpy.kalman import ExtendedKalmanFilter

import socml
from pipelines._simulated import ONE_PAIR, drive, ocv_v, simulate, training_log
from pipelines._study import cpu_seconds, load_data, parse_arguments, print_table
from pipelines.tables import docs_table, significant
from socml.experiment._catalogue import CATALOGUE


def run_filterpy(run: pd.DataFrame) -> None:
    """The textbook filter on SOC and two pairs, with fixed values and steps: the least work it could do."""
    decay, ohms = np.exp(-1 / np.array([20.0, 200.0])), np.array([0.01, 0.02])
    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    ekf.x, ekf.F = np.array([[0.8], [0.0], [0.0]]), np.diag([1, *decay])
    ekf.B, ekf.Q, ekf.R = (
        np.array([[1 / 36_000, *(ohms * (1 - decay))]]).T,
        1e-9 * np.eye(3),
        np.array([[0.01]]),
    )

    def voltage_of(x: np.ndarray, current: float) -> np.ndarray:
        return np.array([[ocv_v(x[0, 0]) + x[1, 0] + x[2, 0] + 0.01 * current]])

    def jacobian(x: np.ndarray) -> np.ndarray:
        return np.array([[(ocv_v(x[0, 0] + 1e-4) - ocv_v(x[0, 0])) / 1e-4, 1.0, 1.0]])

    for current, voltage in zip(run["current"].tolist(), run["voltage"].tolist(), strict=True):
        ekf.predict(u=np.array([[current]]))
        ekf.update(voltage, jacobian, voltage_of, hx_args=current)


def run_stream(model, run: pd.DataFrame) -> None:
    live = model.stream()
    for sample in run.filter(["time", "current", "voltage", "temperature"]).to_numpy().tolist():
        live.update(*sample)


def repeated(rows: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    """The runs over and over, each time under a new name."""
    begins = np.resize((rows["run"] != rows["run"].shift()).to_numpy(), n_rows)
    columns = {name: np.resize(rows[name].to_numpy(), n_rows) for name in rows.columns.drop("run")}
    return pd.DataFrame(columns | {"run": begins.cumsum(dtype=np.int32)}, copy=False)


def predict_at_scale(model, rows: pd.DataFrame, n_rows: int) -> dict[str, float]:
    model.predict(rows[:100])
    took = cpu_seconds(model.predict, repeated(rows, n_rows))
    return {"seconds": took, "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def daily_errors(n_days: int, step_s: int) -> pd.Series:
    """A simulated cell that is driven, parked and charged every day, but never to full, read C/50 high."""
    driven = np.r_[drive("UDDS", 3600).reshape(-1, step_s).mean(axis=1), np.zeros(4 * 3600 // step_s)]
    charged = np.r_[np.full(7200 // step_s, -driven.sum() * step_s / 7200), np.zeros(5 * 3600 // step_s)]
    log = simulate(ONE_PAIR, np.tile(np.r_[driven, charged], 2 * n_days), 0.85, step_s=step_s, noise_v=0.001)
    train = training_log(ONE_PAIR, noise_v=0.001)
    model = socml.SOCEstimator().fit(train, train["soc"])
    error = model.predict(log.assign(current=log["current"] + ONE_PAIR.capacity_ah / 50)) - log["soc"]
    return 100 * (error**2).groupby(log["time"] // 86_400 + 1).mean() ** 0.5


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    arguments = parse_arguments("benchmarks.speed", __doc__, argv)
    cells, shrink = load_data(arguments), 50 if arguments.quick else 1
    rows = repeated(cells.data.assign(soc=cells.target), 100_000 // shrink)
    few = rows[rows["run"] == 1][: 3000 // shrink]
    found, models = {}, {}
    for name in ["auto", "ekf"] if arguments.quick else CATALOGUE:
        models[name] = model = getattr(socml, CATALOGUE[name].class_name)()
        model.fit(rows[:2000], rows["soc"][:2000]).predict(rows[:2000])  # Compiles the kernels.
        fit_s = cpu_seconds(model.fit, rows, rows["soc"])
        # The speed of a shared machine varies, so socml and filterpy are timed alternately.
        turns = [
            (
                cpu_seconds(model.predict, rows) / len(rows),
                cpu_seconds(run_filterpy, few) / len(few),
                cpu_seconds(run_stream, model, few) / len(few),
            )
            for _ in range(7)
        ]
        ours_us, peer_us, stream_us = 1e6 * np.median(turns, axis=0)
        found[name] = {
            "fit, s": fit_s,
            "predict, µs per row": ours_us,
            "filterpy, µs per row": peer_us,
            "times filterpy": peer_us / ours_us,
            "stream, µs per row": stream_us,
        }
    table = pd.DataFrame(found).T.rename_axis("model")
    print_table(table, f"CPU time on {len(rows):,} rows", cells, float_format="{:.4g}")
    columns = {
        "Fit, s": "fit, s",
        "Predict, µs per row": "predict, µs per row",
        "Times faster than filterpy": "times filterpy",
        "Stream, µs per sample": "stream, µs per row",
    }
    docs_table(
        "speed",
        (
            {"Model": f"`{name}`"} | {title: significant(times[key], 2) for title, key in columns.items()}
            for name, times in found.items()
        ),
    )

    if not arguments.quick:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_process:
            growth = {
                (name, n_rows): fresh_process.submit(
                    predict_at_scale, models[name], cells.data, n_rows
                ).result()
                for name in ("auto", "ekf")
                for n_rows in (10**6, 3 * 10**6, 10**7)
            }
        print_table(pd.DataFrame(growth).T.rename_axis(["model", "rows"]), "predict, with its input", cells)
    days = daily_errors(2, 10) if arguments.quick else daily_errors(30, 1)
    print(
        f"\n{len(days)} simulated days with a C/50 offset, RMSE in points: {days.iloc[0]:.2f} on the first, "
        f"{days.iloc[-1]:.2f} on the last, {days.max():.2f} on the worst."
    )
    return table


if __name__ == "__main__":
    main()
