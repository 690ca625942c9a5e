"""Dividing labelled runs so that no model is scored on rows like those it was fitted on.

Neighbouring rows are almost equal, so a split is never by random rows. It is by the largest unit that the
data have more than one of: drive cycles, then runs, then days, and last stretches of the only run.
On request, it is by temperature.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Setting, emit, error
from socml.experiment._cells import Cells
from socml.io import gaps_in

_STRETCHES, _STRETCH_FOLDS = 12, 3
_GAP_FRACTION = 0.1
_MIN_ROWS = 20 * _STRETCHES
_DAY_S = 86_400.0
_MIN_NIGHT_S = 3600.0
_MAX_PERIODS = 10
# Runs that are no further apart than this were meant to be at one temperature.
_SAME_TEMPERATURE_C = 3.0


class Fold(NamedTuple):
    """Two tables like `Cells.runs`, with a row for each run or piece of one."""

    train: pd.DataFrame
    test: pd.DataFrame


class Split(NamedTuple):
    folds: list[Fold]
    description: str
    hold_out: str = "cycle"


def make_split(cells: Cells, max_folds: int = 10, hold_out: str = "cycle") -> Split:
    check_hold_out(hold_out)
    runs = cells.runs
    if hold_out == "temperature":
        return _split_by_temperature(cells, max_folds)
    if len(runs) == 1:
        return _split_one_run(cells, max_folds)
    by_cycle = runs["cycle"].nunique() > 1
    groups = runs["cycle"] if by_cycle else runs.index.to_series()
    _refuse_copies(cells, groups)
    unit, count = "drive cycle" if by_cycle else "run", groups.nunique()
    if count <= max_folds:
        description = (
            f"Each of the {count} {unit}s is held out in turn, and scored by a model fitted on the rest."
        )
    else:
        description = (
            f"The {count} {unit}s are dealt whole into {max_folds} groups. Each group is held out in turn, "
            "and scored by a model fitted on the rest."
        )
    if not by_cycle:
        description += " All runs share one drive cycle, so expect larger errors on another."
    return Split(_hold_out(runs, groups, max_folds), description)


def check_hold_out(hold_out: Any) -> None:
    if hold_out not in ("cycle", "temperature"):
        template = "{setting} is {value!r}. Choose from cycle and temperature."
        emit(error("unknown_hold_out", template, setting=Setting("hold_out"), value=hold_out))


def _temperature_groups(cells: Cells, runs: pd.DataFrame) -> pd.Series:
    """Each run's temperature: its ambient or else its median, averaged with those that are close to it."""
    logged = cells.signals.get("temperature", pd.Series(np.nan, cells.signals.index))
    medians = [logged.iloc[first:end].median() for first, end in zip(runs["first"], runs["end"], strict=True)]
    celsius = runs["temperature"].fillna(pd.Series(medians, runs.index)).sort_values()
    groups = (celsius.diff() > _SAME_TEMPERATURE_C).cumsum()
    return celsius.groupby(groups).transform("mean").where(celsius.notna()).reindex(runs.index)


def _split_by_temperature(cells: Cells, max_folds: int) -> Split:
    groups, setting = _temperature_groups(cells, cells.runs), Setting("hold_out", "temperature")
    if groups.isna().any():
        template = (
            "The run {run} has no temperature. Log one or put it in the file's name, or leave out {setting}."
        )
        emit(
            error("no_temperature", template, run=cells.runs["name"][groups.isna()].iloc[0], setting=setting)
        )
    if groups.nunique() == 1:
        template = (
            "Every run is at about {celsius:.0f} °C. Add runs at another temperature, or leave out {setting}."
        )
        emit(error("one_temperature", template, celsius=groups.iloc[0], setting=setting))
    _refuse_copies(cells, groups)
    listed = ", ".join(str(round(celsius)) for celsius in np.unique(groups))
    held_out = "Each is" if groups.nunique() <= max_folds else f"They are dealt into {max_folds} groups, each"
    description = (
        f"The runs are at {groups.nunique()} temperatures ({listed} °C). {held_out} held out in turn, and "
        "scored by a model fitted on the rest. The coldest and the hottest are therefore extrapolations."
    )
    return Split(_hold_out(cells.runs, groups, max_folds), description, "temperature")


def validation_fold(cells: Cells, train: pd.DataFrame, hold_out: str = "cycle") -> Fold:
    """Set aside about a third of the training runs, whole, for a search to score its candidates on."""
    if hold_out == "temperature" and (groups := _temperature_groups(cells, train)).nunique() > 1:
        return _hold_out(train, groups, 3)[1]
    if len(train) == 1 and len(train := _periods_of_days(cells, train)) == 1:
        return _stretch_folds(train)[1]
    groups = train["cycle"] if train["cycle"].nunique() > 1 else train.index.to_series()
    # The middle fold, because the first and the last often hold the extremes of temperature or SOC.
    return _hold_out(train, groups, 3)[1]


def _hold_out(runs: pd.DataFrame, groups: pd.Series, max_folds: int) -> list[Fold]:
    number = pd.factorize(groups, sort=True)[0] % max_folds
    return [Fold(runs[number != n], runs[number == n]) for n in np.unique(number)]


def _refuse_copies(cells: Cells, groups: pd.Series) -> None:
    for _, same in cells.runs.assign(group=groups).groupby(np.array(cells.digests())):
        if same["group"].nunique() > 1:
            raise ValueError(
                f"The runs {' and '.join(same['name'])} hold the same samples, so a model would be scored on "
                "rows it was fitted on. Keep one of them."
            )


def _pieces(run: pd.DataFrame, first: np.ndarray, end: np.ndarray) -> pd.DataFrame:
    return run.iloc[np.zeros(len(first), dtype=int)].assign(first=first, end=end).reset_index(drop=True)


def _check_length(run: pd.DataFrame) -> tuple[int, int]:
    first, end = run["first"].item(), run["end"].item()
    if end - first < _MIN_ROWS:
        raise ValueError(
            f"The only run to fit on has {end - first} rows, and holding some out takes {_MIN_ROWS}. "
            "Give a longer log, or more logs."
        )
    return first, end


def _day_starts(log: pd.DataFrame) -> list[int]:
    """The first row of each day. A clock need not know midnight, so a day ends at its longest gap."""
    time = log["time"].ffill().to_numpy()
    off_s = np.diff(time, prepend=time[0])
    breaks, starts = np.flatnonzero(gaps_in(log) & (off_s >= _MIN_NIGHT_S)), [0]
    while len(later := breaks[breaks > starts[-1]]):
        that_day = later[time[later - 1] <= time[starts[-1]] + _DAY_S]
        starts.append(that_day[off_s[that_day].argmax()] if len(that_day) else later[0])
    return starts


def _periods_of_days(cells: Cells, run: pd.DataFrame) -> pd.DataFrame:
    """Cut a run into periods of whole days with about equal rows. A run with no nights comes back whole."""
    first, end = run["first"].item(), run["end"].item()
    log = cells.signals.iloc[first:end]
    day = ((log["time"].ffill().bfill() - cells.signals["time"].min()) // _DAY_S).to_numpy(int) + 1
    starts = np.array(_day_starts(log))
    n_periods = min(_MAX_PERIODS, day[-1] - day[0] + 1)
    # Where there are enough nights in which the clock's own day changes too, both kinds of day stay whole.
    on_the_clock = starts[day[starts] != day[starts - 1]]
    starts = on_the_clock if len(on_the_clock) > n_periods / 2 else starts
    wanted = np.linspace(0, len(log), n_periods + 1)[:-1]
    edges = [0]
    for start in starts[np.abs(starts - wanted[:, None]).argmin(axis=1)]:
        if min(start - edges[-1], len(log) - start) >= _MIN_ROWS:
            edges.append(start)
    if len(edges) == 1:
        return run
    firsts, ends, width = np.array(edges), np.array([*edges[1:], len(log)]), len(str(day[-1]))
    names = [
        f"day {a:0{width}}" if a == b else f"days {a:0{width}}-{b:0{width}}"
        for a, b in zip(day[firsts], day[ends - 1], strict=True)
    ]
    # The temperature at which a log began says nothing of a later day.
    return _pieces(run, first + firsts, first + ends).assign(cycle=names, temperature=np.nan)


def _split_one_run(cells: Cells, max_folds: int) -> Split:
    _, end = _check_length(cells.runs)
    if len(periods := _periods_of_days(cells, cells.runs)) > 1:
        held_out = "Each is" if len(periods) <= max_folds else f"They are dealt into {max_folds} groups, each"
        return Split(
            _hold_out(periods, periods.index.to_series(), max_folds),
            f"There is only one run, so it is cut into {len(periods)} periods of whole days. A day ends at "
            f"the longest stretch in it when the logger was off. {held_out} held out in turn, and scored by "
            "a model fitted on the rest.",
        )
    cut, gap = 2 * end // 3, end // 50
    early, late = cells.soc[: cut - gap], cells.soc[cut:]
    if np.ptp(late) > 0.2 and early.min() - 0.02 <= late.min() and late.max() <= early.max() + 0.02:
        both = _pieces(cells.runs, np.array([0, cut]), np.array([cut - gap, end]))
        return Split(
            [Fold(both[:1], both[1:])],
            "There is only one run, so its last third is held out, and scored by a model fitted on the part "
            "before it, less a gap. Add another log for a firmer figure.",
        )
    return Split(
        _stretch_folds(cells.runs),
        f"There is only one run, so it is cut into {_STRETCHES} stretches of time. Every third stretch is "
        "held out in turn, with a gap on each side that is not fitted on. Each is estimated from an unknown "
        "start, at a SOC that the model has not seen. Add another log for a firmer figure.",
    )


def _stretch_folds(run: pd.DataFrame) -> list[Fold]:
    edges = np.linspace(*_check_length(run), _STRETCHES + 1).astype(int)
    gap = int(_GAP_FRACTION * (edges[1] - edges[0]))
    folds = []
    for offset in range(_STRETCH_FOLDS):
        first, end = edges[:-1][offset::_STRETCH_FOLDS], edges[1:][offset::_STRETCH_FOLDS]
        between = _pieces(run, np.r_[edges[0], end + gap], np.r_[first - gap, edges[-1]])
        folds.append(Fold(between[between["end"] > between["first"]], _pieces(run, first, end)))
    return folds
