"""Arrays of linear expressions in a program's columns, so that a model's rows can be written as algebra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints
from ccopf.dc.algorithms.period_block import NONE
from ccopf.solvers.highs import NEGLIGIBLE, LinearProgram

ONE = 0  # a program's first column is fixed at 1, and carries the constants
CONSTANTS = np.array([1.0, 0.0])  # the values at which to take expressions that have no other column


@dataclass(frozen=True, eq=False)
class Linear:
    """Each expression is the sum of its terms, which lie along the last axis. A term at column NONE is 0."""

    columns: Ints
    weights: Floats

    @staticmethod
    def of(columns: Ints) -> "Linear":
        return Linear(columns[..., None], np.ones((*columns.shape, 1)))

    @staticmethod
    def constant(values: Any) -> "Linear":
        return Linear.of(np.full(np.shape(values), ONE)) * values

    def __getitem__(self, index: Any) -> "Linear":
        return Linear(self.columns[index], self.weights[index])

    def __mul__(self, factor: Any) -> "Linear":
        return Linear(*np.broadcast_arrays(self.columns, self.weights * np.asarray(factor)[..., None]))

    def __add__(self, other: "Linear") -> "Linear":
        zero = np.zeros(np.broadcast_shapes(self.columns.shape[:-1], other.columns.shape[:-1]))
        first, second = self * (zero + 1), other * (zero + 1)
        return Linear(
            np.concatenate([first.columns, second.columns], axis=-1),
            np.concatenate([first.weights, second.weights], axis=-1),
        )

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other * -1.0

    def total(self) -> "Linear":
        """The sums along the last axis of the array."""
        *shape, count, terms = self.columns.shape
        return Linear(self.columns.reshape(*shape, count * terms), self.weights.reshape(*shape, count * terms))

    def earlier(self, periods: int = 1) -> "Linear":
        """Each period's expression is that of so many periods before it, or 0 if the plan has none."""
        source = np.arange(len(self.columns)) - periods
        is_inside = (source >= 0) & (source < len(source))
        return self[np.where(is_inside, source, 0)] * is_inside[:, None]

    def terms_at(self, value: Floats) -> Floats:
        return self.weights * value[self.columns]

    def at(self, value: Floats) -> Floats:
        return self.terms_at(value).sum(axis=-1)


def require(program: LinearProgram, expressions: Linear, lower: float = -np.inf, upper: float = 0.0) -> Ints:
    """Add a row for each expression. By default it is at most 0."""
    count = int(np.prod(expressions.columns.shape[:-1]))
    if not count:
        return np.zeros(0, dtype=np.int64)
    columns, weights = expressions.columns.reshape(count, -1), expressions.weights.reshape(count, -1)
    constant = weights.sum(axis=1, where=columns == ONE)
    row, term = np.nonzero((columns != NONE) & (columns != ONE) & (np.abs(weights) > NEGLIGIBLE))
    matrix = sparse.csr_array((weights[row, term], (row, columns[row, term])), (count, program.column_count))
    return program.add_matrix(lower - constant, upper - constant, matrix)
