"""MLflow's own UI, served on loopback."""

import os
import socket
import sys
from collections.abc import Callable

from raresim_dist.errors import InputError
from raresim_dist.reporting.mlflow_store import QUIET, connect, sqlite_file
from raresim_dist.reporting.mlflow_view import page_of
from raresim_dist.reporting.mlflow_writers import writer_for
from raresim_dist.sweep.secrets import without_password


def serve(uri: str, name: str | None, port: int | None, say: Callable[[str], None]) -> None:
    """Print the link and become the server. A store that has a server of its own needs only the link."""
    if (file := sqlite_file(uri)) and not file.exists():
        raise InputError("name", f"there is no {file} yet; run a sweep, or resume one with tracking.enabled=true")
    try:
        pages = _pages(uri, name)
    except Exception as error:
        raise InputError("tracking.uri", without_password(f"cannot open {uri}: {error}")) from None
    if uri.startswith(("http://", "https://")):
        say(_links(without_password(uri).replace(":***@", "@").rstrip("/"), pages))
        return
    port = _free_port(port)
    say(f"MLflow is starting; Ctrl-C stops it.\n{_links(f'http://127.0.0.1:{port}', pages)}")
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    environment = os.environ | QUIET | {"MLFLOW_BACKEND_STORE_URI": uri}
    os.execve(sys.executable, [*command, "--workers", "1", "--no-serve-artifacts"], environment)


def _pages(uri: str, name: str | None) -> dict[str, str]:
    if name is None:
        return {"The sweeps": "/#/experiments"}
    client = connect(uri)
    if (experiment := client.get_experiment_by_name(name)) is None:
        return {"This sweep is not there yet; resuming it with tracking.enabled=true adds it": "/#/experiments"}
    writer_for(client, experiment)  # for the artifacts of a folder that has moved
    pages = {"The runs": page_of(experiment)}
    for run in client.search_runs([experiment.experiment_id], "tags.`raresim.summary` != ''", max_results=1):
        pages["The report"] = f"/#/experiments/{run.info.experiment_id}/runs/{run.info.run_id}/artifacts/report.html"
    return pages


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
