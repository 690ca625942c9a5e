"""A job on the CSV or Parquet files of a fleet."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from joblib import delayed

from socml._utils.diagnostic import Diagnostic
from socml.fleet._battery import Job, JobStatus, Outcome, output_rows, run_battery, skipping_on_error
from socml.fleet._inputs import files_under
from socml.fleet._reading import Reader, agree_on_layout, joined
from socml.fleet._record import BatteryRecord
from socml.fleet._sorting import PIECE, Sorter, batteries_in, in_order
from socml.fleet._state import FleetState
from socml.fleet._summary import check_by, grouped_diagnostics
from socml.fleet._workers import Progress, run_tasks, share_out
from socml.io import Output, Spool, as_table, common_schema, conformed, warnings_of

_ROWS_TO_PROVE_LAYOUT = 200_000


class Member(NamedTuple):
    name: str
    label: Any
    record: BatteryRecord | None


class FleetResult(NamedTuple):
    """`labels` holds each battery's name as the output has it. Each of the `errors` means lost rows."""

    outcomes: list[Outcome]
    labels: dict[str, Any]
    warnings: list[Diagnostic]
    errors: list[Diagnostic]


def _run_member(
    job: Job, reader: Reader, by: str, member: Member, rows: pa.Table
) -> tuple[Outcome, list[pa.Table]]:
    outcome, chunks = Outcome(member.name), []
    with skipping_on_error(outcome):
        log = reader.read(in_order(rows, reader.layout["header"].get("time") if reader.layout else "time"))
        outcome.warnings += warnings_of(log)
        timed = joined([log], reader.given)
        run_battery(
            job, timed, member.record, outcome, lambda *both: chunks.append(as_table(output_rows(*both)))
        )
        return outcome, [chunk.add_column(0, by, pa.repeat(member.label, len(chunk))) for chunk in chunks]
    return outcome, []


def _run_task(
    place: int, job: Job, reader: Reader, by: str, members: dict[int, Member], parcels: list[bytes]
) -> tuple[int, list[Outcome], pa.Table | None]:
    found = [
        _run_member(job, reader, by, members[number], rows)
        for number, rows in batteries_in(parcels)
        if number in members
    ]
    tables = [table for _, some in found for table in some]
    schema = common_schema(table.schema for table in tables)
    table = pa.concat_tables(conformed(table, schema) for table in tables) if tables else None
    return place, [outcome for outcome, _ in found], table


def run_fleet(
    job: Job,
    paths: list[Path],
    by: str,
    reading: Mapping[str, Any],
    state: FleetState,
    progress: Progress,
    output: Output,
    n_jobs: int | None,
) -> FleetResult:
    """Fill `output` and update `state`. Only this process reads and writes, so workers need no disk."""
    check_by(by)
    with closing(Spool(output.path)) as spool:
        progress.begin("Reading")
        (sorter := Sorter(by, spool)).read(files_under(paths), progress.advance)
        labels = sorter.labels([*state.batteries, *sorter.numbers, *sorter.errors])
        bins = sorted(sorter.bins)

        def parcels_of(*numbers: int) -> list[bytes]:
            return [spool.get(parcel) for number in numbers for parcel in sorter.bins[number]]

        samples = (rows for number in bins for _, rows in batteries_in(parcels_of(number)))
        reader, inferred = agree_on_layout(
            Reader(reading, state.layout),
            (rows.drop_columns(PIECE)[:_ROWS_TO_PROVE_LAYOUT] for rows in samples),
        )
        state.layout = reader.layout or state.layout
        n_rows = [sum(parcel.n_rows for parcel in sorter.bins[number]) for number in bins]
        tasks = share_out(n_rows, [len(list(sorter.batteries_of([number]))) for number in bins])

        def calls() -> Iterator[Any]:
            for place, task in enumerate(tasks):
                own = [bins[position] for position in task]
                members = {
                    number: Member(name, labels[name], state.batteries.get(name))
                    for number, name in sorter.batteries_of(own)
                }
                yield delayed(_run_task)(place, job, reader, by, members, parcels_of(*own))

        progress.begin("Estimating", sum(n_rows))
        outcomes = {
            -1: [Outcome(name, JobStatus.SKIPPED, error=error) for name, error in sorter.errors.items()]
        }
        for place, some, table in run_tasks(calls(), len(tasks), n_jobs) if bins else ():
            outcomes[place] = some
            state.take_in(some)  # Now, so that the old and new records are never all in memory together.
            if table is not None:
                output.add(table, place)
            progress.advance(sum(n_rows[position] for position in tasks[place]))
    finished = [one for place in sorted(outcomes) for one in outcomes[place]]
    warnings, errors = grouped_diagnostics(finished, by)
    return FleetResult(finished, labels, inferred + warnings, sorter.losses + errors)
