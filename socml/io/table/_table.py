"""Finding tables of records among a file's rows. Text files and workbooks share it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from socml.io._report import NotALogError, listed
from socml.io._vocabulary import REQUIRED, ROLES, UNITS, Column, find_unit, match_columns, missing_roles
from socml.io.table._cells import Cells, Growing, from_values, numbers, spell

Row = Sequence[Any]
Chosen = Mapping[str, str | None]

_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,eE+\-:/ ]*$")
ROWS_TO_CHECK_TIME = 5000
_SIGNALS = ("current", "voltage")
_MOST_CANDIDATES = {"cells": None, "temperature": 4, "mode": 3, "counter": 2, "timestamp": 2}


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.match(cell)) if isinstance(cell, str) else cell is not None


@dataclass
class Table:
    """The rows under one header. Only the columns that may be of use are kept."""

    names: list[str]
    found: dict[str, list[Column]]
    sheet: str = ""
    parts: dict[int, Growing] = field(default_factory=dict)
    lines: list[Any] = field(default_factory=list)
    n_rows: int = 0
    decimal_comma: bool = False
    _whole: dict[int, Cells] = field(default_factory=dict)

    def __post_init__(self) -> None:
        wanted = {c.position for role in self.found for c in self.candidates(role)}
        self.indent = next(k for k, name in enumerate(self.names) if name)
        self.parts = {position: Growing() for position in sorted(wanted | set(range(self.indent)))}
        self.signals = [(self.found.get(role) or self.found["cells"])[0].position for role in _SIGNALS]

    def positions(self) -> list[int]:
        """The columns still wanted. Beside a test time in numbers, dates only serve to check its unit."""
        time = self.found.get("time")
        if self.n_rows < ROWS_TO_CHECK_TIME or self.indent or not time or time[0].rank:
            return list(self.parts)
        if np.isnan(numbers(self.parts[time[0].position].latest.head(100))).all():
            return list(self.parts)
        spare = {column.position for role in ("timestamp", "step_time") for column in self.candidates(role)}
        return [position for position in self.parts if position not in spare]

    def candidates(self, role: str) -> list[Column]:
        return self.found.get(role, [])[: _MOST_CANDIDATES.get(role, 1)]

    def add(self, cells: Mapping[int, Cells], lines: Any) -> None:
        self.lines.append(np.asarray(lines, dtype=np.uint32))
        self.n_rows += len(lines)
        for position, part in cells.items():
            self.parts[position].append(part)

    def cells(self, position: int) -> Cells:
        """A whole column, once all rows are in."""
        if position not in self._whole:
            self._whole[position] = self.parts[position].whole()
        return self._whole[position]

    def blank(self, position: int, rows: Any) -> None:
        self._whole[position] = self.cells(position).without(rows)

    def release(self) -> None:
        self.parts.clear()
        self._whole.clear()

    def continues_with(self, row: Row) -> bool:
        """Whether a sheet that opens with this row carries on the table, without a header of its own."""
        return len(row) == len(self.names) and all(is_number(row[k]) for k in self.signals)

    def take_units(self, row: Row) -> bool:
        """Read a row of units under the header, if that is what it is."""
        texts = [spell(cell).strip() for cell in row] + [""] * len(self.names)
        if not any(find_unit(role, texts[k]) for role, k in zip(_SIGNALS, self.signals, strict=True)):
            return False
        for role, columns in self.found.items():
            dimension = ROLES[role][0]
            for k, column in enumerate(columns):
                text = texts[column.position]
                if dimension in UNITS and text and not column.unit:
                    unit = find_unit(dimension, text)
                    columns[k] = column._replace(unit=unit, unknown=text * (not unit and role in _SIGNALS))
        return True


class TableFinder:
    """Takes a file's rows in order, and starts a table at every header."""

    def __init__(self, chosen: Chosen) -> None:
        self.chosen = chosen
        self.tables: list[Table] = []
        self.table: Table | None = None
        self._nearest: tuple[int, int, list[str], list[str]] | None = None

    def start(self, row: Row, sheet: str = "") -> Table | None:
        """Start a table if the row is a header. Otherwise remember it, should no row come closer."""
        names = [spell(cell).strip(" \t\"'~#\0\ufeff") for cell in row]
        if sum(map(bool, names)) < 2:
            return None
        found = match_columns(names, self.chosen)
        missing = missing_roles(found, self.chosen)
        if missing:
            miss = (-len(missing), sum(bool(name) for name in names), names, missing)
            self._nearest = miss if not self._nearest or miss[:2] > self._nearest[:2] else self._nearest
            return None
        self.table = Table(names, found, sheet)
        self.tables.append(self.table)
        return self.table

    def add_rows(self, rows: Iterable[Row], first_line: int, sheet: str = "") -> None:
        held: list[Row] = []
        lines: list[int] = []
        for line, row in enumerate(rows, first_line):
            table = self.table
            if not (table and all(k < len(row) and is_number(row[k]) for k in table.signals)):
                filled = [cell for cell in row if cell != "" and str(cell).strip(" \t\0\x1a")]
                if not filled or (table and not held and not table.n_rows and table.take_units(row)):
                    continue
                numeric = sum(map(is_number, filled))
                if 2 * numeric < len(filled) and self.start(row, sheet):
                    self._flush(table, held, lines)
                    held, lines = [], []
                    continue
                if not table and numeric == len(filled) > 2 and not self._has_names():
                    self.start([str(k + 1) for k in range(len(row))], sheet)
            if self.table:
                held.append(row)
                lines.append(line)
        self._flush(self.table, held, lines)

    def _has_names(self) -> bool:
        """Columns without a header go by their numbers."""
        return self._nearest is not None and self._nearest[1] > 2

    @staticmethod
    def _flush(table: Table | None, rows: list[Row], lines: list[int]) -> None:
        if table is not None and rows:
            cells = {
                k: from_values([row[k] if k < len(row) else "" for row in rows]) for k in table.positions()
            }
            table.add(cells, lines)

    def result(self) -> list[Table]:
        tables = [table for table in self.tables if table.n_rows]
        if tables:
            return tables
        if self.tables:
            raise ValueError("The file has a header but no rows under it. Export the records again.")
        if not self._nearest:
            raise NotALogError("The file holds no table with columns of time, current and voltage.")
        *_, names, missing = self._nearest
        wanted = [f"{role} ({self.chosen[role]!r})" if self.chosen.get(role) else role for role in missing]
        example = ", ".join(f"'{role}': ..." for role in missing)
        raise (NotALogError if set(missing) & set(REQUIRED) else ValueError)(
            f"Found no column for {' or '.join(wanted)} among {listed([n for n in names if n], 30)}. "
            f"Say which to use with columns={{{example}}}."
        )
