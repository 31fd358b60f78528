"""Where an experiment's artifacts lie when the store is a database, and so has no server to decide that."""

from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import text

from raresim_dist.reporting.mlflow.database import TESTED_SCHEMAS, is_database, schema_of, sqlite_file, transaction
from raresim_dist.reporting.mlflow.errors import TrackingError

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

_FOLDER = "mlartifacts"
_LONGEST = 200 - len(f"/{'0' * 32}/artifacts")  # MLflow's column for a run's location, which only SQLite lets overflow


def artifact_location(uri: str, sweep: Path) -> str | None:
    """Beside a SQLite store, and for any other database beside the sweep's folder."""
    if not is_database(uri):
        return None
    if file := sqlite_file(uri):
        return (file.resolve().parent / _FOLDER / sweep.name).as_uri()
    root = (sweep.parent / _FOLDER).as_uri()
    for location in ((sweep.parent / _FOLDER / sweep.name).as_uri(), f"{root}/_"):  # each run has a folder inside
        if len(location) <= _LONGEST:
            return location
    raise TrackingError(f"{root} is too long a path for its tables", "move the results folder to a shorter path")


def upload(client: "MlflowClient", run: str, folder: Path) -> None:
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

    location = client.get_run(run).info.artifact_uri
    if location.startswith("file:"):  # the client remembers where a run's artifacts were before a move
        LocalArtifactRepository(location).log_artifacts(str(folder))
    else:
        client.log_artifacts(run, str(folder))


def moved_location(uri: str, experiment: "Experiment", sweep: Path) -> str | None:
    """MLflow stores absolute paths. Returns the right one, if the experiment has one that we chose elsewhere."""
    before, here = experiment.artifact_location, artifact_location(uri, sweep)
    root, _, leaf = before.rpartition("/")
    if here is None or not (root.startswith("file:") and root.endswith(f"/{_FOLDER}")):
        return None
    after = f"{here.rpartition('/')[0]}/{leaf}"
    return None if after == before else after


def relocate(uri: str, experiment: "Experiment", location: str) -> None:
    """MLflow has no call for it, so it is done only to a schema that we have tested."""
    if schema_of(uri).version not in TESTED_SCHEMAS:
        return
    chosen = {"location": location, "experiment": int(experiment.experiment_id)}
    where = "WHERE experiment_id = :experiment"
    with transaction(uri) as connection:
        connection.execute(text(f"UPDATE experiments SET artifact_location = :location {where}"), chosen)
        runs = connection.scalars(text(f"SELECT run_uuid FROM runs {where}"), chosen)
        if moves := [{"run": run, "uri": f"{location}/{run}/artifacts"} for run in runs]:
            connection.execute(text("UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :run"), moves)
