import math
from datetime import UTC, datetime

import pytest

from socml.io import Layout


def test_units_come_from_the_header_or_the_value():
    sample = Layout("ms_today;Motor Current;Battery Amps (0.1A);Pack Volts;Temp").read(
        "1500;80;-125;13,2 V;68°F"
    )
    assert [sample[name] for name in ("time", "current", "voltage", "temperature")] == pytest.approx(
        [1.5, -12.5, 13.2, 20]
    )


def test_a_bms_that_is_booting_gives_missing_values():
    sample = Layout("time,current,cell1,cell2,temperature").read("0,0,3.3,0,0")
    assert math.isnan(sample["voltage"]) and math.isnan(sample["temperature"]) and sample["cells"][0] == 3.3


def test_a_wild_first_timestamp_does_not_set_the_unit_of_the_rest():
    layout = Layout("created_at,current,voltage")
    assert layout.read("0,-1,3.7")["timestamp"] is None
    sample = layout.read("1700000000500,-1,3.7")
    assert sample["time"] == 1_700_000_000.5
    assert sample["timestamp"] == datetime(2023, 11, 14, 22, 13, 20, 500_000, UTC)


def test_what_only_later_rows_could_settle_is_refused():
    with pytest.raises(ValueError, match="Several columns could be the current"):
        Layout("time,Current A1,Current B1,voltage")
