"""Puts what was counted into a result's tables and its validation."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.results.kinds import BRANCH, BRANCH_AFTER_OUTAGE, GENERATOR, GENERATOR_AFTER_OUTAGE, INTERFACE, LimitKind
from ccopf.results.outcome import Columns, worst
from ccopf.results.result import Result, is_ac
from ccopf.results.validation import Validation
from ccopf.study import judging
from ccopf.study.response import BASELINE, with_columns
from ccopf.uncertainty.sampling import Samples
from ccopf.validation.binomial import confidence_interval
from ccopf.validation.judge import Evidence
from ccopf.validation.replays import any_rate_interval
from ccopf.validation.tally import Counts, PairTally

LEFT_OUT = ("splitting", "uncovered")  # the statuses of outages that are not tested
_IN_MW = (BRANCH, GENERATOR, INTERFACE)


@dataclass(frozen=True, eq=False)
class Counted:
    """One dispatch on one set of samples."""

    counts: Counts
    rates: dict[LimitKind, Floats]

    @property
    def any_rate(self) -> float:
        return self.counts.any_violation / self.counts.samples

    def worst_rates(self) -> dict[str, float]:
        """By their names in the summary."""
        found: dict[str, float] = {}
        for kind, rate in self.rates.items():
            name = f"max_{'outage' if kind.after_outage else kind.name}_violation_rate"
            found[name] = max(found.get(name, 0.0), worst(rate))
        return found


def with_validation(result: Result, own: Counted, samples: Samples) -> Result:
    seen = judging.rows_seen_in_fit(result, samples.history)
    out_of_sample = seen <= judging.COINCIDING_SHARE * samples.count
    evidence = judging.weigh(result, samples, out_of_sample)
    flags = judging.flag_limits(result, own.rates, own.any_rate, evidence)

    counts, scale = own.counts, _overload_scale(result)
    failed = sum(int(flagged.sum()) for kind, flagged in flags.limits.items() if not kind.after_outage)
    failed_pairs = judging.failed_pairs(result, counts.pairs, samples.count, evidence) if counts.pairs else None
    low, high = any_rate_interval(own.any_rate, evidence.effective_samples, samples.history)
    validation = Validation(
        samples=samples.count,
        effective_samples=evidence.effective_samples,
        seed=result.options["seed"],
        distribution=result.options["distribution"],
        test_errors=result.options["test_errors"],
        samples_seen_in_fit=seen,
        out_of_sample=out_of_sample,
        held=False,
        failed_limits=failed + (failed_pairs or 0),
        failed_outage_pairs=failed_pairs,
        system_failed=flags.system,
        any_violation_rate=own.any_rate,
        any_violation_rate_low=low,
        any_violation_rate_high=high,
        max_branch_overload_mw=scale * worst(counts.tallies[BRANCH.name].worst),
        max_generator_overload_mw=scale * worst(counts.tallies[GENERATOR.name].worst),
        mean_cost=counts.cost_mean if counts.priced else None,
        cost_std=counts.cost_std if counts.priced else None,
        **own.worst_rates(),  # type: ignore[arg-type]
    )
    result = with_columns(result, _limit_columns(result, own, flags, evidence))
    if counts.pairs:
        result = with_columns(result, _outage_columns(result, counts.pairs, samples.count))
    if is_ac(result):
        linear = counts.tallies["linear branch"].count / samples.count
        result = with_columns(result, {"branches": {"linear_violation_rate": linear}})
        validation = replace(
            validation, max_linear_branch_violation_rate=worst(linear), unconverged_samples=counts.unconverged
        )
    return replace(result, validation=judging.with_verdict(result, validation, own.rates, evidence))


def with_baseline_rates(result: Result, other: Counted) -> Result:
    assert result.baseline is not None
    columns: dict[str, Columns] = defaultdict(dict)
    for kind, rate in other.rates.items():
        if kind in _IN_MW or kind.after_outage:
            columns[kind.table][f"{BASELINE}{kind.prefix}violation_rate"] = rate
    if other.counts.pairs:
        columns["outages"][f"{BASELINE}violation_rate"] = _outage_rates(
            result, other.counts.pairs, other.counts.samples
        )

    figures = other.worst_rates() | {"any_violation_rate": other.any_rate}
    kept = {part.name: figures[part.name] for part in fields(result.baseline) if part.name in figures}
    return replace(with_columns(result, columns), baseline=replace(result.baseline, **kept))  # type: ignore[arg-type]


def _overload_scale(result: Result) -> float:
    """The AC validator counts in per unit."""
    return result.model.case.base_mva if is_ac(result) else 1.0


def _limit_columns(result: Result, own: Counted, flags: judging.Flags, evidence: Evidence) -> dict[str, Columns]:
    columns: dict[str, Columns] = defaultdict(dict)
    for kind, rate in own.rates.items():
        low, high = confidence_interval(rate, evidence.effective_samples)
        found: Columns = {
            "violation_rate": rate,
            "violation_rate_low": low,
            "violation_rate_high": high,
            "above_epsilon": flags.limits[kind],
        }
        if kind in _IN_MW:
            tally = own.counts.tallies[kind.name]
            found["mean_overload_mw"] = _overload_scale(result) * ratio(tally.total, tally.count)
            found["max_overload_mw"] = _overload_scale(result) * tally.worst
        columns[kind.table] |= {kind.prefix + name: values for name, values in found.items()}
    return columns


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
