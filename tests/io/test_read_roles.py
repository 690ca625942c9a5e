"""Which column is which, in the logs of BMSs, vehicles and home storage. All logs are simulated."""

import numpy as np
import pandas as pd
import pytest

from socml import read_log
from socml.io import read_quietly

pytestmark = pytest.mark.filterwarnings("error")

SIGNALS = ["time", "current", "voltage"]


def noise(log, low, high, seed=1):
    return np.random.default_rng(seed).uniform(low, high, len(log) // 15 + 1).repeat(15)[: len(log)].round(2)


@pytest.mark.parametrize(
    "header",
    [
        "Seconds,Batt A,Batt V,Batt Temp",
        "t_s,Ipack,Vpack,Tpack",
        "elapsed_s,I_bat,U_bat,T_bat",
        "uptime_s,PackI,PackV,PackT",
        "Time,HV Amps,HV Volts,HV Batt Temp",
        "time,amperageLatest (A),vbatLatest (V),Battery NTC",
        "Time,Curr(A),RxBt(V),Tmp1(°C)",
        "time,bms.shunt_current,bms.total_voltage,bms.cell_temp",
        "Zeit,Batteriestrom [A],Batteriespannung [V],Batterietemperatur [°C]",
        "Time,BattCurrent,BattVoltage,BattTempC",
        "Time,DC Current (A),DC Voltage (V),Thermistor 1",
        "time,/Dc/0/Current,/Dc/0/Voltage,/Dc/0/Temperature",
        "采集时间,电池电流(A),电池总电压(V),电芯温度(℃)",
        "时间,总电流,总压,温度1",
        "時間,電流,電壓,溫度",
        "time,Iinst,Vtot,Temp",
        "time,Amps In,Volts In,Probe Temp",
    ],
)
def test_other_names(pack, write, same, header):
    log, _ = pack()
    same(read_log(write(f"{header}\n{log.to_csv(index=False, header=False)}")), log)


@pytest.mark.parametrize(
    ("own", "others"),
    [
        (("hv_current", "hv_voltage"), ("lv_current", "lv_voltage")),
        (("Pack Amps", "Pack Volts"), ("12v Bat Amps", "12v Bat Volts")),
        (("Battery Amps", "Battery Volts"), ("PV Current", "PV Voltage")),
        (("Battery Amps", "Battery Volts"), ("Current", "Voltage")),
        (("current_in", "input_voltage"), ("current_motor", "q_axis_voltage")),
        (("Inverter battery current", "Inverter battery voltage"), ("Grid current", "Grid voltage")),
        (("Current 2", "Main Voltage"), ("Current 1", "Aux Battery Voltage")),
        (("I_b", "Traction Voltage"), ("I_a", "Voltage (Control Module)(V)")),
        (("总电流", "总电压"), ("电机控制器直流母线电流", "电机控制器输入电压")),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_other_devices_are_passed_over(battery, write, same, own, others, order):
    saved = {own[0]: battery.current, own[1]: battery.voltage}
    saved |= {others[0]: noise(battery, 0, 20), others[1]: noise(battery, 13.5, 14.4, seed=2)}
    saved = pd.DataFrame(saved).iloc[:, ::order].assign(time_s=battery.time)
    same(read_log(write(saved)), battery[SIGNALS])


def test_a_regulator_whose_voltage_answers_its_current_does_not_displace_a_quiet_battery(pack, write, same):
    log, _ = pack(c_rate=np.tile([-0.01, -0.012], 100))
    log["voltage"] = log.voltage.round(1)
    amps = noise(log, 1, 8)
    saved = log.assign(
        **{"PV Current": amps, "PV Voltage": 80 - 2 * amps, "I_out": amps, "V_out": 24 - amps / 9}
    )
    same(read_log(write(saved), current_sign="charge_positive"), log)


def test_a_cell_does_not_displace_its_pack(pack, write, same):
    log, cells = pack(96, "nmc")
    extremes = {
        "Cell Voltage": cells.mean(1),
        "maxCellVoltage": cells.max(1),
        "bcell_minVoltage": cells.min(1),
    }
    read = read_log(write(log.assign(**extremes).rename(columns={"voltage": "Pack Voltage"})))
    same(read, log)
    assert "voltage_1" not in read


def test_two_batteries_are_refused_until_one_is_named(pack, write, same):
    (first, _), (second, _) = pack(), pack(8, seed=1)
    both = {f"Bank {k} {name}": log[name] for k, log in (("A", first), ("B", second)) for name in SIGNALS[1:]}
    path = write(first[["time"]].assign(**both))
    with pytest.raises(
        ValueError, match=r"could be the voltage: 'Bank A voltage', 'Bank B voltage'.*columns="
    ):
        read_log(path)
    same(read_log(path, columns={"voltage": "Bank B voltage"}), second[SIGNALS])


@pytest.mark.parametrize("names", [("Charge Current", "Discharge Current"), ("Solar Amps", "Load Amps")])
def test_what_flows_in_and_out_gives_the_net_current(battery, write, same, names):
    into = battery.current.clip(0) + (
        noise(battery, 0, battery.current.abs().max()) if "Solar" in names[0] else 0
    )
    saved = battery.drop(columns="current").assign(**{names[0]: into, names[1]: into - battery.current})
    same(read_log(write(saved)), battery)


def test_a_lone_current_of_another_device_is_doubted(battery, write):
    with pytest.warns(UserWarning, match="'Motor Current' may not be the battery's whole current"):
        read_log(write(battery.rename(columns={"current": "Motor Current"})))


def test_power_stands_in_for_the_current(battery, write, same):
    saved = battery.drop(columns="current").assign(**{"PV Current": noise(battery, 0, 9)})
    same(
        read_log(write(saved.assign(**{"Battery Power (kW)": battery.current * battery.voltage / 1e3}))),
        battery,
    )


@pytest.mark.parametrize(
    "name", ["CP{}", "c{:02}", "Z{} [mV]", "cellVoltages[{}]", "单体电压{}", "VCell{}", "M1 C{}"]
)
@pytest.mark.parametrize("series", [3, 14])
def test_cells_add_up_to_the_pack_whatever_their_names(pack, write, name, series):
    log, cells = pack(series, "nmc")
    slots = np.c_[1000 * cells, np.zeros(len(log)), np.full(len(log), 65535)].round()
    saved = log.join(pd.DataFrame(slots, columns=[name.format(k) for k in range(series + 2)]).iloc[:, ::-1])
    read = read_log(write(saved.assign(Alarm1=2, Alarm2=3)))
    np.testing.assert_allclose(read.filter(regex=r"voltage_\d"), cells)


def test_numbered_columns_that_do_not_add_up_are_no_cells(pack, write):
    log, _ = pack()
    assert "voltage_1" not in read_log(write(log.assign(rail1=3.3, rail2=4.9)))


def test_cells_that_fall_short_of_the_pack_are_said(pack, write):
    log, cells = pack(8)
    with pytest.warns(UserWarning, match="3 cells .* Some cells may not be logged"):
        read_log(write(log.assign(cell1=cells[:, 0], cell2=cells[:, 1], cell3=cells[:, 2])))


def test_the_taps_of_a_balance_lead_become_cells(pack, write, same):
    log, cells = pack()
    read = read_log(write(log[["time", "current"]].join(pd.DataFrame(cells.cumsum(1)).add_prefix("V"))))
    same(read, log[SIGNALS], atol=0.003)
    np.testing.assert_allclose(read.filter(regex=r"voltage_\d"), cells)


@pytest.mark.parametrize(
    "other",
    [
        "MOS Temp",
        "temp_fet",
        "Power tube temp",
        "BMS Temp",
        "Motor Temp",
        "Coolant temp",
        "Outside temp",
        "MOS温度",
    ],
)
@pytest.mark.parametrize("own", ["Battery T{}", "NTC{}", "Cell Temp {} (°C)", "电池温度{}"])
def test_a_packs_temperature_is_the_mean_of_its_own_sensors(pack, write, same, own, other):
    log, _ = pack()
    sensors = {own.format(1): log.temperature - 2, own.format(2): log.temperature + 2}
    same(
        read_log(
            write(log[SIGNALS].assign(**{other: 45.0, **sensors, own.format(3): -40, own.format(4): 0}))
        ),
        log,
    )


def test_the_hottest_and_coldest_cell_give_the_temperature(pack, write, same):
    log, _ = pack()
    same(read_log(write(log[SIGNALS].assign(maxTemp=log.temperature + 1, minTemp=log.temperature - 1))), log)


@pytest.mark.parametrize("name", ["temp_mos_1", "ESC Temp", "Cabin Temp", "Ambient Temp", "Cycle C"])
def test_a_pack_without_a_thermometer_has_no_temperature(pack, write, name):
    assert "temperature" not in read_log(write(pack()[0].rename(columns={"temperature": name})))


def test_a_thermometer_that_always_reads_zero_is_absent_unless_named(battery, write):
    path = write(battery.assign(temperature=0.0))
    with pytest.warns(UserWarning, match="reading 0 throughout.*temperature=0"):
        assert "temperature" not in read_log(path)
    assert set(read_log(path, columns={"temperature": "temperature"}).temperature) == {0}


@pytest.mark.parametrize(
    "order", ["date state voltage current", "current voltage date", "row date power voltage current soc"]
)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_without_a_header_the_voltage_shows_the_current(battery, dates, write, same, order, separator):
    columns = {
        "date": dates(battery.time),
        "row": battery.index,
        "soc": (85 + battery.current.cumsum() / 1e3).round(),
    }
    columns |= {"state": np.where(battery.current < 0, "DISCHARGE", "CHARGE")}
    saved = battery.assign(**columns, power=(battery.current * battery.voltage).round(2))[order.split()]
    with pytest.warns(UserWarning, match="There is no header"):
        same(
            read_log(write("Logger 2.1\n" + saved.to_csv(index=False, header=False, sep=separator))),
            battery[SIGNALS],
        )


def test_without_a_header_or_an_answer_the_columns_are_asked_for(pack, write, same):
    log = pack(c_rate=np.full(100, -1.0))[0]
    path = write(log.to_csv(index=False, header=False))
    with pytest.raises(ValueError, match=r"'1', '2', '3', '4'.*columns="):
        read_log(path)
    same(read_log(path, columns={name: k for k, name in enumerate(log, 1)}), log)


@pytest.mark.parametrize("name", ["throttle", "Load (%)", "Speed (km/h)", "Current limit"])
def test_what_the_voltage_answers_is_no_current_without_a_name_or_unit_that_says_so(battery, write, name):
    with pytest.raises(ValueError, match="no column for current"):
        read_log(write(battery.rename(columns={"current": name})))


def test_batteries_that_take_turns_become_runs(pack, write, same):
    (first, _), (second, _) = pack(), pack(seed=1)
    second["time"] += 1
    both = pd.concat([first.assign(battery_id="a"), second.assign(battery_id="b")]).sort_values("time")
    log = read_quietly(write(both))
    same(log[log.run == "a"], first), same(log[log.run == "b"], second)


def test_trips_are_runs_only_if_the_clock_restarts(battery, write):
    trips = battery.assign(trip=np.where(battery.index < 60, "out", "back"))
    assert "run" not in read_log(write(trips))
    restarted = trips.assign(time=trips.time - trips.groupby("trip").time.transform("first"))
    assert read_log(write(restarted)).run.tolist() == trips.trip.tolist()
