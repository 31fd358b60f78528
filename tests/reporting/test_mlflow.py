import math

from tests.processes import mlflow_client
from tests.support import exported, raresim

SWEEP = [
    "model=mm1_wait",
    "estimator=crude,siegmund,filtered",
    "budget.samples=3e5",
    "name=a",
    "runner=inline",
    "seed=3",
]


def runs_by_cell(results_dir):
    client = mlflow_client(results_dir)
    runs = client.search_runs([client.get_experiment_by_name("a").experiment_id])
    runs = [run for run in runs if "raresim.cell" in run.data.tags]
    by_cell = {run.data.tags["raresim.cell"]: run for run in runs}
    assert len(by_cell) == len(runs)
    return client, by_cell


def test_each_cell_has_one_run_that_shows_its_row_and_follows_a_larger_budget(tmp_path):
    assert "raresim ui a" in raresim("run", *SWEEP, cwd=tmp_path).stdout
    raresim("resume", "a", "budget.relative_error=0.002", "budget.samples=1e6", cwd=tmp_path)
    rows = exported("a", tmp_path)
    client, runs = runs_by_cell(tmp_path / "results")
    assert runs.keys() == {row["cell"] for row in rows}
    for row in rows:
        run = runs[row["cell"]]
        numbers = {name: value for name, value in row.items() if isinstance(value, float) and name != "confidence"}
        assert numbers.items() <= run.data.metrics.items()
        assert (run.info.status, run.data.tags["status"]) == ("FINISHED", row["status"])
        assert (run.data.params["model.level"], run.data.params["estimator"]) == ("13", row["estimator"])
        assert (run.data.tags["stream"], run.data.tags["seed"]) == (str(row["stream"]), "3")
    siegmund = runs[rows[1]["cell"]]
    assert siegmund.data.tags["host"] == rows[1]["hosts"][0] and siegmund.data.tags["version"]
    assert siegmund.data.metrics["log10_estimate"] == math.log10(rows[1]["estimate"])
    history = sorted(client.get_metric_history(siegmund.info.run_id, "relative_error"), key=lambda point: point.step)
    assert len(history) == len({point.step for point in history}) > 5
    assert history[0].value > history[-1].value == rows[1]["relative_error"]
