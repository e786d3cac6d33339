"""The linear system of one Newton step, as a sparse matrix over the buses.

Each bus has four unknowns: the angles θ of the means and of the shares, and a price λ for each. With B the bus
susceptance matrix, F from angles to limits and C from controls to buses,

    B·θ + C·G·Cᵀ·λ = what the controls would inject by themselves      (the flows balance)
    B·λ − Fᵀ·D·F·θ = what the limits would charge by themselves        (the prices balance)

where G is the controls' inverse Hessian and D the limits' Hessian. Pivoting would fill the factors, so the pivots are
B's. That loses digits as G and D grow, so every solution is checked.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.algorithms.interior.blocks import MEAN, SHARE, BlockHessian
from ccopf.dc.algorithms.interior.bus_matrix import ANGLES, PRICES, BusMatrix, ReducedNetwork
from ccopf.dc.algorithms.kron_reduction import kron_reduce
from ccopf.dc.model.problem import Problem

SOLVES = 3  # for one step: the first, and refinements
ACCURACY = 1e-6  # as a part of the longest move, and of a typical price


class Inaccurate(ArithmeticError):
    """The sparse system has too few digits left."""


def suits(problem: Problem) -> bool:
    """Whether the shared limits are on flows alone."""
    return not problem.quantities.on_controls(problem.rows.terms[problem.is_shared]).nnz


def likely_buses(problem: Problem) -> float:
    """How many the matrix would keep: those with a control, and about a fifth of the others."""
    with_control = np.count_nonzero(np.bincount(problem.controls.pattern.indices))
    return with_control + (problem.grid.bus_count - with_control) / 5


class AngleForm:
    def __init__(self, problem: Problem, limits: Ints, is_free: Bools) -> None:
        self.problem, self.limits, self.is_free = problem, limits, is_free
        self.reduced = _reduce(problem)
        self.powered = problem.quantities.powered_islands
        self.on_branches = problem.quantities.on_branches(problem.rows.terms)
        # Where no control of an island moves, or none responds, nothing else settles its price.
        is_unpriced = abs(problem.quantities.supply) @ is_free.T == 0
        self.matrix = BusMatrix(self.reduced, is_unpriced)

    def add(self, limits: Ints) -> None:
        self.limits = np.concatenate([self.limits, limits])

    def keep(self, is_kept: Bools) -> None:
        self.limits = self.limits[is_kept]

    def prices_at_controls(self, prices: Floats) -> Floats:
        at_buses = self.problem.quantities.exposure.network.weighted_ptdf(self.on_branches[self.limits].T @ prices.T)
        return (self.problem.controls.pattern.T @ at_buses).T

    def system(self, hessian: BlockHessian) -> "SparseSystem":
        return SparseSystem(self, hessian)


class SparseSystem:
    def __init__(self, form: AngleForm, hessian: BlockHessian) -> None:
        self.form, self.hessian = form, hessian
        self.controls = controls = form.is_free.shape[1]
        self.inverse_d, self.to_limits = hessian.inverse_diagonal(form.is_free), form.reduced.to_limits[form.limits]
        self.control_l, self.limit_l = np.split(hessian.mean_by_share, [controls])  # the entry of L in each block
        self.of_limits = np.array([hessian.of_mean, hessian.of_share])[:, controls:]

        # Each block's 2 × 2 matrix, as its entries for mean × mean, mean × share and share × share.
        (of_mean, of_share), lower = self.of_limits, self.limit_l
        by_limit = np.zeros((len(form.problem.rows), 3))
        by_limit[form.limits] = np.column_stack([of_mean, of_mean * lower, of_mean * lower**2 + of_share])
        (of_mean, of_share), lower = self.inverse_d, self.control_l
        by_control = np.column_stack([of_mean + of_share * lower**2, -of_share * lower, of_share])
        try:
            self.factor = splu(
                form.matrix.filled(by_limit, by_control),
                permc_spec="NATURAL",
                diag_pivot_thresh=0,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError as error:
            raise Inaccurate from error

    def solve(self, rhs: Floats, imbalance: Floats) -> tuple[Floats, Floats]:
        form, reduced = self.form, self.form.reduced
        balanced = reduced.reference[form.powered]
        reduced_rhs = self.hessian.forward_substitute(rhs)
        of_controls = self.hessian.control_step(reduced_rhs[:, : self.controls], self.inverse_d)
        limit_prices = -reduced_rhs[:, self.controls :]
        of_limits, at_buses = np.zeros(limit_prices.shape), np.zeros((reduced.susceptance.shape[0], 4))
        for solves in range(SOLVES + 1):
            # Iterative refinement. The residual comes from the blocks, which are exact, and not from the matrix.
            residual = -(reduced.susceptance @ at_buses)
            residual[:, ANGLES] += reduced.from_controls @ of_controls.T
            residual[balanced, ANGLES] -= imbalance.T
            on_share = limit_prices[SHARE] + self.limit_l * limit_prices[MEAN]
            residual[:, PRICES] += self.to_limits.T @ np.column_stack([limit_prices[MEAN], on_share])
            residual[reduced.reference, PRICES] = 0
            if solves and self._is_negligible(residual, np.abs(of_controls).max()):
                of_limits[MEAN] -= self.limit_l * of_limits[SHARE]
                step = self.hessian.back_substitute(np.concatenate([of_controls, of_limits], axis=1), rhs)
                return step, at_buses[balanced, PRICES].T
            if solves == SOLVES:
                break

            change = self.factor.solve(form.matrix.in_row_order(residual)).reshape(-1, 4)
            at_buses += change
            price_effect = (reduced.from_controls.T @ change[:, PRICES]).T
            price_effect[SHARE] -= self.control_l * price_effect[MEAN]
            of_controls -= self.hessian.control_step(price_effect, self.inverse_d)
            moved = (self.to_limits @ change[:, ANGLES]).T
            moved[MEAN] += self.limit_l * moved[SHARE]
            of_limits += moved
            limit_prices += self.of_limits * moved
        raise Inaccurate

    def _is_negligible(self, residual: Floats, longest_move: float) -> bool:
        is_balanced = np.abs(residual[:, ANGLES]).max() < ACCURACY * (1 + longest_move)
        is_priced = np.abs(residual[:, PRICES]) <= ACCURACY * self.form.matrix.self_susceptance[:, None]
        return bool(is_balanced and is_priced.all())


def _reduce(problem: Problem) -> ReducedNetwork:
    """Kron reduction: most buses have no control, and their angles follow from their neighbours' once and for all."""
    grid, network, pattern = problem.grid, problem.quantities.exposure.network, problem.controls.pattern
    keep = np.zeros(grid.bus_count, dtype=bool)
    keep[np.r_[pattern.indices, grid.reference]] = True
    buses, susceptance, to_angles = kron_reduce(network, keep)
    to_flows = sparse.diags_array(network.susceptance) @ network.incidence @ to_angles
    to_limits = problem.quantities.on_branches(problem.rows.terms) @ to_flows
    from_controls = sparse.csr_array(pattern)[buses]

    # SuperLU finds an order with little fill, given a matrix with the same links that needs no pivoting.
    links = abs(susceptance) + abs(to_limits).T @ abs(to_limits) + abs(from_controls) @ abs(from_controls).T
    dominant = sparse.csc_array(links + sparse.diags_array(links.sum(axis=1) + 1))
    place = splu(dominant, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1, options={"SymmetricMode": True}).perm_c
    place = place.copy()
    place[np.searchsorted(buses, grid.reference)] = len(buses) + np.arange(grid.island_count)
    order = np.argsort(place)
    reference = np.arange(len(buses) - grid.island_count, len(buses))
    return ReducedNetwork(susceptance[order][:, order], to_limits[:, order], from_controls[order], reference)
