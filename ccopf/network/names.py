"""What messages call a branch or a generator: its row, or the user's own element where the case has those."""

from ccopf.network.case import Case
from ccopf.network.grid import Grid


def reference_name(grid: Grid, island: int) -> str:
    return f"bus {grid.case.bus_label(grid.buses.number[grid.reference[island]])}"


def branch_name(grid: Grid, at: int) -> str:
    case, row = grid.case, grid.branch_row[at]
    if case.origins.circuit:
        is_winding = case.origins.branches.count(case.origins.branches[row]) > 1
        return winding_name(row_name(case, True, row), case.bus_label(case.branches.from_bus[row]), is_winding)
    label = case.origins.branches[row] if case.origins.branches else f"branch {row + 1}"
    return f"{label} ({grid.branches.from_bus[at]}→{grid.branches.to_bus[at]})"


def generator_name(grid: Grid, at: int) -> str:
    row, labels = grid.generator_row[at], grid.case.origins.generators
    store = store_name(grid.case, row)
    if grid.case.origins.generator_id and not store:
        return labels[row]
    label = store or (labels[row] if labels else f"generator {row + 1}")
    return f"{label} (bus {grid.case.bus_label(grid.generators.bus[at])})"


def row_name(case: Case, is_branch: bool, row: int) -> str:
    """Of a 0-based row: by the case's own identifiers, or else as the row that the user's tables give."""
    origins = case.origins
    if is_branch:
        return origins.branches[row] if origins.circuit else f"branch {row + 1}"
    return origins.generators[row] if origins.generator_id else f"generator {row + 1}"


def winding_name(element: str, bus: str, is_winding: bool) -> str:
    return f"{element} (winding at bus {bus})" if is_winding else element


def store_name(case: Case, row: int) -> str:
    """Of the generator in this row; empty unless it is a store."""
    if case.stores is None or row < case.stores.generator[0]:
        return ""
    name = case.stores.name[row - case.stores.generator[0]]
    return name if name.lower().startswith("store") else f"store {name}"
