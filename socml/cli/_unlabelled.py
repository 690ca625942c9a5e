"""What `fit` and `compare` do with --chemistry."""

from pathlib import Path
from typing import Any

from sklearn.utils import Bunch

from socml.cli._summary import print_basis, print_data
from socml.cli._terminal import as_flag
from socml.datasets import load_unlabelled
from socml.estimators import Nameplate, SOCEstimator
from socml.experiment import fit_unlabelled


def fit_on_logs(
    data: list[str], manifest: Path | None, reading: dict[str, Any], **settings: Any
) -> tuple[Bunch, SOCEstimator]:
    """Read the logs, fit on them without labels, and say what that model is based on."""
    if data in (["sample"], ["calce"]):
        raise ValueError(
            f"The data {data[0]} has labels. Leave out --chemistry and --ocv, or give your own logs."
        )
    if settings["capacity_ah"] is None:
        raise ValueError("Without labels, the capacity must be given. Add --capacity, the rated one in Ah.")
    model = SOCEstimator(**settings)
    entries = {name: value for name, value in settings.items() if name != "series"}
    Nameplate.of(settings.get("series"), entries)  # refuses a bad value before any log is read
    logs = load_unlabelled(data, as_flag, manifest=manifest, **reading)
    print_data(logs.name, logs.data["run"].nunique(), len(logs.data), logs.notes)
    print_basis(fit_unlabelled(model, logs))
    return logs, model
