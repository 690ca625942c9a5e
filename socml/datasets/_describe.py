"""What kind of test a log is, and at what temperature, from its name and its rows."""

import re
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from socml.io import charge_steps_ah

_DRIVE_CYCLES = (
    "BJDST|DST|FUDS|UDDS|US06|HWFET|HWFT|LA92|NEDC|WLTP|WLTC|FTP|NYCC|SC03|CLTC|JC08|Artemis|Mixed"
)
_LAB_TEST = re.compile(r"(?<![a-z])(p?ocv|hppc|gitt|eis|c[_-]?20(?![\dc°]|deg))", re.IGNORECASE)
_CELSIUS = re.compile(
    r"(?<![a-z\d.])(n|m|neg|minus|(?<![a-z\d])-)?(\d{1,2}(?:\.\d)?)[ _]?(deg_?c?|°c?|℃|c)(?![a-z\d])",
    re.IGNORECASE,
)
_WINDOW_S = 600


def drive_cycle_in(name: str) -> str | None:
    known = _DRIVE_CYCLES.split("|")
    return next(
        (cycle for cycle in known if re.search(f"(?<![a-z]){cycle}(?![a-z])", name, re.IGNORECASE)), None
    )


def named_as_lab_test(path: PurePath) -> bool:
    return bool(_LAB_TEST.search(path.stem)) and not drive_cycle_in(path.stem)


def cycle_families(paths: Sequence[PurePath]) -> list[str]:
    """A standard cycle's name, or else the words that set a file's name apart. Numbers do not count."""
    words = [re.findall(r"[^\W\d_]+", _CELSIUS.sub(" ", path.stem)) for path in paths]
    common = set.intersection(*map(set, words))
    return [
        drive_cycle_in(path.stem)
        or drive_cycle_in(path.parent.name)
        or "_".join([word for word in own if word not in common] or own)
        or "log"
        for path, own in zip(paths, words, strict=True)
    ]


def celsius_in(path: PurePath, measured_c: float | None) -> float | None:
    """A temperature in the file's or folder's name. "2C" or a bare 50 counts if the thermometer agrees."""
    for name in (path.stem, path.parent.name):
        for minus, digits, unit in _CELSIUS.findall(name):
            celsius = float(digits) * (-1 if minus else 1)
            if measured_c is not None:
                celsius = min((celsius, -abs(celsius)), key=lambda value: abs(value - measured_c)) + 0.0
            could_be_rate = unit in "cC" and 0 < celsius < 10
            if unit not in "cC" or measured_c is None:
                if not could_be_rate:
                    return celsius
            elif abs(celsius - measured_c) <= (3 if could_be_rate else 10):
                return celsius
    if measured_c is None:
        return None
    bare = [float(word) for word in re.split(r"[-_ ]", path.stem) if re.fullmatch(r"\d?[05]", word)]
    return next((celsius for celsius in bare if abs(celsius - measured_c) < 4), None)


def is_dynamic(run: pd.DataFrame) -> bool:
    """Whether over 15% of the discharge happens while the current changes twice a minute or more."""
    time, current = run["time"].to_numpy(), run["current"].fillna(0).to_numpy()
    window = pd.factorize((time - time[0]) // _WINDOW_S)[0]
    changes = np.bincount(window, np.abs(np.diff(current, prepend=current[0])) > 0.05 * np.abs(current).max())
    busy = changes >= np.clip(0.4 * np.bincount(window), 6, 20)
    drawn = np.bincount(window, np.maximum(-charge_steps_ah(time, current), 0))
    return bool(drawn[busy].sum() > 0.15 * drawn.sum())
