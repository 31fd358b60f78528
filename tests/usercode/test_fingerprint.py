"""A fingerprint changes with whatever a function computes from, and with nothing else."""

import subprocess
import sys

import pytest

from raresim_dist.sweep.study import loading
from raresim_dist.usercode.fingerprint import fingerprint
from tests.support import environment

FILES = {
    "model.py": """
import functools, pathlib
import numpy as np, numba, scipy.stats
import beside
from raresim_dist import black_box

HERE = pathlib.Path(__file__).parent
DATA = np.loadtxt(HERE / "data.txt")
LAW, NAMES, UNUSED = scipy.stats.gamma(2.5), {"a", "b", "c"}, 70

class Beam:
    def stiffness(self):
        return 11

@functools.cache
def cached():
    return 12

@numba.njit
def jitted():
    return 13

def outer(k):
    @black_box(files=["solver.sh"])
    def score(x, power=14):
        import late
        parts = Beam().stiffness(), cached(), jitted(), beside.used(), late.VALUE, DATA, LAW.sf(x), NAMES, HERE
        return parts, k, power, score  # a comment
    return score

score = outer(15)
""",
    "beside.py": "def used():\n    return 16\n\ndef unused():\n    return 71\n",
    "late.py": "VALUE = 17\n",
    "data.txt": "18 0",
    "solver.sh": "echo 19",
}


def fingerprint_in(folder, old="", new=""):
    folder.mkdir()
    assert any(old in text for text in FILES.values())
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new))
    loading.forget()
    return fingerprint(loading.from_file(folder / "model.py", "score"))


@pytest.mark.parametrize("old", [*map(str, range(11, 20)), "2.5"])
def test_it_changes_with_anything_that_the_function_reaches(tmp_path, old):
    assert fingerprint_in(tmp_path / "a") != fingerprint_in(tmp_path / "b", old, "99")


@pytest.mark.parametrize(("old", "new"), [("70", "0"), ("71", "0"), ("a comment", "another"), ("class", "\n\nclass")])
def test_it_stays_when_the_rest_changes_or_the_folder_moves(tmp_path, old, new):
    assert fingerprint_in(tmp_path / "a") == fingerprint_in(tmp_path / "b", old, new)


def test_it_is_the_same_in_another_process(tmp_path):
    here = fingerprint_in(tmp_path / "a")
    program = "import model, raresim_dist.usercode.fingerprint as f; print(f.fingerprint(model.score))"
    there = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path / "a", env=environment(), text=True)
    assert there.strip() == here
