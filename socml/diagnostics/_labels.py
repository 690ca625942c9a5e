"""Checks of a labelled log against the circuit that was fitted to it."""

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Diagnostic, Setting, warning
from socml._utils.jit import Floats
from socml.cell import CHARGE, DISCHARGE, OCV, Datasheet, Tables, nearest_knot, read_table
from socml.cell.identification import Samples, smooth_map
from socml.diagnostics._nameplate import ABOVE_LIMIT_V
from socml.exceptions import FitWarning

# The labels get a warning if the voltage implies an SOC that is further from them than this.
_WRONG_SOC = 0.08
# A current that varies by less than this fraction of itself cannot separate resistance from OCV.
_MIN_VARIATION = 0.1


def check_load_varies(tables: Tables, samples: Samples) -> Diagnostic | None:
    """Warn if the log has about one current at each SOC, since resistance then looks exactly like OCV."""
    rate = samples.terms[:, CHARGE] + samples.terms[:, DISCHARGE]
    typical = smooth_map(samples, rate, tables.knots, tables.knots_c)
    apart = rate - read_table(typical, tables.knots, tables.knots_c, samples.soc, samples.temperature)[:, 0]
    if np.quantile(np.abs(apart), 0.9) >= _MIN_VARIATION * np.abs(rate).mean():
        return None
    return warning(
        FitWarning,
        "steady_load",
        "The log has one steady current at each SOC, which cannot tell resistance from OCV, so the "
        "uncertainty is large. Give {chemistry}, or add a log with another current or with rests.",
        chemistry=Setting("chemistry"),
    )


def _wrong_labels(code: str, evidence: str, **values: float) -> Diagnostic:
    cure = "Check the initial SOC ({initial_soc}) and the capacity behind the labels, or fit without labels."
    template = f"The voltage contradicts the labels: {evidence}. {cure}"
    return warning(FitWarning, code, template, initial_soc=Setting("initial_soc"), **values)


def check_labels_across_runs(
    tables: Tables, samples: Samples, held_out_errors_v: Floats, run_of_sample: np.ndarray, n_runs: int
) -> Diagnostic | None:
    """Warn if a circuit fitted on the other runs implies another SOC for a run than its labels do."""
    slope = np.gradient(tables.coefficients[..., OCV], tables.knots, axis=0).clip(0.4)[..., None].copy()
    slope_v = read_table(slope, tables.knots, tables.knots_c, samples.soc, samples.temperature)[:, 0]
    soc_error = pd.Series(held_out_errors_v / slope_v).groupby(run_of_sample).median().abs()
    if soc_error.max() <= _WRONG_SOC:
        return None
    return _wrong_labels(
        "labels_differ_between_runs",
        "by the other runs, the SOC of run {run} of {n_runs} is about {points:.0f} points off",
        run=soc_error.idxmax(),
        n_runs=n_runs,
        points=100 * soc_error.max(),
    )


def _soc_by_curves(datasheet: Datasheet, ocv_v: float) -> Floats:
    knots = np.linspace(0, 1, 201)
    slack_v = np.array([-1, 0, 1]) * 2 * datasheet.typical.ocv_sd_v
    return np.array([np.interp(ocv_v + slack_v, curve, knots) for curve in datasheet.curves(knots)])


def check_labels_against_curves(
    tables: Tables, samples: Samples, datasheets: list[Datasheet]
) -> Diagnostic | None:
    """Warn if the fitted OCV contradicts the curves of every one of these chemistries."""
    # The curves agree best near full, so the highest labels are tested.
    top = samples.soc >= np.quantile(samples.soc, 0.97)
    label, celsius = np.median(samples.soc[top]), samples.temperature[top].max(keepdims=True)
    curve = tables.coefficients[:, nearest_knot(tables.knots_c, celsius)[0], OCV]
    ocv_v = np.interp(label, tables.knots, curve)
    possible = [datasheet for datasheet in datasheets if ocv_v < datasheet.max_voltage + ABOVE_LIMIT_V]
    implied = [_soc_by_curves(datasheet, ocv_v) for datasheet in possible]
    is_off = [np.abs(soc - label).min() > _WRONG_SOC - 2 * min(soc.std(), 0.02) for soc in implied]
    if not implied or not all(is_off):
        return None
    return _wrong_labels(
        "labels_differ_from_chemistry",
        "at a labelled SOC of {label:.0%} the cell would rest at {ocv_v:.2f} V, which usually means about "
        "{nearest:.0%}",
        label=label,
        ocv_v=ocv_v,
        nearest=min((np.median(soc) for soc in implied), key=lambda soc: abs(soc - label)),
    )
