"""From a period's solution, or the lack of one, to the record of what was decided. No actual plays a part."""

from dataclasses import replace
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.dc.bounded.model import BoundedSolution, reserve_each_way
from ccopf.dc.bounded.tails import count_passing
from ccopf.dc.diagnosis.diagnose import find_cause
from ccopf.dc.joint.answer import CAUSE as SYSTEM_CAUSE
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.dc.outages.answer import bought_rating
from ccopf.dc.prices import bus_prices
from ccopf.dc.solve import attempt
from ccopf.results.kinds import GENERATOR
from ccopf.solvers.clock import Clock
from ccopf.study.series.periods import Period
from ccopf.study.series.records import DUAL_TERMS, Bindings, Decision, LimitDuals, Record, Score
from ccopf.study.series.scoring import response_of
from ccopf.validation.judge import CLOSE_SHARE

BINDING = 10  # violation tolerances; a limit with less room binds
NAMED_LIMITS = 3  # in the message of a period with no dispatch


def describe(answer: Solution | Relaxation, period: Period, clock: Clock) -> Record:
    """All that is kept of the season's own dispatch. Its baseline needs only `record_of`."""
    if isinstance(answer, Relaxation):
        return _infeasible(answer, period, clock)
    record = record_of(answer, period)
    if record.decision.status[0] != "optimal":
        return record
    ratings, numbers = period.limits.in_problem(answer.problem)
    limit = numbers[np.searchsorted(ratings, answer.problem.rows.rating)]
    record = _with_multipliers(_with_bindings(record, answer, period, limit), answer, limit)
    return _with_flows(record, answer, period) if period.keeps_flows else record


def no_dispatch(period: Period, status: str, cause: str = "", message: str = "") -> Record:
    return _record(period, status, cause=np.array([cause]), message=np.array([message]))


def _record(period: Period, status: str, **columns: Any) -> Record:
    index, load_mw = np.array([period.index]), period.request.exposure.network.demand.sum(keepdims=True)
    return Record(Decision(index, np.array([status]), load_mw=load_mw, **columns), Score(index))


def with_figures(record: Record, **columns: Any) -> Record:
    """With these columns in its `Decision`."""
    return replace(record, decision=replace(record.decision, **columns))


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
    lacks = first_few([shortfall.description for shortfall in shortfalls])
    parts = [finding.message, f"{lacks[0].upper()}{lacks[1:]}." if lacks else "", finding.cure]
    return no_dispatch(period, "infeasible", finding.cause, " ".join(filter(None, parts)))


def first_few(texts: list[str]) -> str:
    rest = f"; and {len(texts) - NAMED_LIMITS} more" if len(texts) > NAMED_LIMITS else ""
    return "; ".join(texts[:NAMED_LIMITS]) + rest


def record_of(solution: Solution, period: Period) -> Record:
    """The dispatch alone."""
    problem, limits = solution.problem, period.limits
    grid, controls, alpha = problem.grid, problem.controls, solution.full_alpha
    siting = problem.quantities.exposure.siting
    is_unanswered = sum_by(problem.island, alpha, grid.island_count) < 0.5
    if (is_unanswered & siting.has_wind)[grid.generator_island].any():
        message = "No unit that runs responds to the wind's errors."
        return no_dispatch(period, "infeasible", "too_little_reserve", message)

    set_point = solution.output + alpha * problem.quantities.total_bias
    units, penalty = controls.columns("generator"), solution.penalty
    by_unit = np.zeros((2, 1, limits.unit_count))  # a unit that is off gives nothing
    by_unit[:, 0, limits.in_grid(GENERATOR, grid)] = set_point[units], alpha[units]
    columns: dict[str, Floats] = {}
    scheduled_cost = problem.response.price @ solution.alpha
    if len(controls.sets) > 1:
        links = controls.columns("dc_line")
        scheduled_cost += controls.cost.of(links).total(set_point[links])
        columns["dc_lines_mw"] = set_point[links]
        columns["shed_mw"] = controls.by_element("shedding", set_point, grid.bus_count)
        columns["curtailed_mw"] = controls.by_element("curtailment", set_point, siting.wind.count)
    reserve_mw: Floats = np.array([alpha @ problem.response.reserve_mw] * 2)
    caps = {}
    if isinstance(solution, BoundedSolution):
        columns["curtailed_mw"], caps["cap_mw"] = solution.wind.curtailed_mw, solution.wind.cap_mw[None]
        if solution.model.has_margins:
            reserve_mw = reserve_each_way(solution.wind, problem) @ alpha
    if period.request.security:
        columns["widening_mw"] = bought_rating(solution)
    return _record(
        period,
        "optimal",
        p_mw=by_unit[0],
        alpha=by_unit[1],
        cost=np.array([solution.objective - penalty]),
        penalty_cost=np.array([penalty]),
        scheduled_cost=np.array([scheduled_cost]),
        reserve_up_mw=reserve_mw[:1],
        reserve_down_mw=reserve_mw[1:],
        **caps,
        **{name: values[None] for name, values in columns.items() if values.any()},
    )


def _with_bindings(record: Record, solution: Solution, period: Period, limit: Ints) -> Record:
    """With the limits that have no room beyond their margins. `limit` is the number of each of the problem's rows."""
    problem, limits = solution.problem, period.limits
    mean, share = problem.rows.at(solution.state)
    room = BINDING * problem.grid.tolerance_mw
    tight = np.flatnonzero(problem.limits.excess(mean, share, room) - solution.widening > -room)
    is_moved = problem.rows.spread.std(share)[tight] > 10 * room
    if isinstance(solution, BoundedSolution):
        is_moved &= _can_fail(solution, tight, mean[tight], share[tight])

    binding, own = np.unique(limit[tight], return_inverse=True)
    is_at_risk = np.bincount(own, is_moved, len(binding)) > 0
    is_branch = np.array([kind.noun == "branch" for kind in limits.kinds])[limits.kind[binding]]
    branches = len(np.unique(limits.row[binding[is_branch]]))
    record = replace(record, bindings=Bindings(np.full(len(binding), period.index), binding, is_at_risk))
    return with_figures(record, binding_branches=np.array([float(branches)]))


def _can_fail(solution: BoundedSolution, tight: Ints, mean: Floats, share: Floats) -> Bools:
    """A limit that binds only as the farms reach their bounds or caps never fails, so it tests no margin."""
    rows, wind = solution.problem.rows.take(tight), solution.wind
    spare = solution.widening[tight] + solution.problem.grid.tolerance_mw
    few = CLOSE_SHARE * solution.model.level(rows) * wind.draws.count
    return count_passing(wind, rows, share, rows.upper + spare - mean, mean - rows.lower + spare, few) > few


def _with_multipliers(record: Record, solution: Solution, limit: Ints) -> Record:
    problem, duals = solution.problem, solution.duals
    if duals is None:
        return record
    outage = np.full(len(limit), -1)
    for family in problem.large_families.values():
        if isinstance(family, OutageFamily):
            rows, members = problem.rows_of(family.kind)
            outage[rows] = family.pair(members)[1]
    terms = np.array([getattr(duals, name) for name in DUAL_TERMS])
    rows = np.flatnonzero(terms.any(axis=0))
    multipliers = LimitDuals(record.decision.index.repeat(len(rows)), limit[rows], outage[rows], terms.T[rows])
    record = replace(record, multipliers=multipliers)
    return with_figures(record, energy_dual=duals.energy[None], reserve_dual=duals.reserve[None])


def _with_flows(record: Record, solution: Solution, period: Period) -> Record:
    """With each branch's flow at the forecast, and each bus's price."""
    problem, duals = solution.problem, solution.duals
    if period.request.bounded or problem.quantities.exposure.siting.wind.mean_mw.any():
        flows = response_of(record.decision, period).forecast_flows
    else:  # the expected flows are those at the forecast
        flows = problem.quantities.split(solution.state.mean)[0]
    prices = {"price": np.add(*bus_prices(problem, duals))[None]} if duals else {}
    return with_figures(record, flow_mw=flows[None], **prices)
