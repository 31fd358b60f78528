"""The MLflow view and the report in headless Chromium. Set RARESIM_SCREENSHOTS to a folder to keep the pictures."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from raresim_dist.cli import main
from tests import faults
from tests.processes import Background, stored_rows
from tests.reporting.invented import MARKUP, store, thousand_rows
from tests.support import ROOT, raresim
from tests.test_quiet import ISOLATED

STUDY = """
name: a
estimator: braked
budget: {relative_error: 0.02}
grid: {model: ["a*b*<i>"], model.level: [17, 60, 200, 440]}
"""

has_tools = all(map(shutil.which, ("chromium", "chromedriver", "unshare", "ip")))
can_browse = has_tools and not subprocess.run([*ISOLATED, "true"]).returncode
pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not (can_browse or os.environ.get("CI")), reason="needs chromium, its driver and namespaces"),
]


def browsed(task, subject, *more, cwd, **changes):
    shots = Path(os.environ.get("RARESIM_SCREENSHOTS", cwd)).resolve()
    command = [*ISOLATED, sys.executable, "-m", "tests.system.browser"]
    with Background(task, subject, shots, *more, cwd=cwd, command=command, **changes) as browser:
        browser.process.wait(900)
        return json.loads(browser.ended().splitlines()[-1])


def test_the_report_of_a_thousand_cells_is_whole_short_and_inert(tmp_path):
    store(tmp_path / "a", thousand_rows())
    assert main(["report", "a", "--results-dir", str(tmp_path), "--panels", "2"]) == 0
    page = browsed("report", tmp_path / "a/report.html", cwd=tmp_path)
    assert len(page["images"]) == 6 and all(page["images"])
    assert MARKUP in page["text"]
    assert (page["scripts"], page["fetched"], page["errors"], page["overflow"]) == (0, [], [], 0)
    assert page["height"] < 6000


def test_the_link_opens_a_legible_live_table_with_charts_and_a_summary(tmp_path):
    conf, brake = faults.config_dir(tmp_path), tmp_path / "brake"
    (conf / "model").mkdir()
    shutil.copy(ROOT / "conf/model/mm1_wait.yaml", conf / "model/a*b*<i>.yaml")
    (tmp_path / "study.yaml").write_text(STUDY)
    raresim("run", "study.yaml", "--config-dir", conf, "runner=inline", cwd=tmp_path)
    rows = sorted(stored_rows(tmp_path / "results/a"), key=lambda row: row["wnrv"])
    brake.touch()
    seen = browsed("ui", "a", "budget.relative_error=1e-4", cwd=tmp_path, **{faults.BRAKE: str(brake)})

    assert len(seen["table"]) == len(rows) + 1
    for row, shown in zip(rows, seen["table"], strict=False):
        assert shown["Run Name"]["text"].endswith(f"a*b*<i> level={row['params']['model.level']} · braked")
        assert shown["Estimate"]["text"] == f"{row['estimate']:.3e}"
        assert not [name for name in ("Run Name", "Estimate", "Interval", "Exact", "WNRV") if shown[name]["cut"]]
    assert seen["live"][0]["State"]["text"].startswith("partial")
    assert all(text in seen["charts"] for text in ("Convergence", "relative_error", "estimate_over_exact"))
    assert "a*b*<i> level=440" in " ".join(seen["note"].split())
    assert len(seen["report"]["images"]) == 3 and all(seen["report"]["images"])
