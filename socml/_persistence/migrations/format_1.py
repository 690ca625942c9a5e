"""The model and the stream of a `SOCEstimator` of format 1, which held unnamed arrays.

The values here are frozen, so that such a model keeps its estimates when today's defaults change.
"""

from typing import Any

import numpy as np

# The tuning of format 1, and the values that format 2 added. All have the names of format 2.
_TUNING = {
    "block_s": 5.0, "first_block_s": 1.0, "block_growth": 0.2, "jitter_pace": 0.1, "slow_steps": 1.5,
    "load_memory_s": 20.0, "unseen_repeats": 1.0, "gap_soc_per_hour": 0.01, "gap_most_soc": 0.005,
    "offset_life_h": 720.0, "idle_c_rate": 0.2, "voltage_offset_v": 0.0005, "resistance_sd": 0.03,
    "misfit_sd": 0.9, "misfit_life": 0.06, "misfit_per_fade_v": 0.004, "shift_per_fade": 0.08,
    "stranded_per_fade": 0.4, "knee_sd": 0.04, "knee_life": 0.05, "knee_reach": 0.015, "warmth_sd": 0.8,
    "warmth_life": 0.25, "warmth_span_c": 1.0, "resistance_per_c": 0.04, "load_sd": 0.25, "load_life": 0.5,
    "least_load_spread": 0.05, "most_load_spreads": 8.0, "white_misfits": 5.0, "white_polarisation": 0.03,
    "first_white_share": 0.02, "settling_s": 1500.0, "least_white_share": 0.25, "first_noise_v": 0.003,
    "noise_pace": 0.01, "least_chord": 0.005, "outlier_sigmas": 3.0, "degrees": 6.0, "first_degrees": 60.0,
    "dropped_below": 11.0, "mode_floor": 25.0, "twin_distance": 0.2, "twin_variance_ratio": 1.3,
    "end_weight": 0.3, "resting_c_rate": 0.05, "rested_share_at_rest": 0.6, "rested_share_in_use": 0.1,
    "rested_pair_sd": 0.02, "given_start_sd": 0.003, "given_start_doubt": 0.001, "resumed_share": 0.3,
    "gap_c_rate": 0.5, "unchanged_v": 0.005, "lost_sigmas": 6.0, "lost_blocks": 4, "lost_doubt": 0.01,
    "agreeing_v": 0.04, "most_waits": 3, "anchor_v": 0.02, "held_full_s": 120.0, "cut_off_reach": 0.15,
    "most_taper_rate": 0.2, "taper_doubt": 0.5, "strange_band_scale": 1.7, "familiar_c": 3.0,
    "strange_c": 10.0, "strange_load_spreads": 3.0, "slow_strangeness": 0.0, "band_per_fade": 0.3,
    "anchor_reach": 20.0, "soh_band_per_fade": 0.1, "least_fade_sd": 0.005, "strange_pace": 0.005,
}  # fmt: skip
_CELL = {
    "series": 1.0, "gap_doubt": 0.3,
    "full_v": np.inf, "full_rate": 0.0, "taper_h": 0.0, "full_soc": 1.0, "full_sd": 1.0,
    "empty_v": 0.0, "empty_rate": 0.0, "empty_soc": 0.0, "empty_sd": 1.0,
}  # fmt: skip
_KEPT = "capacity_ah", "usual_step_s", "highest_soc", "counting_variance", "band_scale", "least_variance"

# Where each state of format 1 lies in the state vector of formats 2 and 3.
_STATES = [*range(5), *range(9, 19)]
_INV_SOH_EXCESS, _RESISTANCE = 2, 4
# Today's names for the numbers of two unnamed arrays. One number is no longer used.
_BLOCK = (
    "seconds counted_h charge throughput count_variance n_rows volts celsius charge_at_row unsampled_variance"
)
_CARRIED = (
    "age_s - rate last_v current_step_variance probability spread noise_variance last_innovation_v "
    "n_outliers n_updates extrapolation_score"
)


def upgrade_model(old: dict[str, Any]) -> dict[str, Any]:
    """The attribute `_learned`, as format 2 has it: each record is a dict with a list for each field."""
    weight, offset_sd, capacity_sd, voltage_sd, resistance_sd = old["modes"].T
    modes = {
        "weight": weight,
        "current_offset_sd": offset_sd,
        "voltage_offset_sd": voltage_sd,
        "fade": 1.1 * capacity_sd,
        "fade_sd": capacity_sd,
        "fade_walk": capacity_sd / np.sqrt(2000),
        "resistance_sd": resistance_sd,
        "resistance_walk": np.full(len(weight), 0.03 / np.sqrt(2)),
    } | dict.fromkeys(["ohmic_sd", "ages", "shape_sd"], np.zeros(len(weight)))
    mean, per_rate, *rows = old["in_use"]
    covariance = (np.array(rows) + np.transpose(rows)) / 2
    cell = _CELL | {name: old[name] for name in _KEPT}
    cell |= {"memory_mean": mean, "memory_per_rate": per_rate, "memory_covariance": covariance}
    return {
        "errors": old["errors"],
        "shapes": np.zeros((len(old["errors"]), 3)),
        "start_edges": np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 22), 0.975, 0.99, 1],
        "modes": {name: values.tolist() for name, values in modes.items()},
        "cell": {name: [np.asarray(value, float).tolist()] for name, value in cell.items()},
        "tuning": {name: [value] for name, value in _TUNING.items()},
    }


def upgrade_state(old: dict[str, Any], bank: np.ndarray, tracks: np.ndarray) -> dict[str, Any]:
    """Fill today's records, which hold their defaults, from the state of a stream.

    The bank of format 1 had no size limit. Each mode's best filter is kept, and then the best of the rest.
    """
    weights, modes = old["bank"]["log_weight"], old["bank"]["mode"]
    best_of_mode = weights == np.array([weights[modes == mode].max() for mode in modes])
    kept = np.sort(np.lexsort([-weights, ~best_of_mode])[: len(bank)])
    for ekf, h in zip(bank, kept, strict=False):
        P = old["bank"]["P"][h]
        ekf["x"][_STATES], ekf["P"][np.ix_(_STATES, _STATES)] = old["bank"]["x"][h], (P + P.T) / 2
        ekf["x"][_INV_SOH_EXCESS] -= 1
        ekf["log_weight"], ekf["mode"] = weights[h], modes[h]

    track, (forced, decay, decay_sum) = tracks[0], old["track"]["memory"]
    track["n_filters"], track["response"]["forced"], track["response"]["decay"] = len(kept), forced, decay
    track["block"]["terms"], track["block"]["decay"] = old["track"]["term_sums"], decay_sum
    for name, value in zip(_BLOCK.split(), old["track"]["block"], strict=True):
        track["block"][name] = value
    for name, value in zip(_CARRIED.split(), old["track"]["carried"], strict=True):
        for part in track["monitor"], track["pending"]:
            if name in part.dtype.names:
                part[name] = value
    track["pending"]["last_rate"] = np.nan_to_num(track["monitor"]["rate"])
    weights, summary = np.exp(weights[kept]), track["summary"]
    summary["x"] = weights @ bank["x"][: len(kept), : len(summary["x"])] / weights.sum()
    summary["most_probable"] = weights.argmax()
    summary["soc_variance"], summary["growth"] = old["track"]["means"][-1], 1 + summary["x"][_RESISTANCE]
    return {"bank": bank, "track": tracks}
