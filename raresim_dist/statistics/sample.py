"""What a batch of replications looks like when it leaves an estimator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from raresim_dist.streams import Array


@dataclass(frozen=True)
class Sample:
    """Independent, identically distributed replications: replication i is values[i] × exp(log_scale).

    With `denominators`, the quantity is the ratio of two means, as in regenerative simulation.
    `counts` and `shares` are added up over all replications for the estimator's findings; `shares` are in the
    units of `values`, and come back divided by the sum of the replications.
    """

    values: Array
    work: float  # model steps or evaluations
    log_scale: float = 0.0
    denominators: Array | None = None
    denominator_log_scale: float = 0.0
    truncated: int = 0  # paths that a cap cut short
    counts: Mapping[str, Array | float] = field(default_factory=dict)
    shares: Mapping[str, Array | float] = field(default_factory=dict)

    @classmethod
    def from_logs(cls, logs: Array, work: float, **others: Any) -> "Sample":
        """Replications given by their logarithms; −∞ is a miss."""
        values, log_scale = from_logs(logs)
        return cls(values, work, log_scale, **others)


def from_logs(logs: Array) -> tuple[Array, float]:
    """(values, log_scale) with values × exp(log_scale) = exp(logs), and no value above 1."""
    largest = float(np.max(logs))
    log_scale = largest if math.isfinite(largest) else 0.0
    return np.exp(logs - log_scale), log_scale
