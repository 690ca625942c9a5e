"""The snapshot, in C and in Python."""

import pickle
import subprocess
import zlib
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from socml._persistence.snapshot import CHECKED_BYTES, N_SLOTS, field_table, unpack_snapshot
from socml.estimators.auto.fitting._priors import Route, priors_of
from socml.export import as_samples, compile_c, soc_difference
from tests.export.conftest import fitted, sanitizers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOG = simulate(ONE_PAIR, drive("UDDS", 3000), 0.9, noise_v=0.001)
POWER_CYCLE, DAY_S = -1, 86_400
RESUMED, DAMAGED, OTHER_VERSION = range(3)

# For each snapshot on standard input: the outcome of loading it, the snapshot again, and SOC after a rest.
LOAD = """
#include <stdio.h>
#include "cell.h"
static cell_state state;
int main(void)
{
    uint8_t bytes[CELL_SNAPSHOT_BYTES];
    while (fread(bytes, sizeof bytes, 1, stdin) == 1) {
        printf("%d ", (int)cell_load(&state, bytes, CELL_UNKNOWN_TIME));
        cell_save(&state, bytes);
        for (size_t k = 0; k < sizeof bytes; k++) printf("%02x", bytes[k]);
        cell_estimate e;
        for (int k = 0; k < 30; k++) e = cell_update(&state, k ? 1.0f : 0.0f, 0.0f, 3.9f, 25.0f);
        printf(" %.9f\\n", (double)e.soc);
    }
    return 0;
}
"""
REST = pd.DataFrame({"time": np.arange(30.0), "current": 0.0, "voltage": 3.9, "temperature": 25.0})


def loader(export, scratch, *flags):
    (scratch / "load.c").write_text(LOAD)
    sources = scratch / "load.c", export.folder / "cell.c"
    compile_c(*flags, "-I", export.folder, *sources, "-lm", "-o", scratch / "load.exe")

    def load(*snapshots):
        done = subprocess.run([scratch / "load.exe"], input=b"".join(snapshots), capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        rows = map(str.split, done.stdout.decode().splitlines())
        return [(int(outcome), bytes.fromhex(again), float(soc)) for outcome, again, soc in rows]

    return load


@pytest.fixture(scope="module")
def load(export, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("load")
    return loader(export, scratch, *sanitizers(scratch))


def snapshot_after(model, log):
    stream = model.stream()
    stream.update_many(log)
    return stream.snapshot()


def resealed(snapshot, first=0, replacement=b""):
    content = snapshot[:first] + replacement + snapshot[first + len(replacement) : CHECKED_BYTES]
    return content + zlib.crc32(content).to_bytes(4, "little")


def soc_after_rest(model, snapshot=None):
    return model.stream(state=snapshot).update_many(REST)["soc"].iloc[-1]


@pytest.mark.parametrize("n_rows", [0, 1, 7, 3000])
def test_both_languages_write_the_bytes_that_they_loaded(export, load, n_rows):
    snapshot = snapshot_after(export.model, LOG[:n_rows])
    ((outcome, in_c, soc),) = load(snapshot)
    assert len(snapshot) == 512 and outcome == RESUMED
    assert in_c == snapshot == export.model.stream(state=snapshot).snapshot()
    assert soc == pytest.approx(soc_after_rest(export.model, snapshot), abs=1e-4)


def with_power_cycles(export, log, every):
    """The estimates of the C, which keeps only a snapshot across each day off, and the log with gaps."""
    log = log.assign(time=log["time"] + (DAY_S - 1) * (np.arange(len(log)) // every))
    samples = as_samples(log)
    samples[every::every, POWER_CYCLE] = True
    return export.replay.run(samples), log


def test_c_and_python_agree_across_power_cycles(export):
    in_c, log = with_power_cycles(export, LOG, 703)
    parts, snapshot = [], None
    for first in range(0, len(log), 703):
        stream = export.model.stream(state=snapshot)
        parts.append(stream.update_many(log[first : first + 703]))
        snapshot = stream.snapshot()
    assert soc_difference(in_c, pd.concat(parts)).max_points < 0.05
    np.testing.assert_allclose(in_c["soc_std"], pd.concat(parts)["soc_std"], rtol=0.02)


def worn_log():
    """Three simulated cycles of a cell with 85% of the capacity, whose sensor reads 0.02 A too high."""
    cycle = np.r_[np.full(450, -0.5), np.zeros(60), np.full(450, 0.5), np.zeros(60)]
    log = simulate(ONE_PAIR, np.repeat(np.tile(cycle, 3), 10), 0.9, noise_v=0.001)[::10]
    return log.assign(current=0.85 * log["current"] + 0.02).reset_index(drop=True)


@pytest.mark.parametrize("kind", ["auto", "small"])
def test_health_is_learned_across_power_cycles(build, kind):
    """The power goes off in each rest. The gauge learns as much as it does with its whole state."""
    export = build(fitted(kind), "-O1")
    with_snapshots, log = with_power_cycles(export, worn_log()[:-30], 510)
    found, whole = with_snapshots.iloc[-1], export.model.estimate(log).iloc[-1]
    assert whole["soh"] == pytest.approx(0.85, abs=0.1)
    assert found["soh_std"] == pytest.approx(whole["soh_std"], rel=0.3)
    assert found["soh"] == pytest.approx(whole["soh"], abs=0.015)
    assert found["soc"] == pytest.approx(whole["soc"], abs=0.01)
    assert found["soc_std"] == pytest.approx(whole["soc_std"], rel=0.3)


def test_every_mode_of_every_route_has_a_slot():
    """Modes beyond the slots would be pooled at each power-off, and what told them apart would be lost."""
    assert max(len(priors_of(route)[0]) for route in get_args(Route)) <= N_SLOTS


def test_the_display_and_the_extreme_cells_are_kept():
    model = fitted("auto")
    log = LOG.assign(min_cell_voltage=LOG["voltage"] - 0.06, max_cell_voltage=LOG["voltage"] + 0.05)
    stream = model.stream()
    before = stream.update_many(log).iloc[-1]
    after = model.stream(state=stream.snapshot()).update(0.0, 0.0, np.nan, 25.0)
    assert before["soh"] < 0.97
    assert after.display_soc == pytest.approx(before["display_soc"], abs=1e-6)
    assert (after.soc, after.soh) == pytest.approx((before["soc"], before["soh"]), abs=0.002)


def test_a_snapshot_outlives_a_refit_and_a_change_of_the_bank(build, tmp_path):
    stream = fitted("auto").stream()
    before = stream.update_many(worn_log()).iloc[-1]
    smaller = training_log(ONE_PAIR, noise_v=0.001)[::3]
    refit = socml.SOCEstimator().fit(smaller.assign(current=0.9 * smaller["current"]), smaller["soc"])
    for model in refit, fitted("small"):
        after = model.stream(state=stream.snapshot()).update(0.0, 0.0, np.nan, 25.0)
        assert after.soc == pytest.approx(before["soc"], abs=0.002)
        assert after.capacity_ah == pytest.approx(before["capacity_ah"], rel=0.002)
        assert after.current_offset == pytest.approx(before["current_offset"], rel=0.01)
        ((outcome, again, soc),) = loader(build(model), tmp_path)(stream.snapshot())
        assert outcome == RESUMED and soc == pytest.approx(soc_after_rest(model, stream.snapshot()), abs=1e-4)
        in_c, in_python = (
            unpack_snapshot(one, model.capacity_ah_, has_modes=True)
            for one in (again, model.stream(state=stream.snapshot()).snapshot())
        )
        for name, values in in_python.items():
            atol = 2 if name == "correlations" else 1e-6
            np.testing.assert_allclose(in_c[name], values, rtol=2e-3, atol=atol, err_msg=name)


def test_what_cannot_be_used_is_refused_in_both_languages(export, load):
    model = export.model
    good, soc_field = snapshot_after(model, LOG[:100]), field_table()[6]
    other_class = fitted("ekf" if isinstance(model, socml.SOCEstimator) else "auto")
    cases = [
        (bytes(512), DAMAGED, "not the state"),
        (b"\xff" * 512, DAMAGED, "not the state"),
        (good[:300] + bytes([good[300] ^ 1]) + good[301:], DAMAGED, "damaged"),
        (resealed(good, soc_field["first"], np.float32("nan").tobytes()), DAMAGED, "soc is nan"),
        (resealed(good, 4, b"\x02"), OTHER_VERSION, "newer socml"),
        (snapshot_after(model.scaled(parallel=3), LOG[:0]), OTHER_VERSION, "a battery of"),
        (snapshot_after(other_class, LOG[:100]), OTHER_VERSION, "another class"),
    ]
    in_c = load(*(snapshot for snapshot, _, _ in cases))
    for (snapshot, expected, message), (outcome, _, soc) in zip(cases, in_c, strict=True):
        assert (outcome, soc) == (expected, pytest.approx(soc_after_rest(model), abs=1e-4))
        with pytest.raises(ValueError, match=message):
            model.stream(state=snapshot)
    with pytest.raises(ValueError, match="cut short"):
        model.stream(state=good[:-1])


def test_damage_under_a_valid_checksum_gives_an_error_or_a_finite_estimate(export, load):
    rng, good = np.random.default_rng(0), snapshot_after(export.model, LOG[:300])
    damaged = [resealed(good, rng.integers(4, 490), rng.bytes(rng.integers(1, 12))) for _ in range(150)]
    outcomes = set()
    for snapshot, (outcome, _, soc) in zip(damaged, load(*damaged), strict=True):
        outcomes.add(outcome)
        assert 0 <= soc <= 1
        try:
            assert 0 <= soc_after_rest(export.model, snapshot) <= 1 and outcome == RESUMED
        except ValueError as error:
            assert "new stream" in str(error) or "Upgrade" in str(error)
    assert {RESUMED, DAMAGED} <= outcomes


def test_a_stream_from_a_snapshot_pickles_before_its_first_sample():
    snapshot = snapshot_after(fitted("auto"), LOG[:100])
    stream = pickle.loads(pickle.dumps(fitted("auto").stream(state=snapshot)))
    assert stream.update_many(REST)["soc"].iloc[-1] == soc_after_rest(fitted("auto"), snapshot)


def test_other_estimators_have_no_snapshots():
    counter = socml.CoulombCounter().fit(LOG, LOG["soc"])
    with pytest.raises(ValueError, match="CoulombCounter has no snapshots"):
        counter.stream().snapshot()
    with pytest.raises(ValueError, match="CoulombCounter has no snapshots"):
        counter.stream(state=fitted("ekf").stream().snapshot())
