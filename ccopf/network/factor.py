"""A sparse LU factorisation that is also quick for many right-hand sides at once."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ccopf.arrays import Floats


class SingularMatrix(ArithmeticError):
    """The matrix has no usable inverse."""


class Factor:
    def __init__(self, matrix: sparse.sparray, symmetric: bool = False) -> None:
        try:
            # Grids are too sparse to gain from supernodes, and their matrices have a symmetric pattern.
            self._lu = splu(
                sparse.csc_array(matrix),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.001 if symmetric else 0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SingularMatrix from error

    def solve(self, right: Floats) -> Floats:
        """A⁻¹ · right, for a vector or for each column of a matrix."""
        return self._lu.solve(right)

    def solve_transposed(self, right: Floats) -> Floats:
        return self._lu.solve(right, trans="T")
