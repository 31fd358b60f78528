import contextlib

import pytest

from tests import faults
from tests.support import bits, exported, raresim
from tests.system.hosts import Lab
from tests.system.sweeps import UNTRACKED


@pytest.fixture
def lab(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Lab(tmp_path, stack)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The bits of the sweep when it runs in one process and nothing happens to it."""
    folder = tmp_path_factory.mktemp("undisturbed")
    faults.config_dir(folder)
    raresim("run", *UNTRACKED, "runner=inline", cwd=folder)
    return bits(exported("a", folder))
