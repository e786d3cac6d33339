"""What each stage of a diagnosis finds, and the steps that the stages share."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Lookup, largest, top_in_groups
from ccopf.chance.formulations import FORMULATIONS
from ccopf.dc.model.margins.rule import GaussianRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import WarmStart
from ccopf.results.diagnosis import Shortfall, round_up


@dataclass(frozen=True)
class Explanation:
    cause: str
    message: str
    wind_is_cause: bool
    cure: str = ""


@dataclass(frozen=True, eq=False)
class Widening:
    """A cure, in the user's words and by rating."""

    limits: list[Shortfall]
    by: Lookup


def at_the_forecast(problem: Problem) -> Problem:
    """The same problem with no errors."""
    response, controls = problem.response, problem.controls
    certain = replace(
        response,
        is_decided=response.is_decided & False,
        is_allowed=response.is_allowed & False,
        lower=controls.lower,
        upper=controls.upper,
        ties=None,
    )
    return replace(problem, response=certain, rule=GaussianRule(FORMULATIONS["deterministic"]))


def name_shortfalls(problem: Problem, shortfall: Floats, warm_start: WarmStart) -> Widening:
    """Each rating that lacks something, the worst first, under the name of its row that fails the most."""
    rows = np.flatnonzero(shortfall > 0)
    if warm_start.output is not None and warm_start.alpha is not None:
        excess = problem.excess(problem.quantities.state(warm_start.output, warm_start.alpha))
        rows = rows[top_in_groups(problem.rating_group[rows], excess[rows], 1)]
    rows = rows[largest(shortfall[rows], len(rows))]
    amounts = [round_up(mw, problem.grid) for mw in shortfall[rows]]
    limits = []
    for row, mw in zip(rows.tolist(), amounts, strict=True):
        family, member = problem.member(row)
        limits += family.describe(member, mw)
    return Widening(limits, Lookup.of(problem.rows.rating[rows], np.array(amounts)))
