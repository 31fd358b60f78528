"""Old homes of public names, so that programs, `_target_` strings and pickles that use them keep working."""

import sys
from collections.abc import Callable, Collection, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "raresim_dist.models.code": "raresim_dist.usercode",
    "raresim_dist.models.code.hints": "raresim_dist.usercode.hints",
    "raresim_dist.streams.catalog": "raresim_dist.distributions.catalog",
    "raresim_dist.streams.distribution": "raresim_dist.distributions.distribution",
    "raresim_dist.sweep.quiet_ray": "raresim_dist.sweep.execution.ray.quiet",
    "raresim_dist.sweep.result": "raresim_dist.sweep.storage.result",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(MODULES[module.__name__])
        vars(module).update({name: part for name, part in vars(home).items() if not name.startswith("__")})


def install() -> None:
    if not any(isinstance(finder, _Aliases) for finder in sys.meta_path):
        sys.meta_path.append(_Aliases())


def moved_names(module: str, home: str, names: Collection[str]) -> Callable[[str], Any]:
    """A `__getattr__` for a module whose `names` now live in `home`."""

    def fetch(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(home), name)

    return fetch
