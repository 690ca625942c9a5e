import numpy as np
import pandas as pd
import pytest

from socml import read_log

pytestmark = pytest.mark.filterwarnings("error")


def stamps(seconds, start="2024-01-31 23:58:30"):
    return pd.Timestamp(start) + pd.to_timedelta(seconds, unit="s")


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S+05:30",
        "%Y/%m/%d %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S,%f",
        "%d-%b-%y %I:%M:%S %p",
        "%B %d, %Y %H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_date_spellings_across_midnight(drive, write, layout):
    log = read_log(write(drive.assign(time=stamps(drive.time).dt.strftime(layout))))
    np.testing.assert_allclose(log.time - log.time[0], drive.time, atol=1e-6)


@pytest.mark.parametrize(
    "spell",
    [
        lambda d, h, m, s: f"  {d}d {h:02}:{m:02}:{s:05.2f}",
        lambda d, h, m, s: f"{d} {h}:{m:02}:{s:05.2f}",
        lambda d, h, m, s: f"{d} days {h:02}:{m:02}:{s:05.2f}",
        lambda d, h, m, s: f"{d}.{h:02}:{m:02}:{s:05.2f}",
        lambda d, h, m, s: f"{d}:{h:02}:{m:02}:{s:05.2f}",
        lambda d, h, m, s: f'="{24 * d + h}:{m:02}:{s:05.2f}"',
        lambda d, h, m, s: f"{24 * d + h}:{m:02}:{int(s):02}:{s % 1 * 1000:03.0f}",
        lambda d, h, m, s: f"{(24 * d + h) * 60 + m}:{s:05.2f}",
    ],
)
def test_durations(drive, write, spell):
    seconds = drive.time * 1000.25
    text = [spell(int(t // 86400), int(t // 3600 % 24), int(t // 60 % 60), t % 60) for t in seconds]
    np.testing.assert_allclose(read_log(write(drive.assign(time=text))).time, seconds)


@pytest.mark.parametrize(
    "count", [lambda t: 1.7e9 + t, lambda t: 1.7e12 + 1000 * t, lambda t: 45000 + t / 86400]
)
def test_dates_as_numbers(drive, write, same, count):
    same(read_log(write(drive.assign(time=count(drive.time)).rename(columns={"time": "Timestamp"}))), drive)


def test_date_and_time_in_two_columns(drive, write, same):
    expected = drive.assign(time=drive.time + 3 * 86400 * (drive.index > 150))
    clock = stamps(expected.time)
    with pytest.warns(UserWarning, match=r"1 gap \(72.00 h at 150 s\)"):
        log = read_log(write(drive.assign(time=clock.dt.time, date=clock.dt.strftime("%d.%m.%Y"))))
    same(log, expected)


def test_a_doubtful_order_of_day_and_month_is_said(drive, write, same):
    text = stamps(drive.time, "2024-02-01 23:58:30").dt.strftime("%d/%m/%Y %H:%M:%S")
    with pytest.warns(UserWarning, match="day was taken to come first"):
        same(read_log(write(drive.assign(time=text))), drive)


def test_two_part_times_need_a_unit(drive, write, same):
    path = write(drive.assign(time=[f"{t // 60:.0f}:{t % 60:02.0f}" for t in drive.time]))
    with pytest.raises(ValueError, match="h:mm or mm:ss"):
        read_log(path)
    same(read_log(path, units={"time": "s"}), drive)
    same(read_log(path, units={"time": "min"}), drive.assign(time=drive.time * 60))


def test_stamps_that_lost_their_seconds_are_refused(drive, write):
    with pytest.raises(ValueError, match="no seconds"):
        read_log(write(drive.assign(time=stamps(drive.time).dt.strftime("%m/%d/%Y %H:%M"))))


def test_timestamps_give_a_missing_unit_and_correct_a_wrong_one(drive, write, same):
    dated = drive.assign(DateTime=stamps(drive.time))
    same(read_log(write(dated.assign(time=drive.time / 60))), drive)
    with pytest.warns(UserWarning, match="is in ms"):
        same(read_log(write(dated.assign(time=drive.time * 1000).rename(columns={"time": "Time#s"}))), drive)


def test_rounded_stamps_are_spread(drive, write):
    true_s = drive.time / 4
    with pytest.warns(UserWarning, match="spaced evenly"):
        log = read_log(write(drive.assign(time=stamps(true_s // 1))))
    assert np.ptp(np.diff(log.time)) < 1e-9
    np.testing.assert_allclose(log.time, true_s, atol=1)


def test_step_time_is_joined_with_the_pauses_that_timestamps_show(drive, write, same):
    expected = drive.assign(time=drive.time + 1 + 600 * (drive.index >= 100))
    saved = drive.assign(time=drive.time % 50 + 1, step=drive.index // 50, realtime=stamps(expected.time))
    with (
        pytest.warns(UserWarning, match="logger was off"),
        pytest.warns(UserWarning, match="restarts with each step"),
    ):
        same(read_log(write(saved)), expected)


def test_a_time_of_zero_is_repaired_and_other_strays_are_dropped(drive, write, same):
    saved = drive.copy()
    saved.loc[[20, 60, 61, 120], "time"] = [0, 7, 8, 9e5]
    with pytest.warns(UserWarning) as caught:
        log = read_log(write(saved))
    assert [str(warning.message).split("(")[-1] for warning in caught] == ["line 22).", "line 62, 63, 122)."]
    same(log, drive.assign(time=drive.time.replace(20, 19)).drop([60, 61, 120]))


def test_newest_first_is_reversed_and_shuffled_is_refused(drive, write, same):
    with pytest.warns(UserWarning, match="reversed"):
        same(read_log(write(drive[::-1])), drive)
    with pytest.raises(ValueError, match="Sort the rows"):
        read_log(write(drive.sample(frac=1, random_state=0)))


def test_a_run_column_is_kept(drive, write):
    log = read_log(write(pd.concat([drive.assign(run="a"), drive.assign(run="b")])))
    assert log.run.tolist() == ["a"] * 200 + ["b"] * 200


@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("h", 3600)])
def test_steps_that_are_odd_in_seconds_are_doubted(unit, seconds, drive, write, same):
    path = write(drive.assign(time=(drive.time / seconds).round(6)))
    with pytest.warns(UserWarning, match=f"its steps suggest {unit}\\."):
        read_log(path)
    same(read_log(path, units={"time": unit}), drive, atol=0.01)


@pytest.mark.parametrize("waking_a", [0.0, -2.0])
def test_a_gap_is_reported_if_it_is_under_load(waking_a, cell, write, recwarn):
    log = cell(np.repeat([-1, 0, waking_a, -1], 50))
    log.loc[100:, "time"] += 3599
    read_log(write(log))
    assert ["1.00 h at 99 s" in str(one.message) for one in recwarn] == [True] * bool(waking_a)


def test_cells_that_take_turns_are_doubted_and_then_told_apart(drive, write, same):
    other = drive.assign(voltage=drive.voltage - 0.002)
    path = write(pd.concat([drive.assign(unit="a"), other.assign(unit="b")]).sort_index(kind="stable"))
    with pytest.warns(UserWarning, match="Many rows share their time"):
        read_log(path)
    with pytest.warns(UserWarning, match="take turns"):
        log = read_log(path, columns={"run": "unit"})
    same(log[log.run == "a"], drive), same(log[log.run == "b"], other)
