"""Short texts for a row: its name, its estimate and its state."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from raresim_dist.display.kinds import is_search
from raresim_dist.display.text import counted, cut, number

Row = Mapping[str, Any]


def varied_keys(rows: Iterable[Row]) -> dict[tuple[str, str], list[str]]:
    """For ("model", name) and ("estimator", name), the parameters that take more than one value under that name."""
    groups: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        own = {key: value for key, value in row["params"].items() if key.startswith("estimator.")}
        groups["estimator", row["estimator"]].append(own)
        others = {key: value for key, value in row["params"].items() if key not in own}
        groups["model", row["model"]].append(others | {"replicate": row["replicate"]})
    return {
        name: [key for key in {key: None for member in members for key in member}
               if any(member.get(key) != members[0].get(key) for member in members)]
        for name, members in groups.items()
    }  # fmt: skip


def short_key(key: str) -> str:
    return key.partition(".")[2] or key


def parameter(row: Row, key: str) -> str:
    value = row["replicate"] if key == "replicate" else row["params"].get(key)
    if isinstance(value, float):
        return f"{value:.10g}"
    return cut("" if value is None else value if isinstance(value, str) else json.dumps(value), 40)


def settings_text(row: Row, keys: Iterable[str]) -> str:
    return " ".join(f"{short_key(key)}={parameter(row, key)}" for key in keys if parameter(row, key))


def named(row: Row, role: str, keys: Iterable[str]) -> str:
    """The row's model or estimator with the settings under `keys`, such as "mm1_wait level=13"."""
    return f"{row[role]} {settings_text(row, keys)}".strip()


def title(row: Row, varied: Mapping[tuple[str, str], list[str]]) -> str:
    """Such as "mm1_wait level=13 · siegmund"."""
    text = " · ".join(named(row, role, varied.get((role, row[role]), ())) for role in ("model", "estimator"))
    return f"{text} (outdated)" if row.get("outdated") else text


def is_pilot(row: Row) -> bool:
    """Its budget ran out while it was being prepared, and its estimate is that of a pilot run."""
    return "pilot_only" in row["warning_codes"]


def estimate(row: Row) -> str:
    if row["estimate"] is None and row["status"] == "exhausted":
        return "no estimate"
    text = "no hits" if row["estimate"] == 0 and row["std_error"] is None else number(row["estimate"])
    return f"{text} (pilot)" if is_pilot(row) else text


def speedup(row: Row) -> str:
    if is_search(row):
        return "–"
    return "solved" if row.get("solved") else number(row["speedup"], 2)


def state(row: Row) -> str:
    """Such as "done, chose siegmund, 1 warning"."""
    parts = ["outdated", row["status"]] if row.get("outdated") else [row["status"]]
    if chosen := row["extra"].get("chosen"):
        parts.append(f"chose {chosen}")
    if row["warnings"]:
        parts.append(counted(len(row["warnings"]), "warning"))
    return ", ".join(parts)


def why_not_done(row: Row) -> str:
    return f"{row['status']}: {row['reason'] or 'not finished'}"


def choice(row: Row) -> str:
    """What a race of estimators chose and why, if the row is of one."""
    chosen, why = row["extra"].get("chosen"), row["extra"].get("why")
    if not chosen:
        return ""
    text = f"{row['estimator']} chose {chosen}"
    return f"{text}: {why}" if why else text
