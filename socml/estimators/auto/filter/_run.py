"""Running the filter over rows. Each row is counted, and every few seconds their means update the bank."""

import numpy as np

from socml._data.clock import Rows
from socml._utils.jit import Floats, helper, in_place, pasted
from socml._utils.records import Records
from socml.cell import CHARGE, DISCHARGE, KINETIC, Place, locate_temperature, write_terms
from socml.estimators.auto.filter._anchors import detect_anchors, detect_full
from socml.estimators.auto.filter._count import add_to_block, block_is_due, count, cross_gap, pairs_gain
from socml.estimators.auto.filter._extreme_cells import add_extreme_cells
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._outputs import report
from socml.estimators.auto.filter._reinitialise import initialise, restart_response
from socml.estimators.auto.filter._state import MAX_FILTERS, TERM_200_S, Filter, Track, Work
from socml.estimators.auto.filter._step import step
from socml.estimators.auto.forecast._load_history import record_load

# With a plain True or False, numba would compile the whole step once for each.
_NORMAL_STEP, _REINITIALISING = np.False_, np.True_


@pasted
def _reinitialise_on_last_row(bank: Records, track: Track, model: Model, work: Work) -> None:
    pending = track.pending
    step(bank, track, model, work, _NORMAL_STEP)
    restart_response(bank, track)
    track.monitor.age_s = 0.0
    write_terms(pending.last_rate, track.response.forced, model.tables.coefficients, work.row_terms)
    add_to_block(track, pending.last_v, pending.last_celsius, work.row_terms)
    step(bank, track, model, work, _REINITIALISING)


@helper
def _agrees(
    track: Track, model: Model, place: Place, step_s: float, rate: float, volts: float, work: Work
) -> bool:
    """Whether this voltage confirms the last one, given how the current has changed."""
    gain = pairs_gain(track, model, place, step_s, work)
    gain += max(work.coefficients[CHARGE], work.coefficients[DISCHARGE]) + work.coefficients[KINETIC]
    ohmic_v = gain * track.summary.growth * (rate - track.pending.last_rate)
    return abs(volts - track.pending.last_v - ohmic_v) < model.tuning.confirmation_v + abs(ohmic_v)


@pasted
def _confirm(bank: Records, track: Track, model: Model, agrees: bool, work: Work) -> bool:
    """Reinitialise on the last voltage once it is confirmed, so that one glitch cannot mislead the bank.

    Return whether that was done.
    """
    pending, reinitialises = track.pending, False
    if agrees or pending.n_unconfirmed >= model.tuning.max_unconfirmed:
        reinitialises = pending.probability > 0
        if reinitialises:
            _reinitialise_on_last_row(bank, track, model, work)
        pending.n_unconfirmed = 0
    elif pending.probability == 0:  # The bank was initialised on the run's first voltage, which was a glitch.
        initialise(bank, track, model, np.nan)
    return reinitialises


@pasted
def _take_voltage(
    bank: Records, track: Track, model: Model, volts: float, celsius: float, work: Work
) -> bool:
    """Add a voltage to the block, unless it has to await confirmation. Return whether it was added."""
    pending = track.pending
    pending.last_v, pending.last_rate, pending.last_celsius = volts, track.monitor.rate, celsius
    pending.n_unconfirmed = pending.n_unconfirmed + 1 if pending.probability > 0 else 0
    write_terms(pending.last_rate, track.response.forced, model.tables.coefficients, work.row_terms)
    if pending.probability == 0:
        add_to_block(track, volts, celsius, work.row_terms)
    elif pending.probability == 1:
        _reinitialise_on_last_row(bank, track, model, work)
    return pending.n_unconfirmed == 0


@in_place
def run_filter(bank: Records, tracks: Records, held: Model, works: Records, rows: Rows, out: Floats) -> None:
    """Run the filter over the rows, and write `OUTPUTS` for each."""
    model = Model(*held[:-2], held.cell[0], held.tuning[0])
    track, work, cell, tuning = tracks[0], works[0], model.cell, model.tuning
    for k in range(len(out)):
        step_s, gap_s, celsius = rows.step_s[k], rows.gap_s[k], rows.temperature[k]
        rate, volts = rows.current[k] / cell.capacity_ah, rows.voltage[k] / cell.series
        place = locate_temperature(model.tables.knots_c, celsius)
        has_reinitialised = False
        if track.pending.n_unconfirmed > 0 and not np.isnan(volts):
            agrees = _agrees(track, model, place, step_s + gap_s, rate, volts, work)
            has_reinitialised = _confirm(bank, track, model, agrees, work)
        if gap_s > 0:
            detect_full(track.anchoring, cell, tuning, 0.0, 0.0, np.nan)
            step(bank, track, model, work, _NORMAL_STEP)
            cross_gap(track, model, gap_s)
        unsampled = count(track, model, step_s, rate)
        if not np.isnan(volts) and _take_voltage(bank, track, model, volts, celsius, work):
            if unsampled > 0:
                gain = pairs_gain(track, model, place, step_s, work)
                track.block.unsampled_variance += tuning.unsampled_inflation * unsampled * gain**2
            add_extreme_cells(track.cells, cell, volts, rows.min_cell_voltage[k], rows.max_cell_voltage[k])
            detect_anchors(track, model, step_s, work.row_terms[TERM_200_S], volts)
        # After a reinitialisation the step waits for the next row, to bound the time of one row in firmware.
        if not has_reinitialised and (block_is_due(track, model) or not np.isnan(track.anchoring.soc)):
            step(bank, track, model, work, _NORMAL_STEP)
        record_load(bank, track, step_s, gap_s, celsius, not np.isnan(volts), work)
        report(bank, track, model, place, step_s, volts, work, out[k])


@in_place
def _initialise(bank: Records, tracks: Records, held: Model, soc: float) -> None:
    initialise(bank, tracks[0], Model(*held[:-2], held.cell[0], held.tuning[0]), soc)


def initial_state(model: Model, soc: float, max_filters: int = MAX_FILTERS) -> dict[str, Records]:
    """The state before a run's first row. `soc` is NaN unless the initial SOC is given."""
    bank, track = Filter.new(max_filters), Track.new()
    _initialise(bank, track, model, soc)
    return {"bank": bank, "track": track}
