"""The program in which the commitment is open, and the way from its solutions to commitments of the whole fleet."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, ratio
from ccopf.dc.algorithms.cutting_planes import penalties
from ccopf.dc.bounded.fitting import fitted_at, unfitted
from ccopf.dc.bounded.margins import BoundedRule
from ccopf.dc.horizon.dispatch import PeriodModels, Proposal
from ccopf.dc.horizon.identical import first_of_kind, in_turn
from ccopf.dc.horizon.program import PlanProgram
from ccopf.dc.horizon.units import units_of, with_running
from ccopf.dc.model.solution import WarmStart
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

TOLERANCE = 0.05  # times the gap, as a part of a typical unit's Pmax: how closely the cuts follow the limits at first
LEAST_RISE = 0.01  # of the gap: likewise, a round of cuts that raises the cost by less is the last
OFTEN = 0.1  # of the periods
FIRST_GAPS = (0.005, 0.01)  # while diving, the tolerance is that of a gap in this range
LARGEST_UNIT_MW = 1000.0


class OpenProgram(PlanProgram):
    def __init__(self, periods: PeriodModels, switchable: Bools) -> None:
        horizon = periods.horizon
        problems, totals, sunk_cost = periods.stated(horizon.requests)
        units = units_of(horizon, problems)
        self.first, self.is_available = first_of_kind(horizon, problems, units, switchable), units.is_available
        copies = np.bincount(self.first, minlength=len(switchable))
        if not copies.all():
            problems, totals, sunk_cost = periods.stated([with_running(each, copies > 0) for each in horizon.requests])
            units = replace(units_of(horizon, problems), copies=copies)
        size = min(np.median(units.p_max.max(axis=0)[switchable]), LARGEST_UNIT_MW) if switchable.any() else 0.0
        self.tolerance_for_gap = TOLERANCE * horizon.gap * float(size)
        tolerance = TOLERANCE * float(np.clip(horizon.gap, *FIRST_GAPS) * size)
        super().__init__(horizon, problems, units, totals, switchable & (copies > 0), tolerance, sunk_cost)
        self.least_rise = LEAST_RISE * min(horizon.gap, FIRST_GAPS[1])

    def first_optimum(self, clock: Clock) -> Vertex:
        """The optimum on a copper plate shows the limits that matter. Each is then monitored in every period.

        Thousands of pivots follow, which HiGHS does quicker from a cold start, on the presolved program.
        """
        self.set_penalty(penalties(self.searches)[0])
        vertex = self.program.solve(clock)
        for search in self.searches:
            search.refine(vertex, False)
        self.refine_units(vertex)
        for search in self.searches:
            search.grow(vertex, may_end=False)
        keys = np.concatenate([block.problem.rows.key[block.monitored] for block in self.blocks])
        if len(keys) >= len(self.blocks):
            keys, periods = np.unique(keys, return_counts=True)
            for search in self.searches:
                search.monitor_more(keys[periods >= OFTEN * len(self.blocks)])
            self.program.start_cold()
        return self.optimum(clock)

    def fit_margins(self, vertex: Vertex) -> bool:
        """Under bounded wind a flow's margin is a guess until it is fitted, and no bound may rest on that.

        So fit those of the program's flows at this solution. False if none was a guess.
        """
        has_changed = False
        for search in self.searches:
            problem, block = search.problem, search.block
            if isinstance(problem.rule, BoundedRule) and len(guessed := unfitted(problem, block.monitored)):
                search.move_to(fitted_at(problem, problem.quantities.state(*block.dispatch(vertex)), guessed))
                has_changed = True
        return has_changed

    def counts(self, on: Bools) -> Floats:
        """The u of this commitment."""
        return 1.0 * on @ (self.first[:, None] == np.flatnonzero(self.switchable))

    def proposal(self, vertex: Vertex, with_modes: bool) -> Proposal:
        """From a solution with whole u."""
        running = self.operation.on.at(vertex.value).round()
        on = in_turn(running, self.first, self.horizon.before.hours) & self.is_available
        warm_starts = [self._warm_start(vertex, period, on[period], running[period]) for period in range(len(on))]
        modes = vertex.value[self.stores.mode_column] > 0.5 if self.stores and with_modes else None
        return Proposal(on, warm_starts, modes, bool(self.switchable.any()))

    def _warm_start(self, vertex: Vertex, period: int, is_on: Bools, running: Floats) -> WarmStart:
        block, kinds = self.blocks[period], self.first[is_on]
        place, others = self.units.place[period, kinds], slice(block.problem.grid.generator_count, None)
        output, alpha = (np.append(ratio(each[place], running[kinds]), each[others]) for each in block.dispatch(vertex))
        # The loss of a unit that is off is no outage, so the families of outages may get other numbers.
        return WarmStart(
            block.problem.rows.key[block.monitored[:0] if self.pick_ups else block.monitored], output, alpha
        )
