"""The state of a fleet: a Parquet table with a row for each battery, so loading it runs no code."""

import json
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from socml._utils.diagnostic import Setting, emit, error
from socml._utils.files import atomic_path
from socml._utils.notices import errors_about
from socml.estimators import Series, can_stream, identity_of_model
from socml.fleet._battery import JobStatus, Outcome
from socml.fleet._record import BatteryRecord, Checkpoint, LastEstimates

ONLY_BATTERY = ""

_VERSION = 1
_KEY = b"socml fleet state"
_BATTERIES_PER_GROUP = 100
_CHECKPOINT = pa.struct(
    {"stream": pa.binary(), "run": pa.string()} | dict.fromkeys(Checkpoint._fields[2:], pa.float64())
)
_SCHEMA = pa.schema(
    {
        "battery": pa.string(),
        "now": _CHECKPOINT,
        "before": _CHECKPOINT,
        "digest": pa.string(),
        "first_s": pa.float64(),
        "zone": pa.string(),
        "series": pa.struct({"cells": pa.int64(), "sure": pa.bool_()}),
        "health": pa.struct(dict.fromkeys(LastEstimates._fields, pa.float64())),
    }
)
_PARTS: dict[str, Any] = {"now": Checkpoint, "before": Checkpoint, "series": Series, "health": LastEstimates}


def _as_row(name: str, record: BatteryRecord) -> dict[str, Any]:
    row = record._asdict()
    return row | {"battery": name} | {part: row[part]._asdict() for part in _PARTS if row[part]}


def _as_record(row: dict[str, Any]) -> BatteryRecord:
    row = row | {part: kind(**row[part]) for part, kind in _PARTS.items() if row[part]}
    return BatteryRecord(*(row[name] for name in BatteryRecord._fields))


@dataclass
class FleetState:
    """`layout` is how earlier logs were read. A later one may be too short or too idle to show that."""

    model: str
    batteries: dict[str, BatteryRecord] = field(default_factory=dict)
    layout: dict[str, Any] | None = None

    @classmethod
    def resume(cls, model: Any, saved: bytes | None, *, is_fleet: bool) -> "FleetState":
        if not can_stream(model):
            raise ValueError(
                f"A {type(model).__name__} has no state to resume from. Use one of socml's models."
            )
        if saved is None:
            return cls(identity_of_model(model))
        state = cls._from_bytes(saved)
        if state.model != identity_of_model(model):
            raise ValueError(
                "The state comes from another model, or another size of pack. Use the one that made it, or "
                "start a new state."
            )
        if is_fleet and ONLY_BATTERY in state.batteries:
            raise ValueError("The state is that of one battery. Start a new one for a fleet.")
        if not is_fleet and state.batteries.keys() - {ONLY_BATTERY}:
            template = (
                "The state is that of a fleet. Name the column that tells its batteries apart with {by}."
            )
            emit(error("state_of_fleet", template, by=Setting("by")))
        return state

    @classmethod
    def _from_bytes(cls, saved: bytes) -> "FleetState":
        from pyarrow.parquet import ParquetFile

        try:
            file = ParquetFile(pa.BufferReader(saved), page_checksum_verification=True)
            header = json.loads((file.schema_arrow.metadata or {})[_KEY])
            if header["version"] <= _VERSION:
                rows = (row for batch in file.iter_batches(_BATTERIES_PER_GROUP) for row in batch.to_pylist())
                return cls(
                    header["model"], {row["battery"]: _as_record(row) for row in rows}, header["layout"]
                )
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
            raise ValueError(
                "This is no state that socml wrote, or it is damaged. Use an earlier copy, or a new file."
            ) from None
        raise ValueError(
            f"The state is in version {header['version']}, and {_VERSION} is the last known. Upgrade socml."
        )

    def take_in(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.record:
                if outcome.status == JobStatus.UPDATED and (old := self.batteries.get(outcome.name)):
                    # Share the old checkpoint, so that the worker's copy of it can be freed.
                    outcome.record = outcome.record._replace(before=old.now)
                self.batteries[outcome.name] = outcome.record

    def write(self, sink: Any) -> None:
        from pyarrow.parquet import ParquetWriter

        header = {"version": _VERSION, "model": self.model, "layout": self.layout}
        schema, names = (
            _SCHEMA.with_metadata({_KEY: json.dumps(header, sort_keys=True)}),
            sorted(self.batteries),
        )
        plain = {"use_dictionary": False, "write_statistics": False}
        with ParquetWriter(sink, schema, write_page_checksum=True, **plain) as writer:
            for first in range(0, len(names), _BATTERIES_PER_GROUP):
                rows = [
                    _as_row(name, self.batteries[name])
                    for name in names[first : first + _BATTERIES_PER_GROUP]
                ]
                writer.write_table(pa.Table.from_pylist(rows, schema))

    def to_bytes(self) -> bytes:
        self.write(sink := pa.BufferOutputStream())
        return sink.getvalue().to_pybytes()


class StateFile:
    """A state and the file that it came from. With no `path`, it starts empty and is not kept."""

    def __init__(self, path: Path | None, model: Any, *, is_fleet: bool) -> None:
        self.path = path
        self._stamp = self._read_stamp()
        saved = path.read_bytes() if path and self._stamp else None
        with errors_about(path) if self._stamp else nullcontext():
            self.state = FleetState.resume(model, saved, is_fleet=is_fleet)

    def _read_stamp(self) -> tuple[int, int] | None:
        if self.path is None or not self.path.exists():
            return None
        return self.path.stat().st_mtime_ns, self.path.stat().st_size

    def check_unchanged(self) -> None:
        if self._read_stamp() != self._stamp:
            raise ValueError(f"Another job changed {self.path} meanwhile. Run this one again, on its own.")

    def save(self) -> None:
        if self.path:
            with atomic_path(self.path, durable=True) as scratch:
                self.state.write(scratch)
                self.check_unchanged()
            self._stamp = self._read_stamp()
