"""Replays the actuals on the limits that span periods, once each period has been scored alone.

It waits for the whole season, as a period is a unit's last only if the next plan stops it.
"""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, stack, take
from ccopf.results.kinds import ENERGY, GENERATOR, RAMP
from ccopf.study.series.fleet_state import by_case_row, initial_state, state_after
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Bindings, Record, Violations
from ccopf.validation.days import cut_short, energy_overload, first_and_last, most_output, ramp_overload

AT_EPSILON = 0.98  # a limit binds if its risk is this share of its ε


def scored_across_periods(inputs: SeasonInputs, record: Record) -> Record:
    """With the ramps, start-up and shut-down limits and energies that failed, and those that bound."""
    if inputs.plans is None:
        return record
    limits, fleet, score, drawn = inputs.limits, inputs.fleet, record.score, record.drawn
    tolerance, output = fleet.tolerance_mw, _of_running(inputs, record, score.output_mw)
    # Each of these has a row a period, and a column a limit of its kind.
    overloads, on_plan = {}, {}
    if inputs.plans.commit:
        overloads[GENERATOR] = _beyond_switching_limits(inputs, record, output)
    if RAMP in limits.of_kind:
        overloads[RAMP] = _beyond_ramps(inputs, output)
        on_plan[RAMP] = _beyond_ramps(inputs, _of_running(inputs, record, record.decision.p_mw))
    if stores := fleet.case.stores:
        overloads[ENERGY] = energy_overload(stores, realised_energy(inputs, record).T).T
        if record.decision.energy_mwh.size:
            on_plan[ENERGY] = energy_overload(stores, record.decision.energy_mwh.T).T

    violations = record.violations
    for kind, overload in overloads.items():
        index, element = np.nonzero(overload > tolerance)
        found = Violations(index, limits.of_kind[kind][element], np.full(len(index), -1), overload[index, element])
        violations = stack(found, violations)
    # A unit that passes both its start-up limit and its Pmax counts once, by the first.
    keys = np.column_stack([violations.index, violations.limit, violations.outage])
    violations = take(violations, np.unique(keys, axis=0, return_index=True)[1])
    failed = np.unique(np.column_stack([violations.index, violations.limit]), axis=0)[:, 0]
    untested, worst = 0 * score.violated_limits, np.zeros(len(record))
    np.maximum.at(worst, violations.index, violations.overload_mw)
    counted = np.bincount(failed, minlength=len(record))
    score = replace(score, violated_limits=untested + counted, max_overload_mw=untested + worst)

    bindings = record.bindings
    for kind, overload in on_plan.items():
        numbers, is_at_risk = limits.of_kind[kind], np.zeros(overload.shape, dtype=bool)
        own = np.isin(drawn.limit, numbers) & (drawn.risk >= AT_EPSILON * limits.epsilon[drawn.limit])
        is_at_risk[drawn.index[own], drawn.limit[own] - numbers[0]] = True
        index, element = np.nonzero(is_at_risk | (overload > -10 * tolerance))
        bindings = stack(bindings, Bindings(index, numbers[element], is_at_risk[index, element]))
    return replace(record, score=score, violations=violations, bindings=bindings)


def realised_energy(inputs: SeasonInputs, record: Record) -> Floats:
    """Of each store at each period's end; NaN where the period has no actuals."""
    case = inputs.fleet.case
    state, found = initial_state(case), np.full((len(record), case.is_store.sum()), np.nan)
    is_tested = record.score.actuals > 0
    for index in range(np.flatnonzero(is_tested).max(initial=-1) + 1):
        state = state_after(state, inputs, record.between(index, index + 1))
        found[index] = state.energy_mwh[case.is_store]
    return np.where(is_tested[:, None], found, np.nan)


def minimum_times_broken(inputs: SeasonInputs, record: Record) -> tuple[Ints, Ints]:
    """The periods and generators that switch too early. Periods that were never planned have no part in it."""
    case, season, on = inputs.fleet.case, inputs.season, by_case_row(inputs.fleet, record.decision.on)
    is_available = np.array([season.generators_at(index, case.generators).in_service for index in range(len(on))])
    until_next_h = season.hours * np.diff(season.step, append=season.step[-1] + 1)
    return np.nonzero(cut_short(case.generators, until_next_h, on, is_available, initial_state(case).hours))  # type: ignore[return-value]


def _of_running(inputs: SeasonInputs, record: Record, output_mw: Floats) -> Floats:
    """A column for each generator of the case, with NaN where it is off."""
    fleet = inputs.fleet
    return np.where(by_case_row(fleet, record.decision.on) == 1, by_case_row(fleet, output_mw), np.nan)


def _beyond_ramps(inputs: SeasonInputs, output: Floats) -> Floats:
    case, season, first = inputs.fleet.case, inputs.season, initial_state(inputs.fleet.case)
    before = np.vstack([np.where(first.hours < 0, np.nan, first.p_mw), output[:-1]])
    before[1:][np.diff(season.step) > 1] = np.nan
    return ramp_overload(case.generators, season.hours, before.T, output.T).T[:, inputs.fleet.generator_row]


def _beyond_switching_limits(inputs: SeasonInputs, record: Record, output: Floats) -> Floats:
    case, season = inputs.fleet.case, inputs.season
    has_started, will_stop = first_and_last(by_case_row(inputs.fleet, record.decision.on), initial_state(case).hours)
    will_stop[:-1][np.diff(season.step) > 1] = False
    is_limited: Bools = has_started | will_stop
    overload = np.full(output.shape, np.nan)
    for index in np.flatnonzero(is_limited.any(axis=1)).tolist():
        units = season.generators_at(index, case.generators)
        most = most_output(units, season.hours[index], has_started[index], will_stop[index])
        overload[index] = np.where(is_limited[index], output[index] - most, np.nan)
    return overload[:, inputs.fleet.generator_row]
