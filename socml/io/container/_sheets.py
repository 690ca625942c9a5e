"""Workbooks and MATLAB files, which hold several tables by name."""

import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from socml._utils.diagnostic import Setting
from socml.io._options import Options
from socml.io._report import Report, listed, refusal
from socml.io.container import _limits
from socml.io.roles._names import Chosen
from socml.io.table._cells import spell
from socml.io.table._finder import TableFinder
from socml.io.table._table import Table

SHEET_OPTION = Setting("sheet", ..., "sheet=...")


class Struct(NamedTuple):
    vectors: dict[str, Any]
    origin_s: float | None


def select(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [names[sheet]]
    if sheet not in names:
        text = "There is no sheet {sheet!r}. Set {option} to one of {names}."
        raise refusal("unknown_sheet", text, sheet=sheet, option=Setting("sheet"), names=listed(names, 30))
    return [str(sheet)]


def pick_one(names: list[str], sheet: str | int | None, report: Report) -> str:
    """The battery that `sheet` names, or else the first."""
    first, *others = select(names, sheet)
    if others:
        text = "Read {first!r}, and left out {others}. Pick one with {option}."
        report.warn("sheets_left_out", text, first=first, others=listed(others), option=SHEET_OPTION)
    return first


def _like_the_longest(tables: list[Table], kin: Callable[[str], str], report: Report) -> list[Table]:
    """Keep the tables with the longest one's header, or in its group of sheets. The rest are summaries."""
    names = set(max(tables, key=lambda table: table.n_rows).names) - {""}
    wanted = {kin(table.sheet) for table in tables if set(table.names) - {""} == names}
    kept = [table for table in tables if kin(table.sheet) in wanted]
    if others := list(dict.fromkeys(table.sheet for table in tables if kin(table.sheet) not in wanted)):
        text = "Left out {others}, whose columns differ from {first!r}. Pick one with {option}."
        report.warn("sheets_left_out", text, others=listed(others), first=kept[0].sheet, option=SHEET_OPTION)
    return kept


def read_workbook(path: Path, options: Options, report: Report) -> list[Table]:
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            with zipfile.ZipFile(path) as archive:
                _limits.check_workbook(archive)
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(file)

    def search(finder: TableFinder, sheets: list[str]) -> TableFinder:
        for name in sheets:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            table = finder.table
            if not (table and rows and len(rows[0]) == len(table.names) and table.is_record(rows[0])):
                finder.table = None
            finder.add_rows(rows, 1, name)
        return finder

    sheets, chosen = select(workbook.sheet_names, options.sheet), options.chosen
    # A temperature that the user names may be on a sheet of its own.
    elsewhere = [{**chosen, "temperature": None}] if chosen.get("temperature") else []
    attempts = [TableFinder(chosen), *map(TableFinder, elsewhere), TableFinder(chosen, guess=True)]
    finder = next((finder for finder in attempts if search(finder, sheets).tables), attempts[0])
    tables = _like_the_longest(finder.result(), str, report)
    used = list(dict.fromkeys(table.sheet for table in tables))
    report.note("format", "Workbook, sheet {sheets}.", sheets=listed(used))
    if "temperature" not in tables[0].found and chosen.get("temperature", True):
        spare = [name for name in workbook.sheet_names if name not in {t.sheet for t in finder.tables}]
        beside = [table for table in search(_thermometers(chosen), spare).tables if table.n_rows > 1]
        if chosen.get("temperature") and not beside:
            raise attempts[0].refusal()
        for table in tables:
            table.beside = beside
    return tables


def _thermometers(chosen: Chosen) -> TableFinder:
    named = {role: name for role, name in chosen.items() if role == "temperature"}
    return TableFinder(named, required=("time", "temperature"))


def _date_vector_s(value: Any) -> float | None:
    """MATLAB writes a moment as [year, month, day, hour, minute, second]."""
    if not isinstance(value, np.ndarray) or value.shape != (6,) or value.dtype.kind not in "fiu":
        return None
    try:
        year, month, day, hour, minute = map(int, value[:5])
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    return moment.timestamp() + float(value[5]) if year > 1970 else None


def _structs(value: Any, name: str, origin_s: float | None = None) -> Iterator[tuple[str, Struct]]:
    """Every struct's vectors of its commonest length, however deep it is nested, and when it began."""
    if isinstance(value, dict):
        origin_s = next(filter(None, map(_date_vector_s, value.values())), origin_s)
        vectors = {k: v for k, v in value.items() if isinstance(v, np.ndarray) and v.ndim == 1 and len(v)}
        lengths = [len(vector) for vector in vectors.values()]
        if lengths:
            commonest = max(lengths, key=lambda length: (lengths.count(length), length))
            yield name, Struct({key: v for key, v in vectors.items() if len(v) == commonest}, origin_s)
        for key, inner in value.items():
            yield from _structs(inner, f"{name}.{key}".lstrip("."), origin_s)
    elif isinstance(value, list):
        for k, inner in enumerate(value, 1):
            yield from _structs(inner, f"{name}({k})", origin_s)


def _array(vector: Any) -> pa.Array:
    return pa.array(
        vector.astype(float) if vector.dtype.kind in "fiub" else list(map(spell, vector.tolist()))
    )


def read_matlab(path: Path, options: Options, report: Report) -> list[Table]:
    from scipy.io.matlab import MatReadError, loadmat, matfile_version

    try:
        if matfile_version(path)[0] == 2:
            raise ValueError("MATLAB 7.3 files are not read. In MATLAB, save it again with the option '-v7'.")
        _limits.check_matlab(path)
        structs = dict(_structs(loadmat(path, simplify_cells=True), ""))
    except (MatReadError, OSError, TypeError, IndexError) as error:
        raise EOFError(error) from None
    finder = TableFinder(options.chosen)
    for name in select(list(structs), options.sheet):
        vectors = list(structs[name].vectors.values())
        if table := finder.start(list(structs[name].vectors), name):
            table.add_arrays({position: _array(vectors[position]) for position in table.parts}, 1)
            table.origin_s = structs[name].origin_s
    # The elements of one array are one test, though a charge may have other fields than a discharge.
    tables = _like_the_longest(finder.result(), lambda name: re.sub(r"\(\d+\)", "", name), report)
    report.note(
        "format", "MATLAB, {structs}.", structs=listed([t.sheet or "top-level variables" for t in tables])
    )
    return tables
