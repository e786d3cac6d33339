"""A grid under a dispatch: an AC power flow for each sample of the errors."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.ac.physics.limits import AcLimits
from ccopf.ac.physics.network import Sources, parts, place_sources, polar
from ccopf.ac.physics.power_flow import TOLERANCE, factorise, newton, solve_many
from ccopf.arrays import Bools, Complexes, Floats, Ints, sum_by
from ccopf.errors import SolverError
from ccopf.network.factor import Factor
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.wind import Wind

log = logging.getLogger(__name__)

BLOCK_NUMBERS = 200_000  # of buses × samples, to stay in the cache


@dataclass(frozen=True, eq=False)
class AcResponse:
    """A grid under a dispatch. Quantities are those of `AcLimits`, with a column a sample."""

    limits: AcLimits
    wind: Wind
    reactive_ratio: float  # of the farms: Q / P
    p_mw: Floats
    alpha: Floats
    q_mvar: Floats  # of each unit; their sum counts only where a bus does not hold its voltage
    start: Floats  # a state with the held voltages
    reserve_cost: float = 0.0  # in $/h, whatever the errors
    tolerance: float = TOLERANCE  # p.u. of mismatch, in each sample's power flow

    @cached_property
    def sources(self) -> Sources:
        return place_sources(self.limits.network.grid, self.wind, self.reactive_ratio)

    @property
    def bus_mvar(self) -> Floats:
        """Of the units at each bus that have no fixed power factor."""
        grid = self.limits.network.grid
        return grid.case.base_mva * sum_by(grid.generator_bus, self.set_points, grid.bus_count)

    @property
    def set_points(self) -> Floats:
        """The reactive ones, in per unit. A unit with a fixed power factor has none."""
        network = self.limits.network
        return np.where(network.is_fixed_pf, 0, self.q_mvar) / network.grid.case.base_mva

    def inputs(self, errors: Floats) -> tuple[Floats, Complexes, Complexes]:
        """The units' outputs, the sources' injection at each bus, and the buses' whole injections."""
        network, grid = self.limits.network, self.limits.network.grid
        by_island = grid.placement(self.sources.island)[: grid.island_count]
        total_error = (by_island @ errors.T)[grid.generator_island]
        output = (self.p_mw[:, None] - self.alpha[:, None] * total_error) / grid.case.base_mva
        wind = self.sources.injection(errors)
        fixed = network.injection(0 * self.p_mw, self.bus_mvar / grid.case.base_mva, 0 * network.load)
        return output, wind, fixed[:, None] + network.unit_injection @ output + wind

    def power_flow(self, error: Floats) -> tuple[Floats, Floats]:
        """The state and the quantities for one vector of errors."""
        output, wind, injection = self.inputs(error[None])
        state = newton(self.limits.network, self.start, injection[:, 0])
        if state is None:
            raise SolverError("the dispatch has no AC power flow even at the forecast")
        return state, self.limits.measure(state, output[:, 0], self.set_points, wind[:, 0])

    @cached_property
    def _centre(self) -> tuple[Floats, Floats, Factor, sparse.csr_array]:
        network = self.limits.network
        state, values = self.power_flow(self.wind.source_mean_mw)
        on_state = self.limits.derivative(state, network.buses.derivative(polar(state)))
        return state, values, factorise(network, state), on_state[:, network.unknown]

    def linear(self, errors: Floats, rows: Ints) -> Floats:
        """These quantities in the linearisation at the expected wind."""
        return self._linear(*self.inputs(errors), rows)

    def _linear(self, output: Floats, wind: Complexes, injection: Complexes, rows: Ints | None) -> Floats:
        network, units = self.limits.network, self.limits.units
        _, values, factor, on_state = self._centre
        mean_output, mean_wind, mean_injection = self.inputs(self.wind.source_mean_mw[None])
        direct = units.on_output @ (output - mean_output) - units.on_generation @ parts(wind - mean_wind)
        state_change = factor.solve(parts(injection - mean_injection)[network.unknown])
        if rows is None:
            linear = on_state @ state_change + values[:, None]
            linear[: units.count] += direct
        else:
            linear, of_units = on_state[rows] @ state_change + values[rows, None], rows < units.count
            linear[of_units] += direct[rows[of_units]]
        return linear

    def quantities(self, errors: Floats) -> tuple[Floats, Floats, Bools]:
        """On the AC equations, in their linearisation at the expected wind, and which samples converged."""
        centre, _, factor, _ = self._centre
        output, wind, injection = self.inputs(errors)
        states, converged = solve_many(self.limits.network, centre, factor, injection, self.tolerance)
        linear = self._linear(output, wind, injection, None)
        return self.limits.measure(states, output, self.set_points, wind), linear, converged

    @property
    def block_size(self) -> int:
        return max(BLOCK_NUMBERS // self.limits.network.grid.bus_count, 32)

    def blocks(self, samples: Samples) -> Iterator[tuple[Floats, Floats, Bools]]:
        done = 0
        for errors in samples.blocks(self.block_size):
            log.info("AC power flow %d of %d", done, samples.count)
            done += len(errors)
            yield self.quantities(errors)


def overloads(limits: AcLimits, quantities: Floats, index: Ints | None = None) -> Floats:
    """How far each interval, and then each branch end, is beyond its limit, in per unit.

    With an `index`, the quantities are those of these limits only.
    """
    lower, upper, rating = limits.lower, limits.upper, limits.rating
    if index is not None:
        at, ends = np.split(index, [np.searchsorted(index, limits.interval_count)])
        lower, upper, rating = lower[at], upper[at], rating[ends - limits.interval_count]
    intervals, active, reactive = np.split(quantities, [len(lower), len(lower) + len(rating)])
    of_ends = np.sqrt(active**2 + reactive**2) - rating[:, None]
    return np.concatenate([np.maximum(intervals - upper[:, None], lower[:, None] - intervals), of_ends])
