"""The same case under more or less load, with other ratings, or with its links held."""

import math
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Complexes, Floats, sum_by
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.network.cost import Cost
from ccopf.network.grid import positions


def scale_load(case: Case, factor: float, kept: Complexes | complex = 0) -> Case:
    """The case with every load's P and Q multiplied by `factor`, a number above 0. Shunts are not loads.

    A dispatchable load grows as a whole: it may take `factor` times as much, and bids the same prices for it.
    `kept` is the part of each bus's load, in MW + j·MVAr, that stays as it is: none by default. A pandapower
    network's fixed generation is netted into its loads, and `demand_that_is_no_load` of its reader gives that part.

    >>> import ccopf
    >>> float(scale_load(ccopf.load_case("case5_pjm"), 1.5).buses.load_mw.sum())
    1500.0
    """
    _check(factor, "the load")
    buses, units = case.buses, case.generators
    size = np.where(_is_dispatchable_load(case), float(factor), 1.0)
    capability = case.capability
    demand = factor * (buses.load_mw + 1j * buses.load_mvar - kept) + kept
    return replace(
        case,
        buses=replace(buses, load_mw=demand.real.copy(), load_mvar=demand.imag.copy()),
        generators=replace(
            units,
            p_min=size * units.p_min,
            p_max=size * units.p_max,
            own_mw=size * units.own_mw,
            q_min=size * units.q_min,
            q_max=size * units.q_max,
            set_point_min=size * units.set_point_min,
            set_point_max=size * units.set_point_max,
            max_reserve_mw=size * units.max_reserve_mw,
        ),
        cost=_resized(case.cost, size),
        reactive_cost=_resized(case.reactive_cost, size),
        capability=capability and replace(capability, bound=size[capability.generator] * capability.bound),
    )


def scale_ratings(case: Case, factor: float) -> Case:
    """The case with every branch rating multiplied by `factor`, a number above 0: A, B, C and the emergency limit.

    Angle limits, interfaces and HVDC links keep theirs.

    >>> import ccopf
    >>> float(scale_ratings(ccopf.load_case("case5_pjm"), 0.5).branches.rating_mva[0])
    200.0
    """
    _check(factor, "the ratings")
    branches = case.branches
    scaled = replace(
        branches,
        rating_mva=factor * branches.rating_mva,
        rate_b_mva=factor * branches.rate_b_mva,
        rate_c_mva=factor * branches.rate_c_mva,
        emergency_mw=factor * branches.emergency_mw,
    )
    return replace(case, branches=scaled)


def hold_links(case: Case) -> Case:
    """The case with each HVDC link at its own schedule, as a fixed part of its two buses' demand."""
    links, buses, live = case.dc_lines, case.buses, case.live_links
    assert links is not None
    at = positions(buses.number, np.concatenate([links.from_bus[live], links.to_bus[live]]))
    received_mw = links.own_mw * (1 - links.loss_share) - links.loss_mw
    mw = sum_by(at, np.concatenate([links.own_mw[live], -received_mw[live]]), len(buses.number))
    mvar = sum_by(at, np.concatenate([links.own_from_mvar[live], links.own_to_mvar[live]]), len(buses.number))
    held = replace(
        buses,
        load_mw=buses.load_mw + mw,
        load_mvar=buses.load_mvar + mvar,
        netted_mw=buses.netted_mw + mw,
        netted_mvar=buses.netted_mvar + mvar,
    )
    return replace(case, buses=held, dc_lines=None, dc_line_cost=None)


def _check(factor: float, what: str) -> None:
    if not 0 < factor < math.inf:
        raise InputError(f"cannot scale {what} by {factor:g}; give a factor above 0, such as 0.9")


def _is_dispatchable_load(case: Case) -> Bools:
    """Where the format does not say which units are loads, they are those that can only consume."""
    if case.conventions.labels_loads:
        return np.array([origin.startswith("load ") for origin in case.origins.generators], dtype=bool)
    return (case.generators.p_min < 0) & (case.generators.p_max <= 0) & ~case.is_store


def _resized(cost: Cost | None, size: Floats) -> Cost | None:
    """k·c(p/k) for a unit that is k times the size."""
    if cost is None:
        return None
    return replace(
        cost,
        quadratic=cost.quadratic / size,
        constant=cost.constant * size,
        piece_intercept=cost.piece_intercept * size[cost.piece_owner],
    )
