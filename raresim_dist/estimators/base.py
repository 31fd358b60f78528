"""The one shape of every estimator: say whether it applies, prepare a plan, then sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from raresim_dist.models.base import Model, Settled
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Output as Output
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.journal import evaluate_all as evaluate_all

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """What `prepare` found. It is stored, so it holds only numbers, texts, lists, dicts and NumPy arrays."""

    data: Mapping[str, Any] = field(default_factory=dict)
    """Whatever `sample` needs; read it as plan["name"]."""
    work: float = 0.0
    """Model steps or evaluations that preparing took."""
    reading: Reading = field(default_factory=Reading)
    extra: Mapping[str, Any] = field(default_factory=dict)
    """Findings for the user."""
    warnings: Sequence[str] = ()
    curves: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    """Named lists of (step, value), such as learning curves; they go to MLflow."""
    settled: Settled | None = None
    """Set it if preparing proved the answer, so that nothing is left to sample."""
    seconds_per_work: float = 1e-8
    """A nominal cost, right within a factor of ten, that sizes the chunks. It must not come from a clock."""
    work_per_sample: float | None = None
    """Give it where one replication is costly; otherwise a few are run, and thrown away, to count it."""
    seconds_per_call: float = 0.0
    """The nominal cost of one call of `sample`, however few its replications. Chunks are made long enough for it."""
    solved: bool = False
    """Set it if preparing computed the answer, even if it is then sampled. The row gets no speed-up and no rank."""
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
    of that key, so a default must never change.
    """

    models: ClassVar[tuple[type[Model], ...]] = (Model,)
    """The kinds of model that it can serve."""
    revision: ClassVar[int] = 0
    """Raise it when stored plans or replications must no longer be merged with new ones."""

    def why_not(self, model: Model) -> str | None:
        """Why this estimator cannot serve `model`, or None if it can."""
        if not isinstance(model, self.models):
            *others, last = (name for kind in self.models for name in vars(kind).get("known_as", [kind.__name__]))
            kinds = f"{', '.join(others)} and {last}" if others else last
            return f"it is for {kinds} models, not for {type(model).__name__}"
        return self.objection(model)

    def objection(self, model: Any) -> str | None:
        """A quick check of a model of the right kind. Name the key, the cause and an estimator that would work.

        What shows only in `prepare` is raised from there, as `NotApplicableError`.
        """
        return None

    def delegates(self, model: Model) -> Sequence["Estimator"]:
        """The estimators to which it may hand the work on `model`. Their revisions are part of its cells' keys."""
        return [setting for setting in vars(self).values() if isinstance(setting, Estimator)]

    def prepare(self, model: Any, rng: Rng) -> Plan:
        """Everything adaptive: roots, pilots, learning."""
        return Plan()

    @abstractmethod
    def sample(self, model: Any, plan: Plan, rng: Rng, n: int) -> Sample:
        """`n` independent, identically distributed replications. Memory may grow with `n`, which is at most 32,768."""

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

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self._serving(model).findings(model, plan, totals, samples)

    def _serving(self, model: Model) -> Estimator:
        form = self.form(model)
        assert form is not None, "ask why_not first"
        return form
