"""Chance constraints on the columns of several periods, and their cuts.

The paper's set is convex in its two bounds too, so they may be expressions, such as Pmax times whether a unit runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, stack, take
from ccopf.chance.limits import FAR
from ccopf.dc.algorithms.period_block import NONE, TYPICAL_PRICE
from ccopf.dc.horizon.linear import CONSTANTS, Linear, require
from ccopf.dc.horizon.totals import Spans, TotalErrors
from ccopf.solvers.highs import LinearProgram, Vertex

DIRECTIONS = 8  # that are told apart, from 0 to 1 of a cut's weights
UNMOVED = 1e-10  # a smaller change in MW or in a share is rounding

# From some limits, their offsets, c and half widths to their tangents, as `TotalErrors.tangent` gives them.
Tangents = Callable[[Ints, Floats, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Intervals:
    """P(lower ≤ mean + Σ c_s·Ω_s ≤ upper) ≥ 1 − ε, for each of some limits."""

    period: Ints
    unit: Ints
    mean: Linear
    lower: Linear
    upper: Linear
    c: Linear  # a term for each Ω
    tangents: Tangents

    def point(self, value: Floats) -> tuple[Floats, Floats, Floats]:
        """Each one's offset from its centre, its c and its half width."""
        lower, upper = self.lower.at(value), self.upper.at(value)
        return self.mean.at(value) - (lower + upper) / 2, self.c.terms_at(value), (upper - lower) / 2

    def cuts(self, index: Ints, a: Floats, gradient: Floats) -> Linear:
        c, bound = self.c[index], self.upper[index] * ((1 + a) / 2) - self.lower[index] * ((1 - a) / 2)
        return self.mean[index] * a + Linear(c.columns, c.weights * gradient) - bound

    def excess(self, value: Floats, index: Ints | None = None) -> tuple[Floats, Floats, Floats]:
        """How far each, or each of these, is from holding, and its tangent's a and g."""
        index = np.arange(len(self.unit)) if index is None else index
        offset, c, half_width = (part[index] for part in self.point(value))
        a, gradient = self.tangents(index, offset, c, half_width)
        return a * offset + (gradient * c).sum(axis=1) - half_width, a, gradient


@dataclass(frozen=True, eq=False)
class SpanningIntervals(Intervals):
    """Those whose margins come from the total errors."""

    totals: TotalErrors
    spans: Spans

    def risks(self, tolerance: float) -> tuple[Floats, Floats]:
        """Each one's risk and deviation, where the expressions are constants."""
        offset, c, half_width = self.point(CONSTANTS)
        room = half_width + tolerance
        return self.totals.risk(self.spans, -room - offset, room - offset, c), self.totals.std(self.spans, c)


def tangents_under(totals: TotalErrors, spans: Spans) -> Tangents:
    return lambda index, offset, c, half_width: totals.tangent(take(spans, index), offset, c, half_width)


class SoftRows:
    """Limits that gain rows as they are needed. Each then gets a slack, so that the program stays feasible."""

    def __init__(self, program: LinearProgram, count: int, tolerance: float) -> None:
        self.program, self.tolerance, self.penalty = program, tolerance, TYPICAL_PRICE
        self.slack_column = np.full(count, NONE)

    def set_penalty(self, penalty: float) -> None:
        if penalty != self.penalty:
            columns, self.penalty = self.slack_column[self.slack_column != NONE], penalty
            self.program.set_costs(columns, np.full(len(columns), penalty))

    def is_relaxed(self, vertex: Vertex) -> bool:
        return bool(self.slack(vertex).max(initial=0) > self.tolerance)

    def slack(self, vertex: Vertex) -> Floats:
        return self.program.padded(vertex).value[self.slack_column]

    def slack_of(self, index: Ints) -> Linear:
        new = np.unique(index[self.slack_column[index] == NONE])
        self.slack_column[new] = self.program.add_columns(np.full(len(new), self.penalty), 0, np.inf)
        return Linear.of(self.slack_column[index])


@dataclass(frozen=True, eq=False)
class _WrittenRows:
    row: Ints
    limit: Ints
    direction: Ints  # the same for cuts that point nearly the same way


class IntervalCuts(SoftRows):
    def __init__(self, program: LinearProgram, intervals: Intervals, tolerance: float, is_soft: bool = True) -> None:
        super().__init__(program, len(intervals.unit), tolerance)
        self.intervals, self.is_soft = intervals, is_soft
        self._cuts = _WrittenRows(*np.zeros((3, 0), dtype=np.int64))
        self._judged_at = np.full((len(intervals.unit), 1), np.nan)  # the point at which each had `_excess`
        self._excess = np.zeros(len(intervals.unit))
        self.spare = 0.0  # the part by which cuts ask for more margin than is needed, so that fewer of them do

    def refine(self, vertex: Vertex, with_fans: bool) -> int:
        """From one solution to the next most limits do not move, and those that held are not judged again."""
        point, allowed = np.column_stack(self.intervals.point(vertex.value)), self.slack(vertex) + self.tolerance
        is_unmoved = (np.abs(point - self._judged_at) < UNMOVED).all(axis=1)
        index = np.flatnonzero(~is_unmoved | (self._excess > allowed))
        self._judged_at = np.where(is_unmoved[:, None], self._judged_at, point)
        self._excess[index], a, gradient = self.intervals.excess(vertex.value, index)
        fails = self._excess[index] > allowed[index]
        self._write(index[fails], a[fails], gradient[fails] * (1 + self.spare))
        return int(fails.sum())

    def add_cuts(self, index: Ints, offset: float, shares: tuple[float, ...] = (1.0,)) -> None:
        """At this offset, for shares in this proportion in a limit's periods. ±FAR gives the cut that sees one side."""
        c, zero = self.intervals.c[index].weights * shares, np.zeros(len(index))
        self._write(index, *self.intervals.tangents(index, zero + offset, c, zero - FAR))

    def drop_alike(self, vertex: Vertex) -> None:
        """Of a limit's idle cuts that point nearly the same way, delete all but the last."""
        cuts = self._cuts
        is_kept = vertex.row_dual[cuts.row] != 0
        is_kept[
            len(is_kept) - 1 - np.unique([cuts.limit[::-1], cuts.direction[::-1]], axis=1, return_index=True)[1]
        ] = True
        self.program.delete(cuts.row[~is_kept], cuts.row[:0])
        self._cuts = take(cuts, is_kept)

    def _write(self, index: Ints, a: Floats, gradient: Floats) -> None:
        if len(index):
            cuts = self.intervals.cuts(index, a, gradient)
            rows = require(self.program, cuts - self.slack_of(index) if self.is_soft else cuts)
            last = ratio(gradient[:, -1], np.abs(gradient).sum(axis=1))
            direction = np.round(DIRECTIONS * a) * 3 * DIRECTIONS + np.round(DIRECTIONS * last)
            self._cuts = stack(self._cuts, _WrittenRows(rows, index, direction.astype(np.int64)))
