"""Turning the faults of a model's input into diagnostics that name the cause and the cure."""

from dataclasses import dataclass

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import TIMESTAMP_GLITCH, Log
from socml._data.status import Status
from socml._utils.diagnostic import Diagnostic, Setting, emit, error, note, warning
from socml._utils.records import Records
from socml.diagnostics._input_checks import FLIP, REVERSED_SIGN, InputFault, inspect, observe_runs
from socml.exceptions import DataWarning, ExtrapolationWarning, ReliabilityWarning

_OUTSIDE = (
    "goes outside the fitted range ({fitted}), where estimates are less sure. Fit on logs that cover it."
)
_MESSAGES = {
    InputFault.MILLIAMPERES: "The current reaches {peak_a:.4g} for a battery of {capacity_ah:.3g} Ah, so it "
    "looks like mA. Use A.",
    InputFault.MILLIVOLTS: "The voltage is {lowest_v:.4g}, so it looks like mV. Use V.",
    InputFault.KELVIN: "The temperature is {coldest_c:.0f}, so its unit looks like K. Give it in °C.",
    InputFault.CURRENT_UNIT: "The current's unit contradicts the voltage: the resistance is {ratio:.2g} "
    "times that in training. Give the current in A (not mA) and the voltage in V, for the same kind of cell.",
    InputFault.OTHER_BATTERY: "The voltage is {found}, and the model is for {fitted}. {advice}",
    InputFault.VOLTAGE: "The voltage ({found}) " + _OUTSIDE + "{space}{advice}",
    InputFault.TEMPERATURE: "The temperature ({found}) " + _OUTSIDE,
    InputFault.NO_TEMPERATURE: "There is no temperature, so {typical_c:.0f} °C is assumed for a model that "
    "covers {fitted}. Add a temperature column, or read the log with {temperature}.",
    InputFault.RESISTANCE: "The resistance is {ratio:.2g} times that in training, so this looks like another "
    "battery, of another capacity. {advice}",
    InputFault.TOO_MUCH_CHARGE: "At least {charge_ah:.3g} Ah flow one way, and the model's capacity is "
    "{capacity_ah:.3g} Ah. {advice}",
    InputFault.ALL_GAPS: "Most rows are hours apart, so their charge is not counted. Give the time in "
    "s, not ms.",
}
_STATUS_MESSAGES = {
    Status.VOLTAGE_MISMATCH: "The voltage contradicts the model. Check the sensors and the connections, and "
    "that the model is for this battery. If so, fit on logs that cover this load and temperature.",
    Status.CURRENT_FAULT: "The voltage moves up and down, and the current does not follow it. Check that the "
    "current sensor works, that it has the right sign, and that no load bypasses it.",
    Status.WRONG_BATTERY: "The battery does not suit the model, or a sensor has a very large offset. Check "
    "the chemistry, the number of cells in series, the capacity and the sensors.",
    Status.CELL_LIMIT: "A cell of the pack is beyond the model's voltage limits. Check that cell and the "
    "balancing.",
}
_CATEGORIES = {
    InputFault.VOLTAGE: ExtrapolationWarning,
    InputFault.TEMPERATURE: ExtrapolationWarning,
    InputFault.RESISTANCE: ReliabilityWarning,
    InputFault.TOO_MUCH_CHARGE: ReliabilityWarning,
}


def _scaling(name: str, value: object = ...) -> Setting:
    return Setting(name, value, f"model.scaled({name}={'...' if value is ... else value})")


@dataclass(frozen=True)
class Inspector:
    """Checks the rows of one cell against its limits. Messages give the values of the whole pack."""

    limits: Records
    series: float = 1.0
    parallel: float = 1.0
    # The cells in series if the model comes from a nameplate alone, and 0 otherwise.
    nameplate_series: float = 0.0

    def diagnose(self, log: Log) -> list[Diagnostic | None]:
        """Check a whole log. For a pack, its runs are those of every cell."""
        seen = observe_runs(log, self.limits)
        faults = [inspect(seen, n, self.limits) for n in range(len(seen))]
        faults.append(InputFault.NO_TEMPERATURE * (not log.has_temperature))
        runs = zip(log.runs(), seen, strict=True)
        return [
            *self._diagnose_faults(faults, seen).values(),
            *(self._check_trend(log.rows.take(run), sums["iv"]) for run, sums in runs),
        ]

    def check(self, log: Log) -> None:
        emit(*self.diagnose(log))

    def announce(self, faults: list[int], seen: Records, known: int = 0) -> int:
        """Raise or warn for each fault whose bit is not in `known`. Return `known` with their bits set."""
        found = self._diagnose_faults(faults, seen, known)
        emit(*found.values())
        return known | sum(found)

    def diagnose_status(self, reason: Status, holds: str = "") -> Diagnostic:
        """What one reason of a `status` means, and what to check. `holds` is "more" or "less" capacity."""
        cause = _STATUS_MESSAGES[reason]
        if reason == Status.WRONG_BATTERY and holds:
            cause = "The battery holds far {holds} than the model's {capacity_ah:g} Ah. {advice}"
        return warning(
            ReliabilityWarning,
            f"status_{str(reason.name).lower()}",
            cause + " This adds {bit} to the status. Rely only on rows whose status is 0.",
            bit=reason.value,
            holds=holds,
            capacity_ah=round(self.parallel * self.limits[0]["capacity_ah"], 3),
            advice=self._capacity_advice(),
        )

    def _diagnose_faults(self, faults: list[int], seen: Records, known: int = 0) -> dict[int, Diagnostic]:
        new = int(np.bitwise_or.reduce(faults)) & ~known
        # One unusual cell or run among many is no reason to refuse the rest.
        if seen["n_foreign"].sum() < seen["n_familiar"].sum():
            new &= ~InputFault.OTHER_BATTERY
        first = {f: next(n for n, bits in enumerate(faults) if bits & f) for f in InputFault if f & new}
        return {f: self._describe(f, seen, seen[min(n, len(seen) - 1)]) for f, n in first.items()}

    def _describe(self, fault: InputFault, seen: Records, run: np.void) -> Diagnostic:
        """`run` is the first of `seen` that has the fault."""
        if fault == InputFault.SIGN:
            return REVERSED_SIGN
        if fault == InputFault.TIMESTAMP_GLITCH:
            return TIMESTAMP_GLITCH
        if fault == InputFault.CURRENT_UNIT and run["n_foreign"] > run["n_familiar"]:
            fault = InputFault.OTHER_BATTERY
        code, template, values = fault.name.lower(), _MESSAGES[fault], self._values(fault, seen, run)
        if fault <= InputFault.OTHER_BATTERY:
            return error(code, template, **values)
        fitted_span_c = self.limits[0]["hottest_c"] - self.limits[0]["coldest_c"]
        if fault == InputFault.NO_TEMPERATURE and not 10 < fitted_span_c < np.inf:
            return note(code, template, **values)
        return warning(_CATEGORIES.get(fault, DataWarning), code, template, **values)

    def _values(self, fault: InputFault, seen: Records, run: np.void) -> dict[str, object]:
        limits = self.limits[0]
        capacity_ah = self.parallel * limits["capacity_ah"]
        volts, fitted_v = (
            f"{self.series * np.min(sums['lowest_v']):.3g} to {self.series * np.max(sums['highest_v']):.3g} V"
            for sums in (seen, limits)
        )
        celsius, fitted_c = (
            f"{np.min(sums['coldest_c']):z.0f} to {np.max(sums['hottest_c']):z.0f} °C"
            for sums in (seen, limits)
        )
        match fault:
            case InputFault.MILLIAMPERES:
                return {"peak_a": self.parallel * run["peak_current_a"], "capacity_ah": capacity_ah}
            case InputFault.MILLIVOLTS | InputFault.KELVIN:
                return {"lowest_v": self.series * run["lowest_v"], "coldest_c": run["coldest_c"]}
            case InputFault.CURRENT_UNIT:
                return {"ratio": run["iv"] / run["ii"] / limits["resistance_ohm"]}
            case InputFault.OTHER_BATTERY | InputFault.VOLTAGE:
                advise = fault == InputFault.OTHER_BATTERY or run["n_familiar"] == 0
                advice = self._series_advice(run) if advise else ""
                return {"found": volts, "fitted": fitted_v, "space": " " if advise else "", "advice": advice}
            case InputFault.TEMPERATURE:
                return {"found": celsius, "fitted": fitted_c}
            case InputFault.NO_TEMPERATURE:
                setting = Setting("temperature", in_python="temperature=")
                return {"typical_c": limits["typical_c"], "fitted": fitted_c, "temperature": setting}
            case InputFault.RESISTANCE:
                return {"ratio": run["known_iv"] / run["expected_iv"], "advice": self._capacity_advice()}
            case InputFault.TOO_MUCH_CHARGE:
                charge_ah = self.parallel * run["max_charge_ah"]
                return {"charge_ah": charge_ah, "capacity_ah": capacity_ah, "advice": self._capacity_advice()}
        return {}

    def _capacity_advice(self) -> Diagnostic:
        cure = (
            "Check the capacity too, which is in Ah for the whole battery."
            if self.nameplate_series
            else "If this battery has more or fewer cells in parallel than the model's, use {parallel}."
        )
        template = "Check that the current is in A and the time in s. " + cure
        return note("capacity_advice", template, parallel=_scaling("parallel"))

    def _series_advice(self, run: np.void) -> Diagnostic:
        """Suggest the number of cells in series that puts the log inside the fitted range, and centres it."""
        limits = self.limits[0]
        min_ratio, max_ratio = run["highest_v"] / limits["highest_v"], run["lowest_v"] / limits["lowest_v"]
        # A battery spends more time near its highest voltage than near its lowest.
        run_v, fitted_v = (0.7 * sums["highest_v"] + 0.3 * sums["lowest_v"] for sums in (run, limits))
        ratio = max(min(run_v / fitted_v, max_ratio), min_ratio)
        if cells := self.nameplate_series * self.series:
            return note(
                "series_advice",
                "It looks like about {count} cells in series, not {cells:g}. Check the chemistry, and take "
                "{series} from the battery's nameplate.",
                count=max(round(ratio * cells), 1),
                cells=cells,
                series=Setting("series"),
            )
        ratio *= self.series  # now relative to the battery that was fitted
        count = round(ratio) if abs(ratio - round(ratio)) < 0.1 * ratio else round(ratio, 2)
        if self.series != 1 and abs(ratio - 1) < 0.2:
            template = (
                "The model was fitted on this voltage already. Do not scale it, and leave out {series}."
            )
            series = Setting("series", in_python="model.scaled")
        elif ratio < 1:
            template = (
                "It looks like 1/{inverse:.3g} of the model's cells in series. Use a model of this battery, "
                "or scale one of a single cell with {series}."
            )
            series = _scaling("series")
        else:
            template = (
                "It looks like {count} times as many cells in series. For a pack, use {series}, or give each "
                "cell's voltage as voltage_1 ... voltage_m."
            )
            series = _scaling("series", count)
        return note("series_advice", template, count=count, inverse=1 / ratio, series=series)

    def _check_trend(self, rows: Rows, step_product: float) -> Diagnostic | None:
        """A steady current has no steps to check, but the voltage must still rise with the charge."""
        capacity_ah = self.limits[0]["capacity_ah"]
        edges = np.r_[0, np.flatnonzero(rows.gap_s), len(rows.gap_s)]
        longest = np.diff(edges).argmax()
        rows = rows.take(slice(edges[longest], edges[longest + 1]))
        some = np.flatnonzero(~np.isnan(rows.voltage))[:: len(rows.current) // 2000 + 1]
        gained, voltage = rows.charge_ah.cumsum()[some] / capacity_ah, rows.voltage[some]
        if len(some) <= 30 or np.ptp(voltage) <= 0.1 or np.abs(rows.current).mean() <= capacity_ah / 25:
            return None
        if np.ptp(gained) > 0.2 and step_product <= 0 and np.corrcoef(gained, voltage)[0, 1] < -0.9:
            return error(
                "sign", "The current's sign contradicts the voltage, which falls with charge. " + FLIP
            )
        if 0 < np.ptp(gained) < 0.02:
            design = np.c_[gained / np.ptp(gained), rows.current[some], np.ones(len(some))]
            swing_v = np.linalg.lstsq(design, voltage)[0][0]
            # Even a cold cell's polarisation does not build up so far, or so evenly, on so little charge.
            if swing_v > 0.05 * voltage.mean() and voltage.max() > 0.85 * self.limits[0]["highest_v"]:
                return warning(
                    ReliabilityWarning,
                    "time_unit",
                    "The voltage moves by {swing_v:.2f} V while only {swing:.2%} of the capacity flows. Give "
                    "the time in s, not in hours or minutes, and the current in A.",
                    swing_v=self.series * swing_v,
                    swing=np.ptp(gained),
                )
        return None
