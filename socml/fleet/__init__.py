"""One model over many batteries, and the state between jobs."""

from socml.fleet._battery import Job, Outcome, Status
from socml.fleet._feed import CountedBeforeError, Feed, NoVoltageError
from socml.fleet._files import follow_fleet, follow_one
from socml.fleet._frames import estimate_fleet
from socml.fleet._inputs import files_under
from socml.fleet._state import ONLY_BATTERY, FleetState, StateFile
from socml.fleet._summary import notices, summarise

__all__ = [
    "ONLY_BATTERY",
    "CountedBeforeError",
    "Feed",
    "FleetState",
    "Job",
    "NoVoltageError",
    "Outcome",
    "StateFile",
    "Status",
    "estimate_fleet",
    "files_under",
    "follow_fleet",
    "follow_one",
    "notices",
    "summarise",
]
