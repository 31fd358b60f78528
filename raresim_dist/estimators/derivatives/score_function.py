"""The score function method."""

from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.base import Estimator, Hits, Plan, Sample
from raresim_dist.estimators.derivatives.laws import LawChange, changes_of, neighbours, scorable
from raresim_dist.estimators.derivatives.results import reading_of, slope_column, with_doubts
from raresim_dist.estimators.derivatives.scored_paths import ScoredPaths
from raresim_dist.estimators.nested.inner import Inner, warnings_of
from raresim_dist.estimators.nested.serving import Around
from raresim_dist.models.base import Model
from raresim_dist.models.chains.question import Question
from raresim_dist.models.derivative import Derivative
from raresim_dist.models.limit_states import LimitState
from raresim_dist.streams import Array, Rng

_PILOT = 2000  # replications at most; a judgement, enough for a baseline
_PILOT_SECONDS = 0.02  # nominal
_FEW_ARGUMENTS = 3  # a judgement: for so few, `differences` on a model's special estimators is cheaper
_SECONDS_PER_SCORE = 1e-7  # nominal, for one argument and one unit of work
_ANSWER = "answer"


@dataclass(frozen=True)
class ScoreFunction(Around):
    """The score function, or likelihood ratio, method: weigh each replication by the slope of its log density.

        (E H(X))′ = E[H(X) S(X)],   where S = ∂ ln f(X; θ)/∂θ.

    H may jump, and a whole gradient comes from the same points. It holds under importance sampling and splitting too,
    so it takes the points with which an estimator of the question reaches a rare event. On a `Recurrence` or a
    `JumpChain` it runs plain paths, and for a `LongRun` the cycles between returns to `start`.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", sections 11.4 and 11.6.

    When it fails
    -------------
    θ must be a parameter of a law or a rate, and the inputs independent. If θ moves the support or a jump of the
    density the formula lacks a term, so it declines. The variance grows with the number of draws that θ acts on.

    Parameters
    ----------
    estimator : str or Estimator
        The one for the question itself. It must offer `hits`.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Derivative, LimitState
    >>> tail = LimitState({"x": {"dist": "expon", "scale": 1}}, "x", level=20)
    >>> print(f"{estimate(Derivative(tail, 'inputs.x.scale'), ScoreFunction()).estimate:.0e}")  # 20 exp(−20)
    4e-08
    """

    models = (Derivative,)

    def objection(self, model: Derivative) -> str | None:  # type: ignore[override]
        try:
            if isinstance(model.question, Question):
                ScoredPaths(model)
                return None
            _changes(model)
        except NotApplicableError as error:
            return str(error)
        if reason := super().objection(model):
            return reason
        return None if self._seeing(model) else "its estimator does not tell where it meets the event; try differences"

    def is_contender(self, model: Model) -> bool:
        if not isinstance(model, Derivative) or isinstance(model.question, Question):
            return False
        return isinstance(model.question, LimitState) or len(model.arguments) > _FEW_ARGUMENTS

    def prepare(self, model: Derivative, rng: Rng) -> Plan:
        if isinstance(model.question, Question):
            return ScoredPaths(model).prepare(rng)
        estimator = self._seeing(model)
        assert estimator
        run = Inner.prepared(estimator, model.question, rng)
        if run.plan.settled:
            raise NotApplicableError(f"{run.plan.settled.reason}, so there is nothing to weigh; try differences")
        n = min(run.count_for(_PILOT_SECONDS), run.most_hits, _PILOT)
        hits, changes = run.hits(rng, n), _changes(model)
        answer, slope = hits.totals(n).mean(), hits.totals(n, _scores(hits, changes)[0]).mean()
        slopes = [slope_column(place) for place in range(len(changes))]
        reading = reading_of(model, _ANSWER, slopes, [_ANSWER, *slopes[1:]])
        reading = with_doubts(reading, run.plan.reading, 1, slope / answer if answer else 0.0)
        return Plan(
            {"run": run.to_data(), "baseline": float(answer)},
            run.plan.work + hits.work,
            replace(reading, least_variance=run.plan.reading.least_variance),
            extra={"inner": run.name} if run.name else {},
            warnings=warnings_of([run], model.question.doubts(float(answer))),
            seconds_per_work=run.plan.seconds_per_work + _SECONDS_PER_SCORE * len(changes),
            work_per_sample=run.work,
            seconds_per_call=run.plan.seconds_per_call,
        )

    def sample(self, model: Derivative, plan: Plan, rng: Rng, n: int) -> Sample:
        if isinstance(model.question, Question):
            return plan.derived("paths", lambda: ScoredPaths(model)).sample(plan, rng, n)
        run = plan.derived("run", lambda: Inner.from_data(self.inner, model.question, plan["run"]))
        changes, work = plan.derived("changes", lambda: _changes(model)), 0.0
        answers, slopes = np.empty(n), np.empty((len(changes), n))
        for start in range(0, n, run.most_hits):
            size = min(run.most_hits, n - start)
            hits, block = run.hits(rng, size), slice(start, start + size)
            answers[block], work = hits.totals(size), work + hits.work
            if hits.is_whole and hits.payoffs is not None:  # the scores have the mean 0, so this only cuts the variance
                hits = replace(hits, payoffs=hits.payoffs - plan["baseline"])
            slopes[:, block] = [hits.totals(size, scores) for scores in _scores(hits, changes)]
        outputs = {_ANSWER: answers} | {slope_column(place): slopes[place] for place in range(1, len(slopes))}
        return Sample(slopes[0], work, outputs=outputs)

    def _seeing(self, model: Derivative) -> Estimator | None:
        asked = model.question.asked()
        if isinstance(inner := self.inner, Auto):
            return inner.among(asked, lambda one: one.sees_hits(asked))
        return inner if inner.sees_hits(asked) else None


def _changes(model: Derivative) -> list[list[LawChange]]:
    """For each argument."""
    if not (laws := model.question.input_laws()):
        raise NotApplicableError("it needs independent inputs with known laws; try differences")
    found = []
    for argument in model.arguments:
        below, above, step = neighbours(model, argument)
        found.append(scorable(argument, changes_of(laws, below.input_laws(), above.input_laws(), step)))
    return found


def _scores(hits: Hits, changes: list[list[LawChange]]) -> Array:
    """A row for each argument, with a column for each hit."""
    scores = np.zeros((len(changes), len(hits)))
    if not len(hits):
        return scores
    values = hits.describe(np.arange(len(hits)))
    for row, own in zip(scores, changes, strict=True):
        for change in own:
            row += change.scores(values[change.name].reshape(len(hits), -1)[:, change.columns]).sum(axis=1)
    return scores
