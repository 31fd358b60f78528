"""Where a sweep is tracked."""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError
from raresim_dist.sweep.secrets import without_password


@dataclass(frozen=True)
class Tracking:
    enabled: bool = True
    uri: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.enabled, bool):
            raise InputError("enabled", f"must be true or false, not {self.enabled!r}")
        if not isinstance(self.uri, str | None):
            raise InputError("uri", f"must be a URI such as http://127.0.0.1:5000, not {self.uri!r}")

    def resolved_uri(self, results_dir: Path) -> str:
        """The URI to use now. A stored one has lost its password, and gets it back from MLFLOW_TRACKING_URI."""
        ambient = os.environ.get("MLFLOW_TRACKING_URI")
        if ambient and self.uri in (None, without_password(ambient)):
            return ambient
        return self.uri or f"sqlite:///{results_dir.resolve() / 'mlflow.db'}"

    def stored(self) -> dict[str, Any]:
        return asdict(replace(self, uri=self.uri and without_password(self.uri)))
