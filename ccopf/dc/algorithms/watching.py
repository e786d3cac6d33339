"""Which limits a solver should have before it, judged at a dispatch near the optimum."""

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, top_in_groups
from ccopf.dc.margins.sided import ROUNDING
from ccopf.dc.problem import Problem
from ccopf.dc.quantities import State


def close_rows(problem: Problem, state: State, closeness: float, slack: Floats | None = None) -> Ints:
    """The shared rows that fail, or are within this part of their limit of it. A cold solve is dear, so be ample.

    Without `slack`, a rating that has a price is taken to be widened as far as its rows need.
    """
    room = closeness * problem.rows.size
    excess = problem.excess(state)
    if slack is None:
        slack = np.zeros(len(excess))
        np.maximum.at(slack, problem.leader, np.where(np.isinf(problem.price), 0, excess))
        slack = slack[problem.leader]
    return np.flatnonzero((excess - slack + room > 0) & problem.is_shared)


def without_twins(problem: Problem, limits: Ints, share: Floats, excess: Floats) -> Ints:
    """These limits, but only the worst of those whose flows move in proportion, such as parallel circuits.

    Twins are told by how they feel the errors. That can mislead, so a limit that is left out must be judged again.
    """
    spread = problem.rows.spread
    residual = spread.residual[limits]
    is_told = residual > ROUNDING * spread.total[limits]
    feel = np.hypot(spread.aligned[limits], spread.total[limits] * share[limits])
    rounded = np.round(np.arctan2(feel, residual), 9)
    group = np.where(is_told, rounded, -1.0 - limits)
    return limits[top_in_groups(group, ratio(excess[limits], residual), 1)]
