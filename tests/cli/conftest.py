import io
from types import SimpleNamespace

import pytest

from socml.cli import main
from tests.experiment.conftest import blank_database, make_cells, store  # noqa: F401


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line in a new folder, and return its exit code and what it printed."""
    monkeypatch.chdir(tmp_path)
    # Whether this is said depends on the tests that ran before. It has a test in a process of its own.
    monkeypatch.setattr("socml.cli._app._announce_compiling", lambda: None)

    def run(line, stdin=b""):
        feed = (
            io.TextIOWrapper(io.BytesIO(stdin)) if isinstance(stdin, bytes) else SimpleNamespace(buffer=stdin)
        )
        monkeypatch.setattr("sys.stdin", feed)
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return SimpleNamespace(code=stop.value.code, **capsys.readouterr()._asdict())

    return run
