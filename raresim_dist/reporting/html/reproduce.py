"""A study that runs a sweep's cells again, made from the configs in its ledger."""

import json
from collections.abc import Sequence
from typing import Any

from raresim_dist.reporting.pooled import grouped

Config = dict[str, Any]
_ROLES = ("model", "estimator")


def study_files(name: str, configs: Sequence[Config]) -> dict[str, str]:
    """The text of each file, by its path. Cells that were given their objects from Python have no config to go by."""
    configs = [config for config in configs if all(config[role]["config"] is not None for role in _ROLES)]
    repeats = grouped(configs, lambda config: json.dumps(config | {"replicate": None})).values()
    points = [_settings(alike[0]) | {"replicates": 1 + max(one["replicate"] for one in alike)} for alike in repeats]
    if not points:
        return {}
    shared, files = _common(points), dict[str, str]()
    points = [{key: value for key, value in point.items() if key not in shared} for point in points]
    for role in _ROLES:
        parts = [alike[0][role] for alike in repeats]
        named = grouped(parts, lambda part: part["name"])
        bases = {name: _common([part["config"] for part in alike]) for name, alike in named.items()}
        files |= {f"{role}/{name}.yaml": _yaml(base) for name, base in bases.items()}
        for point, part in zip(points, parts, strict=True):
            point[role] = part["name"]
            point |= {f"{role}.{key}": value for key, value in part["config"].items() if key not in bases[part["name"]]}
    grid = "".join(f"    - {_flow(point)}\n" for point in points)
    return {"study.yaml": f"{_yaml({'name': f'{name}-again'} | shared)}grid:\n  together:\n{grid}"} | files


def _settings(config: Config) -> Config:
    settings = {key: config[key] for key in ("seed", "confidence", "budget")}
    optional = {"vars": config.get("vars"), "common_random_numbers": config.get("paired")}
    return settings | {key: value for key, value in optional.items() if value}


def _common(configs: Sequence[Config]) -> Config:
    """The keys with one value in all. The order inside a value counts, since it decides who gets which number."""
    return {
        key: value
        for key, value in configs[0].items()
        if all(key in config and _flow(config[key]) == _flow(value) for config in configs)
    }


def _yaml(config: Config) -> str:
    return "".join(f"{key}: {_flow(value)}\n" for key, value in config.items())


def _flow(value: Any) -> str:
    """On one line, in YAML's flow style, with every text quoted so that none is read back as a number."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    text = json.dumps(value, ensure_ascii=False)
    return text.replace("Infinity", ".inf") if isinstance(value, float) else text
