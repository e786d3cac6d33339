"""What `ccopf info` says of a case."""

from typing import Any

import numpy as np

from ccopf.network.case import Case
from ccopf.network.grid import build_grid, grid_warnings


def case_facts(case: Case) -> dict[str, Any]:
    grid = build_grid(case)
    costs, capacity = None, float(grid.generators.p_max.sum())
    if case.cost:
        kinds = {"quadratic": case.cost.quadratic.any(), "piecewise linear": len(case.cost.piece_owner)}
        costs = " and ".join(kind for kind, occurs in kinds.items() if occurs) or "linear"
    return {
        "case": case.name,
        "base_mva": case.base_mva,
        "buses": len(case.buses.number),
        "generators": len(case.generators.bus),
        "branches": len(case.branches.tap),
        "load_mw": float(case.buses.load_mw.sum()),
        "load_mvar": float(case.buses.load_mvar.sum()),
        "buses_in_service": grid.bus_count,
        "generators_in_service": grid.generator_count,
        "branches_in_service": grid.branch_count,
        "rated_branches": int(np.isfinite(grid.branches.rating_mva).sum()),
        "islands": grid.island_count,
        "capacity_mw": capacity if np.isfinite(capacity) else None,
        "costs": costs,
        "warnings": [*case.warnings, *grid_warnings(grid), *filter(None, [case.cost_fault])],
    }


def case_lines(facts: dict[str, Any]) -> list[str]:
    def counted(name: str) -> str:
        return f"{facts[name]:,}" + (
            f" ({live:,} in service)" if (live := facts[f"{name}_in_service"]) < facts[name] else ""
        )

    capacity = "unlimited capacity" if facts["capacity_mw"] is None else f"{facts['capacity_mw']:,.7g} MW of capacity"
    rows = {
        "Buses": f"{counted('buses')}, in {facts['islands']} island{'s' * (facts['islands'] > 1)}",
        "Generators": f"{counted('generators')}, with {capacity}",
        "Branches": f"{counted('branches')}, {facts['rated_branches']:,} with a rating",
        "Load": f"{facts['load_mw']:,.7g} MW and {facts['load_mvar']:,.7g} MVAr",
        "Costs": facts["costs"] or "none that can be used",
        "Base": f"{facts['base_mva']:g} MVA",
    }
    return [facts["case"], *(f"  {name:<12}{text}" for name, text in rows.items())]
