"""The search for a commitment, by outer approximation. HiGHS cannot add cuts while it branches, so in turn:

1. Solve the relaxation by cuts. Its cost is a lower bound.
2. Pick a commitment by branch and bound on those cuts: at first among the units that the relaxation leaves undecided,
   and then among all, which raises the bound.
3. Dispatch it exactly. If the gap is still open, add the cuts that the relaxation lacks at that commitment.
"""

import logging
from collections.abc import Callable

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.horizon.dispatch import Dispatch, GaussianPeriods, Proposal
from ccopf.dc.horizon.linear import Linear, require
from ccopf.dc.horizon.model import relative_gap
from ccopf.dc.horizon.program import PlanProgram
from ccopf.dc.model.solution import WarmStart
from ccopf.errors import OutOfTime
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import IntegerSearch, Vertex

log = logging.getLogger(__name__)

MAX_COMMITMENTS = 60
WHOLE = 1e-4  # a u this near to 0 or 1 is decided
TOLERANCE_A_GAP = 0.01  # the relaxation's cuts are refined to this times the gap, as a part of a typical unit's Pmax
OWN_GAP = 0.9  # of the gap, for branch and bound. The rest is for what the cuts leave out
NEAR_GAP, NEAR_NODES = 0.2, 200  # likewise, and its nodes, among the undecided units
SEARCH_TIME = 0.8  # of what is left. The rest is for the dispatch


class CommitmentSearch:
    def __init__(
        self, periods: GaussianPeriods, switchable: Bools, clock: Clock, progress: Callable[[float], None]
    ) -> None:
        self.periods, self.clock, self.progress, self.gap = periods, clock, progress, periods.horizon.gap
        size = (
            np.median(periods.horizon.requests[0].exposure.grid.case.generators.p_max[switchable])
            if switchable.any()
            else 0
        )
        self.master = periods.relaxation(switchable, TOLERANCE_A_GAP * min(self.gap, 0.01) * min(size, 1000))
        self.best: Dispatch | None = None
        self.lower_bound = -np.inf  # $. It is infinite once there can be no schedule
        self._modes = np.zeros(0, dtype=np.int64)  # the stores' modes that must be whole; the others have been so far
        self._best_integers: Floats | None = None
        self._tried: set[bytes] = set()

    def run(self) -> None:
        """Until the gap is closed or the time is up."""
        try:
            self._search()
        except OutOfTime:
            if self.best is None:
                raise

    def least_slack(self) -> Proposal:
        """The commitment that comes nearest to holding every limit."""
        master = self.master
        master.add_all_controls()
        master.least_slack(self.clock)
        none = np.zeros(0)
        search = IntegerSearch(self._integers, self._integers[:0], none, none, max(self.gap, 0.01), nodes=NEAR_NODES)
        picked, _ = master.program.branch_and_bound(search, SEARCH_TIME * self.clock.remaining(), lambda *_: None)
        if picked is None:
            raise self.clock.expired()
        return self._proposal(picked)

    @property
    def _integers(self) -> Ints:
        return np.concatenate([self.master.on_column.ravel(), self._modes])

    @property
    def _is_done(self) -> bool:
        if self.best is None:
            return self.lower_bound == np.inf
        return relative_gap(self.best.cost, self.lower_bound) <= max(self.gap, 1e-7)

    def _search(self) -> None:
        master = self.master
        relaxed = master.optimum(self.clock)
        if not master.holds(relaxed):
            self.lower_bound = np.inf
            return
        self.lower_bound = master.dollars(relaxed.objective)
        log.info("the relaxation costs %.2f", self.lower_bound)
        u = relaxed.value[master.on_column]
        is_free = (np.abs(u - np.round(u)) > WHOLE).any(axis=0)
        bounds: Floats | None = np.where(is_free, master.on_bounds, np.round(u))
        for _ in range(MAX_COMMITMENTS):
            picked = self._pick(bounds)
            if picked is None and bounds is None:
                return
            bounds = None
            if picked is not None and not self._is_done:
                bounds = self._try(picked, u)
            if self._is_done:
                return

    def _pick(self, bounds: Floats | None) -> Vertex | None:
        """A commitment within these bounds on u. With none, the search also raises the lower bound."""
        master, is_whole = self.master, bounds is None
        if is_whole:
            master.add_all_controls()
        lower, upper = (master.on_bounds if bounds is None else bounds).reshape(2, -1)
        slack = master.slack_columns
        enough = self.lower_bound / master.dollars(1.0)
        search = IntegerSearch(
            integers=self._integers,
            bounded=np.concatenate([master.on_column.ravel(), slack]),
            lower=np.concatenate([lower, 0 * slack]),
            upper=np.concatenate([upper, 0 * slack]),
            gap=self.gap * (OWN_GAP if is_whole else NEAR_GAP),
            target=enough + OWN_GAP * self.gap * abs(enough),
            nodes=IntegerSearch.nodes if is_whole else NEAR_NODES,
            start=self._best_integers if is_whole else None,
        )

        def watch(objective: float, bound: float) -> None:
            self._report(master.dollars(objective), master.dollars(bound) if is_whole else -np.inf)

        picked, bound = master.program.branch_and_bound(search, SEARCH_TIME * self.clock.remaining(), watch)
        if is_whole:
            # The commitments that were ruled out by name cost no less than the best.
            self.lower_bound = max(
                self.lower_bound, min(master.dollars(bound), self.best.cost if self.best else np.inf)
            )
            if picked is None and not self._is_done:
                raise self.clock.expired()
        log.info("picked %s, bound %.2f", picked and master.dollars(picked.objective), master.dollars(bound))
        return picked

    def _try(self, picked: Vertex, relaxed_on: Floats) -> Floats | None:
        """Dispatch a commitment, and learn from it. Returns bounds on u within which to look next, if it knows any."""
        master, proposal = self.master, self._proposal(picked)
        whole = np.round(picked.value[self._integers]) + 0.0
        # The first schedule is worth a little more time than was given.
        found = self.periods.dispatch(proposal, self.clock if self.best else Clock())
        log.info("dispatched %.2f %s", found.cost, found.holds)
        if found.holds and (self.best is None or found.cost < self.best.cost):
            self.best, self._best_integers = found, whole
            self._report(found.cost, self.lower_bound)
        if self._is_done:
            return None

        on = np.round(picked.value[master.on_column])
        fixed = master.at_commitment(on, self.clock)
        if self._has_more_modes(picked, found):
            self._best_integers = None
            return None
        is_known = whole.tobytes() in self._tried
        self._tried.add(whole.tobytes())
        is_blind = master.holds(fixed) and (
            not found.holds or relative_gap(found.cost, master.dollars(fixed.objective)) > self.gap / 2
        )
        if is_known or (is_blind and not len(self._modes)):
            ones = Linear.of(self._integers) * (1 - 2 * whole)
            require(master.program, ones.total(), lower=1 - whole.sum(), upper=np.inf)
        if self.best is None and is_blind:
            return self._with_more_running(on, found, relaxed_on)
        return None

    def _has_more_modes(self, picked: Vertex, found: Dispatch) -> bool:
        """Make whole the modes of the stores, once wasting their energy has been seen to pay."""
        stores = self.master.stores
        if stores is None or len(self._modes) or not stores.has_losses.any():
            return False
        cost = found.cost if found.holds else np.inf
        if found.lower_bound < cost - 1e-7 * abs(found.lower_bound):
            self._modes = stores.mode_column[:, stores.has_losses].ravel()
        return bool(len(self._modes))

    def _with_more_running(self, on: Floats, found: Dispatch, relaxed_on: Floats) -> Floats | None:
        """For a commitment that fails after the loss of a unit: keep it, and add units where it fails."""
        lower, upper = self.master.on_bounds
        fails = np.array([search.is_relaxed(found.vertex) for search in found.program.searches])
        is_spare = fails[:, None] & (on < upper)
        size = self.master.units.p_max[:, self.master.switchable]
        rank = np.argsort(np.argsort(-np.where(is_spare, relaxed_on + 1e-6 * size, -1), axis=1), axis=1)
        more = is_spare & (rank < 2 ** (len(self._tried) - 1))
        return np.array([np.maximum(lower, on + more), upper]) if more.any() else None

    def _proposal(self, picked: Vertex) -> Proposal:
        master = self.master
        on = master.units.is_available.copy()
        on[:, master.switchable] = picked.value[master.on_column] > 0.5
        warm_starts = [_warm_start(master, picked, t, on[t]) for t in range(len(on))]
        modes = picked.value[master.stores.mode_column] > 0.5 if master.stores and len(self._modes) else None
        return Proposal(on, warm_starts, modes)

    def _report(self, cost: float, lower_bound: float) -> None:
        cost = min(cost, self.best.cost if self.best else np.inf)
        self.progress(relative_gap(cost, max(lower_bound, self.lower_bound)) if cost < np.inf else np.inf)


def _warm_start(master: PlanProgram, picked: Vertex, period: int, is_on: Bools) -> WarmStart:
    block = master.blocks[period]
    problem, (output, alpha) = block.problem, block.dispatch(picked)
    is_kept = np.ones(len(output), dtype=bool)
    is_kept[: problem.grid.generator_count] = is_on[problem.grid.generator_row]
    # The loss of a unit that is off is no outage, so the families of outages may get other numbers.
    keys = problem.rows.key[block.monitored[:0] if master.pick_ups else block.monitored]
    return WarmStart(keys, output[is_kept], alpha[is_kept])
