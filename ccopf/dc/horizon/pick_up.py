"""The loss of a unit while the commitment is still open.

Those that run pick up in proportion to their ranges r, so the shares depend on u. With θ the part of its range that
each gives, and y_i = θ·u_i, which is linear for a binary u, these rows are necessary for every commitment:

    Σ r_i·y_i ≥ the lost output with its margin,    each output with its margin + r_i·y_i ≤ Pmax·u_i

The branches' limits after such a loss are left to the dispatch of each commitment, so the bound stays true.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, ratio, top_in_groups
from ccopf.chance.limits import FAR
from ccopf.dc.horizon.commitment import UnitColumns
from ccopf.dc.horizon.coupled import SoftRows
from ccopf.dc.horizon.linear import Linear, require
from ccopf.dc.horizon.units import Units
from ccopf.dc.model.limits.outages import BranchOutageLimits, GeneratorOutageLimits
from ccopf.dc.model.problem import Problem
from ccopf.network.contingencies import pick_up_range
from ccopf.solvers.highs import LinearProgram, Vertex


def losses_of_units(problem: Problem) -> dict[int, GeneratorOutageLimits]:
    return {n: family for n, family in problem.families.items() if isinstance(family, GeneratorOutageLimits)}


def without_losses_of_units(problem: Problem) -> Problem:
    if not losses_of_units(problem):
        return problem
    problem = problem.only(lambda family: not isinstance(family, GeneratorOutageLimits))
    families = dict(problem.families)
    for number, family in problem.families.items():
        if isinstance(family, BranchOutageLimits):
            screens = tuple(screen for screen in family.security.screens if not screen.loss.generators.size)
            families[number] = replace(family, security=replace(family.security, screens=screens))
            if not screens:
                del families[number]
    return replace(problem, families=families)


class PickUp(SoftRows):
    """Each period gains the rows of its worst loss, until no loss lacks any."""

    def __init__(
        self,
        program: LinearProgram,
        problems: Sequence[Problem],
        units: Units,
        operation: UnitColumns,
        tolerance: float,
    ) -> None:
        lost = [_lost_units(problem, units.place.shape[1]) for problem in problems]
        self.period, self.is_lost = np.repeat(np.arange(len(lost)), [len(table) for table in lost]), np.vstack(lost)
        super().__init__(program, len(self.period), tolerance)
        island = np.where(self.is_lost, units.island[self.period], -1)
        span = units.table([pick_up_range(problem.grid) for problem in problems])[self.period]
        self.span = np.where((units.island[self.period] == island.max(axis=1)[:, None]) & ~self.is_lost, span, 0)
        # The rows hold for a loss of output in one island, whose units all have limits.
        is_plain = (units.p_min[self.period] >= 0) & (island == island.max(axis=1)[:, None])
        self.is_missing = (is_plain | ~self.is_lost).all(axis=1) & np.isfinite(self.span).all(axis=1)
        self.span[~self.is_missing] = 0

        margin = units.table([_least_margin(problem) for problem in problems])
        self.on, self.peak = operation.on, operation.output + operation.alpha * margin
        self.headroom = operation.on * units.p_max - self.peak

    def refine(self, vertex: Vertex, with_fans: bool) -> int:
        on, peak, headroom = (table.at(vertex.value)[self.period] for table in (self.on, self.peak, self.headroom))
        running, lost = self.span * on, (peak * self.is_lost).sum(axis=1)
        given = running * ratio(lost, running.sum(axis=1))[:, None]
        excess = np.maximum((given - headroom * (running > 0)).max(axis=1), lost - running.sum(axis=1))
        failing = np.flatnonzero(self.is_missing & (excess > self.tolerance))
        failing = failing[top_in_groups(self.period[failing], excess[failing], 1)]
        for loss in failing:
            self._write(int(loss))
        return len(failing)

    def _write(self, loss: int) -> None:
        program, period, pool = self.program, self.period[loss], np.flatnonzero(self.span[loss])
        self.is_missing[loss] = False
        columns = program.add_columns(np.zeros(len(pool) + 1), 0, 1)
        theta, y, on = Linear.of(columns[:1]), Linear.of(columns[1:]), self.on[period, pool]
        require(program, y - theta)
        require(program, theta + on - y, upper=1)
        given = y * self.span[loss, pool]
        require(program, given - self.headroom[period, pool])
        lost = self.peak[period, self.is_lost[loss]].total()
        require(program, lost - given.total() - self.slack_of(np.array([loss])))


def _lost_units(problem: Problem, count: int) -> Bools:
    """A row for each outage that takes a unit, and a column for each generator of the case."""
    tables = [np.zeros((0, count), dtype=bool)]
    for family in losses_of_units(problem).values():
        for loss in family.security.generator_losses:
            tables.append((problem.grid.generator_row[loss.generators][:, :, None] == np.arange(count)).any(axis=1))
    return np.vstack(tables)


def _least_margin(problem: Problem) -> Floats:
    """For each generator, the MW above its mean that any unit needs for α = 1, before a loss or after one."""
    count, island = problem.grid.generator_count, problem.grid.generator_island
    own, far = problem.rows.take(np.arange(count)), np.full(count, FAR)
    tables = [own]
    for number, family in losses_of_units(problem).items():
        rating = problem.keys_of(number, np.arange(count))
        tables.append(replace(own, key=rating, rating=rating, epsilon=np.full(count, family.epsilon)))
    least = np.full(problem.grid.island_count, np.inf)
    for rows in tables:
        np.minimum.at(least, island, problem.rule(rows).support(np.arange(count), far, np.ones(count)).on_share)
    return least[island]
