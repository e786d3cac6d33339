"""Several periods in one linear program."""

import cvxpy as cp
import pytest
from grids import farms, make
from scipy import sparse, special
from studies import problem_of

from ccopf.dc.algorithms.cut_search import CutSearch
from ccopf.dc.algorithms.cutting_planes import find_optimum
from ccopf.dc.algorithms.period_block import PeriodBlock, cost_scale, empty_program
from ccopf.dc.model.solution import WarmStart
from ccopf.solvers.clock import Clock

LOADS, STDS, RAMP = (120, 260), (8, 15), 90


def test_two_periods_with_a_ramp_between_them_reach_the_optimum_of_cvxpy():
    cases = [make([0, load], [(1, 0, 300, 0.02, 10), (2, 0, 150, 0.05, 30)], [(1, 2, 0.1, 110)]) for load in LOADS]
    winds = [farms((2, 40, std)) for std in STDS]
    problems = [problem_of(case, wind=wind, formulation="split") for case, wind in zip(cases, winds, strict=True)]
    program, scale = empty_program(problems[0]), cost_scale(problems[0])
    searches = [CutSearch(PeriodBlock(program, problem, scale)) for problem in problems]
    for search in searches:
        search.start(WarmStart())
    second_unit = sparse.csr_array([[0.0, 1.0]]), sparse.csr_array((1, 2))
    (before, at_first), (after, at_second) = (search.block.linear_terms(*second_unit) for search in searches)
    program.add_matrix(-RAMP - at_second + at_first, RAMP - at_second + at_first, after - before)
    vertex = find_optimum(searches, Clock())

    p, alpha, z = cp.Variable((2, 2)), cp.Variable((2, 2), nonneg=True), -special.ndtri(0.05)
    cost, rules = 0, [ramp := cp.abs(p[1, 1] - p[0, 1]) <= RAMP]
    for t, (load, std) in enumerate(zip(LOADS, STDS, strict=True)):
        cost += (cp.square(p[t]) + cp.square(std * alpha[t])) @ [0.02, 0.05] + p[t] @ [10, 30]
        rules += [cp.sum(p[t]) == load - 40, cp.sum(alpha[t]) == 1, p[t] >= z * std * alpha[t]]
        rules += [p[t] + z * std * alpha[t] <= [110, 150]]  # the first unit's output is the line's flow
    optimum = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    assert ramp.dual_value > 1
    assert sum(search.solution(vertex).objective for search in searches) == pytest.approx(optimum, rel=1e-7)
