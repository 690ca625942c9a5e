"""What CALCE publishes about its INR18650-20R tests, and the workbooks leave unsaid."""

import re
from pathlib import PurePath

import numpy as np
import pandas as pd

from socml._utils.diagnostic import note
from socml.datasets._describe import is_dynamic

RATED_AH = 2.0
UNNAMED_CELSIUS = 25.0
NOTE = note(
    "calce_protocol",
    f"CALCE INR18650-20R workbooks: the rated capacity is {RATED_AH} Ah, and the temperature is "
    f"{UNNAMED_CELSIUS:g} °C unless the name has another. Only the drive cycle is kept, until SOC reaches 0.",
)


def is_calce(path: PurePath) -> bool:
    return bool(re.search(r"SP20-\d_(\d+C_)?[A-Z0-9]+_\d+SOC", path.name))


def drive_cycle_rows(run: pd.DataFrame) -> pd.DataFrame:
    """Leave out the charge, the rests and the steady discharge that prepare the cell."""
    if "step" in run:
        first = next((rows.index[0] for _, rows in run.groupby("step", sort=False) if is_dynamic(rows)), None)
        run = run.loc[first:]
    empty = np.flatnonzero(run["soc"] < 0)
    return run.iloc[: empty[0]] if len(empty) and empty[0] else run
