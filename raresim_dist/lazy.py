"""Starting quickly: public names are imported on first use, so that a command loads only the families that it runs."""

import gc
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


def exports(package: str, homes: Iterable[str]) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__all__`, `__getattr__` and `__dir__`. Each of `homes` is "submodule:name", or a submodule."""
    home_of = {home.rpartition(":")[2]: home for home in homes}

    def fetch(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        submodule, _, attribute = home_of[name].partition(":")
        module = import_module(f"{package}.{submodule}")
        return getattr(module, attribute) if attribute else module

    def listed() -> list[str]:
        return sorted({*home_of, *(name for name in vars(sys.modules[package]) if name.startswith("__"))})

    return sorted(home_of), fetch, listed


@contextmanager
def lasting() -> Iterator[None]:
    """Around heavy imports in a process of our own. Searching their objects for garbage would cost it a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
