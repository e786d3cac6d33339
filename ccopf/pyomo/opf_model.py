"""The chance-constrained DC OPF in Pyomo, written to read like the paper."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric
from scipy import sparse

from ccopf.dc.model.problem import Problem
from ccopf.pyomo.ambiguity import Box
from ccopf.pyomo.constraints import between
from ccopf.pyomo.gaussian import Gaussian
from ccopf.results.kinds import BRANCH, GENERATOR, INTERFACE

# The variable of each kind of control.
SET_POINTS = {"generator": "p", "dc_line": "dc_flow", "shedding": "shed", "curtailment": "curtailed"}


def add_opf(model: Any, problem: Problem, ambiguity: Box | None) -> None:
    _add_decisions(model, problem)
    _add_power_flow(model, problem)
    _add_response(model, problem)
    _add_terms_of_response(model, problem)
    _add_limits(model, problem, ambiguity)
    _add_expected_cost(model, problem)


def set_points(model: Any, problem: Problem) -> list[Any]:
    """The variable of every control, in the problem's order."""
    return [entry for part in problem.controls.sets for entry in model.component(SET_POINTS[part.kind]).values()]


def expected_outputs(model: Any, problem: Problem) -> list[Any]:
    found = set_points(model, problem)
    for column, mean in zip(problem.controls.columns("generator"), model.mean_output.values(), strict=True):
        found[column] = mean
    return found


def _add_decisions(model: Any, problem: Problem) -> None:
    grid, controls = problem.grid, problem.controls
    model.generators = pyo.Set(initialize=(grid.generator_row + 1).tolist())
    model.branches = pyo.Set(initialize=(grid.branch_row + 1).tolist())
    model.buses = pyo.Set(initialize=grid.buses.number.tolist())
    model.interfaces = pyo.Set(initialize=grid.case.interfaces.name if grid.case.interfaces else ())
    model.dc_lines = pyo.Set(initialize=(controls.elements("dc_line") + 1).tolist())
    model.p = pyo.Var(model.generators, doc="output at the forecast")
    model.alpha = pyo.Var(model.generators, within=pyo.NonNegativeReals, doc="share of the response")
    model.dc_flow = pyo.Var(model.dc_lines, doc="what a link sends")
    model.shed = pyo.Var(grid.buses.number[controls.elements("shedding")].tolist(), doc="load shed at a bus")
    model.curtailed = pyo.Var(controls.elements("curtailment").tolist(), doc="forecast wind that a farm gives up")
    bounds = zip(controls.lower.tolist(), controls.upper.tolist(), strict=True)
    for variable, (lower, upper) in zip(set_points(model, problem), bounds, strict=True):
        variable.bounds = (lower, upper)

    model.flow = pyo.Var(model.branches, doc="flow at the forecast")
    model.flow_share = pyo.Var(model.branches, doc="share of the response that a branch carries")
    model.theta = pyo.Var(model.buses)
    model.theta_share = pyo.Var(model.buses)
    for bus in grid.buses.number[grid.reference].tolist():
        model.theta[bus].fix(0)
        model.theta_share[bus].fix(0)


def _sums(matrix: sparse.sparray, terms: list[Any]) -> list[Any]:
    """matrix · terms. A row with no entry gives a plain 0."""
    rows = sparse.csr_array(matrix)
    weights, columns = rows.data.tolist(), rows.indices.tolist()
    return [
        sum((weights[at] * terms[columns[at]] for at in range(start, stop) if weights[at]), 0.0)
        for start, stop in pairwise(rows.indptr.tolist())
    ]


def _equal(left: Any, right: float) -> Any:
    """An equation whose left side may have no variable, as at a bus with nothing attached."""
    return as_numeric(left) if isinstance(left, float) else left, right


def _kirchhoff(
    model: Any, problem: Problem, injections: list[Any], theta: Any, flow: Any
) -> tuple[dict[int, Any], dict[int, Any]]:
    """Each branch's susceptance times its angle, and each bus's injection less its outflow."""
    network = problem.quantities.exposure.network
    by_angle = _sums(sparse.diags_array(network.susceptance) @ network.incidence, list(theta.values()))
    outflows = _sums(network.incidence.T, list(flow.values()))
    surplus = [injection - outflow for injection, outflow in zip(injections, outflows, strict=True)]
    return dict(zip(model.branches, by_angle, strict=True)), dict(zip(model.buses, surplus, strict=True))


def _add_power_flow(model: Any, problem: Problem) -> None:
    exposure, controls = problem.quantities.exposure, problem.controls
    injections = _sums(controls.pattern, set_points(model, problem))
    by_angle, surplus = _kirchhoff(model, problem, injections, model.theta, model.flow)
    forecast = exposure.siting.at_buses(exposure.siting.wind.farms.forecast_mw)
    shift = dict(zip(model.branches, exposure.network.shift_flow.tolist(), strict=True))
    demand = dict(zip(model.buses, (exposure.network.demand - forecast - controls.constant_mw).tolist(), strict=True))
    model.flow_law = pyo.Constraint(model.branches, rule=lambda _, at: model.flow[at] == by_angle[at] + shift[at])
    model.balance = pyo.Constraint(model.buses, rule=lambda _, bus: _equal(surplus[bus], demand[bus]))


def _add_response(model: Any, problem: Problem) -> None:
    """Generator g gives p − αΩ, and each branch carries the errors less its share of that response."""
    grid, exposure = problem.grid, problem.quantities.exposure
    siting, wind, alphas = exposure.siting, exposure.siting.wind, list(model.alpha.values())
    injections = _sums(grid.placement(grid.generator_bus), alphas)
    by_angle, surplus = _kirchhoff(model, problem, injections, model.theta_share, model.flow_share)
    others = np.delete(grid.buses.number, grid.reference).tolist()
    model.response_law = pyo.Constraint(model.branches, rule=lambda _, line: model.flow_share[line] == by_angle[line])
    model.response_balance = pyo.Constraint(others, rule=lambda _, bus: surplus[bus] == 0)
    shares = _sums(grid.placement(grid.generator_island)[: grid.island_count], alphas)
    model.shares = pyo.Constraint(range(len(shares)), rule=lambda _, i: _equal(shares[i], float(siting.has_wind[i])))

    root = wind.root_columns(slice(None))
    model.omega = Gaussian(wind.source_mean_mw, root @ root.T)
    errors = [model.omega[source] for source in range(wind.source_count)]
    total = _sums(grid.placement(siting.island)[: grid.island_count], errors)
    model.random_output = pyo.Expression(model.generators)
    for unit, island in zip(model.generators, grid.generator_island, strict=True):
        model.random_output[unit] = model.p[unit] - model.alpha[unit] * total[island]
    ptdf = exposure.sensitivity(sparse.eye_array(grid.branch_count, format="csr"))
    model.random_flow = pyo.Expression(model.branches)
    for line, island, weights in zip(model.branches, grid.branch_island, ptdf.tolist(), strict=True):
        from_errors = pyo.quicksum(w * error for w, error in zip(weights, errors, strict=True) if abs(w) > 1e-13)
        model.random_flow[line] = model.flow[line] + from_errors - model.flow_share[line] * total[island]


def _add_terms_of_response(model: Any, problem: Problem) -> None:
    """Who responds, who responds alike, and with how much reserve at the most."""
    units, alphas = problem.grid.generators, list(model.alpha.values())
    most = problem.response.max_alpha[problem.controls.columns("generator")]
    for alpha, responds, cap in zip(alphas, units.responds, most.tolist(), strict=True):
        alpha.setub(cap if responds else 0)
    model.equal_shares = pyo.ConstraintList()
    for group in np.unique(units.response_group[units.response_group >= 0]):
        for first, second in pairwise(np.flatnonzero((units.response_group == group) & units.responds)):
            model.equal_shares.add(alphas[first] == alphas[second])


def _add_limits(model: Any, problem: Problem, ambiguity: Box | None) -> None:
    rows, interfaces = problem.rows, problem.rows_of(INTERFACE)[0]
    flows = _sums(problem.quantities.on_branches(rows.terms[interfaces]), list(model.random_flow.values()))
    model.random_interface = pyo.Expression(
        model.interfaces, initialize=dict(zip(model.interfaces, flows, strict=True))
    )
    for kind, quantities in (
        (GENERATOR, model.random_output),
        (BRANCH, model.random_flow),
        (INTERFACE, model.random_interface),
    ):
        blocks = pyo.Block(quantities.index_set())
        model.add_component(f"{kind.name}_limit", blocks)
        for key, row in zip(quantities, problem.rows_of(kind)[0], strict=True):
            lower, upper, epsilon = (float(values[row]) for values in (rows.lower, rows.upper, rows.epsilon))
            if lower > -np.inf or upper < np.inf:
                blocks[key].chance = between(lower, quantities[key], upper, epsilon, ambiguity)


def _add_expected_cost(model: Any, problem: Problem) -> None:
    cost, units = problem.controls.cost, problem.controls.columns("generator")
    total_mean = problem.quantities.exposure.siting.total_mean
    bias = dict(zip(model.generators, total_mean[problem.grid.generator_island].tolist(), strict=True))
    model.mean_output = pyo.Var(model.generators)
    model.mean_law = pyo.Constraint(
        model.generators, rule=lambda _, g: model.mean_output[g] == model.p[g] - bias[g] * model.alpha[g]
    )
    outputs, total = expected_outputs(model, problem), float(cost.constant.sum())
    for output, c2, c1 in zip(outputs, cost.quadratic.tolist(), cost.linear.tolist(), strict=True):
        total += c2 * output**2 + c1 * output
    curvature, price = (cost.quadratic * problem.total_std**2)[units], problem.response.price[units]
    for alpha, of_variance, of_reserve in zip(model.alpha.values(), curvature.tolist(), price.tolist(), strict=True):
        total += of_variance * alpha**2 + of_reserve * alpha

    # A generator's pieces go by its row, and a link's by its row's negative.
    rows = np.zeros(problem.controls.count, dtype=np.int64)
    rows[units], rows[problem.controls.columns("dc_line")] = model.generators.data(), -np.array(model.dc_lines.data())
    model.piecewise_cost = pyo.Var(rows[np.unique(cost.piece_owner)].tolist())
    model.cost_pieces = pyo.ConstraintList()
    pieces = zip(cost.piece_owner, cost.piece_slope.tolist(), cost.piece_intercept.tolist(), strict=True)
    for owner, slope, intercept in pieces:
        model.cost_pieces.add(model.piecewise_cost[int(rows[owner])] >= slope * outputs[owner] + intercept)
    model.cost = pyo.Objective(expr=total + sum(model.piecewise_cost.values()))
