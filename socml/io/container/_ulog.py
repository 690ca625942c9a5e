"""PX4's ULog files."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import pandas as pd

from socml.io._options import Options
from socml.io._report import Report
from socml.io.container._batteries import Batteries, connected, has_own_cells, warn_of_damage

_FILE_HEADER_BYTES = 16
_HEADER = struct.Struct("<HB")  # a message's size and its type, which is a capital letter
_MESSAGES_TO_CONFIRM = 6
_MAX_FILLER_BYTES = 1 << 12


def _next_message(content: bytes, start: int) -> int | None:
    """Where the message at `start` ends, or None if no whole message starts there."""
    if start + _HEADER.size > len(content):
        return None
    size, kind = _HEADER.unpack_from(content, start)
    end = start + _HEADER.size + size
    return end if size and ord("A") <= kind <= ord("Z") and end <= len(content) else None


def _resynchronised(content: bytes, after: int) -> int:
    """The next place from which several data messages follow each other, or else the end of the file."""
    for found in re.compile(b"(?=..D)", re.DOTALL).finditer(content, after):
        position: int | None = found.start()
        for _ in range(_MESSAGES_TO_CONFIRM):
            position = position and _next_message(content, position)
        if position:
            return found.start()
    return len(content)


def _filler(n_bytes: int) -> bytes:
    """Sync messages, which a reader skips. They keep the offsets of any appended data valid."""
    count = -(-n_bytes // _MAX_FILLER_BYTES)
    sizes = [n_bytes // count + (k < n_bytes % count) - _HEADER.size for k in range(count)]
    return b"".join(_HEADER.pack(size, ord("S")) + bytes(size) for size in sizes)


def _without_damage(content: bytes) -> tuple[bytes, int]:
    """The file with its damaged spans blanked, and their size. pyulog alone loses much that follows one."""
    pieces, copied, n_damaged = [], 0, 0
    previous = start = _FILE_HEADER_BYTES
    while start + _HEADER.size <= len(content):
        if end := _next_message(content, start):
            previous, start = start, end
            continue
        # The damage began within the previous message, so that goes too.
        resumes = _resynchronised(content, previous + _HEADER.size + 1)
        if resumes == len(content) and len(content[start:].rstrip(b"\0")) < _MAX_FILLER_BYTES:
            break  # a log normally ends like this when the power is cut
        pieces += [content[copied:previous], _filler(resumes - previous)]
        n_damaged += resumes - previous
        copied = previous = start = resumes
    return b"".join([*pieces, content[copied:]]), n_damaged


def read_ulog(pyulog: Any, path: Path, options: Options, report: Report) -> Batteries:
    content, n_damaged = _without_damage(path.read_bytes())
    log, batteries = pyulog.ULog(io.BytesIO(content), ["battery_status"], disable_str_exceptions=True), {}
    if n_damaged or log.file_corruption:
        warn_of_damage(report)
    for topic in sorted(log.data_list, key=lambda topic: topic.multi_id):
        # PX4 counts its charge from a filtered current, which a short log does not confirm.
        rows = pd.DataFrame(topic.data).drop(columns="discharged_mah", errors="ignore")
        rows = rows.rename(columns={"timestamp": "timestamp (us)"})
        # -1 means unknown. A filtered current is then unknown too, while it is still on its way to -1.
        is_unknown = rows["current_a"] == -1
        for name in rows.filter(regex="current|^remaining$"):
            rows[name] = rows[name].mask(is_unknown | (rows[name] == -1))
        cells = rows.filter(like="voltage_cell_v")
        batteries[f"battery {topic.multi_id + 1}"] = (
            rows if has_own_cells(cells) else rows.drop(columns=cells.columns)
        )
    return connected(batteries, "voltage_v")
