"""Reading a text file into tables, a block of lines at a time."""

import os
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from socml.io._report import NotALogError, Report
from socml.io.container._dialect import SEPARATORS, Dialect, encoding_of, find_dialect, head_lines, split_rows
from socml.io.container._records import read_records
from socml.io.container._regular import Parsed, layout_of, parse_regular
from socml.io.roles._names import Chosen
from socml.io.table._cells import is_number
from socml.io.table._finder import TableFinder
from socml.io.table._table import Table

_HEAD_BYTES = 1 << 20
_SMALL_BLOCK = 1 << 14
_LARGE_BLOCK = 1 << 21


def read_text(path: Path, chosen: Chosen, report: Report) -> list[Table]:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = encoding_of(head)
    if _is_binary(head[:_SMALL_BLOCK], encoding):
        raise NotALogError("This binary format is not one that socml reads. Export it as text or a workbook.")
    with path.open(encoding=encoding, errors="replace") as text:
        tables = read_records(text, head_lines(head, encoding), chosen, report)
    return tables or _read_delimited(path, find_dialect(head, chosen), chosen, report)


def _is_binary(start: bytes, encoding: str) -> bool:
    """Zeros are left aside, as a memory card pads text with them."""
    text = start.decode(encoding, errors="replace").replace("\0", "")
    n_controls = len(re.findall("[\x01-\x08\x0e-\x19\x1c-\x1f\x7f]", text))
    only_guessed = encoding in ("utf-16-le", "utf-16-be")
    is_foreign = only_guessed and 2 * len(text.encode("ascii", errors="ignore")) < len(text)
    return not text or n_controls > max(8, len(text) / 50) or is_foreign


def _read_delimited(path: Path, dialect: Dialect, chosen: Chosen, report: Report) -> list[Table]:
    separator = dialect.separator
    report.note(
        "format", "Text in {code}, separated by {by}.", code=dialect.encoding, by=SEPARATORS[separator]
    )
    finder, line, workers = TableFinder(chosen, guess=dialect.guess), 1, min(4, os.cpu_count() or 1)
    ahead: deque[tuple[bytes, Table | None, Future[Parsed | None]]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for block, is_last in _blocks(_as_utf8(path, dialect)):
            cut_off = is_last and _ends_cut_off(block[-_SMALL_BLOCK:].decode(errors="replace"), separator)
            if cut_off:
                block = block[: block.rstrip(b"\n").rfind(b"\n") + 1]
            parsing = pool.submit(parse_regular, block, layout_of(finder.table, separator))
            ahead.append((block, finder.table, parsing))
            # Blocks are parsed ahead on the assumption that the table continues unchanged.
            while len(ahead) > (0 if is_last or not finder.table else workers):
                block, table, parsing = ahead.popleft()
                parsed = parsing.result() if table is finder.table else None
                line = _add_block(finder, block, separator, line, parsed)
            if cut_off:
                report.warn_rows("cut_off_line", "Dropped a last line that is cut off", [line])
    return finder.result()


def _as_utf8(path: Path, dialect: Dialect) -> Iterator[bytes]:
    """Whole lines that end in line feeds, first a few and then many at a time."""
    sizes = chain([_SMALL_BLOCK], repeat(_LARGE_BLOCK))
    if dialect.encoding == "utf-8" and not (dialect.arrow or dialect.quoted):  # most files need no decoding
        with path.open("rb") as file:
            while block := file.read(next(sizes)) + file.readline():
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
                yield block if block.isascii() else block.decode(errors="replace").encode()
    else:
        with path.open(encoding=dialect.encoding, errors="replace") as text:
            while lines := text.read(next(sizes)) + text.readline():
                yield dialect.regular(lines).encode(errors="replace")


def _blocks(pieces: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Each block, and whether it is the last. The last is long enough to judge its end by."""
    block = next(pieces, b"")
    for following in pieces:
        if len(following) < _SMALL_BLOCK:
            block += following
        else:
            yield block, False
            block = following
    yield block, True


def _add_block(
    finder: TableFinder, block: bytes, separator: str, line: int, parsed: Parsed | None = None
) -> int:
    """Return the number of the next line. A block with an irregular line is split, to keep the rest fast."""
    parsed = parsed or parse_regular(block, layout_of(finder.table, separator))
    if parsed and finder.table:
        finder.table.add(parsed.cells, np.arange(line, line + parsed.n_lines, dtype=np.uint32))
        return line + parsed.n_lines
    middle = block.find(b"\n", len(block) // 2) + 1
    if len(block) > 4 * _SMALL_BLOCK and 0 < middle < len(block):
        line = _add_block(finder, block[:middle], separator, line)
        return _add_block(finder, block[middle:], separator, line)
    rows = split_rows(block.decode(), separator)
    finder.add_rows(rows, line)
    return line + len(rows)


def _ends_cut_off(block: str, separator: str) -> bool:
    """The last record has fewer fields than those before it, or an unfinished last field."""
    *earlier, last = split_rows("\n".join(block.rstrip("\n").rsplit("\n", 21)[-21:]), separator)
    earlier = [row for row in earlier if 2 * sum(map(is_number, row)) >= len(row) > 2]
    if len(earlier) < 2 or not any(map(is_number, last)):
        return False
    if len(last) < min(len(row) - (row[-1].strip() == "") for row in earlier):
        return True
    if block.endswith("\n") or len(last) != len(earlier[-1]) or not is_number(earlier[-1][-1]):
        return False
    decimals = [len(re.sub(r"^[^.,]*[.,]?", "", row[-1])) for row in (*earlier, last)]
    return len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0] and len(earlier) > 9
