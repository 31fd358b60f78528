"""Exponential tilting of a Markov chain by its Perron vector."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from raresim_dist.errors import InputError, NotApplicableError, real
from raresim_dist.estimators.averages.tilted import MOST_TILT, ChernoffBounds, sample_tilted
from raresim_dist.estimators.base import Estimator, Plan, Reading, Sample
from raresim_dist.estimators.chains.alias import StartSampler
from raresim_dist.estimators.chains.walker import SECONDS_PER_STEP, Walker
from raresim_dist.models.chains import ConditionedMean, TimeAverage
from raresim_dist.models.chains.chain import FiniteChain, columns_scaled, compact, from_rows, rows_scaled, with_entries
from raresim_dist.models.chains.elimination import eliminate
from raresim_dist.models.chains.perron import Perron, perron
from raresim_dist.models.chains.question import Start
from raresim_dist.models.chains.slices import booking
from raresim_dist.streams import Array, Rng

# Judgements. The first two are multiplications, for all Perron vectors together.
_HORIZON_WORK = 5e8  # beyond it, a finite-horizon vector serves
_LONG_RUN_WORK = 4e9  # more, since nothing else serves
_HANDICAP = math.log(2)  # another vector must halve the Perron vector's bound on the second moment
_STRETCH = 16  # steps of the conditioned chain in a replication, over which the draw of its start is spread


class _Spectrum:
    """Perron vectors of one chain for one ζ after another, each from the one before."""

    def __init__(self, chain: FiniteChain, rewards: Array, in_time: bool, most_work: float) -> None:
        self._chain, self._in_time, self._most_work = chain, in_time, most_work
        self.top, self.shortfalls, self.work = float(rewards.max()), rewards - rewards.max(), 0.0
        self._guess: Array | None = None

    def at(self, zeta: float) -> Perron | None:
        chain = self._chain
        if self._in_time:
            rates = 1 / chain.holding
            matrix = compact(rows_scaled(chain.matrix, rates) + sparse.diags_array(zeta * self.shortfalls - rates))
        else:
            matrix = columns_scaled(chain.matrix, np.exp(zeta * self.shortfalls))
        with booking() as book:
            found = perron(matrix, self._guess, left := self._most_work - self.work)
            book(found.work if found else left)
        self.work = self.work + found.work if found else self._most_work
        self._guess = found.log_vector if found else None
        return found

    def findings(self, zeta: float, found: Perron, at_least: float) -> dict[str, float]:
        """ρ, and ζα − ln ρ: at ζ* the rate at which the chance of the condition decays."""
        log_root = (found.root if self._in_time else math.log(found.root)) + zeta * self.top
        return {"zeta": zeta, "rho": math.exp(min(log_root, 700)), "rate": zeta * at_least - log_root}


@dataclass(frozen=True)
class PerronTilt(Estimator):
    """Exponential tilting of a chain with a matrix by its Perron vector, for `TimeAverage` and `ConditionedMean`.

    Let V and ρ be the Perron vector and root of exp(ζ g(x)) P(x, y), where g is the reward. Then

        P*(x, y) = exp(ζ g(x)) P(x, y) V(y) / (ρ V(x))

    is a chain. For the ζ* under which g has the mean `at_least`, it is the original chain given that long-run mean,
    which answers `ConditionedMean`. For `TimeAverage` it is a change of measure, and ζ* is best only as the horizon
    grows; so ζ is chosen to give the least bound on the second moment at the horizon in hand. Where the horizon is too
    short for the Perron vector, or the chain is reducible, a finite-horizon one takes its place.
    Borkar, Juneja and Kherani, "Performance analysis conditioned on rare events: an adaptive simulation scheme",
    Theorem 1.

    When it fails
    -------------
    Where the event is made by one unlikely step, and not by a steady drift. A `ConditionedMean` is refused if the
    Perron vector is too costly to find.

    Parameters
    ----------
    zeta : float, optional
        The tilt of a `TimeAverage`. By default it is chosen for the horizon.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> heads = TimeAverage([[0.5, 0.5], [0.5, 0.5]], start=0, reward="state", at_least=0.9, steps=50)
    >>> print(f"{estimate(heads, PerronTilt(), samples=2000).estimate:.0e}")
    2e-09
    """

    zeta: float | None = None

    models = (TimeAverage, ConditionedMean)

    def __post_init__(self) -> None:
        if self.zeta is not None:
            self._set(zeta=real("zeta", self.zeta, least=0))

    def objection(self, model: TimeAverage | ConditionedMean) -> str | None:
        if self.zeta is not None and isinstance(model, ConditionedMean):
            return "estimator.zeta: the condition of a ConditionedMean fixes the tilt; set it to null"
        return model.why_no_matrix()

    def prepare(self, model: TimeAverage | ConditionedMean, rng: Rng) -> Plan:
        return self._for_horizon(model, rng) if isinstance(model, TimeAverage) else _for_long_run(model)

    def sample(self, model: TimeAverage | ConditionedMean, plan: Plan, rng: Rng, n: int) -> Sample:
        if isinstance(model, TimeAverage):
            return sample_tilted(model, plan, rng, n)
        walker, start_sampler = plan.derived("walker", lambda: _stationary_walker(model, plan))
        return Sample(walker.walk(rng, start_sampler(rng, n), _STRETCH).totals / _STRETCH, n * _STRETCH)

    def _for_horizon(self, model: TimeAverage, rng: Rng) -> Plan:
        bounds, chain = ChernoffBounds(model), model.finite
        if settled := bounds.settled():
            return Plan(settled=settled, work=bounds.work)
        spectrum = _Spectrum(chain, model.values("reward"), False, _HORIZON_WORK)
        most = MOST_TILT / float(np.ptp(spectrum.shortfalls))
        if (self.zeta or 0) > most:
            raise InputError("estimator.zeta", f"is {self.zeta:g}, but these rewards allow at most {most:.3g}")
        saddlepoint = bounds.saddlepoint()
        tried: list[tuple[float, Array, dict[str, Any]]] = []

        def trial(doublings: float, is_perron: bool) -> float:
            zeta = min(saddlepoint * 2**doublings, most) if self.zeta is None else self.zeta
            if is_perron and (found := spectrum.at(zeta)):
                log_v = zeta * spectrum.shortfalls + found.log_vector
                extra = {"vector": "Perron", **spectrum.findings(zeta, found, model.at_least)}
            else:
                log_v, extra = bounds.halfway_vector(zeta), {"vector": "finite horizon", "zeta": zeta}
            log_bound = bounds.log_second_moment(log_v, zeta + saddlepoint)
            tried.append((log_bound if is_perron else log_bound + _HANDICAP, log_v, extra))
            return tried[-1][0]

        for is_perron in (True, False) if (chain.closed_classes == 0).all() else (False,):
            trial(0, is_perron)
            if self.zeta is not None or saddlepoint == 0:
                break
            optimize.minimize_scalar(trial, bounds=(-3, 3), args=(is_perron,), options={"xatol": 0.05})
        _, log_v, extra = min(tried, key=lambda candidate: candidate[0])
        bounds.work += spectrum.work
        return bounds.plan(log_v, rng, "another estimator.zeta, or crude", extra=extra)


def _for_long_run(model: ConditionedMean) -> Plan:
    chain, rewards = model.finite, model.values("reward")
    spectrum, span = _Spectrum(chain, rewards, chain.continuous, _LONG_RUN_WORK), float(np.ptp(rewards)) or 1.0
    laws: dict[float, tuple[Perron, Array]] = {}

    def surplus(zeta: float) -> float:
        """Of the mean reward under the tilt, over `at_least`. It grows with ζ."""
        if zeta not in laws:
            found = spectrum.at(zeta)
            factors = found and eliminate(found.scaled, np.zeros(chain.size), closed=True, price=1)
            if not (found and factors):
                cause = f"the Perron vector of {chain.size:,} states is too costly to find"
                raise NotApplicableError(f"{cause}; try stochastic_approximation")
            spectrum.work += factors.work
            laws[zeta] = found, special.softmax(factors.log_stationary())
        return float(laws[zeta][1] @ (rewards - model.at_least)) / span

    zeta = low = 0.0
    if surplus(0.0) < 0:
        pace = float(laws[0.0][1] @ (1 / chain.holding))
        zeta, most = 2**-8 * pace / span, (1e15 * pace if chain.continuous else MOST_TILT) / span
        while surplus(zeta) < -1e-13 and 4 * zeta < most:
            low, zeta = zeta, 4 * zeta
        if surplus(zeta) > 0:
            zeta = optimize.brentq(surplus, low, zeta, xtol=1e-300, rtol=1e-12, disp=False)
        if abs(surplus(zeta)) > 1e-9:
            nearest = f"the nearest is {model.at_least + span * surplus(zeta):.9g}"
            raise NotApplicableError(f"model.at_least: no tilt gives the mean reward {model.at_least:g}; {nearest}")
    (found, law), observed = laws[zeta], model.values("observe")
    mean = float(law @ observed)
    # A state that is rare but has a great value adds this much to the variance, whether or not a run meets it.
    least = float(law @ (observed / mean - 1) ** 2) / _STRETCH**2 if mean and observed.min() >= 0 else 0.0
    extra = {**spectrum.findings(zeta, found, model.at_least), "setup_work": round(spectrum.work)}
    data = {"log_vector": found.log_vector + (0 if chain.continuous else zeta * spectrum.shortfalls), "law": law}
    reading = Reading(least_variance=least, bias=1e-9)
    return Plan(
        data, spectrum.work, reading, extra, seconds_per_work=SECONDS_PER_STEP, work_per_sample=_STRETCH, solved=True
    )


def _stationary_walker(model: ConditionedMean, plan: Plan) -> tuple[Walker, StartSampler]:
    """The conditioned chain, started in its own stationary law. In continuous time it is seen at Poisson times."""
    chain, logs = model.finite, plan["log_vector"]
    matrix = rows_scaled(chain.matrix, 1 / chain.holding)
    moves = with_entries(matrix, np.exp(np.log(matrix.data) + logs[matrix.indices] - from_rows(matrix, logs)))
    if chain.continuous:
        rates = moves.sum(axis=1)
        moves = compact(moves + sparse.diags_array(rates.max() - rates))
    start = Start(np.arange(chain.size), plan["law"])
    return Walker(moves, totals=model.values("observe")[moves.indices]), StartSampler(start)
