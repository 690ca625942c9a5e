"""`socml predict --by`: its inputs, bad batteries, the summary and the workers."""

import gzip
import os
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import socml
from socml.fleet._workers import run_tasks, share_out
from tests.fleet.conftest import MIDNIGHT, alone, assert_as_alone, dated, days, read

FLEET = "predict car.socml --by vehicle -o soc.parquet"


def as_csv(rows):
    rows.to_csv("in.csv", index=False)


def as_german_gzip(rows):
    Path("in.csv.gz").write_bytes(gzip.compress(rows.to_csv(sep=";", decimal=",").encode("utf-8-sig")))


def as_folder_by_vehicle(rows):
    rows.to_parquet("in", partition_cols=["vehicle"])
    Path("in/_SUCCESS").touch()


def as_files_out_of_order(rows):
    Path("in").mkdir()
    late, early, middle = (days(rows)[day] for day in (2, 0, 1))
    late.to_parquet("in/a.parquet")
    early.to_csv("in/b.csv", index=False)
    middle.astype({"vehicle": "category"}).to_parquet("in/c.parquet")


def as_gzip_in_capitals(rows):
    Path("in.CSV.GZ").write_bytes(gzip.compress(rows.to_csv(index=False).encode()))


def as_parquet_with_views(rows):
    table, text = pa.Table.from_pandas(rows), pa.string_view()
    table = table.set_column(table.column_names.index("vehicle"), "vehicle", table["vehicle"].cast(text))
    unused = {"driver": ("Ann", text), "blob": (b"x", pa.binary_view()), "tags": (["a"], pa.list_(text))}
    unused |= {"place": ({"city": "Oslo"}, pa.struct({"city": text})), "trip": (bytes(16), pa.uuid())}
    for name, (value, kind) in unused.items():
        table = table.append_column(name, pa.array([value] * len(rows), kind))
    pq.write_table(table, "in.parquet")


def as_csv_with_quoted_newlines(rows):
    """It is longer than Arrow's block of 1 MB, and nearly all of its line ends are inside quotes."""
    as_csv(rows.assign(**{"the\nremark": "a long remark\n" * 100}))
    assert Path("in.csv").stat().st_size > 1 << 20


def as_cp1252_that_begins_as_ascii(rows):
    remarks = np.where(rows.index < len(rows) - 5, "x" * 500, "caf\u00e9 \u20ac")
    rows.assign(remark=remarks).to_csv("in.csv", index=False, encoding="cp1252")


WRITERS = [
    as_csv,
    as_german_gzip,
    as_folder_by_vehicle,
    as_files_out_of_order,
    as_gzip_in_capitals,
    as_parquet_with_views,
    as_csv_with_quoted_newlines,
    as_cp1252_that_begins_as_ascii,
]


@pytest.mark.parametrize("write", WRITERS)
def test_each_battery_gets_what_it_would_alone(write, run, model, fleet, monkeypatch):
    monkeypatch.setattr("socml.fleet._sorting._N_BINS", 2)
    monkeypatch.setattr("socml.fleet._workers._TASK_ROWS", 100)
    write(fleet)
    done = run(f"{FLEET} {next(Path().glob('in*'))}")
    assert done.code == 0 and "Batteries: 3 updated" in done.err
    written = read("soc.parquet")
    assert list(written)[:3] == ["vehicle", "time", "soc"]
    assert_as_alone(written, model, fleet)


@pytest.mark.parametrize("names", [["007", "7", "NA"], [3, 10, 200]])
def test_names_are_kept_as_they_are_written(names, run, model, fleet):
    as_csv(fleet.assign(vehicle=fleet.vehicle.map(dict(zip(["bus", "car", "van"], names, strict=True)))))
    run(f"{FLEET} in.csv")
    assert read("soc.parquet").vehicle.unique().tolist() == names


def test_a_uuid_is_the_same_name_as_its_text(run, model, fleet):
    ids = {name: uuid.uuid5(uuid.NAMESPACE_OID, name) for name in fleet.vehicle.unique()}
    (monday, *later), rows = days(fleet), fleet.assign(vehicle=fleet.vehicle.map(ids).map(str))
    names = pa.array([ids[name].bytes for name in monday.vehicle], pa.uuid())
    pq.write_table(
        pa.Table.from_pandas(monday.drop(columns="vehicle")).append_column("vehicle", names), "in.parquet"
    )
    as_csv(rows.loc[pd.concat(later).index])
    assert run(f"{FLEET} in.parquet in.csv").code == 0
    assert_as_alone(read("soc.parquet"), model, rows)
    assert set(read("soc.parquet").vehicle) == set(rows.vehicle)


def test_a_name_in_cp1252_that_first_appears_late_keeps_its_letters(run, model, fleet):
    rows = fleet.sort_values("vehicle", kind="stable").replace({"van": "K\u00f6ln"}).assign(remark="x" * 500)
    rows.to_csv("in.csv", index=False, encoding="cp1252")
    assert run(f"{FLEET} in.csv").code == 0
    assert set(read("soc.parquet").vehicle) == {"bus", "car", "K\u00f6ln"}


def test_a_quote_that_is_never_closed_hides_no_rows(run, model, fleet):
    as_csv(fleet.assign(remark=np.where(fleet.index == 400, "QUOTE", "")))
    Path("in.csv").write_text(Path("in.csv").read_text().replace("QUOTE", '"oops'))
    done = run(f"{FLEET} in.csv")
    assert done.code == 1 and "never closed" in done.err


def test_an_idle_battery_is_read_as_the_others_are(run, model, fleet):
    idle = pd.DataFrame({"time": np.arange(20.0), "current": -0.02, "voltage": 3.8, "temperature": 25.0})
    rows = pd.concat([idle.assign(vehicle="bike"), fleet], ignore_index=True)
    as_csv(rows.assign(current=-rows.current))
    assert run(f"{FLEET} in.csv").err.count("the sign was reversed") == 1
    assert_as_alone(read("soc.parquet"), model, rows)


def test_a_nameplate_counts_each_batterys_cells(run, fleet):
    cells = fleet.vehicle.map({"van": 1, "bus": 4, "car": 4})
    as_csv(rows := fleet.assign(voltage=cells * fleet.voltage))
    run("predict in.csv --chemistry nmc --capacity 5 --by vehicle -o soc.parquet --min-voltage 3.2")
    written, pack = read("soc.parquet"), socml.SOCEstimator.from_datasheet("nmc", 5.0, series=4)
    bus = rows.query("vehicle == 'bus'")
    expected = pack.estimate(bus).join(pack.forecast(bus, min_voltage=3.2))
    np.testing.assert_allclose(written.query("vehicle == 'bus'")[list(expected)], expected, 1e-6, 1e-9)


FAULTS = {
    "mV": lambda rows: rows.assign(voltage=1000 * rows.voltage),
    "another pack": lambda rows: rows.assign(voltage=3 * rows.voltage),
    "sign": lambda rows: rows.assign(current=-rows.current),
    "text": lambda rows: rows.assign(current="ERR"),
    "no voltage": lambda rows: rows.assign(voltage=np.nan),
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "clock restarts": lambda rows: rows.assign(time=1000 + rows.time % 500),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_battery_is_named_and_keeps_its_state(fault, run, model, fleet):
    monday, tuesday, _ = days(fleet)
    line, is_van = f"{FLEET} in.csv --state fleet.state --summary summary.csv", tuesday.vehicle == "van"
    as_csv(monday)
    run(line)
    Path("soc.parquet").rename("monday.parquet")
    as_csv(pd.concat([FAULTS[fault](tuesday[is_van]), tuesday[~is_van]]))
    done = run(line)
    assert done.code == 1 and "Error: Skipped vehicle van: " in done.err
    assert_as_alone(read("monday.parquet", "soc.parquet"), model, pd.concat([monday, tuesday[~is_van]]))
    assert pd.read_csv("summary.csv").loc[0, ["vehicle", "status"]].tolist() == ["van", "skipped"]
    as_csv(tuesday)
    assert run(line).code == 0
    assert_as_alone(read("monday.parquet", "soc.parquet"), model, pd.concat([monday, tuesday]))


def test_a_damaged_file_skips_the_battery_that_it_belongs_to(run, model, fleet):
    as_folder_by_vehicle(fleet)
    Path("in/vehicle=bus/more.parquet").write_bytes(b"PAR1 and no more")
    done = run(f"{FLEET} in")
    assert done.code == 1 and "Skipped vehicle bus: " in done.err and "more.parquet is damaged" in done.err
    assert_as_alone(read("soc.parquet"), model, fleet.query("vehicle != 'bus'"))


def test_rows_of_no_battery_are_reported(run, model, fleet):
    Path("in.csv").write_text(fleet.to_csv(index=False) + "9000,0,3.8,25,\n9001,0\n")
    done = run(f"{FLEET} in.csv")
    assert done.code == 1 and "1 row with no 'vehicle'" in done.err and f"line {len(fleet) + 3}" in done.err
    assert_as_alone(read("soc.parquet"), model, fleet)


def test_the_summary_has_every_battery_with_the_least_healthy_first(run, model, fleet):
    rows = fleet.assign(temperature=fleet.temperature.mask(fleet.vehicle == "car", 70.0))
    rows = rows.query("vehicle != 'van' or time < 1000")
    for day in days(rows):
        as_csv(dated(day))
        run(f"{FLEET} in.csv --state fleet.state --summary summary.parquet")
    summary = pd.read_parquet("summary.parquet").set_index("vehicle")
    last = alone(model, rows).join(rows).groupby("vehicle").last().sort_values("soh")
    columns = ["soc", "soc_std", "soh", "soh_std"]
    pd.testing.assert_frame_equal(summary[columns], last[columns])
    assert summary.last_seen.tolist() == (MIDNIGHT + pd.to_timedelta(last.time, unit="s")).tolist()
    assert summary.status["van"] == "absent" and "temperature" in summary.warnings["car"]


def test_two_processes_write_what_one_does(run, model, fleet, monkeypatch):
    monkeypatch.setattr("socml.fleet._workers._TASK_ROWS", 100)
    as_csv(fleet)
    one, two = (run(f"predict car.socml in.csv --by vehicle --jobs {n} --state {n}.state") for n in (1, 2))
    assert two.code == 0 and len(two.out.splitlines()) == len(fleet) + 1 and one.out == two.out
    assert Path("1.state").read_bytes() == Path("2.state").read_bytes()


def test_batteries_with_few_rows_are_shared_out_too():
    assert list(map(len, share_out([1] * 100))) == [50, 50]


def test_a_worker_that_dies_is_an_error_with_a_cure():
    with pytest.raises(ChildProcessError, match="lack of memory"):
        list(run_tasks([(os._exit, [1], {})] * 2, 2, 2))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.csv --by truck", "in.csv has no column 'truck', only 'time'"),
        ("in.csv --by time", "'time' cannot tell batteries apart"),
        ("absent --by vehicle", "no file or folder absent"),
        ("car.socml --by vehicle", "car.socml"),
        (". --by vehicle -o soc.csv", "would be read as one of the logs"),
        ("in.csv --by vehicle -o soc.csv --summary soc.csv", "two outputs"),
        ("in.csv --by vehicle --summary soc.xlsx", ".csv or .parquet"),
        ("in.csv --by vehicle --state in.csv", "one of the inputs"),
        ("in.csv --by vehicle --plot soc.png", "Leave out --plot"),
        ("in.csv --by vehicle --columns current=amps", "Found no column for current"),
        ("in.csv --jobs 2", "no --by"),
        ("- --by vehicle", "Leave out --by"),
    ],
)
def test_a_mistake_gets_an_error_and_writes_nothing(line, message, run, model, fleet):
    as_csv(fleet)
    done = run(f"predict car.socml {line}")
    assert (done.code, done.out) == (1, "")
    assert done.err.startswith("Error: ") and message in done.err
    assert {path.name for path in Path().iterdir()} == {"car.socml", "in.csv"}
