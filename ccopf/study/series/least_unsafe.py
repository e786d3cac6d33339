"""Where the learned margins admit no dispatch, the one that keeps the most of them.

Widening the limits by the fewest MW would put all the risk on one of them. Here all that must give way give the same
share of their margins, the least that admits a dispatch, and the others keep theirs whole.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, Lookup
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.margins.rule import ScaledRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, TolerableMargins
from ccopf.dc.solve import Request
from ccopf.results.diagnosis import MOST_ESTIMATES
from ccopf.solvers.clock import Clock

NO_MARGIN = 1e-6  # a share of 0, which a margin cannot be divided by
STEPS = 64  # from no margins to whole ones
SPARING_ROUNDS = 3
SLACK_WEIGHT = 1000.0


def stretch(problem: Problem, ratings: Ints, factors: Floats) -> Problem:
    return problem.with_same_rows(rule=ScaledRule(problem.rule, Lookup(ratings, factors)))


def _largest_share(attempt: Callable[[float], Solution | Relaxation], whole: Relaxation) -> float | None:
    """Of the margins, given that they cannot be kept `whole`. None if no share admits a dispatch.

    Each failure estimates the share by Newton's method. Where it cannot, the search is a bisection.
    """
    works, fails, factor = -1, STEPS, whole.margins.factor
    for count in itertools.count():
        if fails - works == 1:
            break
        if count < MOST_ESTIMATES and factor < 1:
            step = max(min(math.ceil(factor * fails), fails - 1), works + 1)
        else:
            step = (works + fails) // 2 if works >= 0 else 0
        found = attempt(_share(step))
        if isinstance(found, Relaxation):
            fails, factor = step, found.margins.factor
        else:
            works = step
    return _share(works) if works >= 0 else None


def _share(step: int) -> float:
    return NO_MARGIN + (1 - NO_MARGIN) * step / STEPS


def give_way(
    problem: Problem, ratings: Ints, factors: Floats, whole: Relaxation, solver: WarmSolver, clock: Clock
) -> tuple[Solution | Relaxation, float]:
    """The dispatch and the share that is kept; or, if no margins at all admit one, why that is."""

    def with_share(share: float, gives_way: Bools | bool = True) -> Problem:
        return stretch(problem, ratings, factors * np.where(gives_way, share, 1))

    share = _largest_share(lambda tried: solver.attempt(with_share(tried), "highs", clock), whole)
    if share is None:
        return solver.optimise(with_share(NO_MARGIN), "highs", clock), NO_MARGIN
    gives_way, found = np.zeros(len(ratings), dtype=bool), whole
    is_own = np.isin(ratings, problem.rows.rating[~problem.is_shared])
    for _ in range(SPARING_ROUNDS):
        short = is_own if found.shortfall is None else np.isin(ratings, found.problem.rows.rating[found.shortfall > 0])
        gives_way |= short if (short & ~gives_way).any() else is_own
        # Those that have given their share widen last, so that the relaxation names others.
        spared = replace(with_share(share, gives_way), slack_weight=Lookup(ratings, SLACK_WEIGHT * gives_way))
        answer = solver.attempt(spared, "highs", clock)
        if isinstance(answer, Solution):
            return answer, share
        found = answer
    return solver.optimise(with_share(share), "highs", clock), share


def solve_for_system(
    request: Request, factor: float, attempt: Callable[[Request], Solution | Relaxation]
) -> tuple[Solution | Relaxation, float]:
    """The system's ε sets each limit's margin itself, so what is learned is one factor on all the farms' σ."""
    network, wind = request.exposure.network, request.exposure.siting.wind

    @cache
    def with_share(share: float) -> Solution | Relaxation:
        wider = replace(wind, std_mw=share * factor * wind.std_mw)
        found = attempt(replace(request, exposure=expose(network, wider)))
        return found if isinstance(found, Solution) else replace(found, margins=TolerableMargins())

    whole = with_share(1.0)
    share = 1.0 if isinstance(whole, Solution) else _largest_share(with_share, whole) or NO_MARGIN
    return with_share(share), share
