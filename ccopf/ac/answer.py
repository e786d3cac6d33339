"""An AC solution in the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation, linearise
from ccopf.ac.physics.network import AcNetwork
from ccopf.ac.physics.response import AcResponse
from ccopf.ac.sequence.iterate import AcSolution
from ccopf.arrays import Floats
from ccopf.network.names import generator_name
from ccopf.results.outcome import Columns, Figures, Outcome, worst


@dataclass(frozen=True, eq=False)
class _AcValues:
    """The solved quantities that the tables are made of."""

    model: Linearisation
    state: Floats  # of an exact power flow at the forecast
    values: Floats  # of every quantity there, in per unit
    mean: Floats  # and at the expected wind
    std: Floats
    risk: Floats  # of each limit
    shadow: Floats  # in $/h for a MW

    @property
    def magnitude(self) -> Floats:
        """Of each bus's voltage."""
        network = self.model.problem.network
        return self.state[network.grid.bus_count :] * network.is_energised


def response_of(model: Linearisation) -> AcResponse:
    """The model's point is at the expected wind, whereas a dispatch's set points are for the forecast."""
    problem, point = model.problem, model.point
    p_mw = problem.base * (point.output + point.alpha * problem.total_bias)
    q_mvar = problem.base * model.value[problem.limits.section["unit_reactive"]]
    wind, farm_q_per_p = problem.sources.wind, problem.sources.farm_q_per_p
    return AcResponse(problem.limits, wind, farm_q_per_p, p_mw, point.alpha, q_mvar, point.state)


def describe(model: Linearisation, solution: AcSolution) -> Outcome:
    """Set points and flows are those of an exact power flow at the forecast."""
    problem, price, multipliers = model.problem, solution.settings.price, solution.step.multipliers
    state, values = response_of(model).power_flow(np.zeros(problem.siting.wind.source_count))
    mean, share = model.moments(model.point)
    shadow = price * np.where(multipliers.widening > 1e-6, multipliers.widening, 0)
    found = _AcValues(model, state, values, mean, model.spread.std(share), model.risks(mean, share), shadow)

    tables = {
        "generators": _generators(found),
        "branches": _branches(found),
        "buses": _buses(found, price * multipliers.buses.real),
    }
    if problem.grid.case.interfaces:
        tables["interfaces"] = _interfaces(found)
    figures = Figures(
        cost=model.expected_cost(model.point),
        reserve_cost=float(problem.reserve_price @ model.point.alpha),
        max_branch_risk=worst(tables["branches"]["risk"]),
        max_generator_risk=worst(tables["generators"]["risk"]),
        max_interface_risk=worst(tables["interfaces"]["risk"]) if "interfaces" in tables else None,
        max_voltage_risk=worst(tables["buses"]["risk"]),
        max_reactive_risk=worst(tables["generators"]["reactive_risk"]),
    )
    return Outcome("optimal", "clarabel", 0.0, figures, tables, _warnings(problem.network))


def _generators(found: _AcValues) -> Columns:
    problem, alpha = found.model.problem, found.model.point.alpha
    limits, network, grid, base = problem.limits, problem.network, problem.grid, problem.base
    p, q = limits.section["generator"], limits.section["unit_reactive"]
    columns: Columns = {
        "p_mw": base * found.values[p],
        "alpha": alpha,
        "reserve_mw": alpha * problem.participation.reserve_mw,
        "vm_pu": found.magnitude[grid.generator_bus],
        "q_mvar": base * found.values[q],
        "holds_voltage": network.holds_voltage[grid.generator_bus],
        "takes_losses": network.is_slack,
        "p_min_mw": grid.generators.p_min,
        "p_max_mw": grid.generators.p_max,
        "epsilon": problem.epsilon[p],
        "std_mw": base * found.std[p],
        "risk": found.risk[p],
        "reactive_risk": limits.reactive_by_unit(found.risk[limits.section["reactive"]], found.risk[q]),
        "shadow_price": found.shadow[p],
    }
    if len(limits.side_unit):
        columns["capability_risk"] = limits.worst_side(found.risk[limits.section["capability"]])
    return columns


def _branches(found: _AcValues) -> Columns:
    problem = found.model.problem
    limits, grid, base = problem.limits, problem.grid, problem.base
    ends, from_ends = slice(limits.interval_count, None), slice(grid.branch_count)
    p, q = base * limits.discs(found.values) * limits.divisor(found.state)
    (p_from, p_to), (q_from, q_to) = np.split(p, 2), np.split(q, 2)
    std_mw, std_mvar = base * _power_std(found)
    tightening = np.subtract(limits.rating, problem.rating, out=np.zeros(len(p)), where=limits.rating != problem.rating)
    return {
        "flow_mw": p_from,
        "flow_mvar": q_from,
        "to_flow_mw": p_to,
        "to_flow_mvar": q_to,
        "limit_mw": grid.branches.rating_mva,
        "epsilon": problem.required_rating.epsilon[from_ends],
        "std_mw": std_mw[from_ends],
        "std_mvar": std_mvar[from_ends],
        "risk": _worse_end(found.risk[ends]),
        "angle_risk": found.risk[limits.section["angle"]],
        "shadow_price": np.add(*np.split(found.shadow[ends], 2)),
        "curvature_margin_mva": base * _worse_end(tightening),
    }


def _buses(found: _AcValues, price: Floats) -> Columns:
    problem, grid = found.model.problem, found.model.problem.grid
    reference = grid.reference[grid.island]
    price = np.where(problem.network.is_energised, price, np.nan)
    angle = found.state[: grid.bus_count]
    return {
        "price": price,
        "energy_price": price[reference],
        "congestion_price": price - price[reference],
        "vm_pu": found.magnitude,
        "va_deg": np.degrees(angle - angle[reference]),
        "risk": found.risk[problem.limits.section["voltage"]],
    }


def _interfaces(found: _AcValues) -> Columns:
    problem, interfaces = found.model.problem, found.model.problem.grid.case.interfaces
    assert interfaces is not None
    at, base = problem.limits.section["interface"], problem.base
    return {
        "flow_mw": base * found.values[at],
        "mean_flow_mw": base * found.mean[at],
        "lower_mw": interfaces.min_mw,
        "upper_mw": interfaces.max_mw,
        "epsilon": problem.epsilon[at],
        "std_mw": base * found.std[at],
        "risk": found.risk[at],
        "shadow_price": found.shadow[at],
    }


def _warnings(network: AcNetwork) -> tuple[str, ...]:
    grid, units, found = network.grid, network.grid.generators, []
    if (fixed := grid.buses.number[network.has_reactive_choice & ~network.holds_voltage]).size:
        found.append(
            f"the reactive range at bus {', '.join(map(grid.case.bus_label, fixed))} is too narrow to hold a "
            "voltage against this wind, so the units there hold q_mvar instead (see holds_voltage)"
        )
    is_load = units.is_matpower_load & (not grid.case.conventions.labels_loads)
    if (loose := np.flatnonzero(is_load & ~network.is_fixed_pf & ((units.q_min != 0) | (units.q_max != 0)))).size:
        found.append(
            f"{len(loose)} dispatchable load(s), first {generator_name(grid, loose[0])}, have Q limits that give no "
            "power factor, so their Q is free within them; for one, make Qmin or Qmax 0 and the other finite"
        )
    return tuple(f"{grid.case.name}: {text}" for text in found)


def _power_std(found: _AcValues) -> Floats:
    """The deviations of P and Q at each end, also where the model follows a current in their place."""
    problem, limits = found.model.problem, found.model.problem.limits
    if not limits.is_current.any():
        return limits.discs(found.std)
    of_power = replace(limits, is_current=np.zeros_like(limits.is_current))
    model = linearise(replace(problem, limits=of_power), found.model.point)
    _, share = model.moments(model.point)
    return limits.discs(model.spread.std(share))


def _worse_end(of_ends: Floats) -> Floats:
    return np.maximum(*np.split(of_ends, 2))
