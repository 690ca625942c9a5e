import numpy as np
import pytest

from socml._data.gaps import find_gaps


def gaps_among(steps_s, current=None):
    time = np.r_[0, np.cumsum(steps_s)].astype(float)
    current = np.resize([-1.0, -2.0], len(time)) if current is None else np.full(len(time), current)
    return (np.flatnonzero(find_gaps(time, current)) - 1).tolist()


@pytest.mark.parametrize(
    ("steps_s", "expected"),
    [
        ([1] * 9 + [600] + [1] * 20 + [30_000, 1], [9, 30]),
        ([1] * 9 + [100, 1], []),
        ([900] * 9, []),
        ([900] * 4 + [6000, 900], [4]),
        ([30_000, 10, 10], [0]),
        ([1, 3, 9, 27, 80, 200, 450, 1100, 30], []),
        ([1] * 5 + [300] * 5, [5]),
        ([300, 0, 0, 300], []),
    ],
)
def test_a_gap_is_far_longer_than_the_recent_steps(steps_s, expected):
    assert gaps_among(steps_s) == expected


def test_a_constant_load_bridges_minutes_but_not_hours():
    steps_s = [1, 1, 600] + [1] * 30 + [7000]
    assert gaps_among(steps_s, current=-1.0) == [33]
    assert gaps_among(steps_s, current=0.0) == [2, 33]
