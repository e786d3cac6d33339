"""Where to draw a grid's buses: at the case's own coordinates, or else by their distances in hops."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, shortest_path

from ccopf.arrays import Floats, Ints, ratio
from ccopf.network.case import Case
from ccopf.network.grid import Grid, positions

WHOLE_BUSES, NEAR_BUSES, VIEWS = 320, 45, 4


@dataclass(frozen=True, eq=False)
class Viewport:
    points: Floats  # a row for each bus of the grid; NaN for one that is not drawn
    centre: int | None = None  # the branch whose surroundings these are; None for the whole grid
    is_map: bool = False


def has_coordinates(case: Case) -> bool:
    """Whether at least half of the buses have them, and not all the same."""
    if case.place is None or case.place.bus_xy is None:
        return False
    xy = case.place.bus_xy[case.buses.in_service]
    known = xy[np.isfinite(xy).all(axis=1)]
    return 2 * len(known) >= len(xy) and len(np.unique(known, axis=0)) > 1


def find_views(grid: Grid, branches: Ints) -> list[Viewport]:
    """The whole grid if it is small or has coordinates, and else the surroundings of the first of these branches."""
    count = grid.bus_count
    links = sparse.csr_array((np.ones(grid.branch_count), (grid.from_bus, grid.to_bus)), (count, count))
    if has_coordinates(grid.case):
        return [Viewport(_on_the_map(grid, links + links.T), is_map=True)]
    if count <= WHOLE_BUSES:
        return [Viewport(_by_hops(links))]

    views, covered = list[Viewport](), set[int]()
    for branch in branches.tolist():
        start, end = grid.from_bus[branch], grid.to_bus[branch]
        if len(views) == VIEWS or start in covered:
            continue
        near = breadth_first_order(links, start, directed=False)[0]
        buses = np.r_[end, near[near != end][:NEAR_BUSES]]
        covered.update(buses[: NEAR_BUSES // 2].tolist())
        points = np.full((count, 2), np.nan)
        points[buses] = _by_hops(links[buses][:, buses])
        views.append(Viewport(points, branch))
    return views


def _on_the_map(grid: Grid, links: sparse.csr_array) -> Floats:
    """A bus without coordinates, such as a transformer's star point, goes between its neighbours."""
    case = grid.case
    assert case.place is not None and case.place.bus_xy is not None
    points = case.place.bus_xy[positions(case.buses.number, grid.buses.number)].astype(float)
    is_known = np.isfinite(points).all(axis=1)
    points[~is_known] = 0
    while (is_next := ~is_known & (links @ is_known > 0)).any():
        points[is_next] = (links @ points)[is_next] / (links @ is_known)[is_next, None]
        is_known |= is_next
    return np.where(is_known[:, None], points, np.nan)


def _by_hops(links: sparse.csr_array) -> Floats:
    """Classical scaling of the hop distances, refined by stress majorisation."""
    hops = shortest_path(links, directed=False, unweighted=True)
    hops[np.isinf(hops)] = 2 + hops[np.isfinite(hops)].max()
    centring = np.eye(len(hops)) - 1 / len(hops)
    values, vectors = np.linalg.eigh(np.pad(-centring @ hops**2 @ centring / 2, (0, 1)))
    points = vectors[:-1, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts buses with the same neighbours
    weight = ratio(1, hops**2)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(80):
        pull = ratio(weight * hops, np.abs(np.subtract.outer(*[points @ [1, 1j]] * 2)))
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
