from functools import cache
from types import SimpleNamespace

import pytest

import socml
from pipelines._simulated import ONE_PAIR, training_log
from socml.export import Replay


@cache
def fitted(kind):
    log = training_log(ONE_PAIR, (5.0, 25.0), noise_v=0.001)
    return {"auto": socml.SOCEstimator, "ekf": socml.ExtendedKalmanSOC}[kind]().fit(log, log["soc"])


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """Export a model and compile it, with every warning an error."""

    def build(model, *flags):
        scratch = tmp_path_factory.mktemp("build")
        socml.export_c(model, scratch / "export")
        replay = Replay(scratch / "export", "cell", model._outputs, scratch, ["-Werror", *flags])
        return SimpleNamespace(model=model, folder=scratch / "export", replay=replay)

    return build


@pytest.fixture(scope="session", params=["auto", "ekf"])
def export(request, build):
    return build(fitted(request.param), "-O2")
