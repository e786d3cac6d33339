"""A sparse LU factorisation that is also quick for many right-hand sides at once.

SuperLU substitutes one column at a time, and a grid's factors are too sparse for its dense blocks to pay.
SciPy's kernel for Y += A·X takes A's entries in the order given, and all of X's columns together. Given one array
as both X and Y, it makes a whole substitution, several times as fast.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ccopf.arrays import Floats, Ints

SMALL = 500  # rows, up to which SuperLU is as quick


class SingularMatrix(ArithmeticError):
    """The matrix has no inverse."""


@dataclass(frozen=True, eq=False)
class _RowOperations:
    """Steps that each add a multiple of one row to another."""

    target: Ints
    source: Ints
    multiple: Floats

    def apply(self, x: Floats) -> None:
        """In place. `x` is in C order, with a column for each right-hand side."""
        from scipy.sparse._sparsetools import coo_matmat_dense

        flat = x.reshape(-1)
        coo_matmat_dense(len(self.multiple), x.shape[1], self.target, self.source, self.multiple, flat, flat)


@dataclass(frozen=True, eq=False)
class _Substitution:
    """In the matrix's own numbering of the rows."""

    forward: _RowOperations
    inverse_pivots: Floats
    backward: _RowOperations
    row_of_unknown: Ints | None  # None if every pivot lay on the diagonal


class Factor:
    def __init__(self, matrix: sparse.sparray) -> None:
        try:
            # Grids are too sparse to gain from supernodes, and their matrices have a symmetric pattern.
            self._lu = splu(
                sparse.csc_array(matrix),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.001,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SingularMatrix from error

    def solve(self, right: Floats) -> Floats:
        """A⁻¹ · right, for a vector or for each column of a matrix."""
        return self._lu.solve(right) if right.ndim == 1 else self.solve_over(np.array(right, float, order="C"))

    def solve_over(self, right: Floats) -> Floats:
        """The same for a matrix that is needed no more, which spares a copy."""
        if len(right) <= SMALL or not sweeps_in_place():
            return self._lu.solve(right)
        x, steps = np.ascontiguousarray(right, dtype=float), self._substitution
        steps.forward.apply(x)
        x *= steps.inverse_pivots[:, None]
        steps.backward.apply(x)
        return x if steps.row_of_unknown is None else x[steps.row_of_unknown]

    @cached_property
    def _substitution(self) -> _Substitution:
        lu = self._lu
        lower, upper, pivots = lu.L, lu.U, lu.U.diagonal()
        row_of_pivot = np.argsort(lu.perm_r)

        def sweep(factor: sparse.csc_array, values: Floats, direction: int) -> _RowOperations:
            """Column by column, since a column's own row is final once those before it are done."""
            columns = np.repeat(np.arange(len(pivots)), np.diff(factor.indptr))
            off_diagonal = np.flatnonzero(factor.indices != columns)[::direction]
            target, source = row_of_pivot[factor.indices[off_diagonal]], row_of_pivot[columns[off_diagonal]]
            return _RowOperations(target, source, -values[off_diagonal])

        return _Substitution(
            forward=sweep(lower, lower.data, 1),
            inverse_pivots=1 / pivots[lu.perm_r],
            backward=sweep(upper, upper.data / pivots[upper.indices], -1),
            row_of_unknown=None if np.array_equal(lu.perm_r, lu.perm_c) else row_of_pivot[lu.perm_c],
        )


@cache
def sweeps_in_place() -> bool:
    """SciPy does not promise this of its kernel, so it is tried. Should it ever fail, SuperLU does the work."""
    chain = _RowOperations(target=np.array([0, 2, 1]), source=np.array([1, 0, 2]), multiple=np.array([2.0, 3.0, 5.0]))
    x = np.array([[0.0, 1.0], [1.0, 0.0], [0.0, 0.0]])
    try:
        chain.apply(x)
    except (ImportError, TypeError, ValueError):
        return False
    return x.tolist() == [[2, 1], [31, 15], [6, 3]]
