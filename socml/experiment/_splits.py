"""Dividing labelled runs so that no model is scored on rows like those it was fitted on.

Neighbouring rows are near twins, so a split is never by random rows. It is by the largest unit that the data
have more than one of: drive cycles, then runs, then stretches of the only run.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from socml.experiment._cells import Cells

_STRETCHES, _STRETCH_FOLDS = 12, 3
_GAP_SHARE = 0.1
_FEWEST_ROWS = 20 * _STRETCHES


class Fold(NamedTuple):
    """Two tables like `Cells.runs`, with a row for each run or piece of one."""

    train: pd.DataFrame
    test: pd.DataFrame


class Split(NamedTuple):
    folds: list[Fold]
    description: str


def make_split(cells: Cells, max_folds: int = 10) -> Split:
    runs = cells.runs
    if len(runs) == 1:
        return _split_one_run(cells)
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


def validation_fold(train: pd.DataFrame) -> Fold:
    """Set aside about a third of the training runs, whole, for a search to score its candidates on."""
    if len(train) == 1:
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
    if end - first < _FEWEST_ROWS:
        raise ValueError(
            f"The only run to fit on has {end - first} rows, and holding some out takes {_FEWEST_ROWS}. "
            "Give a longer log, or more logs."
        )
    return first, end


def _split_one_run(cells: Cells) -> Split:
    _, end = _check_length(cells.runs)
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
    gap = int(_GAP_SHARE * (edges[1] - edges[0]))
    folds = []
    for offset in range(_STRETCH_FOLDS):
        first, end = edges[:-1][offset::_STRETCH_FOLDS], edges[1:][offset::_STRETCH_FOLDS]
        between = _pieces(run, np.r_[edges[0], end + gap], np.r_[first - gap, edges[-1]])
        folds.append(Fold(between[between["end"] > between["first"]], _pieces(run, first, end)))
    return folds
