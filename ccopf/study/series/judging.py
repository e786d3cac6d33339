"""The verdict on a season, by the same rules as on a replayed history."""

import math

import numpy as np

from ccopf.arrays import Bools, Floats, take
from ccopf.results.validation import Validation
from ccopf.study.judging import COINCIDING_SHARE
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.limits import KINDS, SeasonLimits
from ccopf.study.series.records import PeriodFigures
from ccopf.study.series.totals import Totals
from ccopf.uncertainty.history import History
from ccopf.validation import judge, replays
from ccopf.validation.binomial import FALSE_ALARM, alarm_levels, round_up
from ccopf.validation.judge import Evidence, Promises


def judge_season(
    inputs: SeasonInputs, limits: SeasonLimits, ledger: Totals, figures: PeriodFigures
) -> Validation | None:
    """Over the periods that have both a dispatch and their actuals; None if there is none."""
    is_tested = ~np.isnan(figures.violated_limits)
    tested, system_epsilon = int(is_tested.sum()), inputs.options.system_epsilon
    if not tested:
        return None
    rates, any_rate = ledger.counts()[0] / tested, float((figures.violated_limits > 0).sum() / tested)
    promises = _promises(inputs, limits, ledger)
    realised = History("", (inputs.season.actual_mw - inputs.season.forecast_mw)[is_tested])
    evidence, seen = _weigh(inputs, realised, is_tested, promises)
    judged = rates if system_epsilon is None else np.append(rates, any_rate)
    flagged, judgement = judge.flag(judged, promises, evidence), judge.judge(judged, promises, evidence)
    needed = None
    if judgement.effective_samples_needed is not None:
        periods = math.ceil(judgement.effective_samples_needed * tested / evidence.effective_samples)
        needed = round_up(max(periods, tested + 1))

    def worst(values: Floats, *kinds: str) -> float:
        return max(float(values[limits.of_kind(kind)].max(initial=0)) for kind in kinds)

    has_outages = inputs.base.contingencies is not None
    failed_pairs = _failed_pairs(limits, ledger, promises, evidence, tested)
    low, high = replays.any_rate_interval(any_rate, evidence.effective_samples, realised)
    costs = figures.realised_cost[is_tested]
    return Validation(
        samples=tested,
        effective_samples=evidence.effective_samples,
        seed=inputs.seed if inputs.options.load_std else None,
        distribution=None,
        test_errors=inputs.base.record["wind_series"],
        samples_seen_in_fit=seen,
        out_of_sample=evidence.flaw != judge.FITTING_DATA,
        held=judgement.verdict == judge.HELD,
        failed_limits=int(flagged[: limits.count][~_is_after_outage(limits)].sum()) + failed_pairs,
        max_branch_violation_rate=worst(rates, "branch"),
        max_generator_violation_rate=worst(rates, "generator"),
        any_violation_rate=any_rate,
        any_violation_rate_low=low,
        any_violation_rate_high=high,
        max_branch_overload_mw=worst(ledger.worst_mw, "branch"),
        max_generator_overload_mw=worst(ledger.worst_mw, "generator"),
        mean_cost=float(costs.mean()),
        cost_std=float(costs.std(ddof=1)) if tested > 1 else None,
        max_interface_violation_rate=worst(rates, "interface") if len(limits.of_kind("interface")) else None,
        max_outage_violation_rate=worst(rates, "generator_outage", "branch_outage") if has_outages else None,
        failed_outage_pairs=failed_pairs if has_outages else None,
        system_failed=None if system_epsilon is None else bool(flagged[-1]),
        verdict=judgement.verdict,
        reason=judgement.reason,
        samples_needed=needed,
    )


def _weigh(inputs: SeasonInputs, realised: History, is_tested: Bools, promises: Promises) -> tuple[Evidence, int]:
    """What the tested periods are worth, and how many of them are rows of the fitting data."""
    season, fitted_on = inputs.season, inputs.base.history
    seen = int(np.isin(realised.row_keys(), fitted_on.row_keys()).sum()) if fitted_on else 0
    given_std = season.std_mw[is_tested]
    model_std = np.sqrt((np.where(np.isnan(given_std), inputs.base.wind.std_mw, given_std) ** 2).mean(axis=0))
    flaw = None
    if seen > COINCIDING_SHARE * len(realised.errors):
        flaw = judge.FITTING_DATA
    elif len(realised.errors) > 1 and replays.is_too_calm(realised.errors.std(axis=0), model_std):
        flaw = judge.TOO_CALM
    return Evidence(replays.effective_samples(realised, promises.epsilon), flaw), seen


def _is_after_outage(limits: SeasonLimits) -> Bools:
    return limits.kind >= KINDS.index("generator_outage")


def _promises(inputs: SeasonInputs, limits: SeasonLimits, ledger: Totals) -> Promises:
    """The limits, and last the system's ε if there is one. The pairs share half the false alarms equally."""
    epsilon, is_close, is_pair = limits.epsilon, ledger.bindings_at_risk > 0, _is_after_outage(limits)
    if inputs.options.system_epsilon is not None:
        epsilon = np.append(epsilon, inputs.options.system_epsilon)
        is_close, is_pair = np.append(is_close, True), np.append(is_pair, False)
    listed = inputs.base.contingencies
    pairs = int(is_pair.sum()) * len(listed.name) if listed else 0
    level = np.full(len(epsilon), FALSE_ALARM / 2 / max(pairs, 1))
    level[~is_pair] = alarm_levels(is_close[~is_pair], FALSE_ALARM / 2 if pairs else FALSE_ALARM)
    return Promises(epsilon, level, is_close)


def _failed_pairs(limits: SeasonLimits, ledger: Totals, promises: Promises, evidence: Evidence, tested: int) -> int:
    limit, count = ledger.pair_counts()
    is_pair = _is_after_outage(limits)[limit]
    return int(judge.flag(count[is_pair] / tested, take(promises, limit[is_pair]), evidence).sum())
