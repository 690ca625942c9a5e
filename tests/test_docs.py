import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import socml

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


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
    exec(re.search(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1], names)
    assert socml.metrics.rmse(names["y"][names["test"]], names["soc"]) < 0.5
    assert (tmp_path / "cell.joblib").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, socml.cli; assert not {'sklearn', 'numba', 'pandas'} & set(sys.modules); "
        "socml.SOCEstimator, socml.read_log; assert not {'mlflow', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
