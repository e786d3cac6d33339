"""Periods under bounded wind. Each starts from the last one's margins and caps."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ccopf.arrays import Floats, Ints, Lookup
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.bounded.margins import BoundedRule, Level, own_epsilon
from ccopf.dc.bounded.model import FROM_NOTHING, BoundedModel, BoundedSolution, LastSolve, solve_at, with_caps
from ccopf.dc.bounded.search import choose_caps
from ccopf.dc.model.build import Promise
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.dc.solve import Request, bounded_model
from ccopf.solvers.clock import Clock
from ccopf.study.series.least_unsafe import give_way
from ccopf.study.series.periods import Period

PERIOD_TAIL = 400  # samples beyond the smallest ε; a single solve takes more
LEARNED_TAIL = 100  # fewer still, as each limit's record corrects its margin
PERIOD_GAIN = 1e-4  # of the cost: a step of the caps that promises less is not taken


def period_model(
    request: Request, learns: bool, level: Level = own_epsilon, like: BoundedModel | None = None
) -> BoundedModel:
    return bounded_model(request, level, LEARNED_TAIL if learns else PERIOD_TAIL, like)


def without_promise(model: BoundedModel) -> BoundedModel:
    """For the baseline."""
    return replace(model, promise=Promise("deterministic"), solver="auto", level=own_epsilon)


def learned_level(factors: Lookup) -> Level:
    """A factor f on a Gaussian margin holds a limit at Φ(f·Φ⁻¹(ε)), so that is its ε here.

    A bounded margin itself cannot be scaled. A wider one would guard against wind that does not exist, and a narrower
    one would fail whenever the farms are at their caps. Rows that are no limit get the largest factor.
    """

    def level(rows: Rows) -> Floats:
        factor = np.where(rows.rating < 0, factors.values.max(), factors[rows.rating])
        return np.asarray(ndtr(factor * ndtri(rows.epsilon)))

    return level


@dataclass(eq=False)
class BoundedSolver:
    """Solves one period after another."""

    learns: bool
    model: BoundedModel | None = None  # the last, whose Sobol points serve again
    last: BoundedSolution | None = None
    warm: WarmSolver = field(default_factory=WarmSolver)

    def optimise(self, period: Period, clock: Clock, level: Level = own_epsilon) -> BoundedSolution | Relaxation:
        self.model = period_model(period.request, self.learns, level, self.model)
        found = self._searched(self.model, clock)
        if isinstance(found, Relaxation) and self.model.penalties.curtail_cost is not None:
            # What is lacking without margins does not depend on where a search for caps gave up, so it says more.
            plain = choose_caps(without_promise(self.model), clock)
            return plain if isinstance(plain, Relaxation) else found
        return found

    def deterministic(self, period: Period, clock: Clock) -> BoundedSolution | Relaxation:
        self.model = period_model(period.request, self.learns, like=self.model)
        return self._searched(without_promise(self.model), clock)

    def learned(self, period: Period, factors: Floats, clock: Clock) -> tuple[Solution | Relaxation, float]:
        """With the share of its margins that it keeps."""
        ratings, numbers = period.limits.in_problem(period.problem)
        found = self.optimise(period, clock, learned_level(Lookup(ratings, factors[numbers])))
        if isinstance(found, BoundedSolution):
            return found, 1.0
        # The caps that leave the fewest MW lacking may spill the very wind that is short, so none are tried too.
        model = self.model
        assert model is not None
        tried = [solve_at(model, model.capped(), clock, FROM_NOTHING)]
        if model.penalties.curtail_cost is not None:
            tried.append(found)
        ends = [_giving_way(model, answer, ratings, clock) for answer in tried]
        return max(ends, key=lambda end: (isinstance(end[0], Solution), end[1]))

    def _searched(self, model: BoundedModel, clock: Clock) -> BoundedSolution | Relaxation:
        start = _carried_over(self.last.start, model) if self.last else FROM_NOTHING
        found = choose_caps(replace(model, warm=self.warm), clock, start, PERIOD_GAIN)
        if isinstance(found, BoundedSolution):
            self.last = found
        return found


def _carried_over(last: LastSolve, model: BoundedModel) -> LastSolve:
    """Without the dispatch, as other units may run; and without idle caps, which no search would bother to lift."""
    cap_mw = last.cap_mw
    if cap_mw is not None:
        reached = (model.draws.available > cap_mw[:, None]).mean(axis=1)
        cap_mw = np.where(reached < model.promise.epsilon / 2, np.inf, cap_mw)
    return replace(last, cap_mw=cap_mw, warm_start=WarmStart(last.warm_start.keys))


def _giving_way(
    model: BoundedModel, found: Solution | Relaxation, ratings: Ints, clock: Clock
) -> tuple[Solution | Relaxation, float]:
    """At the caps of this answer."""
    rule = found.problem.rule
    if isinstance(found, Solution) or not isinstance(rule, BoundedRule):
        return found, 1.0
    problem = replace(model.problem(rule.wind).including(found.problem.rows.key), rule=rule)
    answer, share = give_way(problem, ratings, np.ones(len(ratings)), found, WarmSolver(), clock)
    return with_caps(answer, model, rule.wind) if isinstance(answer, Solution) else answer, share
