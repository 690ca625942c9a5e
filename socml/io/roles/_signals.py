"""The battery's own current and voltage, among those of chargers, motors and other batteries."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from socml._data.clock import MIN_VOLTAGE_V
from socml._utils.jit import Floats
from socml.io._physics import ONE_CELL_V, ROWS_TO_JUDGE, filled, peak, resistance_ohm, response_r2, typical
from socml.io._report import NotALogError, Report, columns_option, listed, refusal, units_option
from socml.io._vocabulary import BASE_UNITS, FLOWS_IN, FLOWS_OUT, OF_THE_BATTERY, REQUIRED, Unit
from socml.io.roles._names import Rank, preference, several, words_of
from socml.io.table._table import Table
from socml.io.units._measure import Measured, measure

_CLEAR_RESPONSE = 0.4
_FAR_BETTER = 0.25
_SAME_TOLERANCE = 0.03
_LARGEST_SAG = 0.4
_MIN_ROWS_TO_GUESS = 20


class Pair(NamedTuple):
    current: Measured
    voltage: Measured


def _sample(signal: Measured) -> Floats:
    """Rows from all along a long log, in blocks that keep the changes from one to the next."""
    values, block = signal.values, ROWS_TO_JUDGE // 100
    if len(values) <= ROWS_TO_JUDGE:
        return values
    return values[
        np.add.outer(np.linspace(0, len(values) - block, 100).astype(int), np.arange(block)).ravel()
    ]


def _volts(voltage: Measured) -> Floats:
    return np.where(_sample(voltage) == 0, np.nan, _sample(voltage))


def _response(current: Measured, voltage: Measured) -> float:
    return response_r2(_sample(current), _volts(voltage))


def _same(one: Measured, other: Measured) -> bool:
    """Whether two columns are one signal, perhaps in another unit, sign or place of measurement."""
    a, b = (np.abs(filled(_sample(signal))) for signal in (one, other))
    return bool(np.abs(a - b).sum() <= _SAME_TOLERANCE * a.sum())


def _moves_with(cell: Measured, pack: Measured) -> bool:
    ratio = _volts(pack) / _volts(cell)
    if np.isnan(ratio).all():
        return False
    return bool(np.nanstd(ratio) / typical(ratio) < np.nanstd(_volts(cell)) / typical(cell.values))


def _tied(signals: list[Measured]) -> list[Measured]:
    return [signal for signal in signals if preference(signal.column) == preference(signals[0].column)]


def _own_first(signals: list[Measured]) -> list[Measured]:
    """Beside another that is called the battery's, a plain "Current" or "Voltage" is something else's."""
    own = [signal for signal in signals if OF_THE_BATTERY.search(words_of(signal.column.name))]
    return own if own and not _same(own[0], signals[0]) else signals


def _rivals(signals: list[Measured]) -> list[Measured]:
    """The candidates to compare by their values.

    A charger's are left out, as they respond to each other too.
    """
    ranked = [s for s in signals if s.column.rank <= Rank.NEUTRAL and not s.column.unknown]
    return ranked or _tied(signals)


def candidates(table: Table, role: str, units: Mapping[str, Unit]) -> list[Measured]:
    """A role's working sensors, best named first. If none works, the first that has numbers."""
    signals = [measure(table, column, role, units) for column in table.candidates(role)]
    if len(signals) < 2:
        return signals
    numeric = [signal for signal in signals if not np.isnan(signal.values).all()] or signals
    working = [signal for signal in numeric if signal.is_live]
    # A battery at rest has a current of 0 too, and a charger's current is no better for being there.
    if role == "current" and all(signal.column.rank == Rank.OTHER_DEVICE for signal in working):
        return numeric
    return working or numeric[:1]


def _choose_voltage(voltages: list[Measured], currents: list[Measured]) -> Measured:
    rivals = _rivals(voltages)
    if len(rivals) == 1:
        return rivals[0]
    # A vague name must respond to the best-named current, since it may have a current of its own beside it.
    responses = [
        max(
            _response(i, v)
            for i in (currents if v.column.rank <= max(Rank.BATTERY, rivals[0].column.rank) else currents[:1])
        )
        for v in rivals
    ]
    responding = [v for v, score in zip(rivals, responses, strict=True) if score > max(responses) / 2]
    kept = responding if max(responses) > _CLEAR_RESPONSE else rivals
    # A cell responds as well as its pack does, or better if the pack is logged in whole volts.
    cell = next((v for v in kept if typical(v.values) < ONE_CELL_V), None)
    packs = [v for v in rivals if cell and typical(v.values) > ONE_CELL_V and _moves_with(cell, v)]
    rivals = packs or kept
    best, *others = _tied(_own_first(rivals))
    if others := [v for v in others if not _same(best, v)]:
        raise several("voltage", [v.column for v in (best, *others)])
    return best


def _choose_current(currents: list[Measured], voltage: Measured) -> Measured:
    rivals = _rivals(currents)
    if len(rivals) == 1:
        return rivals[0]
    scores = {i.column: _response(i, voltage) for i in rivals}
    top = max(scores.values())
    if top > _CLEAR_RESPONSE:
        rivals = [i for i in rivals if scores[i.column] > top - _FAR_BETTER]
    best, *others = sorted(_tied(_own_first(rivals)), key=lambda i: -scores[i.column])
    unexplained = 1 - scores[best.column]
    is_clear = 1 - unexplained > _CLEAR_RESPONSE
    others = [
        i
        for i in others
        if not _same(best, i) and not (is_clear and 1 - scores[i.column] > 2 * unexplained + 0.01)
    ]
    if others:
        raise several("current", sorted(i.column for i in (best, *others)))
    return best


def _net_of_one_way(currents: list[Measured], voltage: Measured) -> Measured | None:
    """Where only what flows in and what flows out are logged, the battery takes the difference."""
    outs = [i for i in currents if FLOWS_OUT.search(words_of(i.column.name))]
    ins = [
        i
        for i in currents
        if FLOWS_IN.search(words_of(i.column.name)) and i.column not in [o.column for o in outs]
    ]
    nets = [
        into._replace(
            column=into.column._replace(name=f"{into.column.name} - {out.column.name}", rank=Rank.DERIVED),
            values=np.abs(into.values) - np.abs(out.values),
        )
        for into, out in product(ins, outs)
        if (into.unit is None) == (out.unit is None) and not out.error and not _same(into, out)
    ]
    if not nets:
        return None
    net = max(nets, key=lambda net: _response(net, voltage))
    return net if _response(net, voltage) >= max(_response(i, voltage) for i in currents) - 0.05 else None


def _is_power(one: Measured, other: Measured, voltage: Measured) -> bool:
    """Whether `one` is `other` times the voltage, in whatever unit."""
    with np.errstate(all="ignore"):
        decades = np.log10(abs(typical(_sample(one) / _sample(other) / _volts(voltage))))
    return bool(abs(decades - np.rint(decades)) < 0.01 and np.rint(decades) % 3 == 0)


def _guess(currents: list[Measured], voltages: list[Measured], names: list[str]) -> Pair:
    """Without a header, the voltage is the highest steady column that sags a little with a current."""
    pairs = []
    for voltage in voltages:
        volts, typical_v = _volts(voltage), typical(voltage.values)
        is_steady = np.abs(volts - typical_v) < typical_v / 2
        if not typical_v > 1 or is_steady.mean() < 0.9 or is_steady.sum() < _MIN_ROWS_TO_GUESS:
            continue
        for current in currents:
            amps = _sample(current)[is_steady]
            sag = abs(resistance_ohm(amps, volts[is_steady])) * peak(amps) / typical_v
            if 0 < sag < _LARGEST_SAG and response_r2(amps, volts[is_steady]) > _CLEAR_RESPONSE:
                pairs.append(Pair(current, voltage))
    if pairs:
        voltage = max((pair.voltage for pair in pairs), key=lambda v: typical(v.values))
        responding = [pair.current for pair in pairs if pair.voltage is voltage]
        responding = [i for i in responding if not any(_is_power(i, other, voltage) for other in responding)]
        if responding:
            return Pair(_choose_current(responding, voltage), voltage)
    text = (
        "There is no header, and the values of the columns {names} do not show which is which. Give their "
        "numbers with {option}."
    )
    raise refusal("no_header", text, NotALogError, names=listed(names, 30), option=columns_option(*REQUIRED))


def choose(table: Table, voltages: list[Measured], units: Mapping[str, Unit], report: Report) -> Pair:
    """Names decide, unless they tie or the voltage clearly responds to another current."""
    currents, powers = candidates(table, "current", units), candidates(table, "power", units)
    if any(signal.column.rank == Rank.UNNAMED for signal in currents + voltages):
        return _guess(currents, voltages, table.names)
    voltage = _choose_voltage(voltages, _rivals(currents or powers))
    if powers and (not currents or powers[0].column.rank < Rank.OTHER_DEVICE):
        power = _choose_current(powers, voltage)
        text = "The battery's current is not logged, so it is {name!r} over the voltage."
        report.note("current_from_power", text, name=power.column.name)
        if not power.unit and not power.error:
            text = "{name!r} has no unit and was read as W. Settle it with {option}."
            report.warn("unit_assumed", text, name=power.column.name, option=units_option("power"))
        amps = power.values / np.where(np.abs(voltage.values) < MIN_VOLTAGE_V, np.nan, voltage.values)
        return Pair(power._replace(values=amps, unit=power.unit or BASE_UNITS["power"]), voltage)
    one_way = _net_of_one_way(currents, voltage) if currents[0].column.rank == Rank.OTHER_DEVICE else None
    pair = Pair(one_way or _choose_current(currents, voltage), voltage)
    for role, signal in zip(pair._fields, pair, strict=True):
        if signal.column.rank == Rank.OTHER_DEVICE:
            text = (
                "By its name, {name!r} may not be the battery's whole {role}, but there is no other. "
                "Confirm or override with {option}."
            )
            report.warn("other_device", text, name=signal.column.name, role=role, option=columns_option(role))
    return pair


def check_usable(table: Table, role: str, signal: Measured, report: Report) -> None:
    report.add(signal.error)
    cells, found = (
        table.cells(signal.column.position),
        {"name": signal.column.name, "option": columns_option(role)},
    )
    # A signal that is logged seldom leaves its other rows empty, where a wrong column holds text.
    n_numbers = np.count_nonzero(~np.isnan(signal.values))
    if n_numbers <= 0.02 * (len(cells.text) - cells.text.null_count):
        text = (
            "Column {name!r} holds next to no numbers ({examples}). Write plain numbers, or name another "
            "with {option}."
        )
        raise refusal("not_numbers", text, examples=listed(cells.examples(), 2) or "it is empty", **found)
    if role == "voltage" and not signal.is_live:
        raise refusal("no_voltage", "Column {name!r} always reads 0. Name another with {option}.", **found)
    report.add(signal.warning)
