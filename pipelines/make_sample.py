"""Simulate the bundled sample: four drive cycles at three temperatures.

    pip install pybamm pandas pyarrow
    python pipelines/make_sample.py

The cell is PyBaMM's single-particle model with electrolyte (SPMe) and lumped heating, with the parameters
that Ecker et al. (2015) measured on a 7.5 Ah Kokam pouch cell. No estimator in socml shares these equations.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
RATED_AH = 7.5
LAYERS = 48  # the parameter set describes one of the cell's electrode pairs
AMBIENTS_C = (0, 25, 45)
MEAN_C_RATE = {"UDDS": 0.6, "US06": 0.8, "NEDC": 0.65, "DST": 0.7}
MAX_DISCHARGE_C_RATE, MAX_REGEN_C_RATE = 3.5, 1.5
FINAL_SOC = 0.03
NOISE = {"current": 0.01, "voltage": 0.001, "temperature": 0.05}  # standard deviations in A, V and °C

# (seconds, km/h reached at their end). NEDC is four urban cycles and one extra-urban cycle.
URBAN = [(11, 0), (4, 15), (8, 15), (5, 0), (21, 0), (12, 32), (24, 32), (11, 0), (21, 0), (26, 50), (12, 50)]
URBAN += [(8, 35), (13, 35), (12, 0), (7, 0)]
EXTRA_URBAN = [(20, 0), (41, 70), (50, 70), (8, 50), (69, 50), (13, 70), (50, 70), (35, 100), (30, 100)]
EXTRA_URBAN += [(20, 120), (10, 120), (16, 80), (8, 50), (10, 0), (20, 0)]
# (seconds, percent of peak discharge power) of the USABC Dynamic Stress Test.
DST = [(16, 0), (28, 12.5), (12, 25), (8, -12.5)] + 2 * [(16, 0), (24, 12.5), (12, 25), (8, -12.5)]
DST += [(16, 0), (36, 12.5), (8, 100), (24, 62.5), (8, -25), (32, 25), (8, -50), (44, 0)]


def speed_m_per_s(cycle: str) -> np.ndarray:
    if cycle == "NEDC":
        seconds, kmh = np.transpose([(0, 0), *4 * URBAN, *EXTRA_URBAN])
        return np.interp(np.arange(seconds.sum()), seconds.cumsum(), kmh) / 3.6
    return pd.read_csv(ROOT / "data" / "schedules" / f"{cycle.lower()}.csv").speed_mph.to_numpy() * 0.44704


def demand(cycle: str) -> np.ndarray:
    """One lap's battery power each second, in any unit, positive when discharging."""
    if cycle == "DST":
        seconds, percent = zip(*DST, strict=True)
        return np.repeat(percent, seconds)
    speed = speed_m_per_s(cycle)
    mass_kg, drag_area_m2, rolling, accessories_w = 1500, 0.65, 0.01, 1500
    force_n = mass_kg * (np.gradient(speed) + 9.81 * rolling) + 0.6 * drag_area_m2 * speed**2
    wheel_w = force_n * speed
    return np.where(wheel_w > 0, wheel_w / 0.9, wheel_w * 0.6) + accessories_w


def drive(cycle: str, soc: float) -> np.ndarray:
    """Discharge C-rate each second, lap after lap, from `soc` to nearly empty."""
    lap = demand(cycle)
    lap = lap * MEAN_C_RATE[cycle] / lap.mean()
    rates: list[float] = [0.0] * 10
    while soc > FINAL_SOC:
        regen = MAX_REGEN_C_RATE * np.clip((0.95 - soc) / 0.2, 0, 1)
        rates.append(np.clip(lap[(len(rates) - 10) % len(lap)], -regen, MAX_DISCHARGE_C_RATE))
        soc -= rates[-1] / 3600
    return np.array(rates)


def simulate(cycle: str, ambient_c: float, start_soc: float) -> pd.DataFrame:
    """True signals of one run. An unlogged discharge and rest first bring the full cell to `start_soc`."""
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    import pybamm

    approach = np.r_[0, np.full(600, (1 - start_soc) * 6), np.zeros(1800)]
    c_rate = np.r_[approach, drive(cycle, start_soc)]
    time = np.arange(len(c_rate), dtype=float)
    parameters = pybamm.ParameterValues("Ecker2015")
    parameters.update(
        {
            "Current function [A]": pybamm.Interpolant(time, c_rate * RATED_AH / LAYERS, pybamm.t),
            "Ambient temperature [K]": ambient_c + 273.15,
            "Initial temperature [K]": ambient_c + 273.15,
            "Total heat transfer coefficient [W.m-2.K-1]": 0.5,  # a stack's layers share its outer surface
        }
    )
    parameters.set_initial_state(1.0)
    parameters["Upper voltage cut-off [V]"] = 4.3  # the run starts at 4.2 V, which must not end it
    model = pybamm.lithium_ion.SPMe({"thermal": "lumped"})
    solution = pybamm.Simulation(model, parameter_values=parameters).solve(t_eval=time, t_interp=time)
    time = time[(time >= len(approach)) & (time <= solution.t[-1])]
    return pd.DataFrame(
        {
            "time": time - time[0],
            "current": -LAYERS * solution["Current [A]"](time),
            "voltage": solution["Voltage [V]"](time),
            "temperature": solution["Volume-averaged cell temperature [C]"](time),
            "soc": 1 - LAYERS * solution["Discharge capacity [A.h]"](time) / RATED_AH,
        }
    )


def main() -> None:
    rng = np.random.default_rng(0)
    runs = []
    for i, cycle in enumerate(MEAN_C_RATE):
        for j, ambient_c in enumerate(AMBIENTS_C):
            run = simulate(cycle, ambient_c, start_soc=(1.0, 0.98, 0.95)[(i + j) % 3])
            for column, deviation in NOISE.items():
                run[column] += rng.normal(0, deviation, len(run))
            run = run.round({"current": 3, "voltage": 4, "temperature": 2, "soc": 6})
            runs.append(run.assign(cycle=cycle, ambient=float(ambient_c)))
            steps = run.diff()
            print(
                f"{cycle:5}{ambient_c:3} °C: {len(run)} rows, SOC {run.soc.iloc[0]:.2f} to"
                f" {run.soc.iloc[-1]:.2f}, {run.voltage.min():.2f} to {run.voltage.max():.2f} V,"
                f" up to {run.temperature.max():.1f} °C,"
                f" {1000 * (steps.voltage * steps.current).sum() / (steps.current**2).sum():.1f} mΩ"
            )
    path = ROOT / "socml" / "datasets" / "sample.parquet"
    pd.concat(runs).to_parquet(path, index=False, compression="zstd", use_dictionary=["cycle", "ambient"])


if __name__ == "__main__":
    main()
