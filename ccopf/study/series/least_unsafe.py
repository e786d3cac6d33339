"""Where the learned margins admit no dispatch, the one that keeps the most of them.

Widening the limits by the fewest MW would put all the risk on one of them. Here all that must give way give the same
share of their margins, the least that admits a dispatch, and the others keep theirs whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, Lookup
from ccopf.dc.algorithms.choice import optimise, relax
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.margins.rule import ScaledRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.dc.solve import Request, attempt
from ccopf.solvers.clock import Clock

NO_MARGIN = 1e-6  # a share of 0, which a margin cannot be divided by
STEPS = 6  # of the bisection, so the share is known to 2%
SPARING_ROUNDS = 4
SLACK_WEIGHT = 1000.0


def stretch(problem: Problem, ratings: Ints, factors: Floats) -> Problem:
    return replace(problem, rule=ScaledRule(problem.rule, Lookup(ratings, factors)))


def _largest_share(is_feasible: Callable[[float], bool]) -> float:
    """Of the margins, below 1, by bisection. It is NO_MARGIN even if that is not feasible either."""
    works, fails = NO_MARGIN, 1.0
    if is_feasible(works):
        for _ in range(STEPS):
            middle = (works + fails) / 2
            works, fails = (middle, fails) if is_feasible(middle) else (works, middle)
    return works


def give_way(
    problem: Problem, ratings: Ints, factors: Floats, warm_start: WarmStart, clock: Clock
) -> tuple[Solution | Relaxation, float]:
    """The dispatch and the share that is kept; or, if no margins at all admit one, why that is."""

    def with_share(share: float, gives_way: Bools | bool = True) -> Problem:
        return stretch(problem, ratings, factors * np.where(gives_way, share, 1))

    share = _largest_share(lambda tried: not relax(with_share(tried), "highs", clock, warm_start).is_needed)
    gives_way = np.zeros(len(ratings), dtype=bool)
    is_own = np.isin(ratings, problem.rows.rating[~problem.is_shared])
    for _ in range(SPARING_ROUNDS):
        # Those that have given their share widen last, so that the relaxation names others.
        spared = replace(with_share(share, gives_way), slack_weight=Lookup(ratings, SLACK_WEIGHT * gives_way))
        found = relax(spared, "highs", clock, warm_start)
        if not found.is_needed:
            return optimise(with_share(share, gives_way), "highs", clock, warm_start), share
        short = is_own if found.shortfall is None else np.isin(ratings, found.problem.rows.rating[found.shortfall > 0])
        gives_way |= short if (short & ~gives_way).any() else is_own
    return optimise(with_share(share), "highs", clock, warm_start), share


def solve_for_system(request: Request, factor: float, clock: Clock) -> tuple[Solution | Relaxation, float]:
    """The system's ε sets each limit's margin itself, so what is learned is one factor on all the farms' σ."""
    network, wind = request.exposure.network, request.exposure.siting.wind

    @cache
    def with_share(share: float) -> Solution | Relaxation:
        wider = replace(wind, std_mw=share * factor * wind.std_mw)
        return attempt(replace(request, exposure=expose(network, wider)), clock)

    def is_feasible(share: float) -> bool:
        return isinstance(with_share(share), Solution)

    share = 1.0 if is_feasible(1.0) else _largest_share(is_feasible)
    return with_share(share), share
