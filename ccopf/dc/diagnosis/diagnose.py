"""Why a DC problem has no solution, what it lacks, and the least ε that has one.

It goes in stages: the controls alone, and then each cause that the families name, in their order. A stage takes the
earlier ones' cures as given, so outages are blamed only for what the intact grid does not already lack.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ccopf.arrays import Floats, Lookup, ratio
from ccopf.chance.limits import GaussianMargin
from ccopf.dc.algorithms.choice import relax
from ccopf.dc.diagnosis.fleet import diagnose_fleet
from ccopf.dc.diagnosis.shortfalls import Explanation, Widening, at_the_forecast, name_shortfalls
from ccopf.dc.model.limits.family import NETWORK, Cause
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, TolerableMargins, WarmStart
from ccopf.errors import SolverError
from ccopf.results.diagnosis import Diagnosis, Shortfall, least_epsilon
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

HARD_ROUNDS = 5
CLEAR = 0.1  # a part of the margins that no rounding in the prices comes near
SLACK_WEIGHT = 1000.0  # what a MW weighs, where widening is the last resort


def diagnose(
    found: Relaxation,
    epsilon: float,
    attempt: Callable[[float, WarmStart], Solution | Relaxation],
    is_exact: bool,
    clock: Clock,
) -> Diagnosis:
    """Unless the model `is_exact`, a larger ε is tried even where the wind does not seem to be the cause."""
    explanation, limits, warm_start = find_cause(found, clock)
    tolerable = {epsilon: found.margins}  # at each ε that has failed

    def is_feasible(level: float) -> bool:
        answer = attempt(level, warm_start)
        if isinstance(answer, Relaxation):
            tolerable[level] = answer.margins
        return isinstance(answer, Solution)

    def estimate(failed: float) -> float:
        margins = tolerable.get(failed, TolerableMargins())
        return failed * float(ratio(ndtr(-margins.factor * margins.deviations), ndtr(-margins.deviations), np.nan))

    least, is_finished = None, True
    if explanation.wind_is_cause or not is_exact:
        least, is_finished = least_epsilon(is_feasible, epsilon, 1.002, estimate=estimate)
    cause, message, cure = explanation.cause, explanation.message, explanation.cure or None
    return Diagnosis(cause, message, tuple(limits), least, is_finished, explanation.wind_is_cause, cure)


def find_cause(found: Relaxation, clock: Clock) -> tuple[Explanation, list[Shortfall], WarmStart]:
    """The first cause, and what every limit lacks."""
    log.info("no dispatch exists; finding out why")
    problem, warm_start = found.problem.only(lambda family: family.price == math.inf), WarmStart(found.warm_start.keys)
    explanations: list[Explanation] = []
    limits: list[Shortfall] = []
    if found.shortfall is None:
        explanation, widening = diagnose_fleet(problem, clock)
        explanations, limits, problem = [explanation], widening.limits, problem.widened(widening.by)

    causes = list(dict.fromkeys(family.cause for family in problem.families.values()))
    for stage, cause in enumerate(causes, start=1):
        so_far = problem.only(lambda family, stage=stage: family.cause in causes[:stage])  # type: ignore[misc]
        is_known = so_far is found.problem and _is_all_of(found, cause)
        relaxation = found if is_known else relax(_weighting_other_causes(so_far, cause), "auto", clock, warm_start)
        warm_start = WarmStart(np.union1d(warm_start.keys, relaxation.warm_start.keys))
        if relaxation.shortfall is not None and relaxation.is_needed:
            explanations = explanations or [_explain(relaxation, cause, clock)]
            widening = _easiest_widening(relaxation, clock)
            limits, problem = limits + widening.limits, problem.widened(widening.by)
    if not explanations:
        raise SolverError("the problem is on the very edge of feasibility; change epsilon slightly")
    return explanations[0], limits, warm_start


def _is_all_of(found: Relaxation, cause: Cause) -> bool:
    """Whether only the limits of this cause fall short."""
    return found.shortfall is not None and not found.shortfall[_rows_of_other(found.problem, cause)].any()


def _rows_of_other(problem: Problem, cause: Cause) -> list[int]:
    others = [family.kind for family in problem.families.values() if family.cause != cause]
    return [row for kind in others for row in problem.rows_of(kind)[0].tolist()]


def _weighting_other_causes(problem: Problem, cause: Cause) -> Problem:
    ratings = np.unique(problem.rows.rating[_rows_of_other(problem, cause)])
    return replace(problem, slack_weight=Lookup(ratings, np.full(len(ratings), SLACK_WEIGHT)))


def _easiest_widening(found: Relaxation, clock: Clock) -> Widening:
    """Where a limit would have to widen further than it easily can, see if others can take its place."""
    problem, shortfall = found.problem, found.shortfall
    assert shortfall is not None
    easy = np.full(len(shortfall), np.inf)
    for family in problem.families.values():
        rows, members = problem.rows_of(family.kind)
        easy[rows] = family.easy_widening(members)
    is_capped = np.zeros(len(shortfall), dtype=bool)
    for _ in range(HARD_ROUNDS):
        is_beyond = (1.001 * shortfall[: len(easy)] > easy) & ~is_capped
        if not is_beyond.any():
            break
        is_capped |= is_beyond
        granted = problem.by_rating(np.pad(np.where(is_capped, 0.998 * easy, 0), (0, len(problem.rows) - len(easy))))
        ratings = problem.rows.rating[: len(easy)]
        slack_weight = problem.slack_weight + Lookup.of(ratings, (SLACK_WEIGHT - 1) * is_capped)
        try:
            found = relax(replace(problem.widened(granted), slack_weight=slack_weight), "auto", clock, found.warm_start)
        except SolverError:  # what was found so far is a cure too
            break
        problem = replace(problem, rows=found.problem.rows)
        shortfall = granted[problem.rows.rating] + (0 if found.shortfall is None else found.shortfall)
    return name_shortfalls(problem, shortfall, found.warm_start)


def _explain(found: Relaxation, cause: Cause, clock: Clock) -> Explanation:
    problem = found.problem
    is_random = problem.response.is_decided.any()
    if not is_random or _fails_at_the_forecast(found, clock):
        return Explanation(cause.name, cause.at_the_forecast, False, cause.cure)
    too_variable = np.flatnonzero(_own_excess(problem) > problem.grid.tolerance_mw)
    if cause != NETWORK or not len(too_variable):
        return Explanation(f"{cause.name}_margin", cause.under_errors, True, cause.cure)
    family, member = problem.member(int(too_variable[0]))
    others = f" The same holds for {len(too_variable) - 1} more." if len(too_variable) > 1 else ""
    message = (
        f"A limit's own variance is too large: under any dispatch, {family.name(member)} keeps a deviation of at "
        f"least {problem.rows.spread.residual[too_variable[0]]:,.4g} MW, too much for its limits.{others}"
    )
    return Explanation("branch_variance", message, True)


def _fails_at_the_forecast(found: Relaxation, clock: Clock) -> bool:
    """By weak duality it does, if at the relaxation's prices the shortfall is worth more than all Gaussian margins."""
    problem = found.problem
    is_plain = isinstance(problem.limits.margin, GaussianMargin) and not problem.quantities.total_bias.any()
    if is_plain and problem.response.ties is None and found.margins.factor < -CLEAR:
        return True
    return relax(at_the_forecast(problem), "auto", clock, found.warm_start).is_needed


def _own_excess(problem: Problem) -> Floats:
    """What each row lacks with its mean centred and the response that suits it best."""
    margin = getattr(problem.limits.margin, "nominal", problem.limits.margin)
    if not isinstance(margin, GaussianMargin):
        return np.zeros(0)
    limits, spread = replace(problem.limits, margin=margin), margin.spread
    return limits.excess(limits.centre(np.arange(len(problem.rows))), ratio(spread.aligned, spread.total))
