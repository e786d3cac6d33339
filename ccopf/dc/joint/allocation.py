"""One step of iterative risk allocation. A group of limits keeps a margin of τ deviations; see `margins/sided.py`.

Raising a group's τ lowers the system's risk at the rate φ(τ)·P(no other limit fails | this one is on its boundary),
and costs its shadow price times its σ. At the optimum, risk has the same price in every group.

Shadow prices jump as limits start and stop binding, so each group has a longest step of its own. That is halved
when its τ changes direction, and grows while it does not.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy  # which loads its slow `optimize` on first use
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from ccopf.arrays import Floats, Ints, Lookup, sum_by, top_in_groups
from ccopf.chance.interval import density
from ccopf.dc.joint.estimators import MOST_SCALE
from ccopf.dc.joint.half_spaces import HalfSpaces
from ccopf.dc.model.margins.sided import SidedRule, groups_of
from ccopf.dc.model.solution import Solution

FIRST_STEP, USUAL_STEP, LEAST_STEP = 1.0, 0.3, 0.002  # in deviations
SHRINKING, GROWING = 0.5, 1.3
FREE_MOVES, COOLING = 10, 0.85  # after so many moves, the longest step of all shrinks by this factor in each
ALIKE = 0.9995  # groups with this correlation take one τ, as a solver gives their joint price to either


def group_prices(solution: Solution, rule: SidedRule | None) -> Lookup:
    """What a deviation more of margin costs in each group, in $/h. With a rule, rows held by their cap pay none."""
    problem, duals, state = solution.problem, solution.duals, solution.state
    assert duals is not None
    rows, at = problem.rows, np.flatnonzero(duals.widening > 0)
    mean, share = (values[at] for values in rows.at(state))
    std = rows.spread.tangent(at, share)[0]
    group = np.concatenate(groups_of(rows, at, share))
    multiplier = np.concatenate([duals.widening[at] + sign * duals.on_mean[at] for sign in (1, -1)]) / 2
    price = multiplier * np.tile(std, 2)
    if rule:
        room = np.concatenate([rows.upper[at] - mean, mean - rows.lower[at]]) + np.tile(solution.widening[at], 2)
        price[room > (rule.tau(group) + 1e-4) * np.tile(std, 2) + problem.grid.tolerance_mw] = 0
    is_priced = price > 1e-9 * price.max(initial=0)
    return Lookup.of(group[is_priced], price[is_priced])


@dataclass(frozen=True, eq=False)
class _Clusters:
    """The groups that matter at a dispatch, with those that are alike taken together."""

    group: Ints
    cluster: Ints  # of each group
    representative: Ints  # each cluster's dearest group, or else its nearest
    distance: Floats
    price: Floats
    weight: Floats  # the cluster lowers the risk at this rate times φ(distance)


@dataclass(eq=False)
class RiskAllocation:
    rule: SidedRule
    lowest: float  # τ, of any group
    highest: float
    floors: Lookup = field(default_factory=Lookup)  # higher, for some groups
    moves: int = 0  # made so far. The first is from the limits' own distances, and is longer
    _steps: Lookup = field(default_factory=Lookup)  # each group's longest, with the sign of its last move

    def floor(self, groups: Ints) -> Floats:
        return np.maximum(self.floors[groups], self.lowest)

    def raise_floors(self, floors: Lookup) -> None:
        self.floors += Lookup(floors.keys, np.maximum(floors.values - self.floors[floors.keys], 0))

    def back_off(self) -> bool:
        """The controls alone cannot hold their margins, so those go half of the way back. False if they cannot."""
        groups = self.rule.beyond_default.keys[self.rule.beyond_default.keys < 0]
        tau, step = self.rule.tau(groups), np.abs(self._steps[groups])
        step = np.maximum(np.where(step > 0, SHRINKING * step, USUAL_STEP), LEAST_STEP)
        lower = np.maximum(tau - step, self.floor(groups))
        self.rule = self.rule.with_tau(groups, lower)
        self._steps += Lookup(groups, -step - self._steps[groups])
        return bool((lower < tau).any())

    def move(self, half_spaces: HalfSpaces, criticality: Floats, prices: Lookup, scale: float) -> None:
        """To where the risk is expected to be what it would with every margin scaled by this factor."""
        found = _clusters(half_spaces, criticality, prices)
        is_priced, last = found.price > 0, self._steps[found.representative]
        if self.moves:
            tau, step = self.rule.tau(found.representative), np.where(last != 0, np.abs(last), USUAL_STEP)
            tau = np.where(is_priced, np.minimum(tau, found.distance), tau)
        else:
            tau, step = np.minimum(found.distance, self.rule.default), np.full(len(last), FIRST_STEP)
        floor = np.zeros(len(tau))
        np.maximum.at(floor, found.cluster, self.floor(found.group))
        aim = scale * found.distance
        if scale >= MOST_SCALE:  # D is far off, and no factor moves a margin of 0
            aim = np.maximum(aim, found.distance + FIRST_STEP / 2)
        target = found.weight @ ndtr(-aim)

        # Find each τ's direction, fit its step to that, and only then settle the price of risk.
        move = self._balanced(found, tau, step, floor, target)[1] - tau
        step = np.where(np.sign(move) * last < 0, SHRINKING * step, np.where(np.abs(move) > step, GROWING * step, step))
        longest = USUAL_STEP * COOLING ** max(self.moves - FREE_MOVES, 0)
        step = np.clip(step, LEAST_STEP, longest) if self.moves else np.full(len(step), FIRST_STEP)
        new, _ = self._balanced(found, tau, step, floor, target)

        self.rule = self.rule.with_tau(found.group, new[found.cluster])
        if self.moves:
            signed = np.copysign(step, move)[found.cluster]
            self._steps += Lookup(found.group, signed - self._steps[found.group])
        self.moves += 1

    def _balanced(
        self, found: _Clusters, tau: Floats, step: Floats, floor: Floats, target: float
    ) -> tuple[Floats, Floats]:
        """The τ within a step that meet the target at one price of risk, and the τ that this price calls for."""
        is_priced = found.price > 0
        log_benefit = np.log(found.weight + 1e-300) - np.log(np.where(is_priced, found.price, 1))
        least = np.where(is_priced, -np.inf, found.distance)  # a limit that does not bind stays where it is

        def wanted(log_price: float) -> Floats:
            return np.where(is_priced, np.sqrt(2 * np.maximum(log_benefit + log_price, 0)), np.inf)

        def stepped(log_price: float, shift: float = 0.0) -> Floats:
            within_step = np.clip(wanted(log_price), tau - step, tau + step)
            return np.maximum(np.minimum(within_step + shift, self.highest), floor)

        def excess(log_price: float, shift: float = 0.0) -> float:
            return float(found.weight @ ndtr(-np.maximum(stepped(log_price, shift), least)) - target)

        cheap, dear = -log_benefit.max() - 1, -max(log_benefit.min(), log_benefit.max() - 100) + self.highest**2
        if excess(dear) > 0:  # the steps are too short, so all go further
            shift = FIRST_STEP
            if excess(dear, shift) <= 0:
                shift = scipy.optimize.brentq(lambda s: excess(dear, s), 0, FIRST_STEP)
            return stepped(dear, shift), wanted(dear)
        log_price = cheap if excess(cheap) <= 0 else scipy.optimize.brentq(excess, cheap, dear, xtol=1e-5)
        return stepped(log_price), wanted(log_price)


def _clusters(half_spaces: HalfSpaces, criticality: Floats, prices: Lookup) -> _Clusters:
    sides, distance = half_spaces.sides, half_spaces.union.distance
    nearest = top_in_groups(sides.group, -distance, 1)
    group = sides.group[nearest]
    is_alike = half_spaces.union.correlation[np.ix_(nearest, nearest)] > ALIKE
    count, cluster = connected_components(coo_array(is_alike), directed=False)

    price = prices[group]
    representative = top_in_groups(cluster, np.where(price > 0, price, -np.exp(np.minimum(distance[nearest], 100))), 1)
    least = distance[nearest[top_in_groups(cluster, -distance[nearest], 1)]]
    own = cluster[np.searchsorted(group, sides.group)]
    weight = sum_by(own, criticality * density(distance), count) / (density(least) + 1e-300)
    total_price = sum_by(cluster, price, count)
    return _Clusters(group, cluster.astype(np.int64), group[representative], least, total_price, weight)
