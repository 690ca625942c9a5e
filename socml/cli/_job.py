"""`socml predict` on files: estimate one battery, several or a fleet, then write what was asked for."""

import sys
from collections.abc import Mapping
from contextlib import closing
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from socml._utils.cluster import on_cluster
from socml._utils.diagnostic import Diagnostic, Severity
from socml._utils.notices import errors_about
from socml._utils.text import printable
from socml.cli._answers import (
    NO_CURRENT_LIMIT,
    Estimated,
    battery_report,
    check_health,
    closing_line,
    describe_model,
)
from socml.cli._progress import Stages
from socml.cli._terminal import as_flag, complain, err, say, warn
from socml.estimators import FORECASTS, can_forecast
from socml.fleet import (
    ONLY_BATTERY,
    BatteryLog,
    FleetResult,
    Job,
    JobStatus,
    Outcome,
    StateFile,
    compare_with_bms,
    output_rows,
    read_batteries,
    run_battery,
    run_fleet,
    summarise,
)
from socml.io import Output, as_table, counted, gaps_in

_SIGNALS = ["run", "time", "own_time", "timestamp", "current", "voltage", "bms_soc"]
_SHOWN = (
    r"^((rated_|display_)?so[ch](_std|_\d+)?|status|capacity_ah|remaining_wh.*|time_to_empty.*|max_.*_w)$"
)


class Targets(NamedTuple):
    """`out` is None for standard output, which gets the estimates only if `prints` is true."""

    out: Path | None
    plot: Path | None
    report: Path | None
    summary: Path | None
    state: Path | None
    prints: bool


class Fleet(NamedTuple):
    by: str
    n_jobs: int | None
    scheduler: str | None


class Prediction:
    """One run of the command. It writes every other file before it updates the state."""

    def __init__(self, job: Job, reading: Mapping[str, Any], targets: Targets, fleet: Fleet | None) -> None:
        self._job, self._reading, self._targets, self._fleet = job, reading, targets, fleet
        needs_state = fleet or targets.state or targets.summary
        self._kept = StateFile(targets.state, job.model, is_fleet=bool(fleet)) if needs_state else None
        self._output, self._stages = Output(targets.out), Stages()
        self._estimated: list[Estimated] = []
        self._closing_lines: list[str | Diagnostic] = []
        self._has_current_limit = bool(job.forecast and job.forecast.get("max_current_a"))

    def run(self, paths: list[Path]) -> bool:
        """Return whether every battery finished, with no row lost."""
        with closing(self._output), self._stages:
            result = self._run_fleet(paths) if self._fleet else self._run_batteries(paths)
            written = self._write(result)
        if self._job.forecast is not None and not self._has_current_limit:
            say(NO_CURRENT_LIMIT, console=err)
        if written:
            *others, last = map(str, written)
            say(f"Wrote {', '.join(others)}{' and ' * bool(others)}{last}.", console=err)
        for line in self._closing_lines:
            say(line, "bold" if line is self._closing_lines[-1] else None, err)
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
            outcomes.append(self._run_battery(log))
        if state:
            state.take_in(outcomes)
        return FleetResult(outcomes, {ONLY_BATTERY: log.name}, [], [])

    def _run_battery(self, log: BatteryLog) -> Outcome:
        reading_warnings = [one for one in log.diagnostics if one.severity == Severity.WARNING]
        for diagnostic in reading_warnings:
            warn(diagnostic)
        job, rows, outcome = self._job, log.timed.rows, Outcome(ONLY_BATTERY)
        hidden = [] if self._kept or rows.filter(["run"]).nunique().sum() > 1 else ["run"]
        if self._targets.report and job.forecast is None and can_forecast(job.model, rows):
            job, hidden = job._replace(forecast={}), [*hidden, *FORECASTS]
        needs_every_row = self._targets.plot or self._targets.report or "bms_soc" in rows
        chunks: list[pd.DataFrame] = []

        def keep(rows: pd.DataFrame, estimates: pd.DataFrame) -> None:
            if self._targets.out or self._targets.prints:
                table = output_rows(rows, estimates).drop(columns=hidden, errors="ignore")
                if log.is_one_of_several:
                    table.insert(0, "file", printable(log.name))
                self._output.add(as_table(table))
            shown = estimates.filter(regex=_SHOWN).astype("float32").assign(**rows.filter(_SIGNALS))
            chunks.append(shown if needs_every_row else shown.iloc[[0, -1]])
            self._stages.advance(len(rows))

        self._stages.begin(f"Estimating {log.name}", len(rows))
        record = self._kept.state.batteries.get(ONLY_BATTERY) if self._kept else None
        with errors_about(log.name):
            run_battery(job, log.timed, record, outcome, keep)
        if chunks and (implausible := check_health(chunks[-1].iloc[-1])):
            outcome.warnings.append(implausible)
        for diagnostic in outcome.warnings:
            warn(diagnostic.about(log.name))
        if outcome.status == JobStatus.REPEATED:
            self._closing_lines.append("The state holds these rows already, so nothing was counted twice.")
        if chunks:
            rows = pd.concat(chunks, ignore_index=True)
            if needs_every_row:
                self._keep_estimated(
                    log, rows.drop(columns="run" if "run" in hidden else [], errors="ignore"), outcome
                )
            self._closing_lines.append(closing_line(log.name, outcome.n_rows, rows.iloc[0], rows.iloc[-1]))
        outcome.warnings[:0] = reading_warnings
        return outcome

    def _keep_estimated(self, log: BatteryLog, rows: pd.DataFrame, outcome: Outcome) -> None:
        rows, bms = rows.assign(gap=gaps_in(rows)), None
        if "bms_soc" in rows:
            model = getattr(self._job.model, "estimator_", self._job.model)
            capacity_ah = (
                rows["capacity_ah"].median() if "capacity_ah" in rows else getattr(model, "capacity_ah_", inf)
            )
            bms = compare_with_bms(rows, capacity_ah)
            self._closing_lines += bms.sentences
        self._estimated.append(Estimated(log, rows, list(outcome.warnings), bms))

    def _draw(self) -> list[Path | None]:
        from socml.reporting import plot_estimates, write_estimates_report

        plot, report, has_limit = self._targets.plot, self._targets.report, self._has_current_limit
        self._stages.begin("Drawing")
        if plot:
            plot_estimates({one.log.name: one.rows for one in self._estimated}, plot, has_limit)
        if report:
            batteries = [battery_report(one, has_limit) for one in self._estimated]
            write_estimates_report(batteries, describe_model(self._job.model), report, has_limit)
        return [plot, report]

    def _write(self, result: FleetResult) -> list[Path]:
        targets, kept, by = self._targets, self._kept, self._fleet.by if self._fleet else "battery"
        statuses = {outcome.status for outcome in result.outcomes}
        if kept:
            kept.check_unchanged()
        written = [self._write_estimates(result, statuses)]
        if self._estimated and (targets.plot or targets.report):
            written += self._draw()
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
        if not (out or self._targets.prints):
            return None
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
            self._stages.hide()
        self._stages.begin(f"Writing {out or 'CSV'}", output.n_rows)
        output.write(self._stages.advance)
        return out
