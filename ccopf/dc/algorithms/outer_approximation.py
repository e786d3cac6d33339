"""Outer approximation in HiGHS of a convex program with cones, squares and two-sided chance constraints.

With integer variables it alternates, as Duran and Grossmann's method does: the mixed-integer program of the
cuts so far picks the integers, and cuts with those fixed find their true cost.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.chance.formulations import Formulation
from ccopf.errors import Infeasible, SolverError, Unbounded
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import LinearProgram, Vertex

log = logging.getLogger(__name__)

TOLERANCE = 1e-8
GAP = 1e-7
MAX_ROUNDS = 5000
BOXES = (1e3, 1e6, 1e9)  # tried in turn around free variables, until the cuts bound the program

Separator = Callable[[Floats], tuple[Ints, Floats, float]]  # a cut at a point: columns, coefficients, bound


@dataclass(frozen=True, eq=False)
class ConvexProgram:
    """Minimise cost·x. The tables of the nonlinear constraints hold column numbers."""

    cost: Floats
    lower: Floats
    upper: Floats
    is_integer: Bools
    is_decision: Bools  # as against the columns that follow from others
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    cones: Ints  # (a, b, c) with ‖(a, b)‖ ≤ c
    squares: Ints  # (u, w) with u² ≤ w
    intervals: Ints  # (below, above, std) with P(−below ≤ N(0, std²) ≤ above) ≥ 1 − ε
    epsilon: Floats
    formulation: Formulation
    separators: Sequence[Separator]


def optimise(program: ConvexProgram, clock: Clock) -> tuple[str, Vertex | None]:
    """The status, which is optimal, infeasible or unbounded, and the optimum."""
    search = _OuterSearch(program, clock)
    try:
        return search.run()
    except Unbounded:
        pass
    free = np.flatnonzero(program.is_decision & np.isinf(program.upper - program.lower))
    lower, upper, last_cost = program.lower[free], program.upper[free], np.inf
    for box in BOXES:
        centre = np.clip(0, lower, upper)
        search.lower[free], search.upper[free] = np.maximum(lower, centre - box), np.minimum(upper, centre + box)
        search.lp.set_bounds(free, search.lower[free], search.upper[free])
        status, vertex = search.run()
        if vertex and (np.abs(vertex.value[free] - centre) < 0.999 * box).all():
            return status, vertex
        # A variable can also drift to the box because it does not matter.
        cost = float(program.cost @ vertex.value[:-1]) if vertex else np.inf
        if vertex and last_cost - cost <= GAP * (1 + abs(cost)):
            return status, vertex
        last_cost = cost
    return ("unbounded" if vertex else "infeasible"), None


class _OuterSearch:
    def __init__(self, program: ConvexProgram, clock: Clock) -> None:
        self.program, self.clock = program, clock
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.lp = LinearProgram(TOLERANCE / 10, is_scaled=False)
        self.lp.add_columns(program.cost, program.lower, program.upper)
        self.lp.add_matrix(program.row_lower, program.row_upper, program.matrix)
        for angle in np.arange(8) * np.pi / 4:
            self.lp.add_rows(
                -np.inf, 0, program.cones, np.tile([np.cos(angle), np.sin(angle), -1], (len(program.cones), 1))
            )
        for offset in (np.inf, -np.inf, 0.0):
            self.lp.add_rows(-np.inf, 0, program.intervals, self.tangents(np.full(len(program.epsilon), offset)))

    def tangents(self, offset: Floats) -> Floats:
        a, k = self.program.formulation.tangent(np.abs(offset), self.program.epsilon)
        a = np.copysign(a, offset)
        return np.column_stack([(a - 1) / 2, -(a + 1) / 2, k])

    def run(self) -> tuple[str, Vertex | None]:
        integers, cost = np.flatnonzero(self.program.is_integer), self.program.cost
        best = self.converge()
        if best is None or not len(integers):
            return ("optimal" if best else "infeasible"), best
        best, seen = None, set[bytes]()
        while True:
            self.lp.set_integer(integers, True)
            try:
                picked = self.lp.solve(self.clock).value[:-1]
            except Infeasible:
                break
            finally:
                self.lp.set_integer(integers, False)
            whole = np.round(picked[integers]) + 0.0
            if best and cost @ (best.value[:-1] - picked) <= GAP * abs(cost @ picked):
                break
            if whole.tobytes() in seen:
                # Its cuts are all in, so the bound can differ from its cost only by the integers' tolerance.
                if best and cost @ (best.value[:-1] - picked) <= 1e-4 * (1 + abs(cost @ picked)):
                    break
                raise SolverError(
                    "HiGHS keeps picking integers that hold only within its tolerance; tighten big-M bounds"
                )
            log.info("integer assignment %d", len(seen) + 1)
            seen.add(whole.tobytes())
            self.cut(picked)
            self.lp.set_bounds(integers, whole, whole)
            found = self.converge()
            self.lp.set_bounds(integers, self.lower[integers], self.upper[integers])
            if found and (best is None or cost @ found.value[:-1] < cost @ best.value[:-1]):
                best = found
        return ("optimal" if best else "infeasible"), best

    def converge(self) -> Vertex | None:
        for _ in range(MAX_ROUNDS):
            try:
                vertex = self.lp.solve(self.clock)
            except Infeasible:
                return None
            if not self.cut(vertex.value):
                return vertex
        raise SolverError(f"the outer approximation did not converge in {MAX_ROUNDS} rounds; rescale the model")

    def cut(self, x: Floats) -> int:
        """Add the tangent of every constraint that this point violates, and count them."""
        program = self.program
        a, b, _ = x[program.cones].T
        u = x[program.squares[:, 0]]
        below, above, std = x[program.intervals].T
        offset = np.copysign(ratio(np.abs(below - above) / 2, np.maximum(std, 0), np.inf), below - above)
        size = np.hypot(a, b)
        families = [
            (program.cones, np.column_stack([ratio(a, size), ratio(b, size), -np.ones(len(a))]), 0 * a),
            (program.squares, np.column_stack([2 * u, -np.ones(len(u))]), u * u),
            (program.intervals, self.tangents(offset), 0 * std),
        ]
        for columns, values, bound in (separator(x) for separator in program.separators):
            families.append((columns[None], values[None], np.array([bound])))
        added = 0
        for columns, values, bounds in families:
            terms = values * x[columns]
            violated = terms.sum(axis=1) - bounds > TOLERANCE * (1 + 1e-3 * np.abs(terms).sum(axis=1))
            self.lp.add_rows(-np.inf, bounds[violated], columns[violated], values[violated])
            added += int(violated.sum())
        return added
