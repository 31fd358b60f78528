"""Real MLflow stores for tests, and a look at what they show."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

from raresim_dist.reporting.mlflow.mirror import Mirror
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.provenance import record_provenance
from tests.processes import mlflow_client


@cache
def _blank():
    folder = tempfile.TemporaryDirectory()
    mlflow_client(Path(folder.name))
    return folder


def new_store(folder):
    """Make `folder`/mlflow.db, and return its client. Copying a store is far quicker than creating one."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(_blank().name, "mlflow.db"), folder)
    return mlflow_client(folder)


def execute(file, script):
    with closing(sqlite3.connect(file)) as db:
        db.executescript(script)


def track(client, folder, asked=None, summary=False):
    """What a sweep that has ended does to a store. Returns the mirror."""
    with Ledger.writing(folder) as ledger:
        record_provenance(ledger)
        mirror = Mirror(client, ledger, folder.name, asked)
        mirror.show_all([key for _, key in ledger.changed_since(0)], running=False)
        if summary:
            mirror.summarise()
    return mirror


def estimates(client, mirror):
    runs = client.search_runs([mirror.experiment])
    return sorted(run.data.metrics["estimate"] for run in runs if "estimate" in run.data.metrics)


def everything(client, number):
    """All that a store says of one experiment."""
    runs = client.search_runs([number], run_view_type=3)
    return dict(client.get_experiment(number)), [run.to_dictionary() for run in runs]
