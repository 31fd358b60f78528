"""Short forms of numbers and texts. Only the standard library is used, since `raresim status` must start at once."""

import math
from collections.abc import Mapping

Outputs = Mapping[str, Mapping[str, float | None]]  # by name: estimate, std_error, ci_low and ci_high

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def cut(text: str, most: int) -> str:
    """On one line, and with no character that could steer a terminal."""
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def percent(share: float | None, sign: str = "") -> str:
    """With two digits at least; `sign` is "+" to show one always."""
    if share is None:
        return "–"
    if abs(share) < 1e-4:
        return f"{100 * share:{sign}.2g}%" if abs(share) > 1e-12 else "0%"
    return f"{sign if share > 0 else ''}{number(100 * share, 3 if abs(share) >= 0.1 else 2)}%"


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


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "cell"), counted(2000, "cell")
    ('1 cell', '2,000 cells')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def largest_outputs(outputs: Outputs, most: int) -> list[str]:
    """The names of all in their own order or, if they are more than `most`, of the largest in size."""
    if len(outputs) <= most:
        return list(outputs)
    return sorted(outputs, key=lambda name: abs(outputs[name]["estimate"] or 0.0), reverse=True)[:most]


def output_lines(outputs: Outputs, most: int) -> list[tuple[str, str, str]]:
    """The name, estimate and interval of each of the largest, and a last line that counts the others."""
    shown = {name: outputs[name] for name in largest_outputs(outputs, most)}
    lines = [(cut(name, 40), number(x["estimate"]), interval(x["ci_low"], x["ci_high"])) for name, x in shown.items()]
    if len(outputs) > most:
        lines.append((f"and {len(outputs) - most:,} more", "", ""))
    return lines
