"""Which limits a solver should have before it, judged at a dispatch near the optimum."""

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State


def close_rows(problem: Problem, state: State, closeness: float, slack: Floats | None = None) -> Ints:
    """The shared rows that fail, or are within this part of their limit of it. A cold solve is dear, so be ample.

    Without `slack`, a rating that has a price is taken to be widened as far as its rows need.
    """
    room = closeness * problem.rows.size
    excess = problem.excess(state)
    if slack is None:
        slack = np.zeros(len(excess))
        np.maximum.at(slack, problem.rating_group, np.where(np.isinf(problem.price), 0, excess))
        slack = slack[problem.rating_group]
    return np.flatnonzero((excess - slack + room > 0) & problem.is_shared)
