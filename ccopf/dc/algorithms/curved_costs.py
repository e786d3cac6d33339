"""Convex costs inside a linear program. Each is a column that lies above straight lines: pieces, or tangents.

For a unit that may be off, each line's intercept is multiplied by the column `on` that says whether it runs. These
are the perspective cuts of Frangioni and Gentile (2006). An `on` of −1 is for a unit that always runs.
"""

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.solvers.highs import LinearProgram, Vertex

FIRST_TANGENTS = np.array([-16.0, -4.0, -1.0, 1.0, 4.0, 16.0])
# Tangents go in at a point and around it, at these multiples of its distance from the nearest that it has.
FAN = np.array([-0.5, 0.0, 0.5])
MOST_STEPS = 24
LEAST_ON = 1e-4  # a unit that runs less than this in a relaxation needs no more tangents


def add_pieces(program: LinearProgram, columns: Ints, slope: Floats, intercept: Floats, on: Ints) -> None:
    """Charge each of these columns x the greatest of its pieces, slope·x + intercept."""
    owners, which = np.unique(columns, return_inverse=True)
    above = program.add_columns(np.ones(len(owners)), -np.inf, np.inf)
    values = np.column_stack([np.ones(len(columns)), -slope, -intercept])
    program.add_rows(intercept * (on < 0), np.inf, np.column_stack([above[which], columns, on]), values)


class Parabolas:
    """Quadratic costs: a column for x² that lies above a changing set of tangents."""

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._x = self._square = self._on = np.zeros(0, dtype=np.int64)  # of each parabola
        self._mw: Floats = np.zeros(0)
        self._curvature: Floats = np.zeros(0)
        self._row = self._parabola = np.zeros(0, dtype=np.int64)  # of each tangent
        self._point: Floats = np.zeros(0)

    def add(
        self, columns: Ints, on: Ints, curvature: Floats, lower: Floats, upper: Floats, step: Floats, mw: float = 1
    ) -> None:
        """Charge curvature·x² for these columns, starting with tangents at a few `step`s from 0.

        One of x moves `mw` MW, which tells how closely the tangents must follow the curve.
        """
        curved = np.flatnonzero(curvature > 0)
        if not len(curved):
            return
        new = len(self._x) + np.arange(len(curved))
        self._x, self._on = np.concatenate([self._x, columns[curved]]), np.concatenate([self._on, on[curved]])
        self._curvature = np.concatenate([self._curvature, curvature[curved]])
        self._mw = np.concatenate([self._mw, np.full(len(curved), mw)])
        self._square = np.concatenate([self._square, self._program.add_columns(curvature[curved], 0, np.inf)])
        points = step[curved, None] * FIRST_TANGENTS
        useful = (points > 2 * lower[curved, None]) & (points < 2 * upper[curved, None])
        self._add_tangents(new[np.nonzero(useful)[0]], points[useful])

    def change(self, columns: Ints, curvature: Floats, mw: float) -> None:
        """New terms for those of these columns that have a parabola. Its tangents stay valid."""
        if len(self._x):
            which, at = np.intersect1d(self._x, columns, return_indices=True)[1:]
            self._program.set_costs(self._square[which], curvature[at])
            self._mw[which], self._curvature[which] = mw, curvature[at]

    def surround(self, columns: Ints, points: Floats) -> None:
        """Add tangents on both sides of the points near which these columns are expected to end."""
        self.touch(columns, np.outer(points, [0.9, 0.99, 1.01, 1.1]))

    def touch(self, columns: Ints, points: Floats) -> None:
        """Add tangents at a row of points for each of these columns."""
        which, at = np.intersect1d(self._x, columns, return_indices=True)[1:]
        self._add_tangents(np.repeat(which, points.shape[1]), points[at].ravel())

    def cover(self, columns: Ints, lower: Floats, upper: Floats, error: float) -> None:
        """Add tangents at even steps over these ranges, so that each cost is short by about `error` at most."""
        which, at = np.intersect1d(self._x, columns, return_indices=True)[1:]
        width = (upper - lower)[at]
        steps = np.minimum(width * np.sqrt(self._curvature[which] / max(error, 1e-12)) / 2, MOST_STEPS).astype(np.int64)
        owner, step = np.nonzero(np.arange(MOST_STEPS) < steps[:, None])
        self._add_tangents(which[owner], lower[at][owner] + width[owner] * (step + 0.5) / steps[owner])

    def refine(self, vertex: Vertex, tolerance: float, with_fans: bool) -> int:
        """Add tangents wherever x is further than √tolerance MW from all that it has, and count those columns."""
        if not len(self._x):
            return 0
        on = np.where(self._on < 0, 1, vertex.value[self._on])
        x, square = (vertex.value[column] / np.maximum(on, LEAST_ON) for column in (self._x, self._square))
        gap = x * x - square
        off = np.flatnonzero((on * gap > tolerance / self._mw**2 + 1e-12 * x * x) & (on > LEAST_ON))
        if len(off):
            fan = FAN if with_fans else np.zeros(1)
            self._add_tangents(np.repeat(off, len(fan)), (x[off, None] + np.sqrt(gap[off, None]) * fan).ravel())
        return len(off)

    def thin_out(self, vertex: Vertex) -> Ints:
        """Forget all but a tangent for each doubling of the distance from the optimum. Returns the rows to delete."""
        if not len(self._row):
            return self._row
        offset = self._point - vertex.value[self._x[self._parabola]]
        is_kept = np.abs(offset) < 0.01
        octave = np.sign(offset) * np.floor(np.log2(np.maximum(np.abs(offset), 0.01) / 0.005))
        is_kept[np.unique(self._parabola * 1000 + octave, return_index=True)[1]] = True
        rows = self._row[~is_kept]
        self._row, self._parabola, self._point = self._row[is_kept], self._parabola[is_kept], self._point[is_kept]
        return rows

    def _add_tangents(self, which: Ints, point: Floats) -> None:
        on, square = self._on[which], point * point
        columns = np.column_stack([self._square[which], self._x[which], on])
        values = np.column_stack([np.ones(len(point)), -2 * point, square])
        self._row = np.concatenate([self._row, self._program.add_rows(-square * (on < 0), np.inf, columns, values)])
        self._parabola = np.concatenate([self._parabola, which])
        self._point = np.concatenate([self._point, point])
