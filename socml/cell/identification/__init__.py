"""Identifying the tables of an equivalent circuit from a log."""

from socml.cell.identification._bands import band_knots, identify_bands
from socml.cell.identification._cross_validation import Trial, cross_fit, make_folds, trials
from socml.cell.identification._kibam import fit_kibam
from socml.cell.identification._least_squares import (
    Problem,
    blank_tables,
    error_table,
    fit_time_constants,
    identify,
    residuals,
    reweighted,
)
from socml.cell.identification._ocv import ocv_table
from socml.cell.identification._smoothing import Samples, fit_tables, smooth_map
from socml.cell.identification._unlabelled import identify_with_soc
from socml.cell.identification._with_prior import Prior, ProblemWithPrior

__all__ = [
    "Prior",
    "Problem",
    "ProblemWithPrior",
    "Samples",
    "Trial",
    "band_knots",
    "blank_tables",
    "cross_fit",
    "error_table",
    "fit_kibam",
    "fit_tables",
    "fit_time_constants",
    "identify",
    "identify_bands",
    "identify_with_soc",
    "make_folds",
    "ocv_table",
    "residuals",
    "reweighted",
    "smooth_map",
    "trials",
]
