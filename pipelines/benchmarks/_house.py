"""A simulated home battery: 16 LFP cells of 280 Ah, with solar panels and a household's load.

The cell is a single-particle model with two electrodes. Lithium diffuses in the graphite, the reactions
follow Butler-Volmer, and the cathode's hysteresis is a sum of play operators. Its values are typical, and
were not measured. Nothing here calls socml, and no estimator of socml has these equations.
"""

import numba
import numpy as np
import pandas as pd

N_CELLS, RATED_AH, TRUE_AH = 16, 280.0, 274.0
DAY_S, STEP_S = 86_400, 60
# The charger holds each cell at this voltage, until the current has fallen to this C-rate.
FULL_V, END_C_RATE = 3.5, 0.02
# The sensor reads zero inside its dead band. The electronics draw less than that, day and night.
DEAD_BAND_A, STANDBY_A, SENSOR_GAIN = 0.4, 0.2, 1.005
# The days with too little sun for a full charge, counted from 1 April.
DARK_DAYS = range(235, 296)

_CUT_OFF_SOC, _RECHARGE_SOC, _MAX_C_RATE = 0.12, 0.97, 0.25
_N_SHELLS, _DIFFUSION_TIME_S = 5, 12_000.0
_OHMIC_V_PER_C_RATE, _EXCHANGE_C_RATE, _THERMAL_V, _ACTIVATION_K = 0.09, 0.9, 0.0514, 3800.0
# Each play operator reverses over this swing of SOC, and adds up to this voltage.
_PLAY_SOC, _PLAY_V = np.array([0.005, 0.03, 0.12]), np.array([0.005, 0.006, 0.007])


@numba.njit
def _ocv_v(soc, surface_soc):
    """The cathode's flat potential, less that of the graphite, which falls in stages."""
    cathode_v = 3.425 + 0.012 * (soc - 0.5) + 0.13 * np.exp(150 * (soc - 1))
    stages_v = 0.035 * np.tanh((0.2 - surface_soc) / 0.08) + 0.018 * np.tanh((0.62 - surface_soc) / 0.03)
    return cathode_v - (0.145 + stages_v + 0.6 * np.exp(-45 * surface_soc))


@numba.njit
def _overpotential_v(c_rate, slowing):
    return _OHMIC_V_PER_C_RATE * np.sqrt(slowing) * c_rate + _THERMAL_V * np.arcsinh(
        c_rate * slowing / (2 * _EXCHANGE_C_RATE)
    )


@numba.njit
def _diffuse(shells, gained_soc, slowing):
    """Move lithium between the concentric shells of a particle. The charge enters the outermost."""
    radii = np.arange(_N_SHELLS + 1) / _N_SHELLS
    inward = np.zeros(_N_SHELLS + 1)
    inward[1:-1] = 3 * radii[1:-1] ** 2 * _N_SHELLS * np.diff(shells) * STEP_S / (_DIFFUSION_TIME_S * slowing)
    inward[-1] = gained_soc
    shells += np.diff(inward) / np.diff(radii**3)


@numba.njit
def _run_battery(surplus_c_rate, celsius):
    """The C-rate, a cell's voltage and the SOC at each step, from a full battery."""
    found, soc, is_charged = np.empty((len(celsius), 3)), 1.0, True
    shells, play, hours = np.ones(_N_SHELLS), _PLAY_SOC.copy(), STEP_S / 3600
    for k in range(len(celsius)):
        slowing = np.exp(_ACTIVATION_K * (1 / (celsius[k] + 273.15) - 1 / 298.15))
        is_charged = is_charged and soc > _RECHARGE_SOC
        c_rate = min(max(surplus_c_rate[k], -_MAX_C_RATE), _MAX_C_RATE)
        if (c_rate > 0 and is_charged) or (c_rate < 0 and soc < _CUT_OFF_SOC):
            c_rate = 0.0
        hysteresis_v = np.sum(_PLAY_V * play / _PLAY_SOC)
        while c_rate > 0 and (
            _ocv_v(soc + c_rate * hours, shells[-1]) + hysteresis_v + _overpotential_v(c_rate, slowing)
            > FULL_V
        ):
            c_rate *= 0.98
            if c_rate < END_C_RATE:
                is_charged = True
                break
        c_rate -= STANDBY_A / TRUE_AH
        soc += c_rate * hours
        _diffuse(shells, c_rate * hours, slowing)
        play = np.minimum(np.maximum(play + c_rate * hours, -_PLAY_SOC), _PLAY_SOC)
        found[k] = c_rate, _ocv_v(soc, shells[-1]) + hysteresis_v + _overpotential_v(c_rate, slowing), soc
    return found


def simulate_house(n_days: int, seed: int = 0, dead_band_a: float = DEAD_BAND_A) -> pd.DataFrame:
    """The BMS's log from 1 April, with the true `soc` and whether the row is in the `dark` months."""
    random, time_s = np.random.default_rng(seed), np.arange(0.0, n_days * DAY_S, STEP_S)
    day, hour = (time_s // DAY_S).astype(int), time_s % DAY_S / 3600
    summer, dark = np.cos(2 * np.pi * (time_s / DAY_S - 82) / 365), np.isin(day, DARK_DAYS)
    daylight = np.cos(np.pi * np.clip((hour - 12.5) / (12 + 3.5 * summer), -0.5, 0.5)) ** 2
    solar_a = np.where(dark, 42.0, 85 + 25 * summer) * random.uniform(0.35, 1.0, n_days)[day] * daylight
    meals = np.exp(-((hour - 7.5) ** 2)) + 1.5 * np.exp(-((hour - 19) ** 2) / 3)
    appliances = random.exponential(1.0, len(time_s) // 10 + 1).repeat(10)[: len(time_s)]
    celsius = 17 + 7 * summer + 1.5 * np.cos(2 * np.pi * (hour - 16) / 24)
    c_rate, cell_v, soc = _run_battery((solar_a - 3.5 - (1 + 12 * meals) * appliances) / TRUE_AH, celsius).T
    read_a = random.normal(SENSOR_GAIN * TRUE_AH * c_rate, 0.03)
    signals = {
        "current": np.where(np.abs(read_a) < dead_band_a, 0.0, read_a.round(1)),
        "voltage": random.normal(N_CELLS * cell_v, 0.005).round(2),
        "temperature": celsius.round(),
    }
    # Full is where the charger stops, which is a little below the top of the curve.
    return pd.DataFrame({"time": time_s, **signals, "soc": soc / soc[day > 0].max(), "dark": dark})
