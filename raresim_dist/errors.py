"""Errors that are the user's to fix, and the checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input, which is the user's to mend. The message names the key, the value, and what would work.

    Raise it from a model or an estimator of your own, and the command line prints it without a traceback and exits
    with status 2. The keys of the enclosing settings are put in front of `key` on the way.

    Parameters
    ----------
    key : str
        The setting at fault, such as "level"; or "" if the caller names it.
    problem : str
        What is wrong with its value, and the cure.

    Examples
    --------
    >>> error = InputError("spread", "must be above 0, not -1")
    >>> print(error)
    spread: must be above 0, not -1
    >>> error.key
    'spread'
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class NotApplicableError(Exception):
    """Raised by an estimator that finds, while preparing, that it cannot serve a model."""


class RunError(RuntimeError):
    """The sweep cannot go on for a reason outside its input, such as a full disk."""


@contextmanager
def error_prefix(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(".".join(filter(None, (key, error.key))), error.problem) from None


def suggest(word: object, known: Iterable[object]) -> str:
    """The cure for an unknown word: its nearest neighbour and, if they are few, all the choices."""
    names = sorted(map(str, known))
    nearest = difflib.get_close_matches(str(word), names, 1) or difflib.get_close_matches(str(word).lower(), names, 1)
    guess = f"did you mean {nearest[0]}?" if nearest else ""
    choices = f"choose from {', '.join(names)}" if 0 < len(names) <= 60 else ""
    return " Or ".join(filter(None, (guess, choices))) or "there is nothing like it"


def real(key: str, value: object, *, above: float = -math.inf, least: float = -math.inf, below: float = math.inf,
         most: float = math.inf) -> float:  # fmt: skip
    """`value` as a finite float within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < math.inf:
        raise InputError(key, f"must be a finite number, not {value!r}")
    number = float(value)
    bounds = (("above", above, number > above), ("at least", least, number >= least),
              ("below", below, number < below), ("at most", most, number <= most))  # fmt: skip
    for words, bound, holds in bounds:
        if not holds:
            raise InputError(key, f"must be {words} {bound:g}, not {value}")
    return number


def whole_number(key: str, value: object, *, least: float = 1, most: float = 2**62) -> int:
    """`value` as an integer; `1e6` is accepted, since that is how people write counts."""
    number = real(key, value, least=least, most=most)
    if not number.is_integer():
        raise InputError(key, f"must be a whole number, not {value}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def boolean(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(key, f"must be true or false, not {value!r}")
    return value


def one_of(key: str, value: object, choices: Iterable[str]) -> str:
    """`value`, if it is among `choices`."""
    names = list(choices)
    if value not in names:
        raise InputError(key, f"{value!r} is unknown; {suggest(value, names)}")
    return str(value)
