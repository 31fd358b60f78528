"""Whose code is it? Libraries are installed on every worker; the user's own code is not, and it changes."""

import functools
import site
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

_OURS = Path(__file__).resolve().parents[1]


@functools.cache
def is_users_file(file: str) -> bool:
    if file.startswith("<frozen"):
        return False
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), str(_OURS)]
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not (installed or any(path.is_relative_to(Path(folder).resolve()) for folder in folders))


def is_users_module(name: str | None) -> bool:
    """A module that cannot be found was the user's too: its code came to this worker by value."""
    module = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return True
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return isinstance(file, str) and file.endswith(".py") and is_users_file(file)
