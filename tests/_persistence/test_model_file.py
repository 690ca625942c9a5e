import functools
import json
import math
import pickle
import subprocess
import zipfile

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from sklearn.linear_model import Ridge

import socml
from socml._persistence import model_file, saving
from tests.released.record import HERE, answer, classes, small_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
fitted = functools.cache(small_model)
WITH_KERNELS = [name for name in classes() if name != "MovingAverage" and not name.endswith("SearchCV")]


def exactly(value):
    """A value down to its types and bits, for comparing."""
    if isinstance(value, saving.Saved):
        return type(value), exactly(value.__getstate__())
    if isinstance(value, dict):
        return [(key, exactly(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return type(value), list(map(exactly, value))
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        return type(value), array.dtype, array.shape, array.flags.fnc, array.tobytes()
    return type(value), value


@pytest.fixture
def path(tmp_path):
    socml.save(fitted("RandomForestSOC"), tmp_path / "cell.socml")
    return tmp_path / "cell.socml"


def read(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, members, sign=False, compression=zipfile.ZIP_STORED):
    """With `sign`, as someone would who takes the trouble to work out the checksum again."""
    if sign:
        members = {name: content for name, content in members.items() if name != "sha256.txt"}
        members["sha256.txt"] = model_file._checksum(members)
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def edit_manifest(path, change, sign=True):
    members = read(path)
    change(manifest := json.loads(members["model.json"]))
    write(path, members | {"model.json": json.dumps(manifest).encode()}, sign)


@pytest.mark.parametrize("name", classes())
def test_every_public_class_comes_back_bit_for_bit_from_both_kinds_of_file(name, tmp_path, monkeypatch):
    model, path = fitted(name), tmp_path / "model.socml"
    socml.save(model, path)
    joblib.dump(model, tmp_path / "model.joblib")
    assert exactly(joblib.load(tmp_path / "model.joblib")) == exactly(model)
    for reader in "load", "loads", "Unpickler":
        monkeypatch.setattr(pickle, reader, None)
    loaded = socml.load(path)
    monkeypatch.undo()
    assert exactly(loaded) == exactly(model)
    np.testing.assert_array_equal(answer(loaded), answer(model))
    socml.save(loaded, tmp_path / "again.socml")
    assert (tmp_path / "again.socml").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("released", sorted(HERE.glob("format-1/*.joblib")), ids=lambda path: path.stem)
def test_a_model_of_the_first_release_can_be_saved_in_the_safe_kind(released, tmp_path):
    model = joblib.load(released)["model"]
    socml.save(model, tmp_path / "model.socml")
    assert exactly(socml.load(tmp_path / "model.socml")) == exactly(model)


NUMERIC = st.sampled_from(sorted(model_file._DTYPES)).map(np.dtype)
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.sampled_from(
        [math.nan, -math.nan, np.float32(0.1), np.float64("inf"), np.uint64(2**64 - 1), np.True_]
    )
    | st.text()
    | arrays.arrays(NUMERIC, arrays.array_shapes(min_dims=0, min_side=0, max_side=3)).flatmap(
        lambda array: st.sampled_from([array, array.T])
    )
)
KEYS = st.text() | st.sampled_from(["array", "dict", "estimator", "float", "tuple"])


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(KEYS, inner)))
def test_any_plain_value_comes_back(value):
    members = model_file._members_of(socml.MovingAverage(value))
    assert exactly(model_file._model_of(members).window) == exactly(value)


def test_an_unzipped_file_can_be_checked_and_read_without_socml(path, tmp_path):
    zipfile.ZipFile(path).extractall(tmp_path)
    subprocess.run(["sha256sum", "--check", "--quiet", "sha256.txt"], cwd=tmp_path, check=True)
    taus = json.loads((tmp_path / "model.json").read_text())["model"]["state"]["features_"]["state"][
        "_taus_s"
    ]
    assert np.fromfile(tmp_path / taus["array"], "<f8").tolist() == [10, 60, 300]


def test_a_file_that_is_cut_short_or_has_a_flipped_bit_never_gives_another_model(path):
    whole, model = path.read_bytes(), exactly(socml.load(path))
    for end in range(2, len(whole), 97):
        path.write_bytes(whole[:end])
        with pytest.raises(ValueError, match=r"cell\.socml is cut short"):
            socml.load(path)
    for place in range(0, len(whole), 29):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        try:
            assert exactly(socml.load(path)) == model  # A zip has dates and flags that mean nothing here.
        except ValueError as error:
            assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    "change",
    [
        lambda members: members | {"model.json": members["model.json"].replace(b"50", b"51")},
        lambda members: members | {"arrays/0": members["arrays/0"][::-1]},
        lambda members: members | {"extra": b""},
        lambda members: {name: content for name, content in members.items() if name != "sha256.txt"},
    ],
)
def test_an_edited_file_is_refused(path, change):
    write(path, change(read(path)))
    with pytest.raises(ValueError, match=r"cell\.socml was edited"):
        socml.load(path)


def test_a_newer_format_asks_for_an_upgrade_whatever_else_has_changed(path):
    write(path, {"model.json": json.dumps({"format": saving.FORMAT + 1})})
    with pytest.raises(ValueError, match=r"cell\.socml is too new.*Upgrade socml"):
        socml.load(path)


def test_an_oversized_model_is_neither_written_nor_unpacked(path, monkeypatch):
    before = path.read_bytes()
    monkeypatch.setattr(model_file, "_MAX_BYTES", 2000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(ValueError, match="too large to be a model"):
        socml.load(path)
    with pytest.raises(ValueError, match=r"too large for a \.socml file"):
        socml.save(fitted("RandomForestSOC"), path)
    assert path.read_bytes() == before


def test_other_files_are_named_for_what_they_are(path):
    members = read(path)
    write(path, members, compression=zipfile.ZIP_BZIP2)
    with pytest.raises(ValueError, match="damaged"):
        socml.load(path)
    write(path, {"sheet.xml": ""})
    with pytest.raises(ValueError, match="no model"):
        socml.load(path)
    for content in b"", pickle.dumps(fitted("RandomForestSOC")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"not a \.socml file.*joblib\.load"):
            socml.load(path)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"estimator": "compare", "state": {}}, "this version does not have"),
        ({"estimator": "os.system", "state": {}}, "this version does not have"),
        ({"estimator": "MovingAverage", "state": {}}, "window"),
        ({"estimator": "MovingAverage", "state": {"window": 2, "transform": 1}}, "part of the class"),
        ({"estimator": "RandomForestSOC", "state": {"_outputs": []}}, "part of the class"),
        ({"array": "arrays/0", "dtype": "object", "shape": [3], "order": "C"}, "sound model"),
        ({"array": "arrays/0", "dtype": "float64", "shape": [10**12], "order": "C"}, "sound model"),
        ([{"array": "arrays/0", "dtype": "float64", "shape": [3], "order": "C"}] * 2, "arrays/0"),
        ({"bytes": "gAQ="}, "no known kind"),
        ([1], "holds a list"),
    ],
)
def test_a_malformed_manifest_is_refused(path, node, message):
    edit_manifest(path, lambda manifest: manifest.update(model=node))
    with pytest.raises(ValueError, match=message):
        socml.load(path)


def array_nodes(node, name=""):
    if isinstance(node, dict) and "array" in node:
        yield name, node
    elif isinstance(node, dict):
        for key, inner in node.items():
            yield from array_nodes(inner, key)


def malformed(array):
    """The array with one axis shorter or longer, with another type, and with an axis more."""
    for axis, length in enumerate(array.shape):
        yield array.take(np.arange(length - 1), axis) if length else np.zeros(1)
        yield array.take([0, *range(length)], axis) if length else np.zeros(2)
    yield array.astype(np.int8)
    yield array[None]


@pytest.mark.parametrize("name", WITH_KERNELS)
def test_no_array_of_another_shape_or_type_reaches_a_kernel(name):
    members = model_file._members_of(fitted(name))
    manifest = json.loads(members.pop("model.json"))
    del members["sha256.txt"]
    n_refused = 0
    for field, node in array_nodes(manifest):
        sound = dict(node)
        array = np.frombuffer(members[node["array"]], node["dtype"]).reshape(node["shape"])
        for wrong in malformed(array):
            any_length = field == "initial_soc_edges" or name == "HistoryFeatures"
            # No kernel reads `_ocv`.
            if field == "_ocv" or (any_length and (wrong.ndim, wrong.dtype) == (1, float)):
                continue
            node.update(shape=wrong.shape, dtype=wrong.dtype.name)
            edited = members | {node["array"]: wrong.tobytes(), "model.json": json.dumps(manifest).encode()}
            with pytest.raises(ValueError, match=r"shape|not an array|whole number"):
                model_file._model_of(edited | {"sha256.txt": model_file._checksum(edited)})
            n_refused += 1
        node.update(sound)
    assert n_refused >= 2


@pytest.mark.parametrize(
    ("field", "place", "value"),
    [
        ("left_child", 0, 0),
        ("left_child", 0, -5),
        ("left_child", 0, -1),
        ("right_child", 0, 10**6),
        ("feature", 0, 9),
        ("feature", 0, -1),
        ("roots", 1, 2),
        ("roots", 1, 0),
        ("roots", -1, 10**6),
    ],
)
def test_a_tree_that_loops_or_points_outside_itself_is_refused(path, field, place, value):
    model = socml.load(path)
    model._forest["trees"][field][place] = value
    socml.save(model, path)
    with pytest.raises(ValueError, match=r"sound model.*tree"):
        socml.load(path)


def test_what_needs_a_pickle_is_refused_with_its_place_and_the_cure(tmp_path):
    class Own(socml.CoulombCounter):
        pass

    search = socml.PSOSearchCV(socml.CoulombCounter(), {"initial_soc": [1]}, scoring=lambda *_: 0)
    for model, message in (
        (Ridge(), "Ridge is not one of socml's"),
        (Own(), "Own is a Own"),
        (socml.PackSOC(Ridge()), r"PackSOC\.estimator is a Ridge"),
        (search, r"PSOSearchCV\.scoring is a function.*best_estimator_"),
    ):
        with pytest.raises(ValueError, match=message):
            socml.save(model, tmp_path / "model.socml")
    with pytest.raises(ValueError, match=r"joblib\.dump"):
        socml.save(socml.CoulombCounter(), tmp_path / "model.joblib")
    assert not list(tmp_path.iterdir())


def test_a_model_that_joblib_maps_read_only_needs_no_other_kernel(tmp_path):
    joblib.dump(socml.SOCEstimator.from_datasheet("nmc", 2.0), tmp_path / "model")
    model = joblib.load(tmp_path / "model", mmap_mode="r")._model()
    arrays = [table for table in model.tables if isinstance(table, np.ndarray)]
    assert all(table.flags.writeable for table in (*arrays, model.errors, model.shapes))
