import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT

# Property tests are seeded and quick. They have no deadline, since the first example may compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The `raresim` command from a built wheel, and the environment in which it comes before the working tree."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("raresim_dist", "conf"):
        shutil.copytree(ROOT / name, folder / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", folder, folder / "source"], check=True)
    subprocess.run([*pip, "install", *offline, "--target", folder / "site", *folder.glob("*.whl")], check=True)
    sources = {path.relative_to(folder / "source") for path in (folder / "source/raresim_dist").rglob("*.py")}
    assert sources <= {path.relative_to(folder / "site") for path in (folder / "site").rglob("*.py")}
    return folder / "site/bin/raresim", {"PYTHONPATH": str(folder / "site")}
