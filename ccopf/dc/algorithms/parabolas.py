"""Quadratic costs inside a linear program: a column for x² that lies above a growing set of tangents."""

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.solvers.highs import LinearProgram, Vertex

_SEEDS = np.array([-16.0, -4.0, -1.0, 1.0, 4.0, 16.0])


class Parabolas:
    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._x = self._square = np.zeros(0, dtype=np.int64)
        self._mw: Floats = np.zeros(0)

    def add(self, columns: Ints, curvature: Floats, lower: Floats, upper: Floats, step: Floats, mw: float = 1) -> None:
        """Charge curvature·x² for these columns, starting with tangents at a few `step`s from 0.

        One of x moves `mw` MW, which tells how closely the tangents must follow the curve.
        """
        curved = np.flatnonzero(curvature > 0)
        if not len(curved):
            return
        new = len(self._x) + np.arange(len(curved))
        self._x = np.concatenate([self._x, columns[curved]])
        self._mw = np.concatenate([self._mw, np.full(len(curved), mw)])
        self._square = np.concatenate([self._square, self._program.add_columns(curvature[curved], 0, np.inf)])
        points = step[curved, None] * _SEEDS
        useful = (points > 2 * lower[curved, None]) & (points < 2 * upper[curved, None])
        self._add_tangents(new[np.nonzero(useful)[0]], points[useful])

    def surround(self, columns: Ints, points: Floats) -> None:
        """Add tangents on both sides of the points near which these columns are expected to end."""
        which, at = np.intersect1d(self._x, columns, return_indices=True)[1:]
        self._add_tangents(np.repeat(which, 4), np.outer(points[at], [0.9, 0.99, 1.01, 1.1]).ravel())

    def refine(self, vertex: Vertex, tolerance: float) -> int:
        """Add a tangent wherever x is further than √tolerance MW from all that it has, and count them."""
        if not len(self._x):
            return 0
        x = vertex.value[self._x]
        off = np.flatnonzero(x * x - vertex.value[self._square] > tolerance / self._mw**2 + 1e-12 * x * x)
        self._add_tangents(off, x[off])
        return len(off)

    def _add_tangents(self, which: Ints, point: Floats) -> None:
        columns = np.column_stack([self._square[which], self._x[which]])
        self._program.add_rows(-point * point, np.inf, columns, np.column_stack([np.ones(len(point)), -2 * point]))
