"""Plans a horizon, and describes the schedule."""

from collections.abc import Callable, Sequence

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.dc.horizon import ramps, storage
from ccopf.dc.horizon.bounded import BoundedPeriods
from ccopf.dc.horizon.commitment import UnitColumns, known_switching
from ccopf.dc.horizon.coupled import SpanningIntervals
from ccopf.dc.horizon.dispatch import GaussianPeriods, PeriodModels, PlanDispatch, Proposal
from ccopf.dc.horizon.least_unsafe import is_balanced, least_unsafe
from ccopf.dc.horizon.linear import Linear
from ccopf.dc.horizon.model import Blame, Horizon, Schedule, relative_gap
from ccopf.dc.horizon.program import switching_costs
from ccopf.dc.horizon.search import LEAST_GAP, CommitmentSearch
from ccopf.dc.horizon.units import can_switch, switches
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock

CAP_ROUNDS = 4  # of fitting the caps to a better commitment
SAMPLING_ERROR = 1e-3  # of the cost, under bounded wind


def plan(horizon: Horizon, clock: Clock, progress: Callable[[float], None] = lambda gap: None) -> Schedule:
    """The cheapest schedule to within the gap, or the best when the time is up; or else the least unsafe one.

    `progress` is told the gap so far, which is infinite until there is a schedule.
    """
    grids = [request.exposure.grid for request in horizon.requests]
    available = np.array([np.isin(np.arange(len(horizon.before.hours)), grid.generator_row) for grid in grids])
    switchable = np.any([can_switch(grid.case) for grid in grids], axis=0) & available.any(axis=0) & horizon.commit
    switchable &= np.all([grid.case.generators.p_min >= 0 for grid in grids], axis=0)
    progress(np.inf)
    periods = BoundedPeriods(horizon, switchable, clock) if horizon.requests[0].bounded else GaussianPeriods(horizon)
    found, lower_bound, nearest = _searched(periods, Proposal(available), switchable, clock, progress)
    if found and isinstance(periods, BoundedPeriods) and periods.has_open_caps:
        found, lower_bound = _in_turn_with_caps(periods, found, lower_bound, switchable, clock, progress)
    if found:
        return _schedule(found, switchable, lower_bound, np.ones(len(grids)), [])
    found, margin_share, blame = least_unsafe(periods, nearest(), Clock())
    return _schedule(found, switchable, np.nan if blame or lower_bound == np.inf else lower_bound, margin_share, blame)


def _searched(
    periods: PeriodModels, every: Proposal, switchable: Bools, clock: Clock, progress: Callable[[float], None]
) -> tuple[PlanDispatch | None, float, Callable[[], Proposal]]:
    """The best schedule, a lower bound, and the way to a commitment that comes near if there is no schedule."""
    best = None
    if not switchable.any():
        found = periods.dispatch(every, clock)
        best = found if found.holds else None
        is_settled = best and relative_gap(best.cost, found.lower_bound) <= max(periods.horizon.gap, LEAST_GAP)
        if is_settled or found.lower_bound == np.inf:
            return best, found.lower_bound, lambda: every
        if best and isinstance(periods, BoundedPeriods) and periods.has_open_caps:
            periods.keep_caps(best)
    search = CommitmentSearch(periods, switchable, clock, progress)
    search.run(best, until_any=isinstance(periods, BoundedPeriods) and periods.has_open_caps)
    return search.best, search.lower_bound, search.least_slack


def _in_turn_with_caps(
    periods: BoundedPeriods,
    found: PlanDispatch,
    lower_bound: float,
    switchable: Bools,
    clock: Clock,
    progress: Callable[[float], None],
) -> tuple[PlanDispatch, float]:
    """Search for a commitment at this schedule's caps. While a better one leaves the gap open, fit the caps to it.

    That lowers the cost, and leaves the relaxation less spare reserve to save, so it closes the gap from both sides.
    """
    periods.keep_caps(found)
    rounds_left = CAP_ROUNDS
    while switchable.any():
        search = CommitmentSearch(periods, switchable, clock, progress)
        search.run(found, until_better=rounds_left > 0)
        assert search.best is not None
        found, lower_bound = search.best, search.lower_bound
        if not search.was_cut_short:
            break
        try:
            moved = periods.with_new_caps(found, clock)
        except OutOfTime:
            break
        is_better = moved.holds and moved.cost < found.cost
        found, rounds_left = (moved, rounds_left - 1) if is_better else (found, 0)
        periods.keep_caps(found)
    return found, lower_bound


def _schedule(
    found: PlanDispatch, switchable: Bools, lower_bound: float, margin_share: Floats, blame: Sequence[Blame]
) -> Schedule:
    program, solutions, on = found.program, found.solutions, found.proposal.on
    horizon, units, totals, grid = program.horizon, program.units, program.totals, solutions[0].problem.grid
    if not blame:
        _check(found)

    # The risks are of the outputs that are truly expected, which a deterministic plan does not know.
    alpha = units.table([solution.full_alpha for solution in solutions])
    output = units.table([s.output + s.full_alpha * s.problem.quantities.total_bias for s in solutions])
    output -= alpha * np.take_along_axis(totals.mean[1:], units.island, axis=1)
    switching = map(Linear.of, known_switching(on, horizon.before.hours))
    operation = UnitColumns(Linear.constant(output), Linear.constant(alpha), *switching)

    def risks(limits: SpanningIntervals) -> Floats:
        tables = np.full((2, *on.shape), np.nan)
        tables[:, limits.period, limits.unit] = limits.risks(grid.tolerance_mw)
        return tables

    ramp_risk, _ = risks(ramps.ramp_limits(horizon, program.fleet, units, operation, totals, knows_bias=True))
    energy, energy_risk, energy_std = np.full((3, *on.shape), np.nan)
    if stores := grid.case.stores:
        planned = units.table([solution.output for solution in solutions])[:, stores.generator]
        energy[:, stores.generator] = np.clip(storage.planned_energy(horizon, stores, planned), 0, stores.energy_mwh)
        mean = Linear.constant(storage.planned_energy(horizon, stores, output[:, stores.generator]))
        energy_risk, energy_std = risks(storage.energy_limits(horizon, stores, units, mean, operation.alpha, totals)[0])
    return Schedule(
        solutions=solutions,
        requests=found.requests,
        hours=horizon.hours,
        on=on,
        switchable=switchable,
        starts=switches(on, horizon.before.hours)[0].sum(axis=1) * horizon.commit,
        startup_cost=switching_costs(horizon, on),
        energy_mwh=energy,
        energy_std_mwh=energy_std,
        ramp_risk=ramp_risk,
        energy_risk=energy_risk,
        cost=found.cost,
        lower_bound=_credible(lower_bound, found.cost),
        blame=tuple(blame),
        margin_share=margin_share,
        is_balanced=is_balanced(found),
    )


def _credible(lower_bound: float, cost: float) -> float:
    """Margins that are fitted to samples can give a bound that a schedule then beats. That is no bound, so NaN."""
    is_credible = -np.inf < lower_bound <= cost + SAMPLING_ERROR * abs(cost)
    return min(lower_bound, cost) if is_credible else np.nan


def _check(found: PlanDispatch) -> None:
    """Hold the schedule against every limit, whatever the cuts say."""
    program, grid = found.program, found.solutions[0].problem.grid
    misses = [link.intervals.excess(found.vertex.value)[0].max(initial=0) for link in program.links.values()]
    for solution in found.solutions:
        misses.append(solution.problem.excess(solution.state, solution.widening).max(initial=0))
        misses.append(np.abs(solution.problem.imbalance(solution.output)).max() / 10)
    if not np.max(misses) <= grid.tolerance_mw:
        raise SolverError(
            f"HiGHS returned a schedule that misses a limit by {np.max(misses):.2g} MW; look for figures of extreme "
            "size in the case"
        )
