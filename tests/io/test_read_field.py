"""Kinds of text log from the field, each written here from a simulated battery."""

import json

import numpy as np
import pandas as pd
import pytest

from socml import read_log
from socml.exceptions import DataWarning
from socml.io import read_quietly

SIGNALS = ["time", "current", "voltage"]


def codes(log):
    return {diagnostic.code for diagnostic in log.attrs["diagnostics"]}


@pytest.mark.parametrize("separator", ["\t", ";", ","])
@pytest.mark.parametrize(
    "setting",
    [
        "Stop at the limit of step {k} : yes",
        "ctrl{k}_val     {k},000     0,000     2,500",
        "Voltage {k} : min = 0, max = 5",
    ],
)
def test_a_long_preamble_does_not_choose_the_separator(drive, write, same, separator, setting):
    log = drive[SIGNALS][:30]
    table = log.assign(flag=1)[["flag", *SIGNALS]].set_axis(["error flag", "time/s", "I/A", "Ewe/V"], axis=1)
    preamble = "".join(setting.format(k=k) + "\n" for k in range(150))
    same(read_log(write(preamble + table.to_csv(sep=separator, index=False))), log)


@pytest.mark.parametrize("header", ["Test Time   Cell Current   Cell Voltage", "# time current voltage"])
def test_spaces_in_a_header_do_not_shift_the_columns(drive, write, same, header):
    rows = "".join(f"{t:9.1f}   {i:9.3f}   {v:9.4f}\n" for t, i, v in drive[SIGNALS].to_numpy())
    same(read_log(write(f"{header}\n{rows}")), drive[SIGNALS])
    with pytest.raises(ValueError, match="more words than the records have fields"):
        read_log(write(f"line number time current voltage power\n{rows.replace(chr(10), ' 1 2' + chr(10))}"))


def test_a_date_and_a_time_under_two_names_are_two_fields(drive, write, same, dates):
    table = drive[SIGNALS].assign(time=dates(drive.time).dt.strftime("%Y-%m-%d %H:%M:%S"))
    rows = "".join(f"{t} {i} {v}\n" for t, i, v in table.to_numpy())
    same(read_log(write("Date Time Current Voltage\n" + rows)), drive[SIGNALS])


@pytest.mark.parametrize(("separator", "padding"), [(",", ""), (",", ";;"), (";", ","), ("\t", "")])
def test_rows_that_are_quoted_whole(drive, write, same, separator, padding):
    lines = drive.assign(note='a "b"').to_csv(sep=separator, index=False).splitlines()
    same(
        read_log(
            write("Title\n" + "".join('"' + line.replace('"', '""') + f'"{padding}\n' for line in lines))
        ),
        drive,
    )


def test_a_ve_direct_capture_that_begins_within_a_frame(pack, tmp_path, same):
    log = pack(4, step_s=1.0)[0].round({"temperature": 0})
    frames = [
        f"\r\nV\t{1e3 * v:.0f}\r\nVS\t12600\r\nT\t{c:.0f}\r\nI\t{1e3 * i:.0f}\r\nChecksum\t".encode()
        + bytes([k % 256])
        + b":A0102000543\n" * (k % 50 == 0)
        + b"\r\nH1\t-500\r\nChecksum\t"
        + bytes([(3 * k) % 256])
        for k, (_, i, v, c) in enumerate(log.to_numpy())
    ]
    (tmp_path / "capture").write_bytes(b"00\r\nH2\t-5\r\nChecksum\tx" + b"".join(frames))
    with pytest.warns(DataWarning, match="1 s apart"):
        same(read_log(tmp_path / "capture"), log)


def test_a_label_and_a_value_on_each_line(drive, write, same):
    text = "".join(f"time\t{t}\ncurrent\t{i}\nvoltage\t{v}\n" for t, i, v in drive[SIGNALS].to_numpy())
    same(read_log(write(text)), drive[SIGNALS])


def test_a_motor_controllers_temperatures_are_not_the_batterys(pack):
    log = pack(20, "nmc", 10.0)[0]
    wheel = log.rename(columns={"temperature": "temp2"}).assign(system_temp=40.0, pwm=log.current.abs())
    read = read_quietly(wheel)
    assert "temperature" not in read and "temperature_left_out" in codes(read)
    assert read_log(wheel, columns={"temperature": "temp2"}).temperature.equals(log.temperature)
    assert read_log(wheel.assign(temp_batt=log.temperature + 1)).temperature.equals(log.temperature + 1)


@pytest.mark.parametrize(
    ("whole", "part", "per_s"),
    [
        ("secs", "nsecs", 1e9),
        ("header.stamp.sec", "header.stamp.nanosec", 1e9),
        ("tv_sec", "tv_usec", 1e6),
        ("Time", "ms", 1e3),
    ],
)
@pytest.mark.parametrize("step_s", [0.07, 1.3])
def test_a_clock_in_two_columns(pack, whole, part, per_s, step_s):
    log = pack(4, "nmc", 5.0, step_s)[0]
    seconds, ticks = np.divmod(((log.time + 0.25) * per_s).round(), per_s)
    read = read_quietly(log.drop(columns="time").assign(**{whole: 1_740_000_000 + seconds, part: ticks}))
    np.testing.assert_allclose(read.time - read.time[0], log.time, atol=1e-5)
    assert read.timestamp[0].microsecond == 250_000


def steady_discharge(cell):
    """Positive, as a meter without a sign writes it."""
    log = cell(np.r_[0, np.full(399, -1.4)], step_s=2.0)
    return log.assign(current=-log.current)


def test_a_voltage_that_is_still_settling_does_not_give_the_sign(cell):
    log = steady_discharge(cell)
    log.loc[0, "voltage"] = 3.4
    assert (read_quietly(log).current[1:] < 0).all()
    log.loc[1:3, "voltage"] = 3.6, 3.8, 3.9
    with pytest.raises(ValueError, match=r"opposite signs.*current_sign="):
        read_log(log)
    assert (read_quietly(log, current_sign="discharge_positive").current[1:] < 0).all()


def test_the_kind_of_device_gives_the_sign_where_the_voltage_is_flat():
    current = np.random.default_rng(0).uniform(1.7, 1.9, 100)
    idle = pd.DataFrame({"time (us)": 2000 * np.arange(100), "vbat (V)": 15.9, "amperage (A)": current})
    assert (read_log(idle.assign(loopIteration=np.arange(100))).current < 0).all()
    with pytest.warns(DataWarning, match="positive was taken as discharge"):
        assert (read_log(idle.assign(throttle=5)).current < 0).all()
    with pytest.warns(DataWarning, match="positive was taken as charge"):
        assert (read_log(idle).current > 0).all()


@pytest.mark.parametrize("rows", [slice(50, 70), slice(20, 190), slice(None)])
def test_a_voltage_with_its_sign_reversed(drive, same, rows):
    log = drive.copy()
    log.loc[rows, "voltage"] *= -1
    with pytest.warns(DataWarning, match="negative voltage"):
        same(read_log(log), drive)


def test_a_cell_that_is_driven_into_reversal_keeps_its_voltage(drive):
    log = drive.assign(voltage=np.r_[drive.voltage[:195], 1.0, 0.2, -0.5, -1.5, -2.2])
    assert read_quietly(log).voltage.equals(log.voltage)


def test_a_rest_whose_end_has_no_row_keeps_the_counter_and_its_charge(cell):
    second = np.arange(3300)
    true = cell(np.where(second % 330 >= 300, -4.0, 0.0))
    true["discharge_capacity (Ah)"], true["charge_capacity (Ah)"] = -true.current.cumsum() / 3600, 0.0
    logged = true[(second % 330 >= 300) | np.isin(second % 330, [0, 100, 200])]
    with pytest.warns(DataWarning, match="end of 10 steps"):
        read = read_log(logged)
    np.testing.assert_allclose(
        np.cumsum(read.current * read.time.diff().fillna(0)) / 3600, read.charge_ah, atol=1e-9
    )
    assert read.charge_ah.iloc[-1] == pytest.approx(-1 / 3) and read.voltage.isna().sum() == 10
    with pytest.warns(DataWarning, match="Left out the counter"):
        read_log(logged.assign(**{"discharge_capacity (Ah)": 1.5 * logged["discharge_capacity (Ah)"]}))


@pytest.mark.parametrize(("n_late", "delay_rows"), [(1, 10), (4, 20), (12, 5), (30, 30)])
def test_bursts_that_are_delivered_late_return_to_their_time(pack, dates, same, n_late, delay_rows):
    log = pack(step_s=3.0)[0]
    arrival = log.index.to_numpy(float)
    for first in (40, 150):
        arrival[first : first + n_late] = first + n_late + delay_rows - 0.5
    with pytest.warns(DataWarning, match=f"delivered late.*{2 * n_late} rows"):
        same(read_log(log.assign(time=dates(log.time)).iloc[np.argsort(arrival, kind="stable")]), log)


def test_a_clock_that_is_set_back_is_no_late_burst(pack, dates, same):
    log = pack(step_s=3.0)[0]
    read = read_quietly(log.assign(time=dates(log.time - 40 * (log.index >= 100))))
    same(read, log)
    assert "clock_set_back" in codes(read)


@pytest.mark.parametrize(
    ("voltage", "current"), [("packMv", "packMa"), ("batMV", "batMA"), ("busMv", "shuntMa")]
)
def test_a_unit_at_the_end_of_a_camel_case_name(pack, write, same, voltage, current):
    log = pack()[0][SIGNALS]
    rows = ({"uptimeMs": 1e3 * t, current: 1e3 * i, voltage: 1e3 * v} for t, i, v in log.to_numpy())
    same(read_log(write("\n".join(map(json.dumps, rows)))), log)


@pytest.mark.parametrize("milliamperes", [1, 10, 100])
@pytest.mark.parametrize("header", [False, ["time_ms", "current", "voltage", "capacity"]])
def test_a_count_in_mah_shows_the_unit_of_a_whole_current(pack, write, milliamperes, header):
    log = pack(3, "nmc", 20.0, 1.0, c_rate=np.repeat([0, -1, -0.3, -2, 0, -1.5], 50))[0]
    mah = (log.current.cumsum() / 3.6).round()
    table = (
        np.c_[1e3 * log.time, 1e3 * log.current / milliamperes, 1e3 * log.voltage, mah].round().astype(int)
    )
    read = read_quietly(write(pd.DataFrame(table).to_csv(index=False, header=header, sep=";")))
    np.testing.assert_allclose(read.current, log.current)


def test_a_count_in_mah_that_contradicts_amperes_is_not_passed_over(pack, write):
    log = pack(3, "nmc", 2.0, 1.0, c_rate=np.repeat([0, -1, -0.3, -2, 0, -1.5], 50))[0]
    table = log[SIGNALS].assign(current=100 * log.current, mah=(log.current.cumsum() / 3.6).round())
    with pytest.raises(ValueError, match=r"units=\{'current': '10mA'\}"):
        read_log(write(table.round(3).to_csv(index=False, header=False)))


def test_a_row_of_totals_is_dropped_wherever_its_word_stands(drive, write, same):
    text = drive.to_csv() + "Total," + ",".join(f"{total:.3f}" for total in drive.sum()) + "\n"
    with pytest.warns(DataWarning, match=r"Dropped.*line 202"):
        same(read_log(write(text)), drive)


def test_decimal_commas_that_could_be_thousands_beside_points_that_could_be_too(write):
    rows = [f"{2 * k};3,{860 - k};{'500' if k < 3 else f'1.{400 + k}'}\n" for k in range(40)]
    with pytest.raises(ValueError, match="without separators between thousands"):
        read_log(write("Time (s);Voltage (V);Current (mA)\n" + "".join(rows)))


@pytest.mark.parametrize("overload", [9.9e37, -1e308])
def test_a_reading_that_is_out_of_range_is_missing(drive, overload):
    with pytest.warns(DataWarning, match="Left NaN"):
        read = read_log(drive.assign(current=drive.current.mask(drive.index == 9, overload)))
    assert read.current.equals(drive.current.mask(drive.index == 9))


def test_power_over_next_to_no_voltage_is_no_current(drive):
    log = drive.assign(
        power=drive.current * drive.voltage, voltage=drive.voltage.mask(drive.index == 9, 1e-320)
    )
    assert read_quietly(log.drop(columns="current")).current.isna().tolist() == list(drive.index == 9)


def test_a_damaged_line_does_not_turn_minutes_into_hours(drive, write):
    log = drive[:30].assign(time=[f"05:{k:02}.5" for k in range(30)])
    read = read_quietly(write(log.to_csv(index=False) + "05:3?x,1,2,3\n"))
    assert read.time.tolist() == [300.5 + k for k in range(30)]


def test_a_stamp_that_was_cut_off_and_written_again_costs_only_its_row(drive, write):
    stamps = [f"2025-03-04T23:59:{k:02}+01:00" for k in range(50)]
    stamps[20] = "2025-03-04T23-03-04T23:59:20+01:00"
    read = read_quietly(write(drive[:50].assign(time=stamps)))
    assert read.time.tolist() == [k for k in range(50) if k != 20]


def test_dates_in_the_far_future_are_read(drive, write):
    read = read_quietly(write(drive[:50].assign(time=[f"9999-12-31 23:59:{k:02}" for k in range(50)])))
    assert read.time.tolist() == list(range(50))


def test_a_px4_csv_without_a_current_sensor_is_refused(drive):
    log = pd.DataFrame(
        {"time": drive.time, "voltage_v": drive.voltage, "current_a": -1.0, "current_filtered_a": -1.0}
    )
    with pytest.raises(ValueError, match="did not measure"):
        read_log(log)
