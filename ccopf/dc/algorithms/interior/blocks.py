"""What the interior-point method works on: small blocks, joined only by the network.

A block is a control, or a limit that several controls move. It has three variables: a mean, a share, and a lift,
which is a limit's priced widening or the height of a control's piecewise-linear cost. Each cut lies in one block,
so however many cuts a block gains, a Newton step sees only its 3 × 3 curvature.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by

MEAN, SHARE, LIFT = range(3)


@dataclass(frozen=True, eq=False)
class BlockCuts:
    """on_mean·mean + on_share·share + on_lift·lift + slack = bound. Slacks and multipliers stay above zero."""

    block: Ints
    on_mean: Floats
    on_share: Floats
    on_lift: Floats
    bound: Floats
    on_std: Floats  # for the prices
    limit: Ints  # of which it is a tangent; −1 for a plain bound or a piece of a cost
    slack: Floats
    multiplier: Floats

    @property
    def mean_product(self) -> float:
        """μ, which the method drives to zero. The duality gap is the number of cuts times this."""
        return float(self.slack @ self.multiplier) / len(self.slack)

    def at(self, values: Floats) -> Floats:
        """The left sides, without their slacks. `values` has a row for each of the three variables."""
        mean, share, lift = values.take(self.block, axis=1)
        return self.on_mean * mean + self.on_share * share + self.on_lift * lift

    def pull(self, weight: Floats, count: int) -> Floats:
        """The cuts' coefficients, summed by block with these weights."""
        sides = (self.on_mean, self.on_share, self.on_lift)
        return np.array([np.bincount(self.block, weight * side, count) for side in sides])


def plain_cuts(
    block: Ints, bound: Floats | float, mean: Floats | float = 0, share: Floats | float = 0, lift: float = 0
) -> BlockCuts:
    """With these coefficients. The slacks and the multipliers are for the caller to set."""
    zero, none = np.zeros(len(block)), np.full(len(block), -1)
    return BlockCuts(block, zero + mean, zero + share, zero + lift, zero + bound, zero, none, zero + 1, zero + 1)


@dataclass(frozen=True, eq=False)
class Stiffness:
    """Each block's curvature in a Newton step, as a sum of three squares:

    of_lift·(lift + lift_by_mean·mean + lift_by_share·share)² + of_mean·(mean + lean·share)² + of_share·share²
    """

    of_lift: Floats
    lift_by_mean: Floats
    lift_by_share: Floats
    of_mean: Floats
    lean: Floats
    of_share: Floats

    def give(self, is_free: Bools) -> Floats:
        """How far a unit force moves each control in the last two squares. `is_free` has a row for each."""
        return ratio(1, np.array([self.of_mean, self.of_share])[:, : is_free.shape[1]]) * is_free

    def leaning(self, force: Floats) -> Floats:
        """A force on the three variables, as one on the last two squares once the lifts have given way."""
        on_mean = force[MEAN] - self.lift_by_mean * force[LIFT]
        on_share = force[SHARE] - self.lift_by_share * force[LIFT] - self.lean * on_mean
        return np.array([on_mean, on_share])

    def with_lift(self, step: Floats, force: Floats) -> Floats:
        """A step of the means and the shares under this force, with the step of the lifts that goes with it."""
        of_lift = ratio(force[LIFT], self.of_lift) - self.lift_by_mean * step[MEAN] - self.lift_by_share * step[SHARE]
        return np.array([step[MEAN], step[SHARE], of_lift])


def stiffness(cuts: BlockCuts, curvature: Floats, can_move: Bools) -> Stiffness:
    """`curvature` is the cost's, with a row for the means and one for the shares. `can_move` is of each mean.

    The weights span twenty orders of magnitude, so the squares come from Gram–Schmidt and not from differences.
    """
    block, weight = cuts.block, cuts.multiplier / cuts.slack

    def total(values: Floats) -> Floats:
        return sum_by(block, values, len(can_move))

    on_mean = cuts.on_mean * can_move[block]
    weighted = weight * cuts.on_lift
    of_lift = total(weighted * cuts.on_lift)
    lift_by_mean = ratio(total(weighted * on_mean), of_lift)
    lift_by_share = ratio(total(weighted * cuts.on_share), of_lift)
    on_mean = on_mean - lift_by_mean[block] * cuts.on_lift
    on_share = cuts.on_share - lift_by_share[block] * cuts.on_lift

    weighted = weight * on_mean
    of_mean = total(weighted * on_mean) + curvature[MEAN]
    lean = ratio(total(weighted * on_share), of_mean)
    on_share = on_share - lean[block] * on_mean
    of_share = total(weight * on_share**2) + curvature[SHARE] + curvature[MEAN] * lean**2
    return Stiffness(of_lift, lift_by_mean, lift_by_share, of_mean, lean, of_share)
