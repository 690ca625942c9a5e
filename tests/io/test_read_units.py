"""Units that a header scales, that values carry, or that only a battery's physics gives."""

import numpy as np
import pandas as pd
import pytest

from socml import read_log
from socml.io import read_quietly

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("names", "factors"),
    [
        ("Current(10mA),Voltage(100mV),Temperature(0.1K)", (100, 10, 10)),
        ("Current [0.1 A],Voltage [0.01 V],Temp [0.1 °C]", (10, 100, 10)),
        ("current_10mA,voltage_10mV,temp_0.1C", (100, 100, 10)),
        ("Current (x0.01A),Voltage (x10mV),Temp (1/10 °C)", (100, 100, 10)),
        ("Current (A*10),Voltage (V/100),Temp (°C x 10)", (10, 100, 10)),
        ("current (cA),voltage (dV),temperature (cdegC)", (100, 10, 100)),
        ("current_x10,voltage_x100,temp_x10", (10, 100, 10)),
        ("current_cA,voltage_cV,temp_dC", (100, 100, 10)),
        ("Current/0.1A,Voltage/10mV,Temperature/0.1°C", (10, 100, 10)),
    ],
)
def test_multiples_of_a_unit(battery, write, same, names, factors):
    saved = (battery + np.array([0, 0, 0, 273.15 * ("K" in names)])) * [1, *factors]
    same(read_log(write(f"Time (s),{names}\n{saved.to_csv(index=False, header=False)}")), battery)


def test_the_range_of_a_sensor_is_no_multiple(battery, write, same):
    path = write(battery.rename(columns={"current": "Current (100A)"}))
    with pytest.raises(ValueError, match=r"'100a' of 'Current \(100A\)' is not known"):
        read_log(path)
    same(read_log(path, units={"current": "A"}), battery)


@pytest.mark.parametrize(("space", "separator", "mark"), [("", ",", "."), (" ", ",", "."), (" ", ";", ",")])
def test_values_that_carry_their_units(battery, write, same, space, separator, mark):
    def spelled(values, unit):
        return values.map(lambda value: f"{value:.3f}{space}{unit}".replace(".", mark))

    ranged = spelled(battery.current, "A").mask(
        battery.current.abs() < 1, spelled(1e3 * battery.current, "mA")
    )
    saved = {"time": spelled(battery.time, "s"), "current": ranged, "voltage": spelled(battery.voltage, "V")}
    saved["temperature"] = spelled(1.8 * battery.temperature + 32, "°F")
    same(read_log(write(pd.DataFrame(saved).to_csv(index=False, sep=separator))), battery)


@pytest.mark.parametrize(("series", "capacity_ah"), [(1, 0.3), (2, 2.0), (4, 6.0), (13, 20.0)])
def test_a_fuel_gauge_counts_in_mv_and_ma(pack, write, same, series, capacity_ah):
    log, _ = pack(series, "nmc", capacity_ah)
    read = read_quietly(write((log * [1, 1000, 1000, 1]).round(1)))
    same(read, log)
    assert any("'current' is in mA" in sentence for sentence in read.attrs["warnings"])


def test_a_pack_in_hundredths_is_refused_unless_its_cells_show_the_unit(pack, write, same):
    log, cells = pack(16)
    saved = log.assign(voltage=(100 * log.voltage).round())
    with pytest.raises(ValueError, match=r"units=.'voltage': '10mV'"):
        read_log(write(saved))
    with_cells = write(saved.join(pd.DataFrame(1000 * cells).add_prefix("cell")))
    for options in {}, {"units": {"voltage": "10mV"}}:
        read = read_log(with_cells, **options)
        same(read, log, atol=0.006)
        np.testing.assert_allclose(read.voltage_16, cells[:, -1])


def test_tenths_of_a_degree_are_not_taken_for_kelvins(battery, write, same):
    path = write(battery.assign(temperature=(10 * battery.temperature).round() + 50))
    with pytest.warns(UserWarning, match="Left out the temperature.*0.1C"):
        assert "temperature" not in read_log(path)
    same(read_log(path, units={"temperature": "0.1C"}), battery.assign(temperature=battery.temperature + 5))


@pytest.mark.parametrize("step_s", [0.1, 0.253, 0.6, 1.018, 5.0, 60.0])
@pytest.mark.parametrize(("unit", "ticks"), [("ms", 1e3), ("us", 1e6)])
@pytest.mark.parametrize("kind", [(1, "nmc", 2.0), (4, "lfp", 100.0)])
def test_a_clock_since_boot_is_in_the_unit_that_gives_a_possible_capacity(
    pack, write, same, step_s, unit, ticks, kind
):
    log, _ = pack(*kind, step_s=step_s, rows=500)
    log["time"] += 3
    with pytest.warns(UserWarning, match=f"'time' is in {unit}"):
        same(read_log(write(log.assign(time=(log.time * ticks).round()))), log)


def test_a_steady_load_on_a_clock_of_milliseconds(pack, write, same):
    log, _ = pack(1, "nmc", 2.0, step_s=2.013, c_rate=np.full(900, -1.0))
    with pytest.warns(UserWarning, match="'time' is in ms"):
        same(read_log(write(log.assign(time=(log.time * 1e3).round()))), log)


@pytest.mark.parametrize("step_s", [10, 47, 100, 300, 900, 1000, 3600])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_slow_logger_stays_in_seconds(pack, write, same, step_s, chemistry):
    day = np.sin(2 * np.pi * np.arange(600) * step_s / 86400 * max(1, 150 / step_s))
    log, _ = pack(16, chemistry, step_s=step_s, c_rate=-0.1 * max(1, 150 / step_s) * np.round(3 * day) / 3)
    same(read_quietly(write(log)), log)


def test_hours_that_as_seconds_would_empty_the_cell_at_once(pack, write, same):
    log, _ = pack(1, "nmc", 2.0, step_s=10.0)
    with pytest.warns(UserWarning, match="'time' is in h"):
        same(read_log(write(log.assign(time=log.time / 3600))), log)


def test_a_capacity_for_each_cycle_is_no_counter(pack, write, same):
    log, _ = pack(1, "nmc", 2.0, 30.0, c_rate=np.tile(np.repeat([-1.0, 1.0], 25), 80))
    with pytest.warns(UserWarning, match="Left out the counter"):
        read = read_log(write(log.assign(capacity_ah=2 - log.index // 100 * 0.001)))
    same(read, log)
    assert "charge_ah" not in read


@pytest.mark.parametrize(("ticks", "amps"), [(1e6, 1), (1e3, 1), (1e3, 1e3), (1, 1e3)])
def test_a_counter_and_the_steps_tell_the_clocks_unit_from_the_currents(pack, write, same, ticks, amps):
    log, _ = pack(6, "nmc", 20.0, step_s=1.0)
    saved = (log * [ticks, amps, 1, 1]).assign(discharged_mah=-log.current.cumsum() / 3.6)
    same(read_quietly(write(saved)), log)
