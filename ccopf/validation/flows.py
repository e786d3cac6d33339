"""A DC grid under a dispatch: the generators' outputs and the branches' flows for given errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, blocks, sum_by
from ccopf.dc.network import DcNetwork
from ccopf.network.contingencies import Outages
from ccopf.results.kinds import WeightedSums
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.wind import Wind, locate_sources
from ccopf.validation.tally import BLOCK_NUMBERS


@dataclass(frozen=True, eq=False)
class DcResponse:
    """Errors come with a row a sample and a column a source; what follows from them has a column a sample."""

    network: DcNetwork
    wind: Wind
    p_mw: Floats
    alpha: Floats
    scheduled_mw: Floats | float = 0.0  # what shedding, curtailment and HVDC links inject at each bus
    scheduled_cost: float = 0.0  # of reserve and links, in $/h
    outages: Outages | None = None  # that it must withstand
    emergency_mw: Floats | None = None  # what each branch may carry after one
    error_range: Floats | None = None  # in a replay: the least and the most error of each source that reaches the grid
    cap_mw: Floats | None = None  # of each farm, where the wind is bounded; at most its capacity
    floor_mw: float = 0.0  # the least that a bounded farm delivers

    def in_replay(self, curtailed_mw: Floats, shed_mw: Floats) -> "DcResponse":
        """A curtailed farm can lose, and a load that is partly shed can fall by, no more than what is left of it.

        `curtailed_mw` has an entry a farm, and `shed_mw` one a bus. Bounded farms have their caps instead.
        """
        grid, wind = self.network.grid, self.wind
        least, most = np.full(wind.source_count, -np.inf), np.full(wind.source_count, np.inf)
        farms = np.flatnonzero((curtailed_mw > grid.tolerance_mw) & (self.cap_mw is None))
        least[farms] = (curtailed_mw - wind.farms.forecast_mw)[farms]
        loads = wind.count + np.flatnonzero(shed_mw[self.source_bus[wind.count :]] > grid.tolerance_mw)
        most[loads] = (grid.buses.consumed_mw - shed_mw)[self.source_bus[loads]]
        return replace(self, error_range=np.array([least, most])) if len(farms) or len(loads) else self

    def reaching(self, errors: Floats) -> Floats:
        """The part of these errors that reaches the grid. Of a bounded farm, that is delivered less scheduled."""
        if self.error_range is not None:
            errors = np.clip(errors, self.error_range[0], self.error_range[1])
        if self.cap_mw is None:
            return errors
        forecast = self.wind.farms.forecast_mw
        of_farms, of_loads = np.split(errors, [self.wind.count], axis=-1)
        delivered = np.clip(forecast + of_farms, self.floor_mw, self.cap_mw)
        return np.concatenate([delivered - np.minimum(forecast, self.cap_mw), of_loads], axis=-1)

    def errors(self, samples: Samples, size: int) -> Iterator[Floats]:
        """That part of these samples, in blocks."""
        return map(self.reaching, samples.blocks(size))

    @cached_property
    def source_bus(self) -> Ints:
        return locate_sources(self.wind, self.network.grid)

    @cached_property
    def forecast_flows(self) -> Floats:
        return self.flows_under(self.p_mw)

    def flows_under(self, output: Floats, error_at_buses: Floats | float = 0.0) -> Floats:
        """One power flow, with these outputs of the generators."""
        grid = self.network.grid
        generation = sum_by(grid.generator_bus, output, grid.bus_count) + error_at_buses
        forecast = sum_by(self.source_bus[: self.wind.count], self.wind.farms.forecast_mw, grid.bus_count)
        return self.network.flows(generation + forecast + self.scheduled_mw)

    def bounds_after_outage(self) -> tuple[Floats, Floats]:
        """Of the branches' flows, and then the generators' outputs."""
        assert self.emergency_mw is not None
        limit_mw, units = self.emergency_mw, self.network.grid.generators
        return np.concatenate([-limit_mw, units.p_min]), np.concatenate([limit_mw, units.p_max])

    def weights(self, sums: WeightedSums) -> tuple[sparse.csr_array, sparse.csr_array]:
        """On the flows, and on the outputs, with a row a sum. What is out of service carries nothing."""
        grid = self.network.grid
        branches, generators = len(grid.case.branches.from_bus), len(grid.case.generators.bus)
        at = sums.owner, sums.row + branches * sums.is_output
        on_case = sparse.csr_array((sums.weight, at), (len(sums.name), branches + generators))
        return on_case[:, grid.branch_row], on_case[:, branches + grid.generator_row]

    @cached_property
    def _bus_alpha(self) -> Floats:
        grid = self.network.grid
        return sum_by(grid.generator_bus, self.alpha, grid.bus_count)

    @cached_property
    def _onto_islands(self) -> sparse.csr_array:
        grid = self.network.grid
        return grid.placement(grid.island[self.source_bus])[: grid.island_count]

    @property
    def flows_at_once(self) -> int:
        """How many power flows to solve together."""
        grid = self.network.grid
        return 2 * BLOCK_NUMBERS // (grid.bus_count + grid.branch_count)

    def outputs(self, errors: Floats, units: Ints | slice = slice(None)) -> Floats:
        island = self.network.grid.generator_island[units]
        totals = self._onto_islands @ errors.T
        return self.p_mw[units, None] - self.alpha[units, None] * totals[island]

    def power_flows(self, errors: Floats) -> Floats:
        """Every branch's flow, by a power flow for each sample."""
        grid = self.network.grid
        by_source = np.ascontiguousarray(errors.T)
        totals = self._onto_islands @ by_source
        injection = grid.placement(self.source_bus) @ by_source
        responding = np.flatnonzero(self._bus_alpha)
        injection[responding] -= self._bus_alpha[responding, None] * totals[grid.island[responding]]
        flows = self.network.transfer(injection)
        flows += self.forecast_flows[:, None]
        return flows

    def flow_changes(self) -> Iterator[tuple[slice, Floats]]:
        """For blocks of sources, the change in every flow when one gives 1 MW more and its island responds."""
        grid = self.network.grid
        for sources in blocks(self.wind.source_count, self.flows_at_once):
            at = self.source_bus[sources]
            injection = -self._bus_alpha[:, None] * (grid.island[:, None] == grid.island[at])
            injection[at, np.arange(len(at))] += 1
            yield sources, self.network.transfer(injection)

    def sensitivity(self, branches: Ints) -> Floats:
        """Those changes on these branches: a row a branch, a column a source."""
        rows = np.empty((len(branches), self.wind.source_count))
        for sources, changes in self.flow_changes():
            rows[:, sources] = changes[branches]
        return rows

    def sum_sensitivity(self, weights: sparse.csr_array) -> Floats:
        """The same for weighted sums of flows, at the price of one solve for each."""
        grid = self.network.grid
        rows = np.empty((weights.shape[0], self.wind.source_count))
        for part in blocks(len(rows), self.flows_at_once):
            at_buses = self.network.weighted_ptdf(weights[part].T.toarray(order="C"))
            of_response = grid.placement(grid.island) @ (self._bus_alpha[:, None] * at_buses)
            rows[part] = (at_buses[self.source_bus] - of_response[grid.island[self.source_bus]]).T
        return rows

    def output_sensitivity(self, weights: sparse.csr_array) -> Floats:
        """The same for weighted sums of outputs."""
        grid = self.network.grid
        by_island = weights.multiply(self.alpha) @ grid.placement(grid.generator_island).T
        return -sparse.csr_array(by_island)[:, grid.island[self.source_bus]].toarray()

    def flows(self, branches: Ints, samples: Samples) -> Floats:
        """Of a few branches, for all these samples."""
        rows = self.sum_sensitivity(sparse.eye_array(self.network.grid.branch_count, format="csr")[branches])
        size = BLOCK_NUMBERS // max(self.wind.source_count, 1)
        changes = [rows @ errors.T for errors in self.errors(samples, size)]
        return self.forecast_flows[branches, None] + np.hstack(changes)
