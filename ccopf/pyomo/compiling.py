"""A Pyomo model and its pieces as the arrays of a convex program."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ccopf.arrays import Floats, Ints
from ccopf.chance.formulations import Formulation
from ccopf.dc.algorithms.outer_approximation import ConvexProgram
from ccopf.errors import InputError, SolverError, excerpt
from ccopf.pyomo.checking import TOLERANCE, Contents
from ccopf.pyomo.domains import is_plain
from ccopf.pyomo.gaussian import Expression
from ccopf.pyomo.pieces import Pieces

PROBES = 16


@dataclass(frozen=True, eq=False)
class Compiled:
    program: ConvexProgram
    column: Any  # of each variable
    row: Any  # of each linear constraint


def compile_model(contents: Contents, decisions: list[Any], pieces: Pieces, formulation: Formulation) -> Compiled:
    """Each of the `decisions` gets a column, and so a value, even where its coefficients are all 0."""
    if len(objectives := contents.objectives) != 1:
        raise InputError(f"the model has {len(objectives)} active objectives; give it exactly one")
    objective = objectives[0]
    goal = _convex_quadratic(pieces, objective.expr * objective.sense.value, f"the objective {objective.name}")
    rows = [(c, _linear_body(pieces, c)) for c in contents.constraints]
    curved = []
    for expression in pieces.convex:
        if (linear := pieces.linearised(expression, "a chance constraint's function")) is None:
            curved.append(expression)
        else:
            pieces.require(linear <= 0)
    cones = [cone for vector, top in pieces.norms for cone in _split_norm(pieces, vector, top)]
    rows += [(c, generate_standard_repn(c.body)) for c in pieces.block.rows.values()]

    column = ComponentMap()

    def number(variables: Any) -> list[int]:
        return [column.setdefault(variable, len(column)) for variable in variables]

    def table(entries: list[Any], width: int) -> Ints:
        return np.array([number(entry[:width]) for entry in entries], dtype=np.int64).reshape(-1, width)

    tables = table(cones, 3), table(pieces.squares, 2), table(pieces.intervals, 3)
    separators = [
        _Separator(e, variables := list(identify_variables(e, include_fixed=False)), np.array(number(variables)))
        for e in curved
    ]
    indices, costs = [number(repn.linear_vars) for _, repn in rows], generate_standard_repn(goal)
    paying = number(costs.linear_vars)
    number(decisions)
    number([pieces.variable(0)])  # HiGHS calls a program with no columns solved, whatever its rows say
    cost = np.zeros(len(column))
    cost[paying] = costs.linear_coefs
    values, starts = [c for _, repn in rows for c in repn.linear_coefs], np.cumsum([0, *map(len, indices)])
    matrix = sparse.csr_array(
        (np.array(values, float), np.array([i for row in indices for i in row], np.int64), starts),
        (len(rows), len(column)),
    )
    if not (np.isfinite(cost).all() and np.isfinite(costs.constant)):
        raise InputError(f"the objective {objective.name} holds a number that is not finite; correct it")
    sides = _sides(rows)
    lower, upper = _bounds(list(column))
    program = ConvexProgram(
        cost=cost,
        lower=lower,
        upper=upper,
        is_integer=np.array([v.is_integer() and is_plain(v.domain) for v in column], bool),
        is_decision=np.array([v.parent_block() is not pieces.block for v in column], bool),
        matrix=matrix,
        row_lower=sides[0],
        row_upper=sides[1],
        cones=tables[0],
        squares=tables[1],
        intervals=tables[2],
        epsilon=np.array([interval[3] for interval in pieces.intervals]),
        formulation=formulation,
        separators=separators,
    )
    return Compiled(program, column, ComponentMap((c, at) for at, (c, _) in enumerate(rows)))


def _sides(rows: list[tuple[Any, Any]]) -> Floats:
    """The bounds on each row's linear part."""
    constants = np.array([repn.constant for _, repn in rows], float)
    for constraint, repn in rows:
        if not all(map(math.isfinite, (repn.constant, *repn.linear_coefs))):
            raise InputError(f"the constraint {excerpt(constraint.expr, 80)} holds a number that is not finite")
    # Variables fixed at an earlier solve's values meet their rows only to that solve's tolerance.
    is_constant = np.array([not repn.linear_vars for _, repn in rows], bool)
    slack = is_constant * TOLERANCE * (1 + np.abs(constants))
    return _bounds([constraint for constraint, _ in rows]) - constants + [-slack, slack]


def _bounds(items: list[Any]) -> Floats:
    return np.array(
        [[-np.inf if i.lb is None else i.lb for i in items], [np.inf if i.ub is None else i.ub for i in items]], float
    )


def _convex_quadratic(pieces: Pieces, expression: Expression, role: str) -> Expression:
    if (linear := pieces.linearised(expression, role)) is None:
        raise InputError(f"{role} is neither linear nor quadratic; use write_soc and a nonlinear solver")
    return linear


def _linear_body(pieces: Pieces, constraint: Any) -> Any:
    repn = generate_standard_repn(constraint.body, quadratic=False)
    if repn.is_linear():
        return repn
    if constraint.has_lb() and constraint.has_ub():
        raise InputError(f"{constraint.name} is nonlinear and bounded on both sides, so not convex; reformulate it")
    side = 1 if constraint.has_ub() else -1
    return generate_standard_repn(side * _convex_quadratic(pieces, side * constraint.body, constraint.name))


def _split_norm(pieces: Pieces, vector: list[Any], top: Any) -> list[tuple[Any, ...]]:
    """A long norm as a tree of norms of two, on which cuts converge far sooner."""
    level, cones = list(vector), []
    while len(level) < 2:
        level.append(pieces.define(0.0))
    while len(level) > 2:
        cones.append((level.pop(0), level.pop(0), pieces.variable(0)))
        level.append(cones[-1][2])
    return [*cones, (*level, top)]


@dataclass(eq=False)
class _Separator:
    """Tangents of an expression that the user says is convex. Each new value is held against the earlier ones."""

    expression: Expression
    variables: list[Any]
    columns: Ints
    planes: list[tuple[Floats, float]] = field(default_factory=list)
    last: Floats | None = None  # the point of the last tangent

    def __call__(self, x: Floats) -> tuple[Ints, Floats, float]:
        if self.last is None:
            # The search may never visit the place where a function turns concave, so look around first.
            steps = np.random.default_rng(0).normal(size=(PROBES, len(self.columns)))
            for probe in steps * np.geomspace(0.1, 10, PROBES)[:, None]:
                self._tangent(np.clip(probe, *_bounds(self.variables)))
        return self._tangent(x[self.columns])

    def _tangent(self, near: Floats) -> tuple[Ints, Floats, float]:
        point, value, gradient = self._evaluate(near)
        if any(slope @ point + height > value + 1e-6 * (1 + abs(value) + abs(height)) for slope, height in self.planes):
            raise InputError(f"{excerpt(self.expression, 80)} is not convex, so cuts cannot solve it; reformulate it")
        self.planes.append((gradient, float(value - gradient @ point)))
        self.last, size = point, max(np.abs(gradient).max(), 1)
        return self.columns, gradient / size, float(gradient @ point - value) / size

    def _evaluate(self, point: Floats) -> tuple[Floats, float, Floats]:
        """Here or, where the function overflows or has no derivative, on the way back to where it had one."""
        start = np.clip(np.full(len(point), 0.5), *_bounds(self.variables)) if self.last is None else self.last
        for part in (1, 1 - 1e-11, *0.5 ** np.arange(1, 50)):
            at = start + part * (point - start)
            for variable, value in zip(self.variables, at.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            try:
                gradient = np.array(
                    differentiate(self.expression, wrt_list=self.variables, mode=Modes.reverse_numeric), float
                )
                if np.abs(gradient).max() < 1e7:
                    return at, float(pyo.value(self.expression)), gradient
            except (OverflowError, ValueError, ZeroDivisionError, TypeError, DifferentiationException):
                continue
        raise SolverError(
            f"{excerpt(self.expression, 80)} has no derivative near the point reached; bound its variables"
        )
