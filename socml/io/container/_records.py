"""Text in which each value carries its name: JSON, and the name:value pairs of a serial monitor."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, TextIO

import pyarrow as pa

from socml.io._report import NotALogError, Report
from socml.io.container._ve_direct import is_ve_direct, ve_direct_records
from socml.io.roles._names import Chosen, match_columns, missing_roles
from socml.io.table._cells import is_number, spell
from socml.io.table._finder import TableFinder
from socml.io.table._table import Table

Record = dict[str, Any]

_LINES_TO_JUDGE = 200
_LONGEST_LIST = 1000
_STAMP = r"(?:\d+[-/.]\d+[-/.]\d+[T ,]+)?\d+:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M|Z|[-+]\d\d:?\d\d)?"
_PREFIX = re.compile(rf"\W*?({_STAMP}|\d+(?:\.\d+)?(?=[\]\s,;]))")
_LABEL_AND_VALUE = re.compile(r"^(\s*[^\W\d][\w.()\[\]°/]*)[\t ,;]+(?=[-+]?\d[^\t ,;]*\s*$)")
_PAIR = re.compile(
    r"(?P<name>[^\W\d][^:=,;|\t]*?)\s*[:=]\s*"
    rf"(?P<value>{_STAMP}|[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?i?"
    r"(?: ?(?:[mµuk]?[AVW]h?|m?s|%|°?[CF]|℃)(?!\w|\s*[:=]))?|[A-Za-z]\w*\b(?!\s*[:=]))"
)


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Nested names are joined, and a list's items numbered from 1."""
    if isinstance(value, dict) and value.keys() == {"value", "unit"}:
        yield name, f"{value['value']} {value['unit']}"
    elif isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:_LONGEST_LIST], 1):
            yield from _flat(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def _time_before(text: str) -> tuple[Record, str]:
    """A terminal or a broker may put the time before each line. It yields to a clock in the line itself."""
    prefix = _PREFIX.match(text)
    return ({"line time": prefix[1]}, text[prefix.end() :]) if prefix else ({}, text)


def _json_line(line: str) -> Record:
    before, brace, rest = line.partition("{")
    try:
        return _time_before(before)[0] | dict(_flat(json.JSONDecoder().raw_decode(brace + rest)[0]))
    except (ValueError, RecursionError):
        return {}


def _json_lines(lines: Iterable[str]) -> Iterator[tuple[int, Record]]:
    return ((number, _json_line(line)) for number, line in enumerate(lines, 1) if line.strip(" \t\n\0[],"))


def _pair_lines(lines: Iterable[str]) -> Iterator[tuple[int, Record]]:
    """A record may run over several lines. It ends where one of its names comes again."""
    first, record = 1, dict[str, Any]()
    for number, line in enumerate(lines, 1):
        time, rest = _time_before(line)
        rest = _LABEL_AND_VALUE.sub(r"\1:", rest)
        pairs = {pair["name"].strip(): pair["value"] for pair in _PAIR.finditer(rest)}
        if not any(value[-1].isdigit() or value[0] in "+-.0123456789" for value in pairs.values()):
            continue
        if pairs.keys() & record.keys():
            yield first, record
            record = {}
        first, record = first if record else number, record | time | pairs
    yield first, record


def _rows_in(document: Any) -> list[Any]:
    """The longest list of records in a JSON document. Lists of one length side by side are its columns."""
    if isinstance(document, list):
        rows = list(chain(*document)) if all(isinstance(item, list) for item in document) else document
        if len(rows) > 1 and all(isinstance(row, dict) for row in rows):
            return rows
        return max(map(_rows_in, document[:_LONGEST_LIST]), key=len, default=[])
    if not isinstance(document, dict):
        return []
    names, data = document.get("columns"), document.get("data", document.get("values"))
    if isinstance(names, list) and isinstance(data, list) and all(isinstance(row, list) for row in data):
        return [dict(zip(map(str, names), row, strict=False)) for row in data]
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    longest = max(map(len, lists.values()), default=0)
    columns = {name: values for name, values in lists.items() if len(values) == longest}
    if len(columns) > 2:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return max(map(_rows_in, document.values()), key=len, default=[])


def read_records(file: TextIO, head: list[str], chosen: Chosen, report: Report) -> list[Table]:
    """No table if the text is of another kind. `head` holds its first lines."""
    recent = [line for line in head if line.strip()][-_LINES_TO_JUDGE:]
    records: Iterable[tuple[int, Record]]
    if len(recent) > 1 and 2 * sum("{" in line and bool(_json_line(line)) for line in recent) > len(recent):
        kind, records = "JSON, an object on each line", _json_lines(file)
    elif re.match(r'\s*(\[\s*)*\{\s*"', "".join(head[:5])):
        try:
            rows = _rows_in(json.load(file))
        except (ValueError, RecursionError) as error:
            raise NotALogError(f"The JSON is damaged or incomplete ({error}). Export it again.") from None
        kind, report.row_word = "JSON", "record"
        records = ((number, dict(_flat(row))) for number, row in enumerate(rows, 1))
    elif is_ve_direct(recent):
        kind, records = "A VE.Direct capture", ve_direct_records(file)
        text = (
            "VE.Direct has no clock, so its frames were taken to be 1 s apart. Any pause in the capture is "
            "lost."
        )
        report.warn("clock_assumed", text)
    elif _holds_pairs(recent, chosen):
        kind, records = "Text with a name before each value", _pair_lines(file)
    else:
        return []
    report.note("format", "{what}.", what=kind)
    return _tabulate(records, chosen)


def _holds_pairs(lines: list[str], chosen: Chosen) -> bool:
    named = [re.search(r"[^\d\s]\s*[:=]\s*[-+]?\d", line) or _LABEL_AND_VALUE.match(line) for line in lines]
    # The settings above a short table are pairs too. That file ends in rows of numbers.
    last_rows = [re.split(r"[\t;|]|, ?| +", line.strip()) for line in lines[-5:]]
    ends_in_table = sum(len(row) > 2 and all(map(is_number, filter(None, row))) for row in last_rows) > 2
    if 3 * sum(map(bool, named)) < len(lines) or ends_in_table:
        return False
    records = [record for _, record in _pair_lines(lines)]
    names = list(dict.fromkeys(chain(*records)))
    return (
        len(records) > 1 and len(missing_roles(match_columns(names, chosen), {}, ("current", "voltage"))) < 2
    )


def _tabulate(records: Iterable[tuple[int, Record]], chosen: Chosen) -> list[Table]:
    lines: list[int] = []
    columns: dict[str, tuple[list[int], list[Any]]] = {}
    for row, (line, record) in enumerate(records):
        lines.append(line)
        for name, value in record.items():
            rows, values = columns.setdefault(name, ([], []))
            rows.append(row)
            values.append(value)
    # A banner's "Voltage range: 16 V" comes once, where a signal comes again and again.
    names = [name for name, (rows, _) in columns.items() if len(rows) > 1 or len(lines) < 3]
    finder = TableFinder(chosen)
    if table := finder.start_columns(names):
        table.add_arrays({k: _array(*columns[names[k]], len(lines)) for k in table.parts}, 1)
        table.lines = [lines]
    return finder.result()


def _array(rows: list[int], values: list[Any], length: int) -> pa.Array:
    column: list[Any] = [None] * length
    for row, value in zip(rows, values, strict=True):
        column[row] = value
    try:
        return pa.array(column)
    except (pa.ArrowException, OverflowError):  # such as numbers among text
        return pa.array(list(map(spell, column)), pa.string())
