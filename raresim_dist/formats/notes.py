"""Saying what was read from a file, once however many cells name it.

A note goes through `logging`, which writes to standard error unless the program has arranged otherwise.
"""

import functools
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from raresim_dist.formats.labelled import listed

_log = logging.getLogger("raresim_dist.files")


def say_read(source: Path | str, notes: Iterable[str]) -> None:
    say(f"Read {str(source).replace('/./', '/')}: {'; '.join(notes)}.")


@functools.cache
def say(note: str) -> None:
    _log.warning("%s", note)


def forget() -> None:
    """Let a new run say everything again."""
    say.cache_clear()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def skipped(noun: str, numbers: Sequence[int], unit: str = "line") -> list[str]:
    """A note on what was left out and where, or no note if nothing was."""
    if not numbers:
        return []
    return [f"skipped {counted(len(numbers), noun)} ({unit if len(numbers) == 1 else unit + 's'} {listed(numbers)})"]
