"""The one shape of every estimator: say whether it applies, prepare a plan, then sample."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from raresim_dist.models.base import Model, Settled
from raresim_dist.statistics.hits import Hits as Hits
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Output as Output
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.journal import evaluate_all as evaluate_all

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """What `prepare` found, and all that `sample` may rely on.

    It is stored and sent to the workers, so it holds only numbers, texts, lists, dicts and NumPy arrays.

    Parameters
    ----------
    data : mapping
        Whatever `sample` needs; read it as plan["name"].
    work : float
        Model steps or evaluations that preparing took.
    reading : Reading
        How the replications are to be read.
    extra : mapping
        Findings for the user.
    warnings : sequence of str
        What every result from this plan must say.
    curves : mapping of str to sequence of pairs
        Named lists of (step, value), such as learning curves; they go to MLflow.
    settled : Settled, optional
        Set it if preparing proved the answer, so that nothing is left to sample.
    seconds_per_work : float
        A nominal cost, right within a factor of ten, that sizes the chunks. It must not come from a clock.
    work_per_sample : float, optional
        Give it where one replication is costly; otherwise a few are run, and thrown away, to count it.
    seconds_per_call : float
        The nominal cost of one call of `sample`, however few its replications. Chunks are made long enough for it.
    solved : bool
        Set it if preparing computed the answer, even if it is then sampled. The row gets no speed-up and no rank.
    searched : bool
        Set it if preparing looked for parts of the event that the plan would miss, and found none. `auto` then needs
        no rival to bear it out.
    pilot : mapping, optional
        A pilot's tally, as plain data. The row shows it, with a warning, if the budget leaves too little for better.

    Examples
    --------
    >>> plan = Plan({"shift": 4.0}, work=1000, extra={"rounds": 2})
    >>> plan["shift"]
    4.0
    """

    data: Mapping[str, Any] = field(default_factory=dict)
    work: float = 0.0
    reading: Reading = field(default_factory=Reading)
    extra: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    curves: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    settled: Settled | None = None
    seconds_per_work: float = 1e-8
    work_per_sample: float | None = None
    seconds_per_call: float = 0.0
    solved: bool = False
    searched: bool = False
    pilot: Mapping[str, Any] | None = None
    _derived: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __getitem__(self, name: str) -> Any:
        return self.data[name]

    @property
    def holds_answer(self) -> bool:
        return self.solved or self.settled is not None or self.reading.zero_variance

    def derived(self, name: str, make: Callable[[], T]) -> T:
        """A table that follows from the model and the plan alone. It is made once in each worker, and not stored."""
        if name not in self._derived:
            self._derived[name] = make()
        return self._derived[name]


@dataclass(frozen=True)
class Interim:
    """The best estimate that a preparation holds when the budget stops it: a pilot's replications, and their plan."""

    plan: Plan
    tally: Tally


class Estimator(ABC):
    """An algorithm and its settings, as a frozen dataclass.

    The settings are checked in `__post_init__` and make part of a cell's key. One at its default is left out
    of that key, so a default must never change. A subclass must define `sample`; it may narrow `models`, and
    define `objection` and `prepare`. `raresim_dist.testing.check_estimator` tests one against known answers.

    Examples
    --------
    Importance sampling that shifts the first input of any static model:

    >>> import numpy as np
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState, Scored
    >>> @dataclass(frozen=True)
    ... class Shifted(Estimator):
    ...     shift: float
    ...     models = (Scored,)
    ...
    ...     def sample(self, model, plan, rng, n):
    ...         normals = rng.standard_normal((n, model.dimension))
    ...         normals[:, 0] += self.shift
    ...         weights = np.exp(self.shift**2 / 2 - self.shift * normals[:, 0])
    ...         return Sample(weights * (model.scores(normals) >= model.level), work=n)
    >>> model = LimitState({"z": {"dist": "norm"}}, "z", 5)
    >>> print(f"{estimate(model, Shifted(5.0), relative_error=0.002).estimate:.1e}")
    2.9e-07
    """

    models: ClassVar[tuple[type[Model], ...]] = (Model,)
    """The kinds of model that it can serve."""
    revision: ClassVar[int] = 0
    """Raise it when stored plans or replications must no longer be merged with new ones."""
    shares_plans: ClassVar[bool] = False
    """Whether its plan for a mean is unbiased for any model that differs only in numbers, and draws in step there."""

    def is_for(self, model: Model) -> bool:
        """Whether the model is of a kind that it serves, whatever `objection` says."""
        return isinstance(model, self.models)

    def why_not(self, model: Model) -> str | None:
        """Why this estimator cannot serve `model`, or None if it can."""
        if not isinstance(model, self.models):
            *others, last = (name for kind in self.models for name in vars(kind).get("known_as", [kind.__name__]))
            kinds = f"{', '.join(others)} and {last}" if others else last
            cure = f"; try {model.served_by}" if model.served_by else ""
            return f"it is for {kinds} models, not for {type(model).__name__}{cure}"
        return self.objection(model)

    def objection(self, model: Any) -> str | None:
        """A quick check of a model of the right kind. Name the key, the cause and an estimator that would work.

        What shows only in `prepare` is raised from there, as `NotApplicableError`.
        """
        return None

    def is_contender(self, model: Model) -> bool:
        """Whether `auto` should try it on a model that it can serve, without being told to."""
        return True

    def delegates(self, model: Model) -> Sequence["Estimator"]:
        """The estimators to which it may hand the work on `model`. Their revisions are part of its cells' keys."""
        return [setting for setting in vars(self).values() if isinstance(setting, Estimator)]

    def revisions_for(self, model: Model) -> Mapping[str, int]:
        """Named revisions that concern only some models, so that the stored results of all others stay valid."""
        return {}

    def prepare(self, model: Any, rng: Rng) -> Plan:
        """Everything adaptive: roots, pilots, learning."""
        return Plan()

    @abstractmethod
    def sample(self, model: Any, plan: Plan, rng: Rng, n: int) -> Sample:
        """`n` independent, identically distributed replications. Memory may grow with `n`, which is at most 32,768."""

    def sees_hits(self, model: Model) -> bool:
        """Whether it offers `hits` for a model that it serves."""
        return inspect.unwrap(type(self).hits) is not Estimator.hits

    def hits(self, model: Any, plan: Plan, rng: Rng, n: int) -> Hits:
        """Where `n` replications meet the event. That brings `Failures`, `score_function`, and quantiles of atoms."""
        raise NotImplementedError

    def findings(self, model: Any, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        """Plain data for `extra`, from the `counts` and `shares` of all samples, found by name in `totals`."""
        return {name: total.tolist() for name, total in totals.items()}

    def _set(self, **values: Any) -> None:
        """Store checked settings on a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


class ByFamily(Estimator):
    """One name for an idea that takes its own form in each family of models."""

    @abstractmethod
    def form(self, model: Model) -> Estimator | None:
        """The estimator that does the work for this model."""

    def why_not(self, model: Model) -> str | None:
        form = self.form(model)
        return form.why_not(model) if form else f"it has no form for {type(model).__name__} models"

    def delegates(self, model: Model) -> Sequence[Estimator]:
        form = self.form(model)
        return [form] if form else []

    def prepare(self, model: Model, rng: Rng) -> Plan:
        return self._serving(model).prepare(model, rng)

    def sample(self, model: Model, plan: Plan, rng: Rng, n: int) -> Sample:
        return self._serving(model).sample(model, plan, rng, n)

    def sees_hits(self, model: Model) -> bool:
        return self._serving(model).sees_hits(model)

    def hits(self, model: Model, plan: Plan, rng: Rng, n: int) -> Hits:
        return self._serving(model).hits(model, plan, rng, n)

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self._serving(model).findings(model, plan, totals, samples)

    def _serving(self, model: Model) -> Estimator:
        form = self.form(model)
        assert form is not None, "ask why_not first"
        return form
