"""Setting dotted keys in a config of plain dicts and lists.

It is Hydra's merge but for one thing: a mapping that names another `dist` or `_target_` starts afresh, since the
parameters of the old family would silently change the new one.
"""

import math
from collections.abc import Mapping
from typing import Any

from raresim_dist.errors import InputError

DELETED = object()
_KINDS = ("dist", "_target_")


def assigned(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `config` with `settings` applied; `config` is left as it was."""
    result = dict(config)
    for key in sorted(settings, key=lambda key: key.rpartition(".")[2] not in _KINDS):
        result = _with(result, key.split("."), settings[key], key)
    return result


def _with(node: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return merged(node, value)
    head, rest = path[0], path[1:]
    if isinstance(node, list):
        if not (head.isdigit() and int(head) < len(node)):
            raise InputError(key, f"{head!r} is not a place in a list of {len(node)}; they count from 0")
        replacement = [] if value is DELETED and not rest else [_with(node[int(head)], rest, value, key)]
        return [*node[: int(head)], *replacement, *node[int(head) + 1 :]]
    if not isinstance(node, dict):
        if node is not None and head not in _KINDS:
            raise InputError(key, f"{node!r} has no part named {head!r}")
        node = {}
    if value is DELETED and not rest:
        if head not in node:
            raise InputError(key, "is not set, so it cannot be deleted")
        return {name: part for name, part in node.items() if name != head}
    if head in _KINDS and not rest:
        return merged(node, {head: value})
    return {**node, head: _with(node.get(head), rest, value, key)}


def merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    if any(kind in new and new[kind] != old.get(kind) for kind in _KINDS):
        return {**({"size": old["size"]} if "size" in old and "dist" in new else {}), **new}
    return {**old, **{name: merged(old.get(name), part) for name, part in new.items()}}


def flattened(node: Any, prefix: str) -> dict[str, Any]:
    """The leaves of a config under dotted keys."""
    if not isinstance(node, Mapping):
        return {prefix: node}
    return {key: leaf for name, part in node.items() for key, leaf in flattened(part, f"{prefix}.{name}").items()}


def tidied(node: Any) -> Any:
    """The config with each float that rounding has pushed off a short decimal put back, so 0.1 + 0.2 is 0.3."""
    if isinstance(node, dict):
        return {name: tidied(part) for name, part in node.items()}
    if isinstance(node, list):
        return [tidied(part) for part in node]
    if isinstance(node, float) and math.isfinite(node):
        short = float(f"{node:.12g}")
        return short if abs(short - node) <= 2 * math.ulp(node) and abs(short) != 1 else node  # 1 − 1e-16 is meant
    return node
