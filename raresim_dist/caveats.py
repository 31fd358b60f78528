"""Warnings about a result, as data: a code for programs, and a text for people."""

from collections.abc import Iterable
from typing import Any

OTHER = "other"  # the code of a warning that was given as a bare text


class Caveat(str):
    """A warning. It is its own text: what was found, then what follows from that, then what to do about it.

    >>> caveat = Caveat("few_hits", "only 3 replications hit", "the interval is too narrow", "raise the budget")
    >>> caveat.code, caveat.finding
    ('few_hits', 'only 3 replications hit')
    >>> print(caveat)
    only 3 replications hit, so the interval is too narrow; raise the budget
    """

    code: str
    finding: str

    def __new__(cls, code: str, finding: str, consequence: str = "", cure: str = "") -> "Caveat":
        text = f"{finding}, so {consequence}" if consequence else finding
        caveat = super().__new__(cls, f"{text}; {cure}" if cure else text)
        caveat.code, caveat.finding = code, finding
        return caveat

    @classmethod
    def restored(cls, code: str, finding: str, text: str) -> "Caveat":
        caveat = cls(code, text)
        caveat.finding = finding
        return caveat

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restored, (self.code, self.finding, str(self))


def as_caveats(warnings: Iterable[str]) -> list[Caveat]:
    return [warning if isinstance(warning, Caveat) else Caveat(OTHER, warning) for warning in warnings]
