"""The three sources of a `SOCEstimator`'s model: labels, a datasheet, and a log without labels."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from socml._data.contract import ROOM_C, Log
from socml._utils.checks import check_choice, check_number, require_number
from socml._utils.jit import Floats
from socml.cell import CHEMISTRIES, Datasheet
from socml.diagnostics import Inspector, learn_envelope
from socml.estimators._base import BaseSOC
from socml.estimators.auto._doubts import (
    doubt_capacity,
    doubt_chemistry,
    doubt_labels,
    doubt_series,
    guess_series,
    is_steady,
    too_little,
)
from socml.estimators.auto.filter._model import Model, with_sensors
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._state import TIME_CONSTANTS_S
from socml.estimators.auto.fitting._datasheet import KNOTS_C, from_datasheet
from socml.estimators.auto.fitting._labelled import allow_for_steady_load, learn
from socml.estimators.auto.fitting._report import describe_fit
from socml.estimators.auto.fitting._with_datasheet import learn_labelled, learn_unlabelled
from socml.estimators.circuits import EquivalentCircuit

_USUAL_CELL_V, _HIGHEST_CELL_V = 3.7, 4.5
# What a series count that is one or two off does to a cell's voltage.
_UNSURE_SERIES_V = 0.08
# A battery that is surely outside these is more likely not the one that the model is for.
_LEAST_SOH, _MOST_SOH = 0.5, 1.3
# A new battery may hold a little more than its label says.
_MOST_OVER_RATED = 1.1


def _warn(*doubts: str | None) -> None:
    for doubt in filter(None, doubts):
        warnings.warn(doubt, stacklevel=4)


def _per_cell(log: Log, series: float) -> Log:
    return log._replace(rows=log.rows._replace(voltage=log.rows.voltage / series))


def _highest_charge_v(cell: Log) -> float:
    """The highest voltage that is no brief peak."""
    return float(np.nanquantile(cell.rows.voltage, 0.998))


class ThreeSources(BaseSOC):
    """The fitting half of `SOCEstimator`, which documents these parameters."""

    voltage_trust: float
    initial_soc: float | None
    capacity_ah: float | None
    ocv: Any
    chemistry: str | None
    series: int | None
    max_voltage: float | None
    min_voltage: float | None
    resistance_ohm: float | None
    current_gain_std: float
    current_offset_std: float
    voltage_offset_std: float

    def _check_settings(self) -> None:
        require_number("voltage_trust", self.voltage_trust, 0, above=True)
        check_number("initial_soc", self.initial_soc, 0, 1)
        check_number("series", self.series, 1)
        self._sensors()
        if self.chemistry is not None:
            check_choice("chemistry", self.chemistry, tuple(CHEMISTRIES))
            if self.ocv is not None:
                raise ValueError("ocv and chemistry both set the OCV curve. Give one of them.")

    def _sensors(self) -> tuple[float, float, float]:
        """The sensors' deviations, for the battery that was fitted."""
        check_number("current_gain_std", self.current_gain_std, 0, 0.5)
        check_number("current_offset_std", self.current_offset_std, 0)
        check_number("voltage_offset_std", self.voltage_offset_std, 0)
        series, parallel = self._layout
        return (
            self.current_gain_std or 0,
            (self.current_offset_std or 0) / parallel,
            (self.voltage_offset_std or 0) / series,
        )

    def _datasheet(self, series: float, capacity_ah: float | None, highest_v: float = 0.0) -> Datasheet:
        """A log that goes beyond the chemistry's usual voltage shows that this battery is charged higher."""
        usual_v, max_voltage = CHEMISTRIES[str(self.chemistry)].max_voltage, self.max_voltage
        if max_voltage is None and usual_v + 0.04 < highest_v < usual_v + 0.3 and self.chemistry != "lfp":
            max_voltage = highest_v
        return Datasheet.of_battery(
            str(self.chemistry), capacity_ah, series, self.min_voltage, max_voltage, self.resistance_ohm
        )

    def _count_series(self, log: Log, capacity_ah: float) -> tuple[float, bool]:
        """The cells in series, and whether that number is sure."""
        if self.series is not None:
            return self.series, True
        if self.chemistry is None:  # Then it sets only the scale of some tuning values.
            return max(round(np.nanmedian(log.rows.voltage) / _USUAL_CELL_V), 1), False
        series, sure = guess_series(log, self.chemistry, capacity_ah)
        if series > 1:
            unsure = "" if sure else " Another count would fit too, so the band is wider."
            _warn(f"The voltage suggests {series} cells in series.{unsure} Give series to confirm it.")
        return series, sure

    def _use_datasheet(self, series: float, sure: bool = True) -> None:
        datasheet = self._datasheet(series, self.capacity_ah)
        model = from_datasheet(datasheet, float(self.capacity_ah or 0))
        self._envelope = {
            "capacity_ah": model.cell["capacity_ah"].item(),
            "peak_current_a": 0.0,
            "usual_c": ROOM_C,
        }
        self._keep(model, series, sure, datasheet)
        self.report_ = describe_fit(None, series, "the chemistry's curve", None)

    def _fit(self, log: Log, soc: Floats) -> None:
        self._check_settings()
        series, sure = self._count_series(log, self._cell_ah)
        cell, datasheet = _per_cell(log, series), None
        if self.chemistry is None:
            circuit = EquivalentCircuit(
                hysteresis=True, kinetics=True, time_constants_s=TIME_CONSTANTS_S, ocv=self.ocv
            )
            learned = learn(circuit._problem(log, soc, self._cell_ah).per_cell(series), self.voltage_trust)
            known = self.series is not None or self._envelope["highest_v"] < _HIGHEST_CELL_V
            likely = [
                Datasheet.of_battery(name, 1.0, 1)
                for name in CHEMISTRIES
                if known and self._envelope["highest_v"] / series > 3
            ]
        else:
            datasheet = self._datasheet(series, self._cell_ah, _highest_charge_v(cell))
            learned = learn_labelled(cell, soc, self._cell_ah, datasheet, self.voltage_trust)
            likely = [datasheet] if sure else []
            _warn(doubt_chemistry(log, self._cell_ah, self.chemistry, series))
        if self.chemistry is None and self.ocv is None and is_steady(learned):
            learned = allow_for_steady_load(learned)
            _warn(
                "The log has one steady current at each SOC, which cannot tell resistance from OCV, so the "
                "band is wide. Give chemistry, or add a log with another current or with rests."
            )
        else:
            _warn(doubt_labels(learned, log, likely))
        self._keep(learned.model, series, True, datasheet)
        self.report_ = describe_fit(learned, series, "the labels", log)

    def _fit_unlabelled(self, X: Any, on_step: Callable[[], object]) -> Self:
        log = self._read_training(X)
        self._check_settings()
        if self.capacity_ah is None:
            raise ValueError("Without labels, the capacity must be given. Set capacity_ah to the rated one.")
        self._envelope = learn_envelope(log, None, self.capacity_ah)
        series, sure = self._count_series(log, self.capacity_ah)
        logged = self._envelope
        self._use_datasheet(series, sure)
        self._check_rows(log)
        if reason := too_little(log, self.capacity_ah):
            _warn(reason)
            return self._fitted(np.shape(X)[1])
        cell = _per_cell(log, series)
        datasheet = self._datasheet(series, self.capacity_ah, _highest_charge_v(cell))
        found = learn_unlabelled(cell, self.capacity_ah, datasheet, self.voltage_trust, on_step)
        self._envelope = logged | {"capacity_ah": found.learned.model.cell["capacity_ah"].item()}
        self._keep(found.learned.model, series, sure, datasheet)
        if self._cell_ah > _MOST_OVER_RATED * self.capacity_ah:
            _warn(
                f"The fit finds {self._cell_ah:.4g} Ah, well above the rated {self.capacity_ah:g} Ah. Check "
                "the capacity and series. If both are right, SOC will read too high, so log a deep discharge "
                "with no gaps."
            )
        anchor = "a full charge" if found.n_full_charges else "the chemistry's curve"
        self.report_ = describe_fit(found.learned, series, anchor, log)
        self.report_["soc_std"] = float(
            np.median(self._fitted(np.shape(X)[1])._run(X)[:, OUTPUTS.index("soc_std")])
        )
        return self

    def _keep(self, model: Model, series: float, sure: bool, datasheet: Datasheet | None) -> None:
        """Keep a model of one cell as that of the battery."""
        model.cell["series"] = series
        model = model if sure else with_sensors(model, 0, 0, series * _UNSURE_SERIES_V)
        tables = model.tables._replace(
            gains=series * model.tables.gains, log_error=model.tables.log_error + np.log(series)
        )
        circuit = EquivalentCircuit(
            hysteresis=True, kinetics=True, time_constants_s=TIME_CONSTANTS_S, ocv=self.ocv
        )
        self.circuit_ = circuit._keep(tables, tables.gains[..., :1], self._envelope["usual_c"], self._cell_ah)
        self._learned = model.as_saved()
        if datasheet is not None:
            self._envelope |= {
                "lowest_v": series * datasheet.min_voltage,
                "highest_v": series * datasheet.max_voltage,
            }
            if np.isfinite(self._envelope.get("coldest_c", 0.0)):
                self._envelope |= {
                    "coldest_c": min(KNOTS_C[0], tables.knots_c[0]),
                    "hottest_c": max(KNOTS_C[-1], tables.knots_c[-1]),
                }

    def _rated_series(self) -> float:
        """The cells in series if the model has only the battery's label to go by, and else 0."""
        is_rated = self.report_.get("voltage_rmse_v") is None and self.chemistry is not None
        return self._model().cell["series"].item() if is_rated else 0.0

    def _inspector(self) -> Inspector:
        return replace(super()._inspector(), rated_series=self._rated_series())

    def _check_rows(self, log: Log) -> Log:
        log = super()._check_rows(log)
        if series := self._rated_series():
            _warn(
                doubt_capacity(log, self._cell_ah, series)
                or doubt_chemistry(log, self._cell_ah, str(self.chemistry), series)
                or doubt_series(log, self._cell_ah, self._datasheet(series, self._cell_ah), series)
            )
        return log

    def _finish(self, out: Floats) -> Floats:
        soh, reach = out[..., OUTPUTS.index("soh")], 2 * out[..., OUTPUTS.index("soh_std")]
        for is_off, how in (soh - reach > _MOST_SOH, "far more"), (soh + reach < _LEAST_SOH, "far less"):
            if is_off.any():
                advice = self._inspector().capacity_advice
                _warn(
                    f"The battery holds {how} than the model's {round(self.capacity_ah_, 3):g} Ah. {advice}"
                )
        return super()._finish(out)

    def _model(self) -> Model:
        return with_sensors(Model.from_saved(self._learned, self.circuit_._model), *self._sensors())
