"""Follows the central path once, and on the way monitors the limits that come near and refines their cuts.

It asks a limit only for tangents, so it serves every margin. A cone solver would start cold after each addition.
"""

import logging
from dataclasses import replace

import numpy as np

from ccopf.arrays import Ints
from ccopf.dc.algorithms.interior import angle_form
from ccopf.dc.algorithms.interior.angle_form import AngleForm, Inaccurate
from ccopf.dc.algorithms.interior.blocks import AUX
from ccopf.dc.algorithms.interior.mehrotra import newton_system, predictor_corrector, recentre, residuals
from ccopf.dc.algorithms.interior.program import BlockProgram, free_variables
from ccopf.dc.algorithms.interior.ptdf_form import DenseSystem, PtdfForm
from ccopf.dc.algorithms.interior.screening import LimitScreening
from ccopf.dc.algorithms.optimality import check
from ccopf.dc.model.controls import Controls
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, cleaned, tolerable_margins
from ccopf.errors import SolverError
from ccopf.network.cost import linear_cost
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_STEPS, MAX_STALLS = 120, 4
SHORT_STEP = 0.2  # two in a row are a stall
COST_GAP, PRICE_GAP = 1e-8, 1e-4  # at the end, as parts of the whole cost and of a typical price
SHORTFALL_GAP = 3e-6  # at the end of a relaxation, as a part of the least total shortfall
# The work of a dense step is limits² × controls.
SPARSE_WORK = 1.5e5  # for each bus of the reduced network. Beyond it, sparse steps are clearly quicker
MOST_WORK = 1e11  # beyond it, the cone program is quicker


def suits(problem: Problem) -> bool:
    """Whether the problem falls into blocks: bounded controls, no side constraints, and no shared rating."""
    if problem.large_families or problem.response.ties or (problem.rating_group != np.arange(len(problem.rows))).any():
        return False
    moves, responds = free_variables(problem)
    bounds = [*problem.output_bounds, *(bound[responds] for bound in problem.own_bounds)]
    supply = abs(problem.quantities.supply)
    is_stuck = (supply @ moves == 0) & (supply.sum(axis=1) > 0)
    cannot_respond = (supply @ responds == 0) & problem.response.is_decided
    return bool(np.isfinite(np.concatenate(bounds)).all() and moves.any() and not (is_stuck | cannot_respond).any())


def relax(problem: Problem, clock: Clock, expected: Ints) -> Relaxation:
    """For a problem whose limits are all hard. It is solved with no costs, and with a price on every shared limit."""
    quantities, response = problem.quantities, problem.response
    free = tuple(replace(part, cost=linear_cost(0.0, len(part.bus))) for part in problem.controls.sets)
    elastic = replace(
        problem.elastic(1.0),
        quantities=replace(quantities, controls=Controls(free)),
        response=replace(response, price=0 * response.price),
    )
    is_priced = np.isfinite(elastic.price[elastic.is_shared]).all()
    least = optimise(elastic, clock, expected, SHORTFALL_GAP) if is_priced else None
    if least is None:
        raise SolverError("the interior-point method cannot relax these limits")
    shortfall = np.where(check(least).widening > problem.tolerance, least.widening, 0)
    return Relaxation(problem, shortfall, least.warm_start, margins=tolerable_margins(least, shortfall))


def optimise(problem: Problem, clock: Clock, expected: Ints, widening_gap: float = 0.0) -> Solution | None:
    """None if the problem seems infeasible, which is no proof. The `expected` limits are likely to matter."""
    program, tolerance = BlockProgram(problem), 0.3 * problem.tolerance
    screening = LimitScreening(program, expected, tolerance)
    may_go_sparse, sparse_work = angle_form.suits(problem), SPARSE_WORK * angle_form.likely_buses(problem)
    short_steps = stalls = 0
    for step in range(1, MAX_STEPS + 1):
        clock.remaining()
        log.info("interior step %d, monitoring %d limits", step, len(program.meshed))
        whole_cost = np.abs(program.output).sum() + program.unit  # at a typical price, which is 1
        allowed_gap = COST_GAP * np.clip(abs(program.cost), whole_cost / 100, whole_cost)
        allowed_gap += widening_gap * (program.aux_price @ program.values[AUX])
        is_tight = program.cuts.slack @ program.cuts.multiplier < allowed_gap
        is_complete = screening.update(may_end=is_tight)
        residual, cuts = residuals(program), program.cuts
        excess = residual.of_cuts - cuts.slack  # a new tangent's slack is only a guess
        is_optimal = is_tight and cuts.multiplier @ np.abs(excess) < allowed_gap and excess.max() < 2 * tolerance
        if is_complete and is_optimal and residual.is_negligible(tolerance, PRICE_GAP):
            output, alpha = cleaned(problem, program.output, program.alpha)
            return Solution(problem, output, alpha, program.widening, program.duals(), "interior")
        # Prices grow without end where there is no dispatch, until the priced violation outweighs the whole cost.
        is_hard = np.isinf(program.price[program.meshed]).all()
        if is_hard and (stalls > MAX_STALLS or cuts.multiplier @ excess > whole_cost):
            return None

        work = len(program.meshed) ** 2 * program.controls
        if may_go_sparse and work > sparse_work:
            may_go_sparse = False
            program.coupling = AngleForm(problem, program.meshed, program.is_free)
        if work > MOST_WORK and isinstance(program.coupling, PtdfForm):
            raise SolverError("too many limits matter for the interior-point method")
        try:
            system = newton_system(program)
            taken = predictor_corrector(program, system, residual, allowed_gap / 10)
        except Inaccurate:
            screening.drop_loose()
            program.coupling = PtdfForm(problem, program.meshed, program.is_free)
            continue
        if step % 2 == 0 and isinstance(system, DenseSystem):
            screening.mark_idle(system)
        short_steps = short_steps + 1 if taken < SHORT_STEP else 0
        if short_steps == 2:
            short_steps, stalls = 0, stalls + 1
            recentre(program, residual)
    raise SolverError(f"the interior-point method did not converge in {MAX_STEPS} steps")
