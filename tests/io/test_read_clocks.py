"""The clocks of loggers in the field, and the timestamps that are kept beside the seconds."""

import numpy as np
import pandas as pd
import pytest

from socml import read_log
from socml.io import read_quietly

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", ["created_at", "recordedAt", "_time", "ts_ms", "when", ""])
@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_a_count_from_1970_under_any_name(pack, dates, write, same, name, unit):
    log, _ = pack()
    unit = "ms" if name == "ts_ms" else unit
    counted = dates(log.time).dt.as_unit(unit).astype("int64")
    read = read_log(write(pd.DataFrame({"id": log.index + 7, name: counted}).join(log.drop(columns="time"))))
    same(read.assign(time=read.time - read.time[0]), log)
    assert (read.timestamp == dates(log.time).dt.tz_localize("UTC")).all()


def test_a_row_number_is_no_clock(battery, write):
    with pytest.raises(ValueError, match="no column for time"):
        read_log(write(battery.assign(time=battery.index).rename(columns={"time": "id"})))


def test_a_time_that_is_no_clock_yields_to_one_that_is(battery, dates, write, same):
    decoys = {"Time": 10, "Time remaining": 9e4 - battery.time, "Packet time (ms)": battery.index % 7}
    same(
        read_log(write(battery.drop(columns="time").assign(**decoys, logged_at=dates(battery.time)))), battery
    )


@pytest.mark.parametrize("form", ["%m%d%H%M%S", "%y%m%d%H%M%S", "%Y%m%d%H%M%S", "%H%M%S"])
@pytest.mark.parametrize(
    "start", ["2024-02-28 23:58:10", "2024-02-29 23:58:10", "2023-12-31 23:58:10", "2025-09-30 23:58:10"]
)
def test_dates_packed_into_digits(battery, dates, write, same, form, start):
    stamps = dates(battery.time, start)
    read = read_log(write(battery.assign(time=stamps.dt.strftime(form).astype("int64"))))
    same(read.assign(time=read.time - read.time[0]), battery)
    assert (read.timestamp == stamps).all() if "y" in form.lower() else "timestamp" not in read


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d_%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%H:%M:%S %d.%m.%Y",
    ],
)
def test_other_spellings_of_a_date(pack, dates, write, same, form):
    log, _ = pack()
    read = read_log(write(log.assign(time=dates(log.time).dt.strftime(form))))
    same(read, log)
    assert (read.timestamp == dates(log.time)).all()


@pytest.mark.parametrize(
    ("name", "first", "period"), [("ms_today", 86_300_000, 86_400_000), ("micros", 2**32 - 9e7, 2**32)]
)
def test_a_count_that_wraps_around(pack, write, same, name, first, period):
    log, _ = pack()
    ticks = (first + log.time * (1e6 if name == "micros" else 1e3)) % period
    read = read_log(write(log.assign(time=ticks).rename(columns={"time": name})))
    same(read.assign(time=read.time - read.time[0]), log)


@pytest.mark.parametrize("zone", [None, "UTC", "+05:30", "-08:00"])
def test_timestamps_are_kept_with_their_zone(pack, dates, write, zone):
    log, _ = pack(step_s=0.25)
    stamps = dates(log.time).dt.tz_localize(zone)
    for saved in log.assign(time=stamps), log.assign(Date_Time=stamps):
        read = read_log(write(saved))
        assert read.timestamp.map(str).tolist() == stamps.map(str).tolist()
        np.testing.assert_allclose(read.time, log.time)


def test_a_day_that_could_be_a_month_is_said_and_can_be_settled(battery, dates, write):
    stamps = dates(battery.time, "2025-06-05 08:00")
    path = write(battery.assign(time=stamps.dt.strftime("%d/%m/%Y %H:%M:%S")))
    with pytest.warns(UserWarning, match="month was taken to come first.*'dmy'"):
        read_log(path)
    assert (read_log(path, units={"date": "dmy"}).timestamp == stamps).all()


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
@pytest.mark.parametrize("overlap", [0, 1, 12])
@pytest.mark.parametrize("direction", [1, -1])
def test_downloads_that_were_pasted_together(pack, dates, write, same, order, overlap, direction):
    log, _ = pack()
    parts = [log[100 * k : 100 * k + 100 + overlap][::direction] for k in order]
    read = read_quietly(write(pd.concat(parts).assign(time=lambda rows: dates(rows.time))))
    same(read.drop_duplicates(), log)


def test_dated_rows_in_no_order_are_sorted(battery, dates, write, same):
    with pytest.warns(UserWarning, match="sorted by time"):
        same(
            read_log(write(battery.assign(time=dates(battery.time)).sample(frac=1, random_state=0))), battery
        )


def test_two_cells_tested_at_once_are_not_shuffled_together(pack, dates, write):
    both = pd.concat([pack()[0], pack(seed=1)[0]])
    with pytest.warns(UserWarning, match="starts again"):
        read = read_log(write(both.assign(time=dates(both.time))))
    np.testing.assert_allclose(read.current, both.current)


@pytest.mark.parametrize("step_s", [0.02, 1.0])
def test_a_clock_set_back_by_a_fraction_of_a_second_is_one_test(pack, write, step_s):
    log, _ = pack(1, "nmc", 2.0, step_s, rows=600)
    log.loc[300:, "time"] -= step_s + 0.3
    with pytest.warns(UserWarning, match="set back a little"):
        read = read_log(write(log.rename(columns={"time": "time/s"})))
    assert "run" not in read
    np.testing.assert_allclose(read.time, np.maximum.accumulate(log.time))


def test_the_end_of_summer_time_is_one_test(pack, dates, write, same):
    log, _ = pack(step_s=60.0)
    local = (
        dates(log.time, "2025-10-25 22:00")
        .dt.tz_localize("UTC")
        .dt.tz_convert("Europe/Berlin")
        .dt.tz_localize(None)
    )
    with pytest.warns(UserWarning, match="clock is set back"):
        read = read_log(write(log.assign(time=local)))
    same(read, log)
    assert (read.timestamp == local).all()


def test_rows_from_before_the_clock_was_set_are_dropped(battery, dates, write, same):
    stamps = dates(battery.time).mask(battery.index < 2, dates(battery.time, "1970-01-01"))
    with pytest.warns(UserWarning, match=r"time jumps: 2 rows \(line 2, 3\)"):
        read = read_log(write(battery.assign(time=stamps)))
    same(read, battery[2:].assign(time=battery.time - battery.time[2]))


def test_each_reboot_starts_a_run(pack, write, same):
    log, _ = pack(step_s=1.01, rows=400)
    boots = [log[:150], log[150:390], log[390:]]
    boots = [boot.assign(time=boot.time - boot.time.iloc[0] + 2) for boot in boots]
    text = "".join(
        "ets Jul 29 2019\nLogger v2, current and voltage\n"
        + b.assign(time=(b.time * 1e3).round()).to_csv(index=False)
        for b in boots
    )
    same(read_quietly(write(text)), pd.concat([boot.assign(run=k) for k, boot in enumerate(boots, 1)]))


def test_time_twice(battery, write, same):
    saved = pd.concat([battery, battery.time + 0.001], axis=1).rename(columns={"time": "time/s"})
    same(read_log(write(saved)), battery)
