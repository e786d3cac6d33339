"""What an island's controls can do together, the network aside."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, sum_by
from ccopf.chance.limits import Limits
from ccopf.dc.model.problem import Problem
from ccopf.network.grid import best_in_group


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each field has an entry an island."""

    least: Floats  # that the controls must inject at the forecast
    most: Floats
    excess: Floats  # the MW that they surely lack on each side, with the room that the errors need


def fleet_adequacy(problem: Problem) -> Fleet:
    """A responder's limit is a cone, so the limits can hold only if one unit as large as all of them could."""
    response, demand = problem.response, problem.quantities.demand_mw
    lower, upper = problem.output_bounds
    least, most = _island_range(problem, lower, upper)
    excess = np.maximum(demand - most, least - demand)

    own_lower, own_upper = problem.own_bounds
    with_response = np.where(response.is_allowed, own_lower, lower), np.where(response.is_allowed, own_upper, upper)
    lowest, highest = _island_range(problem, *with_response)
    responders = np.flatnonzero(response.is_allowed & (problem.own_row >= 0))
    loosest = responders[best_in_group(problem.island[responders], problem.rows.epsilon[problem.own_row[responders]])]
    island, row = problem.island[loosest], problem.own_row[loosest]
    limits = problem.limits
    as_one = Limits(limits.lower.copy(), limits.upper.copy(), getattr(limits.margin, "loosest", limits.margin))
    as_one.lower[row], as_one.upper[row] = lowest[island], highest[island]
    whole = np.ones(len(row))
    excess[island] = np.maximum(excess[island], as_one.cuts(row, demand[island], whole).excess(demand[island], whole))

    is_unanswered = response.is_decided & (sum_by(problem.island, 1.0 * response.is_allowed, len(demand)) == 0)
    total_std = problem.quantities.exposure.siting.total_std
    return Fleet(least, most, np.where(is_unanswered, np.maximum(excess, 0) + total_std, excess))


def is_plain(problem: Problem) -> bool:
    """Whether every control is a unit like any other. Then `excess` is all that an island lacks, and no less."""
    response = problem.response
    return bool(
        (problem.own_row >= 0).all()
        and len(np.unique(problem.rows.epsilon[problem.own_row])) <= 1
        and (response.is_allowed == response.is_decided[problem.island]).all()
        and np.isinf([response.lower, response.upper, response.max_alpha]).all()
        and response.ties is None
    )


def generators_span(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the most that each island's generators give, without the other controls."""
    units, (lower, upper) = problem.controls.columns("generator"), problem.output_bounds
    island, count = problem.island[units], problem.grid.island_count
    return sum_by(island, lower[units], count), sum_by(island, upper[units], count)


def _island_range(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    supply, count = problem.quantities.supply, problem.grid.island_count
    entries = np.flatnonzero(supply.data)
    control = np.searchsorted(supply.indptr, entries, side="right") - 1
    island, ends = supply.indices[entries], supply.data[entries] * [lower[control], upper[control]]
    return sum_by(island, ends.min(axis=0), count), sum_by(island, ends.max(axis=0), count)
