"""Format 2 had other names, and the model and the stream of its `SOCEstimator` had fewer values."""

from typing import Any

import numpy as np

# The fields of `Tuning`, `Mode`, `Cell`, `Model`, `Tables` and `Limits` that format 3 renamed.
_NEW_NAMES = {
    "jitter_pace": "current_step_smoothing",
    "slow_steps": "slow_step_ratio",
    "load_memory_s": "current_correlation_s",
    "unseen_repeats": "unsampled_inflation",
    "gap_most_soc": "gap_max_soc",
    "offset_life_h": "offset_correlation_h",
    "misfit_sd": "model_error_sd",
    "misfit_life": "model_error_length",
    "misfit_per_fade_v": "model_error_per_ageing_v",
    "shift_per_fade": "soc_shift_per_ageing",
    "stranded_per_fade": "lithium_loss_per_ageing",
    "knee_life": "knee_length",
    "knee_reach": "knee_half_span",
    "warmth_sd": "temperature_error_sd",
    "warmth_life": "temperature_error_length",
    "warmth_span_c": "temperature_span_c",
    "load_life": "load_length",
    "least_load_spread": "min_load_spread",
    "most_load_spreads": "max_load_spreads",
    "white_misfits": "white_per_model_error",
    "white_polarisation": "white_per_polarisation",
    "first_white_share": "first_white_fraction",
    "least_white_share": "min_white_fraction",
    "noise_pace": "noise_smoothing",
    "least_chord": "min_chord",
    "degrees": "student_dof",
    "first_degrees": "first_student_dof",
    "dropped_below": "prune_nats",
    "mode_floor": "mode_floor_nats",
    "twin_distance": "merge_distance",
    "twin_variance_ratio": "merge_variance_ratio",
    "rested_share_at_rest": "rested_prior_at_rest",
    "rested_share_in_use": "rested_prior_in_use",
    "given_start_sd": "initial_soc_sd",
    "given_start_doubt": "wrong_initial_soc_prior",
    "resumed_share": "resumed_prior",
    "lost_sigmas": "divergence_sigmas",
    "lost_blocks": "divergence_blocks",
    "lost_doubt": "divergence_prior",
    "agreeing_v": "confirmation_v",
    "most_waits": "max_unconfirmed",
    "cut_off_reach": "cut_off_range",
    "most_taper_rate": "max_taper_rate",
    "taper_doubt": "taper_relative_sd",
    "strange_band_scale": "extrapolation_sd_scale",
    "familiar_c": "extrapolation_start_c",
    "strange_c": "extrapolation_full_c",
    "strange_load_spreads": "extrapolation_load_spreads",
    "slow_strangeness": "slow_sampling_score",
    "band_per_fade": "soc_sd_per_ageing",
    "anchor_reach": "anchor_throughput",
    "soh_band_per_fade": "soh_sd_per_ageing",
    "least_fade_sd": "min_soh_sd",
    "strange_pace": "extrapolation_smoothing",
    "fade": "inv_soh_excess",
    "fade_sd": "inv_soh_sd",
    "fade_walk": "inv_soh_walk",
    "usual_step_s": "typical_step_s",
    "gap_doubt": "gap_use_prior",
    "band_scale": "soc_sd_scale",
    "least_variance": "min_soc_variance",
    "memory_mean": "in_use_mean",
    "memory_per_rate": "in_use_per_rate",
    "memory_covariance": "in_use_covariance",
    "start_edges": "initial_soc_edges",
    "gains": "coefficients",
    "lags": "time_constants",
    "usual_c": "typical_c",
    "_usual_c": "_typical_c",
    "_band_scale": "_std_scale",
    "_least_swing": "_min_current_range",
    "_lasting": "_error_correlation",
}
OLD_NAMES = {new: old for old, new in _NEW_NAMES.items()}
# The attributes that hold those fields.
_HOLDERS = ("_learned", "_tables", "_envelope")


def _renamed(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {_NEW_NAMES.get(name, name): _renamed(item) for name, item in value.items()}


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of any saved class, with the names of format 3."""
    return {
        _NEW_NAMES.get(name, name): _renamed(value) if name in _HOLDERS else value
        for name, value in state.items()
    }


# The fields of a stream's records that format 2 stored differently, and the ones that it had in their place.
STORED_FIELDS: dict[tuple[str, str], tuple[str, ...]] = {
    ("anchoring", "cv_phase"): ("duration_s", "end_c_rate"),
    **{("track", name): () for name in ("cells", "display", "settings")},
    **{
        ("monitor", name): ()
        for name in (
            "mean_nis", "innovation_variance", "current_fault", "last_block_v", "last_block_rate",
            "last_step_v", "last_polarisation_v", "recent_growth", "long_term_growth", "step_weight",
            "step_celsius", "passes",
        )
    },
}  # fmt: skip


def upgrade_track(track: np.void) -> None:
    """Complete a state that was just read. If it was saved in a CV phase, that continues from 1C."""
    track["pending"]["has_diverged"] = False  # Format 2 had another flag in its place.
    phase = track["anchoring"]["cv_phase"]
    if phase["duration_s"] > 0:
        phase["voltage"], phase["peak_c_rate"] = np.nan_to_num(track["pending"]["last_v"]), 1.0


_DROPPED_TUNING = "unchanged_v", "held_full_s", "max_taper_rate", "divergence_sigmas", "divergence_blocks"
# With these values the new parts of the filter have no effect. The innovation monitor gets today's.
_NEW_TUNING = {
    "is_exhaustive": 1.0,
    "repeat_inflation": 0.0,
    "repeat_length": 1.0,
    "sd_scale": 1.0,
    "variance_per_nis": 0.0,
    "model_error_per_hysteresis": 0.0,
    "nearly_full_weight": 0.0,
}


def upgrade_model(learned: dict[str, Any]) -> dict[str, Any]:
    """The attribute `_learned` of a `SOCEstimator`. It keeps its own priors, and so its accuracy."""
    modes, tuning = dict(learned["modes"]), dict(learned["tuning"])
    # Two standard deviations that every mode shared are now part of each.
    for name, shared in ("voltage_offset_sd", "voltage_offset_v"), ("resistance_sd", "resistance_sd"):
        modes[name] = np.hypot(modes[name], tuning.pop(shared)).tolist()
    tuning["shape_sd"] = [max(modes.pop("shape_sd"))]
    kept = {name: value for name, value in tuning.items() if name not in _DROPPED_TUNING}
    return learned | {"modes": modes, "tuning": kept | {name: [value] for name, value in _NEW_TUNING.items()}}
