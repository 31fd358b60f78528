"""Starting quickly: public names are imported on first use, so that a command loads only the families that it runs."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any


def exports(package: str, homes: Mapping[str, str]) -> tuple[list[str], Callable[[str], Any]]:
    """A package's `__all__` and `__getattr__`, from a mapping of each submodule to the names that it holds."""
    home_of = {name: home for home, names in homes.items() for name in names.split()}

    def fetch(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{home_of[name]}")
        return module if name == home_of[name] and hasattr(module, "__path__") else getattr(module, name)

    return sorted(home_of), fetch


@contextmanager
def lasting() -> Iterator[None]:
    """Around heavy imports in a process of our own. Searching their objects for garbage would cost it a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
