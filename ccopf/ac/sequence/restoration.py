"""Feasibility restoration: from a point that costs what the optimum does, to an exact AC solution within every limit.

Near the optimum many dispatches cost almost the same. Long steps move among them, and each leaves a new linearisation
error. So the trust region shrinks, by heavy damping, and α is held where it can be, which takes a quarter of the time.
"""

import logging
from dataclasses import replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation, at_power_flow, linearise, with_fixed_alpha
from ccopf.ac.sequence.screening import AcWorkingSet, screened_step, screening_distance
from ccopf.ac.sequence.step import Settings, Step
from ccopf.arrays import Floats, ratio
from ccopf.errors import suppress_failure
from ccopf.network.factor import SingularMatrix
from ccopf.network.grid import VIOLATION_PU
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

DAMPINGS = (10.0, 100.0, 100.0, 100.0)  # of each step
POWER_FLOW_ERROR = 1e-4  # p.u. of error, below which a power flow is worth a try
MOST_COST = 2e-5  # relative: a restoration that adds more did not start at the optimum
MOST_MARGIN = 5e-3  # of a deviation, which takes a risk of 5% to 4.95%


def restore_feasibility(
    model: Linearisation, last: Step, working_set: AcWorkingSet, settings: Settings, clock: Clock
) -> Linearisation | None:
    """The model at an AC solution close by, or None. `last` is the step that led here."""
    with suppress_failure(SingularMatrix):
        return _restore(model, last, working_set, settings, clock)
    return None


def _restore(
    model: Linearisation, last: Step, working_set: AcWorkingSet, settings: Settings, clock: Clock
) -> Linearisation | None:
    problem, room = model.problem, screening_distance(model.problem)
    settings = replace(settings, multipliers=last.multipliers, cross_weight=1.0)
    fixes_alpha = bool(problem.siting.is_uncertain.any())
    excess = model.excess(*model.moments(model.point), room)
    if step_error(model, last, excess) < POWER_FLOW_ERROR and (exact := feasible_power_flow(model)):
        return exact
    cost = model.expected_cost(model.point)
    most = cost + MOST_COST * abs(cost)
    margin = _extra_margin(model, last, (most - cost) / (3 * settings.price * problem.base))
    is_end = np.arange(len(margin)) >= problem.limits.interval_count
    for done, damping in enumerate(DAMPINGS):
        working_set = working_set.including_near(excess, room)
        damped = replace(settings, damping=max(damping, settings.damping))
        if fixes_alpha:
            # A circle's tangents close in on it slowly. An interval's are exact, and it may have no room to spare.
            tighter = problem.tightened(margin * is_end) if done else problem
            step, _ = screened_step(with_fixed_alpha(replace(model, problem=tighter)), working_set, 0, damped, clock)
            fixes_alpha = step.shortfall <= settings.back_off and model.expected_cost(step.point) <= most
        if not fixes_alpha:
            with_margin = replace(model, problem=problem.tightened(margin))
            step, working_set = screened_step(with_margin, working_set, 1e-3, damped, clock)
            step = replace(step, slack=np.maximum(step.slack - margin, 0))
        if step.shortfall > settings.back_off or model.expected_cost(step.point) > most:
            return None

        model = linearise(problem, step.point)
        excess = model.excess(*model.moments(model.point), room)
        error = step_error(model, step, excess)
        log.info("restoring feasibility, off by %.1e p.u.", error)
        if error < POWER_FLOW_ERROR and (exact := feasible_power_flow(model)):
            return exact
    return None


def _extra_margin(model: Linearisation, last: Step, budget: float) -> Floats:
    """A back-off from each limit, since a step does not model σ's change with the state. It costs at most `budget`."""
    problem, limits = model.problem, model.problem.limits
    std = model.spread.std(model.moments(model.point)[1])
    std = np.concatenate([std[: limits.interval_count], np.hypot(*limits.discs(std))])
    std[np.flatnonzero(~problem.network.is_slack)] = 0  # an ordinary unit's depends on α alone
    return std * min(float(ratio(budget, last.multipliers.widening @ std, np.inf)), MOST_MARGIN)


def step_error(model: Linearisation, step: Step, excess: Floats) -> float:
    """How far the point that a step led to is from what the step expected, in per unit."""
    imbalance = np.abs(model.mismatch - step.shed)[model.problem.network.balanced]
    return float(max(imbalance.max(initial=0), (excess - step.slack).max()))


def feasible_power_flow(model: Linearisation) -> Linearisation | None:
    """The model at the exact power flow of its set points, if every limit holds there."""
    exact = at_power_flow(model)
    if exact is None:
        return None
    excess = exact.excess(*exact.moments(exact.point), screening_distance(exact.problem))
    return exact if max(excess.max(), exact.off_schedule().max(initial=0)) <= VIOLATION_PU else None
