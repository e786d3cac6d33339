"""A dispatch under bounded wind in the user's terms."""

import logging
from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.dc.answer import describe
from ccopf.dc.bounded.model import BoundedSolution, reserve_each_way
from ccopf.dc.bounded.slopes import Slopes
from ccopf.dc.bounded.system import GroupLevels, estimate_system_risk, total_group
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.prices import find_prices
from ccopf.results.kinds import KINDS
from ccopf.results.outcome import Columns, Outcome

log = logging.getLogger(__name__)


def describe_bounded(solution: BoundedSolution, every_outage: bool = True) -> Outcome:
    problem, wind = solution.problem, solution.wind
    prices = replace(find_prices(solution), uncertainty=_cost_of_deviation(solution))
    outcome = describe(solution, solution.model.security, prices, every_outage)
    held = solution.full_alpha * reserve_each_way(wind, problem) * solution.model.has_margins
    up, down = held[:, problem.controls.columns("generator")]
    outcome = outcome.with_columns(generators={"reserve_up_mw": up, "reserve_down_mw": down}, wind=_farms(solution))
    figures = replace(
        outcome.figures, curtailed_mw=float(wind.curtailed_mw.sum()), uncapped_cost=solution.uncapped_cost
    )
    return replace(outcome, figures=figures)


def with_bounded_system_risk(outcome: Outcome, solution: BoundedSolution) -> Outcome:
    """With the system's risk and, under a system-wide ε, the risk that each limit was given."""
    log.info("estimating the system's risk")
    risk, problem, levels = estimate_system_risk(solution), solution.problem, solution.model.level
    figures = replace(outcome.figures, system_risk=risk.value, system_risk_low=risk.low, system_risk_high=risk.high)
    outcome = replace(outcome, figures=figures)
    if not isinstance(levels, GroupLevels):
        return outcome
    listed, tables = levels(problem.rows), dict[str, Columns]()
    for kind in KINDS:
        if kind.in_mw and not kind.is_optional and kind.table in outcome.columns:
            tables[kind.table] = {"allowed_risk": listed[problem.rows_of(kind)[0]]}
    for number, family in problem.families.items():
        if isinstance(family, OutageFamily):
            table = tables[family.kind.table]
            groups = problem.keys_of(number, np.arange(len(table["allowed_risk"])))
            if family.kind.of_generator:
                groups = total_group(problem.grid.generator_island)
            table["outage_allowed_risk"] = np.minimum(levels.of(groups), family.epsilon)
    return outcome.with_columns(**tables)


def _farms(solution: BoundedSolution) -> Columns:
    wind, available = solution.wind, solution.wind.draws.available
    rank = int(solution.model.promise.epsilon / 2 * wind.draws.count)
    low, high = np.minimum(np.sort(available, axis=1)[:, [rank, -1 - rank]].T, wind.cap_mw)
    return {
        "cap_mw": wind.cap_mw,
        "curtailed_mw": wind.curtailed_mw,
        "expected_mw": wind.expected_mw,
        "low_mw": low,
        "high_mw": high,
        "capped_share": (available > wind.cap_mw[:, None]).mean(axis=1),
    }


def _cost_of_deviation(solution: BoundedSolution) -> Floats:
    """By each farm's σ before it is cut off. NaN where the samples do not tell."""
    wind, model = solution.wind, solution.model
    errors, available = wind.draws.wind, wind.draws.available
    if solution.duals is None or wind.draws.history or not model.has_margins or solution.has_capped_reserve:
        return np.full(errors.count, np.nan)
    centre = errors.farms.forecast_mw + errors.mean_mw
    moves = np.subtract(available, centre[:, None], dtype=np.float32)
    moves *= ratio(1, errors.std_mw)[:, None].astype(np.float32)
    moves *= (available > 0) & (available < model.capacity_mw[:, None])
    of_available = moves.mean(axis=1, dtype=float)
    moves *= available < wind.cap_mw[:, None]
    slopes = Slopes(solution.problem, wind, solution.full_alpha, moves, 0 * centre)
    cost = slopes.of_optimum(solution) + (model.penalties.curtail_cost or 0) * (of_available - slopes.of_mean)
    return np.where(errors.std_mw > 0, cost, np.nan)
