"""Twin limits, against the rows of the PTDF."""

import numpy as np
import pytest
from grids import farms, make
from studies import problem_of

from ccopf.dc.algorithms.screening import probe, worst_of_parallel
from ccopf.results.kinds import BRANCH


def test_of_parallel_circuits_only_the_worst_is_picked():
    lines = [(1, 2, 0.1, 50), (2, 1, 0.2, 20), (1, 2, 0.1, 60), (2, 3, 0.1, 30), (1, 3, 0.1, 30)]
    case = make([0, 150, 150], [(1, 0, 400, 0, 10), (2, 0, 400, 0, 40), (3, 0, 400, 0, 40)], lines)
    problem = problem_of(case, wind=farms((2, 20, 5), (3, 20, 5)))
    state = problem.quantities.state(np.array([260.0, 0, 0]), np.array([0.7, 0, 0.3]))
    branches = problem.rows_of(BRANCH)[0]
    picked = worst_of_parallel(problem.rows.terms[branches], problem.excess(state)[branches], probe(problem.quantities))
    assert sorted(picked) == [1, 3, 4]  # the second is full when the first carries 40 MW


@pytest.mark.parametrize("case", ["case118_ieee", "case588_sdet"])
def test_one_limit_is_picked_for_each_direction_in_the_ptdf(case):
    problem = problem_of(case, no_wind=True)
    terms = problem.rows.terms[problem.is_shared]
    rows = problem.quantities.sensitivity_to_controls(terms)
    length = np.linalg.norm(rows, axis=1)
    moved = np.flatnonzero(length > 1e-3)
    directions = rows[moved] / length[moved, None]
    is_twin = np.abs(directions @ directions.T) > 1 - 1e-14
    picked = worst_of_parallel(terms[moved], np.ones(len(moved)), probe(problem.quantities))
    assert len(picked) < len(moved)
    assert (is_twin[:, picked].sum(axis=1) == 1).all()
