"""The load history for a forecast: the mean and the peak of each recent minute."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    MAX_MINUTES,
    N_PAIRS,
    N_TERMS,
    Load,
    Minute,
    Track,
    Work,
    X,
)

MINUTE_S = 60.0
# A stop or a braking shorter than this is part of the load. A longer one is a rest or a charge.
LONGEST_PAUSE_S = 120.0
_MIN_LOAD_C_RATE = 0.005
_LOSS_WINDOW_S = 1500.0
# The load has changed if the means before and after differ by this many standard deviations, and also by this
# fraction.
_CHANGE_SIGMAS, _CHANGE_FRACTION = 6.0, 0.15
# Fewer minutes than this cannot show how much the load varies.
_FEW_MINUTES = 4


@helper
def minute_ago(load: Load, n: int) -> Minute:
    return load.minutes[(load.n_minutes - 1 - n) % MAX_MINUTES]


@helper
def _empty(minute: Minute) -> None:
    minute.seconds = minute.drawn = minute.energy = minute.depth = 0.0


@helper
def _take_snapshot(bank: Records, track: Track, celsius: float) -> None:
    """Take a snapshot of the cell, so that the forecast tables need not be rebuilt at every row."""
    load, most_probable = track.load, bank[track.summary.most_probable]
    for i in range(FIRST_ERROR):
        load.x[i] = most_probable.x[i]
    for column in range(N_TERMS):
        load.snapshot_terms[column] = load.terms[column]
    load.mode, load.celsius, load.snapshot_age_s = most_probable.mode, celsius, 0.0
    load.resistance_variance = most_probable.P[X.RESISTANCE, X.RESISTANCE]
    load.revision += 1


@helper
def _note_peak(minute: Minute, track: Track, rate: float) -> None:
    depth = -rate
    for pair in range(N_PAIRS):
        depth -= track.response.forced[1 + pair] / N_PAIRS
    if depth > minute.depth or minute.depth == 0:
        minute.depth, minute.peak_rate, minute.peak_v = depth, rate, track.pending.last_v
        for pair in range(N_PAIRS):
            minute.peak_pairs[pair] = track.response.forced[1 + pair]


@helper
def record_load(
    bank: Records, track: Track, step_s: float, gap_s: float, celsius: float, has_terms: bool, work: Work
) -> None:
    """Add the row that has just been counted. `work` has its terms only if it had a voltage."""
    load, minute, volts = track.load, track.load.open, track.pending.last_v
    rate = track.monitor.rate - track.summary.x[X.CURRENT_OFFSET]
    drawing = rate < -_MIN_LOAD_C_RATE and not np.isnan(volts)
    if load.pause_s + gap_s > LONGEST_PAUSE_S:
        _empty(minute)
    load.pause_s = 0.0 if drawing else load.pause_s + step_s + gap_s
    load.snapshot_age_s += step_s + gap_s
    if drawing:
        _note_peak(minute, track, rate)
    if load.pause_s <= LONGEST_PAUSE_S:
        minute.seconds += step_s
        minute.drawn -= rate * step_s
        minute.energy -= rate * volts * step_s
        smoothing = min(step_s / _LOSS_WINDOW_S, 1.0) if has_terms else 0.0
        for column in range(N_TERMS):
            load.terms[column] -= smoothing * (rate * work.row_terms[column] + load.terms[column])
    # The first minutes are shorter, so that there is a forecast from the first rows.
    due_s = min(MINUTE_S, load.total_s)
    if drawing and minute.seconds > 0 and minute.seconds >= due_s:
        load.minutes[load.n_minutes % MAX_MINUTES] = minute
        load.n_minutes, load.total_s = load.n_minutes + 1, load.total_s + minute.seconds
        _empty(minute)
        _take_snapshot(bank, track, celsius)
    elif load.snapshot_age_s >= due_s and (load.pause_s > LONGEST_PAUSE_S or load.n_minutes == 0):
        _take_snapshot(bank, track, celsius)


@helper
def power_moments(load: Load, n: int) -> tuple[float, float, float]:
    """Over the last n minutes: the seconds, and the integrals of the minutes' power and of its square."""
    seconds = energy = squares = 0.0
    for ago in range(n):
        minute = minute_ago(load, ago)
        seconds, energy = seconds + minute.seconds, energy + minute.energy
        squares += minute.energy**2 / minute.seconds
    return seconds, energy, squares


@in_place
def minutes_alike(load: Load) -> int:
    """How many of the last minutes belong to the present load: those since its mean last changed."""
    n = min(load.n_minutes, MAX_MINUTES)
    while True:
        seconds, energy, squares = power_moments(load, n)
        n_whole = seconds / MINUTE_S
        kept, maximum, late_s, late_energy = n, 0.0, 0.0, 0.0
        for split in range(1, n if n_whole >= _FEW_MINUTES else 0):
            late_s += minute_ago(load, split - 1).seconds
            late_energy += minute_ago(load, split - 1).energy
            change = late_energy / late_s - (energy - late_energy) / (seconds - late_s)
            explained = change**2 * late_s * (seconds - late_s) / seconds
            if explained > maximum and abs(change) > _CHANGE_FRACTION * abs(energy) / seconds:
                kept, maximum = split, explained
        unexplained = squares - energy**2 / seconds - maximum
        if kept == n or maximum * (min(n_whole, n) - 2) < _CHANGE_SIGMAS**2 * unexplained:
            return n
        n = kept
