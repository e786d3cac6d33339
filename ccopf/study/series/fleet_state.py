"""The state that each period leaves to the next: who has run how long, at what output, and what the stores hold."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.dc.horizon.model import Before
from ccopf.network.case import Case
from ccopf.network.grid import Grid
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Record
from ccopf.uncertainty.season import Season
from ccopf.validation.days import energy_after


def initial_state(case: Case) -> Before:
    """A unit with an output but no `initial_h` has been on for long enough; or off, if that output is 0."""
    units = case.generators
    can_idle = (units.p_min <= 0) & (units.must_run | (units.startup_cost == 0))
    by_output = np.where((units.initial_mw != 0) | can_idle, np.inf, -np.inf)
    hours = np.where(np.isnan(units.initial_h) & ~np.isnan(units.initial_mw), by_output, units.initial_h)
    energy = np.full(len(hours), np.nan)
    if case.stores:
        energy[case.stores.generator] = case.stores.initial_mwh
    return Before(hours, np.where(hours < 0, 0.0, units.initial_mw), np.zeros(len(hours)), energy)


def by_case_row(fleet: Grid, values: Floats) -> Floats:
    """A column `by` generator, with one for each generator of the case. NaN is for none."""
    found = np.full((len(values), len(fleet.case.generators.bus)), np.nan)
    if values.shape[1]:
        found[:, fleet.generator_row] = values
    return found


def state_after(state: Before, inputs: SeasonInputs, record: Record) -> Before:
    """`record` is of one period. If its solver failed, nothing is known of the units, and they start free."""
    decision, index = record.decision, int(record.decision.index[0])
    hours, on = inputs.season.hours[index], by_case_row(inputs.fleet, decision.on)[0]
    sign = 2 * on - 1
    so_far = np.where(np.isnan(state.hours), sign * np.inf, state.hours)
    so_far = np.where(sign * so_far > 0, so_far, 0) + sign * hours
    p_mw, alpha = (by_case_row(inputs.fleet, values)[0] for values in (decision.p_mw, decision.alpha))

    energy = state.energy_mwh.copy()
    if stores := inputs.fleet.case.stores:
        if decision.plan[0] == index:
            energy = within_stores(state, inputs.fleet.case).energy_mwh
        if record.score.actuals[0] > 0:
            output = by_case_row(inputs.fleet, record.score.output_mw).T
            energy[stores.generator] = energy_after(stores, hours, energy[stores.generator, None], output)[:, 0]
        elif decision.status[0] == "optimal":
            energy[stores.generator] += decision.energy_change_mwh[0]
    return Before(so_far, p_mw, np.nan_to_num(alpha), energy)


def within_stores(state: Before, case: Case) -> Before:
    """The response may have asked a store for more than it held, or had room for. A plan starts from its limit."""
    if case.stores is None:
        return state
    energy, rows = state.energy_mwh.copy(), case.stores.generator
    energy[rows] = np.clip(energy[rows], 0, case.stores.energy_mwh)
    return replace(state, energy_mwh=energy)


def after_gap(state: Before, season: Season, index: int) -> Before:
    """Over any time that the series leaves out after this period, a unit stays on or off, and may go to any output."""
    if not (gap_h := season.hours[index] * (season.step[index + 1] - season.step[index] - 1)):
        return state
    return replace(state, hours=state.hours + np.sign(state.hours) * gap_h, p_mw=np.full(len(state.p_mw), np.nan))
