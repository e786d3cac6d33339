"""Draw the errors, move the generators, solve an AC power flow for each sample, count."""

import numpy as np
import pandas as pd

from ccopf.ac.physics.limits import INTERVAL_KINDS, ac_limits
from ccopf.ac.physics.network import build_ac, reactive_ratio
from ccopf.ac.physics.reactive_split import reactive_cost_of
from ccopf.ac.physics.response import AcResponse, overloads
from ccopf.arrays import Floats
from ccopf.network.grid import VIOLATION_PU, Grid
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.wind import Wind
from ccopf.validation.tally import Counts, Tally


def respond(
    grid: Grid, wind: Wind, power_factor: float | None, generators: pd.DataFrame, buses: pd.DataFrame, prefix: str = ""
) -> AcResponse:
    """The dispatch in a result's tables. With the prefix `baseline_`, the deterministic one beside it."""

    def column(table: pd.DataFrame, name: str) -> Floats:
        return table[prefix + name].to_numpy(float)

    at = grid.generator_bus
    may_hold = np.ones(grid.bus_count, dtype=bool)
    if not prefix:  # a baseline sees no errors, so it finds no range too narrow
        may_hold[at] = generators["holds_voltage"]
    limits = ac_limits(build_ac(grid, may_hold))

    magnitude = np.where(column(buses, "vm_pu") > 0, column(buses, "vm_pu"), 1.0)
    magnitude[at] = column(generators, "vm_pu")
    state = np.concatenate([np.radians(column(buses, "va_deg")), magnitude])
    p_mw, alpha, q_mvar = (column(generators, name) for name in ("p_mw", "alpha", "q_mvar"))
    is_reserved = not prefix and "reserve_mw" in generators
    reserve_cost = float(grid.generators.reserve_cost @ column(generators, "reserve_mw")) if is_reserved else 0.0
    return AcResponse(limits, wind, reactive_ratio(power_factor), p_mw, alpha, q_mvar, state, reserve_cost)


def rates(response: AcResponse, counts: Counts) -> dict[str, Floats]:
    """By kind, a rate for each row of that kind's table. A sample with no power flow counts against every limit."""
    limits, grid = response.limits, response.limits.network.grid
    is_bounded = np.isfinite(limits.lower) | np.isfinite(limits.upper)
    exists = {kind: is_bounded[part] for kind, part in limits.section.items()}
    exists["branch"] = np.isfinite(grid.branches.rating_mva)
    hits = {kind: counts.tallies[kind].count + counts.unconverged * exists[kind] for kind in exists}
    found: dict[str, Floats] = {kind: count / counts.samples for kind, count in hits.items()}
    found["reactive"] = limits.reactive_by_unit(found["reactive"], found.pop("unit_reactive"))
    found["capability"] = limits.worst_side(found["capability"])
    return found


def count_violations(response: AcResponse, samples: Samples) -> Counts:
    """Overloads are in per unit. A branch is violated when either end is."""
    limits, grid = response.limits, response.limits.network.grid
    sizes = {kind: part.stop - part.start for kind, part in limits.section.items()}
    sizes |= {"branch": grid.branch_count, "linear branch": grid.branch_count}
    counts = Counts({kind: Tally(size, VIOLATION_PU) for kind, size in sizes.items()}, grid.case.base_mva)
    active_cost, reactive_cost = grid.cost(), reactive_cost_of(grid)

    def cost(values: Floats) -> Floats:
        base = grid.case.base_mva
        total = response.reserve_cost + active_cost.total(base * values[limits.section["generator"]].T)
        if reactive_cost:
            total = total + reactive_cost.total(base * values[limits.section["unit_reactive"]].T)
        return total

    def worse_end(over: Floats) -> Floats:
        return np.maximum(*np.split(over[limits.interval_count :], 2))

    for values, linear, converged in response.blocks(samples):
        over = overloads(limits, values)
        over[:, ~converged] = 0
        violated = counts.tallies["branch"].add(slice(None), worse_end(over)) | ~converged
        for kind in INTERVAL_KINDS:
            violated |= counts.tallies[kind].add(slice(None), over[limits.section[kind]])
        counts.tallies["linear branch"].add(slice(None), worse_end(overloads(limits, linear)))
        counts.unconverged += int((~converged).sum())
        counts.add(violated, cost(values[: limits.units.count, converged]))
    return counts
