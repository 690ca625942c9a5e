"""Choosing the runs of a data set, and giving each its cycle, temperature and labels."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from socml._data.contract import COLUMNS, ROOM_C
from socml.datasets import _calce_protocol as calce
from socml.datasets._describe import celsius_in, cycle_families, drive_cycle_in, is_dynamic, named_as_lab_test
from socml.datasets._find import names_of
from socml.io import NoAnchorError, NotALogError, gap_rows, label_run, listed, net_charge_ah, split_runs


@dataclass
class Run:
    name: str
    path: Path
    rows: pd.DataFrame
    cycle: str
    ambient_c: float = np.nan
    capacity_ah: float = np.nan


@dataclass
class Loader:
    """`entries` holds the manifest's facts by file, and `defaults` those given for all files."""

    read: Callable[[Path], pd.DataFrame]
    entries: Mapping[Path, dict[str, Any]] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    required: list[Path] = field(default_factory=list)
    _said: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def load(self, files: list[Path], name: str) -> Bunch:
        runs = self._describe(self._choose(files))
        for run in runs:
            self._label(run)
        self._take_capacity(runs)
        cells = self._gather(runs, name)
        capacities = pd.Series([run.capacity_ah for run in runs]).dropna()
        cells.target = np.concatenate([run.rows["soc"] for run in runs], dtype=float)
        cells.capacity_ah = float(f"{capacities.median():.10g}") if len(capacities) else None
        return cells

    def load_unlabelled(self, files: list[Path], name: str) -> Bunch:
        failures: list[NotALogError] = []
        runs = [run for file, label in _names(files).items() for run in self._runs(file, label, failures)]
        if not runs:
            raise failures[0]
        return self._gather(self._describe(runs), name)

    def _describe(self, runs: list[Run]) -> list[Run]:
        for run, family in zip(runs, cycle_families([run.path for run in runs]), strict=True):
            run.cycle = run.cycle or family
            self._set_temperature(run)
        return runs

    def _gather(self, runs: list[Run], name: str) -> Bunch:
        for run in runs:
            if len(run.rows) > 1 and np.median(np.diff(run.rows["time"])) < 0.9:
                run.rows = _average_to_seconds(run.rows)
                self._say("Logged faster than 1 Hz, so averaged to one row a second.", run.name)
        kept = r"^(time|current|voltage(_\d+)?|temperature)$"
        rows = pd.concat(
            [run.rows.filter(regex=kept).assign(run=run.name) for run in runs], ignore_index=True
        )
        signals = [column for column in COLUMNS if column in rows]
        lengths = [len(run.rows) for run in runs]
        return Bunch(
            data=rows[list(dict.fromkeys([*signals, *rows]))],
            cycle=np.repeat(np.array([run.cycle for run in runs], dtype=object), lengths),
            ambient=np.repeat([run.ambient_c for run in runs], lengths),
            simulated=False,
            name=name,
            notes=[f"{sentence} [{_which(names, runs)}]" for sentence, names in self._said.items()],
        )

    def _say(self, sentence: str, name: str) -> None:
        self._said[sentence].append(name)

    def _fact(self, run: Run, name: str) -> Any:
        return self.entries.get(run.path, {}).get(name, self.defaults.get(name))

    def _choose(self, files: list[Path]) -> list[Run]:
        """The drive cycles, or everything if there are none. Names alone spare reading most lab tests."""
        names = _names(files)
        lab_tests = [f for f in files if named_as_lab_test(f) and "cycle" not in self.entries.get(f, {})]
        failures: list[NotALogError] = []
        runs = [run for f in files if f not in lab_tests for run in self._runs(f, names[f], failures)]
        driven = [bool(run.cycle or drive_cycle_in(run.path.stem) or is_dynamic(run.rows)) for run in runs]
        if any(driven):
            others = [run.name for run, is_driven in zip(runs, driven, strict=True) if not is_driven]
            for name in others + [names[file] for file in lab_tests]:
                self._say(
                    "Left out as not a drive cycle; to keep a file, give its cycle in a manifest.", name
                )
            return [run for run, is_driven in zip(runs, driven, strict=True) if is_driven]
        runs += [run for file in lab_tests for run in self._runs(file, names[file], failures)]
        if not runs:
            raise failures[0]
        for run in runs:
            self._say(
                "No log is a drive cycle, so all are used. Expect larger errors under a changing load.",
                run.name,
            )
        return runs

    def _runs(self, path: Path, name: str, failures: list[NotALogError]) -> list[Run]:
        try:
            log = self.read(path)
        except NotALogError as error:
            if path in self.required or path in self.entries:
                raise
            failures.append(error)
            self._say(f"Left out: {str(error).removeprefix(f'{path.name}: ')}", name)
            return []
        for sentence in log.attrs["warnings"]:
            self._say(sentence, name)
        log.attrs = {}
        parts, runs = split_runs(log), []
        labels = [str(rows["run"].iloc[0]) if "run" in rows else "" for rows in parts]
        labels = labels if len(set(labels)) == len(labels) else [str(k + 1) for k in range(len(parts))]
        for label, rows in zip(labels, parts, strict=True):
            cycle = str(rows["cycle"].iloc[0]) if "cycle" in rows else drive_cycle_in(label) or ""
            cycle = self.entries.get(path, {}).get("cycle", cycle)
            runs.append(Run(f"{name} {label}" if len(parts) > 1 else name, path, rows, cycle))
        return runs

    def _set_temperature(self, run: Run) -> None:
        rows, measured_c = run.rows, None
        if "temperature" in rows and rows["temperature"].notna().any():
            measured_c = float(rows["temperature"].dropna().iloc[:30].median())
        stated_c = self._fact(run, "temperature")
        if stated_c is None:
            stated_c = celsius_in(run.path, measured_c)
        if stated_c is None and measured_c is None and calce.is_calce(run.path):
            stated_c = calce.UNNAMED_CELSIUS
        if stated_c is not None:
            run.ambient_c = stated_c
            if self.defaults.get("temperature") is not None:  # a manifest's comes before the option's
                run.rows = rows.assign(temperature=float(stated_c))
            elif measured_c is None:
                run.rows = rows.assign(temperature=float(stated_c))
                self._say("No temperature is measured, so the one named or given stands in.", run.name)
        elif measured_c is not None:
            chamber_c = rows["ambient"].median() if "ambient" in rows else np.nan
            run.ambient_c = 5.0 * round((measured_c if np.isnan(chamber_c) else chamber_c) / 5)
            self._say("Runs are grouped by their measured temperature, to the nearest 5 °C.", run.name)
        else:
            run.ambient_c = ROOM_C
            self._say(
                f"No temperature is logged, named or given; results are listed under {ROOM_C:g} °C.", run.name
            )

    def _label(self, run: Run) -> None:
        capacity_ah = self._fact(run, "capacity_ah") or (calce.RATED_AH if calce.is_calce(run.path) else None)
        try:
            if "soc" in run.rows:
                self._take_labels(run, capacity_ah)
            else:
                self._count_labels(run, capacity_ah)
        except NoAnchorError as error:
            raise ValueError(
                f"{run.name}: {error} On the command line that is --initial-soc; a manifest can give one per "
                "file, and soc_column (--soc-column) takes the labels from a column. To do without labels, "
                "give the battery's chemistry (--chemistry)."
            ) from None
        except ValueError as error:
            raise ValueError(f"{run.name}: {error}") from None
        if calce.is_calce(run.path):
            run.rows = calce.drive_cycle_rows(run.rows)
            self._say(calce.NOTE, run.name)

    def _count_labels(self, run: Run, capacity_ah: float | None) -> None:
        if capacity_ah is None:
            span_ah = np.ptp(net_charge_ah(run.rows))
            raise ValueError(
                f"Labels need the cell's rated capacity; this log spans {span_ah:.3g} Ah. "
                "Give capacity_ah (--capacity), or name a column of labels with soc_column (--soc-column)."
            )
        soc, anchor, doubt = label_run(run.rows, capacity_ah, self._fact(run, "initial_soc"))
        if doubt:
            warnings.warn(f"{run.name}: {doubt}", stacklevel=5)
        source = "the cycler's counters" if "charge_ah" in run.rows else "the integrated current"
        run.rows, run.capacity_ah = run.rows.assign(soc=soc), capacity_ah
        self._say(f"Labels count charge from {source} on {capacity_ah:g} Ah, anchored at {anchor}.", run.name)

    def _take_labels(self, run: Run, capacity_ah: float | None) -> None:
        soc = run.rows["soc"]
        if soc.isna().all() or soc.max() > 150 or soc.min() < -50:
            raise ValueError(
                "The SOC column holds neither fractions nor percent. Name another with soc_column."
            )
        in_percent = soc.max() > 1.5
        soc = soc / 100 if in_percent else soc
        self._say(
            f"Labels are the file's own SOC column, read as {'percent' if in_percent else 'fractions'}.",
            run.name,
        )
        if soc.isna().any():
            soc = pd.Series(
                np.interp(run.rows["time"], run.rows["time"][soc.notna()], soc.dropna()), soc.index
            )
            self._say("Rows with no SOC got one interpolated in time.", run.name)
        run.rows = run.rows.assign(soc=soc)
        run.capacity_ah = capacity_ah or np.nan

    def _take_capacity(self, runs: list[Run]) -> None:
        """Where none is given, the labels show it. Runs that are too short to show it share the others'."""
        for run in (run for run in runs if np.isnan(run.capacity_ah)):
            run.capacity_ah = _capacity_shown([run])
            if run.capacity_ah <= 0:
                raise ValueError(
                    f"{run.name}: The SOC column rises as the cell discharges. Check soc_column and "
                    "current_sign."
                )
        shown = [run for run in runs if not np.isnan(run.capacity_ah) and not self._fact(run, "capacity_ah")]
        if all(np.isnan(run.capacity_ah) for run in runs) and (pooled_ah := _capacity_shown(runs)) > 0:
            shown, runs[0].capacity_ah = runs, pooled_ah
        for run in shown:
            usual_ah = np.nanmedian([run.capacity_ah for run in shown])
            self._say(f"By those labels, the capacity is about {float(f'{usual_ah:.2g}'):g} Ah.", run.name)


def _capacity_shown(runs: list[Run]) -> float:
    """The charge that flows as the labels move by 1, between gaps. NaN if they move too little to tell."""
    centred, travel = [], 0.0
    for run in runs:
        rows = pd.DataFrame({"soc": run.rows["soc"].to_numpy(), "charge_ah": net_charge_ah(run.rows)})
        stretches = rows.groupby(np.searchsorted(gap_rows(run.rows), rows.index, side="right"))
        centred.append(rows - stretches.transform("mean"))
        travel += (stretches["soc"].max() - stretches["soc"].min()).sum()
    soc, charge_ah = pd.concat(centred).to_numpy().T
    # A BMS rounds its SOC, so that is the side with the error.
    return (
        float(f"{charge_ah @ charge_ah / (charge_ah @ soc):.4g}")
        if travel > 0.05 and charge_ah @ soc
        else np.nan
    )


def _names(files: list[Path]) -> dict[Path, str]:
    return {file: name for name, file in names_of(files, lambda file: file.stem).items()}


def _which(names: list[str], runs: list[Run]) -> str:
    if len(runs) > 1 and set(names) == {run.name for run in runs}:
        return f"all {len(runs)} runs"
    return listed(names, 3, quote=False) + (f" ({len(names)} in all)" if len(names) > 3 else "")


def _average_to_seconds(rows: pd.DataFrame) -> pd.DataFrame:
    """Weigh each row by its step, so that the charge is kept. Time and SOC are those at the second's end."""
    second = rows["time"] // 1
    steps = rows["time"].diff()
    steps.iloc[gap_rows(rows)] = np.nan
    weight = steps.bfill().fillna(0) + 1e-9
    signals = rows.filter(regex=r"^(current|voltage(_\d+)?|temperature)$")
    means = signals.mul(weight, axis=0).groupby(second).sum()
    means /= signals.notna().mul(weight, axis=0).groupby(second).sum()
    return means.join(rows.filter(["time", "soc"]).groupby(second.to_numpy()).last()).reset_index(drop=True)
