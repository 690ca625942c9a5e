import doctest
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import socml

ROOT = Path(__file__).parent.parent


def public_things():
    for name in socml.__all__:
        thing = getattr(socml, name)
        yield from (
            (getattr(thing, member) for member in thing.__all__) if inspect.ismodule(thing) else [thing]
        )


@pytest.mark.parametrize("thing", list(public_things()), ids=lambda thing: thing.__name__)
def test_docstring_examples(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, thing.__name__, None, 0)
    assert examples.examples, "every public name has an example"
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


def test_the_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1], names)
    assert socml.metrics.rmse(names["y"][names["test"]], names["soc"]) < 0.5
    assert (tmp_path / "cell.socml").exists()


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: socml\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(socml.__all__)


def test_every_file_names_the_same_version():
    version = socml.__version__
    assert tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"] == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[1] == version


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, socml.cli; assert not {'sklearn', 'numba', 'pandas'} & set(sys.modules); "
        "socml.SOCEstimator, socml.read_log; assert not {'mlflow', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
