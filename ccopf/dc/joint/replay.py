"""How often some limit fails on past errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks, ratio
from ccopf.dc.joint.aloe import Estimate
from ccopf.dc.joint.sides import LimitsAtDispatch
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.sampled import PastErrors
from ccopf.dc.model.quantities import State
from ccopf.uncertainty.binomial import upper_bound

CLOSE = 0.8  # of its room: a row that no sample takes this far is not looked at


@dataclass(frozen=True, eq=False)
class HistoryReplay:
    """Deviations are counted in each row's own room, so that one above 1 is a violation."""

    past: PastErrors

    def loading(self, limits: LimitsAtDispatch) -> Iterator[tuple[Rows, Floats]]:
        """In blocks, the rows that come close, each with the part of its room that each sample uses."""
        errors = self.past.errors
        for rows in self._close_rows(limits):
            share = rows.terms @ limits.state.share
            above, below = limits.room(rows)
            for part in blocks(len(rows), BLOCK_NUMBERS // 4 // max(errors.shape)):
                index = np.arange(part.start, part.stop)
                moves = rows.weights(self.past.quantities, index, share[part]) @ errors.T
                yield rows.take(index), np.maximum(moves / above[part, None], -moves / below[part, None])

    def rate(self, limits: LimitsAtDispatch) -> Estimate:
        has_failed = np.zeros(self.past.count, dtype=bool)
        for _, loading in self.loading(limits):
            has_failed |= (loading > 1).any(axis=0)
        rate = float(has_failed.mean())
        effective = self.past.history.effective_samples(rate)
        low, high = 1 - float(upper_bound(1 - rate, effective, 0.975)), float(upper_bound(rate, effective, 0.975))
        return Estimate(rate, low, high)

    def _close_rows(self, limits: LimitsAtDispatch) -> Iterator[Rows]:
        listed, max_deviation = limits.problem.rows, self._max_deviation(limits.state) / CLOSE
        yield listed.take(np.minimum(*limits.room(listed)) < abs(listed.terms) @ max_deviation)
        for rows in limits.unlisted(max_deviation):
            sides = limits.sides(rows, abs(rows.terms) @ max_deviation)
            each, nearest = np.arange(len(sides)), sides.nearest()
            most_apart = abs(sides.difference(each, nearest)) @ max_deviation
            can_fail_first = sides.room - sides.room[nearest] < most_apart - 1e-9
            yield sides.rows.take((nearest == each) | (can_fail_first & (sides.group >= 0)))

    def _max_deviation(self, state: State) -> Floats:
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
