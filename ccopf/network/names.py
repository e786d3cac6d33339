"""What messages call a branch or a generator: its row, or the user's own element where the case has those."""

from ccopf.network.case import Case
from ccopf.network.grid import Grid


def branch_name(grid: Grid, at: int) -> str:
    row, labels = grid.branch_row[at], grid.case.origins.branches
    label = labels[row] if labels else f"branch {row + 1}"
    return f"{label} ({grid.branches.from_bus[at]}→{grid.branches.to_bus[at]})"


def generator_name(grid: Grid, at: int) -> str:
    row, labels = grid.generator_row[at], grid.case.origins.generators
    label = store_name(grid.case, row) or (labels[row] if labels else f"generator {row + 1}")
    return f"{label} (bus {grid.generators.bus[at]})"


def store_name(case: Case, row: int) -> str:
    """Of the generator in this row; empty unless it is a store."""
    if case.stores is None or row < case.stores.generator[0]:
        return ""
    name = case.stores.name[row - case.stores.generator[0]]
    return name if name.lower().startswith("store") else f"store {name}"
