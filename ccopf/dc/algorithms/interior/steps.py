"""One primal-dual step: Mehrotra's predictor and corrector, with Gondzio's further corrections."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.dc.algorithms.interior.blocks import LIFT, MEAN, BlockCuts, stiffness
from ccopf.dc.algorithms.interior.coupling import NewtonSystem
from ccopf.dc.algorithms.interior.program import BlockProgram

PROXIMAL = 1e-9  # curvature that every control gets in a step, so that a flat cost gives no endless one
TO_BOUNDARY = 0.95  # the part of the way that a step may go. The rest is room for the cuts to come
CORRECTIONS = 2


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the point lacks of the optimality conditions, but for complementarity."""

    of_cuts: Floats
    of_balance: Floats
    of_prices: Floats  # the Lagrangian's gradient. The watched limits' part is passed on to the controls

    def is_negligible(self, mw: float, price: float) -> bool:
        is_feasible = self.of_cuts.max() < 2 * mw and np.abs(self.of_balance).max() < mw / 10
        return bool(is_feasible and np.abs(self.of_prices).max() < price)


@dataclass(frozen=True, eq=False)
class _Direction:
    values: Floats
    slack: Floats
    multiplier: Floats
    island_multiplier: Floats
    primal_length: float  # at which the first slack reaches zero
    dual_length: float

    @property
    def gain(self) -> float:
        return min(self.primal_length, 1) + min(self.dual_length, 1)

    def products(self, cuts: BlockCuts, stretch: float = 1.0, further: float = 0.0) -> Floats:
        """Of the slacks and their multipliers after the longest step, or after a longer one."""
        primal, dual = (min(stretch * length + further, 1) for length in (self.primal_length, self.dual_length))
        return (cuts.slack + primal * self.slack) * (cuts.multiplier + dual * self.multiplier)


def residuals(program: BlockProgram) -> Residuals:
    cuts, values, controls = program.cuts, program.values, program.controls
    decided = values[:LIFT, :controls]
    gradient = cuts.pull(cuts.multiplier, values.shape[1])
    gradient[LIFT] += program.lift_price
    of_network = program.island_multiplier @ program.supply + program.coupling.pull(gradient[:LIFT, controls:])
    gradient[:LIFT, :controls] += program.slope + program.curvature * decided + of_network
    gradient[:LIFT, :controls] *= program.is_free
    gradient[:LIFT, controls:] = 0
    lacking = program.totals - decided @ program.supply.T
    return Residuals(cuts.at(values) + cuts.slack - cuts.bound, lacking, gradient)


def newton_system(program: BlockProgram) -> NewtonSystem:
    limits = len(program.meshed)
    # No control's bounds restrain it less than the widest plausible range would.
    damping = PROXIMAL + program.cuts.mean_product / (program.widest_mw / 2) ** 2
    curvature = np.concatenate([(program.curvature + damping) * program.is_free, np.zeros((2, limits))], axis=1)
    can_move = np.concatenate([program.is_free[MEAN], np.ones(limits, dtype=bool)])
    return program.coupling.system(stiffness(program.cuts, curvature, can_move))


def advance(program: BlockProgram, system: NewtonSystem, lacking: Residuals, least_gap: float) -> float:
    """Take a step, and give the part of the full one that the dispatch took.

    It aims at no less than `least_gap`: tangents may still be missing, and find no room at the very boundary.
    """
    cuts = program.cuts
    slack, multiplier = cuts.slack, cuts.multiplier
    products, weight = slack * multiplier, multiplier / slack

    def toward(change: Floats) -> _Direction:
        """The direction that changes each product by this much."""
        push = change / slack + weight * lacking.of_cuts
        force = -lacking.of_prices - cuts.pull(push, program.values.shape[1])
        values, islands = system.solve(force, lacking.of_balance)
        rise = cuts.at(values)
        of_slack, of_multiplier = -lacking.of_cuts - rise, push + weight * rise
        lengths = _longest(slack, of_slack), _longest(multiplier, of_multiplier)
        return _Direction(values, of_slack, of_multiplier, islands, *lengths)

    predicted, mean = toward(-products), cuts.mean_product
    target = max(mean * (predicted.products(cuts).mean() / mean) ** 3, mean / 50, least_gap / len(slack))
    # The second-order term of a prediction that is cut short would mislead.
    trust = min(4 * min(predicted.primal_length, 1) * min(predicted.dual_length, 1), 1)
    change = target - products - trust * predicted.slack * predicted.multiplier
    best = toward(change)
    for _ in range(CORRECTIONS):
        if min(best.primal_length, best.dual_length) > 0.8:
            break
        # Pull the products that would be outliers after a longer step back toward the target.
        hoped = best.products(cuts, 1.3, 0.2)
        change = change + np.maximum(np.clip(hoped, 0.1 * target, 10 * target) - hoped, -10 * target)
        corrected = toward(change)
        if corrected.gain < best.gain + 0.02:
            break
        best = corrected

    primal, dual = min(TO_BOUNDARY * best.primal_length, 1), min(TO_BOUNDARY * best.dual_length, 1)
    program.values += primal * best.values
    program.island_multiplier += dual * best.island_multiplier
    program.cuts = replace(cuts, slack=slack + primal * best.slack, multiplier=multiplier + dual * best.multiplier)
    return primal


def loosen(program: BlockProgram, lacking: Residuals) -> None:
    """Move away from the boundary. Steps jam where μ is too small for what the cuts still lack."""
    cuts = program.cuts
    slack = cuts.slack + np.maximum(lacking.of_cuts, 0) / 2
    program.cuts = replace(cuts, slack=slack, multiplier=np.maximum(cuts.multiplier, 10 * cuts.mean_product / slack))


def _longest(positive: Floats, step: Floats) -> float:
    return 1 / max(-float((step / positive).min()), 1e-9)
