"""The problem in sparse form, for the interior-point solvers.

The variables are p − p₀ and unit·α, for each of the two the angles and flows that it causes, and the slacks. The
network is Kron-reduced around the controls and the monitored branches. Flows are variables of their own because
reactances span six orders of magnitude: with angles alone, Clarabel breaks down on the larger grids.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, Rows, ratio, scale_rows, selectors, stack_rows, sum_by
from ccopf.dc.algorithms.kron_reduction import Reduced, reduce_network
from ccopf.dc.merit import merit_order, price_scale, reach_mw
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.response import SideConstraints
from ccopf.dc.model.solution import Duals, cleaned

Matrix: TypeAlias = sparse.csr_array


@dataclass(frozen=True, eq=False)
class Binding:
    """Tangents a·d + k·σ ≤ h, with their multipliers."""

    place: Ints  # of each one's limit in `SparseFormulation.index`
    a: Floats
    k: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class SparseFormulation:
    """Minimise ½xᵀdiag(curvature)x + slopeᵀx subject to equalities, inequalities and the limits in `index`."""

    problem: Problem
    power: float  # MW for a unit of a variable
    money: float  # $/h for a unit of the objective
    curvature: Floats
    slope: Floats
    equalities: Rows  # the first balance each powered island's output, and then its response
    inequalities: Rows  # ≤
    index: Ints  # the responders' own rows, then the monitored rows
    own_count: int
    mean: Matrix  # their means are start + power·mean·x
    start: Floats
    share: Matrix  # their shares are share·x
    slack: Matrix  # and they are wider by power·slack·x
    start_output: Floats  # p₀
    output: Matrix  # the controls' outputs are p₀ + power·output·x
    alpha: Matrix

    @property
    def cost_size(self) -> float:
        """The order of the whole cost, in the objective's units. The objective itself counts from p₀."""
        return max(1.0, float(np.abs(self.start_output).sum()) / self.power)

    def dispatch(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """p, α and each row's slack."""
        problem, x = self.problem, x[: len(self.slope)]
        output, alpha = cleaned(problem, self.start_output + self.power * (self.output @ x), self.alpha @ x)
        slack = np.zeros(len(problem.rows))
        slack[problem.rating_group[self.index]] = np.maximum(self.power * (self.slack @ x), 0)
        return output, alpha, slack[problem.rating_group]

    def duals(self, of_equalities: Floats, of_inequalities: Floats, tangents: Binding, on_along: Floats) -> Duals:
        """From y in objective + yᵀ(Ax − b). `on_along` is the price of σ_Ω·t − c at each place, or NaN if it is σ."""
        problem, per_mw = self.problem, self.money / self.power
        powered, responding = _islands(problem)
        energy, reserve = np.full((2, problem.grid.island_count), np.nan)
        energy[powered], reserve[powered] = -per_mw * of_equalities[: len(powered)], 0
        reserve[responding] = -per_mw * problem.response.unit * of_equalities[len(powered) :][: len(responding)]
        # An interior point leaves a trace of a price on every limit.
        row, count = self.index[tangents.place], len(problem.rows)
        weight = per_mw * np.where(sum_by(row, tangents.weight, count)[row] > 1e-7, tangents.weight, 0)
        right = problem.limits.right_side(row, tangents.a)
        sides = (np.ones(1), tangents.a, tangents.k, np.where(weight > 0, right, 0))
        widening, on_mean, on_std, bound = (sum_by(row, weight * side, count) for side in sides)

        # σ ≥ cos·(σ_Ω·t − c) + sin·r. The multipliers tell the angle, which the point cannot where σ has a kink.
        spread, cos = problem.rows.spread, np.ones(count)
        cos[self.index] = np.where(np.isnan(on_along), 1, np.clip(ratio(per_mw * on_along, on_std[self.index]), -1, 1))
        bound += on_std * (cos * spread.aligned - np.sqrt(1 - cos**2) * spread.residual)
        of_ties = per_mw * _tie_multipliers(problem, of_equalities, of_inequalities)
        return Duals(energy, reserve, widening, on_mean, on_std * cos * spread.total, on_std, bound, of_ties)


def lift(
    problem: Problem, monitored: Ints, near: Floats | None = None, least_slack: bool = False, boxed: bool = False
) -> SparseFormulation:
    """p₀ is `near`, or else the merit order. The closer it is to the optimum, the more digits a solver gets.

    With `least_slack` every monitored limit may widen, and that is all that costs. `boxed` bounds unlimited controls.
    """
    quantities, cost, response = problem.quantities, problem.controls.cost, problem.response
    start = merit_order(problem).output if near is None else near
    power = min(100.0, max(np.abs(start).max(initial=0), response.unit))
    money, unit = power * price_scale(problem, start), response.unit / power
    movers = _has_range(problem, *problem.output_bounds)
    responders = _has_range(problem, *problem.own_bounds, among=1.0 * (response.is_allowed & (response.max_alpha > 0)))
    own = problem.own_row[responders]
    index = np.concatenate([own[own >= 0], monitored])
    terms = problem.rows.terms[index]
    on_branches, on_controls = quantities.on_branches(terms), quantities.on_controls(terms)
    network = reduce_network(
        quantities.exposure.network,
        injected=problem.controls.pattern[:, np.union1d(movers, responders)].indices,
        monitored=np.unique(on_branches.indices),
    )
    is_elastic = (np.isfinite(problem.price[index]) | least_slack) & problem.is_shared[index]
    ratings, own_rating = np.unique(problem.rating_group[index[is_elastic]], return_inverse=True)
    owners, piece_owner = np.unique(cost.piece_owner, return_inverse=True)

    # The variables, in blocks.
    state_sizes = [len(network.free), len(network.susceptance)] * (2 if len(responders) else 1)
    p, a, above, slack, *states = selectors(len(movers), len(responders), len(owners), len(ratings), *state_sizes)
    each = sparse.eye_array(problem.controls.count, format="csc")
    p, a = Matrix(each[:, movers] @ p), Matrix(each[:, responders] @ a)
    rating_of = Matrix((np.ones(len(own_rating)), (np.flatnonzero(is_elastic), own_rating)), (len(index), len(ratings)))

    equalities = _balance(problem, p, a, start, power, unit)
    mean, share = on_controls @ p, on_controls @ a
    equalities += _power_flow(problem, network, p, *states[:2])
    mean = mean + network.flows(on_branches) @ states[0]
    if len(responders):
        equalities += _power_flow(problem, network, a, *states[2:])
        share = share + network.flows(on_branches) @ states[2]
    equal_ties, other_ties = _ties(problem, p, a / unit, start, power)
    on_pieces = scale_rows(cost.piece_slope * power / money, p[cost.piece_owner]) - above[piece_owner]
    pieces_at_start = cost.piece_intercept + cost.piece_slope * start[cost.piece_owner]
    capped = responders[response.max_alpha[responders] < 1]
    inequalities = [
        (-a[responders], np.zeros(len(responders))),
        (a[capped], unit * response.max_alpha[capped]),
        (-slack, np.zeros(len(ratings))),
        (on_pieces, -pieces_at_start / money),
        *_output_bounds(problem, p, movers, responders, start, power, boxed),
        *other_ties,
    ]

    if least_slack:
        slope = slack.T @ (1 + problem.slack_weight[problem.rows.rating[ratings]])
        curvature = 0 * slope
    else:
        of_output = 2 * cost.quadratic * power**2 / money
        curvature = p.T @ of_output + a.T @ (of_output * (problem.total_std / response.unit) ** 2)
        marginal = p.T @ (cost.linear + 2 * cost.quadratic * start) + slack.T @ problem.price[ratings]
        slope = (marginal * power + a.T @ response.price / unit) / money + above.T @ np.ones(len(owners))
    return SparseFormulation(
        problem=problem,
        power=power,
        money=money,
        curvature=curvature,
        slope=slope,
        equalities=stack_rows(equalities + equal_ties, len(slope)),
        inequalities=stack_rows(inequalities, len(slope)),
        index=index,
        own_count=len(index) - len(monitored),
        mean=Matrix(mean),
        start=terms @ quantities.state(start, 0 * start).mean,
        share=Matrix(share / unit),
        slack=rating_of @ slack,
        start_output=start,
        output=p,
        alpha=a / unit,
    )


def _has_range(problem: Problem, lower: Floats, upper: Floats, among: Floats | float = 1.0) -> Ints:
    """A control with no range stays out, as it leaves no interior, unless its whole island is like it."""
    has_range = (upper > lower) * among
    is_needed = sum_by(problem.island, 1.0 * has_range, problem.grid.island_count)[problem.island] == 0
    return np.flatnonzero(np.where(is_needed, among, has_range))


def _islands(problem: Problem) -> tuple[Ints, Ints]:
    """Those with a control, and those that must respond."""
    return problem.quantities.powered_islands, np.flatnonzero(problem.response.is_decided)


def _balance(problem: Problem, p: Matrix, a: Matrix, start: Floats, power: float, unit: float) -> list[Rows]:
    supply, (powered, responding) = problem.quantities.supply.tocsr(), _islands(problem)
    return [
        (supply[powered] @ p, -problem.imbalance(start)[powered] / power),
        (supply[responding] @ a, np.full(len(responding), unit)),
    ]


def _power_flow(problem: Problem, network: Reduced, source: Matrix, angle: Matrix, flow: Matrix) -> list[Rows]:
    kirchhoff = problem.controls.pattern.tocsr()[network.free] @ source - network.incidence.T @ flow
    ohm = flow - scale_rows(network.susceptance, network.incidence @ angle)
    ohm = scale_rows(1 / np.maximum(np.abs(network.susceptance), 1), ohm)
    return [(kirchhoff, np.zeros(len(network.free))), (ohm, np.zeros(len(network.susceptance)))]


def _output_bounds(
    problem: Problem, p: Matrix, movers: Ints, responders: Ints, start: Floats, power: float, boxed: bool
) -> list[Rows]:
    """Those that do not already follow from a responder's own limit."""
    reach = reach_mw(problem) if boxed else np.inf
    responds = np.isin(np.arange(len(start)), responders)
    found = []
    for side, bound, own in zip((-1, 1), problem.output_bounds, problem.own_bounds, strict=True):
        room = np.minimum(side * (bound - start), reach)
        is_implied = responds & (bound == own) & np.isfinite(own)
        bounded = movers[(np.isfinite(room) & ~is_implied)[movers]]
        found.append((side * p[bounded], room[bounded] / power))
    return found


def _ties(problem: Problem, p: Matrix, alpha: Matrix, start: Floats, power: float) -> tuple[list[Rows], list[Rows]]:
    """As equalities and inequalities."""
    ties = problem.response.ties
    if ties is None:
        return [], []
    rows = Matrix(ties.on_output @ p + ties.on_alpha @ alpha / power)
    lower, upper = ([ties.lower, ties.upper] - ties.on_output @ start) / power
    is_equal, floored, topped = _sides(ties)
    return [(rows[is_equal], upper[is_equal])], [(-rows[floored], -lower[floored]), (rows[topped], upper[topped])]


def _sides(ties: SideConstraints) -> tuple[Bools, Bools, Bools]:
    """The ties that are equalities, and those of the others that have a lower side and an upper one."""
    is_equal = ties.lower == ties.upper
    return is_equal, np.isfinite(ties.lower) & ~is_equal, np.isfinite(ties.upper) & ~is_equal


def _tie_multipliers(problem: Problem, of_equalities: Floats, of_inequalities: Floats) -> Floats:
    """The ties are the last rows of both kinds."""
    if problem.response.ties is None:
        return np.zeros(0)
    is_equal, floored, topped = _sides(problem.response.ties)
    found = np.zeros(len(is_equal))
    found[is_equal] = of_equalities[len(of_equalities) - is_equal.sum() :]
    of_sides = of_inequalities[len(of_inequalities) - floored.sum() - topped.sum() :]
    found[floored] -= of_sides[: floored.sum()]
    found[topped] += of_sides[floored.sum() :]
    return found
