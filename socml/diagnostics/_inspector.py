"""Telling the user what is amiss with their input, and the cure."""

import warnings
from dataclasses import dataclass

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import TIMESTAMP_GLITCH, Log
from socml._utils.records import Records
from socml.diagnostics._input_checks import FLIP, Finding, inspect, observe_runs


@dataclass(frozen=True)
class Inspector:
    """Judges rows of one cell against its limits. It speaks of the pack to which the model is scaled."""

    limits: Records
    series: float = 1.0
    parallel: float = 1.0
    # The cells in series of a model that has only the battery's label to go by, and else 0.
    rated_series: float = 0.0

    @property
    def capacity_advice(self) -> str:
        cure = (
            "Check the capacity too, which is in Ah for the whole battery."
            if self.rated_series
            else "If this battery has more or fewer cells in parallel than the model's, use "
            "model.scaled(parallel=...) or --parallel."
        )
        return f"Check that the current is in A and the time in s. {cure}"

    def check(self, log: Log) -> None:
        """Check a whole log. For a pack, its runs are those of every cell."""
        seen = observe_runs(log, self.limits)
        findings = [inspect(seen, n, self.limits) for n in range(len(seen))]
        self.announce([*findings, Finding.NO_TEMPERATURE * (not log.has_temperature)], seen)
        for run, sums in zip(log.runs(), seen, strict=True):
            self._check_trend(log.rows.take(run), sums["iv"])

    def announce(self, findings: list[int], seen: Records, known: int = 0) -> int:
        """Raise for an error, or else warn of what is not `known` yet. Return all that is now known."""
        found, limits = int(np.bitwise_or.reduce(findings)), self.limits[0]
        # One odd cell or run among many is no reason to refuse the rest.
        if seen["n_foreign"].sum() < seen["n_familiar"].sum():
            found &= ~Finding.OTHER_BATTERY
        for finding in Finding:
            if finding & found & ~known:
                which = next(n for n, bits in enumerate(findings) if bits & finding)
                message = self._describe(finding, seen, seen[min(which, len(seen) - 1)])
                if finding <= Finding.OTHER_BATTERY:
                    raise ValueError(message)
                if (
                    finding != Finding.NO_TEMPERATURE
                    or 10 < limits["hottest_c"] - limits["coldest_c"] < np.inf
                ):
                    warnings.warn(message, stacklevel=5)
        return known | found

    def _describe(self, finding: Finding, seen: Records, one: np.void) -> str:
        limits = self.limits[0]
        volts, fitted_v = (
            f"{self.series * np.min(sums['lowest_v']):.3g} to {self.series * np.max(sums['highest_v']):.3g} V"
            for sums in (seen, limits)
        )
        celsius, fitted_c = (
            f"{np.min(sums['coldest_c']):.0f} to {np.max(sums['hottest_c']):.0f} °C"
            for sums in (seen, limits)
        )
        less_sure = "where estimates are less sure. Fit on logs that cover it."
        match finding:
            case Finding.MILLIAMPERES:
                return (
                    f"The current reaches {self.parallel * one['peak_current_a']:.4g} for a battery of "
                    f"{self.parallel * limits['capacity_ah']:.3g} Ah, so it looks like mA. Use A."
                )
            case Finding.MILLIVOLTS:
                return f"The voltage is {self.series * one['lowest_v']:.4g}, so it looks like mV. Use V."
            case Finding.KELVIN:
                return f"The temperature is {one['coldest_c']:.0f}, so its unit looks like K. Give it in °C."
            case Finding.SIGN:
                return f"The current's sign contradicts the voltage, which falls as current rises. {FLIP}"
            case Finding.CURRENT_UNIT if not one["n_foreign"] > one["n_familiar"]:
                return (
                    "The current's unit contradicts the voltage: the resistance is "
                    f"{one['iv'] / one['ii'] / limits['resistance_ohm']:.2g} times that in training. Give "
                    "the current in A (not mA) and the voltage in V, for the same kind of cell."
                )
            case Finding.CURRENT_UNIT | Finding.OTHER_BATTERY:
                return f"The voltage is {volts}, and the model is for {fitted_v}. {self._series_advice(one)}"
            case Finding.VOLTAGE:
                advice = f" {self._series_advice(one)}" if one["n_familiar"] == 0 else ""
                return (
                    f"The voltage ({volts}) goes outside the fitted range ({fitted_v}), {less_sure}{advice}"
                )
            case Finding.TEMPERATURE:
                return f"The temperature ({celsius}) goes outside the fitted range ({fitted_c}), {less_sure}"
            case Finding.NO_TEMPERATURE:
                return (
                    f"There is no temperature, so {limits['usual_c']:.0f} °C is assumed for a model that "
                    f"covers {fitted_c}. Add a temperature column, or read the log with temperature=."
                )
            case Finding.RESISTANCE:
                return (
                    f"The resistance is {one['known_iv'] / one['expected_iv']:.2g} times that in training, "
                    f"so this looks like another battery, of another capacity. {self.capacity_advice}"
                )
            case Finding.TOO_MUCH_CHARGE:
                return (
                    f"At least {self.parallel * one['most_charge_ah']:.3g} Ah flow one way, and the model's "
                    f"capacity is {self.parallel * limits['capacity_ah']:.3g} Ah. {self.capacity_advice}"
                )
            case Finding.ALL_GAPS:
                return (
                    "Most rows are hours apart, so their charge is not counted. Give the time in s, not ms."
                )
        return str(TIMESTAMP_GLITCH)

    def _series_advice(self, one: np.void) -> str:
        """The counts that put the log inside the fitted range, and of those the one that centres it best."""
        limits = self.limits[0]
        least, most = one["highest_v"] / limits["highest_v"], one["lowest_v"] / limits["lowest_v"]
        # A battery spends its time nearer its highest voltage than its lowest.
        usual_v = 0.7 * limits["highest_v"] + 0.3 * limits["lowest_v"]
        ratio = max(min((0.7 * one["highest_v"] + 0.3 * one["lowest_v"]) / usual_v, most), least)
        if self.rated_series:
            cells = self.rated_series * self.series
            return (
                f"It looks like about {max(round(ratio * cells), 1)} cells in series, not {cells:g}. Check "
                "the chemistry, and take series from the battery's label or leave out --series."
            )
        # From here on, the ratio is to the battery that was fitted.
        ratio *= self.series
        if self.series != 1 and abs(ratio - 1) < 0.2:
            return "The model was fitted on this voltage already. Do not scale it, and leave out --series."
        if ratio < 1:
            return (
                f"It looks like 1/{1 / ratio:.3g} of the model's cells in series. Use a model of this "
                "battery, or scale one of a single cell with model.scaled(series=...) or --series."
            )
        count = round(ratio) if abs(ratio - round(ratio)) < 0.1 * ratio else round(ratio, 2)
        return (
            f"It looks like {count} times as many cells in series. For a pack, use "
            f"model.scaled(series={count}) or --series {count}, or give each cell's voltage as "
            "voltage_1 ... voltage_m."
        )

    def _check_trend(self, rows: Rows, step_product: float) -> None:
        """Under steady current there are no steps, but voltage still follows the charge."""
        capacity_ah = self.limits[0]["capacity_ah"]
        edges = np.r_[0, np.flatnonzero(rows.gap_s), len(rows.gap_s)]
        longest = np.diff(edges).argmax()
        rows = rows.take(slice(edges[longest], edges[longest + 1]))
        some = np.flatnonzero(~np.isnan(rows.voltage))[:: len(rows.current) // 2000 + 1]
        gained, voltage = rows.charge_ah.cumsum()[some] / capacity_ah, rows.voltage[some]
        if len(some) <= 30 or np.ptp(voltage) <= 0.1 or np.abs(rows.current).mean() <= capacity_ah / 25:
            return
        if np.ptp(gained) > 0.2 and step_product <= 0 and np.corrcoef(gained, voltage)[0, 1] < -0.9:
            raise ValueError(f"The current's sign contradicts the voltage, which falls with charge. {FLIP}")
        if 0 < np.ptp(gained) < 0.02:
            design = np.c_[gained / np.ptp(gained), rows.current[some], np.ones(len(some))]
            swing_v = np.linalg.lstsq(design, voltage)[0][0]
            # Even a cold cell's polarisation does not build up so far, or so evenly, on so little charge.
            if swing_v > 0.05 * voltage.mean() and voltage.max() > 0.85 * self.limits[0]["highest_v"]:
                warnings.warn(
                    f"The voltage moves by {self.series * swing_v:.2f} V while only {np.ptp(gained):.2%} of "
                    "the capacity flows. Give the time in s, not in hours or minutes, and the current in A.",
                    stacklevel=5,
                )
