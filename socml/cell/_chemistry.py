"""What a battery's label says about it: a family of OCV curves, and a wide guess at its circuit."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from socml._utils.checks import check_choice, check_number, require_number
from socml._utils.jit import Floats
from socml.cell._model import CHARGE, DISCHARGE, HYSTERESIS, KINETIC, LEVEL, PAIRS, Tables
from socml.cell._tables import arrhenius


class Chemistry(NamedTuple):
    """Volts of one cell."""

    min_voltage: float
    max_voltage: float
    # Where a cell in use spends its time.
    usual_v: float
    # A charge that tapers above this is full.
    taper_margin_v: float
    hysteresis_v: float
    # How far a real curve may lie from any of the family, along its flat part.
    unlike_v: float


CHEMISTRIES = {
    "nmc": Chemistry(2.5, 4.2, 3.78, 0.02, 0.006, 0.012),
    "nca": Chemistry(2.5, 4.2, 3.75, 0.02, 0.008, 0.012),
    "lco": Chemistry(2.75, 4.2, 3.85, 0.02, 0.004, 0.012),
    "lfp": Chemistry(2.0, 3.65, 3.29, 0.15, 0.018, 0.008),
}

# A middling cell at 25 °C, in volts per C-rate. Real ones have from a third to three times as much.
_SERIES_V, _KINETIC_V = 0.05, 0.02
# Each pair's share grows with its time constant, from charge transfer to diffusion.
_PAIR_TAUS_S, _PAIR_V = (3.0, 800.0), (0.008, 0.018)
# A datasheet's resistance is read within about this long.
_RATED_PULSE_S = 10.0
# The share of the resistance that is in metal and electrolyte, and so barely changes with temperature.
_STEADY_SHARES = 0.8, 0.2
_HYSTERESIS_WARMTH = 0.3
# Toward empty, the pairs' resistance rises by this multiple, over this much SOC.
_EMPTY_RISE, _EMPTY_SOC = 4.0, 0.07
_LEAST_SLOPE_V = 0.01


@cache
def _published() -> pd.DataFrame:
    """`pipelines/make_chemistries.py` writes these curves. Each is a row, over charge."""
    return pd.read_csv(Path(__file__).with_name("chemistries.csv"), index_col="curve")


@dataclass(frozen=True)
class Datasheet:
    """One cell's share of a battery's label. `resistance_v` is in volts per C-rate."""

    chemistry: str
    min_voltage: float
    max_voltage: float
    resistance_v: float | None = None

    @classmethod
    def of_battery(
        cls,
        chemistry: str,
        capacity_ah: float | None,
        series: float,
        min_voltage: float | None = None,
        max_voltage: float | None = None,
        resistance_ohm: float | None = None,
    ) -> "Datasheet":
        """Voltage limits may be a cell's or the whole battery's, since their size tells which."""
        check_choice("chemistry", chemistry, tuple(CHEMISTRIES))
        require_number("capacity_ah", capacity_ah, 0, above=True)
        check_number("resistance_ohm", resistance_ohm, 0, above=True)
        usual = CHEMISTRIES[chemistry]

        def per_cell(name: str, given: float | None, default: float, low: float, high: float) -> float:
            check_number(name, given, 0, above=True)
            fitting = [
                volts
                for volts in ([default] if given is None else [given / series, given])
                if low <= volts <= high
            ]
            if not fitting:
                raise ValueError(
                    f"{name} is {given:g} V, but for {series:g} {chemistry} cell(s) in series it should be "
                    f"from {series * low:.4g} to {series * high:.4g} V. Check it, the chemistry and series."
                )
            return fitting[0]

        return cls(
            chemistry,
            per_cell("min_voltage", min_voltage, usual.min_voltage, 1.5, usual.usual_v - 0.15),
            per_cell(
                "max_voltage", max_voltage, usual.max_voltage, usual.usual_v + 0.1, usual.max_voltage + 0.3
            ),
            None if resistance_ohm is None or capacity_ah is None else resistance_ohm * capacity_ah / series,
        )

    @property
    def usual(self) -> Chemistry:
        return CHEMISTRIES[self.chemistry]

    def curves(self, knots: Floats) -> Floats:
        """The family over SOC, from the lowest voltage to the highest. A row for each curve."""
        table = _published()
        charge, found = table.columns.to_numpy(float), []
        # Published curves are those of a discharge, or of a rest after one.
        for volts in table[table.index.str.startswith(self.chemistry)].to_numpy() + self.usual.hysteresis_v:
            # A cell that is charged higher carries on along the slope of the last twentieth.
            beyond_v = volts[-1] + 10 * (volts[-1] - np.interp(0.95, charge, volts))
            extended = np.r_[charge, 1.5], np.r_[volts + _LEAST_SLOPE_V * (charge - 0.5), beyond_v]
            # A charge ends with some current still flowing, so the cell rests below the charger's voltage.
            limits_v = self.min_voltage, self.max_voltage - self.usual.taper_margin_v / 2
            empty, full = np.interp(limits_v, *extended[::-1])
            found.append(
                np.interp(empty + knots * (full - empty), *extended) + _LEAST_SLOPE_V * knots.clip(max=0)
            )
        return np.array(found)

    def ocv_covariance(self, knots: Floats) -> Floats:
        """How a real cell's curve may differ from the family's mean: as the family does, and otherwise."""
        curves, apart = self.curves(knots), knots[:, None] - knots
        slope = np.gradient(curves.mean(axis=0), knots).clip(0, 8)
        # A cell is full by its voltage, so there the curves agree.
        free = np.minimum(0.3 + (1 - knots.clip(0, 1)) / 0.2, 1.0)
        smooth, fine = self.usual.unlike_v * free + 0.015 * slope * free, 0.002 + 0.005 * slope
        return (
            np.cov(curves.T)
            + np.outer(smooth, smooth) * np.exp(-0.5 * (apart / 0.15) ** 2)
            + np.outer(fine, fine) * np.exp(-np.abs(apart) / 0.04)
        )

    def tables(self, blank: Tables) -> Tables:
        """A middling cell of this kind, with the knots, time constants and terms of a blank circuit."""
        knots, knots_c, taus_s, used = blank.knots, blank.knots_c, blank.lags[0, 0, 1:], blank.gains[0, 0] > 0
        gains, soc = np.zeros_like(blank.gains), knots.clip(0, 1)[:, None]
        pairs_v = np.interp(np.log(taus_s), np.log(_PAIR_TAUS_S), _PAIR_V)
        shares = np.where(used[PAIRS + 1 :: 2], 0.5, 1.0)
        gains[..., [CHARGE, DISCHARGE]], gains[..., KINETIC] = _SERIES_V, _KINETIC_V
        gains[..., PAIRS::2] = (1 + _EMPTY_RISE * np.exp(-soc / _EMPTY_SOC))[..., None] * pairs_v * shares
        gains[..., PAIRS + 1 :: 2] = gains[..., PAIRS::2] * used[PAIRS + 1 :: 2]
        steady = np.where(np.arange(len(used)) < KINETIC, *_STEADY_SHARES)
        gains *= steady + (1 - steady) * arrhenius(knots_c)[:, None]
        if self.resistance_v is not None:
            gains *= self.resistance_v / (_SERIES_V + _KINETIC_V / 2 + pairs_v[taus_s < _RATED_PULSE_S].sum())
        gains[..., HYSTERESIS] = self.usual.hysteresis_v * arrhenius(knots_c) ** _HYSTERESIS_WARMTH
        gains[..., LEVEL] = self.curves(knots).mean(axis=0)[:, None]
        return blank._replace(gains=gains * used)
