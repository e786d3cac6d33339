"""Which limits a solver should have before it, judged at a dispatch near the optimum."""

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, ratio, top_in_groups
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import Quantities, State

UNMOVED = 1e-6  # MW under a probe. Less than this may be rounding, and tells nothing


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


def probe(quantities: Quantities) -> Floats:
    """What two random injections at the controls add to each quantity. It tells parallel limits without a PTDF."""
    return quantities.moved_by(np.random.default_rng(0).normal(size=(quantities.controls.count, 2)))


def worst_of_parallel(terms: sparse.csr_array, excess: Floats, probed: Floats) -> Ints:
    """Places of the worst among limits that the controls move in proportion. One left out may still fail later."""
    first, second = (terms @ probed).T
    gain = np.hypot(first, second)
    proportion = np.round(np.arctan(ratio(first, second)), 9)
    alone = 2.0 + np.arange(len(gain))  # beyond any arctangent
    return top_in_groups(np.where(gain > UNMOVED, proportion, alone), ratio(excess, gain), 1)
