"""The risks and rates of the dispatch that a case's file holds."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, ratio, sum_by
from ccopf.dc.given import evaluate
from ccopf.errors import InputError
from ccopf.formats.cases import CaseSource, read_case
from ccopf.network.cost import linear_cost
from ccopf.network.grid import Grid, shares_by_range
from ccopf.network.names import reference_name
from ccopf.network.redispatch import SAME_MW, own_outputs
from ccopf.options.declared import Options, Sampling
from ccopf.results.result import OWN, Result
from ccopf.solvers.clock import Clock
from ccopf.study.assembly import build_result
from ccopf.study.case_changes import change_case
from ccopf.study.draws import draw
from ccopf.study.fit import add_fit
from ccopf.study.inputs import Inputs, inputs_of
from ccopf.study.solve import Study, dc_request
from ccopf.study.validate import validate

NOTABLE_MW = 0.01


def assess(source: CaseSource, options: Options, sampling: Sampling) -> tuple[Result, list[str]]:
    """The result, and warnings that are not yet among its own."""
    changed = change_case(read_case(source), options)
    case, has_costs = changed.case, changed.case.cost is not None
    priced = replace(case, cost=case.cost or linear_cost(0.0, len(case.generators.bus)), cost_fault="")
    inputs = inputs_of(source, replace(changed, case=priced), options, is_own_dispatch=True)
    samples, sample_notes = draw(inputs.wind, sampling, on_ac=False)

    study, grid = Study(inputs), inputs.grid
    shares, cap_mw = _shares(grid), _caps(inputs)
    p_mw, notes = _balanced(study, shares, cap_mw)
    alpha = shares * study.exposure.siting.has_wind[grid.generator_island]
    outcome = evaluate(dc_request(study, options, samples.seed), p_mw, alpha, cap_mw, Clock(np.inf))
    if not has_costs:
        outcome = replace(outcome, figures=replace(outcome.figures, cost=None))
        inputs = replace(inputs, grid=replace(grid, case=replace(grid.case, cost=None)))

    result = replace(build_result(inputs, options, outcome), formulation=OWN)
    if inputs.history:
        result = add_fit(result, study.exposure.network, inputs)
    result = validate(result, study.exposure.network, samples)
    return result, [*(f"{case.name}: {note}" for note in notes), *sample_notes]


def _shares(grid: Grid) -> Floats:
    """α: by the APF column in each island that has one, and else by range."""
    units, island = grid.generators, grid.generator_island
    weight = np.nan_to_num(units.own_alpha) * units.responds
    if not np.isfinite(units.own_alpha[weight != 0]).all() or (weight < 0).any():
        raise InputError(f"{grid.case.name}: an APF is negative or infinite; give each unit's share, or 0 for all")
    total = sum_by(island, weight, grid.island_count)[island]
    return np.where(total > 0, ratio(weight, total), shares_by_range(grid))


def _caps(inputs: Inputs) -> Floats:
    """A farm that the file holds below its forecast is curtailed. An export writes a bounded farm's cap as Pmax."""
    units, farms, rows = inputs.grid.case.generators, inputs.wind.farms, inputs.farm_unit
    assert rows is not None
    output, p_max = np.append(units.own_mw, np.inf)[rows], np.append(units.p_max, np.inf)[rows]
    is_exported = (rows >= 0) & (rows != farms.generator)
    has_caps = (p_max[is_exported] > output[is_exported] + SAME_MW).any()
    cap_mw = np.where(is_exported & has_caps, p_max, np.inf)
    return np.where(output < farms.forecast_mw - SAME_MW, np.maximum(output, 0), cap_mw)


def _balanced(study: Study, shares: Floats, cap_mw: Floats) -> tuple[Floats, list[str]]:
    """The file's Pg, made to meet the load. Units make room for new farms by α, and the swing bus takes the rest."""
    inputs, siting = study.inputs, study.exposure.siting
    grid, forecast = inputs.grid, inputs.wind.farms.forecast_mw
    island, count = grid.generator_island, grid.island_count
    p_mw = own_outputs(grid.case)[grid.generator_row]
    farm_island, wind_mw = grid.island[siting.farm_bus], np.minimum(forecast, cap_mw)
    surplus = sum_by(island, p_mw, count) + sum_by(farm_island, wind_mw, count)
    surplus -= sum_by(grid.island, study.exposure.network.demand, count)
    can_balance = sum_by(island, shares, count) > 0
    for at in np.flatnonzero(~can_balance & ((np.abs(surplus) > NOTABLE_MW) | siting.is_uncertain)).tolist():
        raise InputError(
            f"{grid.case.name}: the island of {reference_name(grid, at)} has no unit that can "
            "balance its load and its errors; switch one on, or isolate its buses"
        )

    assert inputs.farm_unit is not None
    in_file_mw = np.append(grid.case.generators.own_mw, 0.0)[inputs.farm_unit]
    room = np.clip(surplus, 0, sum_by(farm_island, np.fmax(wind_mw - in_file_mw, 0), count))
    mismatch = surplus - room
    swing = shares_by_range(grid, grid.generator_bus == grid.reference[island])
    has_swing = sum_by(island, swing, count) > 0
    # Rounding goes by α too, as it could push a swing unit that stands at its limit beyond it.
    on_swing = mismatch * (has_swing & (np.abs(mismatch) > NOTABLE_MW))
    p_mw = p_mw - swing * on_swing[island] - shares * (surplus - on_swing)[island]

    notes = []
    if room.sum() > NOTABLE_MW:
        notes.append(
            f"its Pg leave no room for {room.sum():,.2f} MW of the forecast, so the units give that up by their α"
        )
    if (unbalanced := np.flatnonzero(np.abs(mismatch) > NOTABLE_MW)).size:
        at = unbalanced[np.argmax(np.abs(mismatch[unbalanced]))]
        side = "above the load (the DC model has no losses)" if mismatch[at] > 0 else "below the load"
        taker = f"the swing {reference_name(grid, at)} takes" if has_swing[at] else "the units share"
        others = f"; so too in {len(unbalanced) - 1} more island(s)" if len(unbalanced) > 1 else ""
        notes.append(f"its generation is {abs(mismatch[at]):,.2f} MW {side}, and {taker} the difference{others}")
    if (is_curtailed := cap_mw < forecast).any():
        notes.append(
            f"{is_curtailed.sum()} farm(s) have a Pg below their forecast, and count as curtailed to it "
            f"(first: {inputs.wind.farms.name[int(np.argmax(is_curtailed))]})"
        )
    return p_mw, notes
