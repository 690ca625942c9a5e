"""Seeded damage to model files and to streams' states, with and without a repaired checksum.

Kernels check no bounds, so a missing check shows here as a NaN, a crash or a hang.
"""

import base64
import functools
import json
import os
import struct
import traceback
import tracemalloc
import zipfile
import zlib

import numpy as np
import pandas as pd
import pytest

import socml
from socml._persistence import model_file, stream_state
from socml.experiment._serving import ServedModel
from tests.released.record import classes, probe, small_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
fitted = functools.cache(small_model)
STREAMING = [name for name in classes() if hasattr(getattr(socml, name), "stream")]
STREAMING = [*(name for name in STREAMING if not name.endswith("SearchCV")), "SOCEstimator-datasheet"]
# Set it to a large number to try every kind of damage in every field.
N_CASES = int(os.environ.get("SOCML_DAMAGE_CASES", "150"))
HARMLESS = {"refused", "finite"}
EXTREMES = {
    "f": [np.nan, np.inf, -np.inf, 1e300, -1e300, 1e12, 1e-300, 0.0, -1.0],
    "i": [-1, 0, 17, 10**6, 2**62, -(2**62)],
    "b": [False, True],
}


def sample(cases):
    order = np.random.default_rng(0).permutation(len(cases))
    return [cases[n] for n in order[:N_CASES]]


@functools.cache
def rows(name):
    """Rows before a state is saved, and rows after it. The latter hold a gap."""
    log = probe(fitted(name))
    return log[:100], pd.concat([log[100:130], log[300:330].eval("time = time + 7200")])


def outcome(action):
    """A name for what happened. Only those in `HARMLESS` are right."""
    try:
        found = action()
    except Exception as error:
        is_ours = traceback.extract_tb(error.__traceback__)[-1].filename.startswith(socml.__path__[0])
        return "refused" if is_ours and isinstance(error, ValueError) else repr(error)[:200]
    not_finite = found.columns[~np.isfinite(found).all()]
    return f"not finite: {list(not_finite)}" if len(not_finite) else "finite"


def assert_harmless(outcomes):
    assert {case: found for case, found in outcomes.items() if found not in HARMLESS} == {}
    assert set(outcomes.values()) == HARMLESS


def saved_stream(name):
    (live := fitted(name).stream()).update_many(rows(name)[0])
    return live


def resume(name, state):
    live = fitted(name).stream(state=state)
    found = live.update_many(rows(name)[1])
    if hasattr(live, "forecast"):
        live.forecast()
    return found


def signed(content):
    return content + struct.pack("<I", zlib.crc32(content))


def flipped(content, bit):
    damaged = bytearray(content)
    damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


@pytest.mark.parametrize("name", STREAMING)
def test_a_state_with_an_extreme_value_gives_an_error_or_finite_estimates(name):
    live, random, outcomes = saved_stream(name), np.random.default_rng(0), {}
    arrays = [array for array, _ in stream_state._parts(live._everything())]
    cases = [(n, array, value) for n, array in enumerate(arrays) for value in EXTREMES[array.dtype.kind]]
    for n, array, value in sample(cases):
        # Only the first filters of a bank are in use, so the first element is the most telling.
        for index in {(0,) * array.ndim, tuple(random.integers(array.shape).tolist())}:
            sound, array[index] = array[index].copy(), value
            outcomes[n, index, value] = outcome(functools.partial(resume, name, live.state()))
            array[index] = sound
    assert_harmless(outcomes)


@pytest.mark.parametrize("name", STREAMING)
def test_a_flipped_bit_of_a_state_is_refused_and_is_harmless_if_the_checksum_is_repaired(name):
    state = saved_stream(name).state()
    for bit in np.random.default_rng(0).integers(8 * len(state[:-4]), size=min(N_CASES // 3, 1000)):
        with pytest.raises(ValueError, match=r"damaged|not the state"):
            resume(name, flipped(state, bit))
        assert outcome(functools.partial(resume, name, signed(flipped(state[:-4], bit)))) in HARMLESS, bit


def test_an_impossible_count_is_named_in_python_and_by_a_server():
    live = saved_stream("SOCEstimator")
    (track,) = (array for array in live._states[0].values() if "n_filters" in array.dtype.names)
    track["n_filters"] = 1000
    with pytest.raises(ValueError, match=r"damaged.*n_filters is 1000"):
        resume("SOCEstimator", live.state())
    with pytest.raises(ValueError, match="n_filters is 1000") as refusal:
        request = {"state": base64.b64encode(live.state()).decode()}
        ServedModel(fitted("SOCEstimator")).predict(rows("SOCEstimator")[1], request)
    assert refusal.value.get_http_status_code() == 400


@pytest.mark.parametrize(("name", "n_cells"), [("PackSOC", 2**32 - 1), ("PackSOC", 5000), ("KalmanSOC", 0)])
def test_a_wrong_number_of_cells_is_refused_before_anything_is_allocated(name, n_cells):
    state, size = saved_stream(name).state(), stream_state._HEADER.size
    numbers = state[size:-4] if n_cells else struct.pack("<q", 0)
    tracemalloc.start()
    with pytest.raises(ValueError, match="does not fit"):
        fitted(name).stream(state=signed(state[: size - 4] + struct.pack("<I", n_cells) + numbers))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 5e6


def scalars(node, where=""):
    """The container and the key of each number in a manifest, and of each None, flag and text."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from scalars(value, f"{where}.{key}")
        elif key not in ("dtype", "order", "array") and not where.endswith(".shape"):
            yield f"{where}.{key}", node, key


def load_and_estimate(name, members, path):
    members = members | {"sha256.txt": model_file._checksum(members)}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    model = socml.load(path)
    model.stream(state=model.stream().state())
    return model.estimate(pd.concat(rows(name)))


def unsigned_members(name):
    members = model_file._members_of(fitted(name))
    del members["sha256.txt"]
    return members


@pytest.mark.parametrize("name", STREAMING)
def test_a_model_with_an_extreme_scalar_gives_an_error_or_finite_estimates(name, tmp_path):
    members, outcomes = unsigned_members(name), {}
    manifest = json.loads(members["model.json"])
    cases = [
        (where, node, key, value)
        for where, node, key in scalars(manifest["model"])
        for value in [None, "text", [], *EXTREMES["i" if type(node[key]) is int else "f"]]
    ]
    for where, node, key, value in sample(cases):
        sound, node[key] = node[key], model_file._encode(value, "", {})
        edited = members | {"model.json": json.dumps(manifest).encode()}
        outcomes[where, repr(value)] = outcome(
            functools.partial(load_and_estimate, name, edited, tmp_path / "m")
        )
        node[key] = sound
    assert_harmless(outcomes)


@pytest.mark.parametrize("name", STREAMING)
def test_a_flipped_bit_of_a_models_array_is_harmless_if_the_checksum_is_repaired(name, tmp_path):
    members, random = unsigned_members(name), np.random.default_rng(0)
    arrays = [member for member, content in members.items() if member.startswith("arrays/") and content]
    for member in random.choice(arrays, min(N_CASES // 5, 500)):
        # The sign and the exponent of a float, where a flip does the most harm.
        bit = (64 * random.integers(len(members[member]) // 8 + 1) - random.integers(1, 13)) % (
            8 * len(members[member])
        )
        edited = members | {member: flipped(members[member], bit)}
        found = outcome(functools.partial(load_and_estimate, name, edited, tmp_path / "m"))
        assert found in HARMLESS, (member, bit)


@pytest.mark.parametrize("name", ["SOCEstimator", "ExtendedKalmanSOC", "HybridModelSOC"])
def test_a_flipped_bit_of_a_model_file_gives_an_error_or_the_same_estimates(name, tmp_path):
    socml.save(fitted(name), path := tmp_path / "cell.socml")
    whole, expected = path.read_bytes(), fitted(name).predict(rows(name)[1])
    for bit in np.random.default_rng(0).integers(8 * len(whole), size=min(N_CASES, 3000)):
        path.write_bytes(flipped(whole, bit))
        try:
            model = socml.load(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
        else:
            np.testing.assert_array_equal(model.predict(rows(name)[1]), expected)


@pytest.mark.parametrize("name", [name for name in STREAMING if name != "PackSOC"])
def test_a_null_capacity_is_refused_on_loading(name, tmp_path):
    socml.save(fitted(name), tmp_path / "cell.socml")
    model = socml.load(tmp_path / "cell.socml")
    model._envelope["capacity_ah"] = None
    socml.save(model, tmp_path / "cell.socml")
    with pytest.raises(ValueError, match="capacity_ah is None"):
        socml.load(tmp_path / "cell.socml")
