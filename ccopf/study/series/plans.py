"""Decides coupled periods: a plan for the horizon and its lookahead, from the state that the last plan left."""

import logging
import math
from dataclasses import replace

import numpy as np

from ccopf.arrays import Lookup
from ccopf.dc.bounded.margins import Level
from ccopf.dc.horizon.model import Before, Blame, Horizon, Schedule
from ccopf.dc.horizon.solve import plan
from ccopf.dc.model.build import Promise
from ccopf.dc.model.problem import Problem
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock
from ccopf.study.series import outcome
from ccopf.study.series.bounded import LEARNED_TAIL, PERIOD_TAIL, learned_level
from ccopf.study.series.fleet_state import after_gap, initial_state, state_after, within_stores
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.learner import Decided, Learner
from ccopf.study.series.least_unsafe import stretch
from ccopf.study.series.periods import Period, Periods
from ccopf.study.series.planner import with_wind
from ccopf.study.series.records import Outlooks, Record
from ccopf.study.series.sampled import with_drawn_days

log = logging.getLogger(__name__)

OWN, BASELINE = 0, 1


class RollingPlanner:
    """The season's schedule and its baseline each roll on from their own state. One planner serves every block."""

    needs_warm_up = False

    def __init__(self, inputs: SeasonInputs, periods: Periods, learner: Learner | None, decided: Decided) -> None:
        self.own = _RollingPlans(inputs, periods, learner, decided, OWN).record
        self.baseline = _RollingPlans(inputs, periods, None, decided, BASELINE).record


class _RollingPlans:
    def __init__(
        self, inputs: SeasonInputs, periods: Periods, learner: Learner | None, decided: Decided, side: int
    ) -> None:
        assert inputs.plans is not None
        self._periods, self._learner, self._decided, self._side = periods, learner, decided, side
        self._inputs, self._plans = inputs, inputs.plans
        self._state, self._next = initial_state(self._inputs.fleet.case), 0  # the state is that before this period
        self._planned: dict[int, Record] = {}

    def record(self, period: Period) -> Record:
        if period.index not in self._planned:
            self._planned = dict(enumerate(self._plan(period.index), period.index))
        return self._planned[period.index]

    def _plan(self, start: int) -> list[Record]:
        """The records of the periods that are kept."""
        inputs, plans, learner = self._inputs, self._plans, self._learner
        indexes, kept = self._extent(start)
        self._periods.forget_screens()
        periods = [self._periods.at(index, inputs.fleet.case.running_units) for index in indexes]
        if learner:
            lessons, outlooks = learner.learn_before(start), [learner.outlook(index) for index in indexes]
            periods = [_learned(period, learner, outlook) for period, outlook in zip(periods, outlooks, strict=True)]
        before, previous = self._before(start)
        requests = [period.request for period in periods]
        if self._side == BASELINE:
            requests = [replace(request, promise=Promise("deterministic")) for request in requests]
        hours = float(inputs.season.hours[start])
        horizon = Horizon(
            tuple(requests), hours, before, plans.autocorrelation, plans.commit, plans.mip_gap, self._adapt
        )
        if inputs.options.bounded:
            horizon = replace(
                horizon, level=self._level if learner else None, tail=LEARNED_TAIL if learner else PERIOD_TAIL
            )

        clock = Clock(inputs.options.time_limit or math.inf)
        try:
            schedule = plan(horizon, clock, lambda gap: self._report(start, gap))
        except SolverError as error:
            cause = "time_limit" if isinstance(error, OutOfTime) else "solver"
            records = [outcome.no_dispatch(period, "failed", cause, str(error)) for period in periods[:kept]]
        else:
            running = [replace(periods[at], request=schedule.requests[at]) for at in range(kept)]
            records = [self._record(period, horizon, schedule, at, kept, clock) for at, period in enumerate(running)]
            if self._side == OWN:
                records = with_drawn_days(records, running, previous, horizon, schedule, inputs)
        records = [outcome.with_figures(record, plan=np.array([float(start)])) for record in records]
        if learner:
            records = [replace(record, outlooks=own) for record, own in zip(records, outlooks, strict=False)]
            records[0] = replace(records[0], lessons=lessons)
        return records

    def _extent(self, start: int) -> tuple[range, int]:
        """The periods to plan, and how many of them to keep. A plan ends at a gap in time."""
        plans, step = self._plans, self._inputs.ahead.season.step
        kept = min(plans.horizon - start % plans.horizon, len(self._inputs.season) - start)
        follows = np.diff(step[start : start + kept + plans.lookahead]) == 1
        count = 1 + int(np.cumprod(follows).sum())
        return range(start, start + count), min(kept, count)

    def _before(self, start: int) -> tuple[Before, tuple[Record, Period] | None]:
        """The state, and the period before if it had a dispatch that runs on into this one."""
        inputs, season, last = self._inputs, self._inputs.season, self._decided.at(start - 1, self._side)
        for index in range(self._next, start):
            record = self._decided.at(index, self._side)
            assert record is not None
            self._state = after_gap(state_after(self._state, inputs, record), season, index)
        self._next, state = start, within_stores(self._state, inputs.fleet.case)
        if last is None or last.decision.status[0] != "optimal" or season.step[start] - season.step[start - 1] > 1:
            return state, None
        period = self._periods.of(last)
        if self._learner:
            period = _learned(period, self._learner, last.outlooks)
        cap_mw = last.decision.cap_mw[0] if inputs.options.bounded else None
        return replace(state, wind=period.request.exposure.siting.wind, cap_mw=cap_mw), (last, period)

    def _adapt(self, at: int, problem: Problem) -> Problem:
        if self._learner is None:
            return problem
        ratings, numbers = self._inputs.limits.in_problem(problem)
        return stretch(problem, ratings, self._learner.factors[numbers])

    def _level(self, at: int, problem: Problem) -> Level:
        assert self._learner is not None
        ratings, numbers = self._inputs.limits.in_problem(problem)
        return learned_level(Lookup(ratings, self._learner.factors[numbers]))

    def _report(self, start: int, gap: float) -> None:
        season = self._inputs.season
        day = season.time[start] if season.time else f"period {season.period[start]}"
        what = "deterministic plan" if self._side == BASELINE else "plan"
        so_far = f"gap {gap:.2%}" if math.isfinite(gap) else "no schedule yet"
        log.info("%s from %s, %s", what, day, so_far, extra={"is_stage": True})

    def _record(self, period: Period, horizon: Horizon, schedule: Schedule, at: int, kept: int, clock: Clock) -> Record:
        fleet, solution = self._inputs.fleet, schedule.solutions[at]
        blame = [each for each in schedule.blame if each.period == at]
        if not schedule.is_balanced[at] or (blame and self._side == BASELINE):
            record = outcome.no_dispatch(period, "infeasible")
        elif self._side == BASELINE:
            record = outcome.record_of(solution, period)
        else:
            record = outcome.describe(solution, period, clock)

        figures = {
            "on": schedule.on[at, fleet.generator_row] * 1.0,
            "starts": schedule.starts[at] * 1.0,
            "startup_cost": schedule.startup_cost[at],
            "gap": schedule.gap,
            "lower_bound": schedule.lower_bound if kept == len(schedule.on) else np.nan,
            "margin_share": schedule.margin_share[at],
            "is_least_unsafe": 1.0 * any(each.period < kept for each in schedule.blame),
        }
        if stores := fleet.case.stores:
            energy = np.vstack([horizon.before.energy_mwh, schedule.energy_mwh])[at : at + 2, stores.generator]
            figures |= {"energy_mwh": energy[1], "energy_change_mwh": energy[1] - energy[0]}
            figures["energy_std_mwh"] = schedule.energy_std_mwh[at, stores.generator]
        if self._learner and record.bindings.is_at_risk.any():
            figures["margin_factor"] = self._learner.factors[record.bindings.limit[record.bindings.is_at_risk]].max()
        in_lookahead = [each for each in schedule.blame if each.period >= kept] if at == kept - 1 else []
        if blame or in_lookahead:
            figures |= {"cause": (blame or in_lookahead)[0].kind, "message": _message(blame, in_lookahead)}
        return outcome.with_figures(record, **{name: np.array([value]) for name, value in figures.items()})


def _learned(period: Period, learner: Learner, outlook: Outlooks) -> Period:
    return with_wind(period, learner.wind(period.request.exposure.siting.wind, outlook))


def _message(blame: list[Blame], in_lookahead: list[Blame]) -> str:
    parts = []
    for lead, found in (("No schedule holds every limit", blame), ("The lookahead has no schedule", in_lookahead)):
        if found:
            parts.append(f"{lead}: {outcome.first_few([each.text for each in found])}.")
    return " ".join(parts)
