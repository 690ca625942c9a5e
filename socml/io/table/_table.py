"""The rows under one header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from socml._utils.jit import Floats
from socml.io._vocabulary import ROLES, UNITS
from socml.io.roles._names import Column, Found, words_of
from socml.io.table._cells import Cells, Growing, from_array, is_number, numbers, spell
from socml.io.units._spelling import find_unit

Row = Sequence[Any]

ROWS_TO_CHECK_TIME = 5000
_MAX_CANDIDATES = {
    "time": 4,
    "timestamp": 6,
    "current": 40,
    "voltage": 40,
    "temperature": 32,
    "cells": 2000,
    "min_cell_voltage": 4,
    "max_cell_voltage": 4,
    "mode": 3,
    "counter": 2,
}


@dataclass
class Table:
    """Only the columns that may be of use are kept. `found` lists them by role, best named first.

    A container sets what its format settles: the date at which time is 0 (`origin_s`), the `current_sign`,
    the Arrow `types` of its columns, and that an empty cell `marks_unknown` and never repeats a reading.
    `beside` holds tables of temperatures with a clock of their own.
    """

    names: list[str]
    found: Found
    sheet: str = ""
    origin_s: float | None = None
    current_sign: str | None = None
    marks_unknown: bool = False
    types: dict[int, pa.DataType] = field(default_factory=dict)
    beside: list["Table"] = field(default_factory=list)
    parts: dict[int, Growing] = field(default_factory=dict)
    lines: list[Any] = field(default_factory=list)
    n_rows: int = 0
    decimal_comma: bool = False
    _whole: dict[int, Cells] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.found = {
            role: [c for k, c in enumerate(columns) if k < _MAX_CANDIDATES.get(role, 1)]
            for role, columns in self.found.items()
        }
        wanted = {column.position for columns in self.found.values() for column in columns}
        self.indent = 0 if 0 in wanted else next(k for k, name in enumerate(self.names) if name)
        self.parts = {position: Growing() for position in sorted(wanted | set(range(self.indent)))}
        readings = ("current", "power", "value", "temperature"), ("voltage", "cells", "value", "temperature")
        # The two columns by which a record is told from any other row.
        self.signals = [
            next(self.found[r][0].position for r in roles if r in self.found) for roles in readings
        ]

    @property
    def is_headerless(self) -> bool:
        return self.names == [str(k + 1) for k in range(len(self.names))]

    def has_name(self, pattern: re.Pattern[str]) -> bool:
        """Whether the words of some column's name match, which can show what kind of device wrote the log."""
        return any(pattern.search(words_of(name)) for name in self.names)

    def candidates(self, role: str) -> list[Column]:
        return self.found.get(role, [])

    def add(self, cells: Mapping[int, Cells], lines: Any) -> None:
        self.lines.append(np.asarray(lines, dtype=np.uint32))
        self.n_rows += len(lines)
        for position, part in self.parts.items():
            part.append(cells[position])
        if self.n_rows >= ROWS_TO_CHECK_TIME and "step_time" in self.found:
            self._drop_step_time()

    def add_arrays(self, arrays: Mapping[int, pa.Array], first_line: int) -> None:
        self.types = {position: array.type for position, array in arrays.items()}
        cells = {position: from_array(array) for position, array in arrays.items()}
        self.add(cells, first_line + np.arange(len(arrays[self.signals[0]])))

    def _drop_step_time(self) -> None:
        """Stop parsing the step time of a long log that also has its test time."""
        time = self.candidates("time")
        if time and not time[0].rank and self.parts[time[0].position].latest.head(100).filled().any():
            self.parts.pop(self.found.pop("step_time")[0].position)

    def append(self, other: "Table") -> None:
        self.add({position: other.cells(position) for position in self.parts}, other.all_lines())
        self.decimal_comma |= other.decimal_comma

    def cells(self, position: int) -> Cells:
        """A whole column, once all rows are in."""
        if position not in self._whole:
            self._whole[position] = self.parts[position].whole()
        return self._whole[position]

    def numbers(self, cells: Cells) -> Floats:
        """The numbers in some of this table's cells, whose commas its other columns help to read."""
        points = cells.has_text and any(
            np.any(np.nan_to_num(self.cells(k).plain[:2000]) % 1) for k in self.signals
        )
        return numbers(cells, points_elsewhere=points and not self.decimal_comma)

    def all_lines(self) -> Any:
        return np.concatenate(self.lines)

    def blank(self, position: int, rows: Any) -> None:
        self._whole[position] = self.cells(position).without(rows)

    def release(self) -> None:
        self.parts.clear()
        self._whole.clear()

    def has_numbers(self) -> bool:
        return any(self.cells(position).numeric().any() for position in self.signals)

    def is_record(self, row: Row) -> bool:
        return all(k < len(row) and is_number(row[k]) for k in self.signals)

    def take_units(self, row: Row) -> bool:
        """Read a row of units under the header, if that is what it is."""
        texts = [spell(cell).strip() for cell in row] + [""] * len(self.names)
        signals = [(role, column) for role in ("current", "voltage") for column in self.candidates(role)]
        if not any(find_unit(role, texts[column.position]) for role, column in signals):
            return False
        for role, columns in self.found.items():
            dimension = ROLES[role].dimension
            for k, column in enumerate(columns):
                text = texts[column.position].strip("-")
                if dimension in UNITS and text and not column.unit:
                    unit = find_unit(dimension, text)
                    columns[k] = column._replace(
                        unit=unit, unknown=text * (not unit and (role, column) in signals)
                    )
        return True
