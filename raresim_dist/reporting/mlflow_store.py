"""Opening an MLflow store quietly and safely. MLflow is imported only here, and only when asked for."""

import math
import os
from pathlib import Path
from typing import Any

from raresim_dist.sweep.ledger import locked

QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}
# With MLflow's own settings, one call to a server that is down blocks for four minutes.
_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None


def connect(uri: str) -> Any:
    """An `MlflowClient`. It changes the environment, so it is for processes of our own."""
    os.environ.update(_IMPATIENT | dict(os.environ) | QUIET)
    from mlflow import MlflowClient

    if (file := sqlite_file(uri)) and not file.exists():
        _create(file)
    return MlflowClient(uri)


def _create(file: Path) -> None:
    """Two processes that create one store at once, or one that is killed meanwhile, would leave it broken for good."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{file.name}.draft")
    with locked(file.with_name(f"{file.name}.lock"), patience=math.inf):
        if not file.exists():
            for stale in (draft, Path(f"{draft}-journal"), Path(f"{file}-journal")):  # the last of a deleted store
                stale.unlink(missing_ok=True)
            SqlAlchemyStore(f"sqlite:///{draft}", (file.resolve().parent / "mlartifacts").as_uri()).engine.dispose()
            draft.replace(file)
