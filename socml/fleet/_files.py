"""A job on files: one battery's, or a whole fleet's."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import pandas as pd
import pyarrow as pa
from joblib import delayed

from socml.fleet._battery import Job, Outcome, Status, follow, skipping_on_error
from socml.fleet._memory import Memory
from socml.fleet._reading import Reader, agree_on_layout, history_of, layout_of
from socml.fleet._sorting import PIECE, Sorter, batteries_in, in_order
from socml.fleet._state import ONLY_BATTERY, FleetState
from socml.fleet._summary import check_by
from socml.fleet._workers import run_tasks, share_out
from socml.io import Output, Spool, as_table, common_schema, conformed

_ROWS_TO_PROVE_LAYOUT = 200_000


class Progress(Protocol):
    def begin(self, description: str, n_rows: int | None = None) -> None: ...

    def advance(self, n_rows: int) -> None: ...


class Member(NamedTuple):
    name: str
    label: Any
    memory: Memory | None


class Night(NamedTuple):
    """`warnings` concern the whole fleet, and `losses` are rows that belong to no known battery."""

    outcomes: list[Outcome]
    labels: dict[str, Any]
    warnings: list[str]
    losses: list[str]


def _beside(rows: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    time = rows["own_time" if "own_time" in rows else "time"].rename("time")
    return pd.concat([rows.filter(["run"]), time, estimates, rows.filter(["timestamp"])], axis=1)


def follow_one(
    job: Job,
    files: list[Path],
    reading: Mapping[str, Any],
    state: FleetState,
    progress: Progress,
    emit: Callable[[pd.DataFrame, pd.DataFrame], object],
) -> Outcome:
    """Take the files as one battery's, and update `state`. Emit each chunk of the log with its output."""
    outcome, logs = Outcome(ONLY_BATTERY), []
    for path in files:
        progress.begin(f"Reading {path}")
        log = Reader(reading, state.layout).read_if_alike(path)
        is_alike = log is not None
        logs.append(log := Reader(reading, None).read(path) if log is None else log)
        if reading or not is_alike:
            state.layout = layout_of(log) or state.layout
        outcome.warnings += [f"{path}: {warning}" for warning in log.attrs["warnings"]]

    def pass_on(rows: pd.DataFrame, estimates: pd.DataFrame) -> None:
        emit(rows, _beside(rows, estimates))
        progress.advance(len(rows))

    progress.begin("Estimating", sum(map(len, logs)))
    try:
        history = history_of(logs, Reader(reading, None))
        follow(job, history, state.batteries.get(ONLY_BATTERY), outcome, pass_on)
    except ValueError as error:
        raise ValueError(f"{files[0]}{' ...' * (len(files) > 1)}: {error}") from None
    state.take_in([outcome])
    return outcome


def _follow_member(
    job: Job, reader: Reader, by: str, member: Member, rows: pa.Table
) -> tuple[Outcome, list[pa.Table]]:
    outcome, chunks = Outcome(member.name), []
    with skipping_on_error(outcome):
        log = reader.read(in_order(rows, reader.layout["header"]["time"] if reader.layout else "time"))
        outcome.warnings += log.attrs["warnings"]
        history = history_of([log], reader)
        follow(job, history, member.memory, outcome, lambda *both: chunks.append(as_table(_beside(*both))))
        return outcome, [chunk.add_column(0, by, pa.repeat(member.label, len(chunk))) for chunk in chunks]
    return outcome, []


def _follow_task(
    place: int, job: Job, reader: Reader, by: str, members: dict[int, Member], parcels: list[bytes]
) -> tuple[int, list[Outcome], pa.Table | None]:
    found = [
        _follow_member(job, reader, by, members[number], rows)
        for number, rows in batteries_in(parcels)
        if number in members
    ]
    tables = [table for _, some in found for table in some]
    schema = common_schema(table.schema for table in tables)
    joined = pa.concat_tables(conformed(table, schema) for table in tables) if tables else None
    return place, [outcome for outcome, _ in found], joined


def follow_fleet(
    job: Job,
    files: list[Path],
    by: str,
    reading: Mapping[str, Any],
    state: FleetState,
    progress: Progress,
    output: Output,
    n_jobs: int | None,
) -> Night:
    """Fill `output` and update `state`. Only this process reads and writes, so workers need no disk."""
    check_by(by)
    with closing(Spool(output.path)) as spool:
        progress.begin("Reading")
        (sorter := Sorter(by, spool)).read(files, progress.advance)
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
                yield delayed(_follow_task)(place, job, reader, by, members, parcels_of(*own))

        progress.begin("Estimating", sum(n_rows))
        outcomes = {-1: [Outcome(name, Status.SKIPPED, error=error) for name, error in sorter.errors.items()]}
        for place, some, table in run_tasks(calls(), len(tasks), n_jobs) if bins else ():
            outcomes[place] = some
            state.take_in(some)  # now, or every battery's old and new memories would be held together
            if table is not None:
                output.add(table, place)
            progress.advance(sum(n_rows[position] for position in tasks[place]))
    return Night(
        [one for place in sorted(outcomes) for one in outcomes[place]], labels, inferred, sorter.losses
    )
