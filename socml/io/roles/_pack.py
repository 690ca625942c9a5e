"""The cells of a series pack, which add up to its voltage."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from socml._data.contract import EXTREME_CELL_COLUMNS
from socml._utils.jit import Floats
from socml.io._options import Options
from socml.io._physics import typical
from socml.io._report import Report, columns_option, refusal
from socml.io._vocabulary import BASE_UNITS, Unit
from socml.io.repairs._rows import without_blanks
from socml.io.roles._names import Column, Rank, families
from socml.io.table._table import Table
from socml.io.units._measure import Measured, measure
from socml.io.units._spelling import find_unit

_CELL_V = (1.5, 5.0)
_SUM_TOLERANCE = 0.03
_PACK_UNITS = ("V", "0.1V", "10mV", "mV")


def _cell(table: Table, column: Column, units: Mapping[str, Unit]) -> Measured:
    """A BMS may count its cells in mV and its pack in 10 mV, so the unit given need not be the cells'."""
    own = measure(table, column, "voltage", {})
    is_cell = not own.error and _CELL_V[0] < typical(own.values) < _CELL_V[1]
    return own if is_cell or "voltage" not in units else measure(table, column, "voltage", units)


def _untapped(cells: list[Measured]) -> list[Measured]:
    """A balance lead measures each tap against the pack's minus, so a cell is the rise from the last."""
    taps_v = np.array([typical(cell.values) for cell in cells])
    rises = np.diff(taps_v, prepend=0)
    if len(cells) < 2 or not np.all(
        (rises > _CELL_V[0]) & (rises < _CELL_V[1]) & (abs(rises / rises[0] - 1) < 0.25)
    ):
        return cells
    taps = [np.zeros(1), *(without_blanks(cell.values) for cell in cells)]
    return [cell._replace(values=taps[k + 1] - taps[k]) for k, cell in enumerate(cells)]


def cell_sets(table: Table, units: Mapping[str, Unit]) -> list[list[Measured]]:
    """Each numbered set of columns, less its unused slots."""
    sets = []
    for members in families(table.candidates("cells")):
        cells = [_cell(table, column, units) for column in members]
        cells = _untapped([cell for cell in cells if not np.isnan(typical(without_blanks(cell.values)))])
        if members[0].rank == Rank.UNNAMED:
            cells = [cell for cell in cells if _CELL_V[0] < typical(cell.values) < _CELL_V[1]]
        sets += [cells] if cells else []
    return sets


def _total(cells: list[Measured]) -> Floats:
    return np.sum([without_blanks(cell.values) for cell in cells], axis=0)


def sum_of_cells(sets: list[list[Measured]], report: Report) -> list[Measured]:
    """What stands in for a pack's voltage that is not logged, if cells are named."""
    cells = next((cells for cells in sets if cells[0].column.rank < Rank.UNNAMED), None)
    if not cells:
        return []
    report.note("sum_of_cells", "There is no total voltage, so it is the sum of the cells.")
    column = cells[0].column._replace(name=_span(cells))
    return [cells[0]._replace(column=column, values=_total(cells))]


def _span(cells: list[Measured]) -> str:
    return f"{cells[0].column.name} ... {cells[-1].column.name}"


def _adds_up(cells: list[Measured], pack_v: Floats) -> bool:
    some = slice(None, None, max(1, len(pack_v) // 5000))
    total = _total([cell._replace(values=cell.values[some]) for cell in cells])
    return abs(typical(total / without_blanks(pack_v[some])) - 1) < _SUM_TOLERANCE


def scaled_to_cells(table: Table, pack: Measured, sets: list[list[Measured]], report: Report) -> Measured:
    """A pack's voltage without a unit takes the one in which its cells add up to it."""
    if pack.column.unit or not sets or (pack.unit and not pack.warning):
        return pack
    raw = measure(table, pack.column, "voltage", {"voltage": BASE_UNITS["voltage"]}).values
    for unit in filter(None, (find_unit("voltage", symbol) for symbol in _PACK_UNITS)):
        if any(len(cells) > 1 and _adds_up(cells, raw * unit.scale) for cells in sets):
            text = "The cells add up to {name!r} in {unit}."
            report.note("unit_from_cells", text, name=pack.column.name, unit=unit.symbol)
            return Measured(pack.column, raw * unit.scale, unit)
    return pack


def is_extreme_cell(cell_v: float, pack_v: float) -> bool:
    """Whether a voltage could be that of one of a pack's cells."""
    return _CELL_V[0] < cell_v < _CELL_V[1] and pack_v > 1.5 * cell_v


def extreme_cells(table: Table, pack: Measured, options: Options, report: Report) -> dict[str, Floats]:
    """The voltages of the lowest and the highest cell, from columns of their own."""
    found, pack_v = {}, without_blanks(pack.values)
    for role in EXTREME_CELL_COLUMNS:
        for column in table.candidates(role):
            cell = _cell(table, column, options.units)
            volts = without_blanks(cell.values)
            is_cell = not cell.error and is_extreme_cell(typical(volts), typical(pack_v))
            # A value that stays constant while the pack's voltage moves is a limit, not a reading.
            is_limit = is_cell and np.nanstd(volts) < 1e-9 and np.nanstd(pack_v) > 0.005 * typical(pack_v)
            if role in options.chosen and not is_cell:
                text = "{name!r} does not hold the voltage of one cell of a pack. Name another with {option}."
                raise refusal("not_a_cell", text, name=column.name, option=columns_option(role))
            if is_cell and (role in options.chosen or not is_limit):
                found[role], report.columns[role] = cell.values, column.name
                report.units[role] = (cell.unit or BASE_UNITS["voltage"]).symbol
                break
    return found


def add_extreme_cells(log: dict[str, Any], options: Options) -> None:
    """Take the extremes that are not logged from the cells. They are NaN where any cell is missing."""
    cells = [values for name, values in log.items() if name.startswith("voltage_")]
    for role, extreme in zip(EXTREME_CELL_COLUMNS, (np.minimum, np.maximum), strict=True):
        if cells and role not in log and role not in options.chosen:
            log[role] = reduce(extreme, cells)


def cells_of(pack: Measured, sets: list[list[Measured]], report: Report) -> dict[str, Any]:
    """The set that adds up to the pack, or else the first that is named as its cells."""
    # Auxiliary channels on a single cell, such as its two electrodes, are no pack.
    sets = [[cell for cell in cells if typical(pack.values) > 1.5 * typical(cell.values)] for cells in sets]
    sets = [cells for cells in sets if len(cells) > 1]
    cells = next((cells for cells in sets if _adds_up(cells, pack.values)), None)
    if not cells:
        cells = next((cells for cells in sets if cells[0].column.rank < Rank.UNNAMED), None)
        if not cells:
            return {}
        report.add(next(filter(None, (cell.error for cell in cells)), None))
        report.warn(
            "cells_missing",
            "The {cells} add up to {sum_v:.4g} V, and the pack is at {pack_v:.4g} V. Some cells may not be "
            "logged.",
            cells=f"{len(cells)} cells {_span(cells)!r}",
            sum_v=typical(_total(cells)),
            pack_v=typical(pack.values),
        )
    report.columns["cells"] = _span(cells)
    report.units["cells"] = (cells[0].unit or BASE_UNITS["voltage"]).symbol
    return {f"voltage_{k}": cell.values for k, cell in enumerate(cells, 1)}
