"""Prices, from the multipliers of a solved DC problem."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, blocks, ratio, sum_by
from ccopf.chance.robust import budget_mask
from ccopf.model.exposure import BLOCK_NUMBERS
from ccopf.model.limits import GaussianMargin
from ccopf.model.problem import Duals, Problem
from ccopf.model.robust import RobustMargin


@dataclass(frozen=True, eq=False)
class Prices:
    """Derivatives of the expected cost, in $/h per MW. NaN in an island with no generator."""

    energy: Floats  # at each bus: by load at its island's reference bus
    congestion: Floats  # at each bus: what its own price adds to that
    shadow: Floats  # of each limit: the saving from widening it on both sides
    reserve: Floats  # at each bus: the worth of carrying a MW of σ_Ω there
    uncertainty: Floats  # of each farm: by its σ, at fixed correlations


def find_prices(problem: Problem, alpha: Floats, share: Floats, duals: Duals) -> Prices:
    grid, network = problem.grid, problem.network
    count = grid.generator_count
    reserve = duals.reserve[grid.island] - network.weighted_ptdf(duals.on_share[count:])
    return Prices(
        energy=duals.energy[grid.island],
        congestion=0.0 - network.weighted_ptdf(duals.on_mean[count:]),
        shadow=duals.widening,
        reserve=ratio(reserve, problem.exposure.siting.total_std[grid.island]) * problem.responds[grid.island],
        uncertainty=_cost_of_deviation(problem, alpha, share, duals),
    )


def _cost_of_deviation(problem: Problem, alpha: Floats, share: Floats, duals: Duals) -> Floats:
    """By the envelope theorem: each binding limit's multiplier times how its margin grows with σₖ."""
    exposure, grid, margin = problem.exposure, problem.grid, problem.limits.margin
    siting, wind, count = exposure.siting, exposure.siting.wind, grid.generator_count
    if not isinstance(margin, GaussianMargin | RobustMargin):
        return np.full(wind.count, np.nan)
    if not wind.count:
        return np.zeros(0)
    with_total = np.einsum("ij,ij,j->i", wind.correlation, siting.island[:, None] == siting.island, wind.std_mw)
    wear = sum_by(grid.generator_island, problem.cost.quadratic * alpha**2, grid.island_count)
    cost = 2 * wear[siting.island] * with_total

    binding = np.flatnonzero(duals.widening > 0)
    for part in blocks(len(binding), BLOCK_NUMBERS // grid.bus_count):
        index = binding[part]
        rows = problem.network.ptdf(index[index >= count] - count, siting.bus)
        weights = exposure.weights(index, share[index], rows)
        moves = weights * wind.std_mw
        growth, std = weights * (moves @ wind.correlation), exposure.spread.tangent(index, share[index])[0]
        if isinstance(margin, RobustMargin):
            ambiguity, std = margin.ambiguity, margin.worst(index, share[index])[1]
            is_worst = budget_mask(np.abs(moves), ambiguity.budget)
            growth += ambiguity.extra_variance * is_worst * weights * moves
            cost += ambiguity.mean_margin * np.abs(duals.on_mean[index]) @ (is_worst * np.abs(weights))
        cost += ratio(duals.on_std[index], std) @ growth
    return cost
