"""The limits after an outage: on branches, and on the generators that pick up."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks
from ccopf.dc.model.limits.family import Cause, DispatchView, LargeFamily
from ccopf.dc.model.limits.rows import Rows, make_rows, stack_tables
from ccopf.dc.model.quantities import Quantities
from ccopf.dc.outages.factors import Loss
from ccopf.dc.outages.screen import Loading, Pairs, Screen, Security
from ccopf.network.names import branch_name, generator_name
from ccopf.results.diagnosis import Shortfall
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE, GENERATOR_AFTER_OUTAGE

OUTAGE = Cause(
    "outage",
    "No dispatch survives every outage, even at the forecast, so the wind's errors are not the cause.",
    "A dispatch survives every outage at the forecast, but not with the room that the wind's errors need.",
    "--overload-cost 1000 gets a dispatch anyway: a branch may then pass its emergency rating at 1,000 $/h a MW.",
)
PICK_UP = Cause(
    "pick_up",
    "The other generators cannot pick up a lost one's output, even at the forecast, so the wind's errors are not "
    "the cause.",
    "The other generators can pick up a lost one's output at the forecast, but not with the room that the wind's "
    "errors need.",
    "--shed-cost 1000 may get a dispatch anyway, by shedding load ahead of time; --overload-cost widens only branches.",
)


@dataclass(frozen=True, eq=False)
class OutageFamily(LargeFamily):
    """A member is a pair of an element and an outage. All of an element's pairs share its rating."""

    quantities: Quantities
    security: Security
    epsilon: float
    lacks_what: ClassVar[str]  # in a diagnosis

    def member(self, element: Ints, outage: Ints) -> Ints:
        return element * len(self.security.outages.name) + outage

    def pair(self, members: Ints) -> tuple[Ints, Ints]:
        """The element and the outage of each member."""
        return np.divmod(members, len(self.security.outages.name))

    def name(self, member: int) -> str:
        name_of = generator_name if self.kind.of_generator else branch_name
        return name_of(self.quantities.grid, member // len(self.security.outages.name))

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        element, outage = divmod(member, len(self.security.outages.name))
        row, lost = int(self.kind.case_rows(self.quantities.grid)[element]) + 1, self.security.outages.name[outage]
        text = f"{self.name(member)} lacks {lacking_mw:,g} MW {self.lacks_what} after the loss of {lost}"
        return [Shortfall(self.kind.name, row, lacking_mw, text, contingency=lost)]


@dataclass(frozen=True, eq=False)
class BranchOutageLimits(OutageFamily):
    """After each outage, each branch's flow stays within its emergency rating."""

    price: float = math.inf
    kind = BRANCH_AFTER_OUTAGE
    cause = OUTAGE
    lacks_what = "of emergency rating"

    def rows(self, members: Ints) -> Rows:
        branch, outage = self.pair(members)
        return _in_order(
            members, [self._rows(screen, screen.pairs(branch, outage)) for screen in self.security.screens]
        )

    def likely(self, view: DispatchView, closeness: float, count: int) -> Rows:
        screens = self.security.screens
        return stack_tables([self._rows(s, s.likely(self._loading(s, view), closeness, count)) for s in screens])

    def near(self, view: DispatchView) -> Iterator[Rows]:
        for screen in self.security.screens:
            for pairs in screen.near(self._loading(screen, view)):
                yield self._rows(screen, pairs)

    def _lost(self, screen: Screen) -> Ints:
        """The quantities that each of a screen's outages takes away."""
        loss = screen.loss
        return np.hstack([self.quantities.flow(loss.branches), self.quantities.generation(loss.generators)])

    def _loading(self, screen: Screen, view: DispatchView) -> Loading:
        branches, lost = np.arange(self.quantities.grid.branch_count), self._lost(screen)
        flows = self.quantities.flow(branches)
        room = self.security.emergency_mw + view.widening(branches) - view.reach[flows]
        return Loading(view.state.mean[flows], room, view.state.mean[lost], view.reach[lost])

    def _rows(self, screen: Screen, pairs: Pairs) -> Rows:
        """The flow after an outage is the flow before, plus a factor times each thing that is lost."""
        quantities, limit = self.quantities, self.security.emergency_mw[pairs.branch]
        quantity = np.column_stack([quantities.flow(pairs.branch), self._lost(screen)[pairs.outage]])
        weight = np.column_stack([np.ones(len(limit)), pairs.factors])
        member = self.member(pairs.branch, screen.loss.outage[pairs.outage])
        # A branch that loses one of its own circuits stands twice in its row, and gets one term for both.
        row, again = np.nonzero(quantity[:, 1:] == quantity[:, :1])
        weight[row, 0] += weight[row, again + 1]
        weight[row, again + 1] = 0
        terms = quantities.terms(quantity, weight)
        if len(row):
            terms.eliminate_zeros()
        return make_rows(quantities, member, terms, -limit, limit, self.epsilon, rating=pairs.branch)


class GeneratorOutageLimits(OutageFamily):
    """After a generator is lost, each unit that picks up a part of its output stays from Pmin to Pmax."""

    kind = GENERATOR_AFTER_OUTAGE
    cause = PICK_UP
    lacks_what = "to pick up its part"

    def rows(self, members: Ints) -> Rows:
        unit, outage = self.pair(members)
        parts = []
        for loss in self.security.generator_losses:
            here = np.isin(outage, loss.outage)
            parts.append(self._rows(loss, unit[here], np.searchsorted(loss.outage, outage[here])))
        return _in_order(members, parts)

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


def _in_order(members: Ints, parts: Sequence[Rows]) -> Rows:
    found = stack_tables(parts)
    order = np.argsort(found.key)
    return found.take(order[np.searchsorted(found.key, members, sorter=order)])
