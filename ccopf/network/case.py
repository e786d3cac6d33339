"""A case as its file gives it: every row, in MW, MVAr, degrees and per unit."""

from dataclasses import dataclass

from ccopf.arrays import Bools, Floats, Ints
from ccopf.network.cost import Cost


@dataclass(frozen=True, eq=False)
class Buses:
    number: Ints
    in_service: Bools
    is_reference: Bools
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    shunt_mvar: Floats  # injected at 1 p.u.
    vm_min: Floats
    vm_max: Floats


@dataclass(frozen=True, eq=False)
class Generators:
    bus: Ints
    in_service: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats


@dataclass(frozen=True, eq=False)
class Branches:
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


@dataclass(frozen=True, eq=False)
class Origins:
    """The pandapower element behind each generator and branch row, such as "trafo 3"."""

    generators: tuple[str, ...]
    branches: tuple[str, ...]
    bus_aliases: tuple[tuple[int, int], ...]  # a bus, and the bus that closed switches fuse it into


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

    def __repr__(self) -> str:
        return (
            f"Case({self.name!r}: {len(self.buses.number)} buses, {len(self.generators.bus)} generators, "
            f"{len(self.branches.tap)} branches)"
        )
