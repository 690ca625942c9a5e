from tests.experiment.conftest import make_cells  # noqa: F401
