"""The simulated drive cycles that ship inside the package. `pipelines/make_sample.py` makes them."""

from importlib.resources import files

import pandas as pd
from sklearn.utils import Bunch

RATED_AH = 7.5


def load_sample() -> Bunch:
    """Load twelve simulated drive cycles: UDDS, US06, NEDC and DST at 0, 25 and 45 °C.

    The cell is an electrochemical model of a 7.5 Ah pouch cell that heats itself, simulated with PyBaMM and
    logged at 1 Hz with sensor noise. Each run goes from full or nearly full to nearly empty.

    Returns
    -------
    sklearn.utils.Bunch
        ``data`` (``time`` in s, ``current`` in A, ``voltage`` in V, ``temperature`` in °C, ``run``),
        ``target`` (SOC as a fraction), per-row ``cycle`` and ``ambient`` (°C), ``capacity_ah``,
        ``simulated``, ``name`` and ``notes``.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> cells.data["run"].nunique(), sorted(set(cells.cycle))
    (12, ['DST', 'NEDC', 'UDDS', 'US06'])
    """
    with files(__package__).joinpath("sample.parquet").open("rb") as file:
        rows = pd.read_parquet(file)
    run = rows["cycle"] + "_" + rows["ambient"].astype(int).astype(str) + "C"
    return Bunch(
        data=rows[["time", "current", "voltage", "temperature"]].assign(run=run),
        target=rows["soc"].to_numpy(copy=True),
        cycle=rows["cycle"].to_numpy(dtype=object, copy=True),
        ambient=rows["ambient"].to_numpy(copy=True),
        capacity_ah=RATED_AH,
        simulated=True,
        name="sample",
        notes=[
            "The data are simulated: an electrochemical cell model (PyBaMM's SPMe) with heating and sensor "
            "noise.",
            "Labels are the simulated cell's own charge count: SOC = 1 - charge drawn since full / "
            f"{RATED_AH} Ah.",
        ],
    )
