"""OmegaConf's interpolations, with the resolvers that Hydra adds.

The names `now` and `hydra` may belong to a program that imports us, so they are rewritten and never registered.
"""

import re
import sys
import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from omegaconf import OmegaConf

from raresim_dist.sweep.study.config_files import reading

_RESOLVER = re.compile(r"(?<!\\)\$\{\s*(now|hydra|python_version)\s*:\s*")
_VERSION_PARTS = {"major": 1, "minor": 2, "micro": 3}


def _strftime(moment: float, pattern: str) -> str:
    return datetime.fromtimestamp(moment).astimezone().strftime(pattern)


def _python_version(level: str = "minor") -> str:
    return ".".join(map(str, sys.version_info[: _VERSION_PARTS[level]]))


OmegaConf.register_new_resolver("raresim.now", _strftime, replace=True)
OmegaConf.register_new_resolver("raresim.python_version", _python_version, replace=True)


def at_time(node: Any, moment: float) -> Any:
    """`node` with Hydra's resolvers replaced by ours, and each `${now:...}` tied to `moment`."""
    if isinstance(node, dict):
        return {name: at_time(part, moment) for name, part in node.items()}
    if isinstance(node, list):
        return [at_time(part, moment) for part in node]
    if not (isinstance(node, str) and "${" in node):
        return node
    ours = {"now": f"raresim.now:{moment:.6f},", "hydra": "hydra.", "python_version": "raresim.python_version:"}
    return _RESOLVER.sub(lambda found: "${" + ours[found[1]], node)


def interpolated(config: dict[str, Any], context: Mapping[str, Any] | None = None, key: str = "config") -> Any:
    """`config` with its interpolations resolved; or itself, at once, if it has none. They may refer to `context`."""
    text = repr(config)
    if "${" not in text and "'???'" not in text:
        return config
    if context is None or not any(name in text for name in context):
        context = {}
    with reading(key):
        tree = OmegaConf.create(at_time({**context, **config}, time.time()))
        if not context:
            return OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
        return {name: _plain(tree[name]) for name in config}


def _plain(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True) if OmegaConf.is_config(node) else node
