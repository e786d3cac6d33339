"""From a period's solution, or the lack of one, to its record. The validator counts what failed."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, Ints, stack, sum_by
from ccopf.dc.diagnosis.diagnose import find_cause
from ccopf.dc.joint.diagnosis import CAUSE as SYSTEM_CAUSE
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.dc.solve import Request, attempt
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE
from ccopf.solvers.clock import Clock
from ccopf.study.series.limits import KINDS, SeasonLimits
from ccopf.study.series.periods import Period
from ccopf.study.series.records import Bindings, PeriodFigures, Record, Violations, no_dispatch
from ccopf.validation import flows
from ccopf.validation.actuals import meet

BINDING = 10  # violation tolerances; a limit with less room binds
NAMED_LIMITS = 3  # in the message of a period with no dispatch


def infeasible(found: Relaxation, request: Request, limits: SeasonLimits, clock: Clock) -> Record:
    """With the cause that `ccopf solve` gives, but without its search for an ε that would do."""
    unit_count = len(limits.of_kind("generator"))
    if request.system_epsilon is not None:
        each_alone = attempt(replace(request, system_epsilon=None), clock)
        if isinstance(each_alone, Solution):
            message = "Each limit alone can hold its own ε, but no dispatch was found that holds the system's."
            return no_dispatch("infeasible", SYSTEM_CAUSE, message, unit_count)
        found = each_alone
    finding, shortfalls, _ = find_cause(found, clock)
    lacks = "; ".join(shortfall.description for shortfall in shortfalls[:NAMED_LIMITS])
    if len(shortfalls) > NAMED_LIMITS:
        lacks += f"; and {len(shortfalls) - NAMED_LIMITS} more"
    parts = [finding.message, f"{lacks[:1].upper()}{lacks[1:]}." * bool(lacks), finding.cure]
    return no_dispatch("infeasible", finding.cause, " ".join(filter(None, parts)), unit_count)


def record_of(solution: Solution, period: Period, index: int, limits: SeasonLimits) -> Record:
    """The dispatch, and how it fared on the period's actuals."""
    problem, unit_count = solution.problem, len(limits.of_kind("generator"))
    grid, controls, alpha = problem.grid, problem.controls, solution.full_alpha
    is_unanswered = sum_by(problem.island, alpha, grid.island_count) < 0.5
    if (is_unanswered & problem.quantities.exposure.siting.has_wind)[grid.generator_island].any():
        message = "No unit that runs responds to the wind's errors."
        return no_dispatch("infeasible", "too_little_reserve", message, unit_count)

    set_point = solution.output + alpha * problem.quantities.total_bias
    units, penalty = controls.columns("generator"), solution.penalty
    by_unit = np.zeros((2, 1, unit_count))  # a unit that is off gives nothing
    by_unit[:, 0, limits.in_grid("generator", grid)] = set_point[units], alpha[units]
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
        total_widening_mw=np.array([_widening(solution).sum() if period.request.security else 0.0]),
    )
    if period.errors_mw is None:
        return Record(figures)

    met = meet(_response(solution, period, set_point, units), period.errors_mw, period.effects)
    violations = [
        Violations(
            np.full(len(own.element), index), limits.in_grid(kind, grid)[own.element], own.outage, own.overload_mw
        )
        for kind, own in met.failures.items()
        if len(own.element)
    ]
    every = stack(*violations) if violations else Violations()
    figures = replace(
        figures,
        realised_cost=np.array([met.cost]),
        violated_limits=np.array([float(len(np.unique(every.limit)))]),
        max_overload_mw=np.array([every.overload_mw.max(initial=0)]),
    )
    return Record(figures, every)


def with_bindings(record: Record, solution: Solution, index: int, limits: SeasonLimits) -> Record:
    """With the limits that have no room beyond their margins."""
    problem, tolerance = solution.problem, solution.problem.grid.tolerance_mw
    mean, share = problem.rows.at(solution.state)
    room = BINDING * tolerance
    tight = np.flatnonzero(problem.limits.excess(mean, share, room) - solution.widening > -room)
    ratings, numbers = limits.in_problem(problem)
    number = numbers[np.searchsorted(ratings, problem.rows.rating[tight])]
    is_moved = problem.rows.spread.std(share)[tight] > 10 * room

    binding, own = np.unique(number, return_inverse=True)
    is_at_risk = np.bincount(own, is_moved, len(binding)) > 0
    is_branch = np.isin(limits.kind[binding], (KINDS.index("branch"), KINDS.index("branch_outage")))
    branches = len(np.unique(limits.row[binding[is_branch]]))
    figures = replace(record.figures, binding_branches=np.array([float(branches)]))
    return Record(figures, record.violations, Bindings(np.full(len(binding), index), binding, is_at_risk))


def _response(solution: Solution, period: Period, set_point: Floats, units: Ints) -> flows.DcResponse:
    problem, exposure, security = solution.problem, period.request.exposure, period.request.security
    controls = problem.controls
    scheduled_mw, scheduled_cost = controls.constant_mw, float(problem.response.price @ solution.alpha)
    if len(controls.sets) > 1:
        of_others, links = set_point.copy(), controls.columns("dc_line")
        of_others[units] = 0
        scheduled_mw = scheduled_mw + controls.pattern @ of_others
        scheduled_cost += float(controls.cost.of(links).total(set_point[links]))
    response = flows.DcResponse(
        exposure.network,
        exposure.siting.wind,
        p_mw=set_point[units],
        alpha=solution.full_alpha[units],
        scheduled_mw=scheduled_mw,
        scheduled_cost=scheduled_cost,
        security=flows.TestedOutages(security.outages, security.emergency_mw + _widening(solution))
        if security
        else None,
        interfaces=problem.grid.case.interfaces,
    )
    curtailed = controls.by_element("curtailment", set_point, response.wind.count)
    return response.in_replay(curtailed, controls.by_element("shedding", set_point, problem.grid.bus_count))


def _widening(solution: Solution) -> Floats:
    """What each branch has bought of emergency rating."""
    problem = solution.problem
    rows = problem.rows_of(BRANCH_AFTER_OUTAGE)[0]
    widening = np.zeros(problem.grid.branch_count)
    widening[problem.members_of(problem.rows.rating[rows])] = solution.widening[rows]
    return widening
