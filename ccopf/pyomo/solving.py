"""Solves a Pyomo model's chance constraints by outer approximation, or writes them out as cones."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name

from ccopf.chance.formulations import FORMULATIONS
from ccopf.chance.polyhedra import three_cuts, two_cuts
from ccopf.dc.algorithms import outer_approximation as outer
from ccopf.errors import InputError
from ccopf.options.reading import read_options
from ccopf.pyomo.checking import check_fixed, check_kinds, check_scaling, read_contents, warn_of_frozen
from ccopf.pyomo.compiling import compile_model
from ccopf.pyomo.component import ChanceConstraint
from ccopf.pyomo.domains import model_domains
from ccopf.pyomo.pieces import Pieces
from ccopf.solvers.clock import Clock

CONE_FORMS = ("soc-safe", "soc", "split")


@dataclass(frozen=True, eq=False)
class Solved:
    """How `solve` ended. The optimum itself is in the model's variables.

    Parameters
    ----------
    status : str
        "optimal", "infeasible" or "unbounded".
    objective : float or None
        Its value, in the model's own unit. None without an optimum.
    duals : ComponentMap
        For each ordinary constraint, the objective's derivative by its bound, with integers fixed.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import solve
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var()
    >>> model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    >>> model.cap = pyo.Constraint(expr=2 * model.x <= 10)
    >>> solved = solve(model)
    >>> solved.status, solved.objective, solved.duals[model.cap]
    ('optimal', 5.0, 0.5)
    """

    status: str
    objective: float | None
    duals: Any


def solve(model: Any, formulation: str = "exact", time_limit: float | None = None) -> Solved:
    """Solve with HiGHS, integer variables included, and load the optimum into the model's variables.

    Besides its chance constraints, the model may have linear and convex quadratic constraints and objective.

    Parameters
    ----------
    model : ConcreteModel
        The model, with its chance constraints attached.
    formulation : str, default "exact"
        How two-sided constraints are met: "exact", or a formulation of `write_soc`.
    time_limit : float, default None
        In seconds of wall time for the whole call, after which it raises a SolverError. None is no limit.

    Returns
    -------
    Solved
        The status, the objective and the duals.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import Gaussian, at_most, solve
    >>> model = pyo.ConcreteModel()
    >>> model.xi = Gaussian(mean=[0.0], covariance=[[1.0]])
    >>> model.x = pyo.Var()
    >>> model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    >>> model.limit = at_most(model.x + model.xi[0], 10, epsilon=0.05)
    >>> solve(model).status
    'optimal'
    >>> round(model.x.value, 3)
    8.355
    """
    _check_form(formulation, ("exact", *CONE_FORMS))
    clock = Clock(read_options({"time_limit": time_limit})[0].time_limit or math.inf)
    contents = read_contents(model)
    check_kinds(model)
    mentioned = contents.variables()
    check_fixed(mentioned)
    decisions = [variable for variable in mentioned if not variable.fixed]
    check_scaling(model, decisions)
    for chance in model.component_data_objects(ChanceConstraint, descend_into=True):
        chance.set_price(None)

    pieces = Pieces(pyo.ConcreteModel())
    price_rows = [chance.expand(pieces) for chance in contents.chances]
    gapped = model_domains(pieces, decisions)
    compiled = compile_model(contents, decisions, pieces, FORMULATIONS[formulation])
    program, variables = compiled.program, list(compiled.column)
    before = [variable.value for variable in variables]
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):  # it logs each overflow that we step back from
            status, vertex = outer.optimise(program, clock)
    finally:
        _load(variables, before)
    if vertex is None:
        return Solved(status, None, ComponentMap())

    values = np.clip(vertex.value[:-1], program.lower, program.upper)
    _load(variables, (np.where(program.is_integer, np.round(values), values) + 0.0).tolist())
    for variable, member in gapped:
        variable.set_value(pyo.value(member), skip_validation=True)  # free of the rows' tolerance
    for chance, row in zip(contents.chances, price_rows, strict=True):
        chance.set_price(max(0.0, -float(vertex.row_dual[compiled.row[row]])))
    objective = contents.objectives[0]
    sense = objective.sense.value
    duals = ComponentMap((c, sense * float(vertex.row_dual[compiled.row[c]])) for c in contents.constraints)
    return Solved(status, float(pyo.value(objective)), duals)


def write_soc(model: Any, formulation: str = "soc-safe") -> None:
    """Replace the model's chance constraints by second-order cones in `model.chance_cones`, for any solver.

    Two-sided ones then hold with ε ("soc-safe"), 1.25ε ("soc") or 2ε ("split"). One-sided ones are exact.

    Parameters
    ----------
    model : ConcreteModel
        It is changed in place. The cones hold the present values of its parameters and fixed variables.
    formulation : str, default "soc-safe"
        "soc-safe", "soc" or "split".

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import Gaussian, at_most, write_soc
    >>> model = pyo.ConcreteModel()
    >>> model.xi = Gaussian(mean=[0.0], covariance=[[1.0]])
    >>> model.x = pyo.Var()
    >>> model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    >>> model.limit = at_most(model.x + model.xi[0], 10, epsilon=0.05)
    >>> write_soc(model)
    >>> results = pyo.SolverFactory("highs").solve(model)
    >>> round(model.x.value, 3)
    8.355
    """
    _check_form(formulation, CONE_FORMS)
    chances = read_contents(model).chances
    pieces = Pieces(pyo.Block(concrete=True))
    for chance in chances:
        chance.expand(pieces)
    warn_of_frozen(chances)
    for vector, top in pieces.norms:
        pieces.require(sum(entry**2 for entry in vector) <= top**2)
    for expression in pieces.convex:
        pieces.require(expression <= 0)
    for below, above, std, epsilon in pieces.intervals:
        faces = two_cuts(epsilon) if formulation == "split" else three_cuts(epsilon, formulation == "soc-safe")
        for (on_x, on_y), bound in zip(faces.normals.tolist(), faces.bounds.tolist(), strict=True):
            pieces.require(-on_x * below + on_y * above <= bound * std)
    model.add_component(unique_component_name(model, "chance_cones"), pieces.block)
    for chance in chances:
        chance.deactivate()


def _check_form(formulation: str, known: tuple[str, ...]) -> None:
    if formulation not in known:
        raise InputError(f"the formulation {formulation!r} is not available here; use one of {', '.join(known)}")


def _load(variables: list[Any], values: list[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
