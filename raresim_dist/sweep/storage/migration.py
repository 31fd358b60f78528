"""Records of ledger format 1, as format 2 has them. Nothing is lost, and no number changes.

Format 2 keeps a tally's moments by column, with its sums by batch beside them; gives each warning a code; has two more
limits in a budget; and says of plans and rows whether they are solved.

A driver rewrites the ledger with these, and a reader applies them as it reads. Each leaves a record of format 2 as it
is, since a driver may migrate the file under a reader.
"""

import math
from collections.abc import Callable
from typing import Any

from raresim_dist.caveats import OTHER

Record = dict[str, Any]


def config(old: Record) -> Record:
    return old | {"budget": {"work": None, "absolute_error": None} | old["budget"]}


def row(old: Record) -> Record:
    needed_no_samples = old["estimate"] is not None and not old["samples"]
    solved = needed_no_samples or bool(old["extra"].get("zero_variance")) or "variance_ratio" in old["extra"]
    added = {"solved": solved, "outputs": {}, "correlation": {}, "warning_codes": [OTHER] * len(old["warnings"])}
    return old | {name: value for name, value in added.items() if name not in old}


def progress(old: Record) -> Record:
    return old | {"total": tally(old["total"])}


def setup(old: Record) -> Record:
    if "work_per_sample" in old:
        return old
    plan = old["plan"]
    warnings = [(OTHER, text, text) for text in plan["warnings"]]
    plan = {"solved": plan["reading"]["exact_variance"], **plan, "warnings": warnings}
    return old | {"plan": plan, "work_per_sample": plan["work_per_sample"] or 1.0}


def tally(old: Record) -> Record:
    if "columns" in old:
        return old
    counts, shares, below = dict(old["counts"]), dict(old["shares"]), old["denominators"]
    columns, cross, batches = {"values": old["values"]}, None, None
    if below:
        columns["denominators"] = below
        cross = [[old["values"]["m2"], old["cross"]], [old["cross"], below["m2"]]]
    if "batch samples" in counts:
        sums, plain = [shares.pop("batch values")], counts.pop("batch denominators")
        if below:
            sums.append([math.ldexp(total, -below["exponent"]) for total in plain])
        batches = {"samples": counts.pop("batch samples"), "sums": sums}
    costs = {name: old[name] for name in ("work", "seconds", "truncated")}
    return {"columns": columns, "cross": cross, **costs, "counts": counts, "shares": shares, "batches": batches}


# For each column of each table that holds JSON, its change.
CHANGES: dict[str, dict[str, Callable[[Record], Record]]] = {
    "cells": {"config": config, "row": row, "progress": progress},
    "setups": {"data": setup},
    "chunks": {"tally": tally},
}
