"""From a point that costs what the optimum does to an exact AC solution within every limit.

Many dispatches cost almost the same, and bold steps drift among them, each leaving an error of its own. Timid steps
only mend the error. They seldom need to move α, and without it they take a quarter of the time.
"""

import logging
from dataclasses import replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation, at_power_flow, holding_alpha, linearise
from ccopf.ac.sequence.screening import Watch, careful_step, room_to_watch
from ccopf.ac.sequence.step import Settings, Step
from ccopf.arrays import Floats, ratio
from ccopf.errors import OutOfTime, SolverError
from ccopf.network.factor import SingularMatrix
from ccopf.network.grid import VIOLATION_PU
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

DAMPINGS = (10.0, 100.0, 100.0, 100.0)  # of each step
SETTLING = 1e-4  # p.u. of error, below which a power flow is worth a try
MOST_COST = 2e-5  # relative: a landing that adds more did not start at the optimum
MOST_SPARE = 5e-3  # of a deviation, which takes a risk of 5% to 4.95%


def land(model: Linearisation, last: Step, watch: Watch, settings: Settings, clock: Clock) -> Linearisation | None:
    """The model at an AC solution close by, or None. `last` is the step that led here."""
    try:
        return _land(model, last, watch, settings, clock)
    except OutOfTime:
        raise
    except (SolverError, SingularMatrix):
        return None


def _land(model: Linearisation, last: Step, watch: Watch, settings: Settings, clock: Clock) -> Linearisation | None:
    problem, room = model.problem, room_to_watch(model.problem)
    settings = replace(settings, multipliers=last.multipliers, caution=1.0)
    holds_alpha = bool(problem.siting.is_uncertain.any())
    excess = model.excess(*model.moments(model.point), room)
    if step_error(model, last, excess) < SETTLING and (exact := settle(model)):
        return exact
    cost = model.expected_cost(model.point)
    most = cost + MOST_COST * abs(cost)
    spare = _spare(model, last, (most - cost) / (3 * settings.price * problem.base))
    is_end = np.arange(len(spare)) >= problem.limits.interval_count
    for done, damping in enumerate(DAMPINGS):
        watch = watch.including_near(excess, room)
        timid = replace(settings, damping=max(damping, settings.damping))
        if holds_alpha:
            # A circle's tangents close in on it slowly. An interval's are exact, and it may have no room to spare.
            aimed = problem.drawn_in(spare * is_end) if done else problem
            step, _ = careful_step(holding_alpha(replace(model, problem=aimed)), watch, 0, timid, clock)
            holds_alpha = step.shortfall <= settings.back_off and model.expected_cost(step.point) <= most
        if not holds_alpha:
            step, watch = careful_step(replace(model, problem=problem.drawn_in(spare)), watch, 1e-3, timid, clock)
            step = replace(step, slack=np.maximum(step.slack - spare, 0))
        if step.shortfall > settings.back_off or model.expected_cost(step.point) > most:
            return None

        model = linearise(problem, step.point)
        excess = model.excess(*model.moments(model.point), room)
        error = step_error(model, step, excess)
        log.info("landing, off by %.1e p.u.", error)
        if error < SETTLING and (exact := settle(model)):
            return exact
    return None


def _spare(model: Linearisation, last: Step, budget: float) -> Floats:
    """Room to leave within each limit, for a step cannot see σ change with the state. It costs at most the budget."""
    problem, limits = model.problem, model.problem.limits
    std = model.spread.std(model.moments(model.point)[1])
    std = np.concatenate([std[: limits.interval_count], np.hypot(*limits.discs(std))])
    std[np.flatnonzero(~problem.network.is_slack)] = 0  # an ordinary unit's depends on α alone
    return std * min(float(ratio(budget, last.multipliers.widening @ std, np.inf)), MOST_SPARE)


def step_error(model: Linearisation, step: Step, excess: Floats) -> float:
    """How far the point that a step led to is from what the step expected, in per unit."""
    imbalance = np.abs(model.mismatch - step.shed)[model.problem.network.balanced]
    return float(max(imbalance.max(initial=0), (excess - step.slack).max()))


def settle(model: Linearisation) -> Linearisation | None:
    """The model at the exact power flow of its set points, if every limit holds there."""
    exact = at_power_flow(model)
    if exact is None:
        return None
    excess = exact.excess(*exact.moments(exact.point), room_to_watch(exact.problem))
    return exact if max(excess.max(), exact.off_schedule().max(initial=0)) <= VIOLATION_PU else None
