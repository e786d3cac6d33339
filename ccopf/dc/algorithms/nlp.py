"""`exact` as a smooth convex nonlinear program, with analytic sparse first and second derivatives.

Each limit has variables (d, s, σ), its offset from centre, its σ_Ω·t − c and its deviation, and the constraint
g(d, σ) ≤ h. The paper's perspective form is singular at σ = 0, where every generator with α = 0 sits. g is
smooth there, because such a generator is either off centre or nowhere near its limits.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ccopf.arrays import Floats, Ints, Rows, scale_rows, selectors, stack_rows
from ccopf.chance.interval import half_width, half_width_derivatives
from ccopf.chance.limits import GaussianMargin
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.algorithms.sparse_formulation import Binding, SparseFormulation, lift
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution
from ccopf.errors import SolverError
from ccopf.solvers.clock import Clock
from ccopf.solvers.ipopt import solve_nlp

log = logging.getLogger(__name__)

MAX_ROUNDS = 30
FLAT = 1e-7  # of a unit of power: a residual deviation this small counts as none


@dataclass(frozen=True, eq=False)
class ChanceProgram:
    """Ipopt's callbacks. The constraints are the linear rows, then g(d, σ) less the slack, then ‖(s, r)‖ − σ."""

    curvature: Floats
    slope: Floats
    linear: sparse.coo_array
    offset: Ints  # the columns of d and σ of the two-sided limits
    std: Ints
    epsilon: Floats
    slack: sparse.coo_array  # by which each of them is wider
    along: Ints  # the columns of s and σ of the limits that have a cone
    cone_std: Ints
    residual: Floats

    def objective(self, x: Floats) -> float:
        return float((self.curvature * x / 2 + self.slope) @ x)

    def gradient(self, x: Floats) -> Floats:
        return self.curvature * x + self.slope

    def constraints(self, x: Floats) -> Floats:
        widths = half_width(x[self.offset], np.maximum(x[self.std], 0), self.epsilon) - self.slack @ x
        return np.concatenate([self.linear @ x, widths, np.hypot(x[self.along], self.residual) - x[self.cone_std]])

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        widths = self.linear.shape[0] + np.arange(len(self.offset))
        cones = self.linear.shape[0] + len(widths) + np.arange(len(self.along))
        columns = [self.linear.col, self.offset, self.std, self.along, self.cone_std, self.slack.col]
        rows = [self.linear.row, widths, widths, cones, cones, widths[self.slack.row]]
        return np.concatenate(rows), np.concatenate(columns)

    def jacobian(self, x: Floats) -> Floats:
        gradient, s = self.width_derivatives(x)[0], x[self.along]
        of_cones = [s / np.hypot(s, self.residual), -np.ones(len(s))]
        return np.concatenate([self.linear.data, *gradient.T, *of_cones, -self.slack.data])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        diagonal = np.arange(len(self.slope))
        return np.concatenate([diagonal, self.std]), np.concatenate([diagonal, self.offset])

    def hessian(self, x: Floats, multiplier: Floats, objective_factor: float) -> Floats:
        on_widths, on_cones = np.split(multiplier[self.linear.shape[0] :], [len(self.offset)])
        blocks = on_widths[:, None, None] * self.width_derivatives(x)[1]
        diagonal = objective_factor * self.curvature
        diagonal[self.offset] += blocks[:, 0, 0]
        diagonal[self.std] += blocks[:, 1, 1]
        diagonal[self.along] += on_cones * self.residual**2 / np.hypot(x[self.along], self.residual) ** 3
        return np.concatenate([diagonal, blocks[:, 1, 0]])

    def width_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return half_width_derivatives(x[self.offset], np.maximum(x[self.std], 0), self.epsilon)


def optimise(problem: Problem, clock: Clock, monitored: Ints) -> Solution | None:
    for rounds in range(1, MAX_ROUNDS + 1):
        log.info("nonlinear program %d, watching %d limits", rounds, len(monitored))
        solution = _solve(lift(problem, monitored), clock)
        if solution is None:
            return None
        state = solution.state
        problem = problem.with_failing(state, solution.widening)
        slack = problem.for_all_rows(solution.widening)
        failing = np.flatnonzero((problem.excess(state, slack) > problem.tolerance) & problem.is_shared)
        if np.isin(failing, monitored).all():
            return solution
        monitored = np.union1d(monitored, close_rows(problem, state, 0.25, slack))
    raise SolverError(f"Ipopt still met new limits after {MAX_ROUNDS} rounds")


def _solve(lifted: SparseFormulation, clock: Clock) -> Solution | None:
    problem, index, power = lifted.problem, lifted.index, lifted.power
    margin = problem.limits.margin
    assert isinstance(margin, GaussianMargin)
    total, aligned, residual = (values[index] / power for values in vars(margin.spread).values())
    lower, upper = problem.limits.lower[index] / power, problem.limits.upper[index] / power
    is_random = (np.hypot(total, residual) > 0) & problem.response.is_decided.any()
    is_two_sided = np.isfinite(upper - lower) & is_random
    two_sided = np.flatnonzero(is_two_sided)
    centre = np.where(is_two_sided, problem.limits.centre(index) / power, 0)

    # A control's own σ is σ_Ω·α. With no residual, as under one farm, σ = |s| has a kink, so it is two linear rows.
    # A cone gets them too: with little residual it is all but a kink, which Newton's method would hop across.
    is_direct = ~is_random | (np.arange(len(index)) < lifted.own_count)
    direct = np.flatnonzero(is_direct)
    kinked = np.flatnonzero(~is_direct)
    cones = np.flatnonzero(~is_direct & (residual > FLAT))

    x, d, s, std = selectors(len(lifted.slope), len(index), len(cones), len(index))
    along, slack = scale_rows(total, lifted.share @ x), lifted.slack @ x
    equalities: list[Rows] = [
        lifted.equalities,
        (d - lifted.mean @ x, lifted.start / power - centre),
        (std[direct] - along[direct], np.zeros(len(direct))),
        (along[cones] - s, aligned[cones]),
    ]
    # A limit that is open on one side is linear in (d, σ).
    topped, floored = (np.flatnonzero(np.isfinite(bound) & ~is_two_sided) for bound in (upper, lower))
    k = -ndtri(margin.epsilon[index]) * is_random
    inequalities: list[Rows] = [
        lifted.inequalities,
        *((side * along[kinked] - std[kinked], side * aligned[kinked]) for side in (-1, 1)),
        ((scale_rows(k, std) + d - slack)[topped], upper[topped]),
        ((scale_rows(k, std) - d - slack)[floored], -lower[floored]),
    ]
    linear, right = stack_rows(equalities + inequalities, x.shape[1])
    program = ChanceProgram(
        curvature=x.T @ lifted.curvature,
        slope=x.T @ lifted.slope,
        linear=linear.tocoo(),
        offset=d.indices[two_sided],
        std=std.indices[two_sided],
        epsilon=margin.epsilon[index[two_sided]],
        slack=slack[two_sided].tocoo(),
        along=s.indices,
        cone_std=std.indices[cones],
        residual=residual[cones],
    )
    half = (upper - lower)[two_sided] / 2
    top = np.concatenate([right, half, np.zeros(len(cones))])
    bottom = np.where(np.arange(len(top)) < sum(len(b) for _, b in equalities), top, -np.inf)
    # These bounds are loose on purpose: they keep the iterates where g is well modelled, and never bind.
    box = np.full((2, x.shape[1]), [[-np.inf], [np.inf]])
    farthest = np.where(np.isinf(problem.price[index[two_sided]]), 1.5 * half + 1e-3, np.inf)
    box[:, program.offset] = -farthest, farthest
    box[0, program.std] = 0
    found = solve_nlp(program, std.T @ np.full(len(index), 0.01), box, bottom, top, clock)
    if found is None:
        return None

    point, multiplier = found
    place = np.concatenate([topped, floored, two_sided])
    gradient = program.width_derivatives(point)[0]
    a = np.concatenate([np.ones(len(topped)), -np.ones(len(floored)), gradient[:, 0]])
    k = np.concatenate([k[topped], k[floored], gradient[:, 1]])
    by_block = np.split(multiplier, np.cumsum([len(b) for _, b in equalities + inequalities] + [len(two_sided)]))
    of_equalities, _, _, of_along, of_inequalities, of_falling, of_rising, *weights, _ = by_block
    on_along = np.full(len(index), np.nan)
    on_along[kinked] = of_rising - of_falling
    on_along[cones] += of_along
    duals = lifted.duals(of_equalities, of_inequalities, Binding(place, a, k, np.concatenate(weights)), on_along)
    return Solution(problem, *lifted.dispatch(point), duals, "ipopt")
