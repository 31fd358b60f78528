"""Short names for cells, and short forms of numbers."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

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


def cut(text: str, most: int) -> str:
    """On one line, and with no character that could steer a terminal."""
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def settings_text(row: Row, keys: Iterable[str]) -> str:
    return " ".join(f"{short_key(key)}={parameter(row, key)}" for key in keys if parameter(row, key))


def named(row: Row, role: str, keys: Iterable[str]) -> str:
    """The row's model or estimator with the settings under `keys`, such as "mm1_wait level=13"."""
    return f"{row[role]} {settings_text(row, keys)}".strip()


def title(row: Row, varied: Mapping[tuple[str, str], list[str]]) -> str:
    """Such as "mm1_wait level=13 · siegmund"."""
    sides = (named(row, role, varied.get((role, row[role]), ())) for role in ("model", "estimator"))
    return " · ".join(sides) + " (outdated)" * bool(row.get("outdated"))


def estimate(row: Row) -> str:
    return "no hits" if row["estimate"] == 0 and row["std_error"] is None else number(row["estimate"])


def speedup(row: Row) -> str:
    return "solved" if row.get("solved") else number(row["speedup"], 2)


def state(row: Row) -> str:
    """Such as "done, chose siegmund, 1 warning"."""
    count, chosen = len(row["warnings"]), row["extra"].get("chosen")
    parts = [row["status"], chosen and f"chose {chosen}", count and f"{count} warning{'s' * (count > 1)}"]
    return ", ".join(filter(None, [row.get("outdated") and "outdated", *parts]))


def choice(row: Row) -> str:
    """What a race of estimators chose and why, if the row is of one."""
    chosen, why = row["extra"].get("chosen"), row["extra"].get("why")
    return f"{row['estimator']} chose {chosen}" + f": {why}" * bool(why) if chosen else ""


def percent(share: float | None, sign: str = "") -> str:
    """With two digits at least; `sign` is "+" to show one always."""
    if share is None:
        return "–"
    if abs(share) < 1e-4:
        return f"{100 * share:{sign}.2g}%" if abs(share) > 1e-12 else "0%"
    return f"{sign * (share > 0)}{number(100 * share, 3 if abs(share) >= 0.1 else 2)}%"


def _needs_no_exponent(size: float) -> bool:
    return 0.01 <= size < 9999


def number(value: float | None, digits: int = 4) -> str:
    if value is None or value == 0:
        return "–" if value is None else "0"
    if _needs_no_exponent(abs(value)):
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def interval(low: float | None, high: float | None) -> str:
    """With a shared exponent, and enough digits to tell the ends apart: [8.41, 8.58]e-10."""
    if low is None or high is None:
        return "–"
    size = max(abs(low), abs(high))
    exponent = 0 if size == 0 or _needs_no_exponent(size) else math.floor(math.log10(size))
    low, high = low / 10.0**exponent, high / 10.0**exponent
    decimals = min(max(1 - math.floor(math.log10(high - low)), 1), 7) if high > low else 3
    return f"[{low:.{decimals if low else 0}f}, {high:.{decimals}f}]" + (f"e{exponent}" if exponent else "")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"
