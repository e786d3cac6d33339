"""How often some limit fails on past errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks, ratio
from ccopf.dc.joint.sides import Standing
from ccopf.dc.joint.union import Estimate
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.sampled import PastErrors
from ccopf.dc.model.quantities import State
from ccopf.uncertainty.binomial import upper_bound

CLOSE = 0.8  # of its room: a row that no sample takes this far is not looked at


@dataclass(frozen=True, eq=False)
class Replay:
    """Deviations are counted in each row's own room, so that one above 1 is a violation."""

    past: PastErrors

    def usage(self, standing: Standing) -> Iterator[tuple[Rows, Floats]]:
        """In blocks, the rows that come close, each with the part of its room that each sample uses."""
        errors = self.past.errors
        for rows in self._close_rows(standing):
            share = rows.terms @ standing.state.share
            above, below = standing.bounds(rows)
            for part in blocks(len(rows), BLOCK_NUMBERS // 4 // max(errors.shape)):
                index = np.arange(part.start, part.stop)
                moves = rows.weights(self.past.quantities, index, share[part]) @ errors.T
                yield rows.take(index), np.maximum(moves / above[part, None], -moves / below[part, None])

    def rate(self, standing: Standing) -> Estimate:
        has_failed = np.zeros(self.past.count, dtype=bool)
        for _, used in self.usage(standing):
            has_failed |= (used > 1).any(axis=0)
        rate = float(has_failed.mean())
        worth = self.past.history.effective_samples(rate)
        return Estimate(rate, 1 - float(upper_bound(1 - rate, worth, 0.975)), float(upper_bound(rate, worth, 0.975)))

    def _close_rows(self, standing: Standing) -> Iterator[Rows]:
        listed, reach = standing.problem.rows, self._reach(standing.state) / CLOSE
        yield listed.take(np.minimum(*standing.bounds(listed)) < abs(listed.terms) @ reach)
        for rows in standing.unlisted(reach):
            sides = standing.sides(rows, abs(rows.terms) @ reach)
            each, leader = np.arange(len(sides)), sides.leader()
            can_pass_leader = sides.room - sides.room[leader] < abs(sides.difference(each, leader)) @ reach - 1e-9
            yield sides.rows.take((leader == each) | (can_pass_leader & (sides.group >= 0)))

    def _reach(self, state: State) -> Floats:
        """No sample moves a quantity further than this."""
        quantities = self.past.quantities
        exposure, none = quantities.exposure, np.zeros(quantities.controls.count)
        along = exposure.siting.total_std[quantities.island] * state.share - quantities.join(exposure.aligned, none)
        of_totals, of_residuals = self._extremes
        return np.abs(along) * of_totals[quantities.island] + quantities.join(of_residuals, none)

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        """The largest |Ω|/σ_Ω of each island, and the largest flow on each branch that Ω does not explain."""
        exposure, errors = self.past.quantities.exposure, self.past.errors
        grid, siting = exposure.grid, exposure.siting
        islands: Ints = np.arange(grid.island_count)
        totals = ratio((siting.island == islands[:, None]) @ errors.T, siting.total_std[:, None])
        residual = np.zeros(grid.branch_count)
        for part in blocks(len(errors), BLOCK_NUMBERS // (grid.bus_count + grid.branch_count)):
            flows = exposure.network.transfer(grid.placement(siting.bus) @ errors[part].T)
            flows -= exposure.aligned[:, None] * totals[grid.branch_island, part]
            residual = np.maximum(residual, np.abs(flows).max(axis=1))
        return np.abs(totals).max(axis=1), residual
