"""`socml predict MODEL -`: one answer for each line of CSV on standard input, as soon as it arrives."""

import csv
import io
import math
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from socml._utils.diagnostic import diagnostic_of, emit, warning
from socml._utils.text import spreadsheet_text
from socml.cli._answers import NO_CURRENT_LIMIT, reasons
from socml.cli._terminal import as_text, err, say, warn
from socml.exceptions import DataWarning
from socml.fleet import ONLY_BATTERY, CannotStartError, CountedBeforeError, Feed, Job, StateFile, duration
from socml.io import Layout, shortened

_BURST_BYTES = 1 << 13


def _bursts() -> Iterator[list[bytes]]:
    """The whole lines that have arrived together. The state is saved once for them all."""
    source, unfinished = sys.stdin.buffer, b""
    pieces = (
        iter(lambda: source.read1(_BURST_BYTES), b"") if isinstance(source, io.BufferedIOBase) else source
    )
    for piece in pieces:
        *lines, unfinished = (unfinished + piece).split(b"\n")
        yield lines
    yield [unfinished]


def _field(name: str, value: float) -> str:
    return "" if math.isnan(value) else str(value if isinstance(value, int) else shortened(name, value))


class _Answers:
    """Turns lines into rows of CSV. The first sample sets the columns."""

    def __init__(self, feed: Feed, reading: Mapping[str, Any]) -> None:
        self._feed, self._reading = feed, reading
        self.layout: Layout | None = None
        self.all_answered = True
        self._names: list[str] = []
        self._n_lines, self._unreliable_since_s = 0, math.nan

    def to(self, raw: bytes) -> list[list[Any]]:
        self._n_lines += 1
        line = raw.decode("utf-8-sig", "replace").rstrip("\r")
        if not line.strip():
            return []
        if self.layout is None:
            self.layout = Layout(line, **self._reading)
            return []
        try:
            sample = self.layout.read(line)
            found = self._feed.answer(sample)
            row = self._row(sample, {"time": sample["time"], **found})
            self._report_status(int(found.get("status", 0)), sample["time"])
        except ValueError as error:
            self._skip(error)
            if self._names:
                return [[""] * len(self._names)]
            columns = dict.fromkeys(["time", *self._feed.columns(sample)], math.nan)
            row = dict.fromkeys(self._row(sample, columns), "")
        header = [] if self._names else [list(row)]
        self._names = self._names or list(row)
        return [*header, [row.get(name, "") for name in self._names]]

    def _report_status(self, status: int, time_s: float) -> None:
        """Say when `status` is set and when it clears. The stream says once what to check for each reason."""
        was_reliable = math.isnan(self._unreliable_since_s)
        if status and was_reliable:
            self._unreliable_since_s = time_s
            warn(f"Line {self._n_lines}: The estimate is not reliable from here on ({reasons(status)}).")
        elif not (status or was_reliable or math.isnan(time_s)):
            lasted = duration(max(time_s - self._unreliable_since_s, 0))
            self._unreliable_since_s = math.nan
            say(f"Line {self._n_lines}: The estimate is reliable again, after {lasted}.", console=err)

    def _skip(self, error: ValueError) -> None:
        if isinstance(error, CountedBeforeError):
            emit(warning(DataWarning, "old_rows", "{cause}", cause=diagnostic_of(error)))
            return
        # If no line has been answered yet, the options are more likely to be wrong than this line.
        if not self._names and not isinstance(error, CannotStartError):
            emit(diagnostic_of(error).about(f"Line {self._n_lines}"))
        warn(f"Line {self._n_lines} is skipped. {as_text(diagnostic_of(error))}")
        self.all_answered = False

    @staticmethod
    def _row(sample: dict[str, Any], found: dict[str, float]) -> dict[str, Any]:
        row = {} if sample["run"] is None else {"run": spreadsheet_text(sample["run"])}
        row |= {name: _field(name, value) for name, value in found.items()}
        return row | {"timestamp": sample["timestamp"]} if sample["timestamp"] else row


def answer_lines(job: Job, reading: Mapping[str, Any], state_path: Path | None) -> bool:
    """Return whether every line was answered. A bad one gets a warning and an empty row."""
    kept = StateFile(state_path, job.model, is_fleet=False) if state_path else None
    feed = Feed(job, kept.state.batteries.get(ONLY_BATTERY) if kept else None)
    answers, writer = _Answers(feed, reading), csv.writer(sys.stdout, lineterminator="\n")
    if job.forecast is not None and not job.forecast.get("max_current_a"):
        say(NO_CURRENT_LIMIT, console=err)
    for lines in _bursts():
        rows = [row for line in lines for row in answers.to(line)]
        # The state comes first, so that a line that has its answer need never be sent again.
        if rows and kept and (record := feed.record()):
            kept.state.batteries[ONLY_BATTERY] = record
            kept.save()
        writer.writerows(rows)
        sys.stdout.flush()
    if answers.layout is None:
        raise ValueError("Standard input is empty. Send a header such as time,current,voltage, then samples.")
    return answers.all_answered and not feed.is_behind
