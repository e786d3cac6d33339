"""What messages call a branch or a generator: its row, or the user's own element where the case has those."""

from ccopf.network.grid import Grid


def branch_name(grid: Grid, at: int) -> str:
    row, labels = grid.branch_row[at], grid.case.origins.branches
    label = labels[row] if labels else f"branch {row + 1}"
    return f"{label} ({grid.branches.from_bus[at]}→{grid.branches.to_bus[at]})"


def generator_name(grid: Grid, at: int) -> str:
    row, labels = grid.generator_row[at], grid.case.origins.generators
    label = labels[row] if labels else f"generator {row + 1}"
    return f"{label} (bus {grid.generators.bus[at]})"
