"""Running a model over the logs of one battery or many, and the state that is kept between jobs."""

from socml.fleet._battery import Job, JobStatus, Outcome, output_rows, run_battery
from socml.fleet._feed import CannotStartError, CountedBeforeError, Feed
from socml.fleet._files import FleetResult, run_fleet
from socml.fleet._frames import estimate_fleet
from socml.fleet._logs import BatteryLog, read_batteries
from socml.fleet._second_opinion import SecondOpinion, compare_with_bms
from socml.fleet._spans import Span, duration, moment, spans_of
from socml.fleet._state import ONLY_BATTERY, StateFile
from socml.fleet._summary import summarise

__all__ = [
    "ONLY_BATTERY",
    "BatteryLog",
    "CannotStartError",
    "CountedBeforeError",
    "Feed",
    "FleetResult",
    "Job",
    "JobStatus",
    "Outcome",
    "SecondOpinion",
    "Span",
    "StateFile",
    "compare_with_bms",
    "duration",
    "estimate_fleet",
    "moment",
    "output_rows",
    "read_batteries",
    "run_battery",
    "run_fleet",
    "spans_of",
    "summarise",
]
