"""A DC solution in the user's terms. Risks are under the errors' own law, whatever the formulation assumed."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.dc.model.margins.robust import RobustMargin
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Solution
from ccopf.dc.outages.answer import with_risks, with_widening
from ccopf.dc.outages.screen import Security
from ccopf.dc.prices import Prices, find_prices
from ccopf.results.kinds import BRANCH, GENERATOR, KINDS, LimitKind, summary_figures, weighted_sums
from ccopf.results.outcome import Columns, Figures, Outcome, worst


@dataclass(frozen=True, eq=False)
class _Dispatch:
    """Set points are for the forecast, whereas the problem's outputs are expected values."""

    problem: Problem
    set_point: Floats
    alpha: Floats
    expected: State
    at_forecast: Floats  # every quantity
    prices: Prices

    def of(self, kind: str, count: int) -> Floats:
        return self.problem.controls.by_element(kind, self.set_point, count)

    def has(self, kind: str) -> bool:
        return any(part.kind == kind for part in self.problem.controls.sets)


def describe(
    solution: Solution, security: Security | None = None, prices: Prices | None = None, every_outage: bool = True
) -> Outcome:
    """Without `every_outage`, what the outages cost is described, but their risks are not worked out."""
    dispatch = _dispatch(solution, prices or find_prices(solution))
    by_row = _by_row(dispatch, solution)
    tables = {
        "generators": _generators(dispatch, by_row),
        "branches": _flows(dispatch, by_row, BRANCH),
        "buses": _buses(dispatch),
        "wind": _wind(dispatch),
    }
    tables |= {kind.table: _flows(dispatch, by_row, kind) for kind in weighted_sums(solution.problem.grid.case)}
    if dispatch.has("dc_line"):
        tables["dc_lines"] = _dc_lines(dispatch)
    outcome = Outcome("optimal", solution.solver, 0.0, _figures(solution, tables), tables)
    if security is None:
        return outcome
    outcome = with_widening(outcome, solution, security)
    return with_risks(outcome, solution, dispatch.expected, security) if every_outage else outcome


def _dispatch(solution: Solution, prices: Prices) -> _Dispatch:
    problem, quantities = solution.problem, solution.problem.quantities
    alpha = solution.full_alpha
    set_point = solution.output + alpha * quantities.total_bias
    if not (quantities.exposure.siting.wind.mean_mw.any() or problem.response.fixed_alpha.any()):
        return _Dispatch(problem, set_point, alpha, solution.state, solution.state.mean, prices)
    with_bias = replace(quantities, knows_bias=True)
    expected = with_bias.state(set_point - alpha * with_bias.total_bias, alpha)
    at_forecast = replace(quantities, knows_bias=False).state(set_point, 0 * alpha).mean
    return _Dispatch(problem, set_point, alpha, expected, at_forecast, prices)


def _by_row(dispatch: _Dispatch, solution: Solution) -> Columns:
    problem, rows = dispatch.problem, dispatch.problem.rows
    mean, share = rows.at(dispatch.expected)
    std = rows.spread.std(share)
    spare = solution.widening + problem.grid.tolerance_mw
    lower, upper = rows.lower - spare, rows.upper + spare
    columns: Columns = {"epsilon": rows.epsilon, "std_mw": std, "risk": solution.risk(rows, lower, upper, mean, share)}
    if isinstance(margin := problem.limits.margin, RobustMargin):
        columns["worst_case_risk"] = margin.worst_risk(lower, upper, mean, share)
    return columns | {"shadow_price": dispatch.prices.shadow}


def _generators(dispatch: _Dispatch, by_row: Columns) -> Columns:
    problem, units = dispatch.problem, dispatch.problem.grid.generators
    columns, rows = problem.controls.columns("generator"), problem.rows_of(GENERATOR)[0]
    table: Columns = {
        "p_mw": dispatch.set_point[columns],
        "alpha": dispatch.alpha[columns],
        "p_min_mw": units.p_min,
        "p_max_mw": units.p_max,
        "reserve_mw": (dispatch.alpha * problem.response.reserve_mw)[columns],
    }
    return table | {name: values[rows] for name, values in by_row.items()}


def _flows(dispatch: _Dispatch, by_row: Columns, kind: LimitKind) -> Columns:
    rows, at = dispatch.problem.rows, dispatch.problem.rows_of(kind)[0]
    flow = (rows.terms @ dispatch.at_forecast)[at]
    table: Columns = {
        "flow_mw": flow,
        "mean_flow_mw": (rows.terms @ dispatch.expected.mean)[at],
        "limit_mw": np.where(flow >= 0, rows.upper[at], -rows.lower[at]),
        "lower_mw": rows.lower[at],
        "upper_mw": rows.upper[at],
    }
    return table | {name: values[at] for name, values in by_row.items()}


def _buses(dispatch: _Dispatch) -> Columns:
    prices = dispatch.prices
    table: Columns = {
        "price": prices.energy + prices.congestion,
        "energy_price": prices.energy,
        "congestion_price": prices.congestion,
        "reserve_price": prices.reserve,
    }
    if dispatch.has("shedding"):
        table["shed_mw"] = dispatch.of("shedding", len(prices.energy))
    return table


def _wind(dispatch: _Dispatch) -> Columns:
    table: Columns = {"uncertainty_cost": dispatch.prices.uncertainty}
    if dispatch.has("curtailment"):
        table["curtailed_mw"] = dispatch.of("curtailment", len(dispatch.prices.uncertainty))
    return table


def _dc_lines(dispatch: _Dispatch) -> Columns:
    controls, links = dispatch.problem.controls, dispatch.problem.grid.case.dc_lines
    assert links is not None
    at, columns = controls.elements("dc_line"), controls.columns("dc_line")
    sent = dispatch.set_point[columns]
    return {
        "dc_line": at + 1,
        "from_bus": links.from_bus[at],
        "to_bus": links.to_bus[at],
        "flow_mw": sent,
        "received_mw": sent - links.loss_mw[at] - links.loss_share[at] * sent,
        "limit_mw": np.where(sent >= 0, links.p_max[at], -links.p_min[at]),
        "lower_mw": links.p_min[at],
        "upper_mw": links.p_max[at],
        "shadow_price": dispatch.prices.rent[columns],
    }


def _figures(solution: Solution, tables: dict[str, Columns]) -> Figures:
    units, buses = tables["generators"], tables["buses"]
    reserve_price = buses["reserve_price"][solution.problem.grid.generator_bus]
    mean_reserve_price = float(ratio(reserve_price @ units["std_mw"], units["std_mw"].sum(), np.nan))
    kinds = [kind for kind in KINDS if kind.in_mw and not kind.is_optional and kind.table in tables]
    risks = {kind: tables[kind.table]["risk"] for kind in kinds}
    figures = Figures(
        cost=solution.objective - solution.penalty,
        reserve_cost=float(solution.problem.response.price @ solution.alpha),
        penalty_cost=solution.penalty,
        shed_mw=float(np.sum(buses.get("shed_mw", 0))),
        curtailed_mw=float(np.sum(tables["wind"].get("curtailed_mw", 0))),
        reserve_price=mean_reserve_price if np.isfinite(mean_reserve_price) else None,
        **summary_figures("risk", risks),
    )
    if "worst_case_risk" not in units:
        return figures
    return replace(
        figures,
        max_worst_case_branch_risk=worst(tables["branches"]["worst_case_risk"]),
        max_worst_case_generator_risk=worst(units["worst_case_risk"]),
    )
