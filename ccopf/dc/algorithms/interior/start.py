"""Where the interior-point method starts: amid the controls' ranges, with all their own cuts equally far off."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, ratio, stack, sum_by
from ccopf.dc.algorithms.interior.blocks import MEAN, SHARE, BlockCuts, plain_cuts
from ccopf.dc.model.problem import Problem

FIRST_MU = 1.0  # μ, in the controls' mean range
WIDEST = 10  # times the median range. A wider one is more likely a placeholder than a plant
SPARE = 1.2  # the ranges that count must cover this many times the demand


def widest_mw(problem: Problem, moves: Bools) -> float:
    lower, upper = problem.output_bounds
    spans, needed = (upper - lower)[moves], -problem.imbalance(np.clip(0, lower, upper)).sum()
    widest = WIDEST * float(np.median(spans))
    while widest < spans.max() and np.minimum(spans, widest).sum() < SPARE * needed:  # most units are tiny
        widest *= 2
    return widest


def middle(problem: Problem, is_free: Bools) -> Floats:
    """Every control equally far up its range, and the response shared by range."""
    island, islands, widest = problem.island, problem.grid.island_count, widest_mw(problem, is_free[MEAN])
    lower, upper = problem.output_bounds
    lower = np.maximum(lower, np.minimum(upper, 0) - widest / 2)
    span = np.minimum(upper - lower, widest)
    height = np.clip(ratio(-problem.imbalance(lower), sum_by(island, span, islands)), 0.1, 0.9)
    own_lower, own_upper = problem.own_bounds
    room = np.where(is_free[SHARE], np.minimum(own_upper - own_lower, widest), 0)
    alpha = ratio(room, sum_by(island, room, islands)[island])
    return np.array([lower + height[island] * span, problem.response.unit * alpha, np.zeros(len(span))])


def bounds(problem: Problem, is_free: Bools) -> BlockCuts:
    """Of the outputs and the shares, as far as they do not follow from a responder's own limit."""
    (lower, upper), (own_lower, own_upper), (moves, responds) = problem.output_bounds, problem.own_bounds, is_free
    most = problem.response.max_alpha
    capped = np.flatnonzero(responds & (most < 1))
    has_upper = np.flatnonzero(moves & (~responds | (upper < own_upper)))
    has_lower = np.flatnonzero(moves & (~responds | (lower > own_lower)))
    return stack(
        plain_cuts(np.flatnonzero(responds), 0, share=-1),
        plain_cuts(capped, problem.response.unit * most[capped], share=1),
        plain_cuts(has_upper, upper[has_upper], mean=1),
        plain_cuts(has_lower, -lower[has_lower], mean=-1),
    )


def pieces(problem: Problem, has_pieces: Bools, scale: float) -> BlockCuts:
    """The epigraph form of piecewise-linear costs: a block's auxiliary variable lies above each piece."""
    cost = problem.controls.cost
    live = np.flatnonzero(has_pieces[cost.piece_owner])
    slope, intercept = scale * cost.piece_slope[live], scale * cost.piece_intercept[live]
    return plain_cuts(cost.piece_owner[live], -intercept, mean=slope, aux=-1)


def centred(cuts: BlockCuts, values: Floats, problem: Problem, is_free: Bools) -> BlockCuts:
    """With slack × multiplier equal for all cuts. A cut that fails, or nearly, is given some slack anyway."""
    (lower, upper), (own_lower, own_upper), (moves, responds) = problem.output_bounds, problem.own_bounds, is_free
    span = np.clip(np.where(responds, own_upper - own_lower, upper - lower), 1e-3, widest_mw(problem, moves))
    least = span[cuts.block] * np.where(cuts.on_mean == 0, 0.01, 0.1)
    slack = np.maximum(cuts.bound - cuts.at(values), least)
    return replace(cuts, slack=slack, multiplier=FIRST_MU * span[moves].mean() / slack)
