"""One field of a table: whether it is a number, which one, and what a column's name says of its unit."""

import re
import unicodedata

from raresim_dist.errors import InputError

_NUMBER = r"[-+−]?[.,]?\d[\d.．,\s']*+([eE][-+−]?\d+)?"
_NUMERIC = re.compile(rf"{_NUMBER}(\s*%|/\d+)?")
_NO_VALUE = (
    r"[-–—?.*]+|n[./]?[ad]\.?|<na>|nan|nat|null|none|nil|[-+]?(inf|infinity|∞)|missing|unknown|censored|pending|tbd"
    r"|error|err:\d+|=.+|[<>≤≥].+"
)
SPREADSHEET_ERROR = r"#[A-ZÀ-Ü][A-ZÀ-Ü/0_]*[!?]|#N/?[ADBV]\b|#{3,}(?=[,;\t])"
_BEFORE = r"[~≈($€£¥']|ca\.|circa|approx\.?|about|over|under|above|below|up to|at (least|most)|(more|less) than|usd|eur"
_AFTER = r"[)+*%$€£¥]|[a-zµ°]{1,3}"
_VALUE = re.compile(rf"{_NO_VALUE}|{SPREADSHEET_ERROR}|#+|-?({_BEFORE})?\s*{_NUMBER}\s*({_AFTER})?", re.IGNORECASE)
_PARTS = {  # a word in a column's name, and how many of them make a whole
    r"%|per ?cent(age)?|pct": 100,
    r"‰|per ?mille": 1000,
    r"bps?|basis points?": 10**4,
    r"ppm": 10**6,
}
_FACTOR = re.compile(
    r"\d ?e-?\d|10 ?(\^|\*\*|[-−]\d)|(\b(x|per|in)|[×*/]) ?(10[0 ,]*0|hundred|thousand|million)|\bfit\b"
)


def plain_name(name: str) -> str:
    """A header without what people vary: letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_of(name: str) -> list[str]:
    """The words of a name, whether it is written as `failure rate`, `failure_rate` or `FailureRate`."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_numeric(field: str) -> bool:
    return _NUMERIC.fullmatch(field) is not None


def is_value(field: str) -> bool:
    """Whether it is a number or stands for one, as >100, $12 and #N/A do. Such a field is no title and no name."""
    return is_numeric(field) or _VALUE.fullmatch(field) is not None


def number_in(field: str) -> float | None:
    text = unicodedata.normalize("NFKC", field).replace("−", "-").replace(",", ".")
    above, slash, below = text.removesuffix("%").partition("/")
    try:
        value = float(above) / float(below) if slash else float(above)
    except (ValueError, ZeroDivisionError):
        return None
    return None if "_" in text else value / 100 if text.endswith("%") else value


def parts_in_one(name: str) -> int:
    """100 for a column named `failure (%)`, a million for `ppm`, and 1 for a name with no such unit."""
    text = re.sub(r"\d\s*%", " ", _spaced(name))  # the 95% of a bound is no unit
    for pattern, parts in _PARTS.items():
        if re.search(rf"(?<![a-z])({pattern})(?![a-z])", text.replace("%", " % ").replace("‰", " ‰ ")):
            return parts
    return 1


def unit_note(name: str) -> list[str]:
    parts = parts_in_one(name)
    return [f"divided by {parts:,}, as that name says"] if parts > 1 else []


def refuse_factor(name: str) -> None:
    """A heading such as `failure (×1000)` means multiplied to some, and to be multiplied to others."""
    if _FACTOR.search(_spaced(name)):
        raise InputError("", f"the name {name!r} holds a factor; apply it to the values, and take it out of the name")


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", unicodedata.normalize("NFKC", name)).casefold()
