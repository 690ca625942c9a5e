"""A bound on the instructions of one update in C: each step's limit of calls, times its costliest call.

The costliest update is one that reinitialises the bank. docs/firmware.md explains the limits.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

TIMED_HEADER = Path(__file__).parent / "cortex_m4" / "timed.h"


class Step(NamedTuple):
    # The C function. Its time leaves out that of the other steps that it calls.
    function: str
    # How often one update can call it, in terms of the letters of `_loop_limits`.
    limit: str


STEPS = {
    "Score a grid point or a hypothesis": Step("score", "G + H"),
    "Drop or merge a hypothesis": Step("reduce", "G - H + 1"),
    "Look up the model error": Step("write_error_jacobian", "(G + 1) / 2 + H + 1"),
    "Write a candidate": Step("write_candidate", "C"),
    "Reweight a filter of the bank": Step("reweight_and_update", "F"),
    "Reweight a candidate": Step("reweight_and_update", "C"),
    "Correct a filter": Step("correct", "2 * F + C"),
    "Make room for a candidate": Step("add_filter", "C"),
    "Compare two filters": Step("widening_of_pair", "C * (F - M + 1) + H * F + C * (H - 1) / 2"),
    "Weigh the cost of merging them": Step("cost_of_pair", "C + H * F + C * (H - 1) / 2"),
    "Merge two filters": Step("merge_moments", "F + C"),
    "Predict a filter": Step("predict", "2 * F"),
    "Prune and summarise the bank": Step("step", "3"),
    "The rest of the reinitialisation": Step("reinitialise", "1"),
    "Start the bank anew": Step("initialise", "2"),
    "The rest of the update": Step("cell_update_with_cells", "1"),
}
# No update both reinitialises and calls this. It is timed only to keep its time out of that of `step`.
_EXCLUDED = "measure"


def _loop_limits(export: Path) -> dict[str, int]:
    """The numbers of filters, modes, hypotheses for each mode, candidates and grid points."""
    code = "".join(path.read_text("utf-8") for path in export.glob("cell*.[ch]"))
    size = {name: int(value) for name, value in re.findall(r"(\w+) (?:= )?(\d+)[ ,\n]", code)}
    n_modes = size["N_MODES"]
    n_hypotheses = min(size["MAX_CANDIDATES"] // n_modes, size["MAX_HYPOTHESES"])
    return {
        "F": size["CELL_MAX_FILTERS"],
        "M": n_modes,
        "H": n_hypotheses,
        "C": n_modes * n_hypotheses,
        "G": 2 * size["N_INITIAL_SOC_EDGES"] - 1,
    }


def add_timers(export: Path) -> None:
    """Change an export named cell so that it times its steps. It also stops pruning, to fill every loop."""
    source, fitted = export / "cell.c", export / "cell_fitted.h"
    code, functions = source.read_text("utf-8"), [*(step.function for step in STEPS.values()), _EXCLUDED]
    for function in set(functions):
        number = str(functions.index(function))
        if function == "reweight_and_update":  # A candidate takes less time, and is the next step.
            number += " + (ekf == &track->candidate)"
        code, n_found = re.subn(
            rf"(?m)^\w[^(\n]*\b{function}\([^{{;]*\n\{{", rf"\g<0> TIMED({number});", code
        )
        if n_found != 1:
            raise SystemExit(f"Error: the C has no function {function}. Correct STEPS in {__file__}.")
    source.write_text(f'#include "{TIMED_HEADER}"\n{code}', "utf-8")
    fitted.write_text(re.sub(r"(prune_nats =) [^,]*", r"\1 INFINITY", fitted.read_text("utf-8")), "utf-8")


def read_steps(export: Path, measured: Path) -> pd.DataFrame:
    """Each step's limit of calls and its costliest call, from the file that `board.c` has written."""
    instructions, calls = np.fromfile(measured, np.float32).reshape(-1, 2)[: len(STEPS)].T
    limits = _loop_limits(export)
    max_calls = [pd.eval(step.limit, resolvers=[limits]) for step in STEPS.values()]
    table = pd.DataFrame({"calls": max_calls, "instructions": np.ceil(instructions)}, list(STEPS)).astype(int)
    if len(beyond := table.index[calls > table["calls"]]):
        raise SystemExit(f"Error: the step {beyond[0]!r} ran more often than its limit. Correct the limit.")
    return table
