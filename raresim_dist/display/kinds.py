"""Which rows have a figure of their own. Telling that needs no Matplotlib, which is slow to load."""

from collections.abc import Mapping
from typing import Any

from raresim_dist.statistics.names import ELASTICITY_OF


def figure_kind(row: Mapping[str, Any]) -> str | None:
    curve, failures = row["extra"].get("curve"), weighted_sample(row)
    if isinstance(curve, Mapping) and any(curve.get("estimates", ())):
        return "curve"
    if failures.get("weights") and failures.get("values"):
        return "failures" if "failures" in row["extra"] else "draws"
    if is_search(row):
        return "progress"
    return "elasticities" if elasticities_of(row) else None


def weighted_sample(row: Mapping[str, Any]) -> Mapping[str, Any]:
    """Its failures, or its draws from a posterior. It is empty if there are neither."""
    found = row["extra"].get("failures", row["extra"].get("draws"))
    return found if isinstance(found, Mapping) else {}


def is_search(row: Mapping[str, Any]) -> bool:
    progress = row["extra"].get("progress")
    return isinstance(progress, Mapping) and {"work", "values", "sign"} <= progress.keys()


def elasticities_of(row: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Those of a gradient, by their arguments."""
    outputs = {name: output for name, output in row["outputs"].items() if output["estimate"] is not None}
    return {name.removeprefix(ELASTICITY_OF): outputs[name] for name in outputs if name.startswith(ELASTICITY_OF)}
