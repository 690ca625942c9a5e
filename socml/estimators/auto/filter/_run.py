"""Following the rows: each is counted, and every few seconds their means step the bank."""

import numpy as np

from socml._data.clock import Rows
from socml._utils.jit import Floats, helper, in_place, pasted
from socml._utils.records import Records
from socml.cell import CHARGE, DISCHARGE, KINETIC, Place, locate_temperature, write_terms
from socml.estimators.auto.filter._anchors import finish_charge, watch_anchors
from socml.estimators.auto.filter._count import block_is_due, count, cross_gap, gather, pairs_gain
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._outputs import report
from socml.estimators.auto.filter._reinitialise import begin, fold_memory
from socml.estimators.auto.filter._state import MOST_FILTERS, TERM_200_S, Filter, Track, Work
from socml.estimators.auto.filter._step import step
from socml.estimators.auto.forecast._load_history import remember

# With a plain True or False, numba would compile the whole step once for each.
_AS_USUAL, _RESEEDING = np.False_, np.True_


@pasted
def _reseed_on_last_row(bank: Records, track: Track, model: Model, work: Work) -> None:
    doubt = track.doubt
    step(bank, track, model, work, _AS_USUAL)
    fold_memory(bank, track)
    track.watch.age_s = 0.0
    write_terms(doubt.last_rate, track.memory.shared, model.tables.gains, work.row_terms)
    gather(track, doubt.last_v, doubt.last_celsius, work.row_terms)
    step(bank, track, model, work, _RESEEDING)


@helper
def _agrees(
    track: Track, model: Model, place: Place, step_s: float, rate: float, volts: float, work: Work
) -> bool:
    """Whether this voltage vouches for the last one, given how the current has changed."""
    gain = pairs_gain(track, model, place, step_s, work)
    gain += max(work.gains[CHARGE], work.gains[DISCHARGE]) + work.gains[KINETIC]
    ohmic_v = gain * track.summary.growth * (rate - track.doubt.last_rate)
    return abs(volts - track.doubt.last_v - ohmic_v) < model.tuning.agreeing_v + abs(ohmic_v)


@pasted
def _confirm(bank: Records, track: Track, model: Model, agrees: bool, work: Work) -> None:
    """Act on the voltage that is waiting. No single sample may move the bank for good."""
    doubt = track.doubt
    if agrees or doubt.waits >= model.tuning.most_waits:
        if doubt.share > 0:
            _reseed_on_last_row(bank, track, model, work)
        doubt.waits = 0
    elif doubt.share == 0:  # The bank was seeded on that voltage, for want of any other.
        begin(bank, track, model, np.nan)


@pasted
def _take_voltage(
    bank: Records, track: Track, model: Model, volts: float, celsius: float, work: Work
) -> bool:
    """Add a voltage to the block, or else let it wait if a reseed is due. Return whether it was added."""
    doubt = track.doubt
    if doubt.after_gap and abs(volts - doubt.last_v) < model.tuning.unchanged_v:
        doubt.share = 0.0
    doubt.last_v, doubt.last_rate, doubt.last_celsius = volts, track.watch.rate, celsius
    doubt.after_gap = False
    doubt.waits = doubt.waits + 1 if doubt.share > 0 else 0
    write_terms(doubt.last_rate, track.memory.shared, model.tables.gains, work.row_terms)
    if doubt.share == 0:
        gather(track, volts, celsius, work.row_terms)
    elif doubt.share == 1:
        _reseed_on_last_row(bank, track, model, work)
    return doubt.waits == 0


@in_place
def follow(bank: Records, tracks: Records, held: Model, works: Records, rows: Rows, out: Floats) -> None:
    """Move the bank through the rows, and write `OUTPUTS` for each."""
    model = Model(*held[:-2], held.cell[0], held.tuning[0])
    track, work, cell, tuning = tracks[0], works[0], model.cell, model.tuning
    for k in range(len(out)):
        step_s, gap_s, celsius = rows.step_s[k], rows.gap_s[k], rows.temperature[k]
        rate, volts = rows.current[k] / cell.capacity_ah, rows.voltage[k] / cell.series
        place = locate_temperature(model.tables.knots_c, celsius)
        if track.doubt.waits > 0 and not np.isnan(volts):
            agrees = _agrees(track, model, place, step_s + gap_s, rate, volts, work)
            _confirm(bank, track, model, agrees, work)
        if gap_s > 0:
            finish_charge(track.anchoring, cell, tuning)
            step(bank, track, model, work, _AS_USUAL)
            cross_gap(track, model, gap_s)
        unseen = count(track, model, step_s, rate)
        if not np.isnan(volts) and _take_voltage(bank, track, model, volts, celsius, work):
            if unseen > 0:
                gain = pairs_gain(track, model, place, step_s, work)
                track.block.unseen_variance += tuning.unseen_repeats * unseen * gain**2
            watch_anchors(track, model, step_s, work.row_terms[TERM_200_S], volts)
        if block_is_due(track, model) or not np.isnan(track.anchoring.soc):
            step(bank, track, model, work, _AS_USUAL)
        remember(bank, track, step_s, gap_s, celsius, not np.isnan(volts), work)
        report(bank, track, model, place, volts, work, out[k])


@in_place
def _begin(bank: Records, tracks: Records, held: Model, soc: float) -> None:
    begin(bank, tracks[0], Model(*held[:-2], held.cell[0], held.tuning[0]), soc)


def start(model: Model, soc: float) -> dict[str, Records]:
    """The state before a run's first row. `soc` is NaN unless the start is given."""
    bank, track = Filter.new(MOST_FILTERS), Track.new()
    _begin(bank, track, model, soc)
    return {"bank": bank, "track": track}
