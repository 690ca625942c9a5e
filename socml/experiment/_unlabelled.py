"""Logs without labels: fitting on them, and labelling them with that model's smoothed estimates."""

from sklearn.utils import Bunch

from socml.datasets import reference_soc
from socml.estimators import UNLABELLED_STEPS, SOCEstimator
from socml.experiment._workers import progress_bar

MODEL_LABELS_CAUTION = (
    "These logs are model-labelled: SOCEstimator made the labels from all of their rows. The errors show "
    "only how well each model agrees with it, so they favour auto, and the true errors are larger."
)


def fit_unlabelled(model: SOCEstimator, logs: Bunch) -> SOCEstimator:
    with progress_bar(verbose=True) as bar:
        task = bar.add_task("Fitting without labels", total=UNLABELLED_STEPS)
        return model._fit_unlabelled(logs.data, lambda: bar.advance(task))


def model_labelled(logs: Bunch, model: SOCEstimator) -> Bunch:
    note = "The labels are model-labelled, by a SOCEstimator fitted on these logs and smoothed backwards."
    labelled = {"target": reference_soc(logs.data, model=model), "capacity_ah": model.capacity_ah_}
    return Bunch(**{**logs, **labelled, "notes": [*logs.notes, note]})
