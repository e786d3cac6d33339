"""The costs that are not linear, in a program that serves many periods. Tangents that fall idle are deleted."""

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.dc.algorithms.master import NONE
from ccopf.dc.model.problem import Problem
from ccopf.solvers.highs import LinearProgram, Vertex

# Tangents go in at a point and around it, at these multiples of its distance from the nearest that it has.
FAN = np.array([-0.5, 0.0, 0.5])


class CurvedCosts:
    """A column lies above each straight piece of a cost, or above tangents of the square of an output or a share."""

    def __init__(
        self, program: LinearProgram, problem: Problem, scale: float, start: Floats, output: Ints, alpha: Ints
    ) -> None:
        """`output` and `alpha` are the controls' columns, which hold p − `start` and σ_Ω·α."""
        cost, self._program = problem.controls.cost, program
        columns, curvature = np.concatenate([output, alpha]), scale * np.tile(cost.quadratic, 2)
        is_curved = (columns != NONE) & (curvature > 0)
        self._x = columns[is_curved]
        self._square = program.add_columns(curvature[is_curved], 0, np.inf)
        self._row = self._which = np.zeros(0, dtype=np.int64)
        self._point: Floats = np.zeros(0)

        owners, which = np.unique(cost.piece_owner, return_inverse=True)
        above = program.add_columns(np.ones(len(owners)), -np.inf, np.inf)
        at_start = scale * (cost.piece_slope * start[cost.piece_owner] + cost.piece_intercept)
        values = np.column_stack([np.ones(len(which)), -scale * cost.piece_slope])
        program.add_rows(at_start, np.inf, np.column_stack([above[which], output[cost.piece_owner]]), values)

    def refine(self, vertex: Vertex, tolerance: float) -> int:
        """Add tangents wherever a column is further than √tolerance from all that it has, and count those columns."""
        x = vertex.value[self._x]
        gap = x * x - vertex.value[self._square]
        off = np.flatnonzero(gap > tolerance + 1e-12 * x * x)
        if not len(off):
            return 0
        which = np.repeat(off, len(FAN))
        point = (x[off, None] + np.sqrt(gap[off, None]) * FAN).ravel()
        columns = np.column_stack([self._square[which], self._x[which]])
        values = np.column_stack([np.ones(len(point)), -2 * point])
        rows = self._program.add_rows(-point * point, np.inf, columns, values)
        self._row = np.concatenate([self._row, rows])
        self._which = np.concatenate([self._which, which])
        self._point = np.concatenate([self._point, point])
        return len(off)

    def drop_idle(self, vertex: Vertex) -> Ints:
        """Forget all but a tangent for each doubling of the distance from the optimum. Returns the rows to delete."""
        if not len(self._row):
            return self._row
        offset = self._point - vertex.value[self._x[self._which]]
        is_near = np.abs(offset) < 0.01
        octave = np.sign(offset) * np.floor(np.log2(np.maximum(np.abs(offset), 0.01) / 0.005))
        is_kept = is_near.copy()
        is_kept[np.unique(self._which * 1000 + octave, return_index=True)[1]] = True
        rows = self._row[~is_kept]
        self._row, self._which, self._point = self._row[is_kept], self._which[is_kept], self._point[is_kept]
        return rows
