"""A plan as one linear program: a block for each period, and the rows that link them.

With switchable units it is a relaxation, and all its cuts hold for every commitment. Without, it is the dispatch.
"""

from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.chance.limits import FAR
from ccopf.dc.algorithms.cut_search import CutSearch
from ccopf.dc.algorithms.cutting_planes import cut_loop, penalties, raise_penalties
from ccopf.dc.algorithms.period_block import NONE, PeriodBlock, cost_scale, cut_tolerance, empty_program
from ccopf.dc.horizon import commitment, pick_up, ramps, storage
from ccopf.dc.horizon.commitment import UnitColumns
from ccopf.dc.horizon.coupled import DIRECTIONS, IntervalCuts
from ccopf.dc.horizon.linear import ONE, Linear
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.totals import TotalErrors
from ccopf.dc.horizon.units import Units, switches
from ccopf.dc.model.problem import Problem
from ccopf.network.fleet import has_ramp, whole_periods
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

MOST_LEEWAY = 0.01  # of a store's energy, or of its margin
# Offsets, and shares in the two periods, at which a ramp gets cuts before branching.
RAMP_CUTS = [
    (0.0, (1.0, 1.0)),
    *((offset, shares) for offset in (FAR, 0.0, -FAR) for shares in ((1.0, 0.0), (0.0, 1.0))),
]
FIRST_TANGENTS = np.array([0.0, 0.5, 1.0])  # of a switchable unit's quadratic cost, as parts of its range


class PlanProgram:
    def __init__(
        self,
        horizon: Horizon,
        problems: Sequence[Problem],
        units: Units,
        totals: TotalErrors,
        switchable: Bools,
        tolerance: float = 0.0,
        sunk_cost: float = 0.0,
    ) -> None:
        """The cuts are refined to `tolerance` MW, or as for a single period if that is less strict.

        `sunk_cost`, in $/h summed over the periods, is a part of the cost that no column changes.
        """
        first = problems[0]
        self.horizon, self.units, self.switchable, self.fleet = horizon, units, switchable, first.grid.case.generators
        self.program, self.scale = empty_program(first, is_large=True), cost_scale(first)
        self.totals, self.on_bounds = totals, np.zeros((2, len(problems), 0))
        self.tolerance = max(tolerance, cut_tolerance(first))
        self.least_rise = 0.0  # as `cut_loop` takes it
        self.program.add_columns(np.zeros(1), 1, 1)
        self.is_decided = units.is_available & switchable
        self.switching = commitment.known_switching(units.is_available, horizon.before.hours)
        self.links: dict[str, IntervalCuts] = {}
        self.pick_ups: list[pick_up.PickUp] = []
        if switchable.any():
            self._add_switching(problems, totals)
        self.searches = [CutSearch(self._block(t, problem)) for t, problem in enumerate(problems)]
        self.operation = self._add_units(problems)
        self._add_ramps(totals, first.quantities.knows_bias)
        self.stores = self._add_stores(first, totals)
        if switchable.any():
            self._add_commitment_limits(problems)
        self._charge_constants(sunk_cost)

    @property
    def blocks(self) -> list[PeriodBlock]:
        return [search.block for search in self.searches]

    @property
    def on_column(self) -> Ints:
        """Of each period and switchable unit."""
        return self.switching[0][:, self.switchable]

    @property
    def slack_columns(self) -> Ints:
        """Those by which a balance or a hard limit can be missed."""
        columns = [block.imbalance_column for block in self.blocks]
        columns += [block.slack_column[np.isinf(block.problem.price)] for block in self.blocks]
        columns += [link.slack_column for link in self._all_links]
        return np.setdiff1d(np.concatenate(columns), NONE)

    def dollars(self, objective: float) -> float:
        return objective / self.scale * self.horizon.hours

    def optimum(self, clock: Clock) -> Vertex:
        """It `holds` unless some limit must give way."""
        return self.program.padded(raise_penalties(self.searches, clock, self._all_links, self.least_rise))

    def holds(self, vertex: Vertex) -> bool:
        return not any(part.is_relaxed(vertex) for part in [*self.searches, *self._all_links])

    def bound_on(self, bounds: Floats) -> None:
        """Give u these lower and upper bounds."""
        self.program.set_bounds(self.on_column.ravel(), *bounds.reshape(2, -1))

    def refine_units(self, vertex: Vertex) -> None:
        """Add the cuts that the linking rows lack, which is much quicker than a round of all the blocks."""
        for link in self._all_links:
            link.refine(vertex, False)

    def least_slack(self, clock: Clock) -> Vertex:
        self.set_penalty(penalties(self.searches)[0])
        return cut_loop(self.searches, clock, self._all_links, least_rise=self.least_rise)

    def set_penalty(self, penalty: float) -> None:
        for part in [*self.searches, *self._all_links]:
            part.set_penalty(penalty)

    def refine_to(self, tolerance: float = 0.0) -> bool:
        """From now on, but no finer than a single period. False if the cuts are as fine already."""
        tolerance, last = min(max(tolerance, cut_tolerance(self.blocks[0].problem)), self.tolerance), self.tolerance
        was_rough, self.tolerance, self.least_rise = self.least_rise > 0, tolerance, 0.0
        for part in [*self.blocks, *self._all_links]:
            part.tolerance = tolerance
        return tolerance < last or was_rough

    def prepare_for_branching(self, on: Floats | None, gap_dollars: float, clock: Clock) -> None:
        """Even out the cuts, which crowd around the points of a dive: each slows every node of a search.

        Those that bind at `on` stay. Branching also tries units that have not run so far, so each gets more cuts of its
        own limit and its ramp, and so many tangents of its cost that all they leave out is within the gap.
        """
        if on is not None:
            self.bound_on(np.array([on, on]))
            vertex = self.least_slack(clock)
            for block in self.blocks:
                block.drop_cuts(vertex, 2 * DIRECTIONS)
            for link in self.links.values():
                link.drop_alike(vertex)
            self.bound_on(self.on_bounds)
        if own := self.links.get("generator"):
            own.add_cuts(np.flatnonzero(own.intervals.c.columns[:, 0] != NONE), 0.0)
        for offset, shares in RAMP_CUTS:
            self.links["ramp"].add_cuts(self._tight_ramps, offset, shares)
        units, error = self.units, self.scale * gap_dollars / self.horizon.hours / max(self.is_decided.sum(), 1)
        for block, place, p_min, p_max in zip(self.blocks, units.place, units.p_min, units.p_max, strict=True):
            at, low, high = place[place >= 0], p_min[place >= 0], p_max[place >= 0]
            block.parabolas.cover(block.output_column[at], low - block.start[at], high - block.start[at], error)
            most = np.minimum(ratio(high - low, 2 * block.problem.response.reserve_mw[at], 1), 1)
            block.parabolas.cover(block.alpha_column[at], 0 * most, block.unit * most, error)

    def add_all_controls(self) -> None:
        """Prices bring in the controls that a linear program needs, but an integer one's bound needs them all."""
        for search in self.searches:
            block = search.block
            block.add_outputs(np.flatnonzero(block.upper > block.lower))
            block.add_shares(np.flatnonzero(search.can_respond))

    @property
    def _all_links(self) -> list[IntervalCuts | pick_up.PickUp]:
        return [*self.links.values(), *self.pick_ups]

    def _add_switching(self, problems: Sequence[Problem], totals: TotalErrors) -> None:
        horizon, units, fleet, at = self.horizon, self.units, self.fleet, np.flatnonzero(self.switchable)
        first = problems[0]
        may_stop = ramps.may_stop_at_once(horizon, units, totals, first.quantities.knows_bias, first.grid.tolerance_mw)
        must_run, may_run = commitment.allowed_states(horizon, units, fleet, may_stop)
        copies = units.copies[at]
        self.on_bounds = np.array([must_run[:, at], may_run[:, at]], dtype=float) * copies
        may_change = (np.arange(len(problems))[:, None] > 0) | ~np.isnan(horizon.before.hours[at])
        zero = np.zeros(may_change.shape)
        no_load = units.table([problem.controls.cost.constant for problem in problems])[:, at]
        costs = no_load, zero + fleet.startup_cost[at] / horizon.hours, zero + fleet.shutdown_cost[at] / horizon.hours
        bounds = self.on_bounds, (zero, may_change * copies), (zero, may_change * copies)
        for table, cost, (lower, upper) in zip(self.switching, costs, bounds, strict=True):
            columns = self.program.add_columns(self.scale * cost.ravel(), lower.ravel(), upper.ravel())
            table[:, at] = columns.reshape(zero.shape)
        commitment.add_minimum_times(self.program, horizon, fleet, at, self.switching, copies)

    def _block(self, period: int, problem: Problem) -> PeriodBlock:
        units, rows = self.units, problem.grid.generator_row
        starts, stops = self.switching[1:, period] == ONE
        stops = self.switching[2, period + 1] == ONE if period + 1 < len(units.place) else stops & False
        top = np.minimum(
            np.where(starts, units.startup[period], np.inf), np.where(stops, units.shutdown[period], np.inf)
        )
        problem = commitment.with_switching_limits(problem, top[rows])
        on_column, controls = np.full(problem.controls.count, NONE), np.flatnonzero(self.switchable[rows])
        on_column[controls] = self.switching[0, period, rows[controls]]
        if self.switchable.any():
            at = rows[controls]
            problem = commitment.without_own_limits(problem, controls, units.p_max[period, at], units.copies[at])
            problem = pick_up.without_losses_of_units(problem)
        block = PeriodBlock(self.program, problem, self.scale, on_column)
        block.tolerance = self.tolerance
        return block

    def _add_units(self, problems: Sequence[Problem]) -> UnitColumns:
        """The blocks' prices do not see the linking rows, so the units in those get their columns now."""
        units, fleet, blocks = self.units, self.fleet, self.blocks
        is_linked = self.switchable | has_ramp(fleet) | problems[0].grid.case.is_store
        if self.switchable.any():
            is_linked |= (fleet.response_group >= 0) | any(map(pick_up.losses_of_units, problems))
        for search, place in zip(self.searches, units.place, strict=True):
            block, linked = search.block, place[is_linked & (place >= 0)]
            block.add_outputs(np.union1d(linked, search.first_outputs()))
            block.add_outputs(np.unique(block.problem.controls.cost.piece_owner))
            block.add_shares(linked)
        output_column = units.table([block.output_column for block in blocks], NONE).astype(np.int64)
        alpha_column = units.table([block.alpha_column for block in blocks], NONE).astype(np.int64)
        output = Linear.of(output_column) + Linear.constant(units.table([block.start for block in blocks]))
        alpha = Linear.of(alpha_column) * np.array([[1 / block.unit] for block in blocks])
        for block, columns, low, high in zip(blocks, output_column, units.p_min, units.p_max, strict=True):
            points = low[:, None] + (high - low)[:, None] * FIRST_TANGENTS
            block.parabolas.touch(columns[self.switchable], points[self.switchable])
        return UnitColumns(output, alpha, *map(Linear.of, self.switching))

    def _add_ramps(self, totals: TotalErrors, knows_bias: bool) -> None:
        limits = ramps.ramp_limits(self.horizon, self.fleet, self.units, self.operation, totals, knows_bias)
        self.links["ramp"] = cuts = IntervalCuts(self.program, limits, self.tolerance)
        if self.switchable.any():  # branch and bound cannot add them as they are needed
            sides = ramps.can_bind(self.horizon, self.fleet, self.units, limits.period, limits.unit)
            self._tight_ramps = np.flatnonzero(sides[0] & sides[1] & (limits.c.columns != NONE).all(axis=1))
            for side, offset in zip(sides, (FAR, -FAR), strict=True):
                cuts.add_cuts(np.flatnonzero(side), offset)

    def _add_stores(self, problem: Problem, totals: TotalErrors) -> storage.StoreColumns | None:
        if (stores := problem.grid.case.stores) is None:
            return None
        horizon, units, operation = self.horizon, self.units, self.operation
        columns = storage.add_stores(self.program, horizon, stores, units, operation)
        within, final = storage.energy_limits(horizon, stores, units, columns.energy, operation.alpha, totals)
        self.links["energy"] = cuts = IntervalCuts(self.program, within, self.tolerance)
        responds = np.flatnonzero((within.c.columns != NONE).any(axis=1))
        for offset in (FAR, 0.0, -FAR):
            cuts.add_cuts(responds, offset)
        if self.switchable.any():
            cuts.tolerance = max(self.tolerance, energy_leeway(horizon) * float(stores.energy_mwh.min()))
        self.links["final_energy"] = IntervalCuts(self.program, final, self.tolerance)
        self.links["final_energy"].add_cuts(np.arange(len(final.unit)), -FAR)
        return columns

    def _add_commitment_limits(self, problems: Sequence[Problem]) -> None:
        program, units, operation = self.program, self.units, self.operation
        may_be_brief = whole_periods(self.fleet.min_up_h, self.horizon.hours) <= 1
        limits = commitment.own_limits(problems, units, operation, self.is_decided, may_be_brief)
        self.links["generator"] = cuts = IntervalCuts(program, limits, self.tolerance, is_soft=False)
        cuts.add_cuts(np.arange(len(limits.unit)), FAR)
        cuts.add_cuts(np.arange(self.is_decided.sum()), -FAR)
        commitment.add_response_rules(program, problems, units, operation, self.is_decided)
        commitment.add_one_responder(program, problems, units, operation.on * 1.0)
        if any(map(pick_up.losses_of_units, problems)):
            self.pick_ups.append(pick_up.PickUp(program, problems, units, operation, self.tolerance))

    def _charge_constants(self, constant: float) -> None:
        """What the blocks leave out of the objective, so that it is the whole cost."""
        for block in self.blocks:
            cost, start = block.problem.controls.cost, block.start
            constant += cost.quadratic @ start**2 + cost.linear @ start + cost.constant @ (block.on_column == NONE)
        known = switching_costs(self.horizon, self.units.is_available, ~self.switchable & (self.units.copies > 0)).sum()
        self.program.set_costs(np.array([ONE]), np.array([self.scale * (constant + known / self.horizon.hours)]))


def energy_leeway(horizon: Horizon) -> float:
    """A store's limits are cones with a dimension a period, which cuts approach slowly. So a search for a commitment
    follows them only to this part: its relaxation from outside, and its dispatches from inside.
    """
    return min(horizon.gap, MOST_LEEWAY)


def switching_costs(horizon: Horizon, on: Bools, counts: Bools | bool = True) -> Floats:
    """$ in each period, for the starts and stops of the units that count."""
    fleet = horizon.requests[0].exposure.grid.case.generators
    starts, stops = switches(on, horizon.before.hours)
    costs = (starts & counts) @ fleet.startup_cost + (stops & counts) @ fleet.shutdown_cost
    return costs if horizon.commit else 0 * costs
