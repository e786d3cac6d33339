"""From a period's solution, or the lack of one, to its record. The validator counts what failed."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, Ints, stack, sum_by
from ccopf.dc.diagnosis.diagnose import find_cause
from ccopf.dc.joint.answer import CAUSE as SYSTEM_CAUSE
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.dc.outages.answer import bought_rating
from ccopf.dc.solve import attempt
from ccopf.results.kinds import GENERATOR
from ccopf.solvers.clock import Clock
from ccopf.study.series.periods import Period
from ccopf.study.series.records import Bindings, PeriodFigures, Record, Violations
from ccopf.validation.actuals import replay_period
from ccopf.validation.flows import DcResponse

BINDING = 10  # violation tolerances; a limit with less room binds
NAMED_LIMITS = 3  # in the message of a period with no dispatch


def describe(answer: Solution | Relaxation, period: Period, clock: Clock) -> Record:
    """All that is kept of the season's own dispatch. Its baseline needs only `record_of`."""
    if isinstance(answer, Relaxation):
        return _infeasible(answer, period, clock)
    record = record_of(answer, period)
    return _with_bindings(record, answer, period) if record.figures.status[0] == "optimal" else record


def no_dispatch(period: Period, status: str, cause: str = "", message: str = "") -> Record:
    nothing = np.full((1, period.limits.unit_count), np.nan)
    return Record(PeriodFigures(np.array([status]), np.array([cause]), np.array([message]), nothing, nothing))


def _infeasible(found: Relaxation, period: Period, clock: Clock) -> Record:
    """With the cause that `ccopf solve` gives, but without its search for an ε that would do."""
    request = period.request
    if request.system_epsilon is not None:
        each_alone = attempt(replace(request, system_epsilon=None), clock)
        if isinstance(each_alone, Solution):
            message = "Each limit alone can hold its own ε, but no dispatch was found that holds the system's."
            return no_dispatch(period, "infeasible", SYSTEM_CAUSE, message)
        found = each_alone
    finding, shortfalls, _ = find_cause(found, clock)
    lacks = "; ".join(shortfall.description for shortfall in shortfalls[:NAMED_LIMITS])
    if len(shortfalls) > NAMED_LIMITS:
        lacks += f"; and {len(shortfalls) - NAMED_LIMITS} more"
    parts = [finding.message, f"{lacks[:1].upper()}{lacks[1:]}." * bool(lacks), finding.cure]
    return no_dispatch(period, "infeasible", finding.cause, " ".join(filter(None, parts)))


def record_of(solution: Solution, period: Period) -> Record:
    """The dispatch, and how it fared on the period's actuals."""
    problem, limits = solution.problem, period.limits
    grid, controls, alpha = problem.grid, problem.controls, solution.full_alpha
    is_unanswered = sum_by(problem.island, alpha, grid.island_count) < 0.5
    if (is_unanswered & problem.quantities.exposure.siting.has_wind)[grid.generator_island].any():
        message = "No unit that runs responds to the wind's errors."
        return no_dispatch(period, "infeasible", "too_little_reserve", message)

    set_point = solution.output + alpha * problem.quantities.total_bias
    units, penalty = controls.columns("generator"), solution.penalty
    by_unit = np.zeros((2, 1, limits.unit_count))  # a unit that is off gives nothing
    by_unit[:, 0, limits.in_grid(GENERATOR, grid)] = set_point[units], alpha[units]
    figures = PeriodFigures(
        status=np.array(["optimal"]),
        cause=np.array([""]),
        message=np.array([""]),
        p_mw=by_unit[0],
        alpha=by_unit[1],
        cost=np.array([solution.objective - penalty]),
        penalty_cost=np.array([penalty]),
        shed_mw=np.array([set_point[controls.columns("shedding")].sum()]),
        curtailed_mw=np.array([set_point[controls.columns("curtailment")].sum()]),
        total_widening_mw=np.array([bought_rating(solution).sum() if period.request.security else 0.0]),
    )
    if period.errors_mw is None:
        return Record(figures)

    cost, failures = replay_period(_response(solution, period, set_point, units), period.errors_mw, period.effects)
    every = Violations()
    for kind, own in failures.items():
        if len(own.element):
            index, limit = np.full(len(own.element), period.index), limits.in_grid(kind, grid)[own.element]
            every = stack(every, Violations(index, limit, own.outage, own.overload_mw))
    figures = replace(
        figures,
        realised_cost=np.array([cost]),
        violated_limits=np.array([float(len(np.unique(every.limit)))]),
        max_overload_mw=np.array([every.overload_mw.max(initial=0)]),
    )
    return Record(figures, every)


def _with_bindings(record: Record, solution: Solution, period: Period) -> Record:
    """With the limits that have no room beyond their margins."""
    problem, limits = solution.problem, period.limits
    mean, share = problem.rows.at(solution.state)
    room = BINDING * problem.grid.tolerance_mw
    tight = np.flatnonzero(problem.limits.excess(mean, share, room) - solution.widening > -room)
    ratings, numbers = limits.in_problem(problem)
    number = numbers[np.searchsorted(ratings, problem.rows.rating[tight])]
    is_moved = problem.rows.spread.std(share)[tight] > 10 * room

    binding, own = np.unique(number, return_inverse=True)
    is_at_risk = np.bincount(own, is_moved, len(binding)) > 0
    is_branch = np.array([kind.noun == "branch" for kind in limits.kinds])[limits.kind[binding]]
    branches = len(np.unique(limits.row[binding[is_branch]]))
    figures = replace(record.figures, binding_branches=np.array([float(branches)]))
    return Record(figures, record.violations, Bindings(np.full(len(binding), period.index), binding, is_at_risk))


def _response(solution: Solution, period: Period, set_point: Floats, units: Ints) -> DcResponse:
    problem, exposure, security = solution.problem, period.request.exposure, period.request.security
    controls = problem.controls
    scheduled_mw, scheduled_cost = controls.constant_mw, float(problem.response.price @ solution.alpha)
    if len(controls.sets) > 1:
        of_others, links = set_point.copy(), controls.columns("dc_line")
        of_others[units] = 0
        scheduled_mw = scheduled_mw + controls.pattern @ of_others
        scheduled_cost += float(controls.cost.of(links).total(set_point[links]))
    response = DcResponse(
        exposure.network,
        exposure.siting.wind,
        p_mw=set_point[units],
        alpha=solution.full_alpha[units],
        scheduled_mw=scheduled_mw,
        scheduled_cost=scheduled_cost,
        outages=security.outages if security else None,
        emergency_mw=security.emergency_mw + bought_rating(solution) if security else None,
    )
    curtailed = controls.by_element("curtailment", set_point, response.wind.count)
    return response.in_replay(curtailed, controls.by_element("shedding", set_point, problem.grid.bus_count))
