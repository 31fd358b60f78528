"""Which raresim this is. A cluster's driver asks its workers, so every release keeps this module and function."""

import functools
import hashlib
from pathlib import Path

import raresim_dist


@functools.cache
def release() -> str:
    """The version, and a hash of the code: two checkouts can differ under one version."""
    digest = hashlib.sha256()
    for file in sorted(Path(raresim_dist.__file__).parent.rglob("*.py")):
        if file.parent.name != "conf":  # only a wheel has it here
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"raresim {raresim_dist.__version__} (code {digest.hexdigest()[:8]})"
