"""Following the rows: each is counted, and every few seconds their means step the bank."""

import numpy as np

from socml._clock import Rows
from socml._jit import Floats, helper, in_place
from socml._records import Records
from socml.cell import CHARGE, DISCHARGE, KINETIC, PAIRS, Place, locate_temperature, settle, write_terms
from socml.estimators.auto._anchors import NONE, find_anchor
from socml.estimators.auto._measurement import circuit_voltage, look_up, recall
from socml.estimators.auto._model import Model
from socml.estimators.auto._reseed import begin, fold_memory
from socml.estimators.auto._state import (
    MOST_FILTERS,
    N_MEMORY,
    N_PAIRS,
    N_TERMS,
    TERM_200_S,
    Filter,
    Track,
    Work,
    X,
)
from socml.estimators.auto._step import step

OUTPUTS = (
    "soc",
    "soc_std",
    "capacity_ah",
    "soh",
    "current_offset",
    "voltage_residual",
    "remaining_ah",
    "soh_std",
    "resistance_growth",
)
_VANISHED = 1e-9
# A block closes a little early, so that a clock's jitter does not add a row to it.
_BLOCK_SHARE = 0.8999
_LEAST_REACH_SOC = 0.005


@helper
def _pass_time(track: Track, model: Model, rate: float, seconds: float) -> None:
    memory = track.memory
    for j in range(N_MEMORY):
        memory.left[j] *= settle(memory.shared, j, model.tables.lags[0, 0, j], rate, seconds)
        if memory.left[j] < _VANISHED:
            memory.left[j] = 0.0
    track.block.seconds += seconds
    track.watch.age_s += seconds


@helper
def _cross_gap(track: Track, model: Model, gap_s: float) -> None:
    """Take the battery to have rested, and call for new starts in case it did not."""
    tuning, doubt = model.tuning, track.doubt
    _pass_time(track, model, 0.0, gap_s)
    track.block.count_variance += min(tuning.gap_soc_per_hour * gap_s / 3600, tuning.gap_most_soc) ** 2
    doubt.reach = (
        max(doubt.reach if doubt.share > 0 else 0.0, _LEAST_REACH_SOC) + tuning.gap_c_rate * gap_s / 3600
    )
    doubt.share, doubt.waits, doubt.provisional = max(doubt.share, tuning.gap_doubt), 0, False
    track.anchoring.held_s = 0.0


@helper
def count(track: Track, model: Model, step_s: float, rate: float) -> float:
    """Add a row's charge to the block. Return the variance of the current that its sampling hides."""
    tuning, block, watch, hours = model.tuning, track.block, track.watch, step_s / 3600
    jump = 0.0 if np.isnan(watch.rate) else rate - watch.rate
    watch.rate = rate
    _pass_time(track, model, rate, step_s)
    block.counted_h += hours
    block.charge += rate * hours
    block.throughput += abs(rate) * hours
    watch.jitter += tuning.jitter_pace * (jump * jump / 2 - watch.jitter)
    if step_s <= tuning.slow_steps * model.cell.usual_step_s:
        return 0.0
    unseen = (watch.jitter + jump * jump / 2) / 2 * (1 - model.cell.usual_step_s / step_s)
    block.count_variance += unseen * hours**2 * min(step_s / tuning.load_memory_s, 1.0)
    return unseen


@helper
def _pairs_gain(track: Track, model: Model, place: Place, step_s: float, work: Work) -> float:
    """The volts by which one C-rate, held over this step, moves the pairs. It leaves the gains in `work`."""
    look_up(model, place, track.summary.x[X.SOC], work)
    gain = 0.0
    for pair in range(N_PAIRS):
        reached = -np.expm1(-step_s / model.tables.lags[0, 0, 1 + pair])
        gain += (work.gains[PAIRS + 2 * pair] + work.gains[PAIRS + 2 * pair + 1]) * reached
    return gain


@helper
def _agrees(track: Track, model: Model, place: Place, step_s: float, volts: float, work: Work) -> bool:
    """Whether the last voltage vouches for this one, given how the current has changed."""
    gain = _pairs_gain(track, model, place, step_s, work)
    gain += max(work.gains[CHARGE], work.gains[DISCHARGE]) + work.gains[KINETIC]
    ohmic_v = gain * (1 + track.summary.x[X.RESISTANCE]) * (track.watch.rate - track.doubt.last_rate)
    return abs(volts - track.doubt.last_v - ohmic_v) < model.tuning.agreeing_v + abs(ohmic_v)


@helper
def _settle_doubt(
    bank: Records, track: Track, model: Model, place: Place, step_s: float, volts: float, work: Work
) -> bool:
    """Decide whether to reseed on this voltage. No single sample may move the bank for good."""
    doubt, tuning = track.doubt, model.tuning
    trusted = doubt.waits >= tuning.most_waits or _agrees(track, model, place, step_s, volts, work)
    doubt.waits = 0 if trusted else doubt.waits + 1
    if doubt.provisional and not trusted:
        begin(bank, track, model, np.nan)
    # With nothing else to go by, even an unconfirmed voltage is the best guess.
    doubt.provisional = doubt.share == 1 and not trusted
    if (
        doubt.share == tuning.gap_doubt
        and abs(volts - doubt.last_v) < tuning.unchanged_v
        and doubt.waits == 0
        and doubt.after_gap
    ):
        doubt.share = 0.0
    doubt.after_gap = False
    return doubt.share == 1 or (doubt.share > 0 and trusted)


@helper
def _gather(track: Track, volts: float, celsius: float, terms: Floats) -> None:
    block = track.block
    for column in range(N_TERMS):
        block.terms[column] += terms[column]
    for j in range(N_MEMORY):
        block.left[j] += track.memory.left[j]
    block.n_rows += 1
    block.volts += volts
    block.celsius += celsius
    block.charge_at_row += block.charge


@helper
def _block_is_due(track: Track, model: Model) -> bool:
    """Blocks grow with the bank's age. A circuit fitted to slow samples is right only over as long a time."""
    tuning = model.tuning
    seconds = min(
        _BLOCK_SHARE * tuning.block_s,
        _BLOCK_SHARE * tuning.first_block_s + track.watch.age_s / tuning.block_s,
    )
    return track.block.seconds >= max(seconds, _BLOCK_SHARE * model.cell.usual_step_s)


@helper
def present_soc(track: Track) -> float:
    """The summary's SOC, counted on to the last row."""
    x, block = track.summary.x, track.block
    return x[X.SOC] + (1 + x[X.FADE]) * (block.charge - x[X.CURRENT_OFFSET] * block.counted_h)


@helper
def _report(
    bank: Records, track: Track, model: Model, place: Place, volts: float, work: Work, out: Floats
) -> None:
    cell, summary, doubt = model.cell, track.summary, track.doubt
    soc, soh, leader = present_soc(track), 1 / (1 + summary.x[X.FADE]), bank[summary.leader].x
    scale = (
        cell.band_scale
        + max(model.tuning.strange_band_scale - cell.band_scale, 0.0) * track.watch.strangeness
    )
    variance = scale**2 * summary.soc_variance + cell.least_variance
    variance += doubt.share * min(doubt.reach**2, 1 / 12) if doubt.share < 1 else 0.0
    residual_v = np.nan
    if not np.isnan(volts):
        recall(leader, model, work.row_terms, track.memory.left, work.terms)
        leaders_soc = leader[X.SOC] + soc - summary.x[X.SOC]
        residual_v = volts - circuit_voltage(leader, model, place, leaders_soc, work) - summary.drift_v
    estimate = (
        soc,
        np.sqrt(variance),
        soh * cell.capacity_ah,
        soh,
        summary.x[X.CURRENT_OFFSET] * cell.capacity_ah,
        residual_v * cell.series,
        min(max(soc, 0.0), 1.0) * soh * cell.capacity_ah,
        max(scale, 1.0) * soh**2 * np.sqrt(summary.fade_variance),
        1 + summary.x[X.RESISTANCE],
    )
    for column in range(len(OUTPUTS)):
        out[column] = estimate[column]


@in_place
def follow(bank: Records, tracks: Records, held: Model, works: Records, rows: Rows, out: Floats) -> None:
    """Move the bank through the rows, and write `OUTPUTS` for each."""
    model = Model(*held[:-2], held.cell[0], held.tuning[0])
    track, work, doubt = tracks[0], works[0], tracks[0].doubt
    for k in range(len(out)):
        step_s, celsius = rows.step_s[k], rows.temperature[k]
        rate, volts = rows.current[k] / model.cell.capacity_ah, rows.voltage[k] / model.cell.series
        place = locate_temperature(model.tables.knots_c, celsius)
        if rows.gap_s[k] > 0:
            step(bank, track, model, work, False, NONE)
            _cross_gap(track, model, rows.gap_s[k])
            doubt.after_gap = True
        unseen_variance = count(track, model, step_s, rate)

        reseeding, anchor = False, NONE
        if not np.isnan(volts):
            if doubt.share > 0 or doubt.provisional:
                reseeding = _settle_doubt(bank, track, model, place, step_s, volts, work)
            doubt.last_v, doubt.last_rate = volts, rate
            if reseeding:
                step(bank, track, model, work, False, NONE)
                fold_memory(bank, track)
                track.watch.age_s = 0.0
            write_terms(rate, track.memory.shared, model.tables.gains, work.row_terms)
            if reseeding or doubt.share == 0:
                _gather(track, volts, celsius, work.row_terms)
                if unseen_variance > 0 and not reseeding:
                    track.block.unseen_variance += (
                        unseen_variance * _pairs_gain(track, model, place, step_s, work) ** 2
                    )
                offset = track.summary.x[X.CURRENT_OFFSET]
                anchor = find_anchor(
                    track.anchoring,
                    model.cell,
                    model.tuning,
                    step_s,
                    rate - offset,
                    work.row_terms[TERM_200_S],
                    volts,
                    present_soc(track),
                )
        if reseeding or anchor != NONE or _block_is_due(track, model):
            step(bank, track, model, work, reseeding, anchor)
        _report(bank, track, model, place, volts, work, out[k])


@in_place
def _begin(bank: Records, tracks: Records, held: Model, soc: float) -> None:
    begin(bank, tracks[0], Model(*held[:-2], held.cell[0], held.tuning[0]), soc)


def start(model: Model, soc: float) -> dict[str, Records]:
    """The state before a run's first row. `soc` is NaN unless the start is given."""
    bank, track = Filter.new(MOST_FILTERS), Track.new()
    _begin(bank, track, model, soc)
    return {"bank": bank, "track": track}
