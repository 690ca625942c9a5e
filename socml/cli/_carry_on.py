"""`socml predict` with --by, --state or --summary: each battery carries on through its files."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from socml.cli._batch import PLOTTED, describe, tell_written, write
from socml.cli._progress import Stages
from socml.cli._terminal import complain, err, say, warn
from socml.experiment import gaps_in, on_cluster
from socml.fleet import (
    Job,
    Outcome,
    StateFile,
    Status,
    files_under,
    follow_fleet,
    follow_one,
    notices,
    summarise,
)
from socml.io import Output, as_table, counted
from socml.reporting import plot_estimates

_BATTERY = "battery"


class Targets(NamedTuple):
    out: Path | None
    plot: Path | None
    summary: Path | None
    state: Path | None


def predict_one(job: Job, paths: list[Path], reading: Mapping[str, Any], targets: Targets) -> None:
    kept, files = StateFile(targets.state, job.model, is_fleet=False), files_under(paths)
    name, ends, plotted = ", ".join(map(str, paths)), [], []
    with closing(Output(targets.out)) as output, Stages() as stages:

        def keep(rows: pd.DataFrame, table: pd.DataFrame) -> None:
            output.add(as_table(table))
            ends.extend(table["soc"].iloc[[0, -1]])
            if targets.plot:
                signals = rows.filter(["run", "time", "current", "voltage"])
                plotted.append(table.filter(regex=PLOTTED).assign(**signals))

        outcome = follow_one(job, files, reading, kept.state, stages, keep)
        for message in outcome.warnings:
            warn(message)
        if targets.plot and plotted:
            rows = pd.concat(plotted, ignore_index=True)
            plot_estimates({name: rows.assign(gap=gaps_in(rows))}, targets.plot)
        written = _finish([outcome], {outcome.name: name}, _BATTERY, kept, output, targets, stages)
    if ends:
        say(describe(name, outcome.n_rows, ends[0], ends[-1]), console=err)
    if outcome.status == Status.REPEATED:
        say("The state holds these rows already, so nothing was counted twice.", console=err)
    tell_written(targets.plot if plotted else None, *written)


def predict_fleet(
    job: Job,
    paths: list[Path],
    by: str,
    reading: Mapping[str, Any],
    targets: Targets,
    n_jobs: int | None,
    scheduler: str | None,
) -> bool:
    """Return whether every battery finished, with no row lost on the way."""
    kept, files = StateFile(targets.state, job.model, is_fleet=True), files_under(paths)
    with closing(Output(targets.out)) as output, Stages() as stages:
        with on_cluster(scheduler):
            night = follow_fleet(
                job, files, by, reading, kept.state, stages, output, -1 if scheduler else n_jobs
            )
        warnings, errors = notices(night.outcomes, by)
        for message in night.warnings + warnings:
            warn(message)
        for message in night.losses + errors:
            complain(message)
        written = _finish(night.outcomes, night.labels, by, kept, output, targets, stages)
    statuses = pd.Series([str(outcome.status) for outcome in night.outcomes]).value_counts()
    tally = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    say(f"{counted(output.n_rows, 'row')}. Batteries: {tally}.", console=err)
    tell_written(*written)
    return not (errors or night.losses)


def _finish(
    outcomes: list[Outcome],
    labels: Mapping[str, Any],
    by: str,
    kept: StateFile,
    output: Output,
    targets: Targets,
    stages: Stages,
) -> list[Path | None]:
    """Write the output and the summary, and only then the state. Return what was written."""
    statuses, out = {outcome.status for outcome in outcomes}, targets.out
    kept.check_unchanged()
    # An earlier day cannot be run again, and its output must not give way to what little can.
    is_earlier_day = Status.NOTHING_NEW in statuses and Status.UPDATED not in statuses
    if out and out.exists() and (is_earlier_day or not output.n_rows):
        say(f"No row is new, so {out} stays as it was.", console=err)
        out = None
    elif output.n_rows or is_earlier_day:
        if not output.n_rows:
            names = pd.DataFrame({by: list(labels.values()), "time": 0.0, "soc": 0.0})
            output.add(as_table(names if outcomes[0].name else names.drop(columns=by))[:0])
        write(output, stages)
    else:
        out = None
    if targets.summary:
        table = summarise(kept.state.batteries, outcomes, by)
        with closing(Output(targets.summary)) as summary:
            summary.add(as_table(table.assign(**{by: table[by].map(labels)})))
            summary.write()
    if Status.UPDATED in statuses:
        if targets.state and not targets.state.exists():
            say(f"There was no {targets.state}, so this run started afresh.", console=err)
        kept.save()
    return [out, targets.summary, targets.state if Status.UPDATED in statuses else None]
