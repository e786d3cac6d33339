"""The AC problem, in per unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ccopf.ac.model.participation import Participation, participation
from ccopf.ac.physics.limits import INTERVAL_KINDS, AcLimits
from ccopf.ac.physics.network import AcNetwork, Sources, place_sources
from ccopf.arrays import Bools, Floats, Ints
from ccopf.chance.quadratic import Radius, cvar_radius, exact_radius, robust_radius, split_radius
from ccopf.errors import InputError, excerpt
from ccopf.network.grid import Grid
from ccopf.uncertainty.siting import Siting

LeastRadius = Callable[[Floats, Floats, float], Radius]  # from the means, the covariances' roots and ε


@dataclass(frozen=True, eq=False)
class RequiredRating:
    """The least MVA rating with which a branch end holds its ε, as a function of its flow's mean and covariance."""

    radius: LeastRadius
    epsilon: Floats  # of each end

    def __call__(self, ends: Ints, mean: Floats, root: Floats) -> Radius:
        """For these ends, given the means of their (P, Q) and the square roots of their covariances."""
        found = Radius(np.zeros(len(ends)), np.zeros(mean.shape), np.zeros(root.shape))
        for level in np.unique(self.epsilon[ends]):
            at = self.epsilon[ends] == level
            part = self.radius(mean[at], root[at], float(level))
            found.value[at], found.on_mean[at], found.on_root[at] = part.value, part.on_mean, part.on_root
        return found

    @property
    def is_split(self) -> bool:
        """Whether it sees only the deviations of P and Q, and not how they move together."""
        return getattr(self.radius, "func", None) is split_radius

    @cached_property
    def widest(self) -> float:
        """No end needs more deviations than this beyond its mean."""
        return float(self.radius(np.zeros(2), np.eye(2), float(self.epsilon.min(initial=0.5))).value)


def least_radius(formulation: str, beta: float, degrees: int) -> LeastRadius:
    radii: dict[str, LeastRadius] = {
        "quadratic": partial(split_radius, beta=beta),
        "quadratic-robust": partial(robust_radius, degrees=degrees),
        "quadratic-cvar": cvar_radius,
        "quadratic-exact": exact_radius,
    }
    return radii[formulation]


@dataclass(frozen=True, eq=False)
class AcProblem:
    """The limits are numbered: first the intervals, and then the MVA rating of each branch end."""

    limits: AcLimits
    siting: Siting
    sources: Sources
    participation: Participation
    required_rating: RequiredRating
    epsilon: Floats  # of each interval
    total_std: Floats  # of each quantity: σ_Ω of its island
    lower: Floats  # the bounds to keep to, which curvature may have made tighter than those in `limits`
    upper: Floats
    rating: Floats

    @property
    def network(self) -> AcNetwork:
        return self.limits.network

    @property
    def grid(self) -> Grid:
        return self.network.grid

    @property
    def base(self) -> float:
        return self.grid.case.base_mva

    @property
    def total_bias(self) -> Floats:
        """μ_Ω of each unit's island. A unit's set point is its expected output plus α times this."""
        return self.siting.total_mean[self.grid.generator_island] / self.base

    @cached_property
    def scheduled(self) -> Ints:
        """The units whose set point has a bound of its own."""
        units = self.grid.generators
        return np.flatnonzero(np.isfinite(units.set_point_min) | np.isfinite(units.set_point_max))

    @property
    def reserve_price(self) -> Floats:
        """Of each unit, in $/h for an α of 1."""
        return self.grid.generators.reserve_cost * self.participation.reserve_mw

    def tightened(self, by: Floats, is_upper: Bools | None = None) -> "AcProblem":
        """With each limit tighter by so much: an interval on both sides, or on the one that `is_upper` tells."""
        of_intervals, of_ends = np.split(by, [self.limits.interval_count])
        below, above = (1, 1) if is_upper is None else (~is_upper, is_upper)
        lower, upper = self.lower + of_intervals * below, self.upper - of_intervals * above
        return replace(self, lower=lower, upper=upper, rating=self.rating - of_ends)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """An operating point at the expected wind. It need not balance."""

    state: Floats
    output: Floats
    alpha: Floats
    reactive: Floats  # the units' set points for Q, by which those at one bus share its output

    def toward(self, other: "OperatingPoint", part: float) -> "OperatingPoint":
        """This part of the way to another point."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return OperatingPoint(*(here + part * (there - here) for here, there in pairs))


def build_problem(
    limits: AcLimits, siting: Siting, farm_q_per_p: float, radius: LeastRadius, epsilon: float, epsilon_gen: float
) -> AcProblem:
    """`epsilon` and `epsilon_gen` are the study's, for the limits that have none of their own."""
    grid = limits.network.grid
    levels = _interval_epsilons(limits, epsilon, epsilon_gen)
    return AcProblem(
        limits=limits,
        siting=siting,
        sources=place_sources(grid, siting.wind, farm_q_per_p),
        participation=participation(limits.network, siting, levels[limits.section["generator"]]),
        required_rating=RequiredRating(radius, end_epsilons(grid, epsilon)),
        epsilon=levels,
        total_std=_total_std_mw(limits, siting) / grid.case.base_mva,
        lower=limits.lower,
        upper=limits.upper,
        rating=limits.rating,
    )


def end_epsilons(grid: Grid, epsilon: float) -> Floats:
    return np.tile(np.nan_to_num(grid.branches.epsilon, nan=epsilon), 2)


def _interval_epsilons(limits: AcLimits, epsilon: float, epsilon_gen: float) -> Floats:
    grid, interfaces = limits.network.grid, limits.network.grid.case.interfaces
    of_units = np.nan_to_num(grid.generators.epsilon, nan=epsilon_gen)

    # A bus's reactive limit stands for those of its units, so it takes the strictest of their ε.
    shares = limits.sharing.share > 0
    of_buses = np.full(grid.bus_count, np.inf)
    np.minimum.at(of_buses, grid.generator_bus[shares], of_units[shares])
    levels = {
        "generator": of_units,
        "reactive": np.nan_to_num(of_buses, posinf=epsilon_gen),
        "unit_reactive": of_units,
        "capability": of_units[limits.side_unit],
        "voltage": np.full(grid.bus_count, epsilon),
        "angle": np.nan_to_num(grid.branches.epsilon, nan=epsilon),
        "interface": np.nan_to_num(interfaces.epsilon, nan=epsilon) if interfaces else np.zeros(0),
    }
    return np.concatenate([levels[kind] for kind in INTERVAL_KINDS])


def _total_std_mw(limits: AcLimits, siting: Siting) -> Floats:
    grid = limits.network.grid
    islands = {
        "generator": grid.generator_island,
        "reactive": grid.island,
        "unit_reactive": grid.generator_island,
        "capability": grid.generator_island[limits.side_unit],
        "voltage": grid.island,
        "angle": grid.branch_island,
        "interface": _interface_islands(limits, siting),
    }
    of_ends = np.tile(grid.branch_island, 4)
    return siting.total_std[np.concatenate([*(islands[kind] for kind in INTERVAL_KINDS), of_ends])]


def _interface_islands(limits: AcLimits, siting: Siting) -> Ints:
    """The island whose errors move each interface. Any will do for one that no errors move."""
    grid, terms = limits.network.grid, limits.interfaces.tocoo()
    island = grid.island[limits.network.ends.bus[terms.col]]
    is_moved = siting.is_uncertain[island]
    owner, island = terms.row[is_moved], island[is_moved]
    found = np.zeros(terms.shape[0], dtype=np.int64)
    found[owner] = island
    if (spanning := owner[found[owner] != island]).size:
        assert grid.case.interfaces is not None
        raise InputError(
            f"{grid.case.name}: interface {excerpt(grid.case.interfaces.name[spanning[0]])} has branches in several "
            "islands with uncertain wind or load; give each island an interface of its own"
        )
    return found
