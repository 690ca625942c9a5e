"""The three ways to a model: from a datasheet, from a labelled log, and from a log without labels.

Each returns a `Fit`. None of them warns: the caller shows the fit's diagnostics.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from socml._data.contract import ROOM_C, Log
from socml._utils.diagnostic import Diagnostic, Setting, Severity, warning
from socml._utils.jit import Floats
from socml.cell import CHEMISTRIES, Datasheet
from socml.cell.identification import ocv_table
from socml.diagnostics import (
    Envelope,
    Inspector,
    Limits,
    check_chemistry,
    check_enough_data,
    check_fitted_capacity,
    check_labels_across_runs,
    check_labels_against_curves,
    check_load_varies,
    check_nameplate,
    infer_series,
    learn_envelope,
    raised_top_voltage,
    series_was_inferred,
)
from socml.estimators.auto.filter._model import Model, with_sensors
from socml.estimators.auto.filter._state import TIME_CONSTANTS_S
from socml.estimators.auto.fitting._datasheet import KNOTS_C, from_datasheet
from socml.estimators.auto.fitting._labelled import Learned, allow_for_steady_load, learn
from socml.estimators.auto.fitting._report import describe_fit
from socml.estimators.auto.fitting._with_datasheet import learn_labelled, learn_unlabelled
from socml.estimators.circuits import EquivalentCircuit
from socml.exceptions import FitWarning

_TYPICAL_CELL_V, _HIGHEST_CELL_V = 3.7, 4.5
# An OCV curve that goes above this is that of several cells in series.
_HIGHEST_OCV_V = 5.0
# The error in a cell's voltage if the number of cells in series is wrong by one or two.
_UNCERTAIN_SERIES_V = 0.08


class Settings(NamedTuple):
    """The parameters of `SOCEstimator` that fitting reads."""

    voltage_trust: float
    capacity_ah: float | None
    ocv: Any
    chemistry: str | None
    series: int | None
    min_voltage: float | None
    max_voltage: float | None
    resistance_ohm: float | None
    nominal_voltage: float | None

    def ocv_curve(self, capacity_ah: float | None) -> Floats:
        """The user's own curve at room temperature, at evenly spaced SOCs."""
        return ocv_table(self.ocv, np.linspace(0, 1, 501), np.array([ROOM_C]), capacity_ah or 1.0)[:, 0, 0]

    def datasheet(self, series: float, capacity_ah: float | None, cell: Log | None = None) -> Datasheet:
        """The datasheet of one cell. Its log may show that it is charged higher than is typical."""
        max_voltage, ocv = self.max_voltage, None
        if self.chemistry is None:
            ocv = self.ocv_curve(capacity_ah)
            ocv = ocv / series if ocv[-1] > _HIGHEST_OCV_V else ocv
        elif max_voltage is None and cell is not None:
            max_voltage = raised_top_voltage(cell.rows.voltage, self.chemistry)
        given = self.min_voltage, max_voltage, self.resistance_ohm, self.nominal_voltage
        return Datasheet.of_battery(self.chemistry, capacity_ah, series, *given, ocv)

    def circuit(self) -> EquivalentCircuit:
        """The filter's kind of circuit, not yet fitted."""
        return EquivalentCircuit(
            hysteresis=True, kinetics=True, time_constants_s=TIME_CONSTANTS_S, ocv=self.ocv
        )


class Fit(NamedTuple):
    """The model is that of one cell. The envelope, which later input is checked against, is the battery's."""

    model: Model
    envelope: Envelope
    report: dict[str, Any]
    # None stands for a check that passed.
    diagnostics: list[Diagnostic | None]


def _per_cell(log: Log, series: float) -> Log:
    return log._replace(rows=log.rows._replace(voltage=log.rows.voltage / series))


def _count_series(settings: Settings, log: Log, capacity_ah: float) -> tuple[float, bool, Diagnostic | None]:
    """The cells in series, whether that number is certain, and a warning if it had to be inferred."""
    if settings.series is not None:
        return settings.series, True, None
    if settings.chemistry is None:
        ocv = None if settings.ocv is None else settings.ocv_curve(capacity_ah)
        # Without the curve of one cell, the number only scales some tuning values.
        cell_v = _TYPICAL_CELL_V if ocv is None or ocv[-1] > _HIGHEST_OCV_V else np.median(ocv)
        series = max(round(np.nanmedian(log.rows.voltage) / cell_v), 1)
        return series, series == 1 or cell_v == _TYPICAL_CELL_V, None
    series, is_certain = infer_series(log, settings.chemistry, capacity_ah)
    return series, is_certain, series_was_inferred(series, is_certain) if series > 1 else None


def _in_series(model: Model, series: float, is_certain: bool = True) -> Model:
    model.cell["series"] = series
    return model if is_certain else with_sensors(model, 0, 0, series * _UNCERTAIN_SERIES_V)


def _with_datasheet_ranges(envelope: Envelope, model: Model, datasheet: Datasheet, series: float) -> Envelope:
    """With a datasheet as its prior, a model covers the datasheet's voltages and temperatures."""
    ranges = {"lowest_v": series * datasheet.min_voltage, "highest_v": series * datasheet.max_voltage}
    if np.isfinite(envelope.get("coldest_c", 0.0)):
        knots_c = model.tables.knots_c
        ranges |= {"coldest_c": min(KNOTS_C[0], knots_c[0]), "hottest_c": max(KNOTS_C[-1], knots_c[-1])}
    return envelope | ranges


def fit_datasheet(settings: Settings, series: float, series_is_certain: bool = True) -> Fit:
    if (
        settings.chemistry is None
        and series == 1
        and (ocv := settings.ocv_curve(settings.capacity_ah))[-1] > _HIGHEST_OCV_V
    ):
        series = round(np.median(ocv) / _TYPICAL_CELL_V)
    datasheet = settings.datasheet(series, settings.capacity_ah)
    model = from_datasheet(datasheet, float(settings.capacity_ah or 0))
    envelope = {"capacity_ah": model.cell["capacity_ah"].item(), "peak_current_a": 0.0, "typical_c": ROOM_C}
    return Fit(
        _in_series(model, series, series_is_certain),
        _with_datasheet_ranges(envelope, model, datasheet, series),
        describe_fit(None, series, "the chemistry's curve", None),
        [],
    )


def _check_labels(learned: Learned, log: Log, datasheets: list[Datasheet]) -> Diagnostic | None:
    tables, samples = learned.model.tables, learned.samples
    run_of_sample = np.searchsorted(log.edges, learned.first_rows, "right")
    between_runs = check_labels_across_runs(
        tables, samples, learned.errors_v, run_of_sample, len(log.edges) - 1
    )
    return between_runs or check_labels_against_curves(tables, samples, datasheets)


def _unused_without_chemistry(settings: Settings) -> list[Diagnostic]:
    template = "{setting} has no effect on a fit with labels, unless {chemistry} is given too."
    return [
        warning(FitWarning, "setting_unused", template, setting=Setting(name), chemistry=Setting("chemistry"))
        for name in ("resistance_ohm", "nominal_voltage")
        if getattr(settings, name) is not None
    ]


def fit_labelled(settings: Settings, log: Log, soc: Floats, envelope: Envelope) -> Fit:
    """Fit to a log whose SOC is known. If the chemistry is given, its datasheet is the prior."""
    capacity_ah = envelope["capacity_ah"]
    series, is_certain, inferred = _count_series(settings, log, capacity_ah)
    if settings.chemistry is None:
        problem = settings.circuit()._problem(log, soc, capacity_ah).per_cell(series)
        learned = learn(problem, settings.voltage_trust)
        steady = check_load_varies(learned.model.tables, learned.samples) if settings.ocv is None else None
        learned = allow_for_steady_load(learned) if steady else learned
        # The labels can be compared with the chemistries' curves only if the voltage of one cell is known.
        is_known = settings.series is not None or envelope["highest_v"] < _HIGHEST_CELL_V
        names = CHEMISTRIES if is_known and envelope["highest_v"] / series > 3 else {}
        datasheets = [Datasheet.of_battery(name, 1.0, 1) for name in names]
        diagnostics = [
            steady or _check_labels(learned, log, datasheets),
            *_unused_without_chemistry(settings),
        ]
    else:
        cell = _per_cell(log, series)
        datasheet = settings.datasheet(series, capacity_ah, cell)
        learned = learn_labelled(cell, soc, capacity_ah, datasheet, settings.voltage_trust)
        envelope = _with_datasheet_ranges(envelope, learned.model, datasheet, series)
        diagnostics = [
            inferred,
            check_chemistry(log, capacity_ah, settings.chemistry, series),
            _check_labels(learned, log, [datasheet] if is_certain else []),
        ]
    report = describe_fit(learned, series, "the labels", log)
    return Fit(_in_series(learned.model, series), envelope, report, diagnostics)


def fit_unlabelled(settings: Settings, log: Log, rated_ah: float, on_step: Callable[[], object]) -> Fit:
    """Fit to a log whose SOC is unknown. If the log is too short or has an error, return the datasheet's."""
    envelope = learn_envelope(log, None, rated_ah)
    series, is_certain, inferred = _count_series(settings, log, rated_ah)
    prior = fit_datasheet(settings, series, is_certain)
    diagnostics = [
        inferred,
        *Inspector(Limits.new(**prior.envelope), nameplate_series=series).diagnose(log),
        check_nameplate(log, rated_ah, settings.datasheet(series, rated_ah), series),
        too_short := check_enough_data(log, rated_ah),
    ]
    if too_short or any(found and found.severity == Severity.ERROR for found in diagnostics):
        return prior._replace(diagnostics=diagnostics)
    cell = _per_cell(log, series)
    datasheet = settings.datasheet(series, rated_ah, cell)
    learned, n_full_charges = learn_unlabelled(cell, rated_ah, datasheet, settings.voltage_trust, on_step)
    fitted_ah = learned.model.cell["capacity_ah"].item()
    return Fit(
        _in_series(learned.model, series, is_certain),
        _with_datasheet_ranges(envelope | {"capacity_ah": fitted_ah}, learned.model, datasheet, series),
        describe_fit(learned, series, "a full charge" if n_full_charges else "the chemistry's curve", log),
        [*diagnostics, check_fitted_capacity(fitted_ah, rated_ah)],
    )
