"""A case as its file gives it: every row, in MW, MVAr, degrees and per unit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Complexes, Floats, Ints, OptionalColumns, optional
from ccopf.network.cost import Cost


@dataclass(frozen=True, eq=False)
class Buses(OptionalColumns):
    number: Ints
    in_service: Bools
    is_reference: Bools
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    shunt_mvar: Floats  # injected at 1 p.u.
    vm_min: Floats
    vm_max: Floats
    area: Ints = optional(1)
    zone: Ints = optional(1)
    base_kv: Floats = optional(0.0)
    netted_mw: Floats = optional(0.0)  # the part of the load that is none, such as fixed generation netted into it
    netted_mvar: Floats = optional(0.0)
    is_inner: Bools = optional(False)  # no bus of the user's: a star point, an open end, or the inside of a ward
    own_vm: Floats = optional(np.nan)  # the voltage that the file stores, which may be no solution
    own_va_deg: Floats = optional(np.nan)

    @property
    def consumed_mw(self) -> Floats:
        """The load that can be shed, or be uncertain."""
        return self.load_mw - self.netted_mw


@dataclass(frozen=True, eq=False)
class Generators(OptionalColumns):
    bus: Ints
    in_service: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    q_per_p: Floats = optional(np.nan)  # Q/P of a unit that keeps its power factor, as a dispatchable load does
    responds: Bools = optional(True)
    response_group: Ints = optional(-1)  # units with the same number, from 0, take equal α
    set_point_min: Floats = optional(-np.inf)  # bounds on p alone, which the response may pass
    set_point_max: Floats = optional(np.inf)
    max_reserve_mw: Floats = optional(np.inf)
    reserve_cost: Floats = optional(0.0)  # $/MWh
    epsilon: Floats = optional(np.nan)  # NaN for the study's own
    # The dispatch that the file itself holds; NaN where it has none.
    own_mw: Floats = optional(np.nan)
    own_mvar: Floats = optional(np.nan)
    own_vm: Floats = optional(np.nan)  # the voltage set point
    own_alpha: Floats = optional(np.nan)  # a weight, in any scale
    # What ties one period of a series to the next. `fleet.py` applies the defaults.
    ramp_up_mw_per_h: Floats = optional(np.inf)
    ramp_down_mw_per_h: Floats = optional(np.inf)
    startup_limit_mw: Floats = optional(np.nan)
    shutdown_limit_mw: Floats = optional(np.nan)
    min_up_h: Floats = optional(0.0)
    min_down_h: Floats = optional(0.0)
    startup_cost: Floats = optional(0.0)  # $ each time
    shutdown_cost: Floats = optional(0.0)
    must_run: Bools = optional(False)  # true of every store
    initial_mw: Floats = optional(np.nan)  # the output before the first period
    initial_h: Floats = optional(np.nan)  # hours on so far, or minus the hours off

    @property
    def is_matpower_load(self) -> Bools:
        """The units that MATPOWER takes for dispatchable loads."""
        return (self.p_min < 0) & (self.p_max == 0)


@dataclass(frozen=True, eq=False)
class Branches(OptionalColumns):
    from_bus: Ints
    to_bus: Ints
    in_service: Bools
    resistance: Floats
    reactance: Floats
    charging: Floats
    conductance: Floats  # to ground, such as iron losses; MATPOWER has none
    tap: Floats  # 1 for a line
    shift_deg: Floats
    rating_mva: Floats  # inf for none
    angle_min_deg: Floats  # -inf for none
    angle_max_deg: Floats
    limits_current: Bools = optional(False)  # the rating is then a current, given as its MVA at 1 p.u.
    rate_b_mva: Floats = optional(np.nan)  # 0 where the file gives none; NaN where it has no such column
    rate_c_mva: Floats = optional(np.nan)
    emergency_mw: Floats = optional(np.nan)  # the user's own limit after an outage, in place of those two
    epsilon: Floats = optional(np.nan)  # NaN for the study's own
    circuits: Floats = optional(1.0)  # equal ones in parallel. The other columns are of them all together
    from_shunt: Complexes = optional(0j)  # G + jB at the from bus itself, which is switched with the branch
    to_shunt: Complexes = optional(0j)


@dataclass(frozen=True, eq=False)
class Capability:
    """The sloped sides of generators' capability curves: on_p·P + on_q·Q ≤ bound, with on_p² + on_q² = 1."""

    generator: Ints  # 0-based row of the case
    on_p: Floats
    on_q: Floats
    bound: Floats  # MVA


@dataclass(frozen=True, eq=False)
class DcLines(OptionalColumns):
    """HVDC links. One that sends P from its from bus delivers P − loss_mw − loss_share·P to its to bus."""

    from_bus: Ints
    to_bus: Ints
    in_service: Bools
    p_min: Floats  # of P
    p_max: Floats
    loss_mw: Floats
    loss_share: Floats
    own_mw: Floats = optional(np.nan)  # the P at which it is held unless it is dispatched; NaN to leave it out then
    own_from_mvar: Floats = optional(0.0)  # what its converters then draw
    own_to_mvar: Floats = optional(0.0)


@dataclass(frozen=True, eq=False)
class Interfaces:
    """Limits on weighted sums of branch flows. The first four fields have an entry an interface, the rest a term."""

    name: tuple[str, ...]
    min_mw: Floats  # -inf for none
    max_mw: Floats
    epsilon: Floats  # NaN for the study's own
    owner: Ints  # ascending
    branch: Ints  # 0-based row of the case
    weight: Floats


@dataclass(frozen=True, eq=False)
class Stores:
    """Batteries and pumped hydro. Each is also one of the case's last generators, which has its power and cost."""

    name: tuple[str, ...]
    generator: Ints  # 0-based row of the case, ascending. Its output is positive when it discharges
    energy_mwh: Floats
    initial_mwh: Floats
    final_mwh: Floats  # the least that is expected at the end of each plan
    charge_efficiency: Floats
    discharge_efficiency: Floats


@dataclass(frozen=True)
class Conventions:
    """The format that a case came in, and how that format means its figures. The defaults are MATPOWER's."""

    format: str = "MATPOWER"
    unrated: str = "rateA is 0"  # how its files show that no branch has a rating
    has_element_tables: bool = False  # lines and transformers have indices of their own, which are not the rows
    labels_loads: bool = False  # a dispatchable load is known by its label, and not by its limits
    hides_netted: bool = False  # fixed generation is netted into the loads, and `netted_mw` does not show it yet
    emergency_as_given: bool = False  # a limit after an outage is optional, and holds even if below the normal one


@dataclass(frozen=True)
class Origins:
    """The file's own label of each row, such as "trafo 3". They are empty if the format knows only rows.

    The windings of a three-winding transformer share a label, and no other rows do. See `identifiers.py`.
    """

    generators: tuple[str, ...] = ()
    branches: tuple[str, ...] = ()
    bus_aliases: tuple[tuple[int, int], ...] = ()  # a bus, and the bus that closed switches fuse it into
    dc_lines: tuple[str, ...] = ()
    network_json: str = ""  # a pandapower network's tables in its own format, for an export
    generator_id: tuple[str, ...] = ()  # with its bus, it names a unit. The labels are then whole names
    circuit: tuple[str, ...] = ()  # with its buses, it names a branch
    bus_id: tuple[str, ...] = ()  # where the file has no bus numbers: the identifier of bus 1, 2 and so on
    bus_label: tuple[str, ...] = ()  # and its name
    file: bytes = field(default=b"", repr=False)  # the user's own, for an export that changes only the dispatch


@dataclass(frozen=True, eq=False)
class Place:
    """What the elements are called and where the buses lie, for reports. Each has an entry a row, or is empty."""

    bus_name: tuple[str, ...] = ()
    generator_name: tuple[str, ...] = ()
    generator_fuel: tuple[str, ...] = ()
    branch_name: tuple[str, ...] = ()
    bus_xy: Floats | None = None  # a row a bus: east and north, in any one unit; NaN where unknown


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A grid, as `ccopf.load_case` returns it."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    cost: Cost | None
    cost_fault: str = ""  # why `cost` is None; it only matters once someone optimises
    warnings: tuple[str, ...] = ()
    origins: Origins = Origins()
    reactive_cost: Cost | None = None  # of each generator's MVAr
    capability: Capability | None = None
    dc_lines: DcLines | None = None
    dc_line_cost: Cost | None = None  # of the MW that each link sends
    interfaces: Interfaces | None = None
    place: Place | None = None  # no part of the case's fingerprint
    conventions: Conventions = Conventions()
    stores: Stores | None = None

    def fused_buses(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """The user's bus numbers as the case has them, which differs where closed switches fuse buses."""
        aliases = dict(self.origins.bus_aliases)
        return np.array([aliases.get(number, number) for number in numbers.tolist()], dtype=numbers.dtype)

    def bus_label(self, number: int) -> str:
        """For a message. Where the number is ours and not the file's, the file's name follows it."""
        labels = self.origins.bus_label
        return f"{number} {labels[number - 1]}" if labels else str(number)

    def is_live(self, bus_numbers: Ints) -> Bools:
        """Whether each of these buses is in service."""
        return np.isin(bus_numbers, self.buses.number[self.buses.in_service])

    @property
    def running_units(self) -> Bools:
        """The generators that are in service, at a bus that is too."""
        return self.generators.in_service & self.is_live(self.generators.bus)

    @property
    def is_store(self) -> Bools:
        """For each generator."""
        return np.isin(np.arange(len(self.generators.bus)), self.stores.generator if self.stores else [])

    @property
    def live_links(self) -> Ints:
        """The 0-based rows of the HVDC links that are in service, with both their buses."""
        if (links := self.dc_lines) is None:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(links.in_service & self.is_live(links.from_bus) & self.is_live(links.to_bus))

    def __repr__(self) -> str:
        return (
            f"Case({self.name!r}: {len(self.buses.number)} buses, {len(self.generators.bus)} generators, "
            f"{len(self.branches.tap)} branches)"
        )


def no_costs(source: str, table: str = "costs") -> str:
    """The `cost_fault` of a case that holds a dispatch in place of costs."""
    return (
        f"{source} has no {table}, so there is nothing to minimise; run ccopf validate CASE for the risks of its own "
        "dispatch, or give --redispatch-cost 10 to move that as little as is safe, or give costs with --costs from a "
        ".rop file, or as cost_linear or cost_points in --generators"
    )
