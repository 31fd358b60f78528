"""A gradient, a curve and a sample of failures as cells of a sweep: resumed, exported, drawn and tracked."""

import io
from pathlib import Path
from urllib.parse import urlparse

import pandas as pd
import pytest

from raresim_dist import estimate, load
from raresim_dist.cli import main
from raresim_dist.display.questions import figure_of
from tests.reporting.stores import new_store, track
from tests.support import QUICK

MODELS = {"bridge_gradient": "sobol", "linear_curve": "cross_entropy", "tandem_failures": "h_transform"}
KINDS = {"bridge_gradient": "elasticities", "linear_curve": "curve", "tandem_failures": "failures"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    for samples in (8, 32):
        for model, estimator in MODELS.items():
            words = [
                f"model={model}",
                f"estimator={estimator}",
                f"budget.samples={samples}",
                "budget.relative_error=null",
            ]
            assert main(["run", "name=a", f"results_dir={folder}", *words, *QUICK]) == 0
    return folder


@pytest.mark.parametrize("model", MODELS)
def test_a_cell_that_was_taken_further_has_the_bits_of_one_run(results, model):
    (row,) = load("a", results).query("model == @model").to_dict("records")
    direct = estimate(model, MODELS[model], samples=32)
    assert (row["estimate"], row["std_error"], row["outputs"]) == (direct.estimate, direct.std_error, direct.outputs)
    assert row["extra"].get("failures") == direct.extra.get("failures")


def test_failures_are_exported_as_a_table(results, capsysbinary):
    assert main(["export", "a", "--results-dir", str(results), "--failures", "--format", "csv"]) == 0
    table = pd.read_csv(io.BytesIO(capsysbinary.readouterr().out))
    ends = table.groupby("failure").last()
    assert ends["weight"].sum() == pytest.approx(1) and (ends["values.a"] + ends["values.b"] == 20).all()
    assert table["values.a"].tolist() == load("a", results, failures=True)["values.a"].tolist()


def test_the_report_draws_each_and_ranks_the_elasticities(results):
    assert main(["report", "a", "--results-dir", str(results)]) == 0
    assert all(list((results / "a" / "figures").glob(f"*{model}*-{kind}.png")) for model, kind in KINDS.items())
    (row,) = load("a", results).query("model == 'bridge_gradient'").to_dict("records")
    keys = [label.get_text()[0] for label in figure_of(row, "").axes[0].get_yticklabels()]
    assert (set(keys[:2]), set(keys[2:4]), keys[4]) == ({"a", "d"}, {"b", "e"}, "c")


def test_each_is_one_run_with_its_outputs_and_a_figure(results, tmp_path):
    client = new_store(tmp_path)
    runs = client.search_runs([track(client, results / "a").experiment])
    cells = {run.data.params["model"]: run for run in runs if "model" in run.data.params}
    assert cells.keys() == MODELS.keys() and len(runs) == len(MODELS)
    assert "outputs.elasticity of inputs.c.scale.estimate" in cells["bridge_gradient"].data.metrics
    assert cells["linear_curve"].data.metrics["outputs.7.estimate"] == cells["linear_curve"].data.metrics["estimate"]
    for run in cells.values():
        assert (Path(urlparse(run.info.artifact_uri).path) / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "words", [["model=buffer_size", "model.probability=1.5"], ["model=bridge_gradient", "model.by=x"]]
)
def test_bad_input_exits_with_2_and_names_the_choices(words, tmp_path, capsys):
    assert main(["run", f"results_dir={tmp_path}", *words, *QUICK]) == 2
    assert "choose" in capsys.readouterr().err
