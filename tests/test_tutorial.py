"""The tutorial, followed word for word from an installed wheel."""

import csv
import re
import shlex
import subprocess

from tests.support import ROOT, environment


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

    rows = list(csv.DictReader((folder / "chain.csv").read_text(encoding="utf-8-sig").splitlines()))
    split = [row for row in rows if row["estimator"] == "fixed_effort"]
    assert [row["status"] for row in split] == ["done"] * 3
    assert all(float(row["relative_error"]) <= 0.02 for row in split)
    crude = next(row for row in rows if row["estimator"] == "crude")
    assert abs(float(crude["estimate"]) / float(split[0]["estimate"]) - 1) < 4.5 * 0.02 * 2**0.5
