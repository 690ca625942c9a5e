"""Derive each chemistry's family of OCV curves from published electrode potentials.

    pip install pybamm pandas
    python pipelines/make_chemistries.py

A cell's OCV is its cathode's potential less its anode's. Each curve pairs one published cathode with one
published anode, at one balance between them. The potentials come from PyBaMM's parameter sets, which
data/README.md credits. No measured log is used.
"""

import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

# Each cathode's parameter set. Nickel-rich NMC is so like NCA that the two lend each other a curve.
CATHODES = {
    "nmc": ["Mohtat2020", "Chen2020", "Ecker2015"],
    "nca": ["NCA_Kim2011", "ORegan2022"],
    "lco": ["Ai2020", "Ramadass2004"],
    "lfp": ["Prada2013"],
}
GRAPHITES = ["Ecker2015", "Ai2020", "Mohtat2020"]
# Graphite with some silicon, which only the cells built for energy have.
SILICON = {"nmc": ["Chen2020"], "nca": ["Chen2020"]}
# How full the anode is in a full cell, and the part of the cathode's window that lost lithium leaves unused.
BALANCES = [(0.88, 0.0), (0.76, 0.06)]
FULL_V = {"nmc": 4.2, "nca": 4.2, "lco": 4.2, "lfp": 3.6}
# Charge, where 1 is the usual full voltage.
CHARGE = np.unique(np.r_[0:0.05:0.005, 0.05:0.95:0.01, 0.95:1.001:0.002].round(3))
STOICHIOMETRY = np.linspace(0.0005, 0.9995, 2000)


def electrode(name: str, side: str) -> tuple[np.ndarray, float]:
    """The potential over `STOICHIOMETRY`, and the cathode's stoichiometry in that set's empty cell."""
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    import pybamm

    values = pybamm.ParameterValues(name)
    potential = pybamm.FunctionParameter(f"{side} electrode OCP [V]", {"sto": pybamm.Vector(STOICHIOMETRY)})
    return values.evaluate(potential).ravel(), pybamm.lithium_ion.get_min_max_stoichiometries(values)[-1]


def cell_curve(cathode_v, emptiest, anode_v, balance, full_v) -> np.ndarray:
    filled, unused = balance
    anode = np.interp(filled * CHARGE, STOICHIOMETRY, anode_v)
    overcharged = (cathode_v >= full_v + anode[-1]) & (emptiest > STOICHIOMETRY)
    fullest = STOICHIOMETRY[np.flatnonzero(overcharged).max(initial=0)]
    lithium = fullest + (1 - CHARGE) * (1 - unused) * (emptiest - fullest)
    return np.maximum.accumulate(np.interp(lithium, STOICHIOMETRY, cathode_v) - anode)


def main() -> None:
    curves = {}
    for chemistry, names in CATHODES.items():
        for cathode, anode, balance in product(names, GRAPHITES + SILICON.get(chemistry, []), BALANCES):
            anode_v, _ = electrode(anode, "Negative")
            curve = cell_curve(*electrode(cathode, "Positive"), anode_v, balance, FULL_V[chemistry])
            curves[f"{chemistry} {cathode} {anode} {balance[0]}"] = curve
    table = pd.DataFrame(curves, index=CHARGE).T.rename_axis("curve")
    table.to_csv(Path(__file__).resolve().parents[1] / "socml/cell/chemistries.csv", float_format="%.4f")


if __name__ == "__main__":
    main()
