"""Choosing the runs of a data set, and giving each its cycle, temperature and labels."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from socml._data.contract import COLUMNS, ROOM_C
from socml._utils.diagnostic import (
    Diagnostic,
    Setting,
    Severity,
    as_exception,
    diagnostic_of,
    emit,
    error,
    note,
)
from socml.datasets import _calce_protocol as calce
from socml.datasets._describe import celsius_in, cycle_families, drive_cycle_in, is_dynamic, named_as_lab_test
from socml.datasets._find import names_of
from socml.io import (
    NoAnchorError,
    NotALogError,
    gap_rows,
    label_run,
    listed,
    net_charge_ah,
    split_runs,
    warnings_of,
)

_OPTIONS = {name: Setting(name) for name in ("capacity_ah", "soc_column", "current_sign", "chemistry")}
_SIGNALS = r"current|voltage(_\d+)?|temperature|(min|max)_cell_voltage"
_MAX_ALIKE_NOTES = 3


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
    spell: Callable[[Setting], str] = str
    _notes: dict[Diagnostic, list[str]] = field(default_factory=lambda: defaultdict(list))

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
        runs = [run for file, own in _names(files).items() for run in self._runs(file, own, failures)]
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
                self._note(run.name, "averaged", "Logged faster than 1 Hz, so averaged to one row a second.")
        kept = f"^(time|{_SIGNALS})$"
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
            notes=list(self._written_notes(runs)),
        )

    def _written_notes(self, runs: list[Run]) -> Iterator[str]:
        """A warning that many files have, each with its own values, is shown for the first of them."""
        kinds: dict[object, list[Diagnostic]] = defaultdict(list)
        for one in self._notes:
            is_ours = one.severity == Severity.WARNING and one.code != "other"
            kinds[(one.code, one.template) if is_ours else one].append(one)
        for kind in kinds.values():
            shown, rest = (kind[:1], kind[1:]) if len(kind) > _MAX_ALIKE_NOTES else (kind, [])
            others = [name for one in rest for name in self._notes[one]]
            likewise = f" Likewise for {_which(others, runs)}." if others else ""
            for one in shown:
                yield f"{one.render(self.spell)} [{_which(self._notes[one], runs)}]{likewise}"

    def _note(self, name: str, code: str, template: str, /, **values: Any) -> None:
        self._notes[note(code, template, **values)].append(name)

    def _fact(self, run: Run, name: str) -> Any:
        return self.entries.get(run.path, {}).get(name, self.defaults.get(name))

    def _choose(self, files: list[Path]) -> list[Run]:
        """The drive cycles, or everything if there are none. A lab test known by its name is not read."""
        names = _names(files)
        lab_tests = [f for f in files if named_as_lab_test(f) and "cycle" not in self.entries.get(f, {})]
        failures: list[NotALogError] = []
        runs = [run for f in files if f not in lab_tests for run in self._runs(f, names[f], failures)]
        driven = [bool(run.cycle or drive_cycle_in(run.path.stem) or is_dynamic(run.rows)) for run in runs]
        if any(driven):
            others = [run.name for run, is_driven in zip(runs, driven, strict=True) if not is_driven]
            text = "Left out as not a drive cycle; to keep a file, give its cycle in a manifest."
            for name in others + [names[file] for file in lab_tests]:
                self._note(name, "not_driven", text)
            return [run for run, is_driven in zip(runs, driven, strict=True) if is_driven]
        runs += [run for file in lab_tests for run in self._runs(file, names[file], failures)]
        if not runs:
            raise failures[0]
        text = "No log is a drive cycle, so all are used. Expect larger errors under a changing load."
        for run in runs:
            self._note(run.name, "none_driven", text)
        return runs

    def _runs(self, path: Path, name: str, failures: list[NotALogError]) -> list[Run]:
        try:
            log = self.read(path)
        except NotALogError as cause:
            if path in self.required or path in self.entries:
                raise
            failures.append(cause)
            self._note(name, "not_a_log", "Left out: {why}", why=replace(diagnostic_of(cause), subject=""))
            return []
        for one in warnings_of(log):
            self._notes[one].append(name)
        log.attrs = {}
        parts, runs = split_runs(log), []
        tags = [str(rows["run"].iloc[0]) if "run" in rows else "" for rows in parts]
        tags = tags if len(set(tags)) == len(tags) else [str(k + 1) for k in range(len(parts))]
        for tag, rows in zip(tags, parts, strict=True):
            cycle = str(rows["cycle"].iloc[0]) if "cycle" in rows else drive_cycle_in(tag) or ""
            cycle = self.entries.get(path, {}).get("cycle", cycle)
            runs.append(Run(f"{name} {tag}" if len(parts) > 1 else name, path, rows, cycle))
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
                self._note(
                    run.name, "stated_c", "No temperature is measured, so the one named or given stands in."
                )
        elif measured_c is not None:
            chamber_c = rows["ambient"].median() if "ambient" in rows else np.nan
            run.ambient_c = 5.0 * round((measured_c if np.isnan(chamber_c) else chamber_c) / 5)
            self._note(
                run.name, "measured_c", "Runs are grouped by their measured temperature, to the nearest 5 °C."
            )
        else:
            run.ambient_c = ROOM_C
            text = "No temperature is logged, named or given; results are listed under {room_c:g} °C."
            self._note(run.name, "no_temperature", text, room_c=ROOM_C)

    def _label(self, run: Run) -> None:
        capacity_ah = self._fact(run, "capacity_ah") or (calce.RATED_AH if calce.is_calce(run.path) else None)
        try:
            if "soc" in run.rows:
                self._take_labels(run, capacity_ah)
            else:
                self._count_labels(run, capacity_ah)
        except ValueError as cause:
            why = diagnostic_of(cause)
            if isinstance(cause, NoAnchorError):
                text = (
                    "{why} A manifest can give one per file, and {soc_column} takes the labels from a "
                    "column. To do without labels, give the battery's chemistry with {chemistry}."
                )
                why = error(why.code, text, why=why, **_OPTIONS)
            raise as_exception(why.about(run.name)) from None
        if calce.is_calce(run.path):
            run.rows = calce.drive_cycle_rows(run.rows)
            self._notes[calce.NOTE].append(run.name)

    def _count_labels(self, run: Run, capacity_ah: float | None) -> None:
        if capacity_ah is None:
            text = (
                "Labels need the cell's rated capacity; this log spans {span_ah:.3g} Ah. Give "
                "{capacity_ah}, or name a column of labels with {soc_column}."
            )
            raise as_exception(
                error("no_capacity", text, span_ah=np.ptp(net_charge_ah(run.rows)), **_OPTIONS)
            )
        soc, anchor, warnings = label_run(run.rows, capacity_ah, self._fact(run, "initial_soc"))
        emit(*(one.about(run.name) for one in warnings))
        source = "the cycler's counters" if "charge_ah" in run.rows else "the integrated current"
        run.rows, run.capacity_ah = run.rows.assign(soc=soc), capacity_ah
        text = "Labels count charge from {source} on {ah:g} Ah, anchored at {anchor}."
        self._note(run.name, "labels_counted", text, source=source, ah=capacity_ah, anchor=anchor)

    def _take_labels(self, run: Run, capacity_ah: float | None) -> None:
        soc = run.rows["soc"]
        if soc.isna().all() or soc.max() > 150 or soc.min() < -50:
            text = "The SOC column holds neither fractions nor percent. Name another with {soc_column}."
            emit(error("bad_soc_column", text, **_OPTIONS))
        in_percent = soc.max() > 1.5
        soc = soc / 100 if in_percent else soc
        text = "Labels are the file's own SOC column, read as {form}."
        self._note(run.name, "labels_given", text, form="percent" if in_percent else "fractions")
        if soc.isna().any():
            soc = pd.Series(
                np.interp(run.rows["time"], run.rows["time"][soc.notna()], soc.dropna()), soc.index
            )
            self._note(run.name, "labels_interpolated", "Rows with no SOC got one interpolated in time.")
        run.rows = run.rows.assign(soc=soc)
        run.capacity_ah = capacity_ah or np.nan

    def _take_capacity(self, runs: list[Run]) -> None:
        """Where none is given, the labels show it. Runs that are too short to show it share the others'."""
        for run in (run for run in runs if np.isnan(run.capacity_ah)):
            run.capacity_ah = _capacity_shown([run])
            if run.capacity_ah <= 0:
                text = "The SOC column rises as the cell discharges. Check {soc_column} and {current_sign}."
                emit(error("soc_reversed", text, **_OPTIONS).about(run.name))
        shown = [run for run in runs if not np.isnan(run.capacity_ah) and not self._fact(run, "capacity_ah")]
        if all(np.isnan(run.capacity_ah) for run in runs) and (pooled_ah := _capacity_shown(runs)) > 0:
            shown, runs[0].capacity_ah = runs, pooled_ah
        for run in shown:
            ah = float(f"{np.nanmedian([run.capacity_ah for run in shown]):.2g}")
            self._note(run.name, "capacity_shown", "By those labels, the capacity is about {ah:g} Ah.", ah=ah)


def _capacity_shown(runs: list[Run]) -> float:
    """The charge that flows as the labels move by 1, between gaps. NaN if they move too little to tell."""
    centred, travel = [], 0.0
    for run in runs:
        rows = pd.DataFrame({"soc": run.rows["soc"].to_numpy(), "charge_ah": net_charge_ah(run.rows)})
        stretches = rows.groupby(np.searchsorted(gap_rows(run.rows), rows.index, side="right"))
        centred.append(rows - stretches.transform("mean"))
        travel += (stretches["soc"].max() - stretches["soc"].min()).sum()
    soc, charge_ah = pd.concat(centred).to_numpy().T
    if travel <= 0.05 or not charge_ah @ soc:
        return np.nan
    # A BMS rounds its SOC, so regress the SOC on the charge, and not the other way round.
    return float(f"{charge_ah @ charge_ah / (charge_ah @ soc):.4g}")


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
    signals = rows.filter(regex=f"^({_SIGNALS})$")
    means = signals.mul(weight, axis=0).groupby(second).sum()
    means /= signals.notna().mul(weight, axis=0).groupby(second).sum()
    return means.join(rows.filter(["time", "soc"]).groupby(second.to_numpy()).last()).reset_index(drop=True)
