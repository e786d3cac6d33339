"""From a case's rows to the equipment that fails: a whole three-winding transformer, or one of parallel circuits."""

import numpy as np

from ccopf.arrays import Bools, Ints
from ccopf.errors import excerpt
from ccopf.formats.pandapower.stored import fixed_sources, unheld_limits
from ccopf.network.contingencies import Contingencies, first_winding
from ccopf.network.grid import Grid
from ccopf.network.names import row_name, store_name


def each_alone(keyword: str, grid: Grid) -> tuple[Contingencies, list[str]]:
    """Every piece of equipment in service that falls under branches, generators or all."""
    case, is_inner = grid.case, grid.buses.is_inner
    first = first_winding(case)
    is_winding = np.bincount(first)[first] > 1
    # Any other branch at an inner bus is open at one end already, or is the inside of a ward.
    can_fail = is_winding[grid.branch_row] | ~(is_inner[grid.from_bus] | is_inner[grid.to_bus])
    branches = grid.branch_row[can_fail & (keyword != "generators")]
    branches = branches[np.argsort(first[branches], kind="stable")]
    generators = grid.generator_row[~is_inner[grid.generator_bus] & (keyword != "branches")]

    def name_of(row: int) -> str:
        if is_winding[row]:
            return case.origins.branches[row]
        return "one circuit of " * bool(case.branches.circuits[row] > 1) + row_name(case, True, row)

    pieces, owner = np.unique(first[branches], return_inverse=True)
    of_units = (store_name(case, row) or row_name(case, False, row) for row in generators.tolist())
    names = (*map(name_of, pieces.tolist()), *of_units)
    owner = np.concatenate([owner, len(pieces) + np.arange(len(generators))])
    row = np.concatenate([branches, generators])
    warnings = [] if names else [f"{case.name}: nothing in service falls under {keyword!r}, so no outage is held"]
    return Contingencies(names, owner, np.arange(len(row)) < len(branches), row), warnings


def with_all_windings(listed: Contingencies, grid: Grid) -> Contingencies:
    """A contingency that takes one winding takes the transformer's others that are in service."""
    first = first_winding(grid.case)
    windings = grid.branch_row[np.bincount(first)[first[grid.branch_row]] > 1]
    is_winding = listed.is_branch & np.isin(listed.row, windings)
    given = set(zip(listed.owner[is_winding].tolist(), listed.row[is_winding].tolist(), strict=True))
    wanted = {(owner, other) for owner, row in given for other in windings[first[windings] == first[row]].tolist()}
    if wanted == given:
        return listed
    more_owners, more_rows = np.transpose(sorted(wanted - given))
    owner, row = np.append(listed.owner, more_owners), np.append(listed.row, more_rows)
    is_branch = np.append(listed.is_branch, np.ones(len(more_rows), dtype=bool))
    order = np.argsort(owner, kind="stable")
    return Contingencies(listed.name, owner[order], is_branch[order], row[order])


def equipment_notes(listed: Contingencies, whole: Contingencies, grid: Grid) -> list[str]:
    """Where a user's list takes more or less than its rows. `whole` is the list with all the windings."""
    owner, row = listed.owner[listed.is_branch], listed.row[listed.is_branch]
    pairs, times = np.unique(np.column_stack([owner, row]), axis=0, return_counts=True)
    findings = (
        (
            np.flatnonzero(np.bincount(whole.owner) > np.bincount(listed.owner)),
            "list only part of a three-winding transformer, which fails whole",
        ),
        (
            np.unique(pairs[times < grid.case.branches.circuits[pairs[:, 1]], 0]),
            "leave some of a branch's parallel circuits in service, as each row of the list takes one",
        ),
    )
    return [
        f"{len(which)} contingency(ies) {what} (first: {excerpt(listed.name[which[0]])})"
        for which, what in findings
        if len(which)
    ]


def empty_buses(grid: Grid, occupied: Ints) -> Bools:
    """Those with no load, shunt, unit or link, nor among these numbers. A unit that is off may be switched on."""
    case, buses = grid.case, grid.buses
    taken = [case.fused_buses(occupied), case.generators.bus]
    if links := case.dc_lines:
        taken += [links.from_bus[links.in_service], links.to_bus[links.in_service]]
    has_shunt = (buses.shunt_mw != 0) & ~buses.is_inner  # a star point's is its transformer's iron loss
    has_load = (buses.load_mw != 0) | (buses.consumed_mw != 0)
    return ~(has_load | has_shunt | np.isin(buses.number, np.concatenate(taken)))


def omissions(keyword: str, grid: Grid, farms: int) -> list[str]:
    """Warnings of what could fail too but is not under this keyword, if any, and of limits that are not held."""
    case = grid.case
    counts: dict[str, int] = {}
    if keyword in ("branches", "all"):
        counts["HVDC link(s)"] = len(case.live_links)
    if keyword in ("generators", "all"):
        counts |= {"wind farm(s)": farms, "sgen(s) or storage unit(s) of fixed output": fixed_sources(case)}
    notes = unheld_limits(case)
    if left_out := ", ".join(f"{count:,} {what}" for what, count in counts.items() if count):
        notes.append(f"--contingencies {keyword} leaves out the loss of {left_out}, so the promise does not cover that")
    return [f"{case.name}: {note}" for note in notes]
