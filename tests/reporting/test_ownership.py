"""A sweep changes only its own experiment and runs, in a real store that it shares with others."""

import shutil

import pytest

from raresim_dist.reporting.mlflow.errors import TrackingError
from raresim_dist.reporting.mlflow.mirror import Mirror
from raresim_dist.sweep.storage import provenance
from raresim_dist.sweep.storage.ledger import Ledger
from tests.reporting.invented import row, store
from tests.reporting.stores import estimates, everything, execute, new_store, track


@pytest.fixture
def client(tmp_path):
    return new_store(tmp_path / "server")


def theirs(client, name):
    number = client.create_experiment(name, tags={"mlflow.experimentKind": "genai_development"})
    client.log_metric(client.create_run(number).info.run_id, "loss", 0.5)
    return number


def as_the_first_release_left_it(client, folder, store_folder):
    """It wrote the same runs and view, but none of the tags that say whose they are, and no note in the ledger."""
    with Ledger.reading(folder) as ledger:
        mirror = Mirror(client, ledger, folder.name)
        mirror.show_all([key for _, key in ledger.changed_since(0)], running=False)
    execute(
        store_folder / "mlflow.db",
        "DELETE FROM experiment_tags WHERE key LIKE 'raresim.%'; DELETE FROM tags WHERE key = 'raresim.started'",
    )
    return mirror


@pytest.mark.parametrize("deleted", [False, True])
def test_an_experiment_of_the_same_name_is_left_as_it_was(client, tmp_path, deleted):
    number = theirs(client, "a")
    if deleted:
        client.delete_experiment(number)
    before, folder = everything(client, number), store(tmp_path / "results/a", [row(0.1, 0.01)])
    mirror = track(client, folder)
    assert everything(client, number) == before
    assert estimates(client, mirror) == [0.1] and client.get_experiment(mirror.experiment).name in mirror.notice
    assert track(client, folder).experiment == mirror.experiment


def test_two_users_with_one_name_and_one_path_do_not_mix(client, tmp_path, monkeypatch):
    folder = tmp_path / "results/quickstart"
    first = track(client, store(folder, [row(0.1, 0.01)]))
    shutil.rmtree(folder)
    monkeypatch.setenv("LOGNAME", "another")
    second = track(client, store(folder, [row(0.2, 0.01)]))
    assert (estimates(client, first), estimates(client, second)) == ([0.1], [0.2])


def test_a_moved_sweep_keeps_its_experiment_and_a_copy_gets_another(client, tmp_path):
    first = track(client, store(tmp_path / "a", [row(0.1, 0.01)]))
    moved = (tmp_path / "a").rename(tmp_path / "b")
    assert track(client, moved).experiment == first.experiment == client.get_experiment_by_name("b").experiment_id
    copy = track(client, store(shutil.copytree(moved, tmp_path / "copy/b"), [row(0.2, 0.01)]))
    assert track(client, moved).experiment == first.experiment
    assert (estimates(client, first), estimates(client, copy)) == ([0.1], [0.2])


def test_a_copy_that_cannot_see_its_original_does_not_mix_with_it(client, tmp_path, monkeypatch):
    original = store(tmp_path / "a", [row(0.1, 0.01)])
    track(client, original)
    shutil.copytree(original, tmp_path / "far/a")
    hidden = original.rename(tmp_path / "hidden")
    with monkeypatch.context() as patch:
        patch.setattr(provenance.socket, "gethostname", lambda: "far")
        copy = track(client, store(tmp_path / "far/a", [row(0.2, 0.01)]))
    again = track(client, hidden.rename(original))
    assert (estimates(client, again), estimates(client, copy)) == ([0.1], [0.2])


def test_sweeps_share_a_named_experiment_and_change_only_their_own_runs(client, tmp_path):
    number = theirs(client, "team")
    experiment, (run,) = everything(client, number)
    for user, estimate in (("x", 0.1), ("y", 0.2)):
        track(client, store(tmp_path / user / "a", [row(estimate, 0.01)]), "team")
    shutil.rmtree(tmp_path / "x/a")
    mirror = track(client, store(tmp_path / "x/a", [row(0.3, 0.01, "other")]), "team")
    assert mirror.experiment == number and estimates(client, mirror) == [0.2, 0.3]
    assert everything(client, number)[0] == experiment and run in everything(client, number)[1]
    client.delete_experiment(number)
    with pytest.raises(TrackingError, match="has been deleted"):
        track(client, tmp_path / "x/a", "team")


@pytest.mark.parametrize("results", ["server", "elsewhere"])
def test_a_sweep_of_the_first_release_keeps_its_experiment_and_its_runs(client, tmp_path, results):
    folder = store(tmp_path / results / "a", [row(0.1, 0.01, cpu_seconds=0.123)])
    old = as_the_first_release_left_it(client, folder, tmp_path / "server")
    (before,) = client.search_runs([old.experiment])
    client.delete_experiment(old.experiment)

    other = track(client, store(tmp_path / "other/a", [row(0.1, 0.01, cpu_seconds=0.456)]))
    assert other.experiment != old.experiment and client.get_experiment(old.experiment).lifecycle_stage == "deleted"

    assert track(client, folder).experiment == old.experiment
    assert [run.info.run_id for run in client.search_runs([old.experiment])] == [before.info.run_id]
