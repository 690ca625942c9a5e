"""Reading cycler and BMS logs, and labelling them with a reference SOC."""

from socml.io._read import read_log
from socml.io._reference import reference_soc

__all__ = ["read_log", "reference_soc"]
