"""Reading logs by stage (container, table, roles, units, clock, repairs), and labelling them with SOC."""

from socml.io._feed import Layout
from socml.io._physics import charge_steps_ah
from socml.io._read import read_log, read_quietly
from socml.io._reference import (
    NoAnchorError,
    full_charge_rows,
    gap_rows,
    label_run,
    net_charge_ah,
    reference_soc,
    split_runs,
)
from socml.io._report import NotALogError, counted, listed, span
from socml.io.container._limits import check_file, unpack
from socml.io.container._open import DAMAGE, is_archive
from socml.io.container._text import decode

__all__ = [
    "DAMAGE",
    "Layout",
    "NoAnchorError",
    "NotALogError",
    "charge_steps_ah",
    "check_file",
    "counted",
    "decode",
    "full_charge_rows",
    "gap_rows",
    "is_archive",
    "label_run",
    "listed",
    "net_charge_ah",
    "read_log",
    "read_quietly",
    "reference_soc",
    "span",
    "split_runs",
    "unpack",
]
