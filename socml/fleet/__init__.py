"""Running a model over the logs of one battery or many, and the state that is kept between jobs."""

from socml.fleet._battery import Job, JobStatus, Outcome, output_rows, run_battery
from socml.fleet._feed import CannotStartError, CountedBeforeError, Feed
from socml.fleet._files import FleetResult, run_fleet
from socml.fleet._frames import estimate_fleet
from socml.fleet._logs import BatteryLog, read_batteries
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
    "StateFile",
    "estimate_fleet",
    "output_rows",
    "read_batteries",
    "run_battery",
    "run_fleet",
    "summarise",
]
