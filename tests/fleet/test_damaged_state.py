"""A damaged state is refused with a clear error. It never empties or restarts a battery in silence."""

import io
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import socml
from socml.fleet._state_format import read_state, seal
from tests.fleet.conftest import days

RELEASED = (Path(__file__).parent / "state-1/fleet.state").read_bytes()


@pytest.fixture(scope="module")
def counter(make_cells):
    return socml.CoulombCounter().fit(make_cells().data, make_cells().target)


@pytest.fixture(scope="module")
def state(counter, fleet):
    monday, tuesday, _ = days(fleet)
    first = socml.estimate_fleet(counter, monday, "vehicle").state
    return socml.estimate_fleet(counter, tuesday, "vehicle", state=first).state


def flipped(content, bit):
    damaged = bytearray(content)
    damaged[bit // 8] ^= 1 << bit % 8
    return damaged


def rewritten(state, change_row=lambda row: None, change_header=lambda header: None):
    """The state with a change, and with checksums and a digest that fit it."""
    file = pq.ParquetFile(io.BytesIO(state))
    table, header = file.read(), json.loads(file.metadata.metadata[b"socml fleet state"])
    rows = table.to_pylist()
    change_row(rows[0]), change_header(header)
    schema = table.schema.with_metadata({"socml fleet state": json.dumps(header)})
    with pq.ParquetWriter(sink := io.BytesIO(), schema) as writer:
        writer.write_table(pa.Table.from_pylist(rows, schema))
        writer.add_key_value_metadata({"socml fleet digest": "socml sha256:" + 64 * "0"})
    seal(content := bytearray(sink.getvalue()))
    return bytes(content)


def test_a_flipped_bit_in_any_byte_is_refused(state):
    bits = 8 * np.arange(len(state)) + np.random.default_rng(0).integers(8, size=len(state))
    for bit in [5 * 8, *bits]:
        with pytest.raises(ValueError, match="damaged"):
            read_state(flipped(state, bit))


def test_a_released_state_with_a_flipped_bit_is_refused_or_unchanged():
    """It has no digest. Its first page header and its footer are what Parquet's checksums leave out."""
    whole, footer = repr(read_state(RELEASED)), len(RELEASED) - int.from_bytes(RELEASED[-8:-4], "little") - 8
    in_footer = np.random.default_rng(0).integers(8 * footer, 8 * len(RELEASED), 600)
    for bit in [*range(8 * 32), *in_footer]:
        try:
            assert repr(read_state(flipped(RELEASED, bit))) == whole, bit
        except ValueError as error:
            assert "damaged" in str(error) or "Upgrade" in str(error)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_under_a_repaired_digest_gives_an_error_or_finite_estimates(counter, state, fleet):
    random, n_opened = np.random.default_rng(0), 0
    for _ in range(200):
        damaged = bytearray(state)
        for place in random.integers(len(state), size=random.integers(1, 4)):
            damaged[place] = random.integers(256)
        seal(damaged)
        try:
            result = socml.estimate_fleet(counter, days(fleet)[2], "vehicle", state=bytes(damaged))
        except ValueError as error:
            assert "state" in str(error)
        else:
            n_opened += 1
            assert np.isfinite(result.estimates.soc).all()
    assert 0 < n_opened < 200


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("battery", None),
        ("battery", "car"),
        ("now", None),
        ("now.stream", None),
        ("now.seen_s", np.nan),
        ("now.clock_s", None),
        ("now.leap_s", -1.0),
        ("before.voltage", None),
        ("digest", None),
        ("first_s", None),
        ("zone", "Mars"),
        ("series", {"cells": 0, "sure": True}),
        ("series", {"cells": 2**62, "sure": True}),
        ("series", {"cells": None, "sure": True}),
        ("health", None),
        ("health.soc", None),
    ],
)
def test_an_impossible_field_is_refused(field, value, state):
    def change(row):
        *outer, name = field.split(".")
        (row[outer[0]] if outer else row)[name] = value

    assert repr(read_state(rewritten(state))) == repr(read_state(state))
    with pytest.raises(ValueError, match="damaged"):
        read_state(rewritten(state, change_row=change))


@pytest.mark.parametrize(
    "change",
    [
        {"version": 0},
        {"version": "2"},
        {"model": None},
        {"layout": []},
        {"layout": {"header": {}, "options": {"columns": 3, "units": {}}}},
        {"layout": {"header": {}, "options": {"columns": {}, "units": {}, "path": "x"}}},
    ],
)
def test_an_impossible_header_is_refused(change, state):
    with pytest.raises(ValueError, match="damaged"):
        read_state(rewritten(state, change_header=lambda header: header.update(change)))


@pytest.mark.parametrize("stream", [b"socml", bytes(500)])
def test_a_battery_whose_stream_is_damaged_is_skipped_by_name(stream, counter, state, fleet):
    damaged = rewritten(state, change_row=lambda row: row["now"].update(stream=stream))
    with pytest.warns(UserWarning, match="Skipped vehicle bus: .*state"):
        result = socml.estimate_fleet(counter, days(fleet)[2], "vehicle", state=damaged)
    assert set(result.estimates.vehicle) == {"car", "van"}
