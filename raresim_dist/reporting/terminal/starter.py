"""The study that `raresim init` writes."""

import shlex
from pathlib import Path

from raresim_dist.errors import InputError
from raresim_dist.sweep.study.config_files import PACKAGED

_FILES = ("model.py", "study.yaml")


def write_starter(folder: Path) -> str:
    """Returns what to tell the user. Nothing is overwritten."""
    try:
        for name in _FILES:
            if (folder / name).exists():
                raise InputError(str(folder / name), "exists already, and was left as it is; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (folder / name).write_bytes((PACKAGED / "starter" / name).read_bytes())
    except OSError as error:
        raise InputError(str(folder), f"cannot be written to: {error.strerror}; choose another folder") from None
    return f"Wrote {' and '.join(_FILES)}. To run them:\n  cd {shlex.quote(str(folder))}\n  raresim run study.yaml"
