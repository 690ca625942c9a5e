"""Labelled logs, ready for `fit`: the bundled sample, the CALCE drive cycles, or your own files."""

# `__all__` is public. The other names serve socml's own packages.
# ruff: noqa: F401
from socml.datasets._calce import load_calce
from socml.datasets._describe import celsius_in
from socml.datasets._find import found_logs, possible_logs
from socml.datasets._logs import load_labelled, load_logs, load_unlabelled
from socml.datasets._reference_soc import reference_soc
from socml.datasets._sample import load_sample

__all__ = ["load_calce", "load_logs", "load_sample"]
