"""The linear system of one Newton step, as a dense matrix with a row or two for each monitored limit.

The controls' blocks are independent, so they are eliminated. What is left is

    (diag(1 / D) + G·Gᵀ)·ν = right side,

where D is the limits' barrier Hessian, G their PTDF rows scaled by the controls' Hessians, and ν the change in their
multipliers. An island's balance is an equality, and so a row with 1 / D = 0.
"""

import numpy as np
from scipy.linalg import lapack

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.dc.algorithms.interior.blocks import MEAN, SHARE, BlockHessian
from ccopf.dc.model.problem import Problem
from ccopf.errors import SolverError

# Parallel branches make the matrix singular near the end. Its diagonal is raised by the least of these that works.
SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8)


class PtdfForm:
    def __init__(self, problem: Problem, limits: Ints, is_free: Bools) -> None:
        self.problem, self.is_free = problem, is_free
        powered = problem.quantities.powered_islands
        self.must_respond, self.islands = problem.response.is_decided[powered], len(powered)
        # A row for each island and then one for each limit, and a column a control.
        self.sensitivity = problem.quantities.supply.toarray()[powered]
        self.add(limits)

    def add(self, limits: Ints) -> None:
        if len(limits):
            rows = self.problem.quantities.sensitivity_to_controls(self.problem.rows.terms[limits])
            self.sensitivity = np.concatenate([self.sensitivity, rows])

    def keep(self, is_kept: Bools) -> None:
        self.sensitivity = self.sensitivity[np.concatenate([np.ones(self.islands, dtype=bool), is_kept])]

    def prices_at_controls(self, prices: Floats) -> Floats:
        """PTDFᵀ·prices, for the limits' prices. Both have a row for means and one for shares."""
        return prices @ self.sensitivity[self.islands :]

    def system(self, hessian: BlockHessian) -> "DenseSystem":
        return DenseSystem(self.sensitivity, hessian, self.is_free, self.must_respond)


class DenseSystem:
    def __init__(self, sensitivity: Floats, hessian: BlockHessian, is_free: Bools, must_respond: Bools) -> None:
        self.sensitivity, self.hessian = sensitivity, hessian
        self.controls, self.islands = controls, islands = sensitivity.shape[1], len(must_respond)
        self.inverse_d = hessian.inverse_diagonal(is_free)
        self.mean_by_share = np.concatenate([np.zeros(islands), hessian.mean_by_share[controls:]])

        # A limit with one cut has a Hessian of rank 1, and needs no second row.
        of_mean, of_share = hessian.of_mean[controls:], hessian.of_share[controls:]
        self.second = np.flatnonzero(np.concatenate([must_respond, of_share > 1e-12 * of_mean]))
        of_islands = np.zeros(islands)
        of_first = np.concatenate([of_islands, 1 / np.maximum(of_mean, 1e-30)])
        of_second = np.concatenate([of_islands, ratio(1, of_share)])[self.second]
        self.row_inverse_d = np.concatenate([of_first, of_second])
        self.factor = self._cholesky(self._products())

    def _products(self) -> Floats:
        """G·Gᵀ. The second rows do not see the outputs."""
        first, root = len(self.sensitivity), np.sqrt(self.inverse_d)
        by_share = np.empty((len(self.row_inverse_d), self.controls))
        np.subtract(self.mean_by_share[:, None], self.hessian.mean_by_share[: self.controls], out=by_share[:first])
        by_share[:first] *= self.sensitivity
        by_share[first:] = self.sensitivity[self.second]
        by_share *= root[SHARE]
        by_output = self.sensitivity * root[MEAN]
        products = by_share @ by_share.T
        products[:first, :first] += by_output @ by_output.T
        return products

    def _cholesky(self, products: Floats) -> Floats:
        diagonal = products.diagonal().copy()
        for shift in SHIFTS:
            np.fill_diagonal(products, diagonal * (1 + shift) + self.row_inverse_d)
            factor, failed = lapack.dpotrf(products.T, lower=1)
            if not failed:
                return factor
        raise SolverError("the interior-point method met a singular system")

    def solve(self, rhs: Floats, imbalance: Floats) -> tuple[Floats, Floats]:
        """The steps of the blocks and of the islands' multipliers. They make up each island's `imbalance`."""
        blocks, controls, islands, first = self.hessian, self.controls, self.islands, len(self.sensitivity)
        reduced_rhs = blocks.forward_substitute(rhs)
        on_controls = reduced_rhs[:, :controls]

        # Each row's step if the network did not couple it, and then the change in prices that reconciles the steps.
        own_step = self._to_rows(np.concatenate([imbalance, reduced_rhs[:, controls:]], axis=1))
        own_step *= np.where(self.row_inverse_d > 0, self.row_inverse_d, 1)
        moved = blocks.control_step(on_controls, self.inverse_d) @ self.sensitivity.T
        moved[MEAN] += self.mean_by_share * moved[SHARE]
        change = lapack.dpotrs(self.factor, self._to_rows(moved) - own_step, lower=1)[0]
        prices = np.zeros((2, first))
        prices[MEAN], prices[SHARE, self.second] = change[:first], change[first:]
        price_effect = np.array([prices[MEAN], prices[SHARE] + self.mean_by_share * prices[MEAN]]) @ self.sensitivity
        price_effect[SHARE] -= blocks.mean_by_share[:controls] * price_effect[MEAN]
        of_controls = blocks.control_step(on_controls - price_effect, self.inverse_d)

        # A limit's step is taken from its price and not from the controls', or a large D would magnify rounding.
        of_rows = own_step + self.row_inverse_d * change
        share = np.zeros(first)  # without a second row, only mean + mean_by_share·share counts
        share[self.second] = of_rows[first:]
        mean = of_rows[:first] - self.mean_by_share * share
        of_limits = np.array([mean[islands:], share[islands:]])
        return blocks.back_substitute(np.concatenate([of_controls, of_limits], axis=1), rhs), prices[:, :islands]

    def leverage(self) -> Floats:
        """How much each monitored limit restrains the step: 0 if not at all, and 1 for each direction that it fixes."""
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        of_rows = 1 - self.row_inverse_d * np.einsum("ij,ij->j", inverse, inverse)
        first = len(self.sensitivity)
        of_rows[self.second] += of_rows[first:]
        return of_rows[self.islands : first]

    def _to_rows(self, values: Floats) -> Floats:
        return np.concatenate([values[MEAN], values[SHARE, self.second]])
