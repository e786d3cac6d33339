"""Writes into a network's tables what a study has changed in its case."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by
from ccopf.formats.pandapower.checks import BUS_COLUMNS, left_out
from ccopf.formats.pandapower.costs import COEFFICIENTS, owner_labels, read_cost
from ccopf.formats.pandapower.demand import fixed_demand, is_fixed, power_of
from ccopf.formats.pandapower.network import NO_LIMIT, Network, to_net
from ccopf.formats.pandapower.topology import EMERGENCY_COLUMNS, RATED, full_rating
from ccopf.formats.pandapower.units import CONSUMERS
from ccopf.network.case import Case
from ccopf.network.contingencies import emergency_limits
from ccopf.network.grid import positions


def restate(network: Network, case: Case, load_mw: Floats) -> None:
    """Make the network the case as it was studied, with these loads at the case's buses."""
    for element in left_out(network):
        network[element]["in_service"] = False
    _restate_branches(network, case)
    _restate_ratings(network, case)
    _restate_units(network, case)
    _restate_costs(network, case)
    _restate_loads(network, case, load_mw)


def rows_of(network: Network, element: str, labels: np.ndarray) -> tuple[Bools, Ints]:
    """Which labels are of this table, and where those stand in it."""
    rows = pd.Index(network.labels(element)).get_indexer(labels)
    return rows >= 0, rows[rows >= 0]


def set_cells(network: Network, element: str, column: str, rows: Ints, values: Floats | Bools | float) -> None:
    if len(rows):
        is_flag = np.asarray(values).dtype == bool
        cells = network.flags(element, column) if is_flag else network.numbers(element, column)
        cells[rows] = values
        network[element][column] = cells


def add_elements(network: Network, element: str, new: pd.DataFrame) -> None:
    """Append these elements, in service. Flags that they do not give are False."""
    if not len(new):
        return
    table = to_net(network)[element]
    first = table.index.max() + 1 if len(table) else 0
    new = new.set_axis(first + np.arange(len(new)))
    for column in table.columns[table.dtypes == "bool"].difference(new.columns):
        new[column] = column == "in_service"
    joined = pd.concat([table, new])
    for column in new.columns[new.dtypes == "bool"]:
        joined[column] = joined[column].eq(True)
    network.tables[element] = joined


def _restate_branches(network: Network, case: Case) -> None:
    labels, branches = np.array(case.origins.branches, dtype=str), case.branches
    has_live_ends = case.is_live(branches.from_bus) & case.is_live(branches.to_bus)
    for element in ("line", "trafo", "impedance"):
        is_own, rows = rows_of(network, element, labels)
        # Switching a branch on does not energise an isolated bus in a study, so it must not here.
        may_close = has_live_ends[is_own] | network.in_service(element)[rows]
        set_cells(network, element, "in_service", rows, branches.in_service[is_own] & may_close)
    is_own, rows = rows_of(network, "switch", labels)
    set_cells(network, "switch", "closed", rows, branches.in_service[is_own])

    # A three-winding transformer is three branches. Where only some are off, switches open those windings.
    is_closed = branches.in_service[rows_of(network, "trafo3w", labels)[0]].reshape(3, -1)
    is_running = network.in_service("trafo3w") & is_closed.any(axis=0)
    set_cells(network, "trafo3w", "in_service", np.arange(len(is_running)), is_running)
    for column, is_open in zip(BUS_COLUMNS["trafo3w"], is_running & ~is_closed, strict=True):
        if is_open.any():
            opened = network["trafo3w"][is_open]
            switches = pd.DataFrame({"bus": opened[column], "element": opened.index})
            add_elements(network, "switch", switches.assign(et="t3", closed=False, z_ohm=0.0))


def _restate_ratings(network: Network, case: Case) -> None:
    labels = np.array(case.origins.branches, dtype=str)
    emergency = emergency_limits(case, "C")
    for element in RATED:
        if not (count := len(network[element])):
            continue
        ratings = np.array([case.branches.rating_mva, emergency])[:, rows_of(network, element, labels)[0]]
        percents = 100 * ratio(ratings, full_rating(network, element), np.nan)
        percent, after_outage = percents.reshape(2, -1, count).min(axis=1)  # the three windings share one figure
        if not np.array_equal(*ratings) or set(EMERGENCY_COLUMNS) & set(network[element]):
            for column in EMERGENCY_COLUMNS:
                network[element][column] = np.where(np.isinf(after_outage), NO_LIMIT, after_outage)
        percent = np.where(np.isfinite(percent), percent, 0.0)
        changed = np.flatnonzero(~np.isclose(percent, network.numbers(element, "max_loading_percent", 0), rtol=1e-9))
        set_cells(network, element, "max_loading_percent", changed, percent[changed])

    # An impedance's limit is the base of its per-unit values.
    is_own, rows = rows_of(network, "impedance", labels)
    factor = case.branches.rating_mva[is_own] / network.numbers("impedance", "sn_mva")
    factor = np.where(np.isfinite(factor), factor, 1.0)
    for column in ("sn_mva", "rft_pu", "xft_pu", "rtf_pu", "xtf_pu"):
        set_cells(network, "impedance", column, rows, network.numbers("impedance", column) * factor)
    for column in ("gf_pu", "bf_pu", "gt_pu", "bt_pu"):
        set_cells(network, "impedance", column, rows, network.numbers("impedance", column) / factor)


def _restate_units(network: Network, case: Case) -> None:
    units, is_running = case.generators, case.running_units
    for element in ("ext_grid", "gen", "sgen", *CONSUMERS):
        is_own, rows = rows_of(network, element, np.array(case.origins.generators, dtype=str))
        set_cells(network, element, "in_service", rows, is_running[is_own])
        limits = {"min_p_mw": units.p_min[is_own], "max_p_mw": units.p_max[is_own]}
        if element in CONSUMERS:
            limits = {"min_p_mw": -units.p_max[is_own], "max_p_mw": -units.p_min[is_own]}
        # The limits of a gen that is held at its p_mw were never read.
        moves = network.flags(element, "controllable", True)[rows] | (element == "ext_grid")
        moves |= units.p_min[is_own] < units.p_max[is_own]
        for column, values in limits.items():
            set_cells(network, element, column, rows[moves], np.where(np.isfinite(values), values, np.nan)[moves])
        if element == "gen" and len(rows):
            network["gen"]["controllable"] = moves


def _restate_costs(network: Network, case: Case) -> None:
    """A study can put a polynomial in place of a unit's cost."""
    if case.cost is None:
        return
    count = len(case.origins.generators)
    given = read_cost(replace(network, warnings=[]), case.origins.generators, np.zeros(count, dtype=bool), "p")
    before = np.array([given.quadratic, given.linear, given.constant])
    after = np.array([case.cost.quadratic, case.cost.linear, case.cost.constant])
    had_pieces = np.isin(np.arange(count), given.piece_owner)
    has_pieces = np.isin(np.arange(count), case.cost.piece_owner)
    is_same = np.isclose(before, after, rtol=1e-9, atol=1e-12).all(axis=0) & ~had_pieces
    is_changed = case.generators.in_service & ~has_pieces & ~is_same
    if not is_changed.any():
        return

    labels = np.array(case.origins.generators)[is_changed]
    is_replaced = np.isin(owner_labels(network, "pwl_cost"), labels)
    if is_replaced.any():
        network.tables["pwl_cost"] = network["pwl_cost"][~is_replaced | (network["pwl_cost"]["power_type"] == "q")]
    lacking = np.setdiff1d(labels, owner_labels(network, "poly_cost"))
    new = pd.DataFrame([label.split() for label in lacking], columns=["et", "element"]).astype({"element": np.int64})
    add_elements(network, "poly_cost", new.assign(**dict.fromkeys(COEFFICIENTS["p"] + COEFFICIENTS["q"], 0.0)))

    owner = pd.Index(labels).get_indexer(owner_labels(network, "poly_cost"))
    rows = np.flatnonzero(owner >= 0)
    sign = np.where(network["poly_cost"]["et"].isin(CONSUMERS), -1, 1)[rows]
    for column, values in zip(COEFFICIENTS["p"], after[:, is_changed], strict=True):
        set_cells(network, "poly_cost", column, rows, sign * values[owner[rows]])


def _restate_loads(network: Network, case: Case, load_mw: Floats) -> None:
    """The loads at a bus share any change in its demand. A bus whose loads cannot gets a new one."""
    # A power flow does not keep a fixed sgen within its limits, as the OPF does.
    rows = np.flatnonzero(is_fixed(network, "sgen"))
    given = power_of(network, "sgen")[rows]
    scaling = network.numbers("sgen", "scaling")[rows]
    for column, values in (("p_mw", given.real), ("q_mvar", given.imag)):
        set_cells(network, "sgen", column, rows[scaling != 0], ratio(values, scaling)[scaling != 0])

    count = len(case.buses.number)
    node = positions(case.buses.number, case.fused_buses(network["bus"].index.to_numpy()))
    demand = fixed_demand(network)
    rows = np.flatnonzero(is_fixed(network, "load"))
    load_node, loads = node[network.buses("load")[rows]], power_of(network, "load")[rows]

    rest = {}
    for column, wanted, part in (("p_mw", load_mw, np.real), ("q_mvar", case.buses.load_mvar, np.imag)):
        change = (wanted - sum_by(node, part(demand), count)) * case.buses.in_service
        change[np.abs(change) < 1e-11] = 0
        factor = 1 + ratio(change, sum_by(load_node, part(loads), count), np.nan)
        can_share = (factor > -1e-12) & (factor < 1e6)
        factor = np.where(can_share, np.maximum(factor, 0), 1.0)
        set_cells(network, "load", column, rows, network.numbers("load", column)[rows] * factor[load_node])
        rest[column] = np.where(can_share, 0.0, change)
    new = pd.DataFrame({"bus": case.buses.number} | rest).query("p_mw != 0 or q_mvar != 0")
    constant_power = dict.fromkeys(to_net(network).load.filter(like="const_").columns, 0.0)
    add_elements(
        network, "load", new.assign(name="change in demand", scaling=1.0, controllable=False, **constant_power)
    )
