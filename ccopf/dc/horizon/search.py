"""The search for a commitment, by outer approximation. HiGHS cannot add cuts while it branches, so in turn:

1. Solve the relaxation by cuts. Its cost is a lower bound.
2. Pick a commitment: at first by diving, then by branch and bound near the best schedule, and then among all
   commitments, which raises the bound.
3. Dispatch it exactly. If the gap is still open, add the cuts that the relaxation lacks at that commitment.
"""

import itertools
import logging
from collections.abc import Callable, Iterator

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.horizon.dispatch import PeriodModels, PlanDispatch, Proposal
from ccopf.dc.horizon.dive import WHOLE, dive
from ccopf.dc.horizon.linear import Linear, require
from ccopf.dc.horizon.model import relative_gap
from ccopf.dc.horizon.relaxation import OpenProgram
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import IntegerSearch, Vertex

log = logging.getLogger(__name__)

MAX_COMMITMENTS, MOST_FITS = 200, 3
MOST_RULED_OUT = 3000  # commitments, times the integers in each
LEAST_GAP = 1e-7  # a smaller one is rounding
DIVES = ((0.3, 0.25), (0.5, 0.0))  # the leaning and the haste of each
HOPELESS = 4.0  # times the gap: a dive that ends this far off is not followed by another
OWN_GAP = 0.97  # of the gap, for branch and bound. The rest is for what the cuts leave out
NEAR_GAP, NEAR_NODES = 0.2, 20  # likewise, and its nodes, near the best schedule
WITHIN_REACH = 1.4  # times the gap
CLEARLY = 0.25  # of the gap
WINDOW = 12  # periods in which all units are searched again
SEARCH_TIME = 0.8  # of what is left. The rest is for the dispatch


class CommitmentSearch:
    def __init__(
        self, periods: PeriodModels, switchable: Bools, clock: Clock, progress: Callable[[float], None]
    ) -> None:
        self.periods, self.clock, self.progress, self.gap = periods, clock, progress, periods.horizon.gap
        self.master = OpenProgram(periods, switchable)
        self.best: PlanDispatch | None = None
        self.lower_bound = -np.inf  # $. It is infinite once there can be no schedule
        self.was_cut_short = False
        self._modes = np.zeros(0, dtype=np.int64)  # the stores' modes that must be whole; the others have been so far
        self._best_integers: Floats | None = None
        self._tried: set[bytes] = set()
        self._ruled_out: list[tuple[Ints, Floats]] = []  # integer columns and their values
        self._failed: PlanDispatch | None = None

    def run(self, best: PlanDispatch | None = None, until_any: bool = False, until_better: bool = False) -> None:
        """From the `best` so far, until the gap is closed or the time is up.

        While the farms' caps may still move, it goes on only `until_any` schedule is found, and its bound is none.
        With `until_better`, a clearly better schedule ends it before the next of its slower steps.
        """
        self.best, self._until_any = best, until_any
        self._enough = best.cost - CLEARLY * self.gap * abs(best.cost) if best and until_better else -np.inf
        if best:
            self._best_integers = self.master.counts(best.proposal.on).ravel()
        try:
            self._search()
        except OutOfTime:
            if self.best is None:
                raise

    def least_slack(self) -> Proposal:
        """A commitment that comes near to holding every limit."""
        master, clock = self.master, Clock()
        relaxed = master.least_slack(clock)
        dives = [dive(master, relaxed, master.on_bounds, clock, leaning) for leaning, _ in DIVES]
        if not any(dives):
            raise SolverError("no commitment was found that keeps the minimum times and has a unit that responds")
        nearest = min(filter(None, dives), key=lambda vertex: vertex.objective)
        return master.proposal(master.program.padded(nearest), with_modes=False)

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
        clock = Clock() if self.best else self.clock  # a schedule must have its bound
        relaxed = master.first_optimum(clock)
        for _ in range(0 if self._until_any else MOST_FITS):
            if not master.fit_margins(relaxed):
                break
            relaxed = master.optimum(clock)
        if not master.holds(relaxed) and self.best is None:
            if self._until_any:  # the dispatch may find other caps, at which it holds
                found = self.periods.dispatch(self.least_slack(), Clock())
                self.best = found if found.holds else None
            self.lower_bound = np.inf
            return
        self.lower_bound = master.dollars(relaxed.objective)
        log.debug("the relaxation costs %.2f", self.lower_bound)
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
            for leaning, haste in DIVES:
                yield dive(master, relaxed, master.on_bounds, clock, leaning, self._target, haste)
                if self.best and relative_gap(self.best.cost, self.lower_bound) > HOPELESS * self.gap:
                    break
            if self._has_enough():
                return
            master.refine_to(master.tolerance_for_gap)
            while (bounds := self._with_more_running()) is not None:
                master.bound_on(bounds)
                yield dive(master, master.least_slack(clock), bounds, clock)
            on = self._best_on if self.best else None
            master.fit_margins(master.program.padded(relaxed))
            master.prepare_for_branching(on, self.gap * abs(self.lower_bound), clock)
        master.add_all_controls()
        if self.best and master.switchable.any():
            yield from self._nearby()
            if self._has_enough():
                return
        written = 0
        while picked := self._pick(None):
            yield picked
            # Ruling commitments out one by one closes the gap only where there are few.
            is_futile = len(self._ruled_out) * len(self._integers) > MOST_RULED_OUT and self.best is not None
            if self._ruled_out[written:] and (is_futile or master.units.copies.max() > 1):
                return
            for columns, whole in self._ruled_out[written:]:
                require(master.program, (Linear.of(columns) * (1 - 2 * whole)).total(), 1 - whole.sum(), np.inf)
            written = len(self._ruled_out)

    def _has_enough(self) -> bool:
        self.was_cut_short = self.best is not None and self.best.cost < self._enough
        return self.was_cut_short

    def _nearby(self) -> Iterator[Vertex | None]:
        """Small searches around the best schedule: in a few periods at a time, and among a few units."""
        period = np.arange(len(self._relaxed_on))[:, None]
        if self.best and relative_gap(self.best.cost, self.lower_bound) < WITHIN_REACH * self.gap:
            yield self._if_new(self._pick(None, nodes=1))  # HiGHS's cuts at its root raise the bound a little
        for start in range(0, len(period) - WINDOW // 2, WINDOW // 2) if len(period) > WINDOW else ():
            yield self._pick_within((start <= period) & (period < start + WINDOW))
        if self._has_enough():
            return
        best, differs = self.best, np.abs(self._relaxed_on - self._best_on).max(axis=0) > WHOLE
        yield (picked := self._pick_within(differs))
        if picked and self.best is best:  # it cost more than it seemed, and the cuts now show why
            yield self._pick_within(differs)

    @property
    def _best_on(self) -> Floats:
        assert self.best is not None
        return self.master.counts(self.best.proposal.on)

    def _pick_within(self, is_free: Bools) -> Vertex | None:
        return self._if_new(self._pick(np.where(is_free, self.master.on_bounds, self._best_on), NEAR_NODES))

    def _if_new(self, picked: Vertex | None) -> Vertex | None:
        return None if picked and (picked.value[self._integers].round() + 0.0).tobytes() in self._tried else picked

    def _pick(self, bounds: Floats | None, nodes: int = IntegerSearch.nodes) -> Vertex | None:
        """A commitment within these bounds on u. With none, the search also raises the lower bound."""
        master, is_whole = self.master, bounds is None
        lower, upper = (master.on_bounds if bounds is None else bounds).reshape(2, -1)
        slack = master.slack_columns
        search = IntegerSearch(
            integers=self._integers,
            bounded=np.concatenate([master.on_column.ravel(), slack]),
            lower=np.concatenate([lower, 0 * slack]),
            upper=np.concatenate([upper, 0 * slack]),
            gap=self.gap * (OWN_GAP if is_whole else NEAR_GAP),
            target=self._target,
            nodes=nodes,
            start=self._best_integers,
            seeks_solutions=not is_whole or self.best is None,
        )

        def watch(objective: float, bound: float) -> None:
            self._report(master.dollars(objective), master.dollars(bound) if is_whole else -np.inf)

        picked, bound = master.program.branch_and_bound(search, SEARCH_TIME * self.clock.remaining(), watch)
        if is_whole:
            # The commitments that were ruled out by name cost no less than the best.
            self.lower_bound = max(
                self.lower_bound, min(master.dollars(bound), self.best.cost if self.best else np.inf)
            )
            if picked is None and bound < np.inf and self.best is None:
                raise self.clock.expired()
        log.debug("picked %s, bound %.2f", picked and master.dollars(picked.objective), master.dollars(bound))
        return picked

    def _try(self, picked: Vertex) -> None:
        """Dispatch a commitment, and learn from it."""
        master, self._failed = self.master, None
        if not master.holds(picked) or (self.best and master.dollars(picked.objective) >= self.best.cost):
            return
        proposal, whole = master.proposal(picked, bool(len(self._modes))), picked.value[self._integers].round() + 0.0
        # The first schedule is worth a little more time than was given.
        found = self.periods.dispatch(proposal, self.clock if self.best else Clock())
        log.debug("a commitment costs %.2f in the relaxation, and %.2f", master.dollars(picked.objective), found.cost)
        if found.holds and (self.best is None or found.cost < self.best.cost):
            self.best, self._best_integers = found, whole
            self._report(found.cost, self.lower_bound)
        if self._is_done:
            return

        is_known = whole.tobytes() in self._tried
        self._tried.add(whole.tobytes())
        has_learned = (is_known or not found.holds) and master.refine_to(0.0)
        master.bound_on(np.array([master.counts(proposal.on)] * 2))
        fixed = master.least_slack(self.clock)
        master.bound_on(master.on_bounds)
        if self._has_more_modes(found):
            self._best_integers = None
            return
        # Where the cuts cannot show what a commitment costs, as after the loss of a unit, it is ruled out by name.
        unseen = relative_gap(found.cost, master.dollars(fixed.objective)) if found.holds else np.inf
        is_blind = master.holds(fixed) and unseen > self.gap / 2 and not len(self._modes)
        if is_blind or (is_known and not has_learned):
            self._ruled_out.append((self._integers, whole))
        self._failed = found if is_blind and self.best is None else None

    def _has_more_modes(self, found: PlanDispatch) -> bool:
        """Make whole the modes of the stores, once wasting their energy has been seen to pay."""
        stores = self.master.stores
        if stores is None or len(self._modes) or not stores.has_losses.any():
            return False
        cost = found.cost if found.holds else np.inf
        if found.lower_bound < cost - max(self.gap / 10, LEAST_GAP) * abs(found.lower_bound):
            self._modes = stores.mode_column[:, stores.has_losses].ravel()
        return bool(len(self._modes))

    def _with_more_running(self) -> Floats | None:
        """Bounds on u that keep the commitment that has just failed, and add units in the periods where it did."""
        if (failed := self._failed) is None:
            return None
        master, (lower, upper) = self.master, self.master.on_bounds
        on = master.counts(failed.proposal.on)
        fails = np.array([search.is_relaxed(failed.vertex) for search in failed.program.searches])
        is_spare = fails[:, None] & (on < upper) & master.units.is_available[:, master.switchable].all(axis=0)
        merit = np.where(is_spare, self._relaxed_on + 1e-6 * master.units.p_max[:, master.switchable], -1)
        more = is_spare & (np.argsort(np.argsort(-merit, axis=1), axis=1) < 2 ** (len(self._tried) - 1))
        return np.array([np.maximum(lower, on + more), upper]) if more.any() else None

    def _report(self, cost: float, lower_bound: float) -> None:
        cost = min(cost, self.best.cost if self.best else np.inf)
        if not self._until_any:
            self.progress(relative_gap(cost, max(lower_bound, self.lower_bound)) if cost < np.inf else np.inf)
