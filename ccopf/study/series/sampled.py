"""Tests each plan on drawn days, as it is made, and judges what that found over the season."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.dc.horizon.model import Horizon, Schedule
from ccopf.results.kinds import ENERGY, RAMP, LimitKind
from ccopf.results.validation import Validation
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.outcome import with_figures
from ccopf.study.series.periods import Period
from ccopf.study.series.records import Drawn, Record
from ccopf.study.series.scoring import response_of
from ccopf.validation import judge
from ccopf.validation.days import first_and_last
from ccopf.validation.drawn_days import Day, count_days
from ccopf.validation.flows import DcResponse
from ccopf.validation.tally import Counts

DAY_STREAM = 6  # apart from any draws that shape a schedule
LEAST_RISK = 1e-9  # a smaller one is not kept


def with_drawn_days(
    records: list[Record],
    periods: list[Period],
    previous: tuple[Record, Period] | None,
    horizon: Horizon,
    schedule: Schedule,
    inputs: SeasonInputs,
) -> list[Record]:
    """A plan's kept records, with the risks of its ramps and stores. Days are drawn as far as it has dispatches."""
    assert inputs.plans is not None
    count = int(np.cumprod([record.decision.status[0] == "optimal" for record in records]).sum())
    found: list[Counts | None] = [None] * len(records)
    if count and inputs.plans.samples:
        before = horizon.before
        has_started, will_stop = first_and_last(schedule.on, before.hours) & horizon.commit
        day = Day(
            [_response(record, period) for record, period in zip(records[:count], periods, strict=False)],
            horizon.hours,
            has_started,
            will_stop,
            _response(*previous) if previous else np.where(before.hours < 0, np.nan, before.p_mw),
            before.energy_mwh[inputs.fleet.case.is_store],
        )
        rng = np.random.default_rng([inputs.seed, DAY_STREAM, int(inputs.season.period[periods[0].index])])
        found[:count] = count_days(day, horizon.autocorrelation, inputs.plans.samples, rng)
    return [
        _with_counts(*own, schedule, at, inputs) for at, own in enumerate(zip(records, periods, found, strict=True))
    ]


def _response(record: Record, period: Period) -> DcResponse:
    """Unlike an actual, drawn wind that is bounded is cut off at 0."""
    return replace(response_of(record.decision, period), floor_mw=0.0)


def _with_counts(
    record: Record, period: Period, counts: Counts | None, schedule: Schedule, at: int, inputs: SeasonInputs
) -> Record:
    if record.decision.status[0] != "optimal":
        return record
    limits, grid, fleet = period.limits, period.request.exposure.grid, inputs.fleet
    risk, rate, worst = np.zeros((3, limits.count))
    for kind, numbers in limits.of_kind.items():
        if kind == RAMP:
            risk[numbers] = schedule.ramp_risk[at, fleet.generator_row]
        elif kind == ENERGY:
            risk[numbers] = schedule.energy_risk[at, fleet.case.is_store]
        if counts and not kind.after_outage:
            tally = counts.tallies[kind.name]
            where, own = (numbers, fleet.generator_row) if kind == RAMP else (limits.in_grid(kind, grid), slice(None))
            rate[where], worst[where] = tally.count[own] / counts.samples, tally.worst[own]
        elif counts and counts.pairs:
            of_branches, of_units = np.split(counts.pairs.of_limit / counts.samples, [grid.branch_count])
            rate[limits.in_grid(kind, grid)] = of_units if kind.of_generator else of_branches
    kept = np.flatnonzero((rate > 0) | (risk > LEAST_RISK))
    drawn = Drawn(np.full(len(kept), period.index), kept, np.nan_to_num(risk[kept]), rate[kept], worst[kept])
    if counts:
        any_rate, cost = np.array([[counts.any_violation / counts.samples], [counts.cost_mean]])
        record = with_figures(record, sampled_any_rate=any_rate, sampled_cost=cost)
    return replace(record, drawn=drawn)


def worst_period(inputs: SeasonInputs, drawn: Drawn, values: Floats) -> Floats:
    """Each limit's largest value in a column of `drawn`."""
    found = np.zeros(inputs.limits.count)
    np.maximum.at(found, drawn.limit, values)
    return found


def sampled_validation(inputs: SeasonInputs, record: Record) -> tuple[Validation | None, dict[LimitKind, Bools]]:
    """With the limits that failed too often. Each goes by its worst period, so all periods share the false alarms."""
    plans, limits, decision, drawn = inputs.plans, inputs.limits, record.decision, record.drawn
    is_drawn = ~np.isnan(decision.sampled_any_rate)
    if plans is None or not is_drawn.any():
        return None, {}

    is_close = worst_period(inputs, drawn, drawn.risk) > judge.CLOSE_SHARE * limits.epsilon
    is_close[record.bindings.limit[record.bindings.is_at_risk]] = True
    promises = judge.make_promises(
        limits.by_kind(limits.epsilon), limits.by_kind(is_close), None, len(inputs.outage_names)
    )
    promises = replace(promises, level=promises.level / is_drawn.sum())
    rates = worst_period(inputs, drawn, drawn.rate)
    # Of each element's pairs with an outage, only the worst is kept.
    worst_pairs = np.round(rates[promises.is_pair] * plans.samples).astype(int).tolist()
    observed = judge.Observed(
        samples=plans.samples,
        rates=limits.by_kind(rates),
        any_rate=float(decision.sampled_any_rate[is_drawn].max()),
        worst_mw=limits.by_kind(worst_period(inputs, drawn, drawn.overload_mw)),
        pairs_by_count=Counter(worst_pairs) if worst_pairs else None,
        mean_cost=float(decision.sampled_cost[is_drawn].mean()),
        cost_std=None,
    )
    # Learned margins follow the actuals, and promise nothing on Gaussian draws.
    evidence = judge.Evidence(float(plans.samples), judge.NOT_CALIBRATED_FOR if inputs.delay else None)
    return judge.summarise(observed, promises, evidence, seed=inputs.seed, distribution="gaussian", test_errors=None)
