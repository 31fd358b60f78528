"""Code that we write at run time, as modules that Numba can cache."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from raresim_dist.jit import cache_root

_HEADER = """from math import erf, erfc, gamma, lgamma

import numpy as np

from numba import carray
from raresim_dist.jit import unfused
from raresim_dist.usercode.expressions.operations import call_address, cbrt, largest, maximum, minimum, sort
from raresim_dist.usercode.expressions.operations import vector_at, where
"""
_modules: dict[str, ModuleType] = {}


def file_of(source: str) -> Path:
    name = f"raresim_expression_{hashlib.sha256((_HEADER + source).encode()).hexdigest()[:20]}"
    (folder := cache_root() / "expressions").mkdir(parents=True, exist_ok=True)
    return folder / f"{name}.py"


def write_whole(path: Path, text: str) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(text)
    os.utime(draft, (0, 0))  # Numba's cache is void once the time changes, as when two workers write this
    draft.replace(path)


def module_of(source: str, names: Mapping[str, Any]) -> ModuleType:
    """Numba caches only what has a file. `source` must hold a hash of the globals `names`."""
    if source not in _modules:
        if not (path := file_of(source)).exists():
            write_whole(path, _HEADER + source)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec and spec.loader
        module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        vars(module).update(names)
        _modules[source] = module
    return _modules[source]
