"""One column's values in A, V, °C, Ah or W, by the option, the values, the header or their size."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from socml._utils.diagnostic import Diagnostic, error, warning
from socml._utils.jit import Floats
from socml.exceptions import DataWarning
from socml.io._physics import typical
from socml.io._report import either_unit, units_option
from socml.io._vocabulary import BASE_UNITS, UNITS, Unit
from socml.io.roles._names import Column
from socml.io.table._cells import Cells, from_text
from socml.io.table._table import Table
from socml.io.units._spelling import NUMBER_AND_UNIT, find_unit

_HIGHEST_VOLTS = 1500
_HOTTEST_TEST_C = 65
_KELVINS = (220, 370)
# Whole numbers of this size are no lithium-ion battery in V or in mV, but one of 12 V or 48 V in 10 mV.
_NO_BATTERY_IN_MV = ((1000, 1700), (4600, 5900))


class Measured(NamedTuple):
    """`unit` is None if nothing gave one. The diagnostics are reported only if the column is used."""

    column: Column
    values: Floats
    unit: Unit | None
    warning: Diagnostic | None = None
    error: Diagnostic | None = None

    @property
    def is_live(self) -> bool:
        """A sensor that always reads 0 is absent."""
        return bool(np.fmax.reduce(self.values, initial=0) or np.fmin.reduce(self.values, initial=0))


def convert(values: Floats, unit: Unit | None) -> Floats:
    return values * unit.scale + unit.offset if unit and (unit.scale, unit.offset) != (1, 0) else values


def is_whole(values: Floats) -> bool:
    return not np.any(np.nan_to_num(values[:: max(1, len(values) // 5000)]) % 1)


def written_numbers(table: Table, cells: Cells, dimension: str) -> tuple[Floats, Unit | None]:
    """The numbers, and the unit that they carry, as in "13.2V". Those in another unit are converted to it."""
    values = table.numbers(cells)
    suffixed = filter(None, (re.match(NUMBER_AND_UNIT, text) for text in cells.examples()))
    units = [unit for text in suffixed if (unit := find_unit(dimension, text["unit"]))]
    if not units:
        return values, None
    commonest = max(units, key=units.count)
    parts = pc.extract_regex(cells.text.combine_chunks(), NUMBER_AND_UNIT)
    numbers = table.numbers(from_text(pc.struct_field(parts, "number")))
    spelled = pc.struct_field(parts, "unit").dictionary_encode()
    codes, values = spelled.indices.fill_null(-1).to_numpy(), values.copy()
    for code, text in enumerate(spelled.dictionary.to_pylist()):
        if unit := find_unit(dimension, text):
            rows = codes == code
            values[rows] = (
                numbers[rows]
                if unit == commonest
                else (convert(numbers[rows], unit) - commonest.offset) / commonest.scale
            )
    return values, commonest


def measure(table: Table, column: Column, dimension: str, given: Mapping[str, Unit]) -> Measured:
    values, carried = written_numbers(table, table.cells(column.position), dimension)
    if unit := given.get(dimension):
        return Measured(column, convert(values, unit), unit)
    stated = carried or column.unit
    if column.unknown and not stated:
        text = "The unit {unit!r} of {name!r} is not known. Give it with {option}."
        unknown = error(
            "unknown_unit", text, unit=column.unknown, name=column.name, option=units_option(dimension)
        )
        return Measured(column, values, None, error=unknown)
    judged = Measured(column, values, stated)
    if judge := {"voltage": _judge_voltage, "temperature": _judge_temperature}.get(dimension):
        judged = judge(judged, typical(values))
    return judged._replace(values=convert(values, judged.unit))


def _warned(raw: Measured, code: str, text: str, **values: Any) -> Measured:
    return raw._replace(warning=warning(DataWarning, code, text, name=raw.column.name, **values))


def _refused(raw: Measured, text: str, **values: Any) -> Measured:
    return raw._replace(error=error("implausible_unit", text, name=raw.column.name, **values))


def _by_size(raw: Measured, size: float, dimension: str, symbol: str) -> Measured:
    text = "{name!r} is about {size:.0f}, so it was read as {unit}. Confirm or override with {option}."
    raw = raw._replace(unit=find_unit(dimension, symbol))
    return _warned(raw, "unit_inferred", text, size=size, unit=symbol, option=units_option(dimension))


def _judge_voltage(raw: Measured, size: float) -> Measured:
    stated = raw.unit and raw.unit.symbol
    if not stated and any(low < size < high for low, high in _NO_BATTERY_IN_MV) and is_whole(raw.values):
        text = (
            "{name!r} is about {size:.0f} and has no unit, which suits a battery neither in V nor in mV. "
            "Settle it with {option}."
        )
        return _refused(raw, text, size=size, option=either_unit("voltage", "10mV", "mV"))
    if size > _HIGHEST_VOLTS and stated in (None, BASE_UNITS["voltage"].symbol):
        return _by_size(raw, size, "voltage", "mV")
    is_multiple = raw.unit is not None and raw.unit not in UNITS["voltage"]
    if (stated == "mV" and 1 < size < 5) or (is_multiple and convert(np.array(size), raw.unit) < 1):
        text = (
            "{name!r} is about {size:.4g}, which no cell shows in {unit}. If the values are volts, or have a "
            "point between thousands, pass {option}."
        )
        return _refused(raw, text, size=size, unit=stated, option=units_option("voltage", "V"))
    return raw


def _judge_temperature(raw: Measured, size: float) -> Measured:
    if raw.unit or not size > _HOTTEST_TEST_C:
        return raw
    # Whole tenths of a degree at room temperature would pass for a frozen battery in kelvins.
    if _KELVINS[0] < size < _KELVINS[1] and not (is_whole(raw.values) and size < 273):
        return _by_size(raw, size, "temperature", "K")
    if size < 150:
        text = "{name!r} is about {size:.0f}, has no unit and was read as °C. Settle it with {option}."
        return _warned(raw, "unit_assumed", text, size=size, option=either_unit("temperature", "F", "C"))
    text = "{name!r} is about {size:.0f} and has no unit. Give it, as in {option}."
    return _refused(raw, text, size=size, option=either_unit("temperature", "0.1C", "0.1K"))
