"""Compiling an export for this machine, and running logs through it."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from socml._data.contract import as_frame, read_rows, read_samples
from socml.export._names import renamed
from socml.export._runtime import read_source

STRICT_FLAGS = ("-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wdouble-promotion")
# How far the C may be from Python, in points of SOC.
MAX_RMS_POINTS, MAX_POINTS = 0.05, 0.5
_SHOWN_CHARACTERS = 2000


class Difference(NamedTuple):
    rms_points: float
    max_points: float

    @property
    def is_small(self) -> bool:
        return self.rms_points < MAX_RMS_POINTS and self.max_points < MAX_POINTS


def soc_difference(one: pd.DataFrame, other: pd.DataFrame) -> Difference:
    points = 100 * np.abs(one["soc"].to_numpy() - other["soc"].to_numpy())
    return Difference(float(np.sqrt(np.mean(points**2))), float(points.max()))


def find_compiler() -> list[str]:
    """The command in CC, or else a compiler on the path, or else that of the package ziglang."""
    if command := shlex.split(os.environ.get("CC", ""), posix=os.name == "posix"):
        if not shutil.which(command[0]):
            raise ValueError(f"CC names {command[0]}, which was not found. Correct CC, or unset it.")
        return command
    for program in "cc", "gcc", "clang":
        if shutil.which(program):
            return [program]
    if find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    raise ValueError("No C compiler was found. Name one in CC, or get one with: pip install ziglang")


def compile_c(*arguments: str | Path) -> None:
    compiler = find_compiler()
    done = subprocess.run([*compiler, *arguments], capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise ValueError(
            f"{shlex.join(compiler)} could not build the export for this machine. Name a C99 compiler for "
            f"this machine in CC. It said:\n{done.stderr[:_SHOWN_CHARACTERS]}"
        )


def as_samples(X: Any) -> NDArray[np.float32]:
    """The rows as `replay.c` reads them. The C must find the gaps and missing values for itself."""
    log, raw = read_rows(X), read_samples(as_frame(X))
    starts_run = np.isin(np.arange(log.edges[-1]), log.edges)
    dt_s = np.where(np.isnan(raw.step_s), np.nan, log.rows.step_s + log.rows.gap_s)
    signals = raw.current, raw.voltage, raw.temperature, raw.min_cell_voltage, raw.max_cell_voltage
    with np.errstate(over="ignore"):
        return np.stack([starts_run, dt_s, *signals, np.zeros(len(dt_s))], 1, dtype=np.float32)


def as_estimates(words: NDArray[np.float32], fields: Sequence[str]) -> pd.DataFrame:
    """A table from rows of the C's struct, in which every field but `status` is a float."""
    table = pd.DataFrame(words.astype(float), columns=list(fields))
    if "status" in table:
        table["status"] = words.view(np.uint32)[:, fields.index("status")].astype(int)
    return table


class Replay:
    """The export in `folder`, built into a program in `scratch`."""

    def __init__(
        self, folder: Path, name: str, fields: Sequence[str], scratch: Path, flags: Sequence[str] = ("-O2",)
    ) -> None:
        self._fields, self._program, folder = (
            list(fields),
            scratch.absolute() / "replay.exe",
            folder.absolute(),
        )
        main = self._program.with_suffix(".c")
        main.write_text(renamed(read_source("replay.c"), name), "utf-8")
        sources = main, folder / f"{name}.c"
        compile_c(*STRICT_FLAGS, *flags, "-iquote", folder, *sources, "-lm", "-o", self._program)

    def run(self, samples: NDArray[np.float32], state_file: Path | None = None) -> pd.DataFrame:
        """The estimates. With a file, the run resumes from the state in it, and saves its own state there."""
        command = [self._program, state_file] if state_file else [self._program]
        done = subprocess.run(command, input=samples.tobytes(), capture_output=True)
        if done.returncode:
            said = done.stderr.decode(errors="replace")[:_SHOWN_CHARACTERS]
            raise ValueError(
                f"The compiled export ended with status {done.returncode}. Try another compiler in CC. {said}"
            )
        estimates = np.frombuffer(done.stdout, np.float32).reshape(len(samples), len(self._fields))
        return as_estimates(estimates, self._fields)

    def estimate(self, X: Any) -> pd.DataFrame:
        return self.run(as_samples(X))
