"""Builds exports for a Cortex-M4F, runs them under QEMU, and checks their sizes and estimates."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines._study import load_data, make_parser, print_table
from pipelines.benchmarks.export_parity import compiled, fit_both
from pipelines.tables import docs_table
from socml.export import MAX_POINTS, MAX_RMS_POINTS, STRICT_FLAGS, as_samples, footprint, soc_difference

BOARD = Path(__file__).parent / "cortex_m4"
GCC, SIZE, NM, QEMU = "arm-none-eabi-gcc", "arm-none-eabi-size", "arm-none-eabi-nm", "qemu-system-arm"
TARGET = ["-Os", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
BUILD = [GCC, *TARGET, *STRICT_FLAGS, "-Werror", "--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections"]
# Each instruction takes 2^6 ns, which is longer than a tick of the board's timer.
EMULATE = [QEMU, "-M", "mps2-an386", "-icount", "shift=6", "-display", "none", "-nic", "none", "-semihosting"]
LONGEST_S = 900
LIMITS = {
    "auto": {"state, bytes": 16_000, "flash, bytes": 48_000, "stack, bytes": 2_000},
    "ekf": {"state, bytes": 1_000, "flash, bytes": 16_000},
}
LIMITS["datasheet"] = LIMITS["auto"]
AGREEMENT = {"from the host, RMS points": MAX_RMS_POINTS, "from the host, most points": MAX_POINTS}


def run(*command: str | Path, cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=LONGEST_S)
    if done.returncode:
        raise SystemExit(f"Error: {command[0]} ended with status {done.returncode}.\n{done.stderr}")
    return done.stdout


def flash_bytes(folder: Path) -> int:
    """All four calls with the tables, and what they take from the C library."""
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
    preamble, results = np.split(np.fromfile(folder / "results", np.float32).astype(float), [2])
    return preamble, pd.DataFrame(
        results.reshape(len(samples), -1), columns=[*fields, "instructions", "stack"]
    )


def measure(model, log: pd.DataFrame) -> dict[str, float]:
    with compiled(model) as (replay, folder):
        (state_bytes, seal), found = emulate(folder, as_samples(log), model._outputs)
        return {
            "temperatures in the tables": len(model.circuit_._model.knots_c),
            "state, bytes": state_bytes,
            "flash, bytes": flash_bytes(folder),
            "of which tables, bytes": footprint(model).table_bytes,
            "stack, bytes": found["stack"].max(),
            "instructions, median": found["instructions"].median().round(),
            "instructions, mean": found["instructions"].mean().round(),
            "instructions, 99.9%": found["instructions"].quantile(0.999).round(),
            "instructions, worst": found["instructions"].max().round(),
            "instructions to seal": seal.round(),
            **dict(zip(AGREEMENT, np.round(soc_difference(found, replay.estimate(log)), 4), strict=True)),
        }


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
    models, log = fit_both(rows[cells.cycle != cycle]), rows[cells.cycle == cycle]
    models["datasheet"] = socml.SOCEstimator.from_datasheet(arguments.chemistry, models["auto"].capacity_ah_)
    # A tenth of each run is lost, since the reseed after a gap is the costliest sample there is.
    log = log[~log.groupby("run")["time"].rank(pct=True).between(0.4, 0.5)][:: 20 if arguments.quick else 1]

    table = pd.DataFrame({name: measure(model, log) for name, model in models.items()})
    title = f"An emulated Cortex-M4F at -Os, over {len(log):,} samples of {cycle}"
    print_table(table.rename_axis("figure"), title, cells, float_format="{:,.9g}")
    docs_table("cortex-m4", table.map("{:,.9g}".format).reset_index(names="figure").to_dict("records"))
    print(run(GCC, "--version", cwd=BOARD).splitlines()[0], run(QEMU, "--version", cwd=BOARD).splitlines()[0])
    beyond = [
        f"{name}: {figure} is {table.at[figure, name]:,g}, and the limit is {limit:,g}"
        for name in table
        for figure, limit in (LIMITS[name] | AGREEMENT).items()
        if not table.at[figure, name] <= limit
    ]
    if beyond:
        raise SystemExit(f"Error: {'; '.join(beyond)}.")
    return table


if __name__ == "__main__":
    main()
