"""Builds exports for a Cortex-M4F, runs them under QEMU, and checks their sizes and estimates."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import socml
from pipelines._study import load_data, make_parser, print_table
from pipelines.benchmarks._time_bound import STEPS, add_timers, read_steps
from pipelines.benchmarks.export_parity import AUTO, DATASHEET, EKF, SMALL, compiled, fit_models
from pipelines.tables import docs_table
from socml.export import (
    MAX_POINTS,
    MAX_RMS_POINTS,
    STRICT_FLAGS,
    as_estimates,
    as_samples,
    footprint,
    soc_difference,
)

BOARD = Path(__file__).parent / "cortex_m4"
GCC, SIZE, NM, QEMU = "arm-none-eabi-gcc", "arm-none-eabi-size", "arm-none-eabi-nm", "qemu-system-arm"
TARGET = ["-Os", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
BUILD = [GCC, *TARGET, *STRICT_FLAGS, "-Werror", "--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections"]
# Each instruction takes 2^6 ns, which is longer than a tick of the board's timer.
EMULATE = [QEMU, "-M", "mps2-an386", "-icount", "shift=6", "-display", "none", "-nic", "none", "-semihosting"]
LONGEST_S = 900
# The steps are timed on this many rows of each run, which hold most of its gaps.
TIMED_ROWS, MAX_INSTRUCTIONS = 600, 1_500_000
ANY_MODEL = {"Worst seen": MAX_INSTRUCTIONS, "`cell_save`, worst": 30_000, "`cell_load`, worst": 30_000}
WITH_BANK = ANY_MODEL | {
    "State, bytes": 16_000,
    "Flash with the maths library, bytes": 48_000,
    "Stack, bytes": 2_000,
}
LIMITS = {
    AUTO: WITH_BANK,
    SMALL: WITH_BANK | {"State, bytes": 6_000},
    DATASHEET: WITH_BANK,
    EKF: ANY_MODEL | {"State, bytes": 1_000, "Flash with the maths library, bytes": 17_000},
}
COSTS = ["instructions", "save", "load", "stack"]
AGREEMENT = {"SOC against the host's, points: RMS": MAX_RMS_POINTS, "Largest": MAX_POINTS}


def run(*command: str | Path, cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=LONGEST_S)
    if done.returncode:
        raise SystemExit(f"Error: {command[0]} ended with status {done.returncode}.\n{done.stderr}")
    return done.stdout


def flash_bytes(folder: Path) -> int:
    """All the calls with the tables, and what they take from the C library."""
    run(*BUILD, "-Wl,-e,cell_update", "export/cell.c", "-lm", "-o", "alone.elf", cwd=folder)
    if "__aeabi_dadd" in run(NM, "alone.elf", cwd=folder):
        raise SystemExit("Error: the export has linked arithmetic in double precision.")
    text, data, *_ = run(SIZE, "alone.elf", cwd=folder).splitlines()[-1].split()
    return int(text) + int(data)


def emulate(folder: Path, samples: np.ndarray, fields: Sequence[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """What `board.c` writes: its preamble, and a result for each sample."""
    sources = BOARD / "board.c", "export/cell.c"
    run(*BUILD, "-T", BOARD / "board.ld", "-Iexport", *sources, "-lm", "-o", "board.elf", cwd=folder)
    samples.tofile(folder / "samples")
    run(*EMULATE, "-kernel", "board.elf", cwd=folder)
    preamble, results = np.split(np.fromfile(folder / "results", np.float32), [2])
    return preamble.astype(float), as_estimates(results.reshape(len(samples), -1), [*fields, *COSTS])


def with_events(log: pd.DataFrame) -> pd.DataFrame:
    """The log with simulated causes of the costliest samples: gaps, and a jump that makes the bank diverge.

    Some gaps come soon after a start, while the bank is still full. The jump cuts out a quarter of a run.
    """
    row, part = log.groupby("run").cumcount(), log.groupby("run")["time"].rank(pct=True)
    log = log.assign(time=log["time"] + 3600.0 * (row.clip(upper=40) // 4 + row // 500))
    steps = log.groupby("run")["time"].diff().fillna(0)[~part.between(0.5, 0.75)]
    log = log.loc[steps.index].assign(time=steps.groupby(log["run"]).cumsum())
    return log.assign(min_cell_voltage=log["voltage"] - 0.01, max_cell_voltage=log["voltage"] + 0.01)


def measure(model, log: pd.DataFrame) -> dict[str, float]:
    with compiled(model) as (replay, folder):
        (state_bytes, seal), found = emulate(folder, as_samples(log), model._outputs)
        return {
            "State, bytes": state_bytes,
            "Stack, bytes": found["stack"].max(),
            "Flash with the maths library, bytes": flash_bytes(folder),
            "Of which tables, bytes": footprint(model).table_bytes,
            "Instructions in `cell_update`: median": found["instructions"].median().round(),
            "Mean": found["instructions"].mean().round(),
            "99th percentile": found["instructions"].quantile(0.99).round(),
            "Worst seen": found["instructions"].max().round(),
            "`cell_save`, worst": found["save"].max().round(),
            "`cell_load`, worst": found["load"].max().round(),
            "`cell_seal`": seal.round(),
            **dict(zip(AGREEMENT, np.round(soc_difference(found, replay.estimate(log)), 4), strict=True)),
        }


def time_steps(model, log: pd.DataFrame) -> pd.DataFrame:
    with TemporaryDirectory() as scratch:
        socml.export_c(model, export := Path(scratch, "export"))
        add_timers(export)
        emulate(Path(scratch), as_samples(log.groupby("run").head(TIMED_ROWS)), model._outputs)
        return read_steps(export, Path(scratch, "steps"))


def bound_time(models: dict, log: pd.DataFrame) -> dict[str, int]:
    """Print how the bound of each model with a bank adds up, and return the bounds."""
    steps = {name: time_steps(model, log) for name, model in models.items() if hasattr(model, "max_filters")}
    bounds = {name: table.prod(axis=1).sum() for name, table in steps.items()}
    rows = [
        {"Step": title, "Calls, at most": f"`{step.limit.replace(' * ', ' ')}`"}
        | {
            name: "{:,} \N{MULTIPLICATION SIGN} {:,}".format(*table.loc[title])
            for name, table in steps.items()
        }
        for title, step in STEPS.items()
    ]
    docs_table(
        "time-bound", [*rows, {"Step": "**Bound**"} | {name: f"**{n:,}**" for name, n in bounds.items()}]
    )
    return bounds


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = make_parser("benchmarks.export_cortex_m4", __doc__)
    parser.add_argument("--chemistry", default="nmc", help="for the datasheet's model (default: %(default)s)")
    arguments = parser.parse_args(argv)
    if missing := [program for program in (GCC, QEMU) if not shutil.which(program)]:
        raise SystemExit(
            f"Error: {missing[0]} was not found. On Debian or Ubuntu, install it with: "
            "apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
        )
    cells = load_data(arguments)
    rows, cycle = cells.data.assign(soc=cells.target), max(cells.cycle)
    models = fit_models(rows[cells.cycle != cycle])
    models[DATASHEET] = socml.SOCEstimator.from_datasheet(arguments.chemistry, models[AUTO].capacity_ah_)
    log = with_events(rows[cells.cycle == cycle][:: 20 if arguments.quick else 1].reset_index(drop=True))

    table = pd.DataFrame({name: measure(models[name], log) for name in LIMITS})
    title = f"An emulated Cortex-M4F at -Os, over {len(log):,} samples of {cycle}"
    print_table(table.rename_axis("figure"), title, cells, float_format="{:,.9g}")
    docs_table("cortex-m4", table.map("{:,.9g}".format).reset_index(names="").to_dict("records"))
    print(run(GCC, "--version", cwd=BOARD).splitlines()[0], run(QEMU, "--version", cwd=BOARD).splitlines()[0])
    beyond = [
        f"{name}: {figure} is {table.at[figure, name]:,g}, and the limit is {limit:,g}"
        for name in table
        for figure, limit in (LIMITS[name] | AGREEMENT).items()
        if not table.at[figure, name] <= limit
    ]
    beyond += [
        f"{name}: the bound is {bound:,} instructions, and the limit is {MAX_INSTRUCTIONS:,}"
        for name, bound in bound_time(models, log).items()
        if bound > MAX_INSTRUCTIONS
    ]
    if beyond:
        raise SystemExit(f"Error: {'; '.join(beyond)}.")
    return table


if __name__ == "__main__":
    main()
