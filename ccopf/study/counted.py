"""Puts what was counted into a result's tables and its validation."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE, GENERATOR_AFTER_OUTAGE, LimitKind, summary_figures
from ccopf.results.outcome import Columns, worst
from ccopf.results.result import Result, is_ac
from ccopf.study.response import BASELINE, with_columns, with_limit_columns
from ccopf.uncertainty.binomial import confidence_interval
from ccopf.uncertainty.sampling import Samples
from ccopf.validation import judge
from ccopf.validation.judge import Evidence, Observed, Promises
from ccopf.validation.replays import rows_seen_in_fit
from ccopf.validation.tally import Counts, PairTally

LEFT_OUT = ("splitting", "uncovered", "unmodelled")  # the statuses of outages that are not tested


def with_validation(result: Result, counts: Counts, observed: Observed, samples: Samples) -> Result:
    promises = judge.promises_of(result)
    evidence = _weigh(result, samples, promises)
    origin = {name: result.options[name] for name in ("seed", "distribution", "test_errors")}
    validation, flags = judge.summarise(observed, promises, evidence, **origin)

    columns: dict[LimitKind, Columns] = {}
    for kind, rate in observed.rates.items():
        low, high = confidence_interval(rate, evidence.effective_samples)
        columns[kind] = {
            "violation_rate": rate,
            "violation_rate_low": low,
            "violation_rate_high": high,
            "above_epsilon": flags[kind],
        }
        if kind.in_mw:
            tally = counts.tallies[kind.name]
            columns[kind]["mean_overload_mw"] = counts.mw_per_unit * ratio(tally.total, tally.count)
            columns[kind]["max_overload_mw"] = observed.worst_mw[kind]
    result = with_limit_columns(result, columns)
    if counts.pairs:
        result = with_columns(result, _outage_columns(result, counts.pairs, samples.count))
    if is_ac(result):
        linear = counts.tallies["linear branch"].count / samples.count
        result = with_columns(result, {"branches": {"linear_violation_rate": linear}})
        validation = replace(
            validation, max_linear_branch_violation_rate=worst(linear), unconverged_samples=counts.unconverged
        )
    return replace(result, validation=validation)


def with_baseline_rates(result: Result, counts: Counts, observed: Observed) -> Result:
    assert result.baseline is not None
    figures = summary_figures("violation_rate", observed.rates) | {"any_violation_rate": observed.any_rate}
    kept: dict[str, Any] = {part.name: figures[part.name] for part in fields(result.baseline) if part.name in figures}
    result = replace(result, baseline=replace(result.baseline, **kept))
    if counts.pairs:
        of_outages = _outage_rates(result, counts.pairs, counts.samples)
        result = with_columns(result, {"outages": {f"{BASELINE}violation_rate": of_outages}})
    columns = {kind: {"violation_rate": rate} for kind, rate in observed.rates.items() if not kind.ac_only}
    return with_limit_columns(result, columns, BASELINE)


def _weigh(result: Result, samples: Samples, promises: Promises) -> Evidence:
    history, model = samples.history, result.model
    if history is None:
        return judge.weigh_draws(result, samples.count)
    seen = rows_seen_in_fit(history, model.fit_keys, result.fit.samples if result.fit else 0, model.wind)
    return judge.weigh_replay(history, seen, model.wind.std_mw, promises)


def _outage_columns(result: Result, pairs: PairTally, samples: int) -> dict[str, Columns]:
    """Where the optimiser has named no worst pair, as the outages are only tested, the count does."""
    is_only_tested = "outage_risk" not in result.branches
    names = np.array([*result.outages["contingency"], None], dtype=object)  # the last is for −1, which means none
    worst_outages = np.split(names[pairs.worst_outage], [pairs.branch_count])
    columns: dict[str, Columns] = {"outages": {"violation_rate": _outage_rates(result, pairs, samples)}}
    for kind, worst_outage in zip((BRANCH_AFTER_OUTAGE, GENERATOR_AFTER_OUTAGE), worst_outages, strict=True):
        columns[kind.table] = {"worst_counted_outage": worst_outage}
        if is_only_tested:
            columns[kind.table]["worst_outage"] = worst_outage
    if is_only_tested:
        rows = np.append(result.branches["branch"].to_numpy(float), np.nan)
        columns["outages"]["worst_branch"] = rows[pairs.worst_branch]
    return columns


def _outage_rates(result: Result, pairs: PairTally, samples: int) -> Floats:
    """Of each outage's worst limit."""
    return np.where(result.outages["status"].isin(LEFT_OUT), np.nan, pairs.of_outage / samples)
