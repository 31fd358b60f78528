"""Opening an MLflow store quietly and safely. MLflow is imported only when asked for."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy

from raresim_dist.reporting.mlflow.database import check_schema, is_database, sqlite_file, transaction
from raresim_dist.reporting.mlflow.errors import WHOLE_URI, TrackingError
from raresim_dist.sweep.storage.lease import locked
from raresim_dist.sweep.study.secrets import HIDDEN, secrets_in
from raresim_dist.sweep.study.tracking import sqlite_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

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
_ADVISORY_LOCK = 0x5253494D  # "RSIM"; any number would do that other programs are unlikely to use
_KINDS = "set tracking.uri to a database, such as sqlite:///mlflow.db, or to a server, such as http://HOST:5000"


def connect(uri: str) -> "MlflowClient":
    """It changes the environment, so it is for processes of our own."""
    if HIDDEN in secrets_in(uri):
        raise TrackingError("its secret was not stored", WHOLE_URI)
    os.environ.update(_IMPATIENT | dict(os.environ) | QUIET)
    if is_database(uri):
        return _connect_to_database(uri)
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException
    from mlflow.tracking.registry import UnsupportedModelRegistryStoreURIException

    try:
        return MlflowClient(uri)
    except UnsupportedModelRegistryStoreURIException:
        raise TrackingError("MLflow knows no such kind of store", _KINDS) from None
    except MlflowException as error:  # nothing has been sent yet, so the fault is in the URI
        raise TrackingError(str(error), _KINDS) from None


def _connect_to_database(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient

    try:
        sqlalchemy.make_url(uri)
    except ValueError:
        raise TrackingError("its port is not a number", "write DIALECT://USER:PASSWORD@HOST:PORT/DATABASE") from None
    if (file := sqlite_file(uri)) and not file.exists():
        _create(file.resolve())
    if not uri.startswith("postgresql"):
        check_schema(uri)
        return MlflowClient(uri)
    with transaction(uri) as connection:  # another sweep may be half-way through making the tables
        connection.execute(sqlalchemy.text(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})"))
        check_schema(uri)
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
            SqlAlchemyStore(sqlite_uri(draft), (file.parent / "mlartifacts").as_uri()).engine.dispose()
            draft.replace(file)
