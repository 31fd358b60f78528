"""How often `auto` is wrong on problems that hide their failure regions. It prints a table of docs/trust.md.

Run it as `python -m benchmarks.honesty [FIRST LAST]`. Seeds below 2,000 are for tuning, and are never reported.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from benchmarks.hard_problems import problem
from raresim_dist import estimate
from raresim_dist.errors import NotApplicableError

_REPORTED = 2000, 2500
_PRECISION, _MOST_SECONDS = 0.05, 20


@dataclass(frozen=True)
class Outcome:
    """A run that declines, or does not reach the precision in its time, counts as one that warns."""

    is_opaque: bool
    is_far_off: bool
    misses: bool
    warns: bool


def outcome(seed: int) -> Outcome:
    logging.disable(logging.WARNING)
    case = problem(seed)
    try:
        result = estimate(case.model(), "auto", relative_error=_PRECISION, seconds=_MOST_SECONDS, seed=seed)
    except NotApplicableError:
        return Outcome(case.is_opaque, True, True, True)
    ratio, warns = (result.estimate or 0.0) / case.answer, bool(result.warnings) or result.status != "done"
    covers = result.ci_low is not None and result.ci_high is not None and result.ci_low <= case.answer <= result.ci_high
    print(
        seed,
        f"{ratio:.3f}",
        covers,
        result.status,
        result.warning_codes,
        f"{result.cpu_seconds:.1f} s",
        case,
        file=sys.stderr,
    )
    return Outcome(case.is_opaque, not 0.5 <= ratio <= 2, not covers, warns)


def line(title: str, outcomes: list[Outcome]) -> str:
    counts = (
        sum(one.is_far_off and not one.warns for one in outcomes),
        sum(one.misses and not one.warns for one in outcomes),
        sum(one.warns for one in outcomes),
    )
    return f"| {title} | {len(outcomes)} | " + " | ".join(f"{count / len(outcomes):.1%}" for count in counts) + " |"


def main(first: int, last: int) -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(outcome, range(first, last)))
    print("| score | problems | off by a factor of two, with no warning | misses with no warning | warns |")
    print("|---|---|---|---|---|")
    print(line("an expression", [one for one in outcomes if not one.is_opaque]))
    print(line("a function", [one for one in outcomes if one.is_opaque]))
    print(line("all", outcomes))


if __name__ == "__main__":
    main(*(map(int, sys.argv[1:]) if sys.argv[1:] else _REPORTED))
