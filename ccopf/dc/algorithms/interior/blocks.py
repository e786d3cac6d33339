"""What the interior-point method works on: small blocks, joined only by the network.

A block is a control, or a limit that several controls move. It has three variables: a mean, a share, and an
auxiliary one, which is a limit's priced widening or a control's piecewise-linear cost. Each cut lies in one block,
so however many cuts a block gains, a Newton step sees only its 3 × 3 curvature.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by

MEAN, SHARE, AUX = range(3)


@dataclass(frozen=True, eq=False)
class BlockCuts:
    """on_mean·mean + on_share·share + on_aux·aux + slack = bound. Slacks and multipliers stay above zero."""

    block: Ints
    on_mean: Floats
    on_share: Floats
    on_aux: Floats
    bound: Floats
    on_std: Floats  # for the prices
    limit: Ints  # of which it is a tangent; −1 for a plain bound or a piece of a cost
    slack: Floats
    multiplier: Floats

    @property
    def mu(self) -> float:
        """μ, which the method drives to zero. The duality gap is the number of cuts times this."""
        return float(self.slack @ self.multiplier) / len(self.slack)

    def at(self, values: Floats) -> Floats:
        """The left sides, without their slacks. `values` has a row for each of the three variables."""
        mean, share, aux = values.take(self.block, axis=1)
        return self.on_mean * mean + self.on_share * share + self.on_aux * aux

    def weighted_sum(self, weight: Floats, count: int) -> Floats:
        """The cuts' coefficients, summed by block with these weights."""
        sides = (self.on_mean, self.on_share, self.on_aux)
        return np.array([np.bincount(self.block, weight * side, count) for side in sides])


def plain_cuts(
    block: Ints, bound: Floats | float, mean: Floats | float = 0, share: Floats | float = 0, aux: float = 0
) -> BlockCuts:
    """With these coefficients. The slacks and the multipliers are for the caller to set."""
    zero, none = np.zeros(len(block)), np.full(len(block), -1)
    return BlockCuts(block, zero + mean, zero + share, zero + aux, zero + bound, zero, none, zero + 1, zero + 1)


@dataclass(frozen=True, eq=False)
class BlockHessian:
    """Each block's 3 × 3 Hessian in a Newton step, factorised as L·D·Lᵀ. That is a sum of three squares:

    of_aux·(aux + aux_by_mean·mean + aux_by_share·share)² + of_mean·(mean + mean_by_share·share)² + of_share·share²
    """

    of_aux: Floats
    aux_by_mean: Floats
    aux_by_share: Floats
    of_mean: Floats
    mean_by_share: Floats
    of_share: Floats

    def inverse_diagonal(self, is_free: Bools) -> Floats:
        """D⁻¹ of the controls, or 0 where one is fixed. Like `is_free`, it has a row for means and one for shares."""
        return ratio(1, np.array([self.of_mean, self.of_share])[:, : is_free.shape[1]]) * is_free

    def forward_substitute(self, rhs: Floats) -> Floats:
        """The mean and share rows of L⁻¹·rhs, which eliminates the auxiliary variables."""
        on_mean = rhs[MEAN] - self.aux_by_mean * rhs[AUX]
        on_share = rhs[SHARE] - self.aux_by_share * rhs[AUX] - self.mean_by_share * on_mean
        return np.array([on_mean, on_share])

    def control_step(self, reduced_rhs: Floats, inverse_d: Floats) -> Floats:
        """The step of the controls' means and shares, from their part of L⁻¹·rhs."""
        step = reduced_rhs * inverse_d
        step[MEAN] -= self.mean_by_share[: step.shape[1]] * step[SHARE]
        return step

    def back_substitute(self, step: Floats, rhs: Floats) -> Floats:
        """Completes a step of the means and the shares with that of the auxiliary variables."""
        of_aux = ratio(rhs[AUX], self.of_aux) - self.aux_by_mean * step[MEAN] - self.aux_by_share * step[SHARE]
        return np.array([step[MEAN], step[SHARE], of_aux])


def factorise_blocks(cuts: BlockCuts, curvature: Floats, can_move: Bools) -> BlockHessian:
    """`curvature` is the cost's, with a row for the means and one for the shares. `can_move` is of each mean.

    The weights span twenty orders of magnitude, so the squares come from Gram–Schmidt and not from differences.
    """
    block, weight = cuts.block, cuts.multiplier / cuts.slack

    def total(values: Floats) -> Floats:
        return sum_by(block, values, len(can_move))

    on_mean = cuts.on_mean * can_move[block]
    weighted = weight * cuts.on_aux
    of_aux = total(weighted * cuts.on_aux)
    aux_by_mean = ratio(total(weighted * on_mean), of_aux)
    aux_by_share = ratio(total(weighted * cuts.on_share), of_aux)
    on_mean = on_mean - aux_by_mean[block] * cuts.on_aux
    on_share = cuts.on_share - aux_by_share[block] * cuts.on_aux

    weighted = weight * on_mean
    of_mean = total(weighted * on_mean) + curvature[MEAN]
    mean_by_share = ratio(total(weighted * on_share), of_mean)
    on_share = on_share - mean_by_share[block] * on_mean
    of_share = total(weight * on_share**2) + curvature[SHARE] + curvature[MEAN] * mean_by_share**2
    return BlockHessian(of_aux, aux_by_mean, aux_by_share, of_mean, mean_by_share, of_share)
