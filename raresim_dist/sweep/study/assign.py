"""Setting dotted keys in a config of plain dicts and lists.

It is Hydra's merge but for one thing: a mapping that names another `dist` or `_target_` starts afresh, since the
parameters of the old family would silently change the new one.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from raresim_dist.errors import InputError
from raresim_dist.sweep.study.paths import as_written

Setting = tuple[str, Any]

KINDS = ("dist", "_target_")
_ABSENT = object()
_UNTIDY = (dict, list, float)
_REFERENCE = re.compile(r"\$\{(\w[\w.]*)\}")


@dataclass(frozen=True)
class Deletion:
    """`~key`, or `~key=expected`, which holds only if the key has that value."""

    expected: Any = None
    must_exist: bool = True


def assigned(config: Mapping[str, Any], settings: Mapping[str, Any] | Iterable[Setting]) -> dict[str, Any]:
    """A copy of `config` with `settings` applied in order; `config` is left as it was."""
    result = dict(config)
    for key, value in _kinds_first(settings.items() if isinstance(settings, Mapping) else settings):
        if isinstance(value, Deletion):
            is_there = _selected(result, key) is not _ABSENT
            _check_deletion(key, value, result if is_there else config)  # another `dist` may have taken it away
            if not is_there:
                continue
        result = _with(result, key.split("."), value, key, result)
    return result


def _kinds_first(settings: Iterable[Setting]) -> list[Setting]:
    """A `dist` or `_target_` moves ahead of the parameters given with it, which it would otherwise drop."""
    ordered: list[Setting] = []
    for key, value in settings:
        place = len(ordered)
        if key.rpartition(".")[2] in KINDS and not isinstance(value, Deletion):
            while place and not _must_precede(*ordered[place - 1], key):
                place -= 1
        ordered.insert(place, (key, value))
    return ordered


def _must_precede(key: str, value: Any, kind: str) -> bool:
    """Whether this setting, coming after the key `kind`, could undo it."""
    if key.rpartition(".")[2] in KINDS:
        return kind.startswith(key.rpartition(".")[0])
    if not kind.startswith(f"{key}."):
        return False
    for name in kind.removeprefix(f"{key}.").split("."):
        if not isinstance(value, dict) or any(other in value for other in KINDS):
            return True
        value = value.get(name, {})
    return False


def _check_deletion(key: str, deletion: Deletion, config: Mapping[str, Any]) -> None:
    found = _selected(config, key)
    if found is _ABSENT:
        if deletion.must_exist or deletion.expected is not None:
            raise InputError(key, "is not set, so it cannot be deleted")
    elif deletion.expected is not None:
        name = key.rpartition(".")[2]
        if "${" in repr(found):
            from raresim_dist.sweep.study.interpolation import interpolated  # the light commands do without OmegaConf

            found = interpolated({"_found_": f"${{{key}}}"}, config, key)["_found_"]
        if (found := as_written({name: found})[name]) != deletion.expected:
            cure = f"write ~{key} to delete it whatever its value"
            raise InputError(key, f"is {found!r} and not {deletion.expected!r}, so it cannot be deleted; {cure}")


def _selected(node: Any, key: str) -> Any:
    for name in key.split("."):
        if isinstance(node, list) and name.isdigit() and int(name) < len(node):
            node = node[int(name)]
        elif isinstance(node, Mapping) and name in node:
            node = node[name]
        else:
            return _ABSENT
    return node


def _with(node: Any, path: list[str], value: Any, key: str, root: Mapping[str, Any]) -> Any:
    if not path:
        return merged(node, value, root)
    head, rest = path[0], path[1:]
    deleting = isinstance(value, Deletion) and not rest
    if isinstance(node, list):
        if not (head.isdigit() and int(head) < len(node)):
            raise InputError(key, f"{head!r} is not a place in a list of {len(node)}; they count from 0")
        replacement = [] if deleting else [_with(node[int(head)], rest, value, key, root)]
        return [*node[: int(head)], *replacement, *node[int(head) + 1 :]]
    if not isinstance(node, dict):
        if node not in (None, "???") and head not in KINDS:
            raise InputError(key, f"{node!r} has no part named {head!r}")
        node = {}
    if deleting:
        return {name: part for name, part in node.items() if name != head}
    if head in KINDS and not rest:
        return merged(node, {head: value}, root)
    return {**node, head: _with(node.get(head), rest, value, key, root)}


def merged(old: Any, new: Any, root: Mapping[str, Any], completing: bool = False) -> Any:
    """`new` over `old`, a part of `root`. If `completing`, what came before any `dist` or `_target_` stays."""
    if isinstance(new, str) and new == "???" and old is not None:
        return old
    if isinstance(new, dict) and isinstance(old, str) and (reference := _REFERENCE.fullmatch(old)):
        old = _selected(root, reference[1])
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    changes_kind = any(kind in new and new[kind] != old.get(kind) for kind in KINDS)
    if changes_kind and (not completing or any(kind in old for kind in KINDS)):
        return {**({"size": old["size"]} if "size" in old and "dist" in new else {}), **new}
    return {**old, **{name: merged(old.get(name), part, root, completing) for name, part in new.items()}}


def flattened(node: Any, prefix: str) -> dict[str, Any]:
    """The leaves of a config under dotted keys."""
    if not isinstance(node, Mapping):
        return {prefix: node}
    return {key: leaf for name, part in node.items() for key, leaf in flattened(part, f"{prefix}.{name}").items()}


def tidied(node: Any) -> Any:
    """The config with each float that rounding has pushed off a short decimal put back, so 0.1 + 0.2 is 0.3."""
    if isinstance(node, dict):
        return {name: tidied(part) if isinstance(part, _UNTIDY) else part for name, part in node.items()}
    if isinstance(node, list):
        return [tidied(part) for part in node]
    if isinstance(node, float) and math.isfinite(node):
        short = float(f"{node:.12g}")
        return short if abs(short - node) <= 2 * math.ulp(node) and abs(short) != 1 else node  # 1 − 1e-16 is meant
    return node
