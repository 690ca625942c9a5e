"""Rows that have the right date but were delivered late, as a network does after a stall."""

from itertools import pairwise
from typing import Any

import numpy as np

from socml._utils.jit import Floats
from socml.io._physics import stretches

# A smaller delay is jitter of the clock, and a larger one is a glitch or another part of the log.
_DELAYS_S = (2.0, 3000.0)


def _late_in_run(seconds: Floats) -> Any:
    """After a clock is set back, its rows overlap the earlier ones and pass them in ordinary steps.

    A late burst differs in one of two ways: it fills a hole among the earlier rows, or the time jumps forward
    at its end.
    """
    latest_s = np.maximum.accumulate(seconds)
    is_behind, is_late = seconds < latest_s, np.zeros(len(seconds), bool)
    on_time_s = seconds[~is_behind]
    steps_s = np.diff(on_time_s)
    if not np.any(steps_s > 0):
        return is_late
    period_s = np.median(steps_s[steps_s > 0])
    for first, end in stretches(is_behind):
        delay_s = latest_s[first] - seconds[first:end].min()
        follows_glitch = first > 1 and seconds[first - 2] <= seconds[first]
        if follows_glitch or not _DELAYS_S[0] < delay_s < _DELAYS_S[1]:
            continue
        holes, counts = np.unique(
            np.searchsorted(on_time_s, seconds[first:end], "right") - 1, return_counts=True
        )
        has_room = (holes >= 0) & (steps_s[holes] >= 0.75 * (counts + 1) * period_s)
        jump_s = seconds[end] - seconds[end - 1] if end < len(seconds) else 0.0
        jumps_forward = holes[0] >= 0 and jump_s > max(1.5 * period_s, delay_s / 2)
        is_late[first:end] = jumps_forward or counts[has_room].sum() >= 0.8 * (end - first)
    return is_late


def order_with_late_rows(seconds: Floats, starts: Any) -> tuple[Any, Any]:
    """The order that puts late rows where they belong and moves no other, and the mask of the late rows."""
    orders, masks = [], []
    for first, end in pairwise([0, *np.flatnonzero(starts), len(seconds)]):
        own_s = seconds[first:end]
        is_late = _late_in_run(own_s)
        late, others = np.flatnonzero(is_late), np.flatnonzero(~is_late)
        late = late[np.argsort(own_s[late], kind="stable")]
        places = np.searchsorted(np.maximum.accumulate(own_s[others]), own_s[late], "right")
        orders.append(first + np.insert(others, places, late))
        masks.append(is_late)
    return np.concatenate(orders), np.concatenate(masks)
