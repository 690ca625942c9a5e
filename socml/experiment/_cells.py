"""The labelled rows that are compared on: finding them, checking them and naming them."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from socml import datasets
from socml._data.contract import COLUMNS, as_frame, read_rows, read_soc
from socml._utils.diagnostic import Setting, emit, error
from socml._utils.jit import Floats
from socml._utils.text import printable
from socml.io import MODEL_LABELLED


def load_source(source: Any, spell: Callable[[Setting], str] = str, **options: Any) -> Any:
    """Load `sample`, `calce`, or files and folders. Options that are not None go to `load_logs`."""
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, str | os.PathLike):
        source = [source]
    if isinstance(source, Sequence) and list(source) not in (["sample"], ["calce"]):
        return datasets.load_labelled(source, spell, **options)
    if options:
        template = (
            "These data are labelled already, so {setting} would have no effect. Leave that out, or give "
            "the path of your own logs."
        )
        emit(error("already_labelled", template, setting=Setting(next(iter(options)))))
    if isinstance(source, Sequence):
        return datasets.load_sample() if source[0] == "sample" else datasets.load_calce()
    return source


@dataclass(frozen=True)
class Cells:
    """Labelled rows. `runs` has a row per run: its `name`, `cycle`, `temperature`, `first` row and `end`."""

    signals: pd.DataFrame
    soc: Floats
    runs: pd.DataFrame
    capacity_ah: float
    name: str
    simulated: bool
    notes: list[str]
    model_labelled: bool = False

    @classmethod
    def from_bunch(cls, bunch: Any) -> "Cells":
        if not isinstance(bunch, dict) or not {"data", "target"} <= bunch.keys():
            raise ValueError(
                "data must be 'sample', 'calce', the path of your logs, or a Bunch with `data` and `target` "
                "such as socml.datasets.load_logs returns."
            )
        frame = as_frame(bunch["data"])
        log = read_rows(frame)
        soc = read_soc(bunch["target"], len(frame))
        first = log.edges[:-1]

        def of_runs(key: str, default: Any) -> Any:
            values = bunch.get(key)
            if values is not None and np.shape(values) != soc.shape:
                raise ValueError(
                    f"`{key}` has shape {np.shape(values)}. Give one value for each row of data."
                )
            return default if values is None else np.asarray(values)[first]

        names = [printable(name) for name in frame["run"].iloc[first]] if "run" in frame else ["run"]
        runs = pd.DataFrame(
            {
                "name": names,
                "cycle": [printable(cycle) for cycle in of_runs("cycle", names)],
                "temperature": np.asarray(of_runs("ambient", [np.nan] * len(first)), dtype=float),
                "first": first,
                "end": log.edges[1:],
            }
        )
        signals = frame[[name for name in COLUMNS[:4] if name in frame]].reset_index(drop=True)
        if signals["time"].dtype.kind in "mM":
            signals["time"] = (signals["time"] - signals["time"].min()).dt.total_seconds()
        return cls(
            signals.astype(float),
            soc,
            runs,
            float(bunch.get("capacity_ah") or np.nan),
            printable(bunch.get("name", "data")),
            bool(bunch.get("simulated")),
            [printable(note) for note in bunch.get("notes", [])],
            MODEL_LABELLED in getattr(bunch["target"], "attrs", {}).get("anchors", ()),
        )

    @property
    def title(self) -> str:
        kinds = ["simulated"] * self.simulated + ["model-labelled"] * self.model_labelled
        return f"{self.name} ({', '.join(kinds)})" if kinds else self.name

    def take(self, runs: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
        """X and y of these runs or pieces of runs. Each gets its own number, which resets the model."""
        rows = np.concatenate([np.arange(*span) for span in zip(runs["first"], runs["end"], strict=True)])
        numbers = np.repeat(np.arange(len(runs)), runs["end"] - runs["first"])
        return self.signals.iloc[rows].reset_index(drop=True).assign(run=numbers), self.soc[rows]

    def digests(self) -> list[str]:
        """A hash of each run's currents and voltages, which a copy of it shares."""
        values = np.ascontiguousarray(self.signals[["current", "voltage"]])
        edges = [*self.runs["first"], len(values)]
        return [hashlib.sha256(values[first:end].tobytes()).hexdigest() for first, end in pairwise(edges)]

    def fingerprint(self) -> str:
        """A hash of all that a result depends on: signals, labels, runs and cycles."""
        digest = hashlib.sha256(self.signals.to_numpy().tobytes() + self.soc.tobytes())
        digest.update(self.runs.drop(columns="name").to_json().encode())
        return digest.hexdigest()[:16]


def case_name(cycle: str, temperature: float) -> str:
    return cycle if np.isnan(temperature) else f"{cycle} at {temperature:g} °C"
