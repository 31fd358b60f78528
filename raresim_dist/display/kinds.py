"""Which rows have a figure of their own. Telling that needs no Matplotlib, which is slow to load."""

from collections.abc import Mapping
from typing import Any

from raresim_dist.statistics.outputs import ELASTICITY_OF


def figure_kind(row: Mapping[str, Any]) -> str | None:
    curve, failures = (row["extra"].get(name) for name in ("curve", "failures"))
    if isinstance(curve, Mapping) and any(curve.get("estimates", ())):
        return "curve"
    if isinstance(failures, Mapping) and failures.get("weights") and failures.get("values"):
        return "failures"
    return "elasticities" if elasticities_of(row) else None


def elasticities_of(row: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Those of a gradient, by their arguments."""
    outputs = {name: output for name, output in row["outputs"].items() if output["estimate"] is not None}
    return {name.removeprefix(ELASTICITY_OF): outputs[name] for name in outputs if name.startswith(ELASTICITY_OF)}
