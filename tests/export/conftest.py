import subprocess
from functools import cache
from types import SimpleNamespace

import pytest

import socml
from pipelines._simulated import ONE_PAIR, training_log
from socml.export import Replay, compile_c, small_build


@cache
def fitted(kind):
    if kind == "small":
        return small_build(fitted("auto"))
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


@pytest.fixture(scope="session", params=["auto", "small", "ekf"])
def export(request, build):
    return build(fitted(request.param), "-O2")


def sanitizers(scratch):
    """The flags of the most sanitizers with which a program builds and runs here."""
    (scratch / "empty.c").write_text("int main(void) { return 0; }\n")
    for names in "address,undefined", "undefined":
        flags = [f"-fsanitize={names}", "-fno-sanitize-recover=all"]
        try:
            compile_c(*flags, scratch / "empty.c", "-o", scratch / "empty.exe")
            subprocess.run([scratch / "empty.exe"], capture_output=True, check=True, timeout=10)
        except (ValueError, subprocess.SubprocessError):
            continue
        return flags
    return []
