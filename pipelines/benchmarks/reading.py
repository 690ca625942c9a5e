"""Time and peak memory of `read_log` against `pandas.read_csv` on long CSV files.

The files repeat the data set's rows. Each reading runs in a new process, after its imports.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from pipelines import _study
from pipelines.tables import docs_table
from socml import read_log

LAYOUTS = (
    "Four plain columns",
    "The only clock is a date like `2024-01-31 13:00:00`",
    "A cycler's eleven columns, with dates",
    "The only clock is a date like `01/31/2024 1:00:00 PM`",
)
BLOCK_ROWS = 500_000


def block_of(signals, first, end, layout):
    seconds = np.arange(first, end)
    rows = signals.iloc[seconds % len(signals)]
    current, voltage = rows["current"].to_numpy().round(4), rows["voltage"].to_numpy().round(4)
    celsius = rows["temperature"].to_numpy().round(2) if "temperature" in rows else np.full(len(rows), 25.0)
    dates = np.datetime64("2024-01-01T00:00:00") + seconds
    if layout != LAYOUTS[2]:
        clock = seconds + 0.5 if layout == LAYOUTS[0] else dates
        clock = compute.strftime(clock, "%m/%d/%Y %I:%M:%S %p") if layout == LAYOUTS[3] else clock
        return pa.table({"time": clock, "current": current, "voltage": voltage, "temperature": celsius})
    return pa.table(
        {
            "Data_Point": seconds + 1,
            "Test_Time(s)": seconds + 0.5,
            "Date_Time": dates,
            "Step_Time(s)": seconds - first + 0.5,
            "Step_Index": np.full(len(rows), first // BLOCK_ROWS),
            "Current(A)": current,
            "Voltage(V)": voltage,
            "Power(W)": (current * voltage).round(4),
            "Charge_Capacity(Ah)": (np.maximum(current, 0).cumsum() / 3600).round(6),
            "Discharge_Capacity(Ah)": (np.maximum(-current, 0).cumsum() / 3600).round(6),
            "Aux_Temperature_1(C)": celsius,
        }
    )


def write_log(path, signals, n_rows, layout):
    with path.open("wb") as file:
        for first in range(0, n_rows, BLOCK_ROWS):
            block = block_of(signals, first, min(first + BLOCK_ROWS, n_rows), layout)
            csv.write_csv(block, file, csv.WriteOptions(include_header=first == 0))


def measure(read, path):
    """Rows read, seconds, CPU seconds, and the process's peak memory in GB."""
    began, cpu_began = time.perf_counter(), time.process_time()
    n_rows = len(read(path))
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return n_rows, time.perf_counter() - began, time.process_time() - cpu_began, peak_bytes / 1e9


def best_of(repeats, read, path, n_rows):
    context = get_context("forkserver")
    context.set_forkserver_preload(["socml.io"])
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows, wall_s, cpu_s, peak_gb = np.transpose(
            list(pool.map(measure, [read] * repeats, [path] * repeats))
        )
    if (rows != n_rows).any():
        raise SystemExit(f"{read.__name__} returned {rows[0]:.0f} rows of {n_rows}.")
    return wall_s.min(), cpu_s.min(), peak_gb.max()


def main(argv=None):
    arguments = _study.parse_arguments("benchmarks.reading", __doc__, argv)
    cells = _study.load_data(arguments)
    n_rows, repeats, layouts = (20_000, 1, LAYOUTS[2:3]) if arguments.quick else (4_000_000, 3, LAYOUTS)
    results = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for layout in layouts:
            write_log(path, cells.data, n_rows, layout)
            theirs, ours = (best_of(repeats, read, path, n_rows) for read in (pd.read_csv, read_log))
            results.append(
                {
                    "file": layout,
                    "MB": round(path.stat().st_size / 1e6),
                    "read_csv (s)": theirs[0],
                    "read_log (s)": ours[0],
                    "ratio": ours[0] / theirs[0],
                    "CPU ratio": ours[1] / theirs[1],
                    "read_csv peak (GB)": theirs[2],
                    "read_log peak (GB)": ours[2],
                }
            )
    docs_table(
        "reading-speed",
        (
            {
                "File": result["file"],
                "Rows, million": f"{n_rows / 1e6:g}",
                "`read_log` over `read_csv`": f"{result['CPU ratio']:.1f}",
                "Peak memory of `read_log`, GB": f"{result['read_log peak (GB)']:.1f}",
            }
            for result in results
        ),
    )
    _study.print_table(pd.DataFrame(results), f"Reading {n_rows:,} rows, best of {repeats}", cells)


if __name__ == "__main__":
    main()
