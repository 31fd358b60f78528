"""Where a sweep is tracked."""

import os
import re
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from raresim_dist.errors import InputError
from raresim_dist.sweep.study.secrets import HIDDEN, hidden, without_secrets

_LONGEST_NAME = 256  # the width of the column in MLflow's table of experiments


@dataclass(frozen=True)
class Tracking:
    enabled: bool = True
    uri: str | None = field(default=None, repr=False)
    experiment: str | None = None  # to write into, whoever made it

    def __post_init__(self) -> None:
        if not isinstance(self.enabled, bool):
            raise InputError("enabled", f"must be true or false, not {without_secrets(repr(self.enabled))}")
        if not isinstance(self.uri, str | None) or "\0" in (self.uri or ""):
            shown = without_secrets(repr(self.uri))
            raise InputError("uri", f"must be a URI such as http://127.0.0.1:5000, not {shown}")
        name = self.experiment
        if name is not None and not (isinstance(name, str) and name.isprintable() and name.strip()):
            raise InputError("experiment", f"must be the name of an MLflow experiment, not {name!r}; quote a number")
        if name and len(name) > _LONGEST_NAME:
            raise InputError("experiment", f"{name!r} is too long; use at most {_LONGEST_NAME} characters")

    def resolved_uri(self, results_dir: Path) -> str:
        """The URI to use now. A stored one has lost its secrets, and gets them back from MLFLOW_TRACKING_URI."""
        ambient = os.environ.get("MLFLOW_TRACKING_URI")
        if ambient and (self.uri is None or (HIDDEN in self.uri and hidden(self.uri) == hidden(ambient))):
            return ambient
        return self.uri or sqlite_uri(results_dir.resolve() / "mlflow.db")

    def stored(self) -> dict[str, Any]:
        return asdict(replace(self, uri=self.uri and hidden(self.uri)))


def sqlite_uri(file: Path) -> str:
    """
    >>> sqlite_uri(Path("/a%20b/why?/mlflow.db"))
    'sqlite:////a%2520b/why%3F/mlflow.db'
    """
    return "sqlite:///" + re.sub(r"[%?#;&=]", lambda mark: quote(mark[0]), str(file))
