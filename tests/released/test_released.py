"""The two promises: programs keep working, and saved files keep opening."""

import io
import json
import pickle

import joblib
import numpy as np
import pytest

import socml
from socml._persistence import saving
from tests.released.record import (
    HERE,
    OTHER_SOURCES,
    RESUMED_AT,
    SIGNATURES,
    answer,
    classes,
    feed,
    signatures,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
FILES = sorted(HERE.glob("format-*/*.joblib"))
# Format 1 ran these with an unbounded bank. Their columns of SOC may differ from then by 0.1 point.
SOC_OF_A_BOUNDED_BANK = {"SOCEstimator": 0, "PackSOC": slice(3)}
# Defaults that gave a wrong result. On clean runs alone, `compare` recommended models that fail in service.
CORRECTED_DEFAULTS = {("compare", "*faults=False"): "*faults=True"}


def test_the_public_surface_is_as_recorded():
    """After adding to it on purpose, run `python -m tests.released.record`."""
    assert signatures() == json.loads(SIGNATURES.read_text())


@pytest.mark.parametrize("path", sorted(HERE.glob("signatures*.json")), ids=lambda path: path.stem)
def test_every_released_call_still_works(path):
    """A parameter keeps its place and default, but may gain a default. A new one must be optional."""
    found = signatures()
    for name, recorded in json.loads(path.read_text()).items():
        released = [CORRECTED_DEFAULTS.get((name, one), one) for one in recorded]
        now = [one if one in released else one.partition("=")[0] for one in found[name]]
        positional = [one for one in released if not one.startswith("*")]
        assert set(released) <= set(now) and now[: len(positional)] == positional, name
        added = set(found[name]) - set(released)
        assert all("=" in one or one.startswith(("*-", "**")) for one in added), name


def test_every_public_class_has_saved_files():
    for suffix in "joblib", "socml":
        found = {path.stem for path in HERE.glob(f"format-{saving.FORMAT}/*.{suffix}")}
        assert found == {*classes(), *OTHER_SOURCES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_file_gives_its_estimates(path):
    saved = joblib.load(path)
    model, found = saved["model"], answer(saved["model"])
    assert type(model) is getattr(socml, path.stem.partition("-")[0])
    # A swarm magnifies differences of rounding between machines, so only its SOC is compared, loosely.
    columns, tolerance = (0, 2e-3) if path.stem == "HybridModelSOC" else (..., 1e-6)
    if path.parent.name == "format-1" and path.stem in SOC_OF_A_BOUNDED_BANK:
        columns, tolerance = SOC_OF_A_BOUNDED_BANK[path.stem], 1e-3
    if (path.parent.name, path.stem) == ("format-2", "SOCEstimator-datasheet"):
        tolerance = 1e-4  # Format 2 did not correct the hysteresis for the current sensor's offset.
    # A later release may add columns after the released ones.
    released = found[:, : saved["answer"].shape[1]] if found.ndim == 2 else found
    np.testing.assert_allclose(released.T[columns], saved["answer"].T[columns], rtol=1e-5, atol=tolerance)
    if "stream" in saved:
        resumed = feed(saved["stream"], model, slice(RESUMED_AT, None))
        np.testing.assert_allclose(resumed, saved["resumed"], atol=tolerance)
    if path.parent.name != "format-1":
        model = socml.load(path.with_suffix(".socml"))
        np.testing.assert_array_equal(answer(model), found)
    if "state" in saved:
        resumed = feed(model.stream(state=saved["state"]), model, slice(RESUMED_AT, None))
        np.testing.assert_allclose(resumed, saved["resumed"], atol=tolerance)
    if "snapshot" in saved:
        resumed = feed(model.stream(state=saved["snapshot"]), model, slice(RESUMED_AT, None))
        np.testing.assert_allclose(resumed, saved["resumed_from_snapshot"], atol=tolerance)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_file_names_nothing_private_of_ours(path):
    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("socml") or (module == "socml" and name in socml.__all__)
            return super().find_class(module, name)

    assert "model" in Watching(io.BytesIO(pickle.dumps(joblib.load(path)))).load()


def test_a_newer_format_gets_a_clear_error(monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(saving, "FORMAT", saving.FORMAT + 1)
        saved = pickle.dumps(socml.SOCEstimator())
    with pytest.raises(ValueError, match=rf"format {saving.FORMAT + 1}.*Upgrade socml"):
        pickle.loads(saved)
