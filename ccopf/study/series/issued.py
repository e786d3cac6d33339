"""One period of a season as a `Result`: the dispatch and the multipliers as they were kept. Nothing is solved."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.dc.answer import describe
from ccopf.dc.bounded.answer import describe_bounded
from ccopf.dc.bounded.model import BoundedModel, with_caps
from ccopf.dc.model.build import without_margins
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals, Solution
from ccopf.dc.prices import find_prices
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import positions
from ccopf.network.names import store_name
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE, GENERATOR
from ccopf.results.outcome import Outcome
from ccopf.results.result import Result
from ccopf.study.assembly import build_result
from ccopf.study.fit import add_fit
from ccopf.study.series.blocks import SeriesJob
from ccopf.study.series.bounded import period_model, without_promise
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.periods import Period
from ccopf.study.series.planner import is_search, with_wind
from ccopf.study.series.records import DUAL_TERMS, Block, Record, amounts, split
from ccopf.tables.series.selection import find_period


@dataclass(frozen=True, eq=False)
class Issued:
    """All that a season was given, and all that it decided."""

    inputs: SeasonInputs
    whole: Block

    def period(self, which: object) -> Result:
        inputs, season = self.inputs, self.inputs.season
        index = find_period(season.only(slice(len(self.whole.own))), which)
        own, *others = (record.between(index, index + 1) for record in self.whole.records)
        number, status = int(season.period[index]), own.decision.status[0]

        job = SeriesJob(inputs)
        job.decided.blocks = split(self.whole, job.decided.block_periods)
        period = job.periods.of(own)
        if job.learner:
            job.learner.learn_before(index)
            period = with_wind(period, job.learner.wind(period.request.exposure.siting.wind, own.outlooks))
        outcome, baseline = Outcome(str(status), inputs.options.solver, 0.0, message=str(own.decision.message[0])), None
        if status == "optimal":
            outcome = _described(own, period, inputs)
            # A baseline that runs other units has no place in this period's tables.
            is_comparable = others and np.array_equal(own.decision.on, others[0].decision.on)
            baseline = _baseline(others[0], period, inputs) if is_comparable else None

        grid, wind = period.request.exposure.grid, period.request.exposure.siting.wind
        listed = inputs.base.contingencies
        given = replace(
            inputs.base,
            grid=grid,
            wind=wind,
            history=period.request.calibrate_on or inputs.base.history,
            record=inputs.base.record | {"period": number, "time": season.time[index] if season.time else None},
            warnings=_warnings(own, number),
            seconds=0.0,
            outages=find_outages(grid, listed) if listed else None,
        )
        result = build_result(given, inputs.options, outcome, baseline)
        if grid.case.stores and outcome.status == "optimal":
            names = [store_name(grid.case, row) or None for row in grid.generator_row.tolist()]
            result = replace(result, generators=result.generators.assign(store_name=names))
        return add_fit(result, period.request.exposure.network, given) if inputs.options.calibrate else result


def _warnings(record: Record, number: int) -> tuple[str, ...]:
    found = []
    if (share := record.decision.margin_share[0]) < 1:
        found.append(
            f"period {number} has the least unsafe dispatch, in which some limits keep {share:.0%} of a margin"
        )
    if record.decision.status[0] == "optimal" and np.isnan(record.decision.energy_dual).all():
        found.append(f"period {number} has no prices, as none were kept with its dispatch")
    return tuple(found)


def _described(record: Record, period: Period, inputs: SeasonInputs) -> Outcome:
    if inputs.options.bounded:
        return _bounded(record, period, period_model(period.request, inputs.delay is not None))
    solution = solution_of(record, period, period.problem)
    prices = find_prices(solution)
    if is_search(inputs.options) or inputs.is_sequential:  # the slope in σ is of one period's Gaussian margins
        prices = replace(prices, uncertainty=np.nan * prices.uncertainty)
    return _as_kept(describe(solution, period.request.security, prices), record, period)


def _bounded(record: Record, period: Period, model: BoundedModel, every_outage: bool = True) -> Outcome:
    """Its margins were not kept, so nor is their slope in σ."""
    cap_mw = record.decision.cap_mw[0]
    wind = model.capped(cap_mw)
    solution = with_caps(solution_of(record, period, model.problem(wind)), model, wind)
    outcome = describe_bounded(solution, every_outage)
    return _as_kept(outcome.with_columns(wind={"uncertainty_cost": np.nan * cap_mw}), record, period)


def _baseline(record: Record, period: Period, inputs: SeasonInputs) -> Outcome:
    if (status := str(record.decision.status[0])) != "optimal":
        return Outcome(status, "auto", 0.0)
    if inputs.options.bounded:
        model = without_promise(period_model(period.request, inputs.delay is not None))
        return _bounded(record, period, model, every_outage=False)
    solution = solution_of(record, period, without_margins(period.problem))
    return _as_kept(describe(solution, period.request.security, every_outage=False), record, period)


def _as_kept(outcome: Outcome, record: Record, period: Period) -> Outcome:
    """To the last digit, which the way through expected outputs would round."""
    decision, units = record.decision, period.limits.in_grid(GENERATOR, period.request.exposure.grid)
    figures = replace(outcome.figures, cost=float(decision.cost[0]), penalty_cost=float(decision.penalty_cost[0]))
    dispatch = {"p_mw": decision.p_mw[0, units], "alpha": decision.alpha[0, units]}
    return replace(outcome.with_columns(generators=dispatch), figures=figures)


def solution_of(record: Record, period: Period, problem: Problem) -> Solution:
    """The reverse of `outcome.describe`, for one period."""
    decision, grid, controls = record.decision, problem.grid, problem.controls
    units = period.limits.in_grid(GENERATOR, grid)
    by_kind = {
        "generator": decision.p_mw[0, units],
        "dc_line": amounts(decision.dc_lines_mw, len(controls.columns("dc_line"))),
        "shedding": amounts(decision.shed_mw, grid.bus_count)[controls.elements("shedding")],
        "curtailment": amounts(decision.curtailed_mw, period.request.exposure.siting.wind.count)[
            controls.elements("curtailment")
        ],
    }
    set_point, alpha = np.concatenate([by_kind[part.kind] for part in controls.sets]), np.zeros(controls.count)
    alpha[controls.columns("generator")] = decision.alpha[0, units]

    problem, duals = _with_duals(record, period, problem)
    widening, rows = np.zeros(len(problem.rows)), problem.rows_of(BRANCH_AFTER_OUTAGE)[0]
    widening[rows] = amounts(decision.widening_mw, grid.branch_count)[problem.members_of(problem.rows.rating[rows])]
    output = set_point - alpha * problem.quantities.total_bias
    return Solution(problem, output, alpha - problem.response.fixed_alpha, widening, duals, period.request.solver)


def _with_duals(record: Record, period: Period, problem: Problem) -> tuple[Problem, Duals]:
    """The problem then lists each limit after an outage that has a multiplier, or a widened rating."""
    kept, decision, grid = record.multipliers, record.decision, problem.grid
    keys, widened = np.zeros(len(kept.index), dtype=np.int64), [np.zeros(0, dtype=np.int64)]
    for number, family in problem.families.items():
        numbers = period.limits.in_grid(family.kind, grid)
        own = np.isin(kept.limit, numbers)
        member = np.searchsorted(numbers, kept.limit[own])
        if isinstance(family, OutageFamily):
            member = family.member(member, kept.outage[own])
            if family.kind == BRANCH_AFTER_OUTAGE:
                branch = np.flatnonzero(amounts(decision.widening_mw, grid.branch_count))
                held = np.flatnonzero(family.security.outages.is_held)
                widened.append(problem.keys_of(number, family.member(branch[:, None], held).ravel()))
        keys[own] = problem.keys_of(number, member)
    problem = problem.including(np.concatenate([keys, *widened]))

    def of_islands(values: Floats) -> Floats:
        return values[0] if values.size else np.full(grid.island_count, np.nan)

    terms = np.zeros((len(DUAL_TERMS), len(problem.rows)))
    terms[:, positions(problem.rows.key, keys)] = kept.terms.reshape(len(keys), len(DUAL_TERMS)).T
    by_name = dict(zip(DUAL_TERMS, terms, strict=True))
    return problem, Duals(of_islands(decision.energy_dual), of_islands(decision.reserve_dual), **by_name)
