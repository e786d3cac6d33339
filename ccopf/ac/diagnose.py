"""Why an AC problem has no optimum: what falls short, or what can trade without end."""

import numpy as np

from ccopf.ac.model.problem import AcProblem
from ccopf.ac.physics.network import AcNetwork
from ccopf.ac.physics.reactive_split import capability_of, reactive_cost_of
from ccopf.ac.sequence.iterate import AcSolution
from ccopf.arrays import Bools, Floats, largest, sum_by
from ccopf.errors import InputError, excerpt
from ccopf.network.cost import Cost
from ccopf.network.grid import VIOLATION_PU, Grid
from ccopf.network.names import branch_name, generator_name
from ccopf.results.diagnosis import Diagnosis, Shortfall, below_minimum, round_up

RUNAWAY_VOLTAGE = 2.0  # p.u.


def name_shortfalls(solution: AcSolution) -> tuple[Shortfall, ...]:
    problem, step = solution.model.problem, solution.step
    grid, limits, base = problem.grid, problem.limits, problem.base
    slack = {kind: step.slack[part] for kind, part in limits.section.items()}
    worse_end = np.maximum(*np.split(step.slack[limits.interval_count :], 2))

    # Where units answer for their own reactive limits, their bus's would only say the same again.
    named_by_unit = grid.generator_bus[slack["unit_reactive"] > VIOLATION_PU]
    bus_reactive = np.where(np.isin(np.arange(grid.bus_count), named_by_unit), 0, slack["reactive"])

    active, reactive = np.split(step.shed, 2)
    has_surplus = np.where(np.abs(active) >= np.abs(reactive), active, reactive) < 0
    is_too_low = base * step.point.output < grid.generators.p_min - grid.tolerance_mw

    found = []
    for kind, element, shortfall, scale, unit in (
        ("balance", "bus", np.hypot(active, reactive), base, "MVA to balance"),
        ("generator", "generator", slack["generator"], base, "MW"),
        ("set_point", "generator", step.off_schedule, base, "MW of range for its set point"),
        ("branch", "branch", worse_end, base, "MVA"),
        ("interface", "interface", slack["interface"], base, "MW"),
        ("reactive", "bus", bus_reactive, base, "MVAr of reactive range"),
        ("unit_reactive", "generator", slack["unit_reactive"], base, "MVAr of reactive range"),
        ("capability", "generator", limits.worst_side(slack["capability"]), base, "MVA within its capability curve"),
        ("voltage", "bus", slack["voltage"], 1, "p.u. of voltage range"),
        ("angle", "branch", slack["angle"], 180 / np.pi, "degrees of angle range"),
    ):
        is_power = unit.startswith("M")
        for at in largest(shortfall, len(shortfall), VIOLATION_PU):
            amount = round_up(shortfall[at] * scale, grid) if is_power else shortfall[at] * scale
            row, name = _identify(grid, element, at)
            text = f"{name} lacks {amount:,.4g} {unit}"
            if kind == "balance" and has_surplus[at]:
                text = f"{name} has {amount:,.4g} MVA too much to balance"
            elif kind == "generator" and is_too_low[at]:
                text = below_minimum(name, amount)
            found.append(Shortfall(kind, row, amount if is_power else None, text))
    return tuple(found)


def _identify(grid: Grid, element: str, at: int) -> tuple[int, str]:
    """The element's row, or a bus's number, and its name."""
    if element == "generator":
        return int(grid.generator_row[at]) + 1, generator_name(grid, at)
    if element == "branch":
        return int(grid.branch_row[at]) + 1, branch_name(grid, at)
    if element == "interface" and grid.case.interfaces:
        return int(at) + 1, f"interface {excerpt(grid.case.interfaces.name[at])}"
    return int(grid.buses.number[at]), f"bus {grid.case.bus_label(grid.buses.number[at])}"


def reserve_diagnosis(problem: AcProblem) -> Diagnosis | None:
    """If the caps on reserve let some island's α add up to less than 1."""
    grid, participation = problem.grid, problem.participation
    island, most = grid.generator_island, participation.members @ np.minimum(participation.most, 1)
    total = sum_by(island, most, grid.island_count)[island]
    responds = participation.members.sum(axis=1) > 0
    is_short = responds & (total < 1 - 1e-9)
    if not is_short.any():
        return None

    # Every responder gets an equal part of what is missing, which keeps a group's α equal.
    responders = sum_by(island, 1.0 * responds, grid.island_count)[island]
    found = []
    for at in np.flatnonzero(is_short).tolist():
        alpha = most[at] + (1 - total[at]) / responders[at]
        lack_mw = alpha * participation.reserve_mw[at] - grid.generators.max_reserve_mw[at]
        if lack_mw > 0:
            amount, (row, name) = round_up(lack_mw, grid), _identify(grid, "generator", at)
            found.append(Shortfall("reserve", row, amount, f"{name} lacks {amount:,.4g} MW of max_reserve_mw"))
    message = (
        f"The caps on reserve let the responding units take only {total[is_short].min():.1%} of the errors. "
        "Raise max_reserve_mw, or let more units respond."
    )
    return Diagnosis("reserve", message, tuple(found), None)


def check_bounded(network: AcNetwork) -> None:
    """Bounded voltages bound what a bus can send, so only units at one bus can trade without end."""
    grid, units = network.grid, network.grid.generators
    is_plain = ~network.is_fixed_pf
    is_plain[capability_of(grid).generator] = False

    can_rise = is_plain & np.isinf(units.p_max) & np.isinf(units.set_point_max)
    can_fall = is_plain & np.isinf(units.p_min) & np.isinf(units.set_point_min)
    _check_trade(grid, grid.cost(), can_rise, can_fall, "Pmin and Pmax")
    if reactive_cost := reactive_cost_of(grid):
        can_rise, can_fall = is_plain & np.isinf(units.q_max), is_plain & np.isinf(units.q_min)
        _check_trade(grid, reactive_cost, can_rise, can_fall, "Qmin and Qmax")


def check_voltages_bounded(solution: AcSolution) -> None:
    """Where Vmax is infinite the cost may fall without end, and only the proximal term ends the search."""
    grid = solution.model.problem.grid
    magnitude = solution.model.point.state[grid.bus_count :] * np.isinf(grid.buses.vm_max)
    if solution.is_feasible and magnitude.max() > RUNAWAY_VOLTAGE:
        raise InputError(
            f"{grid.case.name}: the cost may have no lower bound, as it falls while the voltage at bus "
            f"{grid.buses.number[magnitude.argmax()]} rises to {magnitude.max():.3g} p.u.; give the buses a finite Vmax"
        )


def _check_trade(grid: Grid, cost: Cost, can_rise: Bools, can_fall: Bools, columns: str) -> None:
    is_linear, at = cost.quadratic == 0, grid.generator_bus
    sells_at = np.where(can_rise & is_linear, _last_slope(cost, 1), np.inf)
    buys_at = np.where(can_fall & is_linear, _last_slope(cost, -1), -np.inf)
    best_bid = np.full(grid.bus_count, -np.inf)
    np.maximum.at(best_bid, at, buys_at)
    if (sellers := np.flatnonzero(sells_at < best_bid[at] - 1e-9)).size:
        buyer = np.argmax(np.where(at == at[sellers[0]], buys_at, -np.inf))
        raise InputError(
            f"{grid.case.name}: the cost has no lower bound, because {generator_name(grid, sellers[0])} and "
            f"{generator_name(grid, int(buyer))} have infinite limits and can trade without end; "
            f"give them a finite {columns} in the gen table"
        )


def _last_slope(cost: Cost, side: int) -> Floats:
    """Of each unit's straight part, far above zero for a `side` of 1, and far below for −1."""
    steepest = np.full(len(cost.linear), -np.inf)
    np.maximum.at(steepest, cost.piece_owner, side * cost.piece_slope)
    return cost.linear + side * np.nan_to_num(steepest, neginf=0)
