"""Delimited text in any common encoding, separator and line end."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from socml.io._cells import from_text, numbers
from socml.io._report import NotALogError, Report
from socml.io._table import Chosen, Table, TableFinder, is_number

_HEAD_BYTES = 1 << 20
_HEAD_LINES = 3000
_BLOCK_CHARACTERS = 1 << 21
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
        block = file.read(1 << 14) + file.readline()
        while block:
            following = file.read(_BLOCK_CHARACTERS) + file.readline()
            if len(following) < 1 << 12:
                block, following = block + following, ""
            cut_off = not following and _ends_cut_off(block, separator)
            if cut_off:
                block = block[: block.rstrip("\n").rfind("\n") + 1]
            count = _add_regular(finder.table, block, separator, line)
            if not count:
                rows = _rows(block, separator)
                finder.add_rows(rows, line)
                count = len(rows)
            line, block = line + count, following
            if cut_off:
                report.warn_rows("Dropped a last line that is cut off", [line])
    return finder.result()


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
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line and len(line) < csv.field_size_limit()
        else line.split(separator)
        for line in lines
    ]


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
    """The fast path, for a block that holds nothing but records of one width. Return its count of lines."""
    if table is None or not table.n_rows or separator == " ":
        return 0
    names = {position: f"f{position}" for position in table.parts}
    try:
        columns = arrow_csv.read_csv(
            io.BytesIO(block.encode()),
            arrow_csv.ReadOptions(autogenerate_column_names=True, use_threads=False, block_size=1 << 26),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=list(names.values()),
                column_types=dict.fromkeys(names.values(), pa.string()),
                strings_can_be_null=True,
                null_values=[""],
                check_utf8=False,
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        return 0
    if '"' in block and len(columns) != block.count("\n") + (not block.endswith("\n")):
        return 0
    cells = {position: from_text(columns[name].combine_chunks()) for position, name in names.items()}
    if np.logical_and(*(np.isnan(numbers(cells[position])) for position in table.signals)).any():
        return 0
    table.add(cells, np.arange(line, line + len(columns)))
    return len(columns)


def decode(path: Path) -> str:
    """A small text file's contents."""
    content = path.read_bytes()
    return content.decode(next(_encodings(content)), errors="replace")
