"""`socml predict MODEL -`: one answer for each line of CSV on standard input, as soon as it arrives."""

import csv
import math
import re
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from socml._text import spreadsheet_text
from socml.cli._terminal import warn
from socml.estimators._pack import PackSOC
from socml.experiment._saved import suited_to
from socml.io._read import _check_options, _unit
from socml.io._vocabulary import Column, check_unambiguous, match_columns, missing_roles

_NO_VALUE = ("", "na", "n/a", "null", "none")


class Layout:
    """What a feed's header says, read by the same names and units as a file's."""

    def __init__(
        self,
        header: str,
        columns: Mapping[str, str | None] | None = None,
        units: Mapping[str, str] | None = None,
        current_sign: str | None = None,
        temperature: float | None = None,
    ) -> None:
        chosen = dict(columns or {})
        _check_options(chosen, current_sign, temperature)
        if current_sign == "from_voltage":
            raise ValueError("A live feed needs a signed current. Use charge_positive or discharge_positive.")
        self._separator = max(",;\t", key=header.count)
        self._names = [name.strip() for name in self._fields(header)]
        self._found = match_columns(self._names, chosen)
        if "timestamp" in self._found:
            self._found.setdefault("time", self._found["timestamp"])
        self._found.pop("step_time", None)  # it restarts at each step, so it is no clock
        if missing := missing_roles(self._found, chosen):
            raise ValueError(
                f"The first line must be a header, and {self._names} has no {' or '.join(missing)} column. "
                f"Name it with --columns {missing[0]}=COLUMN."
            )
        check_unambiguous(self._found)
        self._units = {dimension: _unit(dimension, text) for dimension, text in (units or {}).items()}
        for role in "time", "current", "voltage", "temperature":
            if role in self._found and role not in self._units and (unit := self._found[role][0].unknown):
                raise ValueError(f"The {role}'s unit {unit!r} is unknown. Give it with --units {role}=UNIT.")
        self._sign = -1 if current_sign == "discharge_positive" else 1
        self._temperature = temperature
        self.has_runs = "run" in self._found

    def _fields(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self._separator))
        except csv.Error as error:
            raise ValueError(f"It is not CSV: {error}.") from None

    def _number(self, fields: list[str], column: Column, dimension: str) -> float:
        text = fields[column.position].strip()
        if text.lower() in _NO_VALUE:
            return math.nan
        try:
            if dimension == "time" and re.match(r"\d{4}-\d\d-\d\d[T ]", text):
                moment = datetime.fromisoformat(text)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            value = float(text if self._separator == "," else text.replace(",", "."))
        except ValueError:
            raise ValueError(f"{column.name!r} is {text!r}, which is not a number.") from None
        unit = self._units.get(dimension, column.unit)
        return value * unit.scale + unit.offset if unit else value

    def read(self, line: str) -> dict[str, Any]:
        """The sample in s, A, V and °C, with its `run` and the voltages of a pack's `cells`."""
        fields = self._fields(line)
        if len(fields) != len(self._names):
            raise ValueError(f"It has {len(fields)} fields, and the header has {len(self._names)}.")
        sample: dict[str, Any] = {"temperature": self._temperature}
        for role in "time", "current", "voltage", "temperature":
            if role in self._found and sample.get(role) is None:
                sample[role] = self._number(fields, self._found[role][0], role)
        sample["current"] *= self._sign
        sample["cells"] = [self._number(fields, cell, "voltage") for cell in self._found.get("cells", [])]
        sample.setdefault("voltage", sum(sample["cells"]))
        sample["run"] = fields[self._found["run"][0].position] if self.has_runs else None
        return sample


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
