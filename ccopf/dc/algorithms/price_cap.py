"""Caps the prices that dwarf all others, so that an option that is never used cannot spoil a solver's scaling.

An optimum that uses none of the capped options is an optimum at their true prices too, with the same duals: to raise
the price of what is not bought changes nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.dc.merit import median_price, merit_order
from ccopf.dc.model.controls import Controls
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution, cleaned
from ccopf.network.cost import Cost

SPREAD = 300.0  # the cap, over the highest price that is known to be paid
WORTHWHILE = 10.0  # a cap may cost a second solve, so it must lower some price by this factor
MANY_UNITS = 0.2  # as a part of all


@dataclass(frozen=True, eq=False)
class Capped:
    true: Problem
    cap: float  # $/MWh

    @property
    def problem(self) -> Problem:
        true, response = self.true, self.true.response
        sets = tuple(replace(part, cost=capped_cost(part.cost, self.cap)) for part in true.controls.sets)
        return replace(
            true,
            quantities=replace(true.quantities, controls=Controls(sets)),
            response=replace(response, price=np.minimum(response.price, self.cap * response.reserve_mw)),
            widening_cap=min(self.cap, true.widening_cap),
        )

    @property
    def is_sweeping(self) -> bool:
        """Whether it caps so many generators that congestion is likely to call on one, as where free units abound."""
        prices = self.true.controls.cost.linear[~self.true.controls.is_penalty]
        return bool((prices > self.cap).sum() > MANY_UNITS * len(prices))

    def restored(self, grown: Problem) -> Problem:
        """The capped problem, with the rows that it has gained, at the true prices."""
        true = self.true
        return replace(grown, quantities=true.quantities, response=true.response, widening_cap=true.widening_cap)

    def at_true_prices(self, solution: Solution) -> Solution | None:
        """None if it uses a capped option. The traces that an interior point leaves of them are taken away."""
        problem, cap = self.restored(solution.problem), self.cap
        cost, response, (lower, upper) = problem.controls.cost, problem.response, problem.output_bounds
        floor = np.where(cost.linear < -cap, upper, lower)
        top = np.where(cost.linear > cap, lower, np.maximum(np.minimum(upper, _steep_from(cost, cap)), lower))
        output = np.clip(solution.output, floor, top)
        is_held = (top == floor) & ((top == problem.own_bounds[0]) | (top == problem.own_bounds[1]))
        alpha = np.where((response.price > cap * response.reserve_mw) | is_held, 0, solution.alpha)
        widening = np.where(problem.price > cap, 0, solution.widening)
        used = np.abs(solution.output - output).sum() + (solution.widening - widening).max(initial=0)
        if not used + response.unit * (solution.alpha - alpha).sum() <= problem.tolerance:
            return None
        output, alpha = cleaned(problem, output, alpha)
        return replace(solution, problem=problem, output=output, alpha=alpha, widening=widening)


def rising_caps(problem: Problem) -> Iterator[Capped]:
    """The caps to try in turn, until an optimum uses no option that is capped. Close prices need none."""
    prices = _prices(problem)
    if prices.max(initial=0) <= WORTHWHILE * SPREAD * prices.min(initial=1.0):
        return  # whatever the merit order says
    merit = merit_order(problem)
    paid = max(median_price(problem, merit.output), np.abs(merit.price).max())
    while prices.max() > WORTHWHILE * SPREAD * paid:
        yield Capped(problem, SPREAD * paid)
        paid = prices[prices > SPREAD * paid].min()  # the cheapest of the capped options may be needed


def highest_price(problem: Problem) -> float:
    return float(_prices(problem).max(initial=0))


def _prices(problem: Problem) -> Floats:
    """All that a cap could lower, in $/MWh."""
    cost, response = problem.controls.cost, problem.response
    of_widening = [min(f.price, problem.widening_cap) for f in problem.families.values() if f.price < math.inf]
    of_reserve = ratio(response.price, response.reserve_mw)
    prices = np.concatenate([np.abs(cost.linear), cost.piece_slope, of_reserve, of_widening])
    return prices[prices > 0]


def _steep_from(cost: Cost, cap: float) -> Floats:
    """The output beyond which each piecewise-linear cost rises faster than the cap."""
    owner, slope, intercept = cost.piece_owner, cost.piece_slope, cost.piece_intercept
    steep = np.flatnonzero(slope > cap)
    follows = (steep > 0) & (owner[steep - 1] == owner[steep])
    kink = ratio(intercept[steep - 1] - intercept[steep], slope[steep] - slope[steep - 1], np.inf)
    start = np.full(len(cost.linear), np.inf)
    np.minimum.at(start, owner[steep], np.where(follows, kink, -np.inf))
    return start


def capped_cost(cost: Cost, cap: float) -> Cost:
    """A steep piece goes on at the cap from the end of the last that is not."""
    owner, is_steep = cost.piece_owner, cost.piece_slope > cap
    kink = _steep_from(cost, cap)[owner]
    kink = np.where(np.isfinite(kink), kink, 0)
    height = np.full(len(cost.linear), -np.inf)
    np.maximum.at(height, owner[~is_steep], (cost.piece_intercept + cost.piece_slope * kink)[~is_steep])
    height = np.where(np.isfinite(height), height, 0)
    return replace(
        cost,
        linear=np.clip(cost.linear, -cap, cap),
        piece_slope=np.minimum(cost.piece_slope, cap),
        piece_intercept=np.where(is_steep, height[owner] - cap * kink, cost.piece_intercept),
    )
