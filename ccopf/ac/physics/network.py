"""MATPOWER's AC network, in per unit. A state is the buses' angles followed by their voltage magnitudes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Complexes, Floats, Ints, scale_rows, sum_by
from ccopf.errors import InputError
from ccopf.network.grid import IDEAL_LINK_REACTANCE, Grid, best_in_group
from ccopf.network.names import generator_name
from ccopf.uncertainty.wind import Wind, locate_sources


@dataclass(frozen=True, eq=False)
class Terminals:
    """Places where complex power is measured: S = V[bus] · conj(admittance · V)."""

    bus: Ints
    admittance: sparse.csr_array

    def power(self, voltage: Complexes) -> Complexes:
        return voltage[self.bus] * np.conj(self.admittance @ voltage)

    def derivative(self, voltage: Complexes) -> sparse.csr_array:
        """Of the active and then the reactive powers, by the state."""
        count, inverse = len(self.bus), sparse.diags_array(1 / np.abs(voltage))
        own = sparse.csr_array((self.power(voltage), self.bus, np.arange(count + 1)), self.admittance.shape)
        mutual = scale_rows(voltage[self.bus], (self.admittance @ sparse.diags_array(voltage)).conj())
        both = sparse.hstack([1j * (own - mutual), (own + mutual) @ inverse], format="csr")
        return sparse.vstack([both.real, both.imag], format="csr")


@dataclass(frozen=True, eq=False)
class AcNetwork:
    grid: Grid
    buses: Terminals
    ends: Terminals  # every from end, then every to end
    two_port: Complexes  # y_ff, y_ft, y_tf and y_tt of each branch
    shunt: Complexes
    load: Complexes
    is_energised: Bools  # a bus in an island with a generator
    holds_voltage: Bools
    slack_unit: Ints  # takes the change in its island's losses; its bus holds the angle
    unknown: Ints  # the parts of the state that a power flow finds, and of (P, Q) that it balances
    q_min: Floats  # of each bus: the sum over its units with no fixed power factor
    q_max: Floats
    is_fixed_pf: Bools  # of each unit: whether it keeps its power factor
    unit_injection: sparse.csr_array  # from the units' P to the buses' complex power, with Q at a fixed power factor

    @property
    def has_reactive_choice(self) -> Bools:
        return self.holds_voltage | (self.q_max > self.q_min)

    @property
    def balanced(self) -> Ints:
        """The parts of (P, Q) that no decision is free to make up."""
        return np.flatnonzero(np.concatenate([self.is_energised, self.is_energised & ~self.has_reactive_choice]))

    @property
    def is_slack(self) -> Bools:
        """Of each unit."""
        return np.isin(np.arange(self.grid.generator_count), self.slack_unit)

    def injection(self, output: Floats, reactive: Floats, wind: Complexes) -> Complexes:
        """What a power flow must balance, from each unit's P and each bus's free Q. Only `unknown` parts count."""
        free_q = np.clip(reactive, self.q_min, self.q_max)
        return self.unit_injection @ output + 1j * free_q + wind - self.load


def build_ac(grid: Grid, may_hold: Bools | bool = True) -> AcNetwork:
    """A bus holds its voltage if it `may_hold` and has a reactive range. Otherwise it holds its reactive output."""
    _check_ranges(grid)
    units, at = grid.generators, grid.generator_bus
    base, count = grid.case.base_mva, grid.bus_count
    is_energised = np.isin(grid.island, grid.generator_island)

    two_port = _two_ports(grid) * is_energised[grid.from_bus]
    shunt = is_energised * (grid.buses.shunt_mw + 1j * grid.buses.shunt_mvar) / base
    load = is_energised * (grid.buses.load_mw + 1j * grid.buses.load_mvar) / base
    ends = _branch_ends(grid, two_port)
    bus_admittance = grid.placement(ends.bus) @ ends.admittance + sparse.diags_array(shunt)

    is_fixed_pf = ~np.isnan(units.q_per_p)
    q_min = sum_by(at, np.where(is_fixed_pf, 0, units.q_min), count) / base
    q_max = sum_by(at, np.where(is_fixed_pf, 0, units.q_max), count) / base
    per_mw = 1 + 1j * np.nan_to_num(units.q_per_p)

    slack_unit = _slack_units(grid, is_fixed_pf)
    slack_bus = at[slack_unit]
    holds = (q_max > q_min) & may_hold
    holds[slack_bus] |= ~np.isin(grid.island[slack_bus], grid.island[holds])  # each island needs one held voltage
    has_angle = is_energised & ~np.isin(np.arange(count), slack_bus)
    return AcNetwork(
        grid=grid,
        buses=Terminals(np.arange(count), sparse.csr_array(bus_admittance)),
        ends=ends,
        two_port=two_port,
        shunt=shunt.astype(complex),
        load=load.astype(complex),
        is_energised=is_energised,
        holds_voltage=holds,
        slack_unit=slack_unit,
        unknown=np.flatnonzero(np.concatenate([has_angle, is_energised & ~holds])),
        q_min=q_min,
        q_max=q_max,
        is_fixed_pf=is_fixed_pf,
        unit_injection=sparse.csr_array(grid.placement(at) @ sparse.diags_array(per_mw)),
    )


def _two_ports(grid: Grid) -> Complexes:
    """A π model behind an ideal transformer at the from end."""
    branches = grid.branches
    impedance = branches.resistance + 1j * branches.reactance
    series = 1 / np.where(impedance == 0, 1j * IDEAL_LINK_REACTANCE, impedance)
    own = series + (branches.conductance + 1j * branches.charging) / 2
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
    at_from, at_to = own / branches.tap**2 + branches.from_shunt, own + branches.to_shunt
    return np.array([at_from, -series / ratio.conj(), -series / ratio, at_to], dtype=complex)


def _branch_ends(grid: Grid, two_port: Complexes) -> Terminals:
    ff, ft, tf, tt = two_port
    end_bus = np.concatenate([grid.from_bus, grid.to_bus])
    rows = np.tile(np.arange(len(end_bus)), 2)
    columns = np.concatenate([grid.from_bus, grid.from_bus, grid.to_bus, grid.to_bus])
    values = np.concatenate([ff, tf, ft, tt])
    return Terminals(end_bus, sparse.csr_array((values, (rows, columns)), (len(end_bus), grid.bus_count)))


def _slack_units(grid: Grid, is_fixed_pf: Bools) -> Ints:
    """In each island, the widest responding unit at the reference bus, or else the widest responding one."""
    units, widest = grid.generators, 1e9
    span = np.minimum(units.p_max - units.p_min, widest)
    can_respond = (span > 0) & units.responds & (units.max_reserve_mw > 0)
    at_reference = (span > 0) & np.isin(grid.generator_bus, grid.reference)
    rank = 4 * ~is_fixed_pf + 2 * can_respond + at_reference
    chosen = best_in_group(grid.generator_island, 2 * widest * rank + span)
    if is_fixed_pf[chosen].any():
        name = generator_name(grid, chosen[is_fixed_pf[chosen]][0])
        raise InputError(
            f"{grid.case.name}: every unit in the island of {name} keeps its power factor, so none can hold a "
            "voltage there; put a generator in service, or use the DC model"
        )
    return chosen


@dataclass(frozen=True, eq=False)
class Sources:
    """The farms and the uncertain loads. Each injects at its own power factor."""

    wind: Wind
    farm_q_per_p: float
    island: Ints  # of each source
    on_buses: sparse.csr_array  # from each source's MW to the buses' complex power, in per unit
    forecast_mw: Floats  # 0 for a load, whose forecast is the case's own

    def injection(self, errors: Floats) -> Complexes:
        """At each bus, for a vector of errors in MW. For a row of them a sample, it has a column a sample."""
        return self.on_buses @ (self.forecast_mw + errors).T

    @property
    def expected(self) -> Complexes:
        return self.injection(self.wind.source_mean_mw)

    @property
    def at_forecast(self) -> Complexes:
        return self.on_buses @ self.forecast_mw


def place_sources(grid: Grid, wind: Wind, farm_q_per_p: float) -> Sources:
    at = locate_sources(wind, grid)
    q_per_p = np.full(wind.source_count, farm_q_per_p)
    if wind.loads:
        q_per_p[wind.count :] = wind.loads.q_per_p
    per_mw = (1 + 1j * q_per_p) / grid.case.base_mva
    on_buses = sparse.csr_array((per_mw, (at, np.arange(len(at)))), (grid.bus_count, len(at)))
    forecast_mw = np.pad(wind.farms.forecast_mw, (0, wind.source_count - wind.count))
    return Sources(wind, farm_q_per_p, grid.island[at], on_buses, forecast_mw)


def reactive_ratio(power_factor: float | None) -> float:
    """Q / P at this power factor. A negative one absorbs reactive power."""
    return float(np.copysign(np.tan(np.arccos(abs(power_factor))), power_factor)) if power_factor else 0.0


def polar(state: Floats) -> Complexes:
    angle, magnitude = np.split(state, 2)
    voltage = np.empty(angle.shape, dtype=complex)
    voltage.real, voltage.imag = magnitude * np.cos(angle), magnitude * np.sin(angle)
    return voltage


def parts(power: Complexes) -> Floats:
    """The active powers, then the reactive ones."""
    return np.concatenate([power.real, power.imag])


def _check_ranges(grid: Grid) -> None:
    """The DC model ignores these columns, so the reader lets them pass."""
    units, buses = grid.generators, grid.buses
    if (bad := (units.q_min > units.q_max) | (units.q_min == np.inf) | (units.q_max == -np.inf)).any():
        unit = generator_name(grid, int(np.argmax(bad)))
        raise InputError(f"{grid.case.name}, {unit}: Qmin leaves no output up to Qmax; correct one of them")
    if (bad := (buses.vm_min > buses.vm_max) | (buses.vm_max <= 0) | (buses.vm_min == np.inf)).any():
        bus = grid.case.bus_label(buses.number[np.argmax(bad)])
        raise InputError(f"{grid.case.name}, bus {bus}: Vmin leaves no voltage up to Vmax; correct one of them")
