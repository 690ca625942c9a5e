"""Comparing estimators on held-out runs, and recording the results."""

from socml.experiment._catalogue import Candidate, list_candidates
from socml.experiment._cells import Cells, load_source
from socml.experiment._compare import compare, run_comparison
from socml.experiment._comparison import UNITS, Comparison, one_of_each
from socml.experiment._evaluate import ERRORS, Result, count_steps, evaluate
from socml.experiment._faults import CONDITIONS
from socml.experiment._log_run import log_run
from socml.experiment._plan import Plan, make_plan
from socml.experiment._splits import check_hold_out, make_split
from socml.experiment._store import (
    Store,
    check_server,
    database_file,
    open_store,
    store_uri,
    without_password,
)
from socml.experiment._tracking import data_tags, log_fit
from socml.experiment._unlabelled import MODEL_LABELS_CAUTION, fit_unlabelled, model_labelled
from socml.experiment._workers import progress_bar

__all__ = [
    "CONDITIONS",
    "ERRORS",
    "MODEL_LABELS_CAUTION",
    "UNITS",
    "Candidate",
    "Cells",
    "Comparison",
    "Plan",
    "Result",
    "Store",
    "check_hold_out",
    "check_server",
    "compare",
    "count_steps",
    "data_tags",
    "database_file",
    "evaluate",
    "fit_unlabelled",
    "list_candidates",
    "load_source",
    "log_fit",
    "log_run",
    "make_plan",
    "make_split",
    "model_labelled",
    "one_of_each",
    "open_store",
    "progress_bar",
    "run_comparison",
    "store_uri",
    "without_password",
]
