"""C for firmware: a hand-written runtime in `c/`, and what writes a model's tables for it."""

from socml.export._export import SMALL_FILTERS, export_c, footprint, small_build
from socml.export._inputs import input_conversions
from socml.export._names import check_name, renamed
from socml.export._replay import (
    MAX_POINTS,
    MAX_RMS_POINTS,
    STRICT_FLAGS,
    Difference,
    Replay,
    as_estimates,
    as_samples,
    compile_c,
    find_compiler,
    soc_difference,
)

__all__ = [
    "MAX_POINTS",
    "MAX_RMS_POINTS",
    "SMALL_FILTERS",
    "STRICT_FLAGS",
    "Difference",
    "Replay",
    "as_estimates",
    "as_samples",
    "check_name",
    "compile_c",
    "export_c",
    "find_compiler",
    "footprint",
    "input_conversions",
    "renamed",
    "small_build",
    "soc_difference",
]
