"""A dispatch as a MATPOWER case, on which a power flow gives the dispatch's own flows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ccopf.arrays import Complexes, Floats, Ints, OptionalColumns, complex_sum, optional, ratio, stack
from ccopf.formats.exports import column, farm_outputs
from ccopf.formats.matpower.writer_extras import capability_columns, cost_rows, interface_tables, not_held
from ccopf.network.case import Case, DcLines
from ccopf.network.grid import IDEAL_LINK_REACTANCE, Grid, best_in_group, build_grid, positions

_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_TINY_RATING = 1e-9  # MVA, in place of a true 0, which MATPOWER takes for no rating


@dataclass(frozen=True, eq=False)
class _FixedUnits(OptionalColumns):
    """Units that follow the case's own, each held at one output and free of cost."""

    bus: Ints
    p_mw: Floats
    q_mvar: Floats = optional(0.0)
    cap_mw: Floats = optional(np.nan)  # of a bounded farm


def matpower_tables(
    case: Case, generators: pd.DataFrame, buses: pd.DataFrame, wind: pd.DataFrame, dc_lines: pd.DataFrame
) -> tuple[dict[str, Floats], list[str]]:
    """The fields of a MATPOWER struct, and a warning for each thing that it cannot hold.

    The frames are the tables of a result that has a dispatch. `dc_lines` is empty if no link was dispatched.
    Every row of the case keeps its number. After the case's generators come the farms, then the two ends of each
    dispatched link, then an idle unit for each island that has no other. "if.map" stands for mpc.if.map.
    """
    is_ac = "vm_pu" in buses
    is_running = np.isin(np.arange(len(case.generators.bus)), _unit_rows(generators))  # those that the result lists
    case = replace(case, generators=replace(case.generators, in_service=is_running))
    grid = build_grid(case)
    farm_bus, farm_mw = farm_outputs(wind)
    farms = _FixedUnits(case.fused_buses(farm_bus), farm_mw, column(wind, "q_mvar"), column(wind, "cap_mw", np.nan))
    fixed = stack(farms, _link_ends(case.dc_lines, dc_lines))
    idle = _idle_units(grid, fixed)
    fixed = stack(fixed, idle)

    bus = _bus_table(case, buses, _bus_types(grid, generators, fixed))
    shunts = _branch_shunts(grid)
    bus[:, 5] += shunts.imag
    if is_ac:
        bus[:, 4] += shunts.real
    gen, warnings = _own_units(case, generators)
    gen = np.vstack([gen, _fixed_unit_rows(fixed, case.base_mva)])
    gen[:, 5] = bus[positions(case.buses.number, gen[:, 0].astype(np.int64)), 7]  # Vg is its bus's Vm
    tables = {"baseMVA": np.array([[case.base_mva]], dtype=float), "bus": bus, "gen": gen, "branch": _branches(case)}

    if case.cost is not None:
        units = case.generators
        parts = [(case.cost, units.p_min, units.p_max)]
        if case.reactive_cost is not None:
            parts.append((case.reactive_cost, units.q_min, units.q_max))
        tables["gencost"] = cost_rows(parts, free_rows=len(fixed.bus))
    if case.dc_lines is not None and len(case.dc_lines.from_bus):
        tables["dcline"] = _dc_line_table(case.dc_lines, dc_lines)
        if case.dc_line_cost is not None:
            tables["dclinecost"] = cost_rows([(case.dc_line_cost, case.dc_lines.p_min, case.dc_lines.p_max)], 0)
    if case.interfaces is not None:
        interfaces, notes = interface_tables(case.interfaces)
        tables |= interfaces
        warnings += notes

    if len(dc_lines):
        warnings.append(
            f"{len(dc_lines)} dispatched DC line(s) are written as pairs of fixed units; "
            "their dcline rows have status 0, so that they are not counted twice"
        )
    if len(idle.bus):
        warnings.append(f"{len(idle.bus)} island(s) with no unit get one of 0 MW, as a reference bus needs one")
    warnings += _make_bus_numbers_positive(tables)
    return tables, warnings + not_held(case, is_ac)


def _unit_rows(generators: pd.DataFrame) -> Ints:
    return generators["generator"].to_numpy(np.int64) - 1


def _link_ends(links: DcLines | None, flows: pd.DataFrame) -> _FixedUnits:
    """A power flow ignores the dcline table, so each end of a link becomes a unit."""
    if links is None or not len(flows):
        return _FixedUnits(np.zeros(0, np.int64), np.zeros(0))
    row = flows["dc_line"].to_numpy(np.int64) - 1
    bus = np.column_stack([links.from_bus[row], links.to_bus[row]])
    injection = np.column_stack([-flows["flow_mw"].to_numpy(float), flows["received_mw"].to_numpy(float)])
    return _FixedUnits(bus.ravel(), injection.ravel())


def _idle_units(grid: Grid, fixed: _FixedUnits) -> _FixedUnits:
    has_unit = np.zeros(grid.island_count, dtype=bool)
    has_unit[grid.generator_island] = True
    has_unit[grid.island[positions(grid.buses.number, fixed.bus)]] = True
    bus = grid.buses.number[grid.reference[~has_unit]]
    return _FixedUnits(bus, np.zeros(len(bus)))


def _bus_types(grid: Grid, generators: pd.DataFrame, fixed: _FixedUnits) -> Ints:
    """Each island gets one reference, at a running unit: a power flow passes over any other."""
    count = grid.bus_count
    unit_at = positions(grid.buses.number, grid.case.generators.bus[_unit_rows(generators)])
    is_source = ~grid.case.generators.is_matpower_load[_unit_rows(generators)]
    holds_voltage = column(generators, "holds_voltage") > 0 if "holds_voltage" in generators else is_source
    kind = np.full(count, _PQ)
    kind[unit_at[holds_voltage]] = _PV

    # The bus of highest rank in its island becomes the reference.
    rank = np.zeros(count)
    rank[positions(grid.buses.number, fixed.bus)] = 1
    rank[unit_at] = 2
    rank[unit_at[is_source]] = 3
    rank[np.intersect1d(grid.reference, unit_at)] = 4
    rank[unit_at[column(generators, "takes_losses") > 0]] = 5
    kind[best_in_group(grid.island, rank)] = _REFERENCE

    of_case = np.full(len(grid.case.buses.number), _ISOLATED)
    of_case[grid.case.buses.in_service] = kind
    return of_case


def _bus_table(case: Case, result: pd.DataFrame, kind: Ints) -> Floats:
    buses = case.buses
    result = result.set_index("bus").reindex(buses.number)
    shed_mw = column(result, "shed_mw")
    load_mw = buses.load_mw - shed_mw
    load_mvar = buses.load_mvar * (1 - ratio(shed_mw, buses.load_mw))
    vm = column(result, "vm_pu", 1.0)
    vm = np.where(vm > 0, vm, 1.0)  # a dead island has no voltage
    va = column(result, "va_deg")
    return np.column_stack([
        buses.number, kind, load_mw, load_mvar, buses.shunt_mw, buses.shunt_mvar, buses.area,
        vm, va, buses.base_kv, buses.zone, buses.vm_max, buses.vm_min,
    ])  # fmt: skip


def _branch_shunts(grid: Grid) -> Complexes:
    """As bus shunts: those at the branches' ends, and half their conductance at each, the from end's behind the tap."""
    numbers, branches = grid.case.buses.number, grid.branches
    half = branches.conductance / 2
    ends = positions(numbers, np.concatenate([branches.from_bus, branches.to_bus]))
    shunts = np.concatenate([half / branches.tap**2 + branches.from_shunt, half + branches.to_shunt])
    return grid.case.base_mva * complex_sum(ends, shunts, len(numbers))


def _own_units(case: Case, result: pd.DataFrame) -> tuple[Floats, list[str]]:
    units, count = case.generators, len(case.generators.bus)
    result = result.set_index("generator").reindex(np.arange(1, count + 1))
    p_mw = column(result, "p_mw")
    # MATPOWER refuses a dispatchable load whose Qg is off its power factor.
    q_mvar = np.where(np.isnan(units.q_per_p), column(result, "q_mvar"), units.q_per_p * p_mw)
    capability, warnings = capability_columns(case, p_mw, q_mvar)
    vg, m_base, ramps = np.ones(count), np.full(count, case.base_mva), np.zeros((count, 4))
    table = np.column_stack([
        units.bus, p_mw, q_mvar, units.q_max, units.q_min, vg, m_base, units.in_service, units.p_max, units.p_min,
        capability, ramps, column(result, "alpha"),
    ])  # fmt: skip
    return table, warnings


def _fixed_unit_rows(fixed: _FixedUnits, base_mva: float) -> Floats:
    table = np.zeros((len(fixed.bus), 21))
    table[:, 0] = fixed.bus
    table[:, [1, 9]] = fixed.p_mw[:, None]  # Pg and Pmin
    table[:, 8] = np.fmax(fixed.p_mw, fixed.cap_mw)  # Pmax
    table[:, [2, 3, 4]] = fixed.q_mvar[:, None]  # Qg, Qmax and Qmin
    table[:, 6] = base_mva
    table[:, 7] = 1  # in service
    return table


def _branches(case: Case) -> Floats:
    branches = case.branches
    reactance = np.where(branches.reactance == 0, IDEAL_LINK_REACTANCE, branches.reactance)
    has_own_emergency = ~np.isnan(branches.emergency_mw)
    rate_c = np.where(has_own_emergency, branches.emergency_mw, branches.rate_c_mva)
    ratings = np.column_stack([np.maximum(branches.rating_mva, _TINY_RATING), branches.rate_b_mva, rate_c])
    ratings[~np.isfinite(ratings)] = 0
    is_line = (branches.tap == 1) & (branches.shift_deg == 0)
    return np.column_stack([
        branches.from_bus, branches.to_bus, branches.resistance, reactance, branches.charging, ratings,
        np.where(is_line, 0, branches.tap), branches.shift_deg, branches.in_service,
        np.maximum(branches.angle_min_deg, -360), np.minimum(branches.angle_max_deg, 360),
    ])  # fmt: skip


def _dc_line_table(links: DcLines, flows: pd.DataFrame) -> Floats:
    """Every link is out of service here. The dispatched ones show their flows."""
    table = np.zeros((len(links.from_bus), 17))
    table[:, :2] = np.column_stack([links.from_bus, links.to_bus])
    if len(flows):
        table[flows["dc_line"].to_numpy(np.int64) - 1, 3:5] = flows[["flow_mw", "received_mw"]].to_numpy(float)
    table[:, 7:9] = 1  # the voltage set points
    # MATPOWER puts a negative limit on the power at the to end, and a positive one on the power sent.
    sent = np.array([links.p_min, links.p_max])
    received = sent * (1 - links.loss_share) - links.loss_mw
    table[:, 9:11] = np.where(sent < 0, received, sent).T
    table[:, 15:17] = np.column_stack([links.loss_mw, links.loss_share])
    return table


def _make_bus_numbers_positive(tables: dict[str, Floats]) -> list[str]:
    """pandapower counts buses from 0, which MATPOWER cannot index."""
    step = 1 - int(tables["bus"][:, 0].min())
    if step <= 0:
        return []
    for name, bus_columns in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
        if name in tables:
            tables[name][:, :bus_columns] += step
    return [f"every bus number is raised by {step}, as MATPOWER's start from 1"]
