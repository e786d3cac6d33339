"""Controls are the problem's columns: what the dispatch decides. Each injects a pattern over the buses, at a cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.network.cost import Cost, join_costs, linear_cost
from ccopf.network.grid import Grid, positions
from ccopf.uncertainty.siting import Siting


@dataclass(frozen=True, eq=False)
class ControlSet:
    """The controls of one kind."""

    kind: str
    element: Ints  # which generator, bus, farm or link each one is
    bus: Ints  # where each one stands, and responds if it does
    pattern: sparse.csc_array  # bus × control: the injections of 1 MW of each
    lower: Floats  # of the set point
    upper: Floats
    cost: Cost
    is_penalty: bool = False  # its cost is kept apart from that of generation
    constant_mw: Floats | float = 0.0  # what they inject at each bus whatever their set points


@dataclass(frozen=True, eq=False)
class Controls:
    """Several sets, one after another."""

    sets: tuple[ControlSet, ...]

    @cached_property
    def bus(self) -> Ints:
        return np.concatenate([part.bus for part in self.sets])

    @cached_property
    def pattern(self) -> sparse.csc_array:
        patterns = [part.pattern for part in self.sets]
        return patterns[0] if len(patterns) == 1 else sparse.hstack(patterns, format="csc")

    @cached_property
    def cost(self) -> Cost:
        return join_costs([part.cost for part in self.sets])

    @property
    def count(self) -> int:
        return len(self.bus)

    @property
    def lower(self) -> Floats:
        return np.concatenate([part.lower for part in self.sets])

    @property
    def upper(self) -> Floats:
        return np.concatenate([part.upper for part in self.sets])

    @property
    def is_penalty(self) -> Bools:
        return np.concatenate([np.full(len(part.bus), part.is_penalty) for part in self.sets])

    @cached_property
    def constant_mw(self) -> Floats | float:
        return sum((part.constant_mw for part in self.sets), 0.0)

    def columns(self, kind: str) -> Ints:
        """Where the controls of this kind stand; none if the problem has none."""
        is_of_kind = np.array([part.kind == kind for part in self.sets])
        return is_of_kind.repeat([len(part.bus) for part in self.sets]).nonzero()[0]

    def elements(self, kind: str) -> Ints:
        return np.concatenate([part.element for part in self.sets])[self.columns(kind)]

    def by_element(self, kind: str, values: Floats, count: int) -> Floats:
        """The values of this kind of control, with 0 for the elements that have none."""
        return sum_by(self.elements(kind), values[self.columns(kind)], count)


def generators(grid: Grid) -> ControlSet:
    """Pmin and Pmax bound the output with its response, so they are limits and not bounds of the set point."""
    units, at = grid.generators, grid.generator_bus
    everyone = np.arange(grid.generator_count)
    return ControlSet("generator", everyone, at, _at(grid, at), units.set_point_min, units.set_point_max, grid.cost())


def shedding(grid: Grid, price: float) -> ControlSet:
    at = np.flatnonzero(grid.buses.consumed_mw > 0)
    load = grid.buses.consumed_mw[at]
    return ControlSet("shedding", at, at, _at(grid, at), 0 * load, load, linear_cost(price, len(at)), is_penalty=True)


def curtailment(siting: Siting, price: float) -> ControlSet:
    farms = np.flatnonzero(siting.wind.farms.forecast_mw > 0)
    at, forecast = siting.farm_bus[farms], siting.wind.farms.forecast_mw[farms]
    pattern, cost = -_at(siting.grid, at), linear_cost(price, len(at))
    return ControlSet("curtailment", farms, at, pattern, 0 * forecast, forecast, cost, is_penalty=True)


def dc_lines(grid: Grid) -> ControlSet:
    """The set point is what a link sends."""
    links = grid.case.dc_lines
    assert links is not None
    live = grid.case.live_links
    start, end = positions(grid.buses.number, links.from_bus[live]), positions(grid.buses.number, links.to_bus[live])
    costs = grid.case.dc_line_cost
    return ControlSet(
        kind="dc_line",
        element=live,
        bus=start,
        pattern=sparse.csc_array(_at(grid, end, 1 - links.loss_share[live]) - _at(grid, start)),
        lower=links.p_min[live],
        upper=links.p_max[live],
        cost=costs.of(live) if costs else linear_cost(0.0, len(live)),
        constant_mw=-sum_by(end, links.loss_mw[live], grid.bus_count),
    )


def _at(grid: Grid, buses: Ints, weight: Floats | float = 1.0) -> sparse.csc_array:
    count = len(buses)
    return sparse.csc_array((weight * np.ones(count), buses, np.arange(count + 1)), (grid.bus_count, count))
