"""Logs that are no plain table: JSON, pairs, sensor histories, stacked headers, sheets and DataFrames."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.io import savemat

from socml import read_log
from socml.io import read_quietly

pytestmark = pytest.mark.filterwarnings("error")

SIGNALS = ["time", "current", "voltage"]


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


JSON = {
    "lines": lambda log: lines(log.to_dict("records")),
    "array": lambda log: log.to_json(orient="records"),
    "indented": lambda log: json.dumps({"ok": True, "result": {"rows": log.to_dict("records")}}, indent=2),
    "columns": lambda log: json.dumps(log.to_dict("list")),
    "split": lambda log: log.to_json(orient="split"),
    "text values": lambda log: lines(log.astype(str).to_dict("records")),
    "after a topic": lambda log: "".join(f"shed/bms {json.dumps(row)}\n" for row in log.to_dict("records")),
    "nested": lambda log: lines(
        {
            "meta": {"ts": t, "rssi": -60},
            "pv": {"v": 70.0, "i": 2.0},
            "data": {"bms": {"i": i, "v": v, "temps": [c, c]}},
        }
        for t, i, v, c in log.to_numpy()
    ),
    "with units": lambda log: lines(
        {"t": t, "current": {"value": 1e3 * i, "unit": "mA"}, "voltage": {"value": v, "unit": "V"}, "temp": c}
        for t, i, v, c in log.to_numpy()
    ),
}


@pytest.mark.parametrize("kind", JSON)
def test_json(pack, write, same, kind):
    log, _ = pack()
    same(read_log(write(JSON[kind](log))), log)


def test_a_list_of_cells_in_json_and_in_parquet(pack, write, tmp_path):
    log, cells = pack(12)
    rows = [
        {"time": t, "pack": {"amps": i, "volts": v, "cell_mv": list(1e3 * c)}}
        for (t, i, v, _), c in zip(log.to_numpy(), cells, strict=True)
    ]
    pd.DataFrame(rows).to_parquet(tmp_path / "log.parquet")
    for path in write(lines(rows)), tmp_path / "log.parquet":
        np.testing.assert_allclose(read_log(path).filter(regex=r"voltage_\d"), cells)


def test_a_json_line_that_is_cut_off_is_dropped_by_its_number(battery, write, same):
    with pytest.warns(UserWarning, match=rf"1 row \(line {len(battery)}\)"):
        same(read_log(write(JSON["lines"](battery)[:-20])), battery[:-1])


def test_json_that_is_no_log_is_refused(write):
    with pytest.raises(ValueError, match="no table"):
        read_log(write('{"name": "settings", "ports": [1, 2]}'))


@pytest.mark.parametrize(
    "line",
    [
        "{clock} -> Voltage:{v},Current:{i},Temp:{c}",
        "[{clock}] V={v} I={i} T={c}",
        "{clock} -> Bus Voltage: {v} V | Current: {ma} mA | Temp: {c} C",
        "{date} INFO bms: vbat={v}V; ibat={i}A; temp={c}°C; state=ok",
        "t_ms:{ms}\tV:{v}\tI:{i}\tTemp:{c}",
        "{clock} -> Bus Voltage:   {v} V\n{clock} -> Shunt Voltage: 1.5 mV\n"
        "{clock} -> Current: {ma} mA\n{clock} -> Temp: {c}\n",
        "Time: {date}, Voltage: {v}, Current: {i}, Temperature: {c}",
    ],
)
def test_a_serial_monitors_pairs(pack, dates, write, same, line):
    log, _ = pack(3, "nmc", 5.0)
    text = "\n".join(
        line.format(clock=f"{d:%H:%M:%S}.000", date=d, ms=round(1e3 * t), i=i, ma=round(1e3 * i), v=v, c=c)
        for d, (t, i, v, c) in zip(dates(log.time), log.to_numpy(), strict=True)
    )
    read = read_log(write(f"Booting...\nSensor at address: 64\n{text}\n"))
    same(read.assign(time=read.time - read.time[0]), log)


def test_a_table_behind_a_serial_monitors_clock(pack, dates, write, same):
    log, _ = pack()
    rows = log.drop(columns="time").to_csv(index=False).splitlines()
    clocks = dates(np.r_[0, log.time]).strftime("%H:%M:%S.000")
    read = read_log(write("\n".join(f"{clock} -> {row}" for clock, row in zip(clocks, rows, strict=True))))
    same(read.assign(time=read.time - read.time[0]), log)


@pytest.mark.parametrize(
    "header", ["entity_id,state,last_changed", "_field,_value,_time", "Signal,Value,Timestamp"]
)
@pytest.mark.parametrize("by_sensor", [True, False])
def test_a_history_of_changes_keeps_the_charge(battery, dates, write, header, by_sensor):
    blocks = []
    for lag_s, name in enumerate(["current", "voltage", "temperature", "time"]):
        changed = battery[battery[name].diff().ne(0) | (battery.index == len(battery) - 1)]
        stamps = dates(changed.time + lag_s / 100)
        blocks.append(
            pd.DataFrame({"name": f"sensor.solar_shed_battery_{name}", "value": changed[name], "at": stamps})
        )
    rows = pd.concat(blocks) if by_sensor else pd.concat(blocks).sort_values("at")
    read = read_log(write(f"{header}\n{rows.to_csv(index=False, header=False)}"))
    at = pd.merge_asof(read, battery, on="time", direction="nearest", suffixes=("", "_true"))
    np.testing.assert_allclose(at[["voltage", "temperature"]], at[["voltage_true", "temperature_true"]])
    moved = [log.current[1:] @ np.diff(log.time) for log in (read, battery)]
    assert moved[0] == pytest.approx(moved[1], rel=0.005)


def test_a_long_table_with_units_and_sensors_to_choose_from(pack, write, same):
    log, _ = pack()
    wide = pd.DataFrame({"SECONDS": log.time, "X1": 1e3 * log.current, "X2": log.voltage, "Speed": 50})
    long = wide.melt("SECONDS", var_name="PID", value_name="VALUE")
    long["UNITS"] = long.PID.map({"X1": "mA", "X2": "V", "Speed": "km/h"})
    same(read_log(write(long)), log[SIGNALS])
    path = write(long.drop(columns="UNITS"))
    with pytest.raises(ValueError, match=r"no column for current or voltage among .*'X1', 'X2'"):
        read_log(path)
    same(read_log(path, columns={"current": "X1", "voltage": "X2"}, units={"current": "mA"}), log[SIGNALS])


def test_readings_that_take_turns_on_the_rows_are_held(battery, write):
    rows = [battery[["time", "current"]], battery[["time", "voltage"]].assign(time=battery.time + 0.01)]
    read = read_log(write(pd.concat(rows).sort_values("time")))
    np.testing.assert_allclose(read[["current", "voltage"]][1::2], battery[["current", "voltage"]])


@pytest.mark.parametrize(
    "header",
    [
        "timestamp,MPPT [1],MPPT [1],SmartShunt [2],SmartShunt [2],SmartShunt [2]\n"
        "UTC (+00:00),Current,Voltage,Current,Voltage,Temperature\n,A,V,mA,V,C",
        ",Box A,,Box B,,\nTime,Current,Voltage,Current,Voltage,Temperature\n,A,V,mA,V,°C",
        "Date,VE.Bus System [276],VE.Bus System [276],Battery [512],Battery [512],Battery [512]\n"
        ",Current,Voltage,Current,Voltage,Temperature\n,A,V,mA,V,°C",
    ],
)
def test_devices_over_quantities_over_units(battery, dates, write, same, header):
    other = pd.DataFrame(
        {"at": dates(battery.time), "i": 5 + battery.index // 40, "v": battery.voltage.mean().round()}
    )
    rows = other.join((battery * [1, 1000, 1, 1]).drop(columns="time"))
    same(read_log(write(f"{header}\n{rows.to_csv(index=False, header=False)}")), battery)


@pytest.mark.parametrize("clock", ["same", "slower, in minutes", "dates"])
@pytest.mark.parametrize("first", [True, False])
def test_a_temperature_on_a_sheet_of_its_own(pack, dates, tmp_path, same, clock, first):
    log, _ = pack(1, "nmc", 2.0, rows=61)
    records, heat = log[SIGNALS], log[["time", "temperature"]]
    if clock == "dates":
        records, heat = records.assign(DateTime=dates(log.time)), heat.assign(time=dates(log.time))
    elif clock != "same":
        heat = heat[::5].assign(time=heat.time / 60).rename(columns={"time": "Time (min)"})
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        for name, rows in [("aux", heat), ("data", records)][:: 1 if first else -1]:
            rows.to_excel(book, sheet_name=name, index=False)
    for options in {}, {"columns": {"temperature": "temperature"}}:
        same(read_log(tmp_path / "log.xlsx", **options), log, atol=0.1)


def test_matlab_cycles_are_placed_by_their_start(pack, dates, tmp_path, same):
    log, _ = pack(1, "nmc", 2.0, c_rate=np.repeat([0, -1, 0, 0, 0.5, 0], [5, 90, 5, 5, 90, 5]))
    log.loc[100:, "time"] += 5000
    cycles = []
    for rows, extra in (log[:100], "Current_load"), (log[100:], "Current_charge"):
        start = rows.time.iloc[0]
        data = (
            rows.drop(columns="time").add_suffix("_measured").assign(Time=rows.time - start, **{extra: 1.0})
        )
        cycles.append({"time": np.array(dates(start).timetuple()[:6], float), "data": data.to_dict("list")})
    savemat(tmp_path / "b.mat", {"B1": {"cycle": np.array(cycles, dtype=object)}})
    read = read_log(tmp_path / "b.mat")
    same(read, log)
    assert (read.timestamp == dates(log.time)).all()


def test_a_dataframe_is_read_as_its_file_and_left_unchanged(battery, write):
    frame = (
        (battery * [1, -1000, 1, 1]).set_axis(["Time (s)", "I/mA", "U", "Cell temp"], axis=1).assign(note="x")
    )
    before = frame.copy()
    read = read_quietly(frame)
    pd.testing.assert_frame_equal(read, read_quietly(write(frame)))
    read.iloc[:] = 0
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("held", [lambda f: f, lambda f: f.set_index("at").rename_axis(None), pa.table])
def test_a_dataframes_datetimes_in_any_resolution_or_zone(pack, dates, same, unit, held):
    log, _ = pack()
    stamps = dates(log.time).dt.tz_localize("Asia/Tokyo").dt.as_unit(unit)
    read = read_log(held(log.drop(columns="time").assign(at=stamps)))
    same(read, log)
    assert (read.timestamp == stamps).all() and str(read.timestamp.dt.tz) == "Asia/Tokyo"
    same(read_log(log.assign(time=pd.to_timedelta(log.time, unit="s").dt.as_unit(unit))), log)


def test_a_polars_dataframe(battery, dates, same):
    polars = pytest.importorskip("polars")
    same(read_log(polars.from_pandas(battery.assign(time=dates(battery.time), mode="ok"))), battery)


def test_a_dataframes_faults_are_named_by_row(battery):
    with pytest.warns(UserWarning, match=r"DataFrame: .*no number: 1 row \(row 7\)"):
        read_log(battery.assign(voltage=battery.voltage.astype(object).mask(battery.index == 7, "error")))
    with pytest.raises(TypeError, match="a path or a DataFrame"):
        read_log([1, 2, 3])


def test_rows_with_no_answer_keep_their_place_in_time(battery, write, same):
    saved = battery.astype(object)
    saved.iloc[[0, 1, 2, 50], 1:] = "-"
    with pytest.warns(UserWarning, match=r"no number: 4 rows"):
        same(read_log(write(saved)), saved.replace("-", np.nan).astype(float))


def test_chinese_names_in_gbk(pack, tmp_path, same):
    log, _ = pack()
    log.set_axis(["Time", "总电流(A)", "总电压(V)", "电池温度"], axis=1).to_csv(
        tmp_path / "a.csv", encoding="gbk", index=False
    )
    same(read_log(tmp_path / "a.csv"), log)
