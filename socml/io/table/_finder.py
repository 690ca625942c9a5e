"""Finding tables among a file's rows. Every container shares it."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

from socml.exceptions import InputError
from socml.io._report import NotALogError, columns_option, listed, refusal
from socml.io._vocabulary import CLOCKS, LONG, REQUIRED
from socml.io.roles._names import Chosen, Column, Found, Rank, match_columns, missing_roles, tied
from socml.io.table._cells import from_values, is_number, spell
from socml.io.table._table import Row, Table

_LONG_ROLES = (*CLOCKS, "run", *LONG)


class TableFinder:
    """Takes a file's rows in order, and starts a table at every header.

    Where that finds nothing, a second finder may `guess`: it leaves an unnamed clock, or all the columns of a
    file without a header, to be told by their values.
    """

    def __init__(self, chosen: Chosen, *, guess: bool = False, required: Sequence[str] = REQUIRED) -> None:
        self.chosen, self.guess, self.required = chosen, guess, required
        self.tables: list[Table] = []
        self.table: Table | None = None
        self._above: list[str] = []
        self._nearest: tuple[int, int, list[str], list[str]] | None = None

    def start(self, row: Row, sheet: str = "") -> Table | None:
        """Start a table if the row is a header, alone or under the last. Otherwise remember it."""
        names = [spell(cell).strip(" \t\"'~#\0\ufeff") for cell in row]
        if sum(map(bool, names)) < 2:
            return None
        found = self._match(names)
        is_clear = found and all(len(tied(found.get(role, []))) < 2 for role in ("current", "voltage"))
        if not is_clear and len(self._above) == len(names):
            stacked = _stack(self._above, names)
            if found_stacked := self._match(stacked, remember=False):
                names, found = stacked, found_stacked
        self._above = [] if found else names
        return self._open(names, found, sheet) if found else None

    def _open(self, names: list[str], found: Found, sheet: str) -> Table:
        self.table = Table(names, found, sheet)
        self.tables.append(self.table)
        return self.table

    def _match(self, names: list[str], *, remember: bool = True) -> Found:
        found = match_columns(names, self.chosen)
        missing = missing_roles(found, self.chosen, self.required)
        if self.guess and missing == ["time"] and "time" not in self.chosen:
            busy = {column.position for columns in found.values() for column in columns}
            return found | {"timestamp": _unnamed(names, busy)} if len(busy) < len(names) else {}
        if not missing:
            return found
        of_long = {role: name for role, name in self.chosen.items() if role in _LONG_ROLES}
        long = match_columns(names, of_long, _LONG_ROLES)
        if self.required == REQUIRED and not missing_roles(long, of_long, ("time", "sensor", "value")):
            return long
        miss = (-len(missing), sum(map(bool, names)), names, missing)
        if remember and (not self._nearest or miss[:2] > self._nearest[:2]):
            self._nearest = miss
        return {}

    def _start_without_header(self, row: Row, sheet: str) -> None:
        """Such columns go by their numbers."""
        names = [str(k + 1) for k in range(len(row))]
        found = {role: cs for role, cs in match_columns(names, self.chosen).items() if role in self.chosen}
        unnamed = _unnamed(names, {columns[0].position for columns in found.values()})
        # Numbers go first, since a record is known by a role's first candidate.
        signals = sorted(
            unnamed,
            key=lambda column: not is_number(row[column.position]) or ":" in str(row[column.position]),
        )
        guessed = {"current": signals, "voltage": signals, "cells": unnamed}
        guessed |= {} if found.keys() & set(CLOCKS) else {"timestamp": unnamed}
        guessed["mode"] = [column for column in unnamed if spell(row[column.position]).strip()[:1].isalpha()]
        found = {
            role: columns for role, columns in guessed.items() if columns and role not in self.chosen
        } | found
        if missing := missing_roles(found, self.chosen):
            self._nearest = (-len(missing), len(names), names, missing)
        else:
            self._open(names, found, sheet)

    def add_rows(self, rows: Iterable[Row], first_line: int, sheet: str = "") -> None:
        held: list[Row] = []
        lines: list[int] = []
        for line, row in enumerate(rows, first_line):
            table = self.table
            if not (table and table.is_record(row)):
                filled = [cell for cell in row if cell != "" and str(cell).strip(" \t\0\x1a")]
                if not filled or (table and not held and not table.n_rows and table.take_units(row)):
                    continue
                numeric = sum(map(is_number, filled))
                if 2 * numeric < len(filled) and self.start(row, sheet):
                    self._flush(table, held, lines)
                    held, lines = [], []
                    continue
                if self.guess and not table and numeric > 1 and len(filled) > 2 and not self._has_names(row):
                    self._start_without_header(row, sheet)
            if self.table:
                held.append(row)
                lines.append(line)
        self._flush(self.table, held, lines)

    def _has_names(self, row: Row) -> bool:
        return len(self._above) == len(row) and sum(map(is_number, self._above)) < 2

    @staticmethod
    def _flush(table: Table | None, rows: list[Row], lines: list[int]) -> None:
        if table is not None and rows:
            table.add(
                {k: from_values([r[k] if k < len(r) else "" for r in rows]) for k in table.parts}, lines
            )

    def start_columns(self, names: list[str], sheet: str = "") -> Table | None:
        """These names are the header for certain, so the clock may be guessed at once."""
        for guess in (False, True):
            self.guess, self._above = guess, []
            if table := self.start(names, sheet):
                return table
        return None

    def result(self) -> list[Table]:
        if tables := _merged([table for table in self.tables if table.n_rows]):
            return tables
        if self.tables:
            raise ValueError("The file has a header but no rows under it. Export the records again.")
        raise self.refusal()

    def refusal(self) -> Exception:
        if not self._nearest:
            return NotALogError("The file holds no table with columns of time, current and voltage.")
        *_, names, missing = self._nearest
        wanted = [f"{role} ({self.chosen[role]!r})" if self.chosen.get(role) else role for role in missing]
        return refusal(
            "missing_column",
            "Found no column for {roles} among {names}. Say which to use with {option}.",
            NotALogError if set(missing) & set(REQUIRED) else InputError,
            roles=" or ".join(wanted),
            names=listed([name for name in names if name], 30),
            option=columns_option(*missing),
        )


def _unnamed(names: list[str], busy: set[int]) -> list[Column]:
    return [Column(k, name or str(k + 1), rank=Rank.UNNAMED) for k, name in enumerate(names) if k not in busy]


def _stack(upper: list[str], lower: list[str]) -> list[str]:
    """One header from two rows, such as devices over their quantities. A merged cell names all under it."""
    devices: Iterable[str] = accumulate(upper, lambda last, name: name or last)
    clocks = [
        {c.position for cs in match_columns(row, {}, CLOCKS).values() for c in cs} for row in (upper, lower)
    ]
    return [
        lower[k] if k in clocks[1] else upper[k] if k in clocks[0] else f"{device} {lower[k]}".strip()
        for k, device in enumerate(devices)
    ]


def _merged(tables: list[Table]) -> list[Table]:
    """A header that is only printed again starts nothing new. Neither does a title that looks like one."""
    merged: list[Table] = []
    for table in tables:
        last = merged[-1] if merged else None
        if last and (last.names, last.found, last.sheet) == (table.names, table.found, table.sheet):
            last.append(table)
        else:
            merged.append(table)
    return [table for table in merged if len(merged) == 1 or table.has_numbers()] or merged
