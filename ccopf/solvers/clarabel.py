"""Quadratic programs with three-dimensional second-order cones, in Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Rows, stack_rows
from ccopf.errors import SolverError, Unbounded
from ccopf.solvers.clock import Clock


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ½xᵀHx + slopeᵀx subject to Ax = b, Ax ≤ b, and b − Ax in a cone for each three rows."""

    hessian: sparse.sparray
    slope: Floats
    equalities: Sequence[Rows]
    inequalities: Sequence[Rows]
    cones: Sequence[Rows] = ()


@dataclass(frozen=True, eq=False)
class ConeSolution:
    x: Floats
    equality_duals: list[Floats]  # y in objective + yᵀ(Ax − b), block by block
    inequality_duals: list[Floats]
    cone_duals: list[Floats]
    objective: float
    dual_objective: float


def three_cones(std: sparse.csr_array, along: sparse.csr_array, aligned: Floats, residual: Floats) -> Rows:
    """std·x ≥ ‖(along·x − aligned, residual)‖, row by row."""
    rows, right = stack_rows([(-std, 0 * aligned), (-along, -aligned), (0 * std, residual)], std.shape[1])
    by_cone = np.arange(len(right)).reshape(3, -1).T.ravel()
    return rows[by_cone], right[by_cone]


def solve_cones(
    program: ConeProgram, clock: Clock, feasibility: float, gap: float, shift: float = 1e-8
) -> ConeSolution | None:
    """None if Clarabel finds the program infeasible. `gap` is absolute, in the objective's units.

    `shift` regularises the linear systems: more of it is sturdier, and less exact.
    """
    count, kinds = len(program.slope), (program.equalities, program.inequalities, program.cones)
    parts = [part for kind in kinds for part in kind]
    rows, right = stack_rows(parts, count)
    matrix = rows.tocsc()
    matrix.eliminate_zeros()
    zero, positive, conic = (sum(len(b) for _, b in kind) for kind in kinds)
    cones = [clarabel.ZeroConeT(zero), clarabel.NonnegativeConeT(positive)]
    cones += [clarabel.SecondOrderConeT(3)] * (conic // 3)
    hessian = sparse.csc_array(sparse.triu(program.hessian))
    hessian.resize(count, count)
    hessian.eliminate_zeros()

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # grids are too sparse to gain from a supernodal method
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = feasibility, gap, 1e-12
    # A result of reduced accuracy is taken only if it is still accurate enough to report.
    settings.reduced_tol_feas, settings.reduced_tol_gap_abs = 100 * feasibility, 100 * gap
    settings.reduced_tol_gap_rel = 1e-10
    # Iterative refinement takes half the time and is seldom needed, so it is for the later attempts.
    for refine, regularisation in ((False, shift), (True, shift), (True, 10 * shift), (True, 100 * shift)):
        settings.iterative_refinement_enable, settings.static_regularization_constant = refine, regularisation
        settings.time_limit = clock.remaining()
        found = clarabel.DefaultSolver(hessian, program.slope, matrix, right, cones, settings).solve()
        status = str(found.status)
        if status == "MaxTime":
            raise clock.expired()
        if status == "PrimalInfeasible":
            return None
        if status == "DualInfeasible":
            raise Unbounded("the cost has no lower bound")
        if status in ("Solved", "AlmostSolved"):
            duals = np.split(np.array(found.z), np.cumsum([len(b) for _, b in parts]))
            first, second = len(program.equalities), len(program.equalities) + len(program.inequalities)
            return ConeSolution(
                np.array(found.x),
                duals[:first],
                duals[first:second],
                duals[second:-1],
                found.obj_val,
                found.obj_val_dual,
            )
    raise SolverError(f"Clarabel stopped with the status {status!r}")
