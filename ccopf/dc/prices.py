"""Prices, from the multipliers of a solved DC problem."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Bools, Floats, Ints, blocks, ratio, sum_by, take, weighted_rows
from ccopf.chance.limits import GaussianMargin, budget_mask
from ccopf.dc.model.margins.robust import RobustMargin
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals, Solution

KINK = 1e-5  # of a share: how far to each side to look
NO_DEVIATION = 10  # violation tolerances; a solver cannot tell a smaller deviation from none
TIE = 1e-9  # relative
NEGLIGIBLE_JUMP = 1e-3  # $/MWh, between the slopes on the two sides of a kink


@dataclass(frozen=True, eq=False)
class Prices:
    """Derivatives of the expected cost, in $/h per MW. NaN in an island with no control, or where none exists."""

    energy: Floats  # at each bus: by load at its island's reference bus
    congestion: Floats  # at each bus: what its own price adds to that
    shadow: Floats  # of each row: the saving from widening it on both sides
    rent: Floats  # of each control: the same for the bounds on its set point
    reserve: Floats  # at each bus: the worth of carrying a MW of σ_Ω there
    uncertainty: Floats  # of each farm: by its σ, at fixed correlations


def find_prices(solution: Solution) -> Prices:
    problem, duals = solution.problem, solution.duals
    quantities, grid = problem.quantities, problem.grid
    if duals is None:  # a dispatch that was given
        buses, farms = grid.bus_count, quantities.exposure.siting.wind.count
        sizes = buses, buses, len(problem.rows), problem.controls.count, buses, farms
        return Prices(*(np.full(size, np.nan) for size in sizes))
    network, siting = quantities.exposure.network, quantities.exposure.siting
    on_outputs = quantities.split(duals.on_mean @ problem.rows.terms)[1]
    on_flow_shares = quantities.split(duals.on_share @ problem.rows.terms)[0]
    energy, congestion = bus_prices(problem, duals)
    reserve: Floats = duals.reserve[grid.island] - network.weighted_ptdf(on_flow_shares)
    reserve = ratio(reserve, siting.total_std[grid.island]) * problem.response.is_decided[grid.island]

    # A control that sits at a bound and does not respond has no cut, and earns its rent from the bound itself.
    profit = profit_at(solution, (energy + congestion) @ problem.controls.pattern - on_outputs)
    shadow, has_own = duals.widening.copy(), problem.own_row >= 0
    shadow[problem.own_row[has_own]] += rent_at(solution, profit, *problem.own_bounds)[has_own]
    return Prices(
        energy=energy,
        congestion=congestion,
        shadow=shadow,
        rent=rent_at(solution, profit, problem.response.lower, problem.response.upper),
        reserve=np.where(_has_no_slope(problem)[grid.island], np.nan, reserve),
        uncertainty=_cost_of_deviation(solution, duals, profit),
    )


def bus_prices(problem: Problem, duals: Duals) -> tuple[Floats, Floats]:
    """The two parts of each bus's price: energy, and congestion."""
    on_flows = problem.quantities.split(weighted_rows(duals.on_mean, problem.rows.terms))[0]
    return duals.energy[problem.grid.island], 0.0 - problem.quantities.exposure.network.weighted_ptdf(on_flows)


def profit_at(solution: Solution, earned: Floats) -> Floats:
    """What a MW more of each control earns beyond its marginal cost."""
    problem = solution.problem
    return earned - np.clip(earned, *problem.controls.cost.marginal(solution.output, problem.grid.tolerance_mw))


def rent_at(solution: Solution, profit: Floats, lower: Floats, upper: Floats) -> Floats:
    """What it is worth to widen these bounds on the controls' outputs."""
    output, tolerance = solution.output, solution.problem.grid.tolerance_mw
    is_held = np.where(profit > 0, output >= upper - tolerance, output <= lower + tolerance)
    return np.abs(profit) * is_held


def _has_no_slope(problem: Problem) -> Bools:
    """The islands whose total error is 0, though it is planned for. The multipliers say nothing of its first MW."""
    siting, margin = problem.quantities.exposure.siting, problem.limits.margin
    is_planned = problem.response.is_decided | (not isinstance(margin, GaussianMargin) or margin.widest > 0)
    return is_planned & siting.has_wind & (siting.total_std <= problem.grid.tolerance_mw)


def _cost_of_deviation(solution: Solution, duals: Duals, profit: Floats) -> Floats:
    """By the envelope theorem: each binding limit's multiplier times how its margin grows with σₖ.

    NaN for a farm whose σ has one slope upwards and another downwards.
    """
    problem, margin = solution.problem, solution.problem.limits.margin
    siting = problem.quantities.exposure.siting
    wind, farm_island = siting.wind, siting.island[: siting.wind.count]
    if not isinstance(margin, GaussianMargin | RobustMargin):
        return np.full(wind.count, np.nan)
    if not wind.count:
        return np.zeros(0)
    share = problem.rows.at(solution.state)[1]
    with_total = np.einsum("ij,ij,j->i", wind.correlation, farm_island[:, None] == farm_island, wind.std_mw)
    rho = ratio(with_total, siting.total_std[farm_island])
    cost = 2 * _cost_of_total_variance(solution, duals, share, profit)[farm_island] * with_total

    jump, binding = np.zeros(wind.count), np.flatnonzero(duals.widening > 0)
    for part in blocks(len(binding), BLOCK_NUMBERS // max(problem.grid.bus_count, wind.count)):
        index = binding[part]
        if isinstance(margin, RobustMargin):
            growth, kink = _robust_growth(problem, margin, index, share[index], duals, rho)
        else:
            growth, kink = _gaussian_growth(solution, index, share[index], duals, rho)
        cost, jump = cost + growth, jump + kink
    return np.where((jump > NEGLIGIBLE_JUMP) | _has_no_slope(problem)[farm_island], np.nan, cost)


def _gaussian_growth(
    solution: Solution, index: Ints, share: Floats, duals: Duals, rho: Floats
) -> tuple[Floats, Floats]:
    """What these limits add to each farm's slope, and to its jump. `rho` is each farm's correlation with its Ω.

    A deviation is hypot(σ_Ω·t − c, r). An optimum often lies where both parts are 0, and there the signs of the parts
    are rounding noise. So the weight of the first is read from the multiplier on t, which holds at that kink too.
    """
    problem = solution.problem
    exposure, spread = problem.quantities.exposure, take(problem.rows.spread, index)
    wind, farm_island = exposure.siting.wind, exposure.siting.island[: len(rho)]
    is_own = problem.rows.island[index, None] == farm_island
    weights = -share[:, None] * is_own
    on_branches = problem.quantities.on_branches(problem.rows.terms[index])
    has_flows = np.diff(on_branches.indptr) > 0
    weights[has_flows] += exposure.network.ptdf_of(on_branches[has_flows])[exposure.siting.farm_bus].T

    along, std = spread.total * share - spread.aligned, spread.std(share)
    is_certain = std <= NO_DEVIATION * problem.grid.tolerance_mw
    with_residual = (weights * wind.std_mw) @ wind.correlation + along[:, None] * rho
    growth = ratio(duals.on_std[index] * ~is_certain, std) @ (weights * with_residual)
    growth -= ratio(duals.on_share[index], spread.total) @ weights * rho
    at_kink = weights + ratio(along, spread.total)[:, None] * is_own
    return growth, _jump_at_zero_std(duals.on_std[index] * is_certain, at_kink, 1 - rho**2)


def _jump_at_zero_std(on_std: Floats, weights: Floats, apart: Floats) -> Floats:
    """A limit with no deviation gains one whichever way σₖ moves, by the share of variance that is `apart` from Ω."""
    return on_std @ np.abs(weights) * np.sqrt(np.maximum(apart, 0))


def _cost_of_total_variance(solution: Solution, duals: Duals, share: Floats, profit: Floats) -> Floats:
    """What σ_Ω² costs in each island apart from the limits: in fuel, in reserve, and through caps on reserve."""
    problem, alpha = solution.problem, solution.alpha
    siting, response = problem.quantities.exposure.siting, problem.response

    def by_island(values: Floats) -> Floats:
        return sum_by(problem.island, values, problem.grid.island_count)

    variance_cost = by_island(problem.controls.cost.quadratic * alpha**2)
    # The price of Σα = 1 pays for the wear, the limits and the schedules. What is left is for reserve and its caps.
    for_limits = sum_by(problem.rows.island, duals.on_share * share, problem.grid.island_count)
    for_schedules = siting.total_mean * by_island(alpha * profit)
    left = duals.reserve - 2 * variance_cost * siting.total_std**2 - for_limits - for_schedules
    has_caps = by_island(1.0 * (response.max_alpha < 1)) > 0
    for_reserve = np.where(has_caps, left, by_island(response.price * alpha))
    return variance_cost + ratio(for_reserve, 2 * siting.total_std**2)


def _robust_growth(
    problem: Problem, margin: RobustMargin, index: Ints, share: Floats, duals: Duals, rho: Floats
) -> tuple[Floats, Floats]:
    """An optimum often lies where the worst farms change. The multiplier on t tells how the two sides mix."""
    wind, ambiguity = margin.quantities.exposure.siting.wind, margin.ambiguity
    on_shift, on_std = np.abs(duals.on_mean[index]), duals.on_std[index]
    step = KINK * np.maximum(np.abs(share), 0.01)
    slopes, growths, ties = [], [], []
    for side in (share - step, share + step):
        worst, weights = margin.worst(index, side), margin.farm_weights(index, side)
        moves, on_variance = weights * wind.std_mw, ratio(on_std, worst.std)[:, None]
        is_worst = budget_mask(np.abs(moves), ambiguity.budget)
        if_worst = on_variance * ambiguity.extra_variance * weights * moves
        if_worst += on_shift[:, None] * ambiguity.mean_margin * np.abs(weights)
        growths.append(on_variance * weights * (moves @ wind.correlation) + is_worst * if_worst)
        slopes.append(on_shift * worst.shift_slope + on_std * worst.std_slope)
        ties.append(_is_tied(np.abs(moves), is_worst) * if_worst)
    mix = np.clip(ratio(duals.on_share[index] - slopes[0], slopes[1] - slopes[0]), 0, 1)

    spread = take(problem.rows.spread, index)
    is_certain = margin.worst(index, share).std <= NO_DEVIATION * problem.grid.tolerance_mw
    at_kink = margin.farm_weights(index, ratio(spread.aligned, spread.total))
    jump = _jump_at_zero_std(on_std * is_certain, at_kink, 1 - rho**2 + ambiguity.extra_variance)
    return (1 - mix) @ growths[0] + mix @ growths[1], jump + np.minimum(*ties).sum(axis=0)


def _is_tied(size: Floats, is_worst: Bools) -> Bools:
    """The farms that tie for the budget's last place. Such a one counts if its σ rises, and not if it falls."""
    last_in = np.where(is_worst, size, np.inf).min(axis=1, keepdims=True)
    first_out = np.where(is_worst, -np.inf, size).max(axis=1, keepdims=True)
    return (size >= last_in * (1 - TIE)) & (size <= first_out * (1 + TIE)) & (size > 0)
