"""The state of a fleet between jobs, and the file that it is kept in."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from mmap import mmap
from pathlib import Path
from typing import Any

import pyarrow as pa

from socml._utils.diagnostic import Setting, emit, error
from socml._utils.files import atomic_path
from socml._utils.notices import errors_about
from socml.estimators import can_stream, identity_of_model
from socml.fleet._battery import JobStatus, Outcome
from socml.fleet._record import BatteryRecord
from socml.fleet._state_format import read_state, seal, write_state

ONLY_BATTERY = ""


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
        state = cls(*read_state(saved))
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

    def take_in(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.record:
                if outcome.status == JobStatus.UPDATED and (old := self.batteries.get(outcome.name)):
                    # Share the old checkpoint, so that the worker's copy of it can be freed.
                    outcome.record = outcome.record._replace(before=old.now)
                self.batteries[outcome.name] = outcome.record

    def to_bytes(self) -> bytes:
        write_state(sink := pa.BufferOutputStream(), self.model, self.batteries, self.layout)
        seal(content := bytearray(sink.getvalue()))
        return bytes(content)

    def write(self, path: Path) -> None:
        write_state(path, self.model, self.batteries, self.layout)
        with path.open("r+b") as file, mmap(file.fileno(), 0) as content:
            seal(content)
            content.flush()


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
