"""The linear system of one Newton step, as a dense matrix with a row or two for each watched limit.

The controls' blocks are independent, so they are eliminated. What is left is

    (diag(1 / D) + G·Gᵀ)·ν = right side,

where D is the limits' stiffness, G how the controls move them, and ν the change in their prices. An island's
balance is a row with no give: 1 / D = 0.
"""

import numpy as np
from scipy.linalg import lapack

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.dc.algorithms.interior.blocks import MEAN, SHARE, Stiffness
from ccopf.dc.model.problem import Problem
from ccopf.errors import SolverError

# Twin branches make the matrix singular near the end. Its diagonal is raised by the least of these that works.
SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8)


class DenseRows:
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

    def pull(self, prices: Floats) -> Floats:
        return prices @ self.sensitivity[self.islands :]

    def system(self, stiffness: Stiffness) -> "DenseSystem":
        return DenseSystem(self.sensitivity, stiffness, self.is_free, self.must_respond)


class DenseSystem:
    def __init__(self, sensitivity: Floats, stiffness: Stiffness, is_free: Bools, must_respond: Bools) -> None:
        self.sensitivity, self.stiffness = sensitivity, stiffness
        self.controls, self.islands = controls, islands = sensitivity.shape[1], len(must_respond)
        self.give = stiffness.give(is_free)
        self.lean = np.concatenate([np.zeros(islands), stiffness.lean[controls:]])

        # A limit with one cut is stiff in one direction only, and needs no second row.
        of_mean, of_share = stiffness.of_mean[controls:], stiffness.of_share[controls:]
        self.second = np.flatnonzero(np.concatenate([must_respond, of_share > 1e-12 * of_mean]))
        rigid = np.zeros(islands)
        first_give = np.concatenate([rigid, 1 / np.maximum(of_mean, 1e-30)])
        second_give = np.concatenate([rigid, ratio(1, of_share)])[self.second]
        self.row_give = np.concatenate([first_give, second_give])
        self.factor = self._cholesky(self._products())

    def _products(self) -> Floats:
        """G·Gᵀ. The second rows do not see the outputs."""
        first, root = len(self.sensitivity), np.sqrt(self.give)
        by_share = np.empty((len(self.row_give), self.controls))
        np.subtract(self.lean[:, None], self.stiffness.lean[: self.controls], out=by_share[:first])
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
            np.fill_diagonal(products, diagonal * (1 + shift) + self.row_give)
            factor, failed = lapack.dpotrf(products.T, lower=1)
            if not failed:
                return factor
        raise SolverError("the interior-point method met a singular system")

    def solve(self, force: Floats, lacking: Floats) -> tuple[Floats, Floats]:
        blocks, controls, islands, first = self.stiffness, self.controls, self.islands, len(self.sensitivity)
        leaning = blocks.leaning(force)
        on_controls = leaning[:, :controls]

        # Where each row would go by itself, and the prices that make the controls agree.
        alone = self._to_rows(np.concatenate([lacking, leaning[:, controls:]], axis=1))
        alone *= np.where(self.row_give > 0, self.row_give, 1)
        moved = self._move_controls(on_controls) @ self.sensitivity.T
        moved[MEAN] += self.lean * moved[SHARE]
        change = lapack.dpotrs(self.factor, self._to_rows(moved) - alone, lower=1)[0]
        prices = np.zeros((2, first))
        prices[MEAN], prices[SHARE, self.second] = change[:first], change[first:]
        pushed = np.array([prices[MEAN], prices[SHARE] + self.lean * prices[MEAN]]) @ self.sensitivity
        pushed[SHARE] -= blocks.lean[:controls] * pushed[MEAN]
        of_controls = self._move_controls(on_controls - pushed)

        # A limit's step is taken from its price and not from the controls', or its stiffness would magnify rounding.
        of_rows = alone + self.row_give * change
        share = np.zeros(first)  # no cut sees it but through mean + lean·share, unless it has a second row
        share[self.second] = of_rows[first:]
        mean = of_rows[:first] - self.lean * share
        of_limits = np.array([mean[islands:], share[islands:]])
        return blocks.with_lift(np.concatenate([of_controls, of_limits], axis=1), force), prices[:, :islands]

    def leverage(self) -> Floats:
        """How much each watched limit restrains the step: 0 if not at all, and 1 for each direction that it fixes."""
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        of_rows = 1 - self.row_give * np.einsum("ij,ij->j", inverse, inverse)
        first = len(self.sensitivity)
        of_rows[self.second] += of_rows[first:]
        return of_rows[self.islands : first]

    def _to_rows(self, values: Floats) -> Floats:
        return np.concatenate([values[MEAN], values[SHARE, self.second]])

    def _move_controls(self, force: Floats) -> Floats:
        step = force * self.give
        step[MEAN] -= self.stiffness.lean[: self.controls] * step[SHARE]
        return step
