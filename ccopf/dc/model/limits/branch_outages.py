"""After each outage, each branch's flow stays within its emergency rating."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Ints
from ccopf.dc.model.limits.family import Cause, DispatchView
from ccopf.dc.model.limits.outages import OutageFamily, in_order
from ccopf.dc.model.limits.rows import Rows, make_rows, stack_tables
from ccopf.dc.outages.screen import Loading, Pairs, Screen
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE

OUTAGE = Cause(
    "outage",
    "No dispatch survives every outage, even at the forecast, so the wind's errors are not the cause.",
    "A dispatch survives every outage at the forecast, but not with the room that the wind's errors need.",
    "--overload-cost 1000 gets a dispatch anyway: a branch may then pass its emergency rating at 1,000 $/h a MW.",
)


@dataclass(frozen=True, eq=False)
class BranchOutageLimits(OutageFamily):
    price: float = math.inf
    kind = BRANCH_AFTER_OUTAGE
    cause = OUTAGE
    lacks_what = "of emergency rating"

    def rows(self, members: Ints) -> Rows:
        branch, outage = self.pair(members)
        return in_order(members, [self._rows(screen, screen.pairs(branch, outage)) for screen in self.security.screens])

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
