"""How a cell's replications are to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from raresim_dist.statistics.formulas import names_in


@dataclass(frozen=True)
class Reading:
    """What an estimator knows about its replications that their moments cannot show.

    A rare-event sample that has not met its largest values looks precise and is not. Whatever theory or a pilot says
    against that goes here, and enters the standard error and the decision to stop. All but `outputs` is about the
    main estimate.

    Parameters
    ----------
    binomial : bool
        Each replication is 0 or 1, so the interval can be exact.
    hit_bounds : sequence of pairs
        Pairs (a, b) such that the quantity is at most a × P(a replication is not 0) + b. They bound it after no hits.
    bias : float
        The likely size of an error, relative to the estimate, that more replications do not remove.
    unseen : sequence of pairs
        Ascending pairs (n, s): a run of n replications has probably missed rare ones that add s to the mean.
    least_variance : float
        The relative variance of a replication is known to be at least this, whatever the sample shows.
    exact_variance : bool
        `least_variance` is the variance itself, so the look of the sample's tail is no cause for doubt.
    leverage : float
        A replication may be off by this many times the mean. n of them can all miss one whose chance is 1/n, so the
        relative error is at least leverage/n.
    zero_variance : bool
        Theory says that all replications are equal, so finding them equal is no cause for doubt.
    formula : str, optional
        The estimate as a smooth function of means, with its error by the delta method. It names the means of a
        `Sample` as `values`, `denominators` and by the names of the outputs, and may use arithmetic, log, exp and sqrt.
    outputs : mapping of str to str
        More such functions, which join the row's `outputs` under these names.
    at_least : float
        Other evidence shows that the quantity is at least this. An estimate that lies well below it gets a warning.
    upper : str, optional
        The name of an output that bounds the quantity from above, where the estimate bounds it from below. The row's
        interval reaches up to the end of that output's.
    bias_output : str, optional
        The name of an output whose mean measures an error that more replications do not remove, such as that of a time
        step; or a formula for that error. Its size enters the standard error.
    biases : mapping of str to str
        Such formulas for some of the `outputs`, by their names.
    hidden : sequence of str
        The outputs of a `Sample` that only serve formulas, and are not shown.
    steps : mapping, optional
        The estimate is where a step function crosses a probability; see `statistics.steps`.

    Examples
    --------
    >>> Reading(formula="square - values**2", outputs={"mean": "values"}).formula
    'square - values**2'
    """

    binomial: bool = False
    hit_bounds: Sequence[Sequence[float]] = ()
    bias: float = 0.0
    unseen: Sequence[Sequence[float]] = ()
    least_variance: float = 0.0
    exact_variance: bool = False
    leverage: float = 0.0
    zero_variance: bool = False
    formula: str | None = None
    outputs: Mapping[str, str] = field(default_factory=dict, hash=False)
    at_least: float = 0.0
    upper: str | None = None
    bias_output: str | None = None
    biases: Mapping[str, str] = field(default_factory=dict, hash=False)
    hidden: Sequence[str] = ()
    steps: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        for formula in filter(None, (self.formula, *self.outputs.values())):
            if not names_in(formula):
                raise ValueError(f"the formula {formula!r} uses no mean")
        if self.formula and (self.binomial or self.hit_bounds):
            raise ValueError("binomial and hit_bounds are for a plain mean, and not for a formula")

    def unseen_after(self, samples: int) -> float:
        return next((amount for count, amount in reversed(self.unseen) if count <= samples), 0.0)
