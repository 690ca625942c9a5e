"""A clock that is split over two columns: whole seconds, and the fraction of a second, as ROS writes it."""

import numpy as np

from socml._utils.jit import Floats
from socml.io.roles._names import Column, words_of
from socml.io.table._table import Table
from socml.io.units._spelling import find_unit


def _stem(column: Column) -> list[str]:
    return words_of(column.name).split()[:-1]


def find_fraction(table: Table) -> tuple[Column, Floats] | None:
    """The column that counts the part of a second and wraps around, and its values in seconds."""
    clocks = table.candidates("time") + table.candidates("timestamp")
    for column in clocks if len(clocks) > 1 else ():
        unit = find_unit("time", words_of(column.name).rpartition(" ")[2])
        if not unit or unit.scale >= 1:
            continue
        has_partner = any(c.position != column.position and _stem(c) == _stem(column) for c in clocks)
        seconds = table.numbers(table.cells(column.position)) * unit.scale
        is_fraction = not np.any((seconds < 0) | (seconds >= 1)) and np.any(np.diff(seconds) < 0)
        if is_fraction and (has_partner or not _stem(column)):
            return column, np.nan_to_num(seconds)
    return None
