"""`socml predict MODEL -`: one answer for each line of CSV on standard input, as soon as it arrives."""

import csv
import math
import sys
from collections.abc import Mapping
from typing import Any

from socml._text import spreadsheet_text
from socml.cli._terminal import warn
from socml.estimators import Question
from socml.fleet import Feed
from socml.io import Layout, shortened


def _field(name: str, value: float) -> str:
    return "" if math.isnan(value) else str(value if isinstance(value, int) else shortened(name, value))


def _row(sample: dict[str, Any], found: dict[str, Any], layout: Layout) -> dict[str, Any]:
    row = {"run": spreadsheet_text(sample["run"])} if layout.has_runs else {}
    row |= {name: _field(name, value) for name, value in {"time": sample["time"], **found}.items()}
    return row | {"timestamp": sample["timestamp"]} if sample["timestamp"] else row


def answer_lines(model: Any, reading: Mapping[str, Any], forecast: Question) -> bool:
    """Return whether every line was answered. A bad one gets a warning and an empty row."""
    feed, writer = Feed(model, forecast), csv.writer(sys.stdout, lineterminator="\n")
    decoded = (raw.decode("utf-8-sig", "replace").rstrip("\r\n") for raw in sys.stdin.buffer)
    lines = ((number, line) for number, line in enumerate(decoded, 1) if line.strip())
    if (header := next(lines, None)) is None:
        raise ValueError("Standard input is empty. Send a header such as time,current,voltage, then samples.")
    layout, all_answered = Layout(header[1], **reading), True
    names: list[str] = []
    for number, line in lines:
        try:
            sample = layout.read(line)
            row = _row(sample, feed.answer(sample), layout)
        except ValueError as error:
            if not names:  # with no answer yet, the fault is likelier in the options than in one line
                raise ValueError(f"Line {number}: {error}") from None
            warn(f"Line {number} is skipped. {error}")
            row, all_answered = {}, False
        if not names:
            writer.writerow(names := list(row))
        writer.writerow([row.get(name, "") for name in names])
        sys.stdout.flush()
    return all_answered
