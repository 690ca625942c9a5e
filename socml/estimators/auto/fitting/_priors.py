"""The priors and tuning values that a new model gets. `pipelines.priors.fit` fits them to many cells."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from socml._utils.records import Records
from socml.estimators.auto.filter._tuning import Mode, Tuning

Route = Literal["labelled", "unlabelled", "datasheet"]

PRIORS_FILE = Path(__file__).with_name("priors.json")
_PRIORS = json.loads(PRIORS_FILE.read_text())


def priors_of(route: Route, priors: dict[str, Any] = _PRIORS) -> tuple[Records, Records]:
    """The modes and the `Tuning` of a route. The two routes that fit a log share their modes."""
    described = priors["datasheet modes" if route == "datasheet" else "fitted modes"]
    common = described["every mode"]
    modes = [Mode.new(**common | values) for name, values in described.items() if name != "every mode"]
    return np.concatenate(modes), Tuning.new(**priors["tuning"] | priors[f"{route} tuning"])
