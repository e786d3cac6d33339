"""The branch table: ratings, ε and status in place of the case's."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.network.case import Branches, Case
from ccopf.network.contingencies import first_winding
from ccopf.network.grid import positions
from ccopf.tables.case_names import names_as_rows
from ccopf.tables.columns import BRANCH, EPSILON, STATUS, Column, Holds, Table
from ccopf.tables.elements import branch_rows, read_changes, refuse_repeats
from ccopf.tables.identified import BRANCH_IDS, without_idle_ids
from ccopf.tables.sheet import TableSource

_CHANGES = (
    Column("limit_mw", Holds.UPPER_LIMIT, "rating ratea"),
    Column("emergency_limit_mw", Holds.UPPER_LIMIT, "emergencyrating"),
    EPSILON,
    STATUS,
)


def apply_branches(source: TableSource, case: Case) -> tuple[Case, list[str]]:
    """The case with the table's changes, and any warnings."""
    old = case.branches
    table = read_changes(source, "branch", [BRANCH, BRANCH_IDS[0]], _CHANGES, len(old.tap), BRANCH_IDS[1:])
    table = names_as_rows(without_idle_ids(table, case), case, "branch")
    values = table.numbers()
    rows = branch_rows(table, values, case, either_way=True)
    refuse_repeats(table, np.arange(len(table)), rows, case, "branch")

    warnings = table.warnings()
    for name in ("limit_mw", "emergency_limit_mw"):
        table.refuse(values[name] < 0, name, "{} is a limit below zero; give the most that may flow either way")
        warnings += table.note(values[name] == 0, f"{name} 0 means no limit, as in MATPOWER; status 0 opens a branch")
        values[name] = np.where(values[name] == 0, np.inf, values[name])

    def over(name: str, column: Floats | Bools) -> Floats:
        changed = column.astype(float)
        changed[rows] = np.where(np.isnan(values[name]), changed[rows], values[name])
        return changed

    in_service = over("status", old.in_service) == 1
    if case.origins.circuit:  # the status of one winding is that of the others, unless they have their own
        first, is_given = first_winding(case), ~np.isnan(values["status"])
        of_element = np.full(len(first), np.nan)
        of_element[first[rows[is_given]]] = values["status"][is_given]
        follows = ~np.isnan(of_element[first]) & ~np.isin(np.arange(len(first)), rows[is_given])
        in_service = np.where(follows, of_element[first] == 1, in_service)
    limits_current = old.limits_current.copy()
    limits_current[rows[~np.isnan(values["limit_mw"])]] = False  # the new limit is a power
    branches = replace(
        old,
        in_service=in_service,
        rating_mva=over("limit_mw", old.rating_mva),
        limits_current=limits_current,
        emergency_mw=over("emergency_limit_mw", old.emergency_mw),
        epsilon=over("epsilon", old.epsilon),
    )
    _check_limits(table, branches, rows)
    rating = branches.rating_mva[rows]
    is_tighter = np.isfinite(rating) & (branches.emergency_mw[rows] < rating)
    warnings += table.note(is_tighter, "emergency_limit_mw is under the normal limit, which is unusual; check both")

    is_connected = np.ones(len(table), dtype=bool)
    for end in (old.from_bus[rows], old.to_bus[rows]):
        is_connected &= case.buses.in_service[positions(case.buses.number, end)]
    is_idle = ~branches.in_service[rows] & np.isnan(values["status"])
    warnings += table.note(is_idle, "the branch is out of service, so the row has no effect; status 1 closes it")
    warnings += table.note(~is_connected & branches.in_service[rows], "the branch ends at an isolated bus, so is open")
    return replace(case, branches=branches), warnings


def _check_limits(table: Table, branches: Branches, rows: Ints) -> None:
    """The case's reader did not check a branch that was open."""
    closed, rating = branches.in_service[rows], branches.rating_mva[rows]
    table.refuse(closed & (rating < 0), "status", "the case gives this branch a negative rateA; give its limit_mw")
    lowest, highest = branches.angle_min_deg[rows], branches.angle_max_deg[rows]
    is_crossed = (lowest > highest) | (lowest == np.inf) | (highest == -np.inf)
    table.refuse(closed & is_crossed, "status", "this branch's angle limits cross; correct them in the case")
