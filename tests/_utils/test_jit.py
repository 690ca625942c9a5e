import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import socml


def test_an_edited_helper_leaves_no_stale_kernel(tmp_path):
    package = tmp_path / "socml"
    (package / "_utils").mkdir(parents=True)
    shutil.copy(Path(socml.__file__).parent / "_utils/jit.py", package / "_utils")
    (package / "__init__.py").touch()
    (package / "kernel.py").write_text(
        "from socml._utils.jit import jit\nfrom socml.part import part\n@jit\ndef kernel(): return part()"
    )
    for answer in 1, 22:
        (package / "part.py").write_text(
            f"from socml._utils.jit import helper\n@helper\ndef part(): return {answer}"
        )
        script = f"from socml.kernel import kernel; assert kernel() == {answer}"
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert list(package.rglob("*.nbi")), "the kernel was never cached"


def test_the_source_of_a_public_class_can_be_found():
    assert inspect.getsource(socml.SOCEstimator).startswith("class SOCEstimator")
