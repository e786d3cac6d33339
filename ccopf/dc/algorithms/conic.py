"""The problem as a second-order cone program: σ ≥ ‖(σ_Ω·t − c, r)‖, and tangents a·d + k·σ ≤ h.

Three tangents a limit are the whole of the SOC formulations. For `exact`, more are added where a solution
lands on the curved part of the set. This path wins where hundreds of limits bind.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, ratio, scale_rows, selectors, stack, take
from ccopf.chance.interval import half_width_derivatives
from ccopf.chance.limits import GaussianMargin
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.algorithms.sparse_formulation import Binding, SparseFormulation, lift
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import SolverError, Unbounded
from ccopf.solvers.clarabel import ConeProgram, solve_cones, three_cones
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_ROUNDS = 60
ROUGH, FINE = 1e-5, 1e-9  # Clarabel's tolerance while the limits are still being found, and after
CLOSENESS = 0.15
UNLISTED_CLOSENESS, UNLISTED_COUNT = 0.1, 2  # for each rating of a large family, in each round
_FAN = np.linspace(-1.5, 1.5, 13)


@dataclass(frozen=True, eq=False)
class _Tangents:
    row: Ints
    offset: Floats  # the signed d/σ at which each touches its limit


def suits(problem: Problem) -> bool:
    """Whether every margin is a cone."""
    return isinstance(problem.limits.margin, GaussianMargin)


def optimise(problem: Problem, clock: Clock, monitored: Ints) -> Solution | None:
    found = _search(problem, clock, monitored, least_slack=False)
    return found[0] if found else None


def relax(problem: Problem, clock: Clock, monitored: Ints) -> Relaxation:
    found = _search(problem, clock, monitored, least_slack=True)
    if found is None:
        raise SolverError("Clarabel found no dispatch even with the limits of the network lifted")
    point, monitored = found
    shortfall = np.where(point.widening > problem.tolerance, point.widening, 0)
    return Relaxation(point.problem, shortfall, WarmStart(point.problem.rows.key[monitored], point.output, point.alpha))


def _search(problem: Problem, clock: Clock, monitored: Ints, least_slack: bool) -> tuple[Solution, Ints] | None:
    tolerance, accuracy = problem.tolerance, ROUGH
    extra, output, stalls, boxed = _Tangents(monitored[:0], np.zeros(0)), None, 0, False
    for rounds in range(1, MAX_ROUNDS + 1):
        log.info("cone program %d, watching %d limits", rounds, len(monitored))
        lifted = lift(problem, monitored, output, least_slack, boxed)
        try:
            point = _solve(lifted, extra, least_slack, clock, accuracy)
        except Unbounded:
            if boxed:
                raise
            boxed = True
            continue
        if point is None:
            return None

        output, state = point.output, point.state
        problem = problem.with_failing(state, point.widening)
        slack = problem.for_all_rows(point.widening)
        excess = problem.excess(state, slack)
        if accuracy == FINE and excess.max(initial=0) <= tolerance:
            return point, monitored
        missing = np.setdiff1d(np.flatnonzero((excess > tolerance) & problem.is_shared), monitored)
        new = _fan(problem, lifted.index[excess[lifted.index] > tolerance / 10], state, excess)
        extra = stack(extra, new)
        # With nothing to add, the miss is Clarabel's own. Solving again from closer by usually mends it.
        stalls += accuracy == FINE and not len(missing) and not len(new.row)
        if stalls > 3:
            break
        if len(missing) or rounds == 1:
            problem = problem.with_likely(state, slack, UNLISTED_CLOSENESS, UNLISTED_COUNT)
            # The first guess can be far too wide. After it the set only grows, so the search cannot cycle.
            close = close_rows(problem, state, CLOSENESS, problem.for_all_rows(slack))
            monitored = close if rounds == 1 else np.union1d(monitored, close)
        if len(missing) <= len(monitored) / 20:
            accuracy = FINE
    raise SolverError("Clarabel did not reach the accuracy that the limits need; use --solver highs")


def _margin(problem: Problem) -> GaussianMargin:
    margin = problem.limits.margin
    assert isinstance(margin, GaussianMargin)
    return margin


def _fan(problem: Problem, index: Ints, state: State, excess: Floats) -> _Tangents:
    """Tangents that fill the gap between the two on whose corner each of these limits sits."""
    margin, (mean, share) = _margin(problem), problem.rows.at(state)
    std = margin.spread.tangent(index, share[index])[0]
    offset = mean[index] - problem.limits.centre(index)
    is_curved = (np.abs(offset) < 4 * std) & (not margin.formulation.is_polyhedral)
    index, offset, std = index[is_curved], offset[is_curved], std[is_curved]
    curvature = half_width_derivatives(offset, std, margin.epsilon[index])[1][:, 0, 0] * std**2
    gap = np.minimum(np.sqrt(ratio(2 * excess[index], curvature)), 0.4)
    return _Tangents(np.repeat(index, len(_FAN)), ((offset / std)[:, None] + gap[:, None] * _FAN).ravel())


def _solve(
    lifted: SparseFormulation, extra: _Tangents, least_slack: bool, clock: Clock, accuracy: float
) -> Solution | None:
    problem, index, power = lifted.problem, lifted.index, lifted.power
    margin, spread = _margin(problem), problem.rows.spread
    is_random = bool(problem.response.is_decided.any())

    # A row of controls alone has σ = σ_Ω·t if t cannot be negative; every other row has a cone.
    terms = problem.rows.terms[index]
    has_cone = (np.diff(problem.quantities.on_branches(terms).indptr) > 0) | (terms.min(axis=1).toarray().ravel() < 0)
    coned = np.flatnonzero(has_cone & is_random)
    x, cone_std = selectors(len(lifted.slope), len(coned))
    along = scale_rows(spread.total[index] / power, lifted.share @ x)
    std = scale_rows(1.0 * ~has_cone, along) + sparse.eye_array(len(index), format="csc")[:, coned] @ cone_std
    cones = three_cones(cone_std, along[coned], *(v[index[coned]] / power for v in (spread.aligned, spread.residual)))

    offsets = [np.inf, -np.inf, 0.0] if is_random else [np.inf, -np.inf]
    basic = _Tangents(np.tile(index, len(offsets)), np.repeat(offsets, len(index)))
    wanted = stack(basic, take(extra, np.isin(extra.row, index)))
    a, k = margin.formulation.tangent(np.abs(wanted.offset), margin.epsilon[wanted.row])
    a = np.copysign(a, wanted.offset)
    bound = problem.limits.right_side(wanted.row, a)
    kept = np.isfinite(bound) & (np.isinf(wanted.offset) | (np.abs(a) < 1))
    order = np.argsort(index)
    place, a, k = order[np.searchsorted(index, wanted.row[kept], sorter=order)], a[kept], k[kept]
    tangents = (scale_rows(a, lifted.mean[place]) - lifted.slack[place]) @ x + scale_rows(k, std[place])

    program = ConeProgram(
        hessian=sparse.diags_array(lifted.curvature),
        slope=x.T @ lifted.slope,
        equalities=[lifted.equalities],
        inequalities=[(tangents, (bound[kept] - a * lifted.start[place]) / power), lifted.inequalities],
        cones=[cones],
    )
    found = solve_cones(program, clock, accuracy, 3 * accuracy * (1.0 if least_slack else lifted.cost_size))
    if found is None:
        return None
    on_along = np.full(len(index), np.nan)
    on_along[coned] = -found.cone_duals[0][1::3]
    weight, of_inequalities = found.inequality_duals
    duals = lifted.duals(found.equality_duals[0], of_inequalities, Binding(place, a, k, weight), on_along)
    return Solution(problem, *lifted.dispatch(found.x), duals, "clarabel")
