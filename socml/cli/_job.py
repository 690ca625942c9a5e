"""`socml predict` on files: estimate one battery, several or a fleet, then write what was asked for."""

import sys
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from socml._utils.cluster import on_cluster
from socml._utils.notices import errors_about
from socml._utils.text import printable
from socml.cli._progress import Stages
from socml.cli._terminal import as_flag, complain, err, say, warn
from socml.fleet import (
    ONLY_BATTERY,
    BatteryLog,
    FleetResult,
    Job,
    JobStatus,
    Outcome,
    StateFile,
    output_rows,
    read_batteries,
    run_battery,
    run_fleet,
    summarise,
)
from socml.io import Output, as_table, counted, gaps_in

_PLOTTED = r"^so[ch](_std|_\d+)?$"


class Targets(NamedTuple):
    out: Path | None
    plot: Path | None
    summary: Path | None
    state: Path | None


class Fleet(NamedTuple):
    by: str
    n_jobs: int | None
    scheduler: str | None


class Prediction:
    """One run of the command. It writes the estimates, the plot and the summary, and only then the state."""

    def __init__(self, job: Job, reading: Mapping[str, Any], targets: Targets, fleet: Fleet | None) -> None:
        self._job, self._reading, self._targets, self._fleet = job, reading, targets, fleet
        needs_state = fleet or targets.state or targets.summary
        self._kept = StateFile(targets.state, job.model, is_fleet=bool(fleet)) if needs_state else None
        self._output, self._stages = Output(targets.out), Stages()
        self._plotted: dict[str, pd.DataFrame] = {}
        self._closing_lines: list[str] = []

    def run(self, paths: list[Path]) -> bool:
        """Return whether every battery finished, with no row lost."""
        with closing(self._output), self._stages:
            result = self._run_fleet(paths) if self._fleet else self._run_batteries(paths)
            written = self._write(result)
        for line in self._closing_lines:
            say(line, console=err)
        if written:
            *others, last = map(str, written)
            say(f"Wrote {', '.join(others)}{' and ' * bool(others)}{last}.", "bold", err)
        return not result.errors

    def _run_fleet(self, paths: list[Path]) -> FleetResult:
        assert self._fleet and self._kept
        by, n_jobs, scheduler = self._fleet
        with on_cluster(scheduler):
            state, n_jobs = self._kept.state, -1 if scheduler else n_jobs
            result = run_fleet(self._job, paths, by, self._reading, state, self._stages, self._output, n_jobs)
        for diagnostic in result.warnings:
            warn(diagnostic)
        for diagnostic in result.errors:
            complain(diagnostic)
        statuses = pd.Series([str(outcome.status) for outcome in result.outcomes]).value_counts()
        tally = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        self._closing_lines.append(f"{counted(self._output.n_rows, 'row')}. Batteries: {tally}.")
        return result

    def _run_batteries(self, paths: list[Path]) -> FleetResult:
        state, outcomes = self._kept.state if self._kept else None, []
        for log in read_batteries(paths, self._reading, state, self._stages):
            for diagnostic in log.warnings:
                warn(diagnostic)
            outcomes.append(self._run_battery(log, names_file=not state and len(set(paths)) > 1))
        if state:
            state.take_in(outcomes)
        if outcomes[0].status == JobStatus.REPEATED:
            self._closing_lines.append("The state holds these rows already, so nothing was counted twice.")
        return FleetResult(outcomes, {ONLY_BATTERY: log.name}, [], [])

    def _run_battery(self, log: BatteryLog, names_file: bool) -> Outcome:
        outcome, ends, plotted = Outcome(ONLY_BATTERY), [], []
        record = self._kept.state.batteries.get(ONLY_BATTERY) if self._kept else None
        hidden = [] if self._kept or log.timed.rows.filter(["run"]).nunique().sum() > 1 else ["run"]

        def keep(rows: pd.DataFrame, estimates: pd.DataFrame) -> None:
            table = output_rows(rows, estimates).drop(columns=hidden, errors="ignore")
            if names_file:
                table.insert(0, "file", printable(log.name))
            self._output.add(as_table(table))
            ends.extend(table["soc"].iloc[[0, -1]])
            if self._targets.plot:
                signals = rows.filter(["run", "time", "current", "voltage"])
                plotted.append(estimates.filter(regex=_PLOTTED).assign(**signals))
            self._stages.advance(len(rows))

        self._stages.begin(f"Estimating {log.name}", len(log.timed.rows))
        with errors_about(log.name):
            run_battery(self._job, log.timed, record, outcome, keep)
        for diagnostic in outcome.warnings:
            warn(diagnostic.about(log.name))
        outcome.warnings[:0] = log.warnings
        if plotted:
            rows = pd.concat(plotted, ignore_index=True)
            self._plotted[log.name] = rows.assign(gap=gaps_in(rows))
        if ends:
            soc = f"SOC {ends[0]:.1%} at the start and {ends[-1]:.1%} at the end"
            self._closing_lines.append(f"{log.name}: {outcome.n_rows:,} rows, {soc}")
        return outcome

    def _write(self, result: FleetResult) -> list[Path]:
        targets, kept, by = self._targets, self._kept, self._fleet.by if self._fleet else "battery"
        statuses = {outcome.status for outcome in result.outcomes}
        if kept:
            kept.check_unchanged()
        written = [self._write_estimates(result, statuses)]
        if targets.plot and self._plotted:
            from socml.reporting import plot_estimates

            self._stages.begin(f"Drawing {targets.plot}")
            plot_estimates(self._plotted, targets.plot)
            written.append(targets.plot)
        if kept and targets.summary:
            table = summarise(kept.state.batteries, result.outcomes, by, as_flag)
            with closing(Output(targets.summary)) as summary:
                summary.add(as_table(table.assign(**{by: table[by].map(result.labels)})))
                summary.write()
            written.append(targets.summary)
        if kept and targets.state and JobStatus.UPDATED in statuses:
            if not targets.state.exists():
                say(f"There was no {targets.state}, so this job started a new state.", console=err)
            kept.save()
            written.append(targets.state)
        return [path for path in written if path]

    def _write_estimates(self, result: FleetResult, statuses: set[JobStatus]) -> Path | None:
        output, out = self._output, self._targets.out
        # An earlier day cannot be run again in full, so its output file must not be replaced by a part.
        is_earlier_day = JobStatus.NOTHING_NEW in statuses and JobStatus.UPDATED not in statuses
        if out and out.exists() and (is_earlier_day or not output.n_rows):
            say(f"No row is new, so {out} stays as it was.", console=err)
            return None
        if not output.n_rows:
            if not is_earlier_day:
                return None
            names = {self._fleet.by: list(result.labels.values())} if self._fleet else {}
            output.add(as_table(pd.DataFrame(names).assign(time=0.0, soc=0.0))[:0])
        if out is None and sys.stdout.isatty():
            if self._targets.plot and not self._kept:  # Rows that scroll by are of no use beside a plot.
                return None
            self._stages.hide()
        self._stages.begin(f"Writing {out or 'CSV'}", output.n_rows)
        output.write(self._stages.advance)
        return out
