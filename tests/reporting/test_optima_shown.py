"""Searches and an evidence as cells of a sweep: stopped and resumed, spread over workers, ranked, drawn and tracked."""

import pytest

from raresim_dist import black_box, estimate, load, run
from raresim_dist.cli import main
from raresim_dist.estimators import Annealing
from raresim_dist.models import Minimum
from tests.reporting.stores import new_store, track
from tests.support import QUICK, bits, exported, raresim


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    searches = ["model=peaks", "estimator=evolution,annealing"]
    for words in ([*searches, "budget.work=500"], searches, ["model=two_humps", "estimator=tempering"]):
        main(["run", "name=a", f"results_dir={folder}", *words, *QUICK])
    return folder


def test_a_search_that_was_stopped_goes_on_to_the_bits_of_one_run(results):
    (row,) = load("a", results).query("estimator == 'evolution'").to_dict("records")
    direct = estimate("peaks", "evolution")
    assert (row["estimate"], row["work"], row["extra"]) == (direct.estimate, direct.work, direct.extra)


def test_searches_are_ranked_and_drawn_and_do_not_disagree(results):
    assert main(["report", "a", "--results-dir", str(results)]) == 0
    kinds = sorted(path.stem.rpartition("-")[2] for path in (results / "a" / "figures").glob("*.png"))
    assert (kinds.count("progress"), kinds.count("draws")) == (2, 1)
    assert "starts agreed" in (results / "a" / "report.html").read_text()
    assert not any(load("a", results)["warnings"].map(len))


def test_the_best_value_is_a_curve_in_mlflow(results, tmp_path):
    client = new_store(tmp_path)
    runs = client.search_runs([track(client, results / "a").experiment], "params.estimator = 'annealing'")
    (key,) = (key for key in runs[0].data.metrics if key.endswith("best"))
    curve = sorted(client.get_metric_history(runs[0].info.run_id, key), key=lambda point: point.step)
    assert curve[0].value < curve[-1].value == pytest.approx(8.1062136)


def test_draws_of_the_posterior_are_exported(results):
    draws = load("a", results, failures=True)
    assert (draws["weight"] * draws["values.x"] * draws["values.y"]).sum() == pytest.approx(10.96, abs=0.3)


def test_a_costly_objective_gets_few_calls(tmp_path):
    @black_box(seconds=5)
    def bowl(x, y):
        return (x - 1) ** 2 + 3 * (y + x) ** 2

    model = Minimum(bowl, {name: {"low": -5, "high": 5} for name in "xy"})
    (row,) = run("b", model, "auto", runner="inline", tracking=False, results_dir=tmp_path).to_dict("records")
    assert row["estimate"] < 1e-6 and row["work"] < 200
    assert estimate(model, Annealing(starts=1, evaluations=40)).work < 100


@pytest.mark.system
def test_workers_share_the_starts_and_give_the_same_bits(tmp_path):
    for runner in ("inline", "local"):
        words = ["model=knapsack,safe_design", "estimator=auto", "tracking.enabled=false", "budget.seconds=null"]
        raresim("run", f"name={runner}", f"runner={runner}", *words, cwd=tmp_path)
    inline, local = exported("inline", tmp_path), exported("local", tmp_path)
    assert bits(inline) == bits(local)
    assert [row["extra"]["best"] for row in inline] == [row["extra"]["best"] for row in local]
