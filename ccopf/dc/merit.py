"""The merit order: the cheapest dispatch on a copper plate, with no reserve. It is where the solvers start."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by
from ccopf.dc.model.problem import Problem

PRICE_STEPS = 32


@dataclass(frozen=True, eq=False)
class MeritOrder:
    output: Floats  # of each control
    price: Floats  # what a MW of each control earns at its island's price
    is_ranked: Bools  # a control that only moves power about, such as a link, has no place in the order


# The cap on prices and the solver both ask for it.
_ORDERS: WeakKeyDictionary[Problem, MeritOrder] = WeakKeyDictionary()


def reach_mw(problem: Problem) -> float:
    """An output beyond any that a bounded problem needs; it stands in for an infinite limit."""
    quantities, bounds = problem.quantities, np.abs(problem.output_bounds)
    size = np.abs(quantities.exposure.network.demand).sum() + np.abs(quantities.wind_mw).sum() + problem.response.unit
    return float(100 * size + 2 * bounds[np.isfinite(bounds)].sum() + 1)


def average_slope(problem: Problem) -> Floats:
    """c₁, with the mean slope of its pieces for a piecewise-linear cost."""
    cost, count = problem.controls.cost, problem.controls.count
    pieces = np.bincount(cost.piece_owner, minlength=count)
    return cost.linear + ratio(sum_by(cost.piece_owner, cost.piece_slope, count), pieces)


def price_scale(problem: Problem, output: Floats) -> float:
    """A typical marginal cost near this dispatch, by which solvers scale the objective."""
    marginal = np.abs(average_slope(problem) + 2 * problem.controls.cost.quadratic * output)
    typical = ratio(marginal @ np.abs(output), np.abs(output).sum())
    return float(max(typical, 1e-4 * marginal.max(initial=0))) or 1.0


def median_price(problem: Problem, output: Floats) -> float:
    """The marginal cost of the median MW that is generated and is not free. No extreme price moves it."""
    marginal = np.abs(problem.controls.cost.marginal(output, problem.grid.tolerance_mw)[0])
    mw = np.abs(output)
    paid = np.flatnonzero((marginal > 0) & (mw > 10 * problem.grid.tolerance_mw) & ~problem.controls.is_penalty)
    if not len(paid):
        return 1.0
    paid = paid[np.argsort(marginal[paid])]
    running = np.cumsum(mw[paid])
    return float(marginal[paid[np.searchsorted(running, running[-1] / 2)]])


def merit_order(problem: Problem) -> MeritOrder:
    if problem not in _ORDERS:
        _ORDERS[problem] = _rank(problem)
    return _ORDERS[problem]


def _rank(problem: Problem) -> MeritOrder:
    pattern, (lower, upper) = problem.controls.pattern, problem.output_bounds
    is_ranked = np.diff(pattern.indptr) == 1
    output = np.where(is_ranked, 0, np.clip(0, lower, upper))
    demand = -problem.imbalance(output)

    # Rank what each control injects, which for curtailment is minus its output.
    ranked = np.flatnonzero(is_ranked)
    gain = pattern.data[pattern.indptr[ranked]]
    ends: Floats = np.sort([gain * lower[ranked], gain * upper[ranked]], axis=0)
    least, most = ends[0], ends[1]
    most = np.where(np.isinf(most), np.maximum(least, 0) + np.abs(demand).max(), most)
    least = np.where(np.isinf(least), np.minimum(most, 0), least)
    slope = average_slope(problem)[ranked] / gain
    curvature = 2 * problem.controls.cost.quadratic[ranked] / gain**2
    injection, island_price = _clear(problem.island[ranked], least, most, slope, curvature, demand)
    output[ranked] = injection / gain
    return MeritOrder(output, problem.quantities.supply.T @ island_price, is_ranked)


def _clear(
    island: Ints, least: Floats, most: Floats, slope: Floats, curvature: Floats, demand: Floats
) -> tuple[Floats, Floats]:
    """Each supplier's injection, and each island's price."""
    count, steepness = len(demand), 1 / np.maximum(curvature, 1e-30)

    def supply(price: Floats) -> Floats:
        return np.minimum(np.maximum((price[island] - slope) * steepness, least), most)

    # Bisect all the islands' prices at once.
    low = np.full(count, (slope + curvature * least).min(initial=0) - 1)
    high = np.full(count, (slope + curvature * most).max(initial=0) + 1)
    for _ in range(PRICE_STEPS):
        middle = (low + high) / 2
        is_short = np.bincount(island, supply(middle), count) < demand
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)

    # The marginal suppliers fill what is left, one after another.
    injection = supply(low)
    step = supply(high) - injection
    order = np.argsort(island, kind="stable")
    by_island = sum_by(island, step, count)
    of_earlier_islands = (np.cumsum(by_island) - by_island)[island[order]]
    filled_before = np.empty(len(island))
    filled_before[order] = np.cumsum(step[order]) - step[order] - of_earlier_islands
    missing = demand - sum_by(island, injection, count)
    return np.minimum(injection + np.clip(missing[island] - filled_before, 0, step), most), high
