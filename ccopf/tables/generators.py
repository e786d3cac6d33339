"""The generator table: who responds and how, and limits and costs in place of the case's."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Ints, sum_by
from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case, Generators
from ccopf.network.grid import Grid, build_grid, positions
from ccopf.network.names import row_name
from ccopf.options.declared import Coupling
from ccopf.tables.columns import BUS, EPSILON, GENERATOR, STATUS, Column, Holds
from ccopf.tables.elements import read_changes
from ccopf.tables.generator_costs import COST_COLUMNS, apply_costs
from ccopf.tables.headings import name_key
from ccopf.tables.identified import UNIT_ID, without_idle_ids
from ccopf.tables.sheet import TableSource
from ccopf.tables.unit_operation import OPERATION_COLUMNS, apply_operation, without_unusable
from ccopf.tables.units import UnitRows, match_units
from ccopf.uncertainty.season import with_power_factors
from ccopf.uncertainty.wind import Farms, Wind, locate_sources

_KEYS = (GENERATOR, BUS)
_CHANGES = (
    Column("responds", Holds.FLAG),
    Column("response_group", Holds.TEXT),
    Column("set_point_min_mw", Holds.LOWER_LIMIT),
    Column("set_point_max_mw", Holds.UPPER_LIMIT),
    Column("max_reserve_mw", Holds.UPPER_LIMIT),
    Column("reserve_cost", Holds.MONEY),
    EPSILON,
    Column("p_min_mw", Holds.LOWER_LIMIT),
    Column("p_max_mw", Holds.UPPER_LIMIT),
    STATUS,
    *(Column(name, Holds.MONEY) for name in COST_COLUMNS),
    Column("cost_points", Holds.TEXT),
    *OPERATION_COLUMNS,
)


def apply_generators(
    source: TableSource, case: Case, farms: Farms | None = None, coupling: Coupling | None = None
) -> tuple[Case, list[str]]:
    """The case with the table's changes, and any warnings.

    Apply the branch table first, as it settles the islands. Give the `farms` where some are units of the case:
    those stay out of the dispatch, whatever this table says. A series gives its `coupling`.
    """
    units, warnings = _read_units(source, case, coupling)
    is_farm = np.isin(np.arange(len(units.row)), farms.generator if farms else [])
    warnings += units.note(is_farm, "a unit here is a farm of the wind table, so the row does not apply to it")
    units = units.without(is_farm)

    was_running = _running(case, case.generators)
    generators = _changed(units, case.generators)
    running = _running(case, generators)
    warnings += units.note((units.values["status"] == 1) & ~running, "the unit's bus is isolated, so it stays off")
    is_idle = ~running & ~units.gives("status") & ~np.isin(units.row, units.row[running])
    warnings += units.note(is_idle, "the unit is out of service, so the row has no effect; status 1 switches it on")
    _check_limits(units, case, generators, running)
    generators, notes = apply_operation(units, generators, coupling)
    warnings += notes

    case, notes = apply_costs(units, replace(case, generators=generators), was_running, running)
    return case, warnings + notes + _check_groups(units, case, running)


def check_responders(source: TableSource, grid: Grid, wind: Wind) -> None:
    """Refuse an island that has errors to meet, if the generator table at `source` left no unit there to respond."""
    is_uncertain = (wind.source_std_mw > 0) | (wind.source_mean_mw != 0)
    buses = locate_sources(wind, grid)[is_uncertain]
    generators = grid.generators
    can_respond = generators.responds & (generators.p_max > generators.p_min) & (generators.max_reserve_mw > 0)
    stranded = buses[~np.isin(grid.island[buses], grid.generator_island[can_respond])]
    if not stranded.size:
        return

    case = grid.case
    units = _read_units(source, case)[0]
    units = units.without(np.isin(np.arange(len(units.row)), wind.farms.generator))
    at = positions(grid.buses.number, case.generators.bus)
    has_range = case.generators.p_max > case.generators.p_min
    causes = (
        ("responds", (units.values["responds"] == 0) & _running(case, case.generators), "set it to yes"),
        ("max_reserve_mw", units.values["max_reserve_mw"] == 0, "allow it some reserve"),
        ("status", units.values["status"] == 0, "switch it on"),
        ("p_max_mw", units.gives("p_max_mw") & ~has_range, "give it room above its Pmin"),
        ("p_min_mw", units.gives("p_min_mw") & ~has_range, "give it room below its Pmax"),
    )
    # If no row is to blame, the fault is the case's own, and the solver's diagnosis names it.
    for bus in stranded[np.unique(grid.island[stranded], return_index=True)[1]].tolist():
        is_there = (at >= 0) & (grid.island[at] == grid.island[bus])
        for name, is_cause, cure in causes:
            if (unit := units.first(is_there & is_cause)) is not None:
                raise InputError(
                    f"{units.place(unit, name)}: no unit is left to respond to the errors in the island of bus "
                    f"{grid.buses.number[bus]}; for {row_name(case, False, unit)} or another there, {cure}"
                )


def _read_units(source: TableSource, case: Case, coupling: Coupling | None = None) -> tuple[UnitRows, list[str]]:
    table = read_changes(source, "generator", _KEYS, _CHANGES, len(case.generators.bus), [UNIT_ID])
    table = without_idle_ids(table, case)
    usable, notes = without_unusable(table, coupling)
    return match_units(usable, case), table.warnings() + notes


def _running(case: Case, generators: Generators) -> Bools:
    return generators.in_service & case.buses.in_service[positions(case.buses.number, generators.bus)]


def _changed(units: UnitRows, old: Generators) -> Generators:
    changed = replace(
        old,
        in_service=units.switched("status", old.in_service),
        p_min=units.over("p_min_mw", old.p_min),
        p_max=units.over("p_max_mw", old.p_max),
        responds=units.switched("responds", old.responds),
        response_group=_groups(units, old.response_group),
        set_point_min=units.over("set_point_min_mw", old.set_point_min),
        set_point_max=units.over("set_point_max_mw", old.set_point_max),
        max_reserve_mw=units.over("max_reserve_mw", old.max_reserve_mw),
        reserve_cost=units.over("reserve_cost", old.reserve_cost),
        epsilon=units.over("epsilon", old.epsilon),
    )
    return with_power_factors(changed, old)


def _groups(units: UnitRows, old: Ints) -> Ints:
    """Names become numbers, after any that the case has already."""
    groups, unused = old.copy(), old.max(initial=-1) + 1
    numbers: dict[str, int] = {}
    for unit, name in enumerate(units.texts("response_group")):
        if name_key(name) not in ("", "-", "none", "n/a"):
            groups[unit] = numbers.setdefault(name_key(name), unused + len(numbers))
    return groups


def _check_limits(units: UnitRows, case: Case, generators: Generators, running: Bools) -> None:
    units.refuse(units.values["max_reserve_mw"] < 0, "max_reserve_mw", "{} is a cap below zero; give 0 or more")
    units.refuse(units.values["reserve_cost"] < 0, "reserve_cost", "{} is a negative price; give 0 or more")

    # The case's reader did not check the limits of a unit that was off, so a row that switches one on answers for them.
    p_min, p_max = ("Pmin", generators.p_min), ("Pmax", generators.p_max)
    lowest, highest = ("set_point_min_mw", generators.set_point_min), ("set_point_max_mw", generators.set_point_max)
    for (low_name, low), (high_name, high) in ((p_min, p_max), (lowest, highest), (lowest, p_max), (p_min, highest)):
        is_empty = (low > high) | (low == np.inf) | (high == -np.inf)
        if (unit := units.first(running & is_empty)) is not None:
            raise InputError(
                f"{units.place(unit)}: {row_name(case, False, unit)} has {low_name} {low[unit]:g} and "
                f"{high_name} {high[unit]:g}, which leave it no output; lower the first or raise the second"
            )


def _check_groups(units: UnitRows, case: Case, running: Bools) -> list[str]:
    """Units can take equal α only if they meet the same errors, and all or none of them respond."""
    generators = case.generators
    members = np.flatnonzero(running & (generators.response_group >= 0) & (units.row >= 0))
    if not members.size:
        return []
    grid = build_grid(case)
    island = grid.island[positions(grid.buses.number, generators.bus)]
    _, first, group = np.unique(generators.response_group[members], return_index=True, return_inverse=True)
    leader = members[first[group]]
    for trait, fault, cure in (
        (island, "are in different islands", "give each island a group of its own"),
        (generators.responds, "do not both respond", "take the one that does not out of the group"),
    ):
        if (odd := np.flatnonzero(trait[members] != trait[leader])).size:
            unit, other = members[odd[0]], leader[odd[0]]
            name = excerpt(units.texts("response_group")[unit])
            both = f"generators {other + 1} and {unit + 1}"
            if case.origins.generator_id:
                both = f"{row_name(case, False, other)} and {row_name(case, False, unit)}"
            raise InputError(
                f"{units.place(unit, 'response_group')}: {both} of the group {name} "
                f"{fault}, so they cannot take equal α; {cure}"
            )

    is_rigid = ((generators.p_min == generators.p_max) | (generators.max_reserve_mw == 0))[members]
    has_flexible = sum_by(group, 1.0 * ~is_rigid, len(first))[group] > 0
    holds_back = np.isin(np.arange(len(running)), members[is_rigid & has_flexible])
    notes = units.note(holds_back & generators.responds, "the unit has no room to respond, so neither can its group")
    groups, sizes = np.unique(generators.response_group[generators.response_group >= 0], return_counts=True)
    is_alone = np.isin(generators.response_group, groups[sizes == 1])
    return notes + units.note(is_alone, "no other unit has this response_group; check its spelling")
