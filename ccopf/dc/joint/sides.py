"""The sides of limits, one by one, as they stand at a dispatch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.dc.model.limits.rows import Rows, stack_tables
from ccopf.dc.model.margins.sided import groups_of
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Solution


@dataclass(frozen=True, eq=False)
class Sides:
    rows: Rows  # a row for each side
    sign: Floats  # 1 for an upper side, and −1 for a lower one
    group: Ints
    share: Floats
    std: Floats
    room: Floats  # the MW by which it may deviate before that counts as a violation

    def __len__(self) -> int:
        return len(self.sign)

    @property
    def distance(self) -> Floats:
        """The room in deviations."""
        return np.where(self.std > 0, ratio(self.room, self.std), np.copysign(np.inf, self.room))

    def take(self, index: Ints | Bools) -> "Sides":
        return Sides(self.rows.take(index), *(getattr(self, name)[index] for name in _ARRAYS))

    def nearest(self) -> Ints:
        """For each side, the nearest of its group."""
        order = np.lexsort((self.distance, self.group))
        ordered = self.group[order]
        return order[np.searchsorted(ordered, self.group)]

    def difference(self, index: Ints, other: Ints) -> sparse.csr_array:
        """The terms by which these sides' rows differ from those others'."""
        return self.rows.terms[index] - self.rows.terms[other]


_ARRAYS = ("sign", "group", "share", "std", "room")


def stack_sides(tables: Sequence[Sides]) -> Sides:
    if len(tables) == 1:
        return tables[0]
    arrays = (np.concatenate([getattr(table, name) for table in tables]) for name in _ARRAYS)
    return Sides(stack_tables([table.rows for table in tables]), *arrays)


@dataclass(frozen=True, eq=False)
class LimitsAtDispatch:
    """A problem's limits at one dispatch."""

    problem: Problem
    state: State
    widening: Floats  # of each listed row

    def room(self, rows: Rows) -> tuple[Floats, Floats]:
        """The room of each row above its mean, and below."""
        spare = self.problem.by_rating(self.widening)[rows.rating] + self.problem.grid.tolerance_mw
        mean = rows.terms @ self.state.mean
        return rows.upper + spare - mean, mean - rows.lower + spare

    def std(self, rows: Rows) -> Floats:
        return rows.spread.std(rows.terms @ self.state.share)

    def sides(self, rows: Rows, max_deviation: Floats) -> Sides:
        """The sides with less room than their row's `max_deviation`."""
        room = np.array(self.room(rows))
        is_lower, index = np.nonzero(room < max_deviation)
        near = rows.take(index)
        share = near.terms @ self.state.share
        group = np.where(is_lower, *groups_of(rows, index, share)[::-1])
        return Sides(near, 1.0 - 2 * is_lower, group, share, near.spread.std(share), room[is_lower, index])

    def unlisted(self, max_deviation: Floats) -> Iterator[Rows]:
        """In blocks, the rows that are not listed, and that deviations of this size could take beyond a bound."""
        problem = self.problem
        for rows in problem.near(self.state, max_deviation, self.widening):
            is_listed = np.isin(rows.key, problem.rows.key)
            yield rows.take(~is_listed) if is_listed.any() else rows


def limits_at(solution: Solution) -> LimitsAtDispatch:
    return LimitsAtDispatch(solution.problem, solution.state, solution.widening)
