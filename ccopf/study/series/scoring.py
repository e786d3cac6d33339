"""Replays a period's actuals on its stored dispatch, whenever they arrive. Nothing is solved; the validator counts."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, stack, sum_by
from ccopf.dc.model.controls import dc_lines
from ccopf.network.grid import Grid, positions, shares_by_range
from ccopf.results.kinds import GENERATOR
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.periods import Period
from ccopf.study.series.records import Decision, Record, Score, Violations, amounts
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.wind import Loads, Wind
from ccopf.validation.actuals import replay_period
from ccopf.validation.flows import DcResponse

LOAD_STREAM = 5  # of the loads' errors, apart from any that shape a dispatch


def count_actuals(season: Season) -> Floats:
    """How many each period is tested on: all that the series has a column for, or 0 while one is missing."""
    loads = season.actual_load.values.shape[1] if season.actual_load else 0
    return season.has_actuals * float(season.actual_mw.shape[1] + loads)


def needs_score(record: Record, actuals: Floats) -> bool:
    """Whether some dispatch is not yet tested on what `count_actuals` gives."""
    is_stale = np.fmax(record.score.actuals, 0) != actuals[record.score.index]
    return bool((is_stale & (record.decision.status == "optimal")).any())


def scored(record: Record, period: Period, inputs: SeasonInputs, actuals: float) -> Record:
    """One period's record, with how its dispatch fared."""
    if not actuals or record.decision.status[0] != "optimal":
        return replace(record, score=Score(record.score.index), violations=Violations())
    decision, limits, response = record.decision, period.limits, response_of(record.decision, period)
    grid = response.network.grid
    wind, errors = _errors(inputs, period.index, response.wind, grid)
    if wind is not response.wind:
        # A dispatch that planned for no error has no shares, and its load errs all the same.
        has_shares = sum_by(grid.generator_island, response.alpha, grid.island_count)[grid.generator_island] > 0.5
        response = replace(response, wind=wind, alpha=np.where(has_shares, response.alpha, shares_by_range(grid)))
    response = response.in_replay(amounts(decision.curtailed_mw, wind.count), amounts(decision.shed_mw, grid.bus_count))

    cost, failures = replay_period(response, errors, period.effects)
    every = Violations()
    for kind, own in failures.items():
        if len(own.element):
            index, limit = np.full(len(own.element), period.index), limits.in_grid(kind, grid)[own.element]
            every = stack(every, Violations(index, limit, own.outage, own.overload_mw))
    score = Score(
        index=decision.index,
        actuals=np.array([actuals]),
        realised_cost=np.array([cost]),
        violated_limits=np.array([float(len(np.unique(every.limit)))]),
        max_overload_mw=np.array([every.overload_mw.max(initial=0)]),
    )
    if inputs.plans:
        output = np.zeros((1, limits.unit_count))
        output[0, limits.in_grid(GENERATOR, grid)] = response.outputs(response.reaching(errors)[None])[:, 0]
        score = replace(score, output_mw=output)
    return replace(record, score=score, violations=every)


def response_of(decision: Decision, period: Period) -> DcResponse:
    """One period's dispatch, in the validator's terms."""
    exposure, security = period.request.exposure, period.request.security
    grid, siting, units = exposure.grid, exposure.siting, period.limits.in_grid(GENERATOR, exposure.grid)
    scheduled_mw = amounts(decision.shed_mw, grid.bus_count)
    cap_mw = decision.cap_mw[0] if period.request.bounded else None
    if cap_mw is not None:
        scheduled_mw -= sum_by(siting.farm_bus, np.maximum(siting.wind.farms.forecast_mw - cap_mw, 0), grid.bus_count)
    elif decision.curtailed_mw.size:
        scheduled_mw -= sum_by(siting.farm_bus, amounts(decision.curtailed_mw, siting.wind.count), grid.bus_count)
    if grid.case.dc_lines:
        links = dc_lines(grid)
        scheduled_mw += links.constant_mw + links.pattern @ amounts(decision.dc_lines_mw, len(links.bus))
    return DcResponse(
        exposure.network,
        siting.wind,
        p_mw=decision.p_mw[0, units],
        alpha=decision.alpha[0, units],
        scheduled_mw=scheduled_mw,
        scheduled_cost=float(decision.scheduled_cost[0]),
        outages=security.outages if security else None,
        emergency_mw=security.emergency_mw + amounts(decision.widening_mw, grid.branch_count) if security else None,
        cap_mw=cap_mw,
        floor_mw=-np.inf,  # an actual is what happened, even below zero
    )


def _errors(inputs: SeasonInputs, index: int, wind: Wind, grid: Grid) -> tuple[Wind, Floats]:
    """The sources of error, and each one's. An uncertain load that has no actual is drawn."""
    season = inputs.season
    of_farms, drawn = season.actual_mw[index] - season.forecast_mw[index], np.zeros(0)
    if wind.loads:
        draws = np.random.default_rng([inputs.seed, LOAD_STREAM, int(season.period[index])])
        drawn = wind.loads.std_mw * draws.standard_normal(len(wind.loads.bus))
    if season.actual_load is None:
        return wind, np.concatenate([of_farms, drawn])

    buses, of_buses = inputs.base.grid.case.buses, np.zeros(grid.bus_count)
    if wind.loads:
        of_buses[positions(grid.buses.number, wind.loads.bus)] = drawn
    less_load = season.buses_at(index, buses).load_mw - season.actual_load.buses_at(index, buses).load_mw
    is_given = season.actual_load.column[buses.in_service] >= 0
    of_buses[is_given] = (inputs.options.load_scale or 1.0) * less_load[buses.in_service][is_given]
    at = np.flatnonzero(of_buses)
    loads = Loads(grid.buses.number[at], np.zeros(len(at)), np.zeros(len(at)))
    return replace(wind, loads=loads), np.concatenate([of_farms, of_buses[at]])
