"""One primal-dual step: Mehrotra's predictor and corrector, with Gondzio's further corrections."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.dc.algorithms.interior.angle_form import SparseSystem
from ccopf.dc.algorithms.interior.blocks import AUX, MEAN, BlockCuts, factorise_blocks
from ccopf.dc.algorithms.interior.program import BlockProgram
from ccopf.dc.algorithms.interior.ptdf_form import DenseSystem

PROXIMAL = 1e-9  # curvature that every control gets in a step, so that a flat cost gives no endless one
TO_BOUNDARY = 0.95  # the part of the way that a step may go. The rest is room for the cuts to come
CORRECTIONS = 2

NewtonSystem = DenseSystem | SparseSystem


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the KKT conditions, but for complementarity."""

    of_cuts: Floats
    of_balance: Floats
    of_prices: Floats  # the Lagrangian's gradient. The monitored limits' part is passed on to the controls

    def is_negligible(self, mw: float, price: float) -> bool:
        """Those of the balance and of the prices."""
        return bool(np.abs(self.of_balance).max() < mw / 10 and np.abs(self.of_prices).max() < price)


@dataclass(frozen=True, eq=False)
class _Direction:
    values: Floats
    slack: Floats
    multiplier: Floats
    island_multiplier: Floats
    primal_length: float  # at which the first slack reaches zero
    dual_length: float

    @property
    def total_length(self) -> float:
        return min(self.primal_length, 1) + min(self.dual_length, 1)

    def products(self, cuts: BlockCuts, factor: float = 1.0, further: float = 0.0) -> Floats:
        """Of the slacks and their multipliers after the longest step, or after a longer one."""
        primal, dual = (min(factor * length + further, 1) for length in (self.primal_length, self.dual_length))
        return (cuts.slack + primal * self.slack) * (cuts.multiplier + dual * self.multiplier)


def residuals(program: BlockProgram) -> Residuals:
    cuts, values, controls = program.cuts, program.values, program.controls
    decided = values[:AUX, :controls]
    gradient = cuts.weighted_sum(cuts.multiplier, values.shape[1])
    gradient[AUX] += program.aux_price
    of_limits = program.coupling.prices_at_controls(gradient[:AUX, controls:])
    of_network = program.island_multiplier @ program.supply + of_limits
    gradient[:AUX, :controls] += program.slope + program.curvature * decided + of_network
    gradient[:AUX, :controls] *= program.is_free
    gradient[:AUX, controls:] = 0
    imbalance = program.totals - decided @ program.supply.T
    return Residuals(cuts.at(values) + cuts.slack - cuts.bound, imbalance, gradient)


def newton_system(program: BlockProgram) -> NewtonSystem:
    limits = len(program.meshed)
    # No control's bounds restrain it less than the widest plausible range would.
    damping = PROXIMAL + program.cuts.mu / (program.widest_mw / 2) ** 2
    curvature = np.concatenate([(program.curvature + damping) * program.is_free, np.zeros((2, limits))], axis=1)
    can_move = np.concatenate([program.is_free[MEAN], np.ones(limits, dtype=bool)])
    return program.coupling.system(factorise_blocks(program.cuts, curvature, can_move))


def predictor_corrector(program: BlockProgram, system: NewtonSystem, residual: Residuals, least_gap: float) -> float:
    """Take a step, and give the part of the full one that the dispatch took.

    It aims at no less than `least_gap`: tangents may still be missing, and find no room at the very boundary.
    """
    cuts = program.cuts
    slack, multiplier = cuts.slack, cuts.multiplier
    products, weight = slack * multiplier, multiplier / slack

    def direction_for(change: Floats) -> _Direction:
        """The direction that changes each product by this much."""
        complementarity = change / slack + weight * residual.of_cuts
        rhs = -residual.of_prices - cuts.weighted_sum(complementarity, program.values.shape[1])
        values, islands = system.solve(rhs, residual.of_balance)
        of_left_side = cuts.at(values)
        of_slack, of_multiplier = -residual.of_cuts - of_left_side, complementarity + weight * of_left_side
        lengths = _step_to_boundary(slack, of_slack), _step_to_boundary(multiplier, of_multiplier)
        return _Direction(values, of_slack, of_multiplier, islands, *lengths)

    predicted, mean = direction_for(-products), cuts.mu
    target = max(mean * (predicted.products(cuts).mean() / mean) ** 3, mean / 50, least_gap / len(slack))
    # The second-order term of a prediction that is cut short would mislead.
    second_order = min(4 * min(predicted.primal_length, 1) * min(predicted.dual_length, 1), 1)
    change = target - products - second_order * predicted.slack * predicted.multiplier
    best = direction_for(change)
    for _ in range(CORRECTIONS):
        if min(best.primal_length, best.dual_length) > 0.8:
            break
        # Pull the products that would be outliers after a longer step back toward the target.
        trial_products = best.products(cuts, 1.3, 0.2)
        change = change + np.maximum(np.clip(trial_products, 0.1 * target, 10 * target) - trial_products, -10 * target)
        corrected = direction_for(change)
        if corrected.total_length < best.total_length + 0.02:
            break
        best = corrected

    primal, dual = min(TO_BOUNDARY * best.primal_length, 1), min(TO_BOUNDARY * best.dual_length, 1)
    program.values += primal * best.values
    program.island_multiplier += dual * best.island_multiplier
    program.cuts = replace(cuts, slack=slack + primal * best.slack, multiplier=multiplier + dual * best.multiplier)
    return primal


def recentre(program: BlockProgram, residual: Residuals) -> None:
    """Move away from the boundary. Steps stall where μ is too small for the cuts' residuals."""
    cuts = program.cuts
    slack = cuts.slack + np.maximum(residual.of_cuts, 0) / 2
    program.cuts = replace(cuts, slack=slack, multiplier=np.maximum(cuts.multiplier, 10 * cuts.mu / slack))


def _step_to_boundary(positive: Floats, step: Floats) -> float:
    return 1 / max(-float((step / positive).min()), 1e-9)
