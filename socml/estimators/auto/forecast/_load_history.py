"""Remembering the recent load for a forecast: each minute's mean, and its hardest moment."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.estimators.auto.filter._state import (
    DRIFTS,
    MOST_MINUTES,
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
_LEAST_LOAD_C_RATE = 0.005
_LOSS_MEMORY_S = 1500.0
# The load has changed if the means before and after differ by this many deviations, and by this share.
_CHANGE_SIGMAS, _CHANGE_SHARE = 6.0, 0.15
# Fewer minutes than this cannot show how much the load varies.
_FEW_MINUTES = 4


@helper
def minute_ago(load: Load, n: int) -> Minute:
    return load.minutes[(load.n_minutes - 1 - n) % MOST_MINUTES]


@helper
def _empty(minute: Minute) -> None:
    minute.seconds = minute.drawn = minute.energy = minute.depth = 0.0


@helper
def _note_cell(bank: Records, track: Track, celsius: float) -> None:
    """Keep the cell as it is now, so that a plan depends on nothing that changes with every row."""
    load, leader = track.load, bank[track.summary.leader]
    for i in range(DRIFTS):
        load.x[i] = leader.x[i]
    for column in range(N_TERMS):
        load.noted_terms[column] = load.terms[column]
    load.mode, load.celsius, load.unnoted_s = leader.mode, celsius, 0.0
    load.resistance_variance = leader.P[X.RESISTANCE, X.RESISTANCE]
    load.revision += 1


@helper
def _note_peak(minute: Minute, track: Track, rate: float) -> None:
    depth = -rate
    for pair in range(N_PAIRS):
        depth -= track.memory.shared[1 + pair] / N_PAIRS
    if depth > minute.depth or minute.depth == 0:
        minute.depth, minute.peak_rate, minute.peak_v = depth, rate, track.doubt.last_v
        for pair in range(N_PAIRS):
            minute.peak_pairs[pair] = track.memory.shared[1 + pair]


@helper
def remember(
    bank: Records, track: Track, step_s: float, gap_s: float, celsius: float, has_terms: bool, work: Work
) -> None:
    """Add the row that has just been counted. `work` has its terms only if it had a voltage."""
    load, minute, volts = track.load, track.load.open, track.doubt.last_v
    rate = track.watch.rate - track.summary.x[X.CURRENT_OFFSET]
    drawing = rate < -_LEAST_LOAD_C_RATE and not np.isnan(volts)
    if load.pause_s + gap_s > LONGEST_PAUSE_S:
        _empty(minute)
    load.pause_s = 0.0 if drawing else load.pause_s + step_s + gap_s
    load.unnoted_s += step_s + gap_s
    if drawing:
        _note_peak(minute, track, rate)
    if load.pause_s <= LONGEST_PAUSE_S:
        minute.seconds += step_s
        minute.drawn -= rate * step_s
        minute.energy -= rate * volts * step_s
        pace = min(step_s / _LOSS_MEMORY_S, 1.0) if has_terms else 0.0
        for column in range(N_TERMS):
            load.terms[column] -= pace * (rate * work.row_terms[column] + load.terms[column])
    # The first minutes are shorter, so that there is a forecast from the first rows.
    due_s = min(MINUTE_S, load.total_s)
    if drawing and minute.seconds > 0 and minute.seconds >= due_s:
        load.minutes[load.n_minutes % MOST_MINUTES] = minute
        load.n_minutes, load.total_s = load.n_minutes + 1, load.total_s + minute.seconds
        _empty(minute)
        _note_cell(bank, track, celsius)
    elif load.unnoted_s >= due_s and (load.pause_s > LONGEST_PAUSE_S or load.n_minutes == 0):
        _note_cell(bank, track, celsius)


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
    n = min(load.n_minutes, MOST_MINUTES)
    while True:
        seconds, energy, squares = power_moments(load, n)
        n_whole = seconds / MINUTE_S
        kept, most, late_s, late_energy = n, 0.0, 0.0, 0.0
        for split in range(1, n if n_whole >= _FEW_MINUTES else 0):
            late_s += minute_ago(load, split - 1).seconds
            late_energy += minute_ago(load, split - 1).energy
            change = late_energy / late_s - (energy - late_energy) / (seconds - late_s)
            explained = change**2 * late_s * (seconds - late_s) / seconds
            if explained > most and abs(change) > _CHANGE_SHARE * abs(energy) / seconds:
                kept, most = split, explained
        unexplained = squares - energy**2 / seconds - most
        if kept == n or most * (min(n_whole, n) - 2) < _CHANGE_SIGMAS**2 * unexplained:
            return n
        n = kept
