"""A user's own chain, from a file beside the study, under both runners."""

import shutil

import pytest

from tests.models.chains.own import ruin
from tests.support import ROOT, assert_agrees, bits, exported, raresim

STUDY = """
model:
  _target_: raresim_dist.models.Reach
  chain: {_target_: own.py:%s}
  start: {n: 1}
  target: n >= 6
  avoid: n == 0
  importance: n
budget: {relative_error: 0.05}
tracking: {enabled: false}
"""


@pytest.mark.system
@pytest.mark.parametrize("chain", ["Gambler", "ListedGambler"])
def test_it_keeps_its_bits_under_any_runner(tmp_path, chain):
    shutil.copy(ROOT / "tests/models/chains/own.py", tmp_path)
    (tmp_path / "study.yaml").write_text(STUDY % chain)
    grid = ["estimator=crude,fixed_effort", "model.chain.up=0.3,0.4"]
    raresim("run", "study.yaml", *grid, "name=here", "runner=inline", cwd=tmp_path)
    raresim("run", "study.yaml", *grid, "name=ray", "runner.workers=2", cwd=tmp_path)
    rows = exported("ray", tmp_path)
    assert len(rows) == 4 and bits(rows) == bits(exported("here", tmp_path))
    for row in rows:
        assert_agrees(row, ruin(row["params"]["model.chain.up"], 1, 6))
