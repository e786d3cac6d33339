"""From the case as its file gives it to the case that is studied."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.digests import fingerprint
from ccopf.errors import InputError
from ccopf.files import has_suffix
from ccopf.formats.pandapower.stored import demand_that_is_no_load
from ccopf.network.case import Case
from ccopf.network.changes import hold_links, scale_load, scale_ratings
from ccopf.network.contingencies import Outages
from ccopf.network.grid import Grid, build_grid
from ccopf.network.redispatch import with_redispatch_cost
from ccopf.options.declared import Coupling, Options
from ccopf.tables.branches import apply_branches
from ccopf.tables.farms import FarmTable, read_farms
from ccopf.tables.generators import apply_generators
from ccopf.tables.interfaces import read_interfaces
from ccopf.tables.storage import apply_storage
from ccopf.tables.unit_operation import check_switching_costs, with_usable_figures

NAMED = 3  # in a warning


@dataclass(frozen=True, eq=False)
class Changed:
    case: Case
    farms: FarmTable | None  # those of --wind
    warnings: list[str]


def change_case(case: Case, options: Options, coupling: Coupling | None = None) -> Changed:
    """The tables come first, so the scales apply to their figures too. A series gives its `coupling`."""
    if options.redispatch_cost is not None:
        case = with_redispatch_cost(case, options.redispatch_cost)
    farms, warnings = None, list[str]()
    if options.wind is not None:
        # The units that are farms leave the dispatch.
        is_complete = options.errors is None and coupling is None  # otherwise a history or a series may give figures
        farms = read_farms(options.wind, is_complete, case, needs_forecast=is_complete)
        case = farms.case or case
    if options.costs is not None:
        from ccopf.formats.psse.rop import apply_rop

        case, notes = apply_rop(options.costs, case)
        warnings += notes
    case = with_usable_figures(case, coupling)
    if options.branches is not None:
        case, notes = apply_branches(options.branches, case)
        warnings += notes
    if options.generators is not None:
        cost = case.cost
        case, notes = apply_generators(options.generators, case, farms.farms if farms else None, coupling)
        warnings += notes
        if options.redispatch_cost is not None and fingerprint(cost) != fingerprint(case.cost):
            raise InputError("--redispatch-cost replaces the costs that --generators gives; drop it, or those columns")
    check_switching_costs(case)
    if coupling and coupling.storage is not None:
        case, notes = apply_storage(coupling.storage, case)
        warnings += notes
    if case.conventions.hides_netted and (options.load_scale or options.load_std or options.shed_cost is not None):
        netted = demand_that_is_no_load(case)
        case = replace(case, buses=replace(case.buses, netted_mw=netted.real, netted_mvar=netted.imag))
    if options.load_scale is not None:
        case = scale_load(case, options.load_scale, case.buses.netted_mw + 1j * case.buses.netted_mvar)
    if options.rating_scale is not None:
        case = scale_ratings(case, options.rating_scale)
    case = _with_interfaces(case, options, warnings)
    case = _with_dc_lines(case, options, warnings)
    return Changed(case, farms, warnings + _unused(case, options))


def left_out(grid: Grid, outages: Outages) -> list[str]:
    """Warnings of the contingencies that no dispatch can be held to."""
    found = []
    for is_out, why in (
        (outages.is_splitting, "would split the grid"),
        (outages.is_uncovered, "would leave an island with no unit to pick up the lost output"),
    ):
        names = [outages.name[at] for at in np.flatnonzero(is_out)[:NAMED]]
        if names:
            listed = ", ".join(names) + (", …" if is_out.sum() > NAMED else "")
            count = f"{is_out.sum():,} of {len(is_out):,} contingencies"
            found.append(f"{grid.case.name}: {count} {why} ({listed}), so the promise leaves them out")
    return found


def _with_interfaces(case: Case, options: Options, warnings: list[str]) -> Case:
    """The case keeps only the interfaces that are held."""
    if isinstance(options.interfaces, str) and options.interfaces == "case":
        if case.interfaces is None:
            raise InputError(f"--interfaces case: {case.name} has no usable mpc.if table; give a table of interfaces")
        _check_one_island(case)
        return case
    if case.interfaces is not None:
        warnings.append(f"{case.name}: its own interface limits are left out; give --interfaces case to hold them")
    if options.interfaces is None:
        return replace(case, interfaces=None)
    from ccopf.formats.psse.mon import read_mon

    read = read_mon if has_suffix(options.interfaces, ".mon") else read_interfaces
    interfaces, notes = read(options.interfaces, case)
    warnings += notes
    return replace(case, interfaces=interfaces)


def _check_one_island(case: Case) -> None:
    interfaces, grid = case.interfaces, build_grid(case)
    assert interfaces is not None
    is_live = np.isin(interfaces.branch, grid.branch_row)
    owner = interfaces.owner[is_live]
    island = grid.branch_island[np.searchsorted(grid.branch_row, interfaces.branch[is_live])]
    spans = np.flatnonzero((owner[1:] == owner[:-1]) & (island[1:] != island[:-1]))
    if len(spans):
        name = interfaces.name[owner[spans[0]]]
        raise InputError(f"{case.name}: interface {name} of mpc.if has branches in several islands; split it by island")


def _with_dc_lines(case: Case, options: Options, warnings: list[str]) -> Case:
    """The case keeps its links only if they are dispatched."""
    running = len(case.live_links)
    if options.dc_lines and running:
        warnings += _gains(case)
        return case
    if options.dc_lines:
        warnings.append(f"{case.name} has no HVDC link in service, so --dc-lines changes nothing")
    elif case.dc_lines is not None and not np.isnan(case.dc_lines.own_mw).any():
        if running and not options.is_ac:
            warnings.append(f"{case.name}: its {running} DC line(s) keep their schedule; --dc-lines dispatches them")
        case = hold_links(case)
    elif running:
        cure = "the AC formulations cannot dispatch them" if options.is_ac else "give --dc-lines to dispatch them"
        warnings.append(f"{case.name}: its DC lines are left out ({running} in service); {cure}")
    return replace(case, dc_lines=None, dc_line_cost=None)


def _gains(case: Case) -> list[str]:
    """A link's loss is linear in what it sends, so it can turn negative, and the cheapest dispatch seeks that out."""
    links = case.dc_lines
    assert links is not None
    sent = np.select([links.loss_share > 0, links.loss_share < 0], [links.p_min, links.p_max])  # at the least loss
    gain = np.where(links.in_service, -links.loss_mw - links.loss_share * sent, 0)
    rows = np.flatnonzero(gain > 1e-9)
    if not len(rows):
        return []
    labels = case.origins.dc_lines
    first = labels[rows[0]] if labels else f"row {rows[0] + 1} of dcline"
    size = f"up to {gain[rows[0]]:.3g} MW" if np.isfinite(gain[rows[0]]) else "without limit"
    return [
        f"{case.name}: the loss of {len(rows)} DC line(s) can be negative, so that they make power from nothing "
        f"(first: {first}, {size}); give losses of 0 or more, and a link of its own for each direction"
    ]


def _unused(case: Case, options: Options) -> list[str]:
    """Figures of the tables that play no part under these options."""
    units, found = case.generators, []
    has_reserve_terms = np.isfinite(units.max_reserve_mw).any() or units.reserve_cost.any()
    if options.formulation == "deterministic" and has_reserve_terms:
        found.append("the deterministic dispatch holds no reserve, so max_reserve_mw and reserve_cost play no part")
    if options.contingencies is None and not np.isnan(case.branches.emergency_mw).all():
        found.append("emergency_limit_mw plays no part without --contingencies")
    return found
