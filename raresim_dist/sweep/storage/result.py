"""One row of results. The same names serve exports, MLflow and Python."""

from dataclasses import dataclass, field
from typing import Any

from raresim_dist.caveats import as_caveats

FINISHED = ("done", "exhausted", "skipped")


@dataclass(frozen=True)
class Result:
    """The outcome of one cell; docs/results.md explains each field. None stands for undefined."""

    model: str
    estimator: str
    params: dict[str, Any]
    replicate: int
    stream: int
    status: str  # done, exhausted, partial, failed or skipped
    reason: str | None = None
    estimate: float | None = None
    std_error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    relative_error: float | None = None
    samples: int = 0
    work: float = 0
    cpu_seconds: float = 0.0
    wnv: float | None = None
    wnrv: float | None = None
    speedup: float | None = None
    step_speedup: float | None = None
    exact: float | None = None
    warnings: list[str] = field(default_factory=list)
    extra: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    pairing: dict[str, Any] | None = None
    confidence: float = 0.95
    cell: str = ""
    problem: str = ""
    outdated: bool = False
    hosts: list[str] = field(default_factory=list)
    cpus: list[str] = field(default_factory=list)
    solved: bool = False
    outputs: dict[str, dict[str, float | None]] = field(default_factory=dict)
    correlation: dict[str, dict[str, float]] = field(default_factory=dict)
    warning_codes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if len(self.warning_codes) != len(self.warnings):
            object.__setattr__(self, "warning_codes", [warning.code for warning in as_caveats(self.warnings)])
        object.__setattr__(self, "warnings", list(map(str, self.warnings)))

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]
