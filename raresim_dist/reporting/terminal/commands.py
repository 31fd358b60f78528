"""Commands for the user to paste into a shell."""

import shlex
import shutil
import sys
from pathlib import Path

from raresim_dist.sweep.study.settings import Settings


def command(verb: str, settings: Settings, *words: str) -> str:
    """It names the program as it was called, if that is not on the PATH."""
    program = sys.argv[0] if Path(sys.argv[0]).name == "raresim" and not shutil.which("raresim") else "raresim"
    folder = [] if settings.results_dir == Path("results") else ["--results-dir", str(settings.results_dir)]
    return shlex.join([program, verb, settings.name, *words, *folder])
