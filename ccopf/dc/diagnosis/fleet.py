"""The controls fall short whatever the network."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, Lookup, sum_by
from ccopf.dc.algorithms.choice import relax
from ccopf.dc.diagnosis.shortfalls import Explanation, Widening, at_the_forecast, name_shortfalls
from ccopf.dc.fleet import fleet_adequacy, generators_span, is_plain
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, WarmStart
from ccopf.network.grid import shares_of_range
from ccopf.network.names import generator_name, reference_name
from ccopf.results.diagnosis import Shortfall, below_minimum, round_up
from ccopf.solvers.clock import Clock

OTHER_CONTROLS = {"shedding": "shedding", "curtailment": "curtailment", "dc_line": "the HVDC links"}


def diagnose_fleet(problem: Problem, clock: Clock) -> tuple[Explanation, Widening]:
    off_range, lacking, widening = _what_falls_short(problem, clock)
    return _explain(problem, off_range, lacking), _as_surplus(problem, off_range, widening)


def _what_falls_short(problem: Problem, clock: Clock) -> tuple[Floats, Floats, Widening]:
    """Each island's MW out of range at the forecast, the room that it lacks, and a cure."""
    excess = fleet_adequacy(problem).excess
    excess = np.where(excess > problem.grid.tolerance_mw / 10, excess, 0)
    if is_plain(problem):
        return _off_range(problem), excess, _share_by_size(problem, excess)

    with_own_rows = problem.families_of_controls
    copper_plate = problem.only(lambda family: family in with_own_rows)
    off_range = _lacking_mw(relax(at_the_forecast(copper_plate), "highs", clock))
    found = relax(replace(copper_plate, bounds_controls=False), "auto", clock)
    if found.shortfall is not None:
        lacking = sum_by(copper_plate.rows.island, found.shortfall, len(excess))
        # The solver may well lay it all on one small unit, so share it by size wherever that is a cure too.
        widening = _share_by_size(copper_plate, lacking)
        if relax(copper_plate.widened(widening.by), "auto", clock).is_needed:
            widening = name_shortfalls(found.problem, found.shortfall, found.warm_start)
        return off_range, lacking, widening
    # No wider Pmin and Pmax would do: the bounds on set points, or the caps on reserve, are in the way.
    reserve = np.zeros(len(excess))
    np.maximum.at(reserve, problem.island, problem.response.reserve_mw * problem.response.is_allowed)
    is_unanswered = problem.response.is_decided & (reserve == 0)
    short_of_reserve = excess * is_unanswered if found.lacking_share is None else found.lacking_share * reserve
    limits = _of_islands(problem, np.abs(_lacking_mw(found)), "island", "room in its set points for")
    limits += _of_islands(problem, short_of_reserve, "reserve", "room under its caps on reserve for")
    return off_range, short_of_reserve, Widening(limits, Lookup())


def _off_range(problem: Problem) -> Floats:
    """By how much each island's demand is above what its controls can give; negative if it is below."""
    fleet, demand = fleet_adequacy(problem), problem.quantities.demand_mw
    return demand - np.clip(demand, fleet.least, fleet.most)


def _lacking_mw(found: Relaxation) -> Floats:
    return _off_range(found.problem) if found.lacking_mw is None else found.lacking_mw


def _explain(problem: Problem, off_range: Floats, lacking: Floats) -> Explanation:
    grid, demand = problem.grid, problem.quantities.demand_mw
    is_off = np.abs(off_range).max() > grid.tolerance_mw / 10
    at = int(np.argmax(np.abs(off_range) if is_off else lacking))
    where = f"In the island of {reference_name(grid, at)}, load" if grid.island_count > 1 else "Load"
    least, most = (ends[at] for ends in generators_span(problem))
    span, others = f"and the generators span {least:,.6g} to {most:,.6g} MW", _other_controls(problem, at)
    cause = "too_little_generation" if off_range[at] >= 0 else "too_much_generation"
    if at not in problem.quantities.powered_islands:
        detail = "and it has no running generator"
    elif not is_off:
        cause, std = "too_little_reserve", problem.quantities.exposure.siting.total_std[at]
        detail = f"{span}: {lacking[at]:,.4g} MW too little room for wind errors of σ = {std:,.4g} MW{others}"
        if not is_plain(problem):
            detail += ", given who responds and on what terms"
    elif others:
        detail = f"{span}: {abs(off_range[at]):,.6g} MW too {'little' if off_range[at] > 0 else 'much'}{others}"
    elif off_range[at] > 0:
        detail = f"above the {most:,.6g} MW that the generators can give"
    else:
        detail = f"below the {least:,.6g} MW that the generators must give"
    message = f"{cause.replace('_', ' ').capitalize()}. {where} less wind is {demand[at]:,.6g} MW, {detail}."
    return Explanation(cause, message, not is_off, _cure(problem, cause, at, off_range[at]))


def _other_controls(problem: Problem, island: int) -> str:
    """Those beside the generators that act on this island, as the end of a sentence."""
    acts = problem.controls.pattern.power(2).T @ (problem.grid.island == island) > 0
    names = [name for kind, name in OTHER_CONTROLS.items() if acts[problem.controls.columns(kind)].any()]
    return f" with {' and '.join(names)}" * bool(names)


def _cure(problem: Problem, cause: str, island: int, off_range: float) -> str:
    controls, siting = problem.controls, problem.quantities.exposure.siting
    if cause == "too_little_generation" and not len(controls.columns("shedding")):
        return "--shed-cost 1000 lets load be shed, at 1,000 $/MWh."
    wind_mw = siting.wind.farms.forecast_mw[siting.island[: siting.wind.count] == island].sum()
    can_curtail = wind_mw >= -off_range and island in problem.grid.generator_island
    if cause == "too_much_generation" and can_curtail and not len(controls.columns("curtailment")):
        return "--curtail-cost 0 lets wind be curtailed, at no cost."
    return ""


def _as_surplus(problem: Problem, off_range: Floats, widening: Widening) -> Widening:
    """With other words for the limits of an island that has too much power. They widen just the same."""
    grid = problem.grid
    has_surplus = off_range < -grid.tolerance_mw / 10
    units = {int(grid.generator_row[at]) + 1: at for at in np.flatnonzero(has_surplus[grid.generator_island]).tolist()}
    buses = set(grid.buses.number[grid.reference[has_surplus]].tolist())

    def worded(limit: Shortfall) -> Shortfall:
        mw = limit.shortfall_mw or 0.0
        if limit.kind == "generator" and limit.row in units:
            return replace(limit, description=below_minimum(generator_name(grid, units[limit.row]), mw))
        if limit.kind == "island" and limit.row in buses:
            bus = grid.case.bus_label(limit.row)
            return replace(limit, description=f"the island of bus {bus} has a surplus of {mw:,g} MW")
        return limit

    return replace(widening, limits=list(map(worded, widening.limits)))


def _share_by_size(problem: Problem, excess: Floats) -> Widening:
    """Among the controls that have a limit of their own, and no schedule, that can widen."""
    response, controls = problem.response, problem.controls
    is_free = np.isinf(controls.lower) & np.isinf(controls.upper) & (problem.own_row >= 0)
    sharing = np.flatnonzero(is_free & (response.is_allowed | ~response.is_decided[problem.island]))
    island, size = problem.island[sharing], np.clip(problem.own_bounds[1][sharing], 0, 1e9)
    lacking = np.zeros(len(problem.rows))
    lacking[problem.own_row[sharing]] = excess[island] * shares_of_range(island, 0 * size, size)
    found = name_shortfalls(problem, lacking, WarmStart())
    is_empty = ~np.isin(np.arange(len(excess)), problem.quantities.powered_islands)
    return Widening(_of_islands(problem, excess * is_empty, "island", "a generator for") + found.limits, found.by)


def _of_islands(problem: Problem, lacking_mw: Floats, kind: str, what: str) -> list[Shortfall]:
    grid, limits = problem.grid, []
    for island in np.flatnonzero(lacking_mw > grid.tolerance_mw / 10).tolist():
        bus, mw = int(grid.buses.number[grid.reference[island]]), round_up(lacking_mw[island], grid)
        text = f"the island of {reference_name(grid, island)} lacks {what} {mw:,g} MW"
        limits.append(Shortfall(kind, bus, mw, text))
    return limits
