"""After a generator is lost, each unit that picks up a part of its output stays from Pmin to Pmax."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks
from ccopf.dc.model.limits.family import Cause, DispatchView
from ccopf.dc.model.limits.outages import OutageFamily, in_order
from ccopf.dc.model.limits.rows import Rows, make_rows, stack_tables
from ccopf.dc.outages.factors import Loss
from ccopf.results.kinds import GENERATOR_AFTER_OUTAGE

PICK_UP = Cause(
    "pick_up",
    "The other generators cannot pick up a lost one's output, even at the forecast, so the wind's errors are not "
    "the cause.",
    "The other generators can pick up a lost one's output at the forecast, but not with the room that the wind's "
    "errors need.",
    "--shed-cost 1000 may get a dispatch anyway, by shedding load ahead of time; --overload-cost widens only branches.",
)


@dataclass(frozen=True, eq=False)
class GeneratorOutageLimits(OutageFamily):
    kind = GENERATOR_AFTER_OUTAGE
    cause = PICK_UP
    lacks_what = "to pick up its part"

    def rows(self, members: Ints) -> Rows:
        unit, outage = self.pair(members)
        parts = []
        for loss in self.security.generator_losses:
            here = np.isin(outage, loss.outage)
            parts.append(self._rows(loss, unit[here], np.searchsorted(loss.outage, outage[here])))
        return in_order(members, parts)

    def likely(self, view: DispatchView, closeness: float, count: int) -> Rows:
        parts = []
        for loss, units, excess in self._bounds(view):
            kept = min(count, excess.shape[1])
            worst = np.argpartition(-excess, kept - 1, axis=1)[:, :kept]
            # A generator's range is no measure of its closeness: most of them run near one of their limits.
            at, rank = np.nonzero(np.take_along_axis(excess, worst, axis=1) > -closeness * view.reach.max())
            parts.append(self._rows(loss, units[at], worst[at, rank]))
        return stack_tables(parts)

    def near(self, view: DispatchView) -> Iterator[Rows]:
        for loss, units, excess in self._bounds(view):
            at, outage = np.nonzero(excess > 0)
            yield self._rows(loss, units[at], outage)

    def _bounds(self, view: DispatchView) -> Iterator[tuple[Loss, Ints, Floats]]:
        """For blocks of units, the most by which each can pass a limit after each outage."""
        quantities, limits = self.quantities, self.quantities.grid.generators
        mean, reach = view.state.mean, view.reach
        for loss in self.security.generator_losses:
            lost, outages = quantities.generation(loss.generators), np.arange(len(loss.outage))
            for part in blocks(quantities.grid.generator_count, BLOCK_NUMBERS // 8 // lost.size):
                units = np.arange(part.start, part.stop)
                own = quantities.generation(units)[:, None]
                shares = loss.pick_up(units[:, None], outages)
                output = mean[own] + (shares * mean[lost]).sum(axis=2)
                beyond = np.maximum(output - limits.p_max[units, None], limits.p_min[units, None] - output)
                excess = beyond + reach[own] + (shares * reach[lost]).sum(axis=2) - view.widening(units)[:, None]
                is_running = (units[:, None, None] != loss.generators).all(axis=2)
                yield loss, units, np.where(is_running & shares.any(axis=2), excess, -np.inf)

    def _rows(self, loss: Loss, unit: Ints, outage: Ints) -> Rows:
        quantities, limits = self.quantities, self.quantities.grid.generators
        quantity = quantities.generation(np.column_stack([unit, loss.generators[outage]]))
        terms = quantities.terms(quantity, np.column_stack([np.ones(len(unit)), loss.pick_up(unit, outage)]))
        member = self.member(unit, loss.outage[outage])
        return make_rows(quantities, member, terms, limits.p_min[unit], limits.p_max[unit], self.epsilon, rating=unit)
