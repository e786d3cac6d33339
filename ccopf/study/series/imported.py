"""Completes periods of which a folder of ccopf 0.2 kept only the set points, the shares and some totals.

Each is solved again, for its prices and its baseline, and then takes the issued dispatch. That folder holds no inputs
either, so the costs of these solves are the evidence that they are the same.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.arrays import Floats
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.response import SideConstraints
from ccopf.dc.model.solution import Solution
from ccopf.errors import SolverError
from ccopf.results.kinds import GENERATOR
from ccopf.solvers.clock import Clock
from ccopf.study.series import outcome
from ccopf.study.series.blocks import SeriesJob
from ccopf.study.series.changes import OtherInputs, was_and_is
from ccopf.study.series.least_unsafe import NO_MARGIN, stretch
from ccopf.study.series.periods import Period
from ccopf.study.series.planner import Planner, is_search
from ccopf.study.series.records import Decision, LimitDuals, Record
from ccopf.study.series.scoring import response_of

SAME_COST = 1e-5  # relative
SAME_SEARCH = 1e-2  # a search for margins ends only near its optimum
SAME_MW = 1e-6
SHARES = (1.0, 0.9, 0.5, NO_MARGIN)  # of the Gaussian margins, tried in turn; those of then may have been smaller
_KEPT = ("cost", "penalty_cost", "binding_branches", "margin_share", "margin_factor")
_TERMS = ("on_output", "on_alpha")
_SCHEDULES = ("shed_mw", "curtailed_mw", "dc_lines_mw", "widening_mw")


@dataclass(eq=False)
class ImportJob(SeriesJob):
    periods_then: pd.DataFrame  # as periods.csv, by index
    p_mw: dict[int, Floats]  # by index, for the units of the fleet
    alpha: dict[int, Floats]

    def indexes(self, start: int) -> range:
        return range(start, min(super().indexes(start).stop, self.periods_then.index[-1] + 1))

    def planner(self) -> Planner:
        return ImportPlanner(self, super().planner())


@dataclass(frozen=True)
class ImportPlanner:
    job: ImportJob
    afresh: Planner
    needs_warm_up: bool = False

    def own(self, period: Period) -> Record:
        record, then, inputs = self.afresh.own(period), self.job.periods_then.loc[period.index], self.job.inputs
        if then["status"] == "failed":
            return record
        cost, now = then["cost"] + then["penalty_cost"], record.decision.cost[0] + record.decision.penalty_cost[0]
        if inputs.delay is None or self._learns_as_then(period):
            self._check(period, record, "cost", cost, now, SAME_SEARCH if is_search(inputs.options) else SAME_COST)
        if then["status"] != "optimal":
            none = outcome.no_dispatch(period, then["status"], then["cause"] or "", then["message"] or "")
            return replace(none, lessons=record.lessons, outlooks=record.outlooks)
        if record.decision.status[0] != "optimal":
            self._check(period, record, "cost", cost, now, 0.0)

        p_mw, alpha = self.job.p_mw[period.index][None], self.job.alpha[period.index][None]
        kept = {name: np.array([then[name]], dtype=float) for name in _KEPT if name in then}
        if np.abs(p_mw - record.decision.p_mw).max(initial=0) > SAME_MW and _has_schedules(period):
            fitting = self._around(p_mw[0], period, record, then)
            kept |= {name: getattr(fitting, name) for name in (*_SCHEDULES, "scheduled_cost")}
        if not np.isclose(cost, now, rtol=SAME_COST):  # so the prices are those of another problem
            kept |= dict.fromkeys(("price", "energy_dual", "reserve_dual"), np.zeros((1, 0)))
            record = replace(record, multipliers=LimitDuals())
        record = outcome.with_figures(record, p_mw=p_mw, alpha=alpha, **kept)
        if period.keeps_flows:
            record = outcome.with_figures(record, flow_mw=response_of(record.decision, period).forecast_flows[None])
        return record

    def baseline(self, period: Period) -> Record:
        record, then = self.afresh.baseline(period), self.job.periods_then.loc[period.index]
        if then.get("baseline_status") != "failed":
            was = then.get("baseline_cost", np.nan)
            self._check(period, record, "deterministic cost", was, record.decision.cost[0], SAME_COST)
        return record

    def _around(self, p_mw: Floats, period: Period, record: Record, then: pd.Series) -> Decision:
        """Shedding, curtailment, links and widening that go with these set points, and with the sums of then."""
        exposure, learner = period.request.exposure, self.job.learner
        grid, at = exposure.grid, p_mw[period.limits.in_grid(GENERATOR, exposure.grid)]
        units = replace(grid.generators, set_point_min=at - SAME_MW, set_point_max=at + SAME_MW)
        network = replace(exposure.network, grid=replace(grid, generators=units))
        wind = learner.wind(exposure.siting.wind, record.outlooks) if learner else exposure.siting.wind
        problem = replace(period.request, exposure=expose(network, wind)).problem()
        problem = _with_sums(problem, then["shed_mw"], then["curtailed_mw"])
        ratings = period.limits.in_problem(problem)[0]
        for share in SHARES:
            answer = optimise(stretch(problem, ratings, np.full(len(ratings), share)), "highs", Clock())
            if isinstance(answer, Solution):
                return outcome.record_of(answer, period).decision
        raise OtherInputs(f"the set points of period {self.job.inputs.season.period[period.index]} no longer fit")

    def _learns_as_then(self, period: Period) -> bool:
        """Later on, a tie among optima changes what is learned. And that release began otherwise in two cases."""
        inputs = self.job.inputs
        has_range = inputs.past_forecast_mw is not None or np.isfinite(inputs.base.wind.farms.capacity_mw).all()
        return bool(period.index == 0 and has_range and not inputs.season.earlier)

    def _check(self, period: Period, record: Record, figure: str, was: float, now: float, within: float) -> None:
        number = self.job.inputs.season.period[period.index]
        if record.decision.status[0] == "failed":
            raise SolverError(f"period {number} could not be solved again: {record.decision.message[0]}")
        if not np.isclose(was, now, rtol=within, atol=1e-4, equal_nan=True):
            change = was_and_is(round(float(was), 2), round(float(now), 2))
            raise OtherInputs(f"the {figure} of period {number} {change}, so an option or one of its inputs differs")


def _with_sums(problem: Problem, shed_mw: float, curtailed_mw: float) -> Problem:
    sums, totals = np.zeros((2, problem.controls.count)), np.array([shed_mw, curtailed_mw])
    sums[0, problem.controls.columns("shedding")] = sums[1, problem.controls.columns("curtailment")] = 1
    ties = SideConstraints(sparse.csr_array(sums), sparse.csr_array(sums.shape), totals, totals)
    if (own := problem.response.ties) is not None:
        on_output, on_alpha = (sparse.vstack([getattr(t, name) for t in (own, ties)], "csr") for name in _TERMS)
        ties = SideConstraints(on_output, on_alpha, np.append(own.lower, totals), np.append(own.upper, totals))
    return replace(problem, response=replace(problem.response, ties=ties))


def _has_schedules(period: Period) -> bool:
    return len(period.problem.controls.sets) > 1 or period.request.penalties.overload_cost is not None
