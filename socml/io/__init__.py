"""Reading logs by stage (container, table, roles, units, clock, repairs), and counting their charge."""

from socml.io._csv_text import shortened
from socml.io._feed import Layout
from socml.io._output import Output, as_table, check_table_path
from socml.io._physics import charge_steps_ah
from socml.io._read import read_log, read_quietly
from socml.io._reference import (
    MODEL_LABELLED,
    STARTS_FULL,
    NoAnchorError,
    full_charge_rows,
    gap_rows,
    gaps_in,
    label_run,
    net_charge_ah,
    split_runs,
)
from socml.io._report import NotALogError, counted, listed, span, warnings_of
from socml.io._settled import has_ambiguous_dates, is_timed_by_dates, settled_options
from socml.io._spool import Parcel, Spool, common_schema, conformed, unpacked
from socml.io.container._dialect import decode, encoding_of, separator_of
from socml.io.container._limits import check_file, unpack
from socml.io.container._open import DAMAGE, is_archive
from socml.io.units._spelling import find_unit

__all__ = [
    "DAMAGE",
    "MODEL_LABELLED",
    "STARTS_FULL",
    "Layout",
    "NoAnchorError",
    "NotALogError",
    "Output",
    "Parcel",
    "Spool",
    "as_table",
    "charge_steps_ah",
    "check_file",
    "check_table_path",
    "common_schema",
    "conformed",
    "counted",
    "decode",
    "encoding_of",
    "find_unit",
    "full_charge_rows",
    "gap_rows",
    "gaps_in",
    "has_ambiguous_dates",
    "is_archive",
    "is_timed_by_dates",
    "label_run",
    "listed",
    "net_charge_ah",
    "read_log",
    "read_quietly",
    "separator_of",
    "settled_options",
    "shortened",
    "span",
    "split_runs",
    "unpack",
    "unpacked",
    "warnings_of",
]
