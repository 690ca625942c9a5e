"""Captures of Victron's VE.Direct text protocol: a label and a value on each line, and no clock."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

_FIELD = re.compile(r"(V|I|T|SOC|Checksum)(?:[\t ]+(\S*)|\s*$)")
_NAMES = {"V": "V (mV)", "I": "I (mA)", "T": "T (°C)", "SOC": "SOC"}


def is_ve_direct(lines: list[str]) -> bool:
    return {"V", "I", "Checksum"} <= {field[1] for line in lines if (field := _FIELD.match(line))}


def ve_direct_records(lines: Iterable[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """A block ends with its checksum. The device sends the block that holds the readings once a second."""
    seconds, record, number, line = 0, dict[str, Any](), 0, ""
    for number, line in enumerate(lines, 1):
        if not (field := _FIELD.match(line)):
            continue
        if field[1] != "Checksum":
            record[_NAMES[field[1]]] = field[2]
        elif record:
            yield number, {"time (s)": seconds} | record
            seconds, record = seconds + 1, {}
    if len(record) > 1 and line.endswith("\n"):
        yield number, {"time (s)": seconds} | record
