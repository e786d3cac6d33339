"""The risks of a dispatch that is given, and not optimised."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.dc.bounded.model import FROM_NOTHING, BoundedSolution
from ccopf.dc.model.build import PenaltyPrices
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution
from ccopf.dc.solve import Request, bounded_model, described
from ccopf.results.outcome import Outcome
from ccopf.solvers.clock import Clock


def evaluate(request: Request, p_mw: Floats, alpha: Floats, cap_mw: Floats, clock: Clock) -> Outcome:
    """The set points must balance. A farm whose cap is below its forecast is curtailed. There are no prices."""
    curtailed_mw = np.maximum(request.exposure.siting.wind.farms.forecast_mw - cap_mw, 0)
    if request.bounded or curtailed_mw.any():
        request = replace(request, penalties=PenaltyPrices(curtail_cost=0.0))

    def dispatch(problem: Problem) -> tuple[Problem, Floats, Floats, Floats, None, str]:
        controls = problem.controls
        set_point, shares = np.zeros((2, controls.count))
        set_point[controls.columns("generator")], shares[controls.columns("generator")] = p_mw, alpha
        set_point[controls.columns("curtailment")] = curtailed_mw[controls.elements("curtailment")]
        problem = replace(problem, response=replace(problem.response, fixed_alpha=0 * shares))
        expected = set_point - shares * problem.quantities.total_bias
        return problem, expected, shares, np.zeros(len(problem.rows)), None, "none"

    if request.bounded:
        model = bounded_model(request)
        wind = model.capped(cap_mw)
        outcome = described(request, BoundedSolution(*dispatch(model.problem(wind)), model, wind, FROM_NOTHING), clock)
    else:
        outcome = described(request, Solution(*dispatch(request.problem())), clock)
    if request.security is None:
        return outcome
    status = outcome.columns["outages"]["status"]
    return outcome.with_columns(
        outages={
            "status": np.where(status == "secured", "tested", status),
            "shadow_price": np.full(len(status), np.nan),
        },
        branches={"outage_shadow_price": np.full(request.exposure.grid.branch_count, np.nan)},
    )
