"""How often intervals miss, and how often known traps are caught. It prints the tables of docs/trust.md.

Run it as `python -m benchmarks.trust`. It keeps its sweeps under results/, so it can be stopped and run again.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import raresim_dist
from raresim_dist.cli import main
from raresim_dist.estimators import Estimator, Plan, Sample, StochasticApproximation
from raresim_dist.models import LimitState
from raresim_dist.reporting.review import is_disputed, reviewed
from raresim_dist.streams import Rng
from raresim_dist.sweep.storage.ledger import Ledger

REPLICATES = 400
# For the models with no exact answer of their own: by quadrature, convolution or in closed form.
TRUTHS = {"lomax_cycle": 0.0030894576927, "laplace_sum": 1.12272667927e-11, "lomax_sum": 0.000324398301885,
          "bridge_mean": 1339 / 1440, "rp28": 1.45329466e-07, "linear": stats.norm.sf(5)}  # fmt: skip


@dataclass(frozen=True)
class Shifted(Estimator):
    """Samples a normal input from a normal law with another mean and spread."""

    mean: float
    spread: float = 1.0

    def prepare(self, model: LimitState, rng: Rng) -> Plan:
        return Plan(seconds_per_work=1e-6)

    def sample(self, model: LimitState, plan: Plan, rng: Rng, n: int) -> Sample:
        noise = rng.standard_normal(n)
        z = self.mean + self.spread * noise
        logs = math.log(self.spread) + (noise * noise - z * z) / 2
        return Sample.from_logs(np.where(model.scores(z[:, None]) >= model.level, logs, -np.inf), n)


def traps() -> Iterator[tuple[str, Any, Any, Any, float]]:
    """What each is, its model and its estimator, a sound rival, and the truth."""
    tail, tails = (LimitState({"x": stats.norm()}, score, 4) for score in ("x", "abs(x)"))
    for mean in (7, 8, 9):
        yield f"too much tilt: mean {mean}, for a level of 4", tail, Shifted(mean), "cross_entropy", stats.norm.sf(4)
    yield "one of two failure regions missed", tails, Shifted(4), "cross_entropy", 2 * stats.norm.sf(4)
    for spread in (0.3, 0.2, 0.1):
        title = f"infinite variance: a sampling spread of {spread}"
        yield title, tail, Shifted(4, spread), "cross_entropy", stats.norm.sf(4)
    stalled = StochasticApproximation(schedule="global", learning_steps=10**6)
    yield "learning that has stalled", "two_link_conditioned", stalled, "perron_tilt", 1.64051025569


def stored(name: str) -> list[dict[str, Any]]:
    """The rows with their own warnings only, and none that comes from knowing the exact answer."""
    with Ledger.reading(Path("results", name)) as ledger:
        return [row for row in ledger.rows() if not row["outdated"]]


def misses(row: dict[str, Any], truth: float) -> bool:
    return row["ci_high"] is None or not row["ci_low"] * (1 - 1e-9) <= truth <= row["ci_high"] * (1 + 1e-9)


def shares(*columns: list[bool]) -> str:
    return " | ".join(f"{np.mean(column):.1%}" for column in columns)


def coverage_table() -> None:
    assert main(["run", "experiment=trust"]) == 0
    groups = defaultdict(list)
    for row in stored("trust"):
        verdict = misses(row, row["exact"] or TRUTHS[row["model"]]), bool(row["warnings"])
        groups[f"`{row['estimator']}` | `{row['model']}`"].append(verdict)
    groups["pooled | "] = [verdict for verdicts in groups.values() for verdict in verdicts]
    print(f"\n| estimator | case | misses | misses with no warning | warns |\n{'|---' * 5}|")
    for name, verdicts in groups.items():
        missed, warned = np.array(verdicts).T
        print(f"| {name} | {shares(missed, missed & ~warned, warned)} |")


def trap_table() -> None:
    lines, budget = [], {"relative_error": 0.05, "samples": 1e6, "runner": "inline", "tracking": False}
    for number, (title, model, estimator, rival, truth) in enumerate(traps()):
        name = f"trap{number}"
        raresim_dist.run(name, model, {"trap": estimator}, replicates=REPLICATES, **budget)
        raresim_dist.run(name, model, {"rival": rival}, **budget)
        *rows, witness = ({**row, "exact": None} for row in stored(name))
        missed, warned = np.array([(misses(row, truth), bool(row["warnings"])) for row in rows]).T
        flagged = np.array([is_disputed(reviewed([row, witness])[0]) for row in rows])
        low = np.median([row["estimate"] / truth for row in rows])
        lines.append(
            f"| {title} | {low:.2f} | {shares(missed, warned, missed & ~warned, missed & ~warned & ~flagged)} |"
        )
    headers = "median over truth | misses | warns | misses with no warning | the same, beside a sound estimator"
    print(f"\n| trap | {headers} |\n{'|---' * 6}|", *lines, sep="\n")


if __name__ == "__main__":
    coverage_table()
    trap_table()
