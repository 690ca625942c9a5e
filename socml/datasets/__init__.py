"""Labelled logs, ready for `fit`: the bundled sample, the CALCE drive cycles, or your own files."""

from socml.datasets._calce import load_calce
from socml.datasets._logs import load_logs
from socml.datasets._sample import load_sample

__all__ = ["load_calce", "load_logs", "load_sample"]
