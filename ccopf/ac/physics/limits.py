"""The quantities that an AC dispatch must keep within limits, as one vector in per unit.

First come the intervals, kind by kind. Then come P at every branch end and Q at every branch end, which share a
circle. Where a rating is a current, both are divided by the end's voltage, so that the circle stays the same.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.ac.physics.network import AcNetwork, parts, polar
from ccopf.ac.physics.reactive_split import ReactiveSplit, capability_of, share_reactive
from ccopf.arrays import Bools, Complexes, Floats, Ints, scale_rows, selectors
from ccopf.network.grid import Grid

# The first four are the units' quantities: P of each unit, the free Q of each bus (that of its units with no fixed
# power factor), Q of each unit, and each sloped side of a capability curve.
INTERVAL_KINDS = ("generator", "reactive", "unit_reactive", "capability", "voltage", "angle", "interface")


@dataclass(frozen=True, eq=False)
class UnitMap:
    """The units' quantities, which are linear in three things. They head the vector of all quantities."""

    on_output: sparse.csr_array  # the units' set points for P; a slack unit's plays no part
    on_set_points: sparse.csr_array  # and for Q
    on_generation: sparse.csr_array  # P and then Q, of all the units at each bus

    @property
    def count(self) -> int:
        return int(self.on_output.shape[0])


@dataclass(frozen=True, eq=False)
class AcLimits:
    network: AcNetwork
    sharing: ReactiveSplit
    section: dict[str, slice]  # of each of INTERVAL_KINDS
    lower: Floats  # of the intervals
    upper: Floats
    rating: Floats  # of each end
    is_current: Bools  # of each end: whether its rating is a current
    units: UnitMap
    side_unit: Ints  # of each side of a capability curve
    interfaces: sparse.csr_array  # the weight in each interface of P at each end

    @property
    def interval_count(self) -> int:
        return len(self.lower)

    def discs(self, quantities: Floats) -> Floats:
        """The (P, Q) of every end, along the first axis."""
        ends = quantities[self.interval_count :]
        return ends.reshape(2, len(self.rating), *ends.shape[1:])

    def quantities_of(self, limits: Ints) -> Ints:
        """Of these limits, in ascending order: the intervals' own, then P of the ends, then their Q."""
        return np.concatenate([limits, limits[limits >= self.interval_count] + len(self.rating)])

    def measure(self, state: Floats, output: Floats, set_points: Floats, wind: Complexes) -> Floats:
        """Every quantity, for one state or for one in each column. `set_points` are the units' reactive ones."""
        network, grid, voltage = self.network, self.network.grid, polar(state)
        generation = ((network.buses.power(voltage) - wind).T + network.load).T
        of_units = self.units.on_output @ output + self.units.on_generation @ parts(generation)
        of_units = (of_units.T + self.units.on_set_points @ set_points).T

        magnitude = state[grid.bus_count :]
        angle = state[grid.from_bus] - state[grid.to_bus]
        ends = network.ends.power(voltage)
        interfaces = self.interfaces @ ends.real if self.interfaces.shape[0] else angle[:0]
        ends[self.is_current] /= magnitude[network.ends.bus[self.is_current]]
        return np.concatenate([of_units, magnitude, angle, interfaces, ends.real, ends.imag])

    def divisor(self, state: Floats) -> Floats:
        """What each end's power is divided by: its voltage where the rating is a current, and else 1."""
        magnitude = state[self.network.grid.bus_count :]
        return np.where(self.is_current, magnitude[self.network.ends.bus], 1.0)

    def derivative(self, state: Floats, of_buses: sparse.csr_array) -> sparse.csr_array:
        """Of `measure` by the state, given that of the buses' powers."""
        grid, terminals, voltage = self.network.grid, self.network.ends, polar(state)
        bus_angle, magnitude = selectors(grid.bus_count, grid.bus_count)
        angle = bus_angle[grid.from_bus] - bus_angle[grid.to_bus]
        ends = terminals.derivative(voltage)
        interfaces = self.interfaces @ ends[: len(self.rating)]
        if self.is_current.any():  # d(S/V) = (dS − S/V·dV) / V
            divisor = self.divisor(state)
            current = self.is_current * terminals.power(voltage) / divisor
            through_voltage = scale_rows(parts(current), magnitude[np.tile(terminals.bus, 2)])
            ends = scale_rows(np.tile(1 / divisor, 2), ends - through_voltage)
        return sparse.vstack([self.units.on_generation @ of_buses, magnitude, angle, interfaces, ends], format="csr")

    def reactive_by_unit(self, of_buses: Floats, of_units: Floats) -> Floats:
        """For each unit, the figure of the reactive limit that it answers for: its own, or its bus's."""
        return np.where(self.sharing.is_separate, of_units, of_buses[self.network.grid.generator_bus])

    def worst_side(self, of_sides: Floats) -> Floats:
        """For each unit, the largest figure among the sides of its capability curve, or 0."""
        found = np.zeros(self.network.grid.generator_count)
        np.maximum.at(found, self.side_unit, of_sides)
        return found


def ac_limits(network: AcNetwork) -> AcLimits:
    grid, base = network.grid, network.grid.case.base_mva
    buses, branches, units, interfaces = grid.buses, grid.branches, grid.generators, grid.case.interfaces
    sharing, sides = share_reactive(network), capability_of(grid)
    bounds = {
        "generator": np.array([units.p_min, units.p_max]) / base,
        "reactive": _only_where(network.has_reactive_choice, network.q_min, network.q_max),
        "unit_reactive": np.array([sharing.lower, sharing.upper]),
        "capability": np.array([np.full(len(sides.bound), -np.inf), sides.bound / base]),
        "voltage": _only_where(network.is_energised, buses.vm_min, buses.vm_max),
        "angle": np.radians([branches.angle_min_deg, branches.angle_max_deg]),
        "interface": np.array([interfaces.min_mw, interfaces.max_mw]) / base if interfaces else np.zeros((2, 0)),
    }
    section, start = {}, 0
    for kind in INTERVAL_KINDS:
        section[kind] = slice(start, start + bounds[kind].shape[1])
        start = section[kind].stop
    lower, upper = np.hstack([bounds[kind] for kind in INTERVAL_KINDS])
    return AcLimits(
        network=network,
        sharing=sharing,
        section=section,
        lower=lower,
        upper=upper,
        rating=np.tile(branches.rating_mva / base, 2),
        is_current=np.tile(branches.limits_current, 2),
        units=_unit_map(network, sharing),
        side_unit=sides.generator,
        interfaces=_interface_weights(grid),
    )


def _only_where(applies: Bools, lower: Floats, upper: Floats) -> Floats:
    return np.array([np.where(applies, lower, -np.inf), np.where(applies, upper, np.inf)])


def _unit_map(network: AcNetwork, sharing: ReactiveSplit) -> UnitMap:
    grid, is_slack, sides = network.grid, network.is_slack, capability_of(network.grid)
    count, at, to_buses = grid.generator_count, grid.generator_bus, grid.placement(grid.generator_bus)
    output, set_point, bus_p, bus_q = selectors(count, count, grid.bus_count, grid.bus_count)

    # A slack unit gives what the others at its bus leave.
    of_others = scale_rows(1.0 * ~is_slack, output)
    left_p = bus_p - to_buses @ of_others
    p = of_others + scale_rows(1.0 * is_slack, left_p[at])

    fixed_pf_q = scale_rows(np.nan_to_num(grid.generators.q_per_p), output)
    free_q = bus_q - to_buses @ fixed_pf_q
    own_q = scale_rows(1.0 * ~network.is_fixed_pf, set_point)
    left_q = free_q - to_buses @ own_q
    q = fixed_pf_q + own_q + scale_rows(sharing.share, left_q[at])

    capability = scale_rows(sides.on_p, p[sides.generator]) + scale_rows(sides.on_q, q[sides.generator])
    rows = sparse.vstack([p, free_q, q, capability], format="csr")
    rows.eliminate_zeros()
    return UnitMap(rows[:, :count], rows[:, count : 2 * count], rows[:, 2 * count :])


def _interface_weights(grid: Grid) -> sparse.csr_array:
    """An interface counts P at the from ends. A branch that is out of service adds nothing."""
    interfaces, ends = grid.case.interfaces, 2 * grid.branch_count
    if interfaces is None:
        return sparse.csr_array((0, ends))
    kept = np.isin(interfaces.branch, grid.branch_row)
    from_end = np.searchsorted(grid.branch_row, interfaces.branch[kept])
    return sparse.csr_array((interfaces.weight[kept], (interfaces.owner[kept], from_end)), (len(interfaces.name), ends))
