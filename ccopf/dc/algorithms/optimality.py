"""Holds a dispatch against the model and against its duals, whichever solver gave them: the KKT conditions.

The duality gap is a sum of products, each of a price and a distance:

    what a control would gain by each MW of output or response,  times how far it could move that way;
    the multiplier of a limit,                                   times the room that its cuts have left;
    what a rating's widening would gain by each MW,              times how far that could move.

If all vanish, a feasible dispatch is the cheapest, and the duals are its prices.
"""

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, sum_by, weighted_rows
from ccopf.dc.merit import median_price, reach_mw
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals, Solution
from ccopf.errors import InputError, SolverError

COST_ERROR = 1e-5  # the gap that is allowed, as a part of the cost
PRICE_ERROR = 2e-4  # a gain counts from this part of the price at its control plus the median price
ROUNDING = 1e-11  # and of the highest multiplier, since a low price may be the difference of two high ones
NEAR = 10  # violation tolerances: a control this close to a bound or a kink is at it


def check(solution: Solution, is_strict: bool = False) -> Solution:
    """Every answer passes here once. Be strict where a cold solve can still mend what rounding has built up."""
    problem, grid = solution.problem, solution.problem.grid
    if np.isinf(problem.output_bounds).any() and (np.abs(solution.output) >= 0.9 * reach_mw(problem)).any():
        raise InputError(
            f"{grid.case.name}: the problem is unbounded. The cost has no lower bound, because generators with "
            "infinite limits can trade without end; give them a finite Pmin and Pmax in the gen table"
        )
    excess = problem.excess(solution.state, solution.widening).max(initial=0)
    imbalance = np.abs(problem.imbalance(solution.output)).max()
    shares = np.abs(sum_by(problem.island, solution.alpha, grid.island_count) - problem.response.is_decided).max()
    if ties := problem.response.ties:
        tied = ties.on_output @ solution.output + ties.on_alpha @ solution.alpha
        imbalance = max(imbalance, (tied - ties.upper).max(), (ties.lower - tied).max())
    most_excess, leeway = (problem.tolerance, 1) if is_strict else (grid.tolerance_mw, 10)
    if not (excess <= most_excess and imbalance <= leeway * grid.tolerance_mw and shares <= leeway * 1e-7):
        raise SolverError(
            f"{solution.solver} returned a dispatch that misses a limit by {excess:.2g} MW and the balance by "
            f"{imbalance:.2g} MW; look for figures of extreme size in the case"
        )
    assert solution.duals is not None
    check_optimal(solution, solution.duals)
    return solution


def check_optimal(solution: Solution, duals: Duals) -> None:
    problem, output = solution.problem, solution.output
    near = NEAR * problem.grid.tolerance_mw
    slopes = problem.controls.cost.marginal(output, NEAR * near)
    median = median_price(problem, output)
    least_gain = PRICE_ERROR * median + ROUNDING * duals.widening.max(initial=0)
    terms = [*_of_controls(solution, duals, slopes, least_gain), *_of_limits(solution, duals, least_gain)]
    price, distance = np.concatenate(terms, axis=1)

    # Generation is judged apart as well, or a large penalty would hide any error in its cost.
    spent = np.abs(slopes[0] * output)
    generation = spent @ ~problem.controls.is_penalty + median * (np.abs(output).sum() + problem.response.unit)
    whole = generation + spent.sum() + problem.response.price @ solution.alpha + duals.widening @ solution.widening
    gap, clear_gap = price @ distance, price @ np.maximum(distance - near, 0)
    of_tolerance = near * duals.widening @ problem.is_shared  # a limit is met only to within that
    if not (gap <= COST_ERROR * whole + of_tolerance and clear_gap <= COST_ERROR * generation):
        raise SolverError(
            f"{solution.solver} returned a dispatch that its own prices do not show to be the cheapest: the duality "
            f"gap is {gap:.2g} $/h. Bring the highest costs nearer to the others, or try another --solver"
        )


def _of_controls(solution: Solution, duals: Duals, slopes: tuple[Floats, Floats], least_gain: float) -> list[Floats]:
    """Prices and distances, for the outputs and for the shares. A share counts as unit·α, in MW."""
    problem, output, alpha = solution.problem, solution.output, solution.alpha
    response, quadratic, unit = problem.response, problem.controls.cost.quadratic, problem.response.unit
    for_output, for_share = _earnings(problem, duals)
    for_share /= unit
    own_weight = np.append(duals.widening, 0)[problem.own_row]
    least = least_gain + PRICE_ERROR * (np.abs(for_output) + np.abs(for_share) + own_weight)

    profit = for_output - np.clip(for_output, *slopes)
    lower, upper = problem.output_bounds
    room = np.where(profit > 0, upper - output, output - lower)
    if np.isinf(room).any():
        room = np.minimum(room, reach_mw(problem))
    of_outputs = _term(profit, least, room, quadratic)
    if not response.is_decided.any():
        return [of_outputs]

    wear = quadratic * (problem.total_std / unit) ** 2
    gain = for_share - response.price / unit - 2 * wear * unit * alpha
    most = np.minimum(response.max_alpha, 2) * response.is_allowed  # α ≤ 1 is no bound, and has no price of its own
    eager = np.flatnonzero((gain > least) & (alpha < most) & (problem.own_row >= 0))
    if len(eager):
        given_up, fits = _cost_of_room(solution, eager, profit[eager])
        gain[eager] = np.maximum(gain[eager] - given_up / unit, 0)
        most[eager] = np.minimum(most[eager], fits)
    return [of_outputs, _term(gain, least, unit * np.where(gain > 0, most - alpha, alpha), wear)]


def _earnings(problem: Problem, duals: Duals) -> tuple[Floats, Floats]:
    """What the duals pay each control for a MW of output, and for α = 1."""
    quantities, network = problem.quantities, problem.quantities.exposure.network

    def paid(of_islands: Floats, of_rows: Floats) -> Floats:
        at_buses = np.where(np.isnan(of_islands), 0, of_islands)[problem.grid.island]
        on_flows, on_controls = quantities.split(weighted_rows(of_rows, problem.rows.terms))
        if on_flows.any():
            at_buses -= network.weighted_ptdf(on_flows)
        return weighted_rows(at_buses, problem.controls.pattern) - on_controls

    for_output, for_share = paid(duals.energy, duals.on_mean), paid(duals.reserve, duals.on_share)
    if ties := problem.response.ties:
        return for_output - duals.ties @ ties.on_output, for_share - duals.ties @ ties.on_alpha
    return for_output, for_share


def _cost_of_room(solution: Solution, controls: Ints, profit: Floats) -> tuple[Floats, Floats]:
    """The profit that these controls give up for α = 1 if they stand at a limit, and the most α that fits in it.

    A solver need not have any cut of a control that does not respond, so the duals may not hold this.
    """
    problem = solution.problem
    headroom, footroom = problem.room_for_response(controls)
    lower, upper = (bound[controls] for bound in problem.own_bounds)
    output = solution.output[controls]
    is_held = np.where(profit > 0, upper - output, output - lower) <= NEAR * problem.grid.tolerance_mw
    given_up = np.abs(profit) * np.where(profit > 0, headroom, footroom) * is_held
    return given_up, ratio(upper - lower, headroom + footroom, np.inf)


def _of_limits(solution: Solution, duals: Duals, least_gain: float) -> list[Floats]:
    """Prices and distances, for the rows, the ties and the ratings that may widen."""
    problem, weight, widening = solution.problem, duals.widening, solution.widening
    mean, share = problem.rows.at(solution.state)
    room = ratio(duals.bound - duals.on_mean * mean - duals.on_share * share, weight) + widening
    terms = [np.array([weight, np.maximum(room, 0)])]
    if ties := problem.response.ties:
        tied = ties.on_output @ solution.output + ties.on_alpha @ solution.alpha
        room = np.minimum(np.where(duals.ties > 0, ties.upper - tied, tied - ties.lower), reach_mw(problem))
        terms.append(_term(duals.ties, least_gain, room, 0 * room))
    if len(paid := problem.priced_groups):
        gain = sum_by(problem.rating_group, weight, len(weight))[paid] - problem.price[paid]
        room = np.where(gain > 0, reach_mw(problem), widening[paid])
        terms.append(_term(gain, least_gain + PRICE_ERROR * problem.price[paid], room, 0 * room))
    return terms


def _term(gain: Floats, least: Floats | float, room: Floats, quadratic: Floats) -> Floats:
    """The gain beyond the least that counts, and how far it lasts: to the end of the room, or until a cost rises."""
    price = np.maximum(np.abs(gain) - least, 0)
    return np.array([price, np.clip(room, 0, ratio(price, 2 * quadratic, np.inf))])
