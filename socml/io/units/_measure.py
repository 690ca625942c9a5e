"""One column's values in A, V, °C, Ah or W, by the option, the values, the header or their size."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from socml._utils.jit import Floats
from socml.io._physics import typical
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
    """`unit` is None if nothing gave one. If the column is used, `doubt` warns and `fault` stops."""

    column: Column
    values: Floats
    unit: Unit | None
    doubt: str = ""
    fault: str = ""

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
    usual = max(units, key=units.count)
    parts = pc.extract_regex(cells.text.combine_chunks(), NUMBER_AND_UNIT)
    numbers = table.numbers(from_text(pc.struct_field(parts, "number")))
    spelled = pc.struct_field(parts, "unit").dictionary_encode()
    codes, values = spelled.indices.fill_null(-1).to_numpy(), values.copy()
    for code, text in enumerate(spelled.dictionary.to_pylist()):
        if unit := find_unit(dimension, text):
            rows = codes == code
            values[rows] = (
                numbers[rows]
                if unit == usual
                else (convert(numbers[rows], unit) - usual.offset) / usual.scale
            )
    return values, usual


def measure(table: Table, column: Column, dimension: str, given: Mapping[str, Unit]) -> Measured:
    values, carried = written_numbers(table, table.cells(column.position), dimension)
    if unit := given.get(dimension):
        return Measured(column, convert(values, unit), unit)
    stated = carried or column.unit
    if column.unknown and not stated:
        fault = (
            f"The unit {column.unknown!r} of {column.name!r} is not known. Give it with {_option(dimension)}."
        )
        return Measured(column, values, None, fault=fault)
    as_stated = Measured(column, values, stated)
    judged = {"voltage": _judge_voltage, "temperature": _judge_temperature}.get(dimension, lambda m: m)(
        as_stated
    )
    return judged._replace(values=convert(values, judged.unit))


def _option(dimension: str, *units: str) -> str:
    return " or ".join(f"units={{'{dimension}': {unit}}}" for unit in [*map(repr, units)] or ["..."])


def _by_size(raw: Measured, dimension: str, symbol: str) -> Measured:
    doubt = (
        f"{raw.column.name!r} is about {typical(raw.values):.0f}, so it was read as {symbol}. Confirm or "
        f"override with {_option(dimension)}."
    )
    return raw._replace(unit=find_unit(dimension, symbol), doubt=doubt)


def _judge_voltage(raw: Measured) -> Measured:
    size, name, stated = typical(raw.values), raw.column.name, raw.unit and raw.unit.symbol
    if not stated and any(low < size < high for low, high in _NO_BATTERY_IN_MV) and is_whole(raw.values):
        fault = (
            f"{name!r} is about {size:.0f} and has no unit, which suits a battery neither in V nor in mV. "
            f"Settle it with {_option('voltage', '10mV', 'mV')}."
        )
        return raw._replace(fault=fault)
    if size > _HIGHEST_VOLTS and stated in (None, BASE_UNITS["voltage"].symbol):
        return _by_size(raw, "voltage", "mV")
    is_multiple = raw.unit is not None and raw.unit not in UNITS["voltage"]
    if (stated == "mV" and 1 < size < 5) or (is_multiple and convert(np.array(size), raw.unit) < 1):
        fault = (
            f"{name!r} is about {size:.4g}, which no cell shows in {stated}. If the values are volts, or "
            f"have a point between thousands, pass {_option('voltage', 'V')}."
        )
        return raw._replace(fault=fault)
    return raw


def _judge_temperature(raw: Measured) -> Measured:
    size, name = typical(raw.values), raw.column.name
    if raw.unit or not size > _HOTTEST_TEST_C:
        return raw
    # Whole tenths of a degree at room temperature would pass for a frozen battery in kelvins.
    if _KELVINS[0] < size < _KELVINS[1] and not (is_whole(raw.values) and size < 273):
        return _by_size(raw, "temperature", "K")
    if size < 150:
        doubt = (
            f"{name!r} is about {size:.0f}, has no unit and was read as °C. Settle it with "
            f"{_option('temperature', 'F', 'C')}."
        )
        return raw._replace(doubt=doubt)
    cure = _option("temperature", "0.1C", "0.1K")
    fault = f"{name!r} is about {size:.0f} and has no unit. Give it, as in {cure}."
    return raw._replace(fault=fault)
