"""The AC problem near an operating point, where every quantity is linear in the decisions and in the errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.ac.model.problem import AcProblem, OperatingPoint
from ccopf.ac.physics.network import parts, polar
from ccopf.ac.physics.power_flow import newton
from ccopf.ac.physics.reactive_split import reactive_cost_of
from ccopf.arrays import BLOCK_NUMBERS, Complexes, Floats, Ints, blocks, ratio
from ccopf.chance.disc import disc_risk
from ccopf.chance.formulations import FORMULATIONS
from ccopf.chance.interval import risk
from ccopf.chance.limits import GaussianMargin, Limits, Spread
from ccopf.network.factor import Factor
from ccopf.network.grid import VIOLATION_PU


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Every quantity as a Gaussian with a mean and a share t of the response, as in the DC model."""

    problem: AcProblem
    point: OperatingPoint
    jacobian: sparse.csr_array  # of the buses' P and Q
    factor: Factor  # of its block for a power flow
    mismatch: Floats  # of the buses' P and Q
    value: Floats  # of every quantity
    on_state: sparse.csr_array
    spread: Spread
    residual_root: Floats  # of each end: the 2 × 2 Cholesky factor of (P, Q)'s covariance, given the total error

    @property
    def intervals(self) -> Limits:
        problem, count = self.problem, self.problem.limits.interval_count
        spread = Spread(self.spread.total[:count], self.spread.aligned[:count], self.spread.residual[:count])
        return Limits(problem.lower, problem.upper, GaussianMargin(FORMULATIONS["exact"], spread, problem.epsilon))

    def moments(self, point: OperatingPoint) -> tuple[Floats, Floats]:
        """The mean and the share of every quantity at a point near this one."""
        problem, units = self.problem, self.problem.limits.units
        mean = self.value + self.on_state @ (point.state - self.point.state)
        mean[: units.count] += units.on_output @ (point.output - self.point.output)
        mean[: units.count] += units.on_set_points @ (point.reactive - self.point.reactive)
        mean[problem.limits.section["generator"]] = point.output

        alpha = point.alpha * problem.participation.is_uncertain
        share = _respond(problem, self.factor, self.on_state, problem.network.unit_injection @ alpha)
        share[: units.count] += units.on_output @ alpha
        return mean, share

    def expected_cost(self, point: OperatingPoint) -> float:
        """Of active power, reserve and reactive power, in $/h, at a point near this one."""
        problem, grid, base = self.problem, self.problem.grid, self.problem.base
        std_mw = point.alpha * problem.siting.total_std[grid.generator_island]
        total = grid.cost().expected(base * point.output, std_mw) + float(problem.reserve_price @ point.alpha)
        if reactive_cost := reactive_cost_of(grid):
            mean, share = self.moments(point)
            q = problem.limits.section["unit_reactive"]
            total += reactive_cost.expected(base * mean[q], base * self.spread.std(share)[q])
        return total

    @cached_property
    def bias_losses(self) -> Floats:
        """The change in losses from the expected wind to the forecast, which a slack unit's set point includes."""
        problem, point, network = self.problem, self.point, self.problem.network
        none, shift = np.zeros(len(point.output)), point.alpha * problem.total_bias
        if not (problem.siting.wind.mean_mw.any() and network.is_slack[problem.scheduled].any()):
            return none
        forecast = problem.sources.at_forecast
        change = network.unit_injection @ shift + forecast - problem.sources.expected
        state = newton(network, point.state, network.buses.power(polar(point.state)) + change)
        if state is None:
            return none
        values = problem.limits.measure(state, point.output + shift, point.reactive, forecast)
        return (values - self.value)[problem.limits.section["generator"]] - shift

    def off_schedule(self) -> Floats:
        """How far each unit's set point lies outside its own bounds; negative inside."""
        problem, point, units = self.problem, self.point, self.problem.grid.generators
        set_point = point.output + point.alpha * problem.total_bias + self.bias_losses
        return np.maximum(
            set_point - units.set_point_max / problem.base, units.set_point_min / problem.base - set_point
        )

    def roots(self, ends: Ints, share: Floats) -> Floats:
        """The 2 × 3 roots of the covariance of (P, Q) at these ends, given their n × 2 shares."""
        limits = self.problem.limits
        total = limits.discs(self.spread.total).T[ends]
        aligned = limits.discs(self.spread.aligned).T[ends]
        with_total_error = total * share - aligned
        return np.concatenate([with_total_error[:, :, None], self.residual_root[ends]], axis=2)

    def excess(self, mean: Floats, share: Floats, room: Floats) -> Floats:
        """By how much each limit must widen to hold. One with more than its `room` to spare gets a bound."""
        problem, count = self.problem, self.problem.limits.interval_count
        intervals = self.intervals.excess(mean[:count], share[:count], room[:count])
        flow = problem.limits.discs(mean).T
        roots = self.roots(np.arange(len(flow)), problem.limits.discs(share).T)
        ends = np.hypot(*flow.T) + problem.required_rating.widest * np.linalg.norm(roots, axis=(1, 2)) - problem.rating
        near = np.flatnonzero(ends > -room[count:])
        ends[near] = problem.required_rating(near, flow[near], roots[near]).value - problem.rating[near]
        return np.concatenate([intervals, ends])

    def risks(self, mean: Floats, share: Floats) -> Floats:
        """The probability that each limit, as the case gives it, is violated in this linear model."""
        limits, count = self.problem.limits, self.problem.limits.interval_count
        std = self.spread.std(share)[:count]
        intervals = risk(limits.lower - VIOLATION_PU, limits.upper + VIOLATION_PU, mean[:count], std)
        roots = self.roots(np.arange(len(limits.rating)), limits.discs(share).T)
        return np.concatenate([intervals, disc_risk(limits.discs(mean).T, roots, limits.rating + VIOLATION_PU)])


def linearise(problem: AcProblem, point: OperatingPoint) -> Linearisation:
    network, limits, siting = problem.network, problem.limits, problem.siting
    voltage, wind = polar(point.state), problem.sources.expected
    jacobian = network.buses.derivative(voltage)
    factor = Factor(jacobian[network.unknown][:, network.unknown])
    on_state = limits.derivative(point.state, jacobian)

    def response_to(errors_mw: Floats) -> Floats:
        injection = problem.sources.on_buses @ errors_mw
        change = _respond(problem, factor, on_state, injection)
        change[: limits.units.count] -= limits.units.on_generation @ parts(injection)
        return change

    # In blocks, so that thousands of uncertain loads never meet in one dense matrix.
    variance, covariance = np.zeros(on_state.shape[0]), np.zeros(len(limits.rating))
    sources = siting.wind.source_count if siting.is_uncertain.any() else 0
    for block in blocks(sources, BLOCK_NUMBERS // len(variance)):
        change = response_to(siting.residual_root(block))
        variance += np.einsum("ij,ij->i", change, change)
        covariance += np.einsum("ij,ij->i", *limits.discs(change))

    value = limits.measure(point.state, point.output, point.reactive, wind)
    injection = network.injection(point.output, value[limits.section["reactive"]], wind)
    return Linearisation(
        problem=problem,
        point=point,
        jacobian=jacobian,
        factor=factor,
        mismatch=parts(network.buses.power(voltage) - injection),
        value=value,
        on_state=on_state,
        spread=Spread(problem.total_std, response_to(siting.aligned), np.sqrt(variance)),
        residual_root=_cholesky(limits.discs(variance), covariance),
    )


def with_fixed_alpha(model: Linearisation) -> Linearisation:
    """The model in which α is no decision. Every σ is then a constant, and a step needs one copy of the grid."""
    problem, spread = model.problem, model.spread
    _, share = model.moments(model.point)
    constant = Spread(0 * spread.total, spread.aligned - spread.total * share, spread.residual)
    held = problem.participation.fixed_at(model.point.alpha)
    return replace(model, problem=replace(problem, participation=held), spread=constant)


def at_power_flow(model: Linearisation) -> Linearisation | None:
    """The model at the exact power flow of its set points, or None if none is found."""
    problem, point, limits = model.problem, model.point, model.problem.limits
    units, wind = limits.section["generator"], problem.sources.expected
    output = np.clip(point.output, limits.lower[units], limits.upper[units])
    injection = problem.network.injection(output, model.value[limits.section["reactive"]], wind)
    state = newton(problem.network, point.state, injection)
    if state is None:
        return None
    with_losses = limits.measure(state, output, point.reactive, wind)[units]
    return linearise(problem, replace(point, state=state, output=with_losses))


def _respond(problem: AcProblem, factor: Factor, on_state: sparse.csr_array, injection: Complexes) -> Floats:
    """The linearised power flow: what more injection adds to every quantity. The slack units take the balance."""
    change = parts(injection)
    state = np.zeros_like(change)
    state[problem.network.unknown] = factor.solve(change[problem.network.unknown])
    return on_state @ state


def _cholesky(variances: Floats, covariance: Floats) -> Floats:
    """The 2 × 2 root at each end, from the variances of its P and Q and their covariance."""
    active, reactive = variances
    root = np.zeros((len(covariance), 2, 2))
    root[:, 0, 0] = np.sqrt(active)
    root[:, 1, 0] = ratio(covariance, root[:, 0, 0])
    root[:, 1, 1] = np.sqrt(np.maximum(reactive - root[:, 1, 0] ** 2, 0))
    return root
