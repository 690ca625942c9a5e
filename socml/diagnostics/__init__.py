"""Every check of data against a model or a nameplate. A check gives a `Diagnostic`, or None if it passes."""

from socml.diagnostics._envelope import Envelope, labelled_change, learn_envelope, step_resistance_ohm
from socml.diagnostics._input_checks import InputFault, InputSummary, Limits, inspect, observe
from socml.diagnostics._inspector import Inspector
from socml.diagnostics._labels import check_labels_across_runs, check_labels_against_curves, check_load_varies
from socml.diagnostics._nameplate import (
    check_chemistry,
    check_enough_data,
    check_fitted_capacity,
    check_nameplate,
    check_top_voltage,
    infer_series,
    raised_top_voltage,
    series_was_inferred,
)

__all__ = [
    "Envelope",
    "InputFault",
    "InputSummary",
    "Inspector",
    "Limits",
    "check_chemistry",
    "check_enough_data",
    "check_fitted_capacity",
    "check_labels_across_runs",
    "check_labels_against_curves",
    "check_load_varies",
    "check_nameplate",
    "check_top_voltage",
    "infer_series",
    "inspect",
    "labelled_change",
    "learn_envelope",
    "observe",
    "raised_top_voltage",
    "series_was_inferred",
    "step_resistance_ohm",
]
