"""Feeding the bank: rows are counted one by one, and their means correct it every few seconds."""

from typing import NamedTuple

import numpy as np

from socml._contract import Rows
from socml._jit import Floats, helper, in_place
from socml.cell import PAIRS, Tables, between, locate, locate_temperature, settle, write_terms
from socml.estimators.auto._bank import (
    GAIN_SD,
    OFFSET_SD,
    Bank,
    Model,
    first_bank,
    first_filters,
    seed,
    summarise,
    thin,
)
from socml.estimators.auto._errors import (
    LIFE,
    MISFIT,
    N_DRIFTS,
    SIZE,
    strangeness,
    white_variance,
    write_loadings,
)
from socml.estimators.auto._filter import (
    DRIFTS,
    GAIN,
    OFFSET,
    PAST,
    SOC,
    absorb,
    advance,
    confine,
    linearise,
    recall,
)

OUTPUTS = ("soc", "soc_std", "capacity_ah", "soh", "current_offset")
BLOCK_S = 5.0
_GAP_S = 120.0
# How soon an offset can change, and after how much throughput (in capacities) the capacity can.
_OFFSET_LIFE_H = 720.0
_CAPACITY_LIFE = 2000.0
# A resting cell's drifts renew as if it were worked at this C-rate.
_IDLE_C_RATE = 0.2
# A new bank needs the voltage most, so it takes this long to reach the full white noise.
_SETTLING_S = 1500.0
_LOST_AFTER_BLOCKS = 4
# Validation vouches for a narrow band only under conditions like those of training.
_STRANGE_BAND_SCALE = 1.7

# The block in progress: its length, the hours counted, charge, throughput, and the variance of the count.
# Then the number of usable rows, and their sums.
_SECONDS, _HOURS, _CHARGE, _SWING, _COUNT_VARIANCE, _N, _VOLTS, _CELSIUS, _MID_CHARGE, _UNSEEN = range(10)
# Carried from block to block. While _DOUBT is not 0, the next voltage seeds the bank.
_AGE_S, _BLIND_S, _LAST_RATE, _LAST_V, _JITTER, _DOUBT, _REACH = range(7)
_NOISE, _LAST_MISS, _MISSES, _UPDATES, _STRANGE = range(7, 12)


class Track(NamedTuple):
    block: Floats
    carried: Floats
    means: Floats
    # Rows: the memory of a cell with no past, the share of its past that is left, and that share's block sum.
    memory: Floats
    term_sums: Floats


def begin(tables: Tables, model: Model, soc: float | None) -> tuple[Bank, Track]:
    carried, memory = np.zeros(12), np.zeros((3, tables.lags.shape[2]))
    # A given start keeps a little doubt, so that a wrong one is soon overruled.
    start, deviation, carried[_DOUBT] = (0.5, 12**-0.5, 1.0) if soc is None else (soc, 0.003, 1e-3)
    carried[_LAST_RATE], carried[_REACH], carried[_NOISE], memory[1] = np.nan, 10.0, 3e-3**2, 1.0
    means = np.array([start, 0.0, 1.0, deviation**2])
    track = Track(np.zeros(10), carried, means, memory, np.zeros(tables.gains.shape[2]))
    return first_bank(model, start, deviation), track


@helper
def _watch(carried: Floats, innovation: float, R: float, S: float, n_rows: float) -> None:
    """From the likeliest filter's misses, learn the sensor's noise and notice when the bank is lost."""
    carried[_UPDATES] += 1
    if carried[_UPDATES] > 3:
        excess = (min((innovation - carried[_LAST_MISS]) ** 2 / 2, 9 * S) - R) * n_rows
        carried[_NOISE] = max(carried[_NOISE] + max(1 / (carried[_UPDATES] + 5), 0.01) * excess, 0.0)
    carried[_LAST_MISS] = innovation
    carried[_MISSES] = carried[_MISSES] + 1 if innovation**2 > 36 * S else 0
    if carried[_MISSES] >= _LOST_AFTER_BLOCKS:
        carried[_DOUBT], carried[_REACH], carried[_MISSES] = 0.01, 10.0, 0


@in_place
def _close_block(bank: Bank, track: Track, tables: Tables, model: Model, scratch: Floats) -> int:
    """Step every filter over the block, and return how many are left."""
    block, carried, means, memory, shared = track
    if block[_SECONDS] + block[_N] == 0:
        return len(bank.mode)
    n_rows, faded, swing = max(block[_N], 1.0), memory[2], block[_SWING]
    for j in range(len(shared)):
        shared[j] /= n_rows
    n = PAST
    for j in range(len(faded)):
        faded[j] /= n_rows
        if memory[1, j] > 0.01:
            n = bank.x.shape[1]
    if n == PAST:
        memory[1, :] = 0.0
    keep, Q, H, PH, terms = scratch[0, :n], scratch[1, :n], scratch[2], scratch[3], scratch[4, : len(shared)]
    keep[:], Q[:] = 1.0, 0.0
    Q[SOC] = model.counting_variance * swing + block[_COUNT_VARIANCE]
    for j in range(N_DRIFTS):
        renewal = (swing + _IDLE_C_RATE * block[_SECONDS] / 3600) / model.drifts[j, LIFE]
        # An offset or a risen resistance wanders, but does not return to zero.
        keep[DRIFTS + j] = np.exp(-renewal) if j >= MISFIT else 1.0
        Q[DRIFTS + j] = model.drifts[j, SIZE] ** 2 * -np.expm1(-2 * renewal)

    celsius, lag = block[_CELSIUS] / n_rows, block[_CHARGE] - block[_MID_CHARGE] / n_rows
    place, loadings = locate_temperature(tables.knots_c, celsius), H[DRIFTS:PAST]
    white_share = max(BLOCK_S / max(block[_SECONDS], 1.0), 0.25) * min(
        0.02 + carried[_AGE_S] / _SETTLING_S, 1.0
    )
    # Student's tails forgive a spike. At the first sample they would spread the weight over every SOC.
    degrees = 6.0 if carried[_AGE_S] > 0 else 60.0
    sensor_variance = (block[_UNSEEN] + carried[_NOISE]) / n_rows
    # All take the leader's loadings. With their own, the bank would favour an SOC where errors are small.
    leader = 0
    for h in range(len(bank.mode)):
        leader = h if bank.log_weight[h] > bank.log_weight[leader] else leader
    recall(bank.x[leader], tables, shared, faded, terms)
    write_loadings(tables, model.errors, place, celsius, bank.x[leader, SOC], terms, loadings)
    if block[_N]:
        pace = max(1 / (carried[_UPDATES] + 1), 0.005)
        carried[_STRANGE] += pace * (strangeness(tables, celsius, loadings) - carried[_STRANGE])

    for h in range(len(bank.mode)):
        x, P, mode = bank.x[h], bank.P[h], model.modes[bank.mode[h]]
        Q[OFFSET] = mode[OFFSET_SD] ** 2 * min(block[_SECONDS] / 3600 / _OFFSET_LIFE_H, 1.0)
        Q[GAIN] = mode[GAIN_SD] ** 2 * swing / _CAPACITY_LIFE
        advance(x, P, keep, Q, block[_CHARGE], block[_HOURS])
        if block[_N]:
            soc = x[SOC] - x[GAIN] * lag
            recall(x, tables, shared, faded, terms)
            if carried[_AGE_S] == 0:
                write_loadings(tables, model.errors, place, celsius, soc, terms, loadings)
            expected, bend = linearise(x, P, tables, place, soc, terms, faded, H)
            R = (white_variance(loadings) + bend) * white_share + sensor_variance
            innovation = block[_VOLTS] / n_rows - expected
            S = absorb(x, P, H[:n], PH, R, innovation)
            bank.log_weight[h] -= (np.log(S) + (degrees + 1) * np.log1p(innovation**2 / S / degrees)) / 2
            if h == leader:
                _watch(carried, innovation, R, S, n_rows)
        confine(x, P, n, tables.knots[0], model.highest_soc)

    block[:], shared[:], faded[:] = 0.0, 0.0, 0.0
    size = thin(bank, PH, carried[_UPDATES] % 8 == 7)
    summarise(first_filters(bank, size), means)
    return size


@helper
def _varies(carried: Floats, jump: float) -> bool:
    return abs(jump) > 0.02 or carried[_JITTER] > 0.02**2


@helper
def _count(track: Track, tables: Tables, model: Model, step_s: float, rate: float, jump: float) -> float:
    """Add a row's charge to the block. Return the variance of the current that its sampling hides."""
    block, carried, _, memory, _ = track
    # Across a gap the current is known only if it is steady on both sides. Else take the cell as parked.
    parked = step_s > _GAP_S and (_varies(carried, jump) or (abs(rate) < 0.03 and step_s > 900))
    flowed, hours = (0.0, 0.0) if parked else (rate, step_s / 3600)
    for j in range(memory.shape[1]):
        memory[1, j] *= settle(memory[0], j, tables.lags[0, 0, j], flowed, step_s)
        if memory[1, j] < 1e-9:
            memory[1, j] = 0.0
    block[_SECONDS] += step_s
    block[_HOURS] += hours
    block[_CHARGE] += flowed * hours
    block[_SWING] += abs(flowed) * hours
    carried[_AGE_S] += step_s
    carried[_BLIND_S] += step_s
    carried[_JITTER] = 0.9 * carried[_JITTER] + 0.05 * jump * jump if step_s <= _GAP_S else 0.0
    if step_s > _GAP_S:
        block[_COUNT_VARIANCE] += min(0.01 * step_s / 3600, 0.005) ** 2
    elif step_s > 1.5 * model.usual_step_s:
        unseen = (carried[_JITTER] + jump * jump / 2) / 2 * (1 - model.usual_step_s / step_s)
        block[_COUNT_VARIANCE] += unseen * hours**2 * min(step_s / 20, 1.0)
        return unseen
    return 0.0


@helper
def _unseen_gain(tables: Tables, soc: float, celsius: float, step_s: float) -> float:
    """The volts by which one C-rate, held over this step, moves the pairs."""
    place, (knot, along) = locate_temperature(tables.knots_c, celsius), locate(tables.knots, soc)
    gain = 0.0
    for column in range(PAIRS, tables.gains.shape[2]):
        tau_s = tables.lags[0, 0, 1 + (column - PAIRS) // 2]
        gain += between(tables.gains, place, knot, along, column) * -np.expm1(-step_s / tau_s)
    return gain


@helper
def _gather(track: Track, tables: Tables, rate: float, volts: float, celsius: float, terms: Floats) -> None:
    block, _, _, memory, term_sums = track
    write_terms(rate, memory[0], tables.gains, terms)
    for j in range(len(terms)):
        term_sums[j] += terms[j]
    for j in range(memory.shape[1]):
        memory[2, j] += memory[1, j]
    block[_N] += 1
    block[_VOLTS] += volts
    block[_CELSIUS] += celsius
    block[_MID_CHARGE] += block[_CHARGE]


@in_place
def _follow(
    bank: Bank,
    track: Track,
    tables: Tables,
    model: Model,
    rows: Rows,
    out: Floats,
    scratch: Floats,
    paused: int,
) -> tuple[int, int]:
    """Go on from a row that is counted already, or from -1. Pause at a row where the bank must be seeded.

    Return that row, or -1 at the end, and the number of filters.
    """
    block, carried, means, _, term_sums = track
    for k in range(max(paused, 0), len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / model.capacity_ah, rows.voltage[k]
        if k != paused:
            jump = 0.0 if np.isnan(carried[_LAST_RATE]) else rate - carried[_LAST_RATE]
            carried[_LAST_RATE] = rate
            if step_s > _GAP_S:
                bank = first_filters(bank, _close_block(bank, track, tables, model, scratch))
            varies = _varies(carried, jump)
            unseen = _count(track, tables, model, step_s, rate, jump)
            if not np.isnan(volts):
                changed = abs(volts - carried[_LAST_V]) > 0.005 or varies
                if carried[_BLIND_S] > _GAP_S and changed and carried[_DOUBT] == 0:
                    carried[_DOUBT], carried[_REACH] = 0.3, 0.005 + carried[_BLIND_S] / 7200
                carried[_BLIND_S], carried[_LAST_V] = 0.0, volts
                if carried[_DOUBT] > 0:
                    return k, _close_block(bank, track, tables, model, scratch)
                if unseen > 0:
                    block[_UNSEEN] += (
                        unseen * _unseen_gain(tables, means[SOC], rows.temperature[k], step_s) ** 2
                    )
        if not np.isnan(volts):
            _gather(track, tables, rate, volts, rows.temperature[k], scratch[4, : len(term_sums)])
        # A circuit fitted to slow samples is right only in the mean over as long a time.
        block_s = max(min(0.9 * BLOCK_S, 0.9 + carried[_AGE_S] / 5), 0.9 * model.usual_step_s)
        if carried[_AGE_S] == 0 or block[_SECONDS] >= block_s:
            bank = first_filters(bank, _close_block(bank, track, tables, model, scratch))

        widening = max(_STRANGE_BAND_SCALE - model.band_scale, 0.0) * carried[_STRANGE]
        out[k, 0] = means[SOC] + means[GAIN] * (block[_CHARGE] - means[OFFSET] * block[_HOURS])
        out[k, 1] = np.sqrt((model.band_scale + widening) ** 2 * means[-1] + model.least_variance)
        out[k, 2], out[k, 3] = model.capacity_ah / means[GAIN], 1 / means[GAIN]
        out[k, 4] = means[OFFSET] * model.capacity_ah
    return -1, len(bank.mode)


def follow(bank: Bank, track: Track, tables: Tables, model: Model, rows: Rows, out: Floats) -> Bank:
    """Write `OUTPUTS` for each row. The track is changed in place; the bank is returned."""
    carried, memory, paused = track.carried, track.memory, -1
    scratch = np.zeros((5, max(bank.x.shape[1], len(track.term_sums))))
    while True:
        paused, size = _follow(bank, track, tables, model, rows, out, scratch, paused)
        bank = first_filters.py_func(bank, size)
        if paused < 0:
            return bank
        # The memory gathered so far becomes each old filter's past, so that new filters can have another.
        left = np.r_[np.ones(PAST), memory[1]]
        bank = bank._replace(
            x=bank.x * left + np.r_[np.zeros(PAST), memory[0]], P=bank.P * np.outer(left, left)
        )
        bank = seed(bank, model, carried[_LAST_RATE], carried[_REACH], carried[_DOUBT])
        memory[0], memory[1], carried[_DOUBT], carried[_AGE_S] = 0.0, 1.0, 0.0, 0.0
