"""Reading CSV one line at a time, where no later row can settle a unit or a sign."""

import csv
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from socml.io._options import check_options
from socml.io._vocabulary import Column, check_unambiguous, match_columns, missing_roles
from socml.io.clock._time import SECOND, epoch_unit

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
        chosen, self._units = check_options(columns, units, current_sign, temperature)
        if current_sign == "from_voltage":
            raise ValueError("A live feed needs a signed current. Use charge_positive or discharge_positive.")
        self._separator = max(",;\t", key=header.count)
        self._names = [name.strip() for name in self._fields(header)]
        self._found = match_columns(self._names, chosen)
        for role, stand_in in ("time", "timestamp"), ("temperature", "ambient"):
            if stand_in in self._found and (role == "time" or temperature is None):
                self._found.setdefault(role, self._found[stand_in])
        self._found.pop("step_time", None)  # it restarts at each step, so it is no clock
        if missing := missing_roles(self._found, chosen):
            raise ValueError(
                f"The first line must be a header, and {self._names} has no {' or '.join(missing)} column. "
                f"Name it with columns={{'{missing[0]}': ...}}."
            )
        check_unambiguous(self._found)
        for role in "time", "current", "voltage", "temperature":
            if role in self._found and role not in self._units and (unit := self._found[role][0].unknown):
                raise ValueError(
                    f"The {role}'s unit {unit!r} is unknown. Give it with units={{'{role}': ...}}."
                )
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
        if dimension == "time" and "time" not in self._units and math.isfinite(value):
            self._units["time"] = column.unit or epoch_unit(np.array([value]), column) or SECOND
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
