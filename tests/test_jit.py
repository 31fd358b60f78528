import shutil
import subprocess
import sys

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
