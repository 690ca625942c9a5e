"""Comparing estimators on held-out runs, and recording the results."""

from socml.experiment._compare import compare

__all__ = ["compare"]
