"""A case as its file gives it: every row, in MW, MVAr, degrees and per unit."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, OptionalColumns, optional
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


@dataclass(frozen=True, eq=False)
class Capability:
    """The sloped sides of generators' capability curves: on_p·P + on_q·Q ≤ bound, with on_p² + on_q² = 1."""

    generator: Ints  # 0-based row of the case
    on_p: Floats
    on_q: Floats
    bound: Floats  # MVA


@dataclass(frozen=True, eq=False)
class DcLines:
    """HVDC links. One that sends P from its from bus delivers P − loss_mw − loss_share·P to its to bus."""

    from_bus: Ints
    to_bus: Ints
    in_service: Bools
    p_min: Floats  # of P
    p_max: Floats
    loss_mw: Floats
    loss_share: Floats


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
class Origins:
    """The pandapower element behind each generator and branch row, such as "trafo 3"."""

    generators: tuple[str, ...]
    branches: tuple[str, ...]
    bus_aliases: tuple[tuple[int, int], ...]  # a bus, and the bus that closed switches fuse it into
    dc_lines: tuple[str, ...] = ()
    network_json: str = ""  # the network's tables in pandapower's own format, for an export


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
    origins: Origins | None = None
    reactive_cost: Cost | None = None  # of each generator's MVAr
    capability: Capability | None = None
    dc_lines: DcLines | None = None
    dc_line_cost: Cost | None = None  # of the MW that each link sends
    interfaces: Interfaces | None = None
    place: Place | None = None  # no part of the case's fingerprint

    def __repr__(self) -> str:
        return (
            f"Case({self.name!r}: {len(self.buses.number)} buses, {len(self.generators.bus)} generators, "
            f"{len(self.branches.tap)} branches)"
        )
