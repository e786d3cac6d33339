"""Tightens the limits whose rate on the AC equations is above ε, though the linear model holds them.

That happens by curvature, and where a branch's two ends fail in different samples. The same samples go through both
models. Their difference has little noise, so few samples are enough, and a margin covers the noise that is left.
"""

import logging
from dataclasses import replace

import numpy as np

from ccopf.ac.correction.linearisation_error import ErrorSamples, other_end, sample
from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.model.problem import AcProblem
from ccopf.ac.physics.response import overloads
from ccopf.ac.sequence.iterate import AcSolution, optimise, warm_start
from ccopf.ac.sequence.restoration import restore_feasibility
from ccopf.arrays import Bools, Floats, Ints
from ccopf.chance.disc import disc_risk
from ccopf.chance.quadratic import exact_radius
from ccopf.errors import suppress_failure
from ccopf.network.factor import SingularMatrix
from ccopf.network.grid import VIOLATION_PU
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_CORRECTIONS = 6
TOLERATED, AIMED_AT = (1.02, 0.5), (0.98, 1.5)  # this times ε, less so many standard errors of the estimated rate


def correct_for_curvature(solution: AcSolution, clock: Clock) -> tuple[AcSolution, list[str]]:
    """The corrected solution, and a warning if the correction could not be made."""
    if not solution.model.problem.siting.is_uncertain.any():
        return solution, []
    sampled = None
    for done in range(MAX_CORRECTIONS + 1):
        sampled = sample(solution.model, sampled, clock)
        tighter = _tighten(solution.model, sampled)
        if tighter is None:
            return solution, []
        if done == MAX_CORRECTIONS:
            break
        log.info("correcting for curvature, round %d", done + 1)
        corrected = None
        with suppress_failure(SingularMatrix):
            corrected = (done and _restored(solution, tighter, clock)) or optimise(tighter, warm_start(solution), clock)
        if not (corrected and corrected.is_feasible):
            break
        if corrected.model.problem.limits is not tighter.limits:  # a bus has switched from PV to PQ
            sampled = None
        solution = corrected
    return solution, [
        "curvature lifts some AC rates above epsilon, and no dispatch was found that makes up for it in full; "
        "see the validation"
    ]


def _restored(solution: AcSolution, tighter: AcProblem, clock: Clock) -> AcSolution | None:
    """After the first correction the rest are mostly too small to need a search."""
    model = replace(solution.model, problem=tighter)
    restored = restore_feasibility(model, solution.step, solution.working_set, solution.settings, clock)
    return replace(solution, model=restored) if restored else None


def _tighten(model: Linearisation, sampled: ErrorSamples) -> AcProblem | None:
    """The problem with each failing limit tightened by its violation on the AC equations, or None if none fails."""
    problem, limits, near = model.problem, model.problem.limits, sampled.limits
    values = (sampled.linear + sampled.error)[:, sampled.converged]
    if not values.size:
        return None
    all_levels = np.concatenate([problem.epsilon, problem.required_rating.epsilon])
    level, opposite = all_levels[near], np.searchsorted(near, other_end(limits)[near])
    own = overloads(limits, values, near)
    real = np.maximum(own, own[opposite])  # a branch fails when either end does
    descending = -np.sort(-real, axis=1)

    cutoff = _quantile(descending, level)[:, None]
    sampling_bias, noise = _sampling_error(model, sampled, level, opposite, real > cutoff)
    violation, needed = (
        _quantile(descending, np.maximum(part * level - errors * noise, level / 2)) - sampling_bias
        for part, errors in (TOLERATED, AIMED_AT)
    )
    fails = violation > VIOLATION_PU
    if not fails.any():
        return None

    # A limit that does not bind must first use up its slack. That goes for each end that has a part in the failures.
    is_worst = own >= cutoff
    has_part = 4 * is_worst.sum(axis=1) >= is_worst[opposite].sum(axis=1)
    change = np.zeros(len(all_levels))
    change[near] = fails * (needed + has_part * np.maximum(-_excess(model, near), 0))

    intervals = near[near < limits.interval_count]
    at = slice(len(intervals))
    is_above = values[at] - limits.upper[intervals, None] >= limits.lower[intervals, None] - values[at]
    is_upper = np.zeros(limits.interval_count, dtype=bool)
    is_upper[intervals] = 2 * (is_above & is_worst[at]).sum(axis=1) >= is_worst[at].sum(axis=1)
    return problem.tightened(change, is_upper)


def _sampling_error(
    model: Linearisation, sampled: ErrorSamples, level: Floats, opposite: Ints, is_worst: Bools
) -> tuple[Floats, Floats]:
    """By how much these samples overstate each limit's overload near ε, as the linear model shows, where the truth
    is known. And the standard error of a rate once that is taken off. `is_worst` marks the worst ε on the AC equations.
    """
    near = sampled.limits
    own = overloads(model.problem.limits, sampled.linear[:, sampled.converged], near)
    excess = _excess(_as_given(model), near)
    height = np.maximum(excess, excess[opposite])  # which the worse end passes with probability ε

    # The other end adds its own risk less what both share, or else what it has alone. Count the rarer of the two.
    lesser = np.where(excess <= excess[opposite], np.arange(len(near)), opposite)
    passes = own > height[:, None]
    other_passes = passes[opposite[lesser]]
    both, alone = (passes[lesser] & other_passes).mean(axis=1), (passes[lesser] & ~other_passes).mean(axis=1)
    added = alone.copy()
    apart = np.flatnonzero(both < alone)
    added[apart] = np.maximum(_end_risk(model, near[lesser[apart]], height[apart]) - both[apart], 0)

    linear = np.maximum(own, own[opposite])
    descending = -np.sort(-linear, axis=1)
    unpaired = (is_worst != (linear > _quantile(descending, level)[:, None])).mean(axis=1)
    noise = np.sqrt((unpaired + np.minimum(both, alone)) / own.shape[1])
    return _quantile(descending, level + added) - height, noise


def _end_risk(model: Linearisation, index: Ints, height: Floats) -> Floats:
    """The probability that each of these ends passes its rating by more than this, in the linear model."""
    limits = model.problem.limits
    ends = index - limits.interval_count
    mean, share = (limits.discs(moment).T[ends] for moment in model.moments(model.point))
    return disc_risk(mean, model.roots(ends, share), limits.rating[ends] + height)


def _as_given(model: Linearisation) -> Linearisation:
    """With the case's own bounds, and the true probability at each end."""
    problem, limits = model.problem, model.problem.limits
    exact = replace(problem.required_rating, radius=exact_radius)
    given = replace(problem, lower=limits.lower, upper=limits.upper, rating=limits.rating, required_rating=exact)
    return replace(model, problem=given)


def _excess(model: Linearisation, near: Ints) -> Floats:
    """Of these limits, exactly, however much room they have."""
    room = np.zeros(model.problem.limits.interval_count + len(model.problem.rating))
    room[near] = 1e3
    return model.excess(*model.moments(model.point), room)[near]


def _quantile(descending: Floats, level: Floats) -> Floats:
    """The value that this share of each row exceeds, as the mean of a few ranks around it to calm the noise."""
    ranks = (level[:, None] * np.linspace(0.85, 1.15, 15) * descending.shape[1]).astype(np.int64)
    return np.take_along_axis(descending, np.minimum(ranks, descending.shape[1] - 1), axis=1).mean(axis=1)
