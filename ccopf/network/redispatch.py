"""The dispatch that a case's file holds: which of its units are farms, and what it costs to move from it."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, Ints, sum_by
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.network.cost import linear_cost
from ccopf.network.grid import build_grid, shares_by_range
from ccopf.network.names import row_name

SAME_MW = 1e-3  # files round their figures


def own_outputs(case: Case) -> Floats:
    """The Pg of each unit, and 0 for one that is off."""
    output = np.where(case.running_units, case.generators.own_mw, 0.0)
    for row in np.flatnonzero(~np.isfinite(output)).tolist():
        raise InputError(
            f"{case.name} holds no dispatch, as {row_name(case, False, row)} has no Pg; give a case that has one, "
            "or solve this one with its costs"
        )
    return output


def with_redispatch_cost(case: Case, price: float) -> Case:
    """The case with price·|p − Pg| in place of all its costs."""
    output = _with_external_grids(case, own_outputs(case))
    count = len(output)
    slope, owner = np.tile([-price, price], count), np.repeat(np.arange(count), 2)
    cost = replace(
        linear_cost(0.0, count), piece_owner=owner, piece_slope=slope, piece_intercept=-slope * output[owner]
    )
    units = replace(case.generators, own_mw=output)
    return replace(case, generators=units, cost=cost, cost_fault="", reactive_cost=None, dc_line_cost=None)


def _with_external_grids(case: Case, output: Floats) -> Floats:
    """A pandapower network gives its ext_grids no output, as they supply whatever the others leave."""
    is_external = np.array([label.startswith("ext_grid ") for label in case.origins.generators])
    if not is_external.any():
        return output
    grid, output = build_grid(case), output.copy()
    rows, island, count = grid.generator_row, grid.generator_island, grid.island_count
    lacking = sum_by(grid.island, grid.buses.load_mw + grid.buses.shunt_mw, count) - sum_by(island, output[rows], count)
    output[rows] += shares_by_range(grid, is_external[rows]) * lacking[island]
    return output


def fixed_units_of_farms(case: Case, bus: Ints, forecast_mw: Floats, named: Ints) -> Ints:
    """For each farm, the row of the unit that an export wrote for it, or −1.

    Such a unit is at the farm's bus, and has Pmin = Pg and no reactive range. It must also give the forecast, unless
    every farm has one: some may then be curtailed. The `named` farms are known to be units of the file already.
    """
    units, bus = case.generators, case.fused_buses(bus)
    is_fixed = case.running_units & (np.abs(units.own_mw - units.p_min) < SAME_MW) & (units.q_min == units.q_max)
    is_fixed &= ~(units.own_alpha > 0) & (units.p_min > -SAME_MW)

    def matched(needs_forecast: bool) -> Ints:
        found, is_free = np.full(len(bus), -1), is_fixed.copy()
        for farm in np.setdiff1d(np.arange(len(bus)), named):
            fits = is_free & (units.bus == bus[farm])
            gives_forecast = fits & (np.abs(units.own_mw - forecast_mw[farm]) < SAME_MW)
            # An export writes the farms in their order.
            if (rows := np.flatnonzero(gives_forecast if needs_forecast else fits)).size:
                found[farm], is_free[rows[0]] = rows[0], False
        return found

    exact, loose = matched(True), matched(False)
    is_whole = (loose >= 0).sum() == len(bus) - len(named)
    return loose if is_whole and not np.array_equal(exact >= 0, loose >= 0) else exact
