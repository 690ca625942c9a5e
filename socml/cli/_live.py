"""`socml predict MODEL -`: one answer for each line of CSV on standard input, as soon as it arrives."""

import csv
import sys
from typing import Any

from socml._text import spreadsheet_text
from socml.cli._terminal import warn
from socml.estimators import PackSOC
from socml.experiment import suited_to
from socml.io import Layout


class Feed:
    """Starts a stream at the first sample, and again whenever the run changes."""

    def __init__(self, model: Any) -> None:
        if not hasattr(model, "stream"):
            raise ValueError(f"A {type(model).__name__} cannot take one sample at a time. Give it files.")
        self._model = model
        self._stream: Any = None
        self._run, self._is_pack = None, False

    def answer(self, sample: dict[str, Any]) -> dict[str, float]:
        stream, is_pack = self._stream, self._is_pack
        if stream is None or sample["run"] != self._run:
            model = suited_to(self._model, len(sample["cells"]), sample["voltage"])
            stream, is_pack = model.stream(), isinstance(model, PackSOC)
        voltage = sample["cells" if is_pack else "voltage"]
        estimate = stream.update(sample["time"], sample["current"], voltage, sample["temperature"])
        self._stream, self._run, self._is_pack = stream, sample["run"], is_pack
        return {"time": sample["time"], **vars(estimate)}


def answer_lines(model: Any, **reading: Any) -> bool:
    """Return whether every line was answered. A bad one gets a warning and an empty row."""
    feed, writer = Feed(model), csv.writer(sys.stdout, lineterminator="\n")
    decoded = (raw.decode("utf-8-sig", "replace").rstrip("\r\n") for raw in sys.stdin.buffer)
    lines = ((number, line) for number, line in enumerate(decoded, 1) if line.strip())
    if (header := next(lines, None)) is None:
        raise ValueError("Standard input is empty. Send a header such as time,current,voltage, then samples.")
    layout, n_columns, all_answered = Layout(header[1], **reading), 0, True
    for number, line in lines:
        try:
            sample = layout.read(line)
            row: dict[str, Any] = feed.answer(sample)
        except ValueError as error:
            if not n_columns:  # with no answer yet, the fault is likelier in the options than in one line
                raise ValueError(f"Line {number}: {error}") from None
            warn(f"Line {number} is skipped. {error}")
            writer.writerow([""] * n_columns)
            all_answered = False
        else:
            row = {"run": spreadsheet_text(sample["run"]), **row} if layout.has_runs else row
            if not n_columns:
                writer.writerow(row)
                n_columns = len(row)
            writer.writerow(row.values())
        sys.stdout.flush()
    return all_answered
