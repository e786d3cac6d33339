"""Wind farms, and the Gaussian model of their forecast errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh

from ccopf.arrays import Floats, Ints, OptionalColumns, optional
from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case
from ccopf.network.grid import Grid, positions

DEFAULT_SHARE = 0.25
DEFAULT_STD = 0.3
DEFAULT_CORRELATION = 0.3


@dataclass(frozen=True, eq=False)
class Farms(OptionalColumns):
    name: tuple[str, ...]
    bus: Ints  # the user's bus numbers
    forecast_mw: Floats
    place: tuple[str, ...] = ()  # where the input gives each farm, for messages
    capacity_mw: Floats = optional(np.nan)
    generator: Ints = optional(-1)  # the 0-based row of the case's unit that this farm is
    sgen: Ints = optional(-1)  # the index of the pandapower sgen that it is


@dataclass(frozen=True, eq=False)
class Loads:
    """Loads with independent errors of mean 0. As for a farm, an error is an injection: a positive one is less load."""

    bus: Ints  # the user's bus numbers
    std_mw: Floats
    q_per_p: Floats  # a load keeps its power factor


@dataclass(frozen=True, eq=False)
class Wind:
    """Farms whose errors, actual minus forecast, have this mean, deviation and correlation.

    The sources of error are the farms and then the uncertain loads. Their errors are ω = μ + Lz, for independent
    standard scores z. The loads can be thousands, so their part of L, a diagonal, is never formed.
    """

    farms: Farms
    mean_mw: Floats
    std_mw: Floats
    correlation: Floats
    loads: Loads | None = None

    @property
    def count(self) -> int:
        """Of farms."""
        return len(self.std_mw)

    @property
    def source_count(self) -> int:
        return len(self.source_std_mw)

    @cached_property
    def source_std_mw(self) -> Floats:
        return np.concatenate([self.std_mw, self.loads.std_mw]) if self.loads else self.std_mw

    @cached_property
    def source_mean_mw(self) -> Floats:
        return np.pad(self.mean_mw, (0, self.source_count - self.count))

    @cached_property
    def root(self) -> Floats:
        """The farms' part of L, with LLᵀ = Σ. It is square even where Σ is singular."""
        return self.std_mw[:, None] * square_root(self.correlation)

    def from_scores(self, scores: Floats) -> Floats:
        """Lz for each row z."""
        return self._times(scores, self.root.T)

    def on_scores(self, weights: Floats) -> Floats:
        """wᵀL for each row w: what wᵀω puts on each score. Its norm is the deviation of wᵀω."""
        return self._times(weights, self.root)

    def root_columns(self, columns: slice) -> Floats:
        """These columns of L."""
        if not self.loads:
            return self.root[:, columns]
        index = np.arange(self.source_count)[columns]
        is_farm = index < self.count
        found = np.zeros((self.source_count, len(index)))
        found[: self.count, is_farm] = self.root[:, index[is_farm]]
        found[index[~is_farm], np.flatnonzero(~is_farm)] = self.source_std_mw[index[~is_farm]]
        return found

    def _times(self, rows: Floats, of_farms: Floats) -> Floats:
        if not self.loads:
            return rows @ of_farms
        return np.hstack([rows[:, : self.count] @ of_farms, rows[:, self.count :] * self.loads.std_mw])


def square_root(correlation: Floats) -> Floats:
    if not len(correlation):
        return correlation
    try:
        return cholesky(correlation, lower=True, check_finite=False)
    except LinAlgError:
        values, vectors = eigh(correlation)
        return vectors * np.sqrt(np.where(values > 1e-14 * values[-1], values, 0))


def uniform_correlation(value: float, count: int) -> Floats:
    """The matrix in which every pair of farms has this correlation."""
    lowest = -1 / max(count - 1, 1)
    if not lowest - 1e-12 <= value <= 1:
        raise InputError(
            f"--correlation {value:g} is impossible for every pair of {count} farms; "
            f"give a number from {lowest:.4g} to 1"
        )
    matrix = np.full((count, count), float(value))
    np.fill_diagonal(matrix, 1)
    return matrix


def default_farms(grid: Grid, count: int | None, share: float) -> Farms:
    """Synthetic farms at the buses of largest load, each forecast at a share of its bus's load."""
    load, number = grid.buses.load_mw, grid.buses.number
    loaded = np.flatnonzero(load > 0)
    if count is None:
        count = min(max(3, grid.bus_count // 50), 200)
    chosen = loaded[np.lexsort((number[loaded], -load[loaded]))[:count]]
    return Farms(tuple(f"wind_{bus}" for bus in number[chosen]), number[chosen], share * load[chosen])


def capacities(farms: Farms, case: Case) -> Floats:
    """Each farm's own, or else the Pmax of the unit that it is. NaN where neither is known."""
    of_unit = np.append(case.generators.p_max, np.nan)[farms.generator]  # −1 is no unit
    return np.where(np.isnan(farms.capacity_mw) & np.isfinite(of_unit), of_unit, farms.capacity_mw)


def uncertain_loads(grid: Grid, share: float) -> Loads | None:
    """Every load in service, with a deviation of this share of its size."""
    buses = grid.buses
    at = np.flatnonzero(share * buses.consumed_mw)
    if not len(at):
        return None
    active, reactive = buses.consumed_mw[at], (buses.load_mvar - buses.netted_mvar)[at]
    return Loads(buses.number[at], share * np.abs(active), reactive / active)


def locate_sources(wind: Wind, grid: Grid) -> Ints:
    """The position in the grid of each source's bus."""
    farms = locate(wind.farms, grid)
    return np.concatenate([farms, positions(grid.buses.number, wind.loads.bus)]) if wind.loads else farms


def locate(farms: Farms, grid: Grid) -> Ints:
    """The position in the grid of each farm's bus."""
    numbers = grid.case.fused_buses(farms.bus)
    at = positions(grid.buses.number, numbers)
    if (at < 0).any():
        farm = int(np.argmin(at))
        where = f"{farms.place[farm]}: " if farms.place else ""
        state = "isolated in" if numbers[farm] in grid.case.buses.number else "not in"
        raise InputError(
            f"{where}farm {excerpt(farms.name[farm])} is at bus {farms.bus[farm]}, which is {state} "
            f"{grid.case.name}; give the number of a bus in service"
        )
    return at
