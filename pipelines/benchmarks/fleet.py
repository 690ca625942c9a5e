"""Time and peak memory of `socml predict` on a simulated fleet, and on one long simulated log.

Each command runs in a new process, and its time includes starting Python. The larger fleet repeats the
first one's batteries under new names. It takes up to 7 GB of temporary disk.
"""

import argparse
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from sklearn.utils import Bunch

import socml
from pipelines import _simulated, _study
from pipelines.tables import docs_table, significant

DAY_S, STEP_S = 86_400, 10
CELL = _simulated.ONE_PAIR
SIMULATED = Bunch(name="simulated", simulated=True)
DEFAULT_PARTS = ("fleet", "larger", "long")
N_BATTERIES, N_COPIES, LONG_LOG_ROWS = 1000, 3, 5_000_000
MILLION, NIGHT_H = 1_000_000, 8


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    own_cpu_s: float
    own_gb: float
    worker_gb: float


def simulate_day(number, step_s):
    """Two drives and a charge that makes up for them. Each battery has its own age, weather and hours."""
    random = np.random.default_rng(number)
    c_rate = np.zeros(DAY_S)
    for hour in 7, 16:
        trip = _simulated.drive("UDDS", 3600, random.uniform(0.15, 0.3))
        first = int(3600 * (hour + random.uniform(0, 2)))
        c_rate[first : first + len(trip)] = trip
    c_rate[20 * 3600 : 23 * 3600] = -c_rate.sum() / (3 * 3600)
    health = random.uniform(0.85, 1.0)
    cell = replace(CELL.aged(2 - health), capacity_ah=health * CELL.capacity_ah)
    conditions = {"celsius": random.uniform(10, 35), "noise_v": 0.002, "seed": number}
    c_rate = c_rate.reshape(-1, step_s).mean(axis=1)
    day = _simulated.simulate(cell, c_rate, random.uniform(0.75, 0.95), step_s=step_s, **conditions)
    return day[["time", "current", "voltage", "temperature"]].round(4)


def write_fleet(folder, days, copies):
    """A Parquet file for each hour, with the batteries interleaved. `days` is (rows, columns, batteries)."""
    folder.mkdir()
    for hour, block in enumerate(np.array_split(days, -(-len(days) * STEP_S // 3600))):
        columns = np.tile(block, copies).transpose(1, 0, 2).reshape(4, -1)
        table = dict(zip(["time", "current", "voltage", "temperature"], columns, strict=True))
        table["vehicle"] = np.tile(np.arange(copies * days.shape[2]), len(block))
        pq.write_table(pa.table(table), folder / f"hour-{hour}.parquet")


def predict(folder, *arguments):
    """Run the command, and watch the CPU time and the memory of its processes."""
    command = [sys.executable, "-c", "import socml.cli; socml.cli.main()", "predict", folder / "cell.socml"]
    cpu_s, peak_gb = {}, {}
    with (folder / "errors.txt").open("w") as errors:
        began, process = time.perf_counter(), psutil.Popen([*command, *arguments], stderr=errors)
        while process.poll() is None:
            with suppress(psutil.Error):
                for one in process, *process.children():
                    cpu_s[one.pid] = sum(one.cpu_times()[:2])
                    peak_gb[one.pid] = max(peak_gb.get(one.pid, 0), one.memory_info().rss / 1e9)
            time.sleep(0.1)
    if process.returncode:
        raise SystemExit((folder / "errors.txt").read_text())
    wall_s, own_gb = time.perf_counter() - began, peak_gb.pop(process.pid)
    return Cost(
        wall_s, sum(cpu_s.values()), cpu_s[process.pid], own_gb, max(peak_gb.values(), default=np.nan)
    )


def run_night(folder, logs, n_batteries, workers, *flags, resume=False):
    out, state = folder / "soc.parquet", folder / "fleet.state"
    if not resume:
        state.unlink(missing_ok=True)
    cost = predict(folder, logs, "--by", "vehicle", "--state", state, "-o", out, *flags)
    n_rows, out_bytes = pq.read_metadata(out).num_rows, out.stat().st_size
    if n_rows != sum(pq.read_metadata(path).num_rows for path in logs.iterdir()):
        raise SystemExit(f"The output has {n_rows:,} rows for {n_batteries:,} batteries.")
    out.unlink()
    return {
        "batteries": n_batteries,
        "rows": n_rows,
        "workers": workers,
        "s": cost.wall_s,
        "us per row": 1e6 * cost.wall_s / n_rows,
        "CPU (s)": cost.cpu_s,
        "command CPU (s)": cost.own_cpu_s,
        "command (GB)": cost.own_gb,
        "worker (GB)": cost.worker_gb,
        "output (GB)": out_bytes / 1e9,
        "state (MB)": state.stat().st_size / 1e6,
        "resumed": resume,
    }


def run_on_dask(folder, logs, n_batteries):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        night = run_night(folder, logs, n_batteries, "2, Dask", "--scheduler", cluster.scheduler_address)
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        night["CPU (s)"] += sum(sum(one.cpu_times()[:2]) for one in workers)
        return night | {"worker (GB)": max(one.memory_info().rss for one in workers) / 1e9}


def docs_row(night):
    return {
        "Batteries": f"{night['batteries']:,}" + ", resumed" * night["resumed"],
        "Rows, million": significant(night["rows"] / MILLION, 3),
        "Workers": night["workers"],
        "Time, s": f"{night['s']:.0f}",
        "CPU, s": f"{night['CPU (s)']:.0f}",
        "Command, GB": significant(night["command (GB)"], 2),
        "Each worker, GB": significant(night["worker (GB)"], 2),
        "Output, GB": significant(night["output (GB)"], 2),
        "State, MB": f"{night['state (MB)']:.0f}",
    }


def extrapolate(night, resumed):
    """A million batteries as separate jobs of this size, since each job reads and writes in one process."""
    n_jobs = MILLION / night["batteries"]
    core_hours = n_jobs * night["CPU (s)"] / 3600
    row = {
        "Jobs": f"{np.ceil(n_jobs):,.0f}",
        "Core-hours a day": significant(core_hours, 2),
        f"Cores to finish in {NIGHT_H} hours": f"{np.ceil(core_hours / NIGHT_H):.0f}",
        "Output a day, GB": significant(n_jobs * night["output (GB)"], 2),
        "State, GB": significant(n_jobs * resumed["state (MB)"] / 1000, 2),
    }
    print("\nA million batteries: extrapolated, not measured.")
    docs_table("million-batteries", [row])


def measure_fleets(folder, n_batteries, parts, quick):
    days = np.stack([simulate_day(number, STEP_S).to_numpy() for number in range(n_batteries)], axis=2)
    write_fleet(logs := folder / "fleet", days, copies := 1)
    workers = [] if "fleet" not in parts else ["1"] if quick else ["1", "2"]
    nights = [run_night(folder, logs, n_batteries, n, "--jobs", n) for n in workers]
    if "dask" in parts:
        nights.append(run_on_dask(folder, logs, n_batteries))
    if "larger" in parts:
        write_fleet(logs := folder / "larger", days, copies := N_COPIES)
        nights.append(run_night(folder, logs, copies * n_batteries, "2", "--jobs", "2"))
    next_five_minutes = days[: 300 // STEP_S].copy()
    next_five_minutes[:, 0] += DAY_S
    write_fleet(logs := folder / "next", next_five_minutes, copies)
    resumed = run_night(folder, logs, copies * n_batteries, "1", "--jobs", "1", resume=True)
    extrapolate(nights[-1], resumed)
    docs_table("fleet", map(docs_row, [*nights, resumed]))
    _study.print_table(pd.DataFrame([*nights, resumed]), f"A day at {STEP_S} s", SIMULATED)


def measure_long_log(folder, n_rows):
    day, path = simulate_day(0, 1), folder / "long.csv"
    pyarrow.csv.write_csv(
        pa.table(day.iloc[np.arange(n_rows) % len(day)].assign(time=np.arange(n_rows)).to_dict("series")),
        path,
    )
    model = socml.load(folder / "cell.socml")
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    model.estimate(socml.read_log(path))
    python_s, python_cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
    cost = predict(folder, path, "-o", folder / "soc.csv")
    results = {
        "job": ["`read_log` and `estimate`, in a running Python", "`socml predict -o soc.csv`"],
        "s": [python_s, cost.wall_s],
        "ratio": [1.0, cost.wall_s / python_s],
        "CPU (s)": [python_cpu_s, cost.cpu_s],
        "peak (GB)": [np.nan, cost.own_gb],
    }
    shown = {"Time, s": "s", "CPU, s": "CPU (s)", "Peak, GB": "peak (GB)"}
    docs_table(
        "long-log",
        (
            {"Job": job, "Rows, million": f"{n_rows / MILLION:g}"}
            | {title: significant(results[key][row], 3) for title, key in shown.items()}
            for row, job in enumerate(results["job"])
        ),
    )
    _study.print_table(pd.DataFrame(results), f"{n_rows:,} rows of CSV at 1 s", SIMULATED)


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m pipelines.benchmarks.fleet", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny job, to check that the script runs")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=[*DEFAULT_PARTS, "dask"],
        default=DEFAULT_PARTS,
        help="what to measure (default: all but dask)",
    )
    arguments = parser.parse_args(argv)
    parts, quick = set(arguments.parts) - ({"larger"} if arguments.quick else set()), arguments.quick
    training = _simulated.training_log(CELL, (25.0,) if quick else (10.0, 25.0, 35.0), noise_v=0.002)
    model = socml.SOCEstimator().fit(training, training["soc"])
    with TemporaryDirectory() as name:
        folder = Path(name)
        socml.save(model, folder / "cell.socml")
        if not quick:  # so that no timed job compiles
            write_fleet(folder / "few", simulate_day(0, STEP_S).to_numpy()[..., None], 2)
            predict(folder, folder / "few", "--by", "vehicle", "-o", folder / "soc.csv")
        if parts - {"long"}:
            measure_fleets(folder, 2 if quick else N_BATTERIES, parts, quick)
        if "long" in parts:
            measure_long_log(folder, 20_000 if quick else LONG_LOG_ROWS)


if __name__ == "__main__":
    main()
