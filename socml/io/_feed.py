"""Reading CSV one line at a time, where no later row can settle a unit or a sign."""

import csv
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from socml._data.contract import EXTREME_CELL_COLUMNS
from socml._utils.diagnostic import Setting
from socml.io._options import check_options
from socml.io._report import columns_option, refusal, units_option
from socml.io._vocabulary import REQUIRED, Unit
from socml.io.clock._numbers import epoch_unit
from socml.io.container._dialect import separator_of
from socml.io.roles._names import Column, Rank, match_columns, missing_roles, several, tied
from socml.io.roles._pack import is_extreme_cell
from socml.io.units._spelling import NUMBER_AND_UNIT, find_unit

_NO_VALUE = ("", "-", "na", "n/a", "null", "none", "unknown", "unavailable")
_SIGNALS = (*REQUIRED, "temperature")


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
        chosen, self._units, *_ = check_options(columns, units, current_sign, temperature)
        if current_sign == "from_voltage":
            text = (
                "A live feed needs a signed current. Set {option} to charge_positive or discharge_positive."
            )
            raise refusal("unsigned_feed", text, option=Setting("current_sign"))
        self._separator = separator_of(header)
        self._names = self._fields(header)
        found = match_columns(self._names, chosen)
        dates = found.get("timestamp", []) if "time" in found else []
        self._dates = next((column for column in dates if column.rank < Rank.BATTERY), None)
        for role, stand_in in ("time", "timestamp"), ("temperature", "ambient"):
            if stand_in in found and (role == "time" or temperature is None):
                found.setdefault(role, found[stand_in])
        # A step time restarts, so it is no clock. Only all the rows could prove a vague name.
        found = {
            role: [c for c in found[role] if c.rank < Rank.UNNAMED]
            for role in found
            if role not in ("step_time", "power")
        }
        found = {
            role: found[role] for role in found if found[role] and (role != "run" or not found[role][0].rank)
        }
        if missing := missing_roles(found, chosen):
            text = (
                "The first line must be a header, and {names} has no {roles} column. Name it with {option}."
            )
            option = columns_option(missing[0])
            raise refusal(
                "missing_column", text, names=self._names, roles=" or ".join(missing), option=option
            )
        self._columns = {role: found[role][0] for role in (*_SIGNALS, "run") if role in found}
        self._cells = found.get("cells", [])
        self._extremes = {
            role: found.get(role, []) for role in EXTREME_CELL_COLUMNS if chosen.get(role, True)
        }
        for role in (role for role in _SIGNALS if role in found):
            if role in REQUIRED and len(rivals := tied(found[role])) > 1:
                raise several(role, rivals)
            if role not in self._units and (unit := found[role][0].unknown):
                text = "The {role}'s unit {unit!r} is unknown. Give it with {option}."
                raise refusal("unknown_unit", text, role=role, unit=unit, option=units_option(role))
        self._sign = -1 if current_sign == "discharge_positive" else 1
        self._temperature = temperature
        self.has_runs = "run" in found

    def _fields(self, line: str) -> list[str]:
        try:
            return [field.strip() for field in next(csv.reader([line], delimiter=self._separator))]
        except csv.Error as error:
            raise ValueError(f"It is not CSV: {error}.") from None

    def _written(self, fields: list[str], column: Column, dimension: str) -> tuple[float, Unit | None]:
        """A field's number, and its unit if the option, the field or the header has one."""
        text = number = fields[column.position]
        unit = column.unit
        if text.lower() in _NO_VALUE:
            return math.nan, None
        if (parts := re.match(NUMBER_AND_UNIT, text)) and (carried := find_unit(dimension, parts["unit"])):
            number, unit = parts["number"], carried
        try:
            value = float(number if self._separator == "," else number.replace(",", "."))
        except ValueError:
            raise ValueError(f"{column.name!r} is {text!r}, which is not a number.") from None
        return value, self._units.get(dimension, unit)

    def _reading(self, fields: list[str], column: Column, dimension: str) -> float:
        value, unit = self._written(fields, column, dimension)
        if dimension == "voltage" and value == 0:  # a BMS that is booting, or did not answer
            return math.nan
        return value * unit.scale + unit.offset if unit else value

    def _time(self, fields: list[str], column: Column) -> tuple[float, datetime | None]:
        """Seconds, and the date if there is one. Each line is read alone, so a glitch affects no other."""
        if re.match(r"\d{4}-\d\d-\d\d[T ]", text := fields[column.position]):
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                raise ValueError(f"{column.name!r} is {text!r}, which is not a date.") from None
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), moment
        value, unit = self._written(fields, column, "time")
        epoch = epoch_unit(value)
        seconds = value * known.scale if (known := unit or epoch) else value
        return seconds, datetime.fromtimestamp(seconds, UTC) if epoch and unit in (None, epoch) else None

    def _extreme_cell(self, fields: list[str], role: str, sample: dict[str, Any]) -> float:
        """From its own column, or else from the cells. It is NaN if this line has no such voltage."""
        candidates = []
        for column in self._extremes[role]:
            with suppress(ValueError):
                candidates.append(self._reading(fields, column, "voltage"))
        if sample["cells"]:
            candidates.append(float((np.min if role == "min_cell_voltage" else np.max)(sample["cells"])))
        return next((volts for volts in candidates if is_extreme_cell(volts, sample["voltage"])), math.nan)

    def read(self, line: str) -> dict[str, Any]:
        """The sample in s, A, V and °C, its `timestamp` and `run`, and a pack's `cells` and extremes."""
        fields = self._fields(line)
        if len(fields) != len(self._names):
            raise ValueError(f"It has {len(fields)} fields, and the header has {len(self._names)}.")
        sample: dict[str, Any] = {"temperature": self._temperature}
        sample["time"], sample["timestamp"] = self._time(fields, self._columns["time"])
        if self._dates and not sample["timestamp"]:
            with suppress(ValueError):  # The estimate does not rest on a date beside the clock.
                sample["timestamp"] = self._time(fields, self._dates)[1]
        for role in "current", "voltage", "temperature":
            if role in self._columns and sample.get(role) is None:
                sample[role] = self._reading(fields, self._columns[role], role)
        sample["current"] *= self._sign
        sample["cells"] = [self._reading(fields, cell, "voltage") for cell in self._cells]
        sample.setdefault("voltage", sum(sample["cells"]))
        for role, columns in self._extremes.items():
            if columns or self._cells:
                sample[role] = self._extreme_cell(fields, role, sample)
        if math.isnan(sample["voltage"]) and sample["temperature"] == 0 and self._temperature is None:
            sample["temperature"] = math.nan
        sample["run"] = fields[self._columns["run"].position] if self.has_runs else None
        return sample
