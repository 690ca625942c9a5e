"""Text files, as makers export them and as people save them again."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml import read_log
from socml.io._read import read_quietly

pytestmark = pytest.mark.filterwarnings("error")

TIME = {"s": 1, "ms": 1000, "min": 1 / 60, "h": 1 / 3600}
TEMPERATURE = {"°C": (1, 0), "K": (1, 273.15), "°F": (1.8, 32)}


@settings(max_examples=120)
@given(
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman"]
    ),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    style=st.sampled_from(["{} ({})", "{}[{}]", "{}/{}", "{}_{}", "{} / {}", "{}#{}", "{}, {}"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    units=st.tuples(*map(st.sampled_from, (list(TIME), ["A", "mA"], ["V", "mV"], list(TEMPERATURE)))),
    title=st.sampled_from(["", "Prüfung 7\n\n", 'Cell 3" long\nVoltage,4.2\nCurrent;2\n', "sep=;\n"]),
    order=st.permutations(range(4)),
    blank=st.integers(1, 200),
)
def test_any_way_of_saving_gives_the_same_log(
    drive, same, tmp_path_factory, encoding, marks, newline, style, case, units, title, order, blank
):
    scale, offset = TEMPERATURE[units[3]]
    factors = [TIME[units[0]], 1000 if "m" in units[1] else 1, 1000 if "m" in units[2] else 1, scale]
    saved = drive * factors + [0, 0, 0, offset]
    names = ["Test Time", "Current", "Voltage", "Temperature"]
    saved.columns = [case(style.format(*pair)) for pair in zip(names, units, strict=True)]
    lines = saved.iloc[:, list(order)].to_csv(index=False, sep=marks[0], decimal=marks[1]).splitlines()
    lines.insert(blank, "")
    path = tmp_path_factory.mktemp("saved") / "log.dat"
    path.write_bytes((title + "\n".join(lines) + "\n").replace("\n", newline).encode(encoding))
    same(read_log(path), drive)


@given(st.binary(max_size=40), st.integers(0, 4000), st.integers(0, 300))
def test_a_damaged_file_keeps_the_contract_or_is_refused_by_name(drive, tmp_path_factory, junk, at, lost):
    content = drive.to_csv(index=False).encode()
    path = tmp_path_factory.mktemp("damaged") / "log.csv"
    path.write_bytes(content[:at] + junk + content[at + lost :])
    try:
        log = read_quietly(path)
    except ValueError as error:
        assert str(error).startswith("log.csv: ")
    else:
        runs = log.groupby("run") if "run" in log else [(0, log)]
        assert all(rows.time.is_monotonic_increasing for _, rows in runs)


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("Test Time / s,Current / A,Voltage / V,Surface Temperature T1 / degC", 1),
        ("test_time_second,current_ampere,voltage_volt,temperature_t1_celsius", 1),
        ("Program Duration#s,Current#A,Voltage#V,T1#degC", 1),
        ("Test (Min),mAmps,Volts,Temp 1", [1 / 60, 1000, 1, 1]),
        ("Test (Sec),Amps,Volts,EV Temp", 1),
        ("time/s,<I>/mA,Ewe/V,Temperature/?C", [1, 1000, 1, 1]),
        ("~Time[h],I[A],U[V],T1[°C]", [1 / 3600, 1, 1, 1]),
        ("Duration (sec),mA,mV,Temperature", [1, 1000, 1000, 1]),
        ('"Total Time, S","Current, A","Voltage, V","Temperature A1, °C"', 1),
        ("Zeit [s],Strom [µA],Spannung [V],Temperatur [°C]", [1, 1e6, 1, 1]),
        ("总时间(s),电流(mA),电压(V),温度(℃)", [1, 1000, 1, 1]),
        ("timeMs,packCurrent,packVoltage,cellTempC", [1000, 1, 1, 1]),
        ("t,I,V,T", 1),
        ("Time,Current_measured,Voltage_measured,Temperature_measured", 1),
        ('"Time\n(s)","Current\n(mA)",Voltage,Temp', [1, 1000, 1, 1]),
        ("Time,Current,Voltage,Temp\n[min],[mA],[mV],[C]", [1 / 60, 1000, 1000, 1]),
        ("Time,Current,Voltage,Temp\n\nh,A,V,°C", [1 / 3600, 1, 1, 1]),
    ],
)
def test_headers(drive, write, same, header, factors):
    same(read_log(write(f"{header}\n{(drive * factors).to_csv(index=False, header=False)}")), drive)


def test_columns_apart_by_spaces(drive, write, same):
    same(read_log(write(drive.rename(columns={"time": "time [s]"}).to_string(index=False))), drive)


def test_setpoints_and_step_time_are_not_taken_for_measurements(drive, write, same):
    decoys = pd.DataFrame(
        {"Step Time": drive.time % 7, "Current setpoint": 9.0, "Max Voltage": 4.2, "CPU Temp": 60}
    )
    same(
        read_log(write(decoys.join(drive.add_prefix("Battery ").rename(columns={"Battery time": "Time"})))),
        drive,
    )


def test_a_potentiostats_other_channels_are_passed_over(drive, write):
    others = {"|I|/A": 0.5, "<I>/mA": 1.0, "Aux_Voltage_1(V)": 3.8, "Aux_Voltage_2(V)": 0.1, "Aux #1": 7.0}
    saved = pd.DataFrame(others, drive.index).assign(
        t=drive.time, U=drive.voltage, **{"I/mA": drive.current * 1e3}
    )
    pd.testing.assert_frame_equal(read_log(write(saved)), drive.iloc[:, :3])


def test_a_footer_is_dropped_and_reported(drive, write, same):
    with pytest.warns(UserWarning, match=r"2 rows \(line 203, 204\)"):
        same(read_log(write(drive.to_csv(index=False) + "\nMean,-1.0,3.9,25\nEnd of test\n")), drive)


@pytest.mark.parametrize("lost", [2, 4, 9, 16])
def test_a_cut_off_last_line_is_dropped(drive, write, same, lost):
    text = drive.to_csv(index=False, float_format="%.4f", lineterminator="\n")
    with pytest.warns(UserWarning, match="cut off.*line 201"):
        same(read_log(write(text[:-lost])), drive[:-1])


def test_a_whole_last_line_needs_no_line_end(drive, write, same):
    same(read_log(write(drive.to_csv(index=False).rstrip())), drive)


@pytest.mark.parametrize("marks", [",.", ";,"])
def test_faults_deep_in_a_long_file_are_found_at_their_lines(cell, write, same, marks, monkeypatch):
    monkeypatch.setattr("socml.io.container._text._LARGE_BLOCK", 100_000)
    long = cell(np.tile([-1.5, -1.5, 1.5, 1.5], 15_000))
    lines = long.to_csv(index=False, sep=marks[0], decimal=marks[1]).splitlines()
    lines[30_000] += marks[0] + "a stray field"
    lines.insert(40_000, "paused by the operator")
    lines.insert(50_000, lines[0])
    with pytest.warns(UserWarning, match=r"1 row \(line 40001\)"):
        same(read_log(write("\n".join(lines))), long)


def test_columns_that_swap_deep_in_a_long_file(cell, write, same, monkeypatch):
    monkeypatch.setattr("socml.io.container._text._LARGE_BLOCK", 20_000)
    long = cell(np.tile([-1.5, -1.5, 1.5, 1.5], 5000))
    swapped = long.loc[10_000:, ["time", "voltage", "current"]]
    same(read_log(write(long[:10_000].to_csv(index=False) + swapped.to_csv(index=False))), long)


def test_a_bad_cell_becomes_nan_and_is_reported(drive, write):
    with pytest.warns(UserWarning, match=r"no number: 1 row \(line 12\)"):
        log = read_log(
            write(drive.assign(voltage=drive.voltage.astype(object).mask(drive.index == 10, "#REF!")))
        )
    assert np.flatnonzero(log.voltage.isna()).tolist() == [10]


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: f"{x:,.1f}",
        lambda x: f"{x:,.1f}".translate(str.maketrans(",.", ".,")),
        lambda x: f"{x:,.1f}".replace(",", "\u00a0").replace(".", ",").replace("-", "\u2212"),
        lambda x: f"({-x:.1f})" if x < 0 else f"{x:.1f}",
    ],
)
def test_grouped_thousands_and_other_minus_signs(drive, write, same, spell):
    saved = pd.DataFrame({"time": drive.time, "mA": drive.current * 1000, "mV": drive.voltage * 1000})
    saved = saved.assign(mA=saved.mA.map(spell), mV=saved.mV.map(spell))
    same(read_log(write(saved)), drive.iloc[:, :3])


def test_points_that_may_be_thousands_are_refused(write):
    with pytest.raises(ValueError, match="separators between thousands"):
        read_log(write("time;mA;mV\n0;-1.250;3.712,5\n1;-900;3.720,5\n"))


def test_records_nested_among_cycle_and_step_rows(cell, write, same):
    expected = cell(np.repeat([0, -2, 0, 1], 20), step_s=2.0)
    lines = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)",
        ",Step ID,Step Name,Step Time,Capacity(mAh),Energy(mWh)",
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA)",
        "1,11.1,22.2",
    ]
    for k, row in enumerate(expected.itertuples()):
        lines += [f",{k // 20},CC,0:00:40.000,3.5,700"] * (k % 20 == 0)
        lines.append(f",,{k},0:00:{2 * (k % 20 + 1):02}.000,{row.voltage},{row.current * 1000}")
    with pytest.warns(UserWarning, match="restarts with each step"):
        same(read_log(write("\n".join(lines))), expected.assign(time=expected.time + 2))


def test_a_second_test_under_its_own_header_is_a_second_run(drive, write, same):
    second = drive[["voltage", "time"]].assign(mA=drive.current * 1000, temperature=drive.temperature)
    with pytest.warns(UserWarning, match="starts again at line 204"):
        log = read_log(write(drive.to_csv(index=False) + "\n" + second.to_csv(index=False)))
    same(log, pd.concat([drive.assign(run=1), drive.assign(run=2)]))


def test_a_voltage_per_cell(drive, write):
    cells = {f"Cell {k} Voltage (mV)": drive.voltage * 1000 + k for k in (10, 2, 1)}
    log = read_log(write(drive[["time", "current"]].assign(**cells)))
    np.testing.assert_allclose(log.voltage_3, drive.voltage + 0.010)
    np.testing.assert_allclose(log.voltage, 3 * drive.voltage + 0.013)


def test_unknown_names_are_listed_and_can_be_mapped(drive, write, same):
    path = write(drive.rename(columns={"current": "ADC 3"}))
    with pytest.raises(ValueError, match=r"no column for current among .*'ADC 3'.*columns="):
        read_log(path)
    same(read_log(path, columns={"current": "ADC 3"}), drive)
    assert "temperature" not in read_log(path, columns={"current": "ADC 3", "temperature": None})
    assert set(read_log(path, columns={"current": "ADC 3"}, temperature=5).temperature) == {5}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,current,voltage\n", {}, "no rows"),
        ("time,current,current,voltage\n0,1,2,3\n", {}, "Several columns could be the current"),
        ("time,I[A/kg],voltage\n0,1,3\n", {}, "'a/kg'.*units="),
        ("time,I(\ufffdA),voltage\n0,1,3\n", {}, "not known.*units="),
        ("time,current,voltage\n0,1 kg,3\n", {}, "'1 kg'"),
        ("time,current,voltage\nsoon,1,3\n", {}, "'soon'"),
        ("\x01\x02\x03\xff" * 100, {}, "binary"),
        ("time,current,voltage\n0,1,3\n", {"columns": {"voltage": "U2"}}, "'U2'"),
        ("time,current,voltage\n0,1,3\n", {"columns": {"U2": "voltage"}}, "maps a role"),
        ("time,current,voltage\n0,1,3\n", {"units": {"current": "V"}}, "no unit of current"),
        ("time,current,voltage\n0,1,3\n", {"current_sign": "up"}, "discharge_positive"),
        ("time,current,voltage\n0,1,3\n", {"temperature": 298.15}, "°C"),
    ],
)
def test_refusals_name_the_cause(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_log(write(text), **options)


def test_the_result_can_be_changed(drive, write):
    log = read_log(write(drive))
    log.loc[0, :] = 7.0
    assert set(log.loc[0]) == {7.0}


@pytest.mark.parametrize("mark", [".", ","])
def test_whole_numbers_that_pass_a_thousand_are_not_read_as_fractions(drive, write, mark):
    time = (10 * drive.time).map(lambda seconds: f"{seconds:,.0f}".replace(",", mark))
    saved = pd.DataFrame({"time": time, "mA": (300 * drive.current).round(), "V": 4})
    with pytest.raises(ValueError, match=r"990 beside 1\.000.*separators between thousands"):
        read_log(write(saved.to_csv(index=False, sep=";")))
