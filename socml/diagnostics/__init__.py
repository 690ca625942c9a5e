"""Every check of data against a model or a nameplate."""

from socml.diagnostics._envelope import labelled_change, learn_envelope, step_resistance_ohm
from socml.diagnostics._input_checks import Finding, Limits, Seen, inspect, observe
from socml.diagnostics._inspector import Inspector

__all__ = [
    "Finding",
    "Inspector",
    "Limits",
    "Seen",
    "inspect",
    "labelled_change",
    "learn_envelope",
    "observe",
    "step_resistance_ohm",
]
