"""The chance-constrained DC OPF as a Pyomo model that reads like the paper, for users to extend."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric

from ccopf.api import Folder, deliver, target_folder
from ccopf.arrays import Floats, ratio
from ccopf.errors import InputError, SolverError
from ccopf.model.prices import Prices
from ccopf.model.problem import Problem, Solution
from ccopf.pyomo.ambiguity import Box
from ccopf.pyomo.constraints import between
from ccopf.pyomo.gaussian import Gaussian
from ccopf.pyomo.solving import CONE_FORMS, Solved, solve
from ccopf.readers.cases import CaseSource
from ccopf.solvers.clock import Clock
from ccopf.study.dc import dc_problem, describe
from ccopf.study.inputs import Inputs, read_inputs
from ccopf.study.options import Options, read_options
from ccopf.study.outcome import Outcome
from ccopf.study.result import Diagnosis, Result
from ccopf.study.solve import Study, finish
from ccopf.study.validate import draw

MAX_TERMS = 3_000_000  # branches × farms; the model holds a term for each


@dataclass(frozen=True, eq=False)
class _Origin:
    inputs: Inputs
    options: Options


def build_opf(case: CaseSource, **options: Any) -> Any:
    """A ConcreteModel in MW and $/h, indexed by the case's own row and bus numbers.

    The options are the model and wind options of `ccopf.solve`. docs/pyomo.md lists the components.
    """
    checked = read_options(options)[0]
    if (
        checked.formulation not in ("exact", *CONE_FORMS)
        or checked.calibrate
        or checked.solver not in ("auto", "highs")
    ):
        raise InputError(
            f"the Pyomo model takes the formulations exact, {', '.join(CONE_FORMS)}, with HiGHS and without calibrate"
        )
    if late := sorted(set(options) & {"samples", "seed", "distribution", "test_errors"}):
        raise TypeError(f"{late[0]} is an option of solve_opf, not of build_opf")
    inputs = read_inputs(case, checked)
    if inputs.grid.branch_count * inputs.wind.count > MAX_TERMS:
        raise InputError(f"branches × farms is over the Pyomo model's limit of {MAX_TERMS:,}; use ccopf.solve")
    problem, model = dc_problem(Study(inputs).exposure, checked), pyo.ConcreteModel(inputs.grid.case.name)
    model.origin = _Origin(inputs, checked)
    _add_decisions(model, problem)
    _add_power_flow(model, problem)
    _add_response(model, problem)
    _add_limits(model, problem, checked)
    _add_expected_cost(model, problem)
    return model


def solve_opf(
    model: Any,
    *,
    samples: int | None = None,
    seed: int = 0,
    distribution: str = "gaussian",
    test_errors: Any = None,
    out: Folder | None = None,
) -> Result:
    """Solve a model from `build_opf`, with whatever was added to it, into an ordinary validated result."""
    sampling = read_options(
        {"samples": samples, "seed": seed, "distribution": distribution, "test_errors": test_errors}
    )[1]
    if not isinstance(getattr(model, "origin", None), _Origin):
        raise InputError("solve_opf takes a model from build_opf; for any other, use ccopf.pyomo.solve")
    target, study, options = target_folder(out), Study(model.origin.inputs), model.origin.options
    drawn, notes = draw(study.inputs.wind, sampling, on_ac=False)
    clock = Clock(options.time_limit or np.inf)
    try:
        solved = solve(model, options.formulation, options.time_limit)
        if solved.status == "unbounded":
            raise InputError("the model's cost has no lower bound; give its variables bounds")
        outcome = _outcome(model, dc_problem(study.exposure, options), solved, clock.elapsed())
    except SolverError as error:
        outcome = Outcome("failed", "pyomo", clock.elapsed(), {"message": str(error)})
    return deliver(finish(study, options, outcome, drawn, clock), notes, target)


def _add_decisions(model: Any, problem: Problem) -> None:
    grid = problem.grid
    model.generators = pyo.Set(initialize=(grid.generator_row + 1).tolist())
    model.branches = pyo.Set(initialize=(grid.branch_row + 1).tolist())
    model.buses = pyo.Set(initialize=grid.buses.number.tolist())
    model.p = pyo.Var(model.generators, doc="output at the forecast")
    model.alpha = pyo.Var(model.generators, within=pyo.NonNegativeReals, doc="share of the response")
    model.flow = pyo.Var(model.branches, doc="flow at the forecast")
    model.flow_share = pyo.Var(model.branches, doc="share of the response that a branch carries")
    model.theta, model.theta_share = pyo.Var(model.buses), pyo.Var(model.buses)
    for bus in grid.buses.number[grid.reference].tolist():
        model.theta[bus].fix(0)
        model.theta_share[bus].fix(0)


def _network(model: Any, problem: Problem, source: Any, theta: Any, flow: Any) -> tuple[dict[int, Any], dict[int, Any]]:
    """Each branch's susceptance times its angle, and each bus's generation less its outflow."""
    grid, by_angle = problem.grid, {}
    surplus = dict.fromkeys(model.buses, 0.0)
    for unit, bus in zip(model.generators, grid.generators.bus.tolist(), strict=True):
        surplus[bus] += source[unit]
    ends = zip(
        grid.branches.from_bus.tolist(),
        grid.branches.to_bus.tolist(),
        problem.network.susceptance.tolist(),
        strict=True,
    )
    for branch, (start, end, susceptance) in zip(model.branches, ends, strict=True):
        by_angle[branch] = susceptance * (theta[start] - theta[end])
        surplus[start] -= flow[branch]
        surplus[end] += flow[branch]
    return by_angle, surplus


def _equal(left: Any, right: float) -> Any:
    """An equation whose left side may have no variable, as at a bus with nothing attached."""
    return as_numeric(left) if isinstance(left, float) else left, right


def _add_power_flow(model: Any, problem: Problem) -> None:
    siting, network = problem.exposure.siting, problem.network
    by_angle, surplus = _network(model, problem, model.p, model.theta, model.flow)
    shift = dict(zip(model.branches, network.shift_flow.tolist(), strict=True))
    demand = dict(
        zip(model.buses, (network.demand - siting.at_buses(siting.wind.farms.forecast_mw)).tolist(), strict=True)
    )
    model.flow_law = pyo.Constraint(
        model.branches, rule=lambda _, line: model.flow[line] == by_angle[line] + shift[line]
    )
    model.balance = pyo.Constraint(model.buses, rule=lambda _, bus: _equal(surplus[bus], demand[bus]))


def _add_response(model: Any, problem: Problem) -> None:
    """Generator g gives p − αΩ, and each branch carries the farms' errors less its share of that response."""
    grid, siting, wind = problem.grid, problem.exposure.siting, problem.exposure.siting.wind
    islands, units = range(grid.island_count), np.array(model.generators.data())
    by_angle, surplus = _network(model, problem, model.alpha, model.theta_share, model.flow_share)
    others = np.delete(grid.buses.number, grid.reference).tolist()
    model.response_law = pyo.Constraint(model.branches, rule=lambda _, line: model.flow_share[line] == by_angle[line])
    model.response_balance = pyo.Constraint(others, rule=lambda _, bus: surplus[bus] == 0)
    shares = [sum((model.alpha[g] for g in units[grid.generator_island == i].tolist()), 0.0) for i in islands]
    model.shares = pyo.Constraint(islands, rule=lambda _, i: _equal(shares[i], float(siting.has_wind[i])))

    model.omega = Gaussian(wind.mean_mw, wind.root @ wind.root.T)
    total = [sum(model.omega[k] for k in np.flatnonzero(siting.island == i).tolist()) for i in islands]
    model.random_output = pyo.Expression(model.generators)
    for unit, island in zip(model.generators, grid.generator_island, strict=True):
        model.random_output[unit] = model.p[unit] - model.alpha[unit] * total[island]
    model.random_flow = pyo.Expression(model.branches)
    for line, island, ptdf in zip(
        model.branches, grid.branch_island, problem.exposure.sensitivity.tolist(), strict=True
    ):
        from_wind = pyo.quicksum(weight * model.omega[k] for k, weight in enumerate(ptdf) if abs(weight) > 1e-13)
        model.random_flow[line] = model.flow[line] + from_wind - model.flow_share[line] * total[island]


def _add_limits(model: Any, problem: Problem, options: Options) -> None:
    ambiguity = Box(options.mean_margin, options.std_margin, options.budget) if options.is_robust else None
    model.generator_limit, model.branch_limit = pyo.Block(model.generators), pyo.Block(model.branches)
    limits = [(model.generator_limit[g], model.random_output[g], options.generator_epsilon) for g in model.generators]
    limits += [(model.branch_limit[line], model.random_flow[line], options.epsilon) for line in model.branches]
    bounds = zip(problem.limits.lower.tolist(), problem.limits.upper.tolist(), strict=True)
    for (block, quantity, epsilon), (lower, upper) in zip(limits, bounds, strict=True):
        if lower > -np.inf or upper < np.inf:
            block.chance = between(lower, quantity, upper, epsilon, ambiguity)


def _add_expected_cost(model: Any, problem: Problem) -> None:
    cost, siting, island = problem.cost, problem.exposure.siting, problem.grid.generator_island
    units, total = list(model.generators), 0.0
    model.mean_output = pyo.Var(model.generators)
    bias = dict(zip(units, siting.total_mean[island].tolist(), strict=True))
    model.mean_law = pyo.Constraint(
        units, rule=lambda _, g: model.mean_output[g] == model.p[g] - bias[g] * model.alpha[g]
    )
    for unit, c2, c1, c0, std in zip(
        units, *np.array([cost.quadratic, cost.linear, cost.constant, problem.total_std]).tolist(), strict=True
    ):
        total += (
            c2 * (model.mean_output[unit] ** 2 + (std * model.alpha[unit]) ** 2) + c1 * model.mean_output[unit] + c0
        )
    model.piecewise_cost = pyo.Var([units[owner] for owner in np.unique(cost.piece_owner)])
    model.cost_pieces = pyo.ConstraintList()
    for owner, slope, intercept in zip(
        cost.piece_owner, cost.piece_slope.tolist(), cost.piece_intercept.tolist(), strict=True
    ):
        model.cost_pieces.add(model.piecewise_cost[units[owner]] >= slope * model.mean_output[units[owner]] + intercept)
    model.cost = pyo.Objective(expr=total + sum(model.piecewise_cost.values()))


def _outcome(model: Any, problem: Problem, solved: Solved, seconds: float) -> Outcome:
    if solved.status == "infeasible":
        message = "The Pyomo model has no solution. ccopf.solve tells whether the case alone has one, and if not, why."
        return Outcome(
            "infeasible", "pyomo", seconds, {"diagnosis": Diagnosis("pyomo_model", message, (), None, False)}
        )

    def values(variable: Any) -> Floats:
        return np.array([entry.value for entry in variable.values()], dtype=float)

    def duals(rows: Any, keys: Any) -> Floats:
        return np.array([solved.duals.get(rows[key], np.nan) if key in rows else 0.0 for key in keys])

    grid, siting = problem.grid, problem.exposure.siting
    problem = replace(problem, responds=siting.has_wind)
    price = np.where(np.isin(grid.island, grid.generator_island), duals(model.balance, model.buses), np.nan)
    reserve = duals(model.shares, range(grid.island_count))[grid.island] + duals(model.response_balance, model.buses)
    reserve += price * siting.total_mean[grid.island]  # at a fixed p, more α also moves the mean output
    blocks, energy = (
        [*model.generator_limit.values(), *model.branch_limit.values()],
        price[grid.reference][grid.island],
    )
    shadow = np.array([getattr(block.component("chance"), "shadow_price", 0) or 0.0 for block in blocks])
    prices = Prices(
        energy,
        price - energy,
        shadow,
        ratio(reserve, siting.total_std[grid.island]),
        np.full(siting.wind.count, np.nan),
    )
    solution = Solution(values(model.mean_output), values(model.alpha), None, "pyomo", 0)
    outcome = describe(problem, solution, seconds, prices)
    misses = [outcome.columns["branches"]["flow_mw"] - values(model.flow), problem.imbalance(solution.output)]
    if not np.abs(np.concatenate(misses)).max() <= 100 * grid.tolerance_mw:
        raise InputError(
            "the model's flows are no longer those of the case under p, so it has no result; use ccopf.pyomo.solve"
        )
    return replace(outcome, facts=outcome.facts | {"cost": solved.objective})
