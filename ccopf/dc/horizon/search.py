"""The search for a commitment, by outer approximation. HiGHS cannot add cuts while it branches, so in turn:

1. Solve the relaxation by cuts. Its cost is a lower bound.
2. Pick a commitment: at first by diving, then by branch and bound among the units on which the best schedule and the
   relaxation differ, and then among all, which raises the bound.
3. Dispatch it exactly. If the gap is still open, add the cuts that the relaxation lacks at that commitment.
"""

import itertools
import logging
from collections.abc import Callable, Iterator

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.horizon.dispatch import Dispatch, PeriodModels, Proposal
from ccopf.dc.horizon.dive import WHOLE, dive
from ccopf.dc.horizon.linear import Linear, require
from ccopf.dc.horizon.model import relative_gap
from ccopf.dc.horizon.program import PlanProgram
from ccopf.dc.model.solution import WarmStart
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import IntegerSearch, Vertex

log = logging.getLogger(__name__)

MAX_COMMITMENTS = 60
LEAST_GAP = 1e-7  # a smaller one is rounding
LEANINGS = (0.5, 0.0)  # of the dives
TOLERANCE_A_GAP = 0.01  # the relaxation's cuts are refined to this times the gap, as a part of a typical unit's Pmax
OWN_GAP = 0.97  # of the gap, for branch and bound. The rest is for what the cuts leave out
NEAR_GAP, NEAR_NODES = 0.2, 200  # likewise, and its nodes, among the undecided units
SEARCH_TIME = 0.8  # of what is left. The rest is for the dispatch


class CommitmentSearch:
    def __init__(
        self, periods: PeriodModels, switchable: Bools, clock: Clock, progress: Callable[[float], None]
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
        self._ruled_out: list[tuple[Ints, Floats]] = []  # integer columns and their values, until they get their rows
        self._failed: Dispatch | None = None

    def run(self, best: Dispatch | None = None, until_any: bool = False) -> None:
        """From the `best` so far, until the gap is closed or the time is up; or only until there is any schedule."""
        self.best, self._until_any = best, until_any
        if best:
            self._best_integers = best.proposal.on[:, self.master.switchable].ravel() * 1.0
        try:
            self._search()
        except OutOfTime:
            if self.best is None:
                raise

    def least_slack(self) -> Proposal:
        """A commitment that comes near to holding every limit."""
        master, clock = self.master, Clock()
        relaxed = master.least_slack(clock)
        dives = [dive(master, relaxed, master.on_bounds, clock, leaning) for leaning in LEANINGS]
        if not any(dives):
            raise SolverError("no commitment was found that keeps the minimum times and has a unit that responds")
        return self._proposal(min(filter(None, dives), key=lambda vertex: vertex.objective))

    @property
    def _integers(self) -> Ints:
        return np.concatenate([self.master.on_column.ravel(), self._modes])

    @property
    def _target(self) -> float:
        """The objective that would close the gap."""
        return (self.lower_bound + OWN_GAP * self.gap * abs(self.lower_bound)) / self.master.dollars(1.0)

    @property
    def _is_done(self) -> bool:
        if self.best is None:
            return self.lower_bound == np.inf
        return self._until_any or relative_gap(self.best.cost, self.lower_bound) <= max(self.gap, LEAST_GAP)

    def _search(self) -> None:
        master = self.master
        relaxed = master.optimum(self.clock)
        if not master.holds(relaxed) and self.best is None:
            self.lower_bound = np.inf
            return
        self.lower_bound = master.dollars(relaxed.objective)
        log.info("the relaxation costs %.2f", self.lower_bound)
        self._relaxed_on = relaxed.value[master.on_column]
        if self._is_done:
            return
        for picked in itertools.islice(self._candidates(relaxed), MAX_COMMITMENTS):
            if picked and not self._is_done:
                self._try(picked)
            if self._is_done:
                return

    def _candidates(self, relaxed: Vertex) -> Iterator[Vertex | None]:
        master, clock = self.master, self.clock
        if master.switchable.any():
            for leaning in LEANINGS:
                yield dive(master, relaxed, master.on_bounds, clock, leaning, self._target)
            while (bounds := self._with_more_running()) is not None:
                master.bound_on(bounds)
                yield dive(master, master.least_slack(clock), bounds, clock)
            if self.best:
                on = self.best.proposal.on[:, master.switchable]
                yield self._pick(np.where((np.abs(self._relaxed_on - on) > WHOLE).any(axis=0), master.on_bounds, on))
        while picked := self._pick(None):
            yield picked

    def _pick(self, bounds: Floats | None) -> Vertex | None:
        """A commitment within these bounds on u. With none, the search also raises the lower bound."""
        master, is_whole = self.master, bounds is None
        if is_whole:
            master.add_all_controls()
            while self._ruled_out:
                columns, whole = self._ruled_out.pop()
                require(master.program, (Linear.of(columns) * (1 - 2 * whole)).total(), 1 - whole.sum(), np.inf)
        lower, upper = (master.on_bounds if bounds is None else bounds).reshape(2, -1)
        slack = master.slack_columns
        search = IntegerSearch(
            integers=self._integers,
            bounded=np.concatenate([master.on_column.ravel(), slack]),
            lower=np.concatenate([lower, 0 * slack]),
            upper=np.concatenate([upper, 0 * slack]),
            gap=self.gap * (OWN_GAP if is_whole else NEAR_GAP),
            target=self._target,
            nodes=IntegerSearch.nodes if is_whole else NEAR_NODES,
            start=self._best_integers,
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

    def _try(self, picked: Vertex) -> None:
        """Dispatch a commitment, and learn from it."""
        master, proposal = self.master, self._proposal(picked)
        whole = np.round(picked.value[self._integers]) + 0.0
        self._failed = None
        if not master.holds(picked) or (self.best and master.dollars(picked.objective) >= self.best.cost):
            return
        # The first schedule is worth a little more time than was given.
        found = self.periods.dispatch(proposal, self.clock if self.best else Clock())
        log.info("a commitment costs %.2f in the relaxation, and %.2f", master.dollars(picked.objective), found.cost)
        if found.holds and (self.best is None or found.cost < self.best.cost):
            self.best, self._best_integers = found, whole
            self._report(found.cost, self.lower_bound)
        if self._is_done:
            return

        master.bound_on(np.array([proposal.on[:, master.switchable]] * 2, dtype=float))
        fixed = master.least_slack(self.clock)
        master.bound_on(master.on_bounds)
        if self._has_more_modes(found):
            self._best_integers = None
            return
        # Where the cuts cannot show what a commitment costs, as after the loss of a unit, it is ruled out by name.
        unseen = relative_gap(found.cost, master.dollars(fixed.objective)) if found.holds else np.inf
        is_blind = master.holds(fixed) and unseen > self.gap / 2 and not len(self._modes)
        if is_blind or whole.tobytes() in self._tried:
            self._ruled_out.append((self._integers, whole))
        self._tried.add(whole.tobytes())
        self._failed = found if is_blind and self.best is None else None

    def _has_more_modes(self, found: Dispatch) -> bool:
        """Make whole the modes of the stores, once wasting their energy has been seen to pay."""
        stores = self.master.stores
        if stores is None or len(self._modes) or not stores.has_losses.any():
            return False
        cost = found.cost if found.holds else np.inf
        if found.lower_bound < cost - 1e-7 * abs(found.lower_bound):
            self._modes = stores.mode_column[:, stores.has_losses].ravel()
        return bool(len(self._modes))

    def _with_more_running(self) -> Floats | None:
        """Bounds on u that keep the commitment that has just failed, and add units in the periods where it did."""
        if (failed := self._failed) is None:
            return None
        master, (lower, upper) = self.master, self.master.on_bounds
        on = failed.proposal.on[:, master.switchable]
        fails = np.array([search.is_relaxed(failed.vertex) for search in failed.program.searches])
        is_spare = fails[:, None] & (on < upper) & master.units.is_available[:, master.switchable].all(axis=0)
        merit = np.where(is_spare, self._relaxed_on + 1e-6 * master.units.p_max[:, master.switchable], -1)
        more = is_spare & (np.argsort(np.argsort(-merit, axis=1), axis=1) < 2 ** (len(self._tried) - 1))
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
