"""MLflow's own UI, served on loopback."""

import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from raresim_dist.errors import InputError
from raresim_dist.reporting.mlflow.database import is_database, sqlite_file
from raresim_dist.reporting.mlflow.errors import cause_of, cure_for
from raresim_dist.reporting.mlflow.experiments import Experiments, is_databricks
from raresim_dist.reporting.mlflow.mirror import Mirror
from raresim_dist.reporting.mlflow.store import QUIET, connect
from raresim_dist.reporting.mlflow.view import page_of
from raresim_dist.reporting.mlflow.writers import StoredRun
from raresim_dist.sweep.storage.lease import locked
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.provenance import provenance_of, record_provenance
from raresim_dist.sweep.study.secrets import HIDDEN, hidden

if TYPE_CHECKING:
    from mlflow import MlflowClient

_ALL = "/#/experiments"


def serve(uri: str, folder: Path | None, asked: str | None, port: int | None, say: Callable[[str], None]) -> None:
    """Print the links to the sweep in `folder`, and become the server. A store with a server needs only the links."""
    if is_databricks(uri):
        raise InputError("tracking.uri", f"{hidden(uri)} has a UI of its own; open Experiments in that workspace")
    has_server = uri.startswith(("http://", "https://"))
    try:
        if (file := sqlite_file(uri)) and not file.exists():
            raise InputError("name", f"there is no {file} yet; run a sweep, or resume one with tracking.enabled=true")
        if folder:
            pages = _pages(connect(uri), folder, asked)
        else:
            pages = {"The sweeps": _ALL}
            if not has_server:
                connect(uri)  # it refuses a store that MLflow's server would migrate
    except InputError:
        raise
    except Exception as error:
        problem = "; ".join(filter(None, (cause_of(uri, error), cure_for(error))))
        raise InputError("tracking.uri", f"cannot open {hidden(uri)}: {problem}") from None
    if has_server:
        say(_links(hidden(uri).replace(f"{HIDDEN}@", "").rstrip("/"), pages))
        return
    port = _free_port(port)
    say(f"MLflow is starting; Ctrl-C stops it.\n{_links(f'http://127.0.0.1:{port}', pages)}")
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    environment = os.environ | QUIET | {"MLFLOW_BACKEND_STORE_URI": uri}
    os.execve(sys.executable, [*command, "--workers", "1", "--no-serve-artifacts"], environment)


def _pages(client: "MlflowClient", folder: Path, asked: str | None) -> dict[str, str]:
    with Ledger.reading(folder) as ledger:
        experiments = Experiments(client, provenance_of(ledger), folder.name, asked)
    experiment = experiments.find()
    if experiment is None or experiment.lifecycle_stage == "deleted":
        return {"This sweep is not there yet; resuming it with tracking.enabled=true adds it": _ALL}
    if is_database(client.tracking_uri):
        _catch_up(client, folder, asked)
    pages = {"The runs": page_of(experiment)}
    found = client.search_runs([experiment.experiment_id], "tags.`raresim.summary` != ''")
    for run in experiments.own_runs(experiment, [StoredRun(run.info.run_id, tags=run.data.tags) for run in found], ()):
        pages["The report"] = f"{_ALL}/{experiment.experiment_id}/runs/{run.id}/artifacts/report.html"
    return pages


def _catch_up(client: "MlflowClient", folder: Path, asked: str | None) -> None:
    """The sweep may have moved, or gone on untracked. One that is running, or that we may not write, is left alone."""
    with suppress(InputError):
        with Ledger.writing(folder) as ledger:
            record_provenance(ledger)
        with Ledger.reading(folder) as ledger, locked(folder / "tracker.lock", patience=0) as held:
            if held:
                mirror = Mirror(client, ledger, folder.name, asked)
                keys = [key for _, key in ledger.changed_since(0)]
                for start in range(0, len(keys), mirror.batch_size):
                    mirror.show_all(keys[start : start + mirror.batch_size], running=False)
                mirror.summarise()


def _links(server: str, pages: dict[str, str]) -> str:
    return "\n".join(f"{what}:\n  {server}{page}" for what, page in pages.items())


def _free_port(wanted: int | None) -> int:
    for port in [5000, 0] if wanted is None else [wanted]:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
            except (OSError, OverflowError):
                continue
            return probe.getsockname()[1]
    raise InputError("--port", f"{wanted} is in use or not allowed; choose another, or leave it out")
