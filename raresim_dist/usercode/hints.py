"""What a user can tell us about a function that we cannot see for ourselves."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from raresim_dist.errors import InputError, real

F = TypeVar("F", bound=Callable[..., Any])

PYTHON_SECONDS = 1e-3  # the nominal cost of a call to a function that is not compiled: a guess on the slow side


@dataclass(frozen=True)
class Hint:
    seconds: float
    contents: tuple[str, ...]  # hashes of its files


def black_box(*, seconds: float = PYTHON_SECONDS, files: Iterable[str | Path] = ()) -> Callable[[F], F]:
    """Mark a function to be called as it is, one point at a time: never compiled, and never given arrays.

    Use it for a slow solver or an outside program, or where compiled code is found to differ from Python.

    Parameters
    ----------
    seconds : float
        The rough time of one call, from which pilots and chunks are sized.
    files : paths
        The programs and data that it uses, relative to its own file. When one of them changes, old results are not
        merged with new ones. They are not sent to other machines.

    Examples
    --------
    >>> @black_box(seconds=2)
    ... def overload(load, strength):
    ...     return load - strength
    >>> overload(3, 1)
    2
    """
    seconds = real("black_box.seconds", seconds, above=0)

    def mark(function: F) -> F:
        folder, contents = Path(inspect.getfile(function)).parent, []
        for file in [files] if isinstance(files, str | Path) else files:
            try:
                with (folder / file).open("rb") as stream:
                    contents.append(hashlib.file_digest(stream, "sha256").hexdigest())
            except OSError as error:
                raise InputError("black_box.files", f"cannot read {folder / file}: {error.strerror}") from None
        function.raresim_hint = Hint(seconds, tuple(contents))  # type: ignore[attr-defined]
        return function

    return mark


def hint_of(function: Callable[..., Any]) -> Hint | None:
    return (
        hint_of(function.func) if isinstance(function, functools.partial) else getattr(function, "raresim_hint", None)
    )
