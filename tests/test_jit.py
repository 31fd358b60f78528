import json
import shutil
import subprocess
import sys

import pytest

from raresim_dist import MRG32k3a, estimate
from tests.support import ROOT, environment

PROGRAM = """
from raresim_dist.jit import cpu_clock
from raresim_dist.outer import outer
import time
ours, all = cpu_clock(), time.thread_time()
print(outer(1.0), sum(outer.stats.cache_hits.values()), (cpu_clock() - ours) / (time.thread_time() - all))
"""


def test_a_cached_caller_follows_a_change_in_another_file_and_compiling_is_not_work(tmp_path):
    package = tmp_path / "raresim_dist"
    package.mkdir()
    for name in ("__init__.py", "lazy.py", "jit.py"):
        shutil.copy(ROOT / "raresim_dist" / name, package)
    header = "from raresim_dist.jit import kernel\n"
    (package / "outer.py").write_text(
        f"{header}from raresim_dist.inner import inner\n@kernel\ndef outer(x): return inner(x)"
    )

    def run(addend):
        (package / "inner.py").write_text(f"{header}@kernel\ndef inner(x): return x + {addend}")
        changes = environment(PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, env=changes)
        return [float(word) for word in output.split()]

    value, hits, share_counted = run(1)
    assert (value, hits) == (2, 0)
    assert share_counted < 0.5
    assert run(1)[:2] == [2, 1]
    assert run(10)[:2] == [11, 0]


SWEEP = """
import json, raresim_dist
from numba.core import event
from raresim_dist.models import LimitState
counts = []
for factor in (1, 2, 3):
    with event.install_recorder("numba:compile") as compiled:
        raresim_dist.estimate(LimitState({"x": {"dist": "norm"}}, f"{factor} * x", factor / 2), "crude", samples=10)
    counts.append(len(compiled.buffer))
result = raresim_dist.estimate("mm1_wait", "siegmund")
print(json.dumps([counts, raresim_dist.MRG32k3a(3, 4).random(1000).tolist(), result.estimate]))
"""


def test_a_sweep_compiles_once_a_warm_start_not_at_all_and_no_avx2_is_needed(tmp_path):
    plain_cpu = environment(NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    cold, warm = (json.loads(subprocess.check_output([sys.executable, "-c", SWEEP], env=plain_cpu)) for _ in range(2))
    assert cold[0][0] > 0 and cold[0][1:] == [0, 0] and warm[0] == [0, 0, 0]
    assert cold[1] == MRG32k3a(3, 4).random(1000).tolist()
    assert cold[2] == pytest.approx(estimate("mm1_wait", "siegmund").estimate, rel=1e-9)
