"""Delimited text in any common encoding, separator and line end."""

import codecs
import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from socml.io._cells import from_array, has_decimal_comma, numbers
from socml.io._report import NotALogError, Report
from socml.io._table import Chosen, Table, TableFinder, is_number

_HEAD_BYTES = 1 << 20
_HEAD_LINES = 3000
_SMALL_BLOCK = 1 << 14
_LARGE_BLOCK = 1 << 22
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, chosen: Chosen, report: Report) -> list[Table]:
    with path.open("rb") as file:
        encoding, separator = _find_dialect(file.read(_HEAD_BYTES), chosen)
    report.note(f"Text in {encoding}, separated by {_SEPARATORS[separator]}.")
    finder, line = TableFinder(chosen), 1
    with path.open(encoding=encoding, errors="replace") as file:
        block = file.read(_SMALL_BLOCK) + file.readline()
        while block:
            following = file.read(_LARGE_BLOCK) + file.readline()
            if len(following) < _SMALL_BLOCK:
                block, following = block + following, ""
            cut_off = not following and _ends_cut_off(block[-_SMALL_BLOCK:], separator)
            if cut_off:
                block = block[: block.rstrip("\n").rfind("\n") + 1]
            line, block = _add_block(finder, block, separator, line), following
            if cut_off:
                report.warn_rows("Dropped a last line that is cut off", [line])
    return finder.result()


def _add_block(finder: TableFinder, block: str, separator: str, line: int) -> int:
    """Return the number of the next line. A block with an irregular line is split, to keep the rest fast."""
    if count := _add_regular(finder.table, block, separator, line):
        return line + count
    middle = block.find("\n", len(block) // 2) + 1
    if len(block) > 4 * _SMALL_BLOCK and 0 < middle < len(block):
        line = _add_block(finder, block[:middle], separator, line)
        return _add_block(finder, block[middle:], separator, line)
    rows = _rows(block, separator)
    finder.add_rows(rows, line)
    return line + len(rows)


def _encodings(head: bytes) -> Iterator[str]:
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        yield marked
    elif head.count(0) > len(head) / 3:
        yield "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            yield from ("cp1252", "gb18030")
            from charset_normalizer import from_bytes

            yield from (match.encoding for match in list(from_bytes(head[: 1 << 16]))[:3])
        else:
            yield "utf-8"


def _find_dialect(head: bytes, chosen: Chosen) -> tuple[str, str]:
    """The encoding and separator under which some line is a header."""
    finder = TableFinder(chosen)
    for encoding in _encodings(head):
        lines = re.split(r"\r\n|\r|\n", head.decode(encoding, errors="replace"), maxsplit=_HEAD_LINES)
        lines = lines[:_HEAD_LINES]
        recent = [line for line in lines if line.strip()][-200:]
        usual = [s for s in _SEPARATORS if 2 * sum(line.count(s) > 1 for line in recent) >= len(recent)]
        others = [s for s in _SEPARATORS if s not in usual and s != " "]
        for separator in [s for s in usual if s != " " or len(usual) == 1] + others + usual[-1:]:
            for first in range(0, len(lines), 50):
                finder.add_rows(_rows("\n".join(lines[first : first + 50]), separator), first)
                if finder.table:
                    return encoding, separator
    if sum(byte < 9 for byte in head[:4096]) > 40 and not encoding.startswith(("utf-16", "utf-32")):
        raise NotALogError("This binary format is not one that socml reads. Export it as text or a workbook.")
    finder.result()
    raise AssertionError("result() raises when there is no table")


def _rows(block: str, separator: str) -> list[list[str]]:
    """Split line by line, so that a stray quote cannot swallow the lines after it."""
    lines = block.removesuffix("\n").split("\n")
    if separator == " ":
        return [re.findall(r'"[^"]*"|\S+(?: +[(\[]\S*[)\]]| \d+:\d\d:\S+)?', line) for line in lines]
    if '"' in block:
        _join_broken_fields(lines, separator)
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line and len(line) < csv.field_size_limit()
        else line.split(separator)
        for line in lines
    ]


def _join_broken_fields(lines: list[str], separator: str) -> None:
    """Put a quoted field that runs over a few lines on the first. The others stay, empty, to be counted."""
    opens = re.compile(f'(^|[{separator}])"[^"]*$')
    for k, line in enumerate(lines):
        if line.count('"') % 2 and opens.search(line):
            extra = next((n for n, later in enumerate(lines[k + 1 : k + 4], 1) if later.count('"') % 2), 0)
            lines[k : k + extra + 1] = [" ".join(lines[k : k + extra + 1])] + [""] * extra


def _ends_cut_off(block: str, separator: str) -> bool:
    """The last record has fewer fields than those before it, or an unfinished last field."""
    *earlier, last = _rows("\n".join(block.rstrip("\n").rsplit("\n", 21)[-21:]), separator)
    earlier = [row for row in earlier if 2 * sum(map(is_number, row)) >= len(row) > 2]
    if len(earlier) < 2 or not any(map(is_number, last)):
        return False
    if len(last) < min(len(row) - (row[-1].strip() == "") for row in earlier):
        return True
    if block.endswith("\n") or len(last) != len(earlier[-1]) or not is_number(earlier[-1][-1]):
        return False
    decimals = [len(re.sub(r"^[^.,]*[.,]?", "", row[-1])) for row in (*earlier, last)]
    return len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0] and len(earlier) > 9


def _add_regular(table: Table | None, block: str, separator: str, line: int) -> int:
    """The fast path, for records of one width and of the types seen so far. Return the count of lines."""
    if table is None or not table.lines or separator == " ":
        return 0
    latest = {position: table.parts[position][-1] for position in table.positions()}
    commas = [k for k, cells in latest.items() if separator != "," and has_decimal_comma(cells)]
    table.decimal_comma |= bool(commas)
    types = {
        f"f{position}": pa.float64() if position in commas or not cells.has_text else pa.string()
        for position, cells in latest.items()
    }
    try:
        columns = arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(autogenerate_column_names=True),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=list(types),
                column_types=types,
                decimal_point="," if table.decimal_comma else ".",
                strings_can_be_null=True,
                null_values=["", "NaN", "nan", "NA", "N/A", "#N/A", "null"],
                check_utf8=False,
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        return 0
    if '"' in block and len(columns) != block.count("\n") + (not block.endswith("\n")):
        return 0
    cells = {k: from_array(column) for k, column in zip(latest, columns.columns, strict=True)}
    if np.logical_and(*(np.isnan(numbers(cells[position])) for position in table.signals)).any():
        return 0
    table.add(cells, np.arange(line, line + len(columns), dtype=np.uint32))
    return len(columns)


def decode(path: Path) -> str:
    """A small text file's contents."""
    content = path.read_bytes()
    return content.decode(next(_encodings(content)), errors="replace")
