"""The tangents that stand for the chance constraints in a step of the AC problem."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.sequence.variables import Variables
from ccopf.arrays import Floats, Ints, Rows, bisect, ratio, scale_rows, stack, take
from ccopf.chance.interval import risk, tangent

TWO_SIDED = 10.0  # deviations of half width, beyond which only the nearer side of an interval counts


@dataclass(frozen=True, eq=False)
class CutPoints:
    """Points at which limits get a cut. An interval uses the first column only."""

    limit: Ints
    mean: Floats  # n × 2
    share: Floats
    age: Ints  # rounds since its cut was placed or last bound


def place_cut_points(model: Linearisation, index: Ints, mean: Floats, share: Floats, probe_radius: float) -> CutPoints:
    """At this point. With a `probe_radius`, ends also get some around it, as the required rating may have a kink."""
    limits, count = model.problem.limits, model.problem.limits.interval_count
    is_end = index >= count
    quantities = np.column_stack([index, index + is_end * len(limits.rating)])
    found = CutPoints(index, mean[quantities], share[quantities], age=np.zeros_like(index))
    if not probe_radius:
        return found
    ends = take(found, is_end)
    heading = np.arctan2(ends.mean[:, 1], ends.mean[:, 0])
    along = np.column_stack([np.cos(heading), np.sin(heading)])
    across = along[:, ::-1] * [-1, 1] * model.problem.rating[ends.limit - count, None]
    turned = [replace(ends, mean=ends.mean + side * probe_radius * across) for side in (-1, 1)]
    reshared = [replace(ends, share=ends.share + side * probe_radius * along) for side in (-1, 1)]
    return stack(found, *turned, *([] if model.problem.required_rating.is_split else reshared))


@dataclass(frozen=True, eq=False)
class AcCuts:
    rows: Rows
    limit: Ints  # of each row
    cut_point: Ints  # of each row, or −1 if it has none


def interval_cuts(model: Linearisation, x: Variables, cut_points: CutPoints, back_off: float) -> AcCuts:
    """Tangents a·d + k·σ ≤ h: the three of the paper's polyhedron, and one at each cut point."""
    problem, intervals = model.problem, x.modelled.intervals
    used = np.flatnonzero(np.isin(cut_points.limit, intervals))
    cut_points = take(cut_points, used)
    limit = np.concatenate([intervals, intervals, intervals, cut_points.limit])

    # Where each tangent touches, in deviations from the centre of its interval
    point_std, _ = model.spread.tangent(cut_points.limit, cut_points.share[:, 0])
    point_offset = ratio(cut_points.mean[:, 0] - model.intervals.centre(cut_points.limit), point_std, np.inf)
    edge = np.full(len(intervals), np.inf) if x.is_random else _farthest_offset(model, intervals)
    offset = np.concatenate([edge, -edge, np.zeros(len(intervals)), point_offset])
    a, k = tangent(np.abs(offset), problem.epsilon[limit])
    a = np.copysign(a, offset)

    # An ordinary generator's output is a decision, so linearising puts no error into it.
    lower, upper = model.intervals.bounds(limit)
    has_error = (limit >= problem.grid.generator_count) | np.isin(limit, problem.network.slack_unit)
    margin = has_error * np.clip((upper - lower) / 4, 0, back_off)
    bound = model.intervals.right_side(limit, a) - a * model.value[limit] - margin
    if not x.is_random:  # σ is then a constant
        bound -= k * np.hypot(model.spread.aligned[limit], model.spread.residual[limit])

    is_one_sided = np.arange(len(limit)) < 2 * len(intervals)
    repeats_one_sided = ~is_one_sided & (np.abs(a) >= 1 - 1e-9)
    kept = np.isfinite(bound) & ~repeats_one_sided
    row = np.searchsorted(intervals, limit[kept])
    cuts = scale_rows(a[kept], x.mean[row]) + scale_rows(k[kept], x.std[row]) - x.slack[row]
    cut_point = np.concatenate([np.full(3 * len(intervals), -1), used])
    return AcCuts((cuts, bound[kept]), limit[kept], cut_point[kept])


def _farthest_offset(model: Linearisation, intervals: Ints) -> Floats:
    """How many deviations off centre each mean may lie, if σ is a constant. The tangents there are then exact."""
    lower, upper = model.intervals.bounds(intervals)
    width = ratio((upper - lower) / 2, np.hypot(model.spread.aligned, model.spread.residual)[intervals], np.inf)
    found, narrow = np.full(len(intervals), np.inf), np.flatnonzero(width < TWO_SIDED)
    if len(narrow):
        width, epsilon = width[narrow], model.problem.epsilon[intervals[narrow]]
        found[narrow] = bisect(lambda u: risk(-width, width, u) > epsilon, np.full(len(narrow), 1e-4), width + 1e-4, 30)
    return found


def disc_cuts(model: Linearisation, x: Variables, cut_points: CutPoints, back_off: float) -> AcCuts:
    """The tangent of the required rating at each cut point."""
    problem, limits, ends = model.problem, model.problem.limits, x.modelled.ends
    used = np.flatnonzero(np.isin(cut_points.limit, ends + limits.interval_count))
    cut_points = take(cut_points, used)
    end = cut_points.limit - limits.interval_count
    roots = model.roots(end, cut_points.share)
    radius = problem.required_rating(end, cut_points.mean, roots)
    if x.is_random and problem.required_rating.is_split:
        # σ has a cone of its own, so the cut stays tight wherever α goes.
        spread, at_point, unit = x.std, np.linalg.norm(roots, axis=2), 1.0
        on_spread = np.linalg.norm(radius.on_root, axis=2)
    else:
        spread, at_point, unit = x.share, cut_points.share, x.error_size
        on_spread = radius.on_root[:, :, 0] * limits.discs(model.spread.total).T[end]
    to_start = limits.discs(model.value).T[end] - cut_points.mean
    constant = radius.value + (radius.on_mean * to_start - on_spread * at_point).sum(axis=1)

    p_row = len(x.modelled.intervals) + np.searchsorted(ends, end)
    cuts = -x.slack[p_row]
    for part, row in enumerate((p_row, p_row + len(ends))):
        cuts += scale_rows(radius.on_mean[:, part], x.mean[row])
        cuts += scale_rows(on_spread[:, part] / unit, spread[row])
    return AcCuts((cuts, problem.rating[end] - back_off - constant), cut_points.limit, used)
