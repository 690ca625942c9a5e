"""Opening the models and streams of format 1, which held unnamed arrays."""

from typing import Any

import numpy as np

from socml._utils.records import as_plain
from socml.estimators.auto.filter._model import START_EDGES, Cell
from socml.estimators.auto.filter._state import DRIFTS, MOST_FILTERS, N_SHAPES, N_STATES, Filter, Track, X
from socml.estimators.auto.filter._tuning import Mode, Tuning

# Where format 1's tuning differs from today's. Its models keep theirs, and so their estimates.
_TUNING: dict[str, float] = {
    "warmth_span_c": 1.0,
    "unseen_repeats": 1.0,
    "misfit_sd": 0.9,
    "misfit_life": 0.06,
    "warmth_sd": 0.8,
    "slow_strangeness": 0.0,
    "idle_c_rate": 0.2,
    "offset_life_h": 720.0,
    "resistance_sd": 0.03,
    "first_white_share": 0.02,
    "mode_floor": 25.0,
}
_HEALTH = X.CURRENT_OFFSET, X.FADE, X.VOLTAGE_OFFSET, X.RESISTANCE
_STATES = [X.SOC, *_HEALTH, X.MISFIT, X.KNEE, X.WARMTH, X.LOAD, *range(X.PAST_HYSTERESIS, N_STATES)]
_BLOCK = (
    "seconds counted_h charge throughput count_variance n_rows volts celsius charge_at_row unseen_variance"
)
_CARRIED = (
    "age_s - rate last_v jitter share reach noise_variance last_innovation_v misses n_updates strangeness"
)


def upgrade_model(old: dict[str, Any]) -> dict[str, Any]:
    weight, offset_sd, fade_sd, voltage_sd, resistance_sd = old["modes"].T
    modes = Mode.new(
        len(weight),
        weight=weight,
        current_offset_sd=offset_sd,
        fade=1.1 * fade_sd,
        fade_sd=fade_sd,
        voltage_offset_sd=voltage_sd,
        resistance_sd=resistance_sd,
        resistance_walk=0.03 / np.sqrt(2),
        fade_walk=fade_sd / np.sqrt(2000),
    )
    kept = "capacity_ah", "usual_step_s", "highest_soc", "counting_variance", "band_scale", "least_variance"
    mean, per_rate, *covariance = old["in_use"]
    cell = Cell.new(
        memory_mean=mean,
        memory_per_rate=per_rate,
        memory_covariance=(np.array(covariance) + np.transpose(covariance)) / 2,
        **{name: old[name] for name in kept},
    )
    return {
        "errors": old["errors"],
        "shapes": np.zeros((len(old["errors"]), N_SHAPES)),
        "start_edges": START_EDGES,
        "modes": as_plain(modes),
        "cell": as_plain(cell),
        "tuning": as_plain(Tuning.new(**_TUNING)),
    }


def upgrade_state(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1's bank had no bound. Keep each mode's best filter, and then the weightiest of the rest."""
    weights, modes = old["bank"]["log_weight"], old["bank"]["mode"]
    best_of_mode = weights == np.array([weights[modes == mode].max() for mode in modes])
    kept = np.sort(np.lexsort([-weights, ~best_of_mode])[:MOST_FILTERS])
    bank, tracks = Filter.new(MOST_FILTERS), Track.new(n_filters=len(kept))
    for one, h in zip(bank, kept, strict=False):
        P = old["bank"]["P"][h]
        one["x"][_STATES], one["P"][np.ix_(_STATES, _STATES)] = old["bank"]["x"][h], (P + P.T) / 2
        one["x"][X.FADE] -= 1
        one["log_weight"], one["mode"] = weights[h], modes[h]

    track, (shared, left, left_sum) = tracks[0], old["track"]["memory"]
    track["memory"]["shared"], track["memory"]["left"] = shared, left
    track["block"]["terms"], track["block"]["left"] = old["track"]["term_sums"], left_sum
    for name, value in zip(_BLOCK.split(), old["track"]["block"], strict=True):
        track["block"][name] = value
    for name, value in zip(_CARRIED.split(), old["track"]["carried"], strict=True):
        for part in track["watch"], track["doubt"]:
            if name in part.dtype.names:
                part[name] = value
    track["doubt"]["last_rate"] = np.nan_to_num(track["watch"]["rate"])
    weights = np.exp(bank["log_weight"][: len(kept)])
    summary = track["summary"]
    summary["x"], summary["leader"] = (
        weights @ bank["x"][: len(kept), :DRIFTS] / weights.sum(),
        weights.argmax(),
    )
    summary["soc_variance"], summary["growth"] = old["track"]["means"][-1], 1 + summary["x"][X.RESISTANCE]
    return {"bank": bank, "track": tracks}
