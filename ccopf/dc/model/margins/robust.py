"""The paper's distributionally robust two-sided constraint, for a budgeted box of the farms' means and variances.

The worst shift of a limit's mean and its worst deviation are convex in its share t, and sorting the farms
finds both. So the limit is g(|d| + shift(t), σ(t)) ≤ h, with the g of the nominal formulation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks, ratio, sum_by
from ccopf.chance.interval import risk
from ccopf.chance.limits import GaussianMargin, Support, budget_mask
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.rule import GaussianRule
from ccopf.dc.model.quantities import Quantities

NEGLIGIBLE_RISK = 1e-12


@dataclass(frozen=True)
class Ambiguity:
    mean_margin: float  # each mean may be off by this many σ
    std_margin: float  # each σ may be larger by this share, and the extra variance is independent
    budget: int  # farms at once, for the means and for the deviations

    @property
    def extra_variance(self) -> float:
        return (1 + self.std_margin) ** 2 - 1


@dataclass(frozen=True, eq=False)
class RobustRule:
    nominal: GaussianRule
    quantities: Quantities
    ambiguity: Ambiguity

    def __call__(self, rows: Rows) -> "RobustMargin":
        return RobustMargin(self.nominal(rows), rows, self.quantities, self.ambiguity)


@dataclass(frozen=True, eq=False)
class WorstCase:
    """For some limits, the worst shift of the mean and the worst deviation, with their slopes in t."""

    shift: Floats
    std: Floats
    shift_slope: Floats
    std_slope: Floats


@dataclass(frozen=True, eq=False)
class RobustMargin:
    nominal: GaussianMargin
    rows: Rows
    quantities: Quantities
    ambiguity: Ambiguity

    def farm_weights(self, index: Ints, share: Floats) -> Floats:
        """W − t·1 over the farms of each limit's island."""
        exposure = self.quantities.exposure
        farm_island = exposure.siting.island[: exposure.siting.wind.count]
        sensitivity = exposure.farm_sensitivity(self._on_branches[index])
        return (sensitivity - share[:, None]) * (self.rows.island[index, None] == farm_island)

    def worst(self, index: Ints, share: Floats) -> WorstCase:
        farm_std = self.quantities.exposure.siting.wind.std_mw
        shift, squares, shift_slope, half_squares_slope = np.zeros((4, len(index)))
        for part in self._blocks(len(index)):
            moves = self.farm_weights(index[part], share[part]) * farm_std
            moves *= budget_mask(np.abs(moves), self.ambiguity.budget)
            shift[part] = np.abs(moves).sum(axis=1)
            squares[part] = (moves**2).sum(axis=1)
            shift_slope[part] = -np.sign(moves) @ farm_std
            half_squares_slope[part] = -moves @ farm_std
        nominal, nominal_slope = self.nominal.spread.tangent(index, share)
        extra, margin = self.ambiguity.extra_variance, self.ambiguity.mean_margin
        std = np.sqrt(nominal**2 + extra * squares)
        std_slope = ratio(nominal * nominal_slope + extra * half_squares_slope, std)
        return WorstCase(margin * shift, std, margin * shift_slope, std_slope)

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        # A control's own limit is a cone, whose slope at α = 0 must be the one toward α > 0.
        share = np.where(np.abs(share) < 1e-12, 1e-12, share)
        worst = self.worst(index, share)
        far = ratio(np.abs(offset) + worst.shift, worst.std, np.inf)
        a, k = self.nominal.formulation.tangent(far, self.nominal.epsilon[index])
        slope = a * worst.shift_slope + k * worst.std_slope
        return Support(np.copysign(a, offset), slope, a * worst.shift + k * worst.std - slope * share, k)

    def ceiling(self, share: Floats) -> Floats:
        constant, linear, quadratic = self._squares
        size = np.sqrt(np.maximum(constant - 2 * linear * share + quadratic * share**2, 0) + 1e-12 * constant)
        ambiguity = self.ambiguity
        factor = ambiguity.mean_margin * ambiguity.budget**0.5 + self.nominal.widest * ambiguity.extra_variance**0.5
        return self.nominal.ceiling(share) + factor * size

    def worst_risk(self, lower: Floats, upper: Floats, mean: Floats, share: Floats) -> Floats:
        """A limit whose risk is provably negligible keeps its nominal one, which spares sorting its farms."""
        found = risk(lower, upper, mean, self.nominal.spread.std(share))
        reach = self.ceiling(share) * max(-ndtri(NEGLIGIBLE_RISK) / max(self.nominal.widest, 1e-9), 1)
        near = np.flatnonzero(np.minimum(upper - mean, mean - lower) < reach)
        worst = self.worst(near, share[near])
        shifted = mean[near] + [-worst.shift, worst.shift]
        found[near] = risk(lower[near], upper[near], shifted, worst.std).max(axis=0)
        return found

    @cached_property
    def _on_branches(self) -> sparse.csr_array:
        return self.quantities.on_branches(self.rows.terms)

    @cached_property
    def _squares(self) -> tuple[Floats, Floats, Floats]:
        """The coefficients of Σ σₖ²(Wₖ − t)², over all farms of each limit's island."""
        exposure = self.quantities.exposure
        siting, variance = exposure.siting, exposure.siting.wind.std_mw**2
        constant, linear = np.zeros((2, len(self.rows)))
        for part in self._blocks(len(self.rows)):
            sensitivity = exposure.farm_sensitivity(self._on_branches[part])
            constant[part] = sensitivity**2 @ variance
            linear[part] = sensitivity @ variance
        by_island = sum_by(siting.island[: len(variance)], variance, siting.grid.island_count)
        return constant, linear, by_island[self.rows.island]

    def _blocks(self, count: int) -> list[slice]:
        return blocks(count, BLOCK_NUMBERS // 4 // max(self.quantities.exposure.siting.wind.count, 1))
