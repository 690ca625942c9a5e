"""`socml predict --state`: day by day equals one run, whatever is repeated or interrupted."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import socml
from socml.fleet._state_format import read_state
from tests.fleet.conftest import DAY_S, assert_as_alone, dated, days, read

PINNED = Path(__file__).parent / "state-1"
CLOCKS = {
    "seconds": lambda rows: rows,
    "dates": dated,
    "unix ms": lambda rows: rows.assign(time=1.7e12 + 1000 * rows.time),
    "uptime beside dates": lambda rows: rows.assign(timestamp=dated(rows).time, time=rows.time % DAY_S),
    "seconds beside coarse dates": lambda rows: rows.assign(timestamp=dated(rows).time.dt.floor("s")),
}


@pytest.fixture(params=["--by vehicle", ""], ids=["fleet", "one battery"])
def by(request):
    return request.param


@pytest.fixture
def rows(by, fleet):
    return fleet if by else fleet.query("vehicle == 'car'")


@pytest.fixture
def night(run, model, by):
    def night(rows, out, more=""):
        rows.to_csv("in.csv", index=False)
        return run(f"predict car.socml in.csv {by} --state fleet.state -o {out}.parquet {more}")

    return night


def outputs(*names):
    return read(*(f"{name}.parquet" for name in names))


@pytest.mark.parametrize("clock", CLOCKS)
def test_day_by_day_equals_one_run(clock, night, model, rows):
    rows = rows[rows.time % DAY_S < 900]
    if "coarse" in clock:
        rows = rows.assign(time=rows.time + rows.index % 4 / 4)
    for number, day in enumerate(days(rows)):
        assert night(CLOCKS[clock](day), number).code == 0
    Path("fleet.state").unlink()
    night(CLOCKS[clock](rows), "all")
    pd.testing.assert_frame_equal(outputs(0, 1, 2), outputs("all"), check_exact=True)
    assert_as_alone(outputs("all"), model, rows)


def test_the_same_day_again_gives_the_same_rows_and_counts_nothing(night, model, rows):
    for number, day in enumerate(days(rows)):
        night(day, "first")
        state = Path("fleet.state").read_bytes()
        assert night(day, number).code == 0
        assert Path("fleet.state").read_bytes() == state
        assert Path("first.parquet").read_bytes() == Path(f"{number}.parquet").read_bytes()
    assert_as_alone(outputs(0, 1, 2), model, rows)


def test_rows_that_overlap_the_last_log_are_left_out(night, model, rows):
    night(rows[rows.time < 1500], 0)
    assert "that the state has passed" in night(rows[rows.time > 1000], 1).err
    assert_as_alone(outputs(0, 1), model, rows)


def test_an_earlier_day_changes_neither_the_state_nor_its_output(night, rows):
    monday, tuesday, _ = days(rows)
    night(monday, "monday"), night(tuesday[tuesday.vehicle != "van"], "tuesday")
    before = [Path(name).read_bytes() for name in ("fleet.state", "monday.parquet")]
    assert "stays as it was" in night(monday, "monday").err
    assert [Path(name).read_bytes() for name in ("fleet.state", "monday.parquet")] == before
    assert night(monday[monday.vehicle == "car"], "other").code == 0 and outputs("other").empty


def test_a_clock_that_starts_again_each_day_is_refused(night, rows):
    monday, tuesday, _ = days(rows)
    night(monday, 0)
    state = Path("fleet.state").read_bytes()
    done = night(tuesday.assign(time=tuesday.time - DAY_S), 1)
    assert done.code == 1 and "keeps running" in done.err and Path("fleet.state").read_bytes() == state


def test_a_wild_last_timestamp_does_not_block_the_next_day(night, model, rows):
    monday, tuesday, _ = days(rows)
    night(pd.concat([monday, monday.tail(1).assign(time=1e7)]), 0)
    night(tuesday, 1)
    expected = model.predict(pd.concat([monday, tuesday]).query("vehicle == 'car'"))
    assert len(outputs(1)) == len(tuesday)
    assert outputs(1).soc.iloc[-1 if "vehicle" not in outputs(1) else 199] == pytest.approx(
        expected[-1], abs=0.02
    )


def test_dates_that_could_be_either_way_round_are_refused(night, rows):
    ambiguous = rows.assign(time=dated(rows).time.dt.strftime("%d/%m/%Y %H:%M:%S"))
    assert "--units date=dmy" in night(ambiguous, 0).err and not Path("fleet.state").exists()
    assert night(ambiguous, 0, "--units date=dmy").code == 0


def test_a_day_too_short_to_show_the_sign_is_read_as_the_last_was(night, model, rows):
    rows = rows[rows.time < 1010]
    for number, day in enumerate(days(rows)):
        night(day.assign(current=-day.current), number)
    assert_as_alone(outputs(0, 1), model, rows)


def test_a_battery_starts_again_only_where_its_run_changes(night, model, rows):
    rows = rows.assign(run=np.where(rows.time < 1500, "a", "b"))
    for number, day in enumerate(days(rows)):
        night(day, number)
    assert_as_alone(outputs(0, 1, 2), model, rows)


def test_new_batteries_start_and_absent_ones_wait(run, model, fleet):
    rows = fleet.query("not (vehicle == 'van' and time < 1000 or vehicle == 'bus' and 1000 <= time < 2000)")
    for number, day in enumerate(days(rows)):
        day.to_parquet("in.parquet")
        run(f"predict car.socml in.parquet --by vehicle --state fleet.state -o {number}.parquet")
    assert_as_alone(outputs(0, 1, 2), model, rows)


def test_one_batterys_files_are_taken_in_order_of_time(run, model, fleet):
    car = fleet.query("vehicle == 'car'")
    Path("in").mkdir()
    for name, day in zip("cab", days(car), strict=True):
        dated(day).to_csv(f"in/{name}.csv", index=False)
    assert run("predict car.socml in --summary summary.csv -o soc.parquet --plot soc.png").code == 0
    assert_as_alone(outputs("soc"), model, car)
    assert pd.read_csv("summary.csv").rows.tolist() == [len(car)] and Path("soc.png").exists()


@pytest.mark.parametrize("n_replaced", range(3))
def test_a_job_that_stops_between_its_files_can_be_run_again(n_replaced, night, model, rows, monkeypatch):
    monday, tuesday, wednesday = days(rows)
    night(monday, 0)
    state, replace, done = Path("fleet.state").read_bytes(), Path.replace, []

    def replace_some(path, target):
        if len(done) == n_replaced:
            raise KeyboardInterrupt
        done.append(replace(path, target))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_some)
        assert night(tuesday, 1, "--summary summary.csv").code == 130
    assert Path("fleet.state").read_bytes() == state
    night(tuesday, 1), night(wednesday, 2)
    assert_as_alone(outputs(0, 1, 2), model, rows)


@pytest.mark.parametrize("clock", ["seconds", "dates"])
def test_a_live_feed_and_files_share_a_state(clock, run, model, fleet):
    car = fleet.query("vehicle == 'car'")
    monday, tuesday, wednesday = (CLOCKS[clock](day) for day in days(car))
    monday.to_csv("in.csv", index=False)
    line = "predict car.socml --state car.state"
    answers = [
        run(f"{line} in.csv"),
        run(f"{line} -", pd.concat([monday.tail(5), tuesday]).to_csv(index=False).encode()),
    ]
    pd.concat([tuesday, wednesday]).to_csv("in.csv", index=False)
    answers.append(run(f"{line} in.csv"))
    soc = pd.concat(pd.read_csv(io.StringIO(done.out)).soc for done in answers)
    assert [done.code for done in answers] == [0, 0, 0] and soc.isna().sum() == 5
    np.testing.assert_allclose(soc.dropna(), model.predict(car), atol=1e-6)
    behind = run(f"{line} -", monday.to_csv(index=False).encode())
    assert behind.code == 1 and "keeps running across restarts" in behind.err


def test_a_live_feed_that_is_killed_loses_no_answered_line(run, model, fleet):
    car = fleet.query("vehicle == 'car'")
    header, *lines = car.to_csv(index=False).encode().splitlines(keepends=True)
    line = "predict car.socml - --state car.state"
    command = [sys.executable, "-c", "import socml.cli; socml.cli.main()", *line.split()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"".join([header, *lines[:100]]))
        process.stdin.flush()
        answered = b"".join(process.stdout.readline() for _ in range(101)).decode()
        process.kill()
    rest = run(line, b"".join([header, *lines[100:]])).out
    soc = pd.concat(pd.read_csv(io.StringIO(text)).soc for text in (answered, rest))
    np.testing.assert_allclose(soc, model.predict(car), atol=1e-6)


def test_a_nameplate_keeps_the_count_of_cells_that_it_first_found(run, fleet):
    car = fleet.query("vehicle == 'car'").eval("voltage = 4 * voltage")
    line, booting = "predict - --chemistry nmc --capacity 5 --state car.state", car.head(1).assign(voltage=0)
    first = run(line, pd.concat([booting, car[:100]]).to_csv(index=False).encode())
    second = run(line, car[100:].to_csv(index=False).encode())
    assert "4 cells in series" in first.err and "in series" not in second.err
    soc = pd.concat(pd.read_csv(io.StringIO(done.out)).soc for done in (first, second))
    expected = socml.SOCEstimator.from_datasheet("nmc", 5.0, series=4).predict(car)
    np.testing.assert_allclose(soc, [np.nan, *expected], atol=1e-6)


def _flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[400] ^= 1
    path.write_bytes(content)


def _from_the_future(path):
    header = {"socml fleet state": json.dumps({"version": 3})}
    pq.write_table(pq.read_table(path).replace_schema_metadata(header), path)


@pytest.mark.parametrize(
    ("spoil", "flags", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "--by vehicle", "damaged"),
        (lambda path: path.write_bytes(b""), "--by vehicle", "damaged"),
        (_flip_a_bit, "--by vehicle", "damaged"),
        (lambda path: shutil.copy("car.socml", path), "--by vehicle", "no state that socml wrote"),
        (_from_the_future, "--by vehicle", "Upgrade socml"),
        (lambda path: None, "--by vehicle --parallel 2", "another model"),
        (lambda path: None, "", "that of a fleet"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_kept(spoil, flags, message, run, model, fleet):
    days(fleet)[0].to_csv("in.csv", index=False)
    run("predict car.socml in.csv --by vehicle --state fleet.state")
    spoil(Path("fleet.state"))
    state = Path("fleet.state").read_bytes()
    done = run(f"predict car.socml in.csv --state fleet.state {flags}")
    assert done.code == 1 and done.err.startswith("Error: fleet.state: ") and message in done.err
    assert Path("fleet.state").read_bytes() == state


def test_a_state_that_another_job_has_changed_is_not_replaced(run, model):
    def feed():
        yield b"time,current,voltage\n0,0,3.8\n"
        Path("car.state").write_bytes(b"another job's")
        yield b"1,0,3.8\n"

    assert "Another job changed car.state" in run("predict car.socml - --state car.state", feed()).err
    assert Path("car.state").read_bytes() == b"another job's"


@pytest.mark.parametrize("version", [1, 2])
def test_a_state_of_each_version_resumes(version, run, fleet):
    """The pinned states were written for the first two days, with dates and the current's sign reversed."""
    shutil.copy(PINNED / "car.socml", ".")
    shutil.copy(PINNED.with_name(f"state-{version}") / "fleet.state", ".")
    for number in 1, 2:
        dated(days(fleet)[number]).eval("current = -current").to_csv("in.csv", index=False)
        done = run(f"predict car.socml in.csv --by vehicle --state fleet.state -o {number}.parquet")
        assert done.code == 0 and "reversed" not in done.err
    expected = pd.concat(
        socml.load("car.socml").estimate(own)[own.time >= DAY_S] for _, own in fleet.groupby("vehicle")
    )
    np.testing.assert_allclose(outputs(1, 2)[list(expected)], expected, atol=1e-9)


def test_a_state_that_an_earlier_release_made_from_a_nameplate_resumes(run, fleet):
    """Release 1.1.0 ran the bus's first day, and ended at this SOC. Its datasheet model was another."""
    shutil.copy(PINNED / "nameplate.state", ".")
    (record,) = read_state(Path("nameplate.state").read_bytes()).batteries.values()
    dated(days(fleet)[1].query("vehicle == 'bus'")).to_csv("in.csv", index=False)
    done = run("predict in.csv --chemistry nmc --capacity 5 --by vehicle --state nameplate.state")
    first = pd.read_csv(io.StringIO(done.out)).iloc[0]
    assert done.code == 0 and first.time == DAY_S
    assert first.soc == pytest.approx(record.health.soc, abs=0.01)
    assert first.soh == pytest.approx(record.health.soh, abs=record.health.soh_std / 4)
