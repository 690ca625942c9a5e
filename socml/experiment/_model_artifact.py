"""Storing a fitted model in an MLflow run."""

import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import socml
from socml.experiment._store import Store


def log_model(store: Store, run_id: str, model: Any, tags: dict[str, str]) -> str:
    """Return its URI. It is a scikit-learn model to MLflow, but socml answers its `pyfunc` calls."""
    from mlflow.entities import LoggedModelOutput
    from mlflow.models import Model
    from mlflow.sklearn import save_model

    from socml.experiment._serving import SIGNATURE

    client = store.client
    logged, status = client.create_logged_model(store.experiment_id, "model", run_id, tags), "FAILED"
    try:
        with tempfile.TemporaryDirectory() as folder:
            described = Model(run_id=run_id, model_id=logged.model_id)
            save_model(
                model,
                folder,
                mlflow_model=described,
                serialization_format="cloudpickle",
                signature=SIGNATURE,
                # socml is installed from its source: by name, pip could fetch somebody else's package.
                pip_requirements=[f"scikit-learn=={version('scikit-learn')}"],
                metadata={"socml_version": socml.__version__},
            )
            described.flavors["python_function"]["loader_module"] = "socml"
            described.save(str(Path(folder, "MLmodel")))
            client.log_model_artifacts(logged.model_id, folder)
        client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, 0)])
        status = "READY"
    finally:
        client.finalize_logged_model(logged.model_id, status)
    return logged.model_uri
