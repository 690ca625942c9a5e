"""Labelled logs, ready for `fit`: the bundled sample, the CALCE drive cycles, or your own files."""

from socml.datasets._sample import load_sample

__all__ = ["load_sample"]
