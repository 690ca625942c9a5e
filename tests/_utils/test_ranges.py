from typing import Annotated

import numpy as np
import pytest

from socml._utils.ranges import POSITIVE, Range, check_fields, check_records
from socml._utils.records import Record, Records


class Inner(Record):
    slot: Annotated[int, Range(index_of="table")] = 0
    last_v: float = np.nan


class Outer(Record):
    n_used: Annotated[int, Range(0, 4)] = 0
    n_rows: int = 0
    is_open: bool = False
    capacity_ah: Annotated[float, POSITIVE] = 1.0
    lowest_v: float = np.inf
    ring: Records = Inner.new(3)


def test_defaults_and_values_at_the_limits_are_valid():
    records = Outer.new(2, n_used=[0, 4], lowest_v=[np.inf, -3.0], is_open=[True, False])
    records["ring"]["slot"][1, 2] = 6
    check_records("state", records, table=7)
    with pytest.raises(ValueError, match=r"state\.ring\.slot is 6"):
        check_records("state", records, table=6)


@pytest.mark.parametrize(
    ("field", "value"),
    [("n_used", 5), ("n_rows", -1), ("capacity_ah", 0.0), ("lowest_v", np.nan), ("lowest_v", -np.inf)],
)
def test_an_impossible_value_is_named(field, value):
    with pytest.raises(ValueError, match=rf"state\.{field} is {value}"):
        check_records("state", Outer.new(**{field: value}), table=1)


def test_a_flag_is_zero_or_one():
    records = Outer.new()
    records["is_open"].view(np.uint8)[:] = 2
    with pytest.raises(ValueError, match="is_open is 2"):
        check_records("state", records, table=1)


@pytest.mark.parametrize("value", [None, "1.5", {}])
def test_a_saved_field_must_be_a_number(value):
    with pytest.raises(ValueError, match="not a number"):
        check_fields("model", Inner, {"last_v": value})
