"""The tutorial, followed word for word from an installed wheel."""

import csv
import math
import re
import shlex
import subprocess

import pytest

from tests.support import ROOT, environment


@pytest.mark.system
def test_the_tutorial_takes_a_new_user_to_a_resumed_sweep(installed, tmp_path):
    (command, variables), folder = installed, tmp_path
    text = (ROOT / "docs/tutorial.md").read_text()
    for file, kind, block in re.findall(r"(?:Save this as `(\S+)`:\s+)?```(\w+)\n(.*?)```", text, re.DOTALL):
        if kind != "console":
            (folder / file).write_text(block)
            continue
        for _, program, *words in map(shlex.split, block.splitlines()):
            if program == "cd":
                folder /= words[0]
                continue
            done = subprocess.run(
                [command, *words], cwd=folder, env=environment(**variables), capture_output=True, text=True, timeout=900
            )
            assert done.returncode == 0, done.stdout + done.stderr

    rows = list(csv.DictReader((folder / "dam.csv").read_text(encoding="utf-8-sig").splitlines()))
    (likely, rare), crude = ([row for row in rows if row["estimator"] == name] for name in ("auto", "crude"))
    assert [row["status"] for row in (likely, rare, crude[1])] == ["done", "done", "exhausted"]
    assert float(rare["relative_error"]) <= 0.1
    assert abs(float(rare["estimate"]) / 1.383336e-8 - 1) < 4.5 * 0.1  # from the integral equation of the level's law
    spread = math.hypot(float(likely["std_error"]), float(crude[0]["std_error"]))
    assert abs(float(likely["estimate"]) - float(crude[0]["estimate"])) < 4.5 * spread
