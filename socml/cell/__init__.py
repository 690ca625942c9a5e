"""Models of a cell."""

from socml.cell._bulk_surface import BulkSurface, Modes, from_modes, to_modes
from socml.cell._chemistry import CHEMISTRIES, Datasheet
from socml.cell._circuit import BaseCircuit, EquivalentCircuit
from socml.cell._envelope import labelled_change, learn_envelope, step_resistance_ohm
from socml.cell._findings import Inspector
from socml.cell._identify import Problem, blank_tables, error_table, residuals, reweighted
from socml.cell._inspection import Finding, Limits, Seen, inspect, observe
from socml.cell._kibam import available_soc, fit_kibam, hold_back
from socml.cell._model import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    KINETIC,
    LEVEL,
    PAIRS,
    Place,
    Tables,
    level_and_slope,
    rested_hysteresis,
    saturate,
    saturation_slope,
    settle,
    soc_at,
    trace_terms,
    voltage_at,
    voltages,
    write_terms,
)
from socml.cell._multi_model import MultiModelCircuit
from socml.cell._smoothing import Samples, fit_tables, smooth_map
from socml.cell._tables import (
    between,
    blend,
    locate,
    locate_temperature,
    nearest_knot,
    read_table,
    soc_knots,
    temperature_knots,
)
from socml.cell._unlabelled import locate_runs
from socml.cell._validate import Trial, cross_fit, make_folds, trials
from socml.cell._with_prior import Prior, ProblemWithPrior

__all__ = [
    "CHARGE",
    "CHEMISTRIES",
    "DISCHARGE",
    "HYSTERESIS",
    "KINETIC",
    "LEVEL",
    "PAIRS",
    "BaseCircuit",
    "BulkSurface",
    "Datasheet",
    "EquivalentCircuit",
    "Finding",
    "Inspector",
    "Limits",
    "Modes",
    "MultiModelCircuit",
    "Place",
    "Prior",
    "Problem",
    "ProblemWithPrior",
    "Samples",
    "Seen",
    "Tables",
    "Trial",
    "available_soc",
    "between",
    "blank_tables",
    "blend",
    "cross_fit",
    "error_table",
    "fit_kibam",
    "fit_tables",
    "from_modes",
    "hold_back",
    "inspect",
    "labelled_change",
    "learn_envelope",
    "level_and_slope",
    "locate",
    "locate_runs",
    "locate_temperature",
    "make_folds",
    "nearest_knot",
    "observe",
    "read_table",
    "residuals",
    "rested_hysteresis",
    "reweighted",
    "saturate",
    "saturation_slope",
    "settle",
    "smooth_map",
    "soc_at",
    "soc_knots",
    "step_resistance_ohm",
    "temperature_knots",
    "to_modes",
    "trace_terms",
    "trials",
    "voltage_at",
    "voltages",
    "write_terms",
]
