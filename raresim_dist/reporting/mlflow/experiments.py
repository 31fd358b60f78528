"""Which MLflow experiment, and which runs in it, are a sweep's own. Nothing else in a store is ever changed.

A name proves nothing, since every user has a `quickstart`. An experiment is the sweep's own if it is tagged with one of
the sweep's ids, or with its place: then it showed a ledger that lay in the same folder, and has been deleted. In an
experiment that the user names, which any number of sweeps may share, each run bears those tags instead.
"""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from raresim_dist.reporting.mlflow.artifacts import artifact_location, moved_location, relocate
from raresim_dist.reporting.mlflow.database import sqlite_file
from raresim_dist.reporting.mlflow.errors import TrackingError
from raresim_dist.reporting.mlflow.view import VIEW_TAG
from raresim_dist.reporting.mlflow.writers import StoredRun, writer_for
from raresim_dist.sweep.storage.provenance import Provenance

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

_SWEEP, _PLACE, _FIRST_ID, _NAME = "raresim.sweep", "raresim.place", "raresim.first_id", "raresim.name"
_SHARED = "shared"  # in place of an id, on an experiment that we made under a name that the user chose
_ALL = 3  # ViewType.ALL: deleted ones too


def is_databricks(uri: str) -> bool:
    return uri.partition(":")[0] == "databricks"


def experiment_name(uri: str, name: str) -> str:
    """Databricks takes only the absolute path of a file in a folder that exists, and every workspace has /Shared.

    >>> experiment_name("databricks://profile", "a"), experiment_name("databricks", "/Users/me/a")
    ('/Shared/a', '/Users/me/a')
    """
    return f"/Shared/{name}" if is_databricks(uri) and not name.startswith("/") else name


class Experiments:
    """A store's experiments, as the sweep called `name` sees them. `asked` is the one that the user named, if any."""

    def __init__(self, client: "MlflowClient", provenance: Provenance, name: str, asked: str | None) -> None:
        self._client, self._uri, self._provenance = client, client.tracking_uri, provenance
        self._folder, self._asked = Path(provenance.folder), asked is not None
        self._name = experiment_name(self._uri, asked or name)
        file = sqlite_file(self._uri)
        # A store in the results folder moves with it, so there the sweep's name is its whole place.
        self._beside = file is not None and file.resolve().parent == self._folder.parent
        place = hashlib.sha256(ascii(name if self._beside else provenance.place).encode()).hexdigest()[:32]
        self._owner = {_SWEEP: provenance.ids[-1], _PLACE: place}

    def find(self) -> "Experiment | None":
        """The one to write into, if it exists. Nothing is changed."""
        if self._asked:
            return self._client.get_experiment_by_name(self._name)
        return next(iter(self._own_experiments()), None)

    def open(self, view: Mapping[str, str]) -> "Experiment":
        """The one to write into, made or restored if need be. If it is ours, it gets the tags in `view`."""
        if self._asked:
            return self._open_asked(view)
        tags = {**view, _FIRST_ID: self._provenance.ids[0], _NAME: self._name, **self._owner}
        if not (own := self._own_experiments()):
            return self._create_own(tags)
        experiment, *superseded = own
        for other in superseded:  # another of our sweeps was moved onto this one's place, or the other way round
            writer = writer_for(self._client, other)
            writer.delete(self.own_runs(other, list(writer.runs()), ()))
        number = experiment.experiment_id
        if experiment.lifecycle_stage == "deleted":  # its name cannot be used again
            self._client.restore_experiment(number)
        if experiment.tags.get(_NAME, self._name) != self._name:  # the sweep's folder was renamed
            free = [name for name in self._names() if self._client.get_experiment_by_name(name) is None]
            if free:
                self._client.rename_experiment(number, free[0])
        for key, value in tags.items():
            if experiment.tags.get(key) != value:
                self._client.set_experiment_tag(number, key, value)
        self._follow_move(experiment)
        return self._client.get_experiment(number)

    def artifacts(self, experiment: "Experiment") -> str | None:
        """Their location; None if they could not follow a move, since the old folder may be someone else's by now."""
        return None if self._moved_location(experiment) else experiment.artifact_location

    def notice(self, experiment: "Experiment") -> str:
        """What the user should know about where the sweep is shown."""
        notes = []
        if experiment.name != self._name:
            notes.append(
                f"In MLflow this sweep is the experiment {experiment.name!r}. "
                "To write into another, even one that it did not make, set tracking.experiment."
            )
        if self._moved_location(experiment):
            notes.append(
                f"MLflow's artifacts cannot be moved from {experiment.artifact_location} with this version of its "
                "schema, so the summary's are not kept up to date; use `raresim report`."
            )
        return " ".join(notes)

    def run_tags(self) -> dict[str, str]:
        return dict(self._owner) if self._asked else {}

    def own_runs(self, experiment: "Experiment", runs: Sequence[StoredRun], cells: Collection[str]) -> list[StoredRun]:
        """Those of `runs` that this sweep wrote, or a deleted one in its place. `cells` are the ledger's."""
        is_own = not self._asked or self._is_own(experiment)
        found = []
        for run in runs:
            if _SWEEP in run.tags:
                ours = self._bears_our_mark(run.tags)
            elif "raresim.cell" in run.tags:
                # The first release, which wrote no start, let sweeps of one name share an experiment.
                ours = is_own and ("raresim.started" in run.tags or self._beside or run.tags["raresim.cell"] in cells)
            else:
                ours = is_own and "raresim.summary" in run.tags
            if ours:
                found.append(run)
        return found

    def _names(self) -> list[str]:
        current = self._owner[_SWEEP]
        return [self._name, f"{self._name} ({current[:6]})", f"{self._name} ({current})"]

    def _bears_our_mark(self, tags: Mapping[str, str]) -> bool:
        return tags.get(_SWEEP) in self._provenance.ids or tags.get(_PLACE) == self._owner[_PLACE]

    def _own_experiments(self) -> list["Experiment"]:
        """The one with the sweep's name comes first."""
        found = [self._client.get_experiment_by_name(self._name)]
        for key, value in ((_FIRST_ID, self._provenance.ids[0]), (_PLACE, self._owner[_PLACE])):
            found += self._client.search_experiments(_ALL, filter_string=f"tags.`{key}` = '{value}'")
        distinct = {experiment.experiment_id: experiment for experiment in found if experiment}
        return [experiment for experiment in distinct.values() if self._is_own(experiment)]

    def _is_own(self, experiment: "Experiment") -> bool:
        if _SWEEP in experiment.tags:
            return self._bears_our_mark(experiment.tags)
        if VIEW_TAG not in experiment.tags:
            return False
        # The first release made it, and left no mark of the sweep but its numbers.
        return (self._beside and experiment.name == self._folder.name) or self._shows_our_timings(experiment)

    def _shows_our_timings(self, experiment: "Experiment") -> bool:
        for cell, timings in self._provenance.timings.items():
            for run in self._client.search_runs([experiment.experiment_id], f"tags.`raresim.cell` = '{cell}'", _ALL):
                history = self._client.get_metric_history(run.info.run_id, "cpu_seconds")
                if any(point.value in timings for point in history):
                    return True
        return False

    def _create_own(self, tags: Mapping[str, str]) -> "Experiment":
        for name in self._names():
            if experiment := self._create(name, tags):
                return experiment
        raise TrackingError(f"others have the name {self._name!r} and its variants", "set tracking.experiment")

    def _create(self, name: str, tags: Mapping[str, str]) -> "Experiment | None":
        """None if the name is taken. The tags come with it, so two sweeps that start together cannot both own it."""
        from mlflow.exceptions import MlflowException

        try:
            number = self._client.create_experiment(name, artifact_location(self._uri, self._folder), dict(tags))
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
            return None
        return self._client.get_experiment(number)

    def _open_asked(self, view: Mapping[str, str]) -> "Experiment":
        experiment = self.find() or self._create(self._name, {**view, _SWEEP: _SHARED}) or self.find()
        if experiment is None:
            raise TrackingError(f"the experiment {self._name!r} is hidden from you", "change tracking.experiment")
        if experiment.lifecycle_stage == "deleted":
            if not self._is_own(experiment):
                restore = f"run `mlflow experiments restore --experiment-id {experiment.experiment_id}`"
                raise TrackingError(
                    f"the experiment {self._name!r} has been deleted", f"change tracking.experiment, or {restore}"
                )
            self._client.restore_experiment(experiment.experiment_id)
        self._follow_move(experiment)
        return self._client.get_experiment(experiment.experiment_id)

    def _moved_location(self, experiment: "Experiment") -> str | None:
        if self._is_own(experiment) or (self._beside and experiment.tags.get(_SWEEP) == _SHARED):
            return moved_location(self._uri, experiment, self._folder)
        return None

    def _follow_move(self, experiment: "Experiment") -> None:
        if location := self._moved_location(experiment):
            relocate(self._uri, experiment, location)
