"""The prior that a datasheet gives: a family of OCV curves, and a generic circuit."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from socml._utils.checks import check_choice, check_number, require_number
from socml._utils.jit import Floats
from socml.cell._model import CHARGE, DISCHARGE, HYSTERESIS, KINETIC, OCV, PAIRS, Tables
from socml.cell._tables import arrhenius


class Chemistry(NamedTuple):
    """Volts of one cell."""

    min_voltage: float
    max_voltage: float
    # The typical voltage of a cell in use.
    typical_v: float
    # A charge that tapers within this margin of the maximum voltage is full.
    taper_margin_v: float
    hysteresis_v: float
    # The standard deviation of a real OCV curve from those of the family, along its flat part.
    ocv_sd_v: float
    # Makers blend in other cathodes and silicon, which raises or lowers the whole curve below its fixed top.
    # This is the standard deviation of that change near empty.
    blend_sd_v: float
    nominal_voltage: float


CHEMISTRIES = {
    "nmc": Chemistry(2.5, 4.2, 3.78, 0.02, 0.006, 0.012, 0.07, 3.65),
    "nca": Chemistry(2.5, 4.2, 3.75, 0.02, 0.008, 0.012, 0.05, 3.62),
    "lco": Chemistry(2.75, 4.2, 3.85, 0.02, 0.004, 0.012, 0.05, 3.75),
    "lfp": Chemistry(2.0, 3.65, 3.29, 0.15, 0.018, 0.008, 0.0, 3.2),
}
# The mean OCV lies this far above the nominal voltage, which is the mean voltage of a discharge. The standard
# deviations are for a nameplate's rounded value, and for the chemistry's value in its place.
_OCV_ABOVE_NOMINAL_V, _NOMINAL_SD_V, _TYPICAL_NOMINAL_SD_V = 0.06, 0.04, 0.1

# A typical cell at 25 °C, in volts per C-rate. Real cells have from a third to three times as much.
_SERIES_V, _KINETIC_V = 0.065, 0.026
# Each pair's resistance grows with its time constant, from charge transfer to diffusion.
_PAIR_TAUS_S, _PAIR_V = (3.0, 800.0), (0.01, 0.023)
# A datasheet's resistance is measured with a pulse of about this length.
_RATED_PULSE_S = 10.0
# The fraction of the resistance that barely changes with temperature, for the series and the other terms.
_STEADY_FRACTIONS = 0.8, 0.2
_HYSTERESIS_ARRHENIUS_POWER = 0.3
# Toward empty, the pairs' resistance rises by this multiple, over this much SOC.
_EMPTY_RISE, _EMPTY_SOC = 4.0, 0.07
_MIN_SLOPE_V = 0.01
# The balance between the electrodes moves the features of the curve by about this much SOC.
_SHIFT_SD = 0.04


@cache
def _published() -> pd.DataFrame:
    """`pipelines/make_chemistries.py` writes these curves. Each is a row, over charge."""
    return pd.read_csv(Path(__file__).with_name("chemistries.csv"), index_col="curve")


def _chemistry_of(ocv: Floats) -> Chemistry:
    """The values that go with a maker's own curve. The rest are those of a typical oxide."""
    volts = {"min_voltage": ocv[0], "max_voltage": ocv[-1], "typical_v": np.median(ocv)}
    return CHEMISTRIES["nmc"]._replace(**{name: float(v) for name, v in volts.items()}, blend_sd_v=0.0)


@dataclass(frozen=True)
class Datasheet:
    """A battery's datasheet, scaled to one cell. `resistance_v` is in volts per C-rate.

    It has either a `chemistry`, or the maker's own `ocv` at evenly spaced SOCs from 0 to 1.
    """

    chemistry: str | None
    typical: Chemistry
    min_voltage: float
    max_voltage: float
    resistance_v: float | None = None
    nominal_voltage: float | None = None
    ocv: Floats | None = None

    @classmethod
    def of_battery(
        cls,
        chemistry: str | None,
        capacity_ah: float | None,
        series: float,
        min_voltage: float | None = None,
        max_voltage: float | None = None,
        resistance_ohm: float | None = None,
        nominal_voltage: float | None = None,
        ocv: Floats | None = None,
    ) -> "Datasheet":
        """The size of a voltage tells whether it is a cell's or the battery's. `ocv` is a cell's."""
        if ocv is None:
            check_choice("chemistry", chemistry, tuple(CHEMISTRIES))
        require_number("capacity_ah", capacity_ah, 0, above=True)
        check_number("resistance_ohm", resistance_ohm, 0, above=True)
        typical = CHEMISTRIES[str(chemistry)] if ocv is None else _chemistry_of(ocv)

        def per_cell(name: str, given: float | None, low: float, high: float) -> float | None:
            check_number(name, given, 0, above=True)
            if given is None:
                return None
            if not (fitting := [volts for volts in (given / series, given) if low <= volts <= high]):
                raise ValueError(
                    f"{name} is {given:g} V, but for {series:g} {chemistry or 'such'} cell(s) in series it "
                    f"should be from {series * low:.4g} to {series * high:.4g} V. Check it, the chemistry "
                    "and series."
                )
            return fitting[0]

        lowest_v, middle_v = min(1.5, typical.min_voltage - 0.5), typical.typical_v
        return cls(
            chemistry,
            typical,
            per_cell("min_voltage", min_voltage, lowest_v, middle_v - 0.15) or typical.min_voltage,
            per_cell("max_voltage", max_voltage, middle_v + 0.1, typical.max_voltage + 0.3)
            or typical.max_voltage,
            None if resistance_ohm is None or capacity_ah is None else resistance_ohm * capacity_ah / series,
            per_cell("nominal_voltage", nominal_voltage, middle_v - 0.35, middle_v + 0.25),
            ocv,
        )

    def curves(self, knots: Floats) -> Floats:
        """The family over SOC, from the lowest voltage to the highest. A row for each curve."""
        if self.ocv is not None:
            return np.interp(knots, np.linspace(0, 1, len(self.ocv)), self.ocv)[
                None
            ] + _MIN_SLOPE_V * knots.clip(max=0)
        table = _published()
        charge, found = table.columns.to_numpy(float), []
        # Published curves are those of a discharge, or of a rest after one.
        for volts in (
            table[table.index.str.startswith(str(self.chemistry))].to_numpy() + self.typical.hysteresis_v
        ):
            # For a cell that is charged higher, extrapolate with the slope of the last 5% of the curve.
            beyond_v = volts[-1] + 10 * (volts[-1] - np.interp(0.95, charge, volts))
            extended = np.r_[charge, 1.5], np.r_[volts + _MIN_SLOPE_V * (charge - 0.5), beyond_v]
            # A charge ends with some current still flowing, so the cell rests below the charger's voltage.
            limits_v = self.min_voltage, self.max_voltage - self.typical.taper_margin_v / 2
            empty, full = np.interp(limits_v, *extended[::-1])
            found.append(
                np.interp(empty + knots * (full - empty), *extended) + _MIN_SLOPE_V * knots.clip(max=0)
            )
        return np.array(found)

    def ocv_prior(self, knots: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the OCV curve, given the nominal voltage.

        The covariance is that of the family, plus those of a blend, of a shift along SOC, and of smooth
        and fine differences.
        """
        curves, apart, soc = self.curves(knots), knots[:, None] - knots, knots.clip(0, 1)
        mean = curves.mean(axis=0)
        slope = np.gradient(mean, knots).clip(0, 8)
        # Full charge is defined by a voltage, so the curves agree there.
        free, blend = np.minimum(0.3 + (1 - soc) / 0.2, 1.0), self.typical.blend_sd_v * (1 - soc**2)
        smooth, fine = self.typical.ocv_sd_v * free + 0.015 * slope * free, 0.002 + 0.005 * slope
        shift = _SHIFT_SD * slope * np.minimum((1 - soc) / 0.2, 1.0)
        covariance = (
            (curves - mean).T @ (curves - mean) / max(len(curves) - 1, 1)
            + np.outer(blend, blend)
            + np.outer(shift, shift) * np.exp(-0.5 * (apart / 0.3) ** 2)
            + np.outer(smooth, smooth) * np.exp(-0.5 * (apart / 0.15) ** 2)
            + np.outer(fine, fine) * np.exp(-np.abs(apart) / 0.04)
        )
        if not self.typical.blend_sd_v:  # Then the curve is known better than a nominal voltage is rounded.
            return mean, covariance
        # The nominal voltage is a measurement of the curve's mean, so this is a Kalman update.
        H, sd = np.gradient(soc) / np.gradient(soc).sum(), _NOMINAL_SD_V
        if (nominal_v := self.nominal_voltage) is None:
            higher_v = (self.max_voltage - self.typical.max_voltage) / 2
            nominal_v, sd = self.typical.nominal_voltage + higher_v, _TYPICAL_NOMINAL_SD_V
        gain = covariance @ H / (H @ covariance @ H + sd**2)
        mean, ramp = mean + gain * (nominal_v + _OCV_ABOVE_NOMINAL_V - H @ mean), _MIN_SLOPE_V * knots
        return np.maximum.accumulate(mean - ramp) + ramp, covariance - np.outer(gain, covariance @ H)

    def tables(self, blank: Tables) -> Tables:
        """A typical cell of this chemistry, with the knots, time constants and terms of a blank circuit."""
        knots, knots_c, taus_s, used = (
            blank.knots,
            blank.knots_c,
            blank.time_constants[0, 0, 1:],
            blank.coefficients[0, 0] > 0,
        )
        coefficients, soc = np.zeros_like(blank.coefficients), knots.clip(0, 1)[:, None]
        pairs_v = np.interp(np.log(taus_s), np.log(_PAIR_TAUS_S), _PAIR_V)
        fractions = np.where(used[PAIRS + 1 :: 2], 0.5, 1.0)
        coefficients[..., [CHARGE, DISCHARGE]], coefficients[..., KINETIC] = _SERIES_V, _KINETIC_V
        coefficients[..., PAIRS::2] = (
            (1 + _EMPTY_RISE * np.exp(-soc / _EMPTY_SOC))[..., None] * pairs_v * fractions
        )
        coefficients[..., PAIRS + 1 :: 2] = coefficients[..., PAIRS::2] * used[PAIRS + 1 :: 2]
        steady = np.where(np.arange(len(used)) < KINETIC, *_STEADY_FRACTIONS)
        coefficients *= steady + (1 - steady) * arrhenius(knots_c)[:, None]
        if self.resistance_v is not None:
            coefficients *= self.resistance_v / (
                _SERIES_V + _KINETIC_V / 2 + pairs_v[taus_s < _RATED_PULSE_S].sum()
            )
        coefficients[..., HYSTERESIS] = (
            self.typical.hysteresis_v * arrhenius(knots_c) ** _HYSTERESIS_ARRHENIUS_POWER
        )
        coefficients[..., OCV] = self.ocv_prior(knots)[0][:, None]
        return blank._replace(coefficients=coefficients * used)
