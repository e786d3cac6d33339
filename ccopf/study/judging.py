"""What a result promises, what its samples are worth, and so its verdict."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.results.kinds import BRANCH, LimitKind, kinds_of
from ccopf.results.result import Result, is_ac
from ccopf.results.validation import Validation
from ccopf.uncertainty.history import History
from ccopf.uncertainty.sampling import Samples
from ccopf.validation import judge, replays
from ccopf.validation.binomial import FALSE_ALARM, alarm_levels, round_up
from ccopf.validation.judge import Evidence, Promises
from ccopf.validation.tally import PairTally

CLOSE_SHARE = 0.1  # of its ε: a limit with more risk is close to its promise
COINCIDING_SHARE = 0.01  # of replayed rows, which may equal rows of the fitting data by chance


@dataclass(frozen=True, eq=False)
class Flags:
    """What is above its ε by more than chance explains."""

    limits: dict[LimitKind, Bools]
    system: bool | None


def promises_of(result: Result) -> Promises:
    """The limits of each kind in turn, and last the system's ε, if there is one."""
    kinds = kinds_of(result)
    epsilon = np.concatenate([kind.epsilons(result) for kind in kinds])
    risk = np.concatenate([kind.column(result, "risk") for kind in kinds])
    is_pair = np.concatenate([np.full(len(kind.rows(result)), kind.after_outage) for kind in kinds])
    if result.system_epsilon is not None:
        epsilon = np.append(epsilon, result.system_epsilon)
        risk, is_pair = np.append(risk, result.system_epsilon), np.append(is_pair, False)

    is_close = is_pair | (risk > CLOSE_SHARE * epsilon)
    level = np.full(len(epsilon), _pair_level(result))
    level[~is_pair] = alarm_levels(is_close[~is_pair], FALSE_ALARM / 2 if is_pair.any() else FALSE_ALARM)
    return Promises(epsilon, level, is_close)


def _pair_level(result: Result) -> float:
    """The pairs of limit and outage share half the false alarms equally, which is safe however alike they are."""
    listed = result.model.contingencies
    pairs = (len(result.branches) + len(result.generators)) * len(listed.name) if listed else 0
    return FALSE_ALARM / 2 / max(pairs, 1)


def is_certain(result: Result) -> bool:
    return not result.model.wind.source_std_mw.any()


def rows_seen_in_fit(result: Result, history: History | None) -> int:
    if history is None:
        return 0
    rows = len(history.errors)
    seen = int(np.isin(history.row_keys(), result.model.fit_keys).sum())
    may_be_rounded = seen <= COINCIDING_SHARE * rows and result.fit is not None and result.fit.samples == rows
    return rows if may_be_rounded and replays.has_fitted_moments(history, result.model.wind) else seen


def weigh(result: Result, samples: Samples, out_of_sample: bool) -> Evidence:
    history = samples.history
    if history is None:
        return _of_draws(result, samples.count)
    flaw = None
    if not out_of_sample:
        flaw = judge.FITTING_DATA
    elif replays.is_too_calm(history.errors.std(axis=0), result.model.wind.std_mw) and samples.count > 1:
        flaw = judge.TOO_CALM
    return Evidence(replays.effective_samples(history, promises_of(result).epsilon), flaw)


def _of_draws(result: Result, count: int) -> Evidence:
    flaw = judge.NOT_CALIBRATED_FOR if result.options["calibrate"] else None
    return Evidence(float(count), flaw, is_certain(result))


def flag_limits(result: Result, rates: dict[LimitKind, Floats], any_rate: float, evidence: Evidence) -> Flags:
    flagged = judge.flag(_stacked(result, rates, any_rate), promises_of(result), evidence)
    *limits, system = np.split(flagged, np.cumsum([len(rate) for rate in rates.values()]))
    return Flags(dict(zip(rates, limits, strict=True)), bool(system[0]) if len(system) else None)


def failed_pairs(result: Result, pairs: PairTally, samples: int, evidence: Evidence) -> int:
    hits, how_many = np.array(list(pairs.pairs_by_count.items()), dtype=np.int64).reshape(-1, 2).T
    ones = np.ones(len(hits))
    promises = Promises(ones * (result.epsilon_outage or result.epsilon), ones * _pair_level(result), ones > 0)
    return int(how_many[judge.flag(hits / samples, promises, evidence)].sum())


def with_verdict(
    result: Result, validation: Validation, rates: dict[LimitKind, Floats], evidence: Evidence
) -> Validation:
    stacked = _stacked(result, rates, validation.any_violation_rate)
    found, needed = judge.judge(stacked, promises_of(result), evidence), None
    if found.effective_samples_needed is not None:
        rows_for_each = validation.samples / evidence.effective_samples
        needed = round_up(max(math.ceil(found.effective_samples_needed * rows_for_each), validation.samples + 1))
    is_held = found.verdict == judge.HELD
    return replace(validation, verdict=found.verdict, held=is_held, reason=found.reason, samples_needed=needed)


def _stacked(result: Result, rates: dict[LimitKind, Floats], any_rate: float) -> Floats:
    """In the order of `promises_of`."""
    of_system = [] if result.system_epsilon is None else [any_rate]
    return np.concatenate([*(rates[kind] for kind in kinds_of(result)), of_system])


def judge_stored(result: Result) -> Result:
    """A result of format 1 has rates but no verdict. This works one out from what it holds."""
    validation = result.validation
    if validation is None or validation.verdict:
        return result
    if validation.test_errors is None:
        evidence = _of_draws(result, validation.samples)
    elif not validation.out_of_sample:
        evidence = Evidence(validation.effective_samples, judge.FITTING_DATA)
    else:
        evidence = Evidence(validation.effective_samples, judge.TOO_CALM if _were_calm(result) else None)
    # A rate that was cut from a table counts as the worst of its kind.
    rates = {
        kind: np.nan_to_num(
            kind.column(result, "violation_rate"), nan=getattr(validation, f"max_{kind.name}_violation_rate")
        )
        for kind in kinds_of(result)
    }
    return replace(result, validation=with_verdict(result, validation, rates, evidence))


def _were_calm(result: Result) -> bool:
    """The errors are gone, but the flows that they caused were kept for the plots."""
    traces = result.model.traces
    if traces is None or traces.active.shape[1] < 2 or "std_mw" not in result.branches or is_ac(result):
        return not is_certain(result) and result.validation is not None and result.validation.cost_std == 0
    is_traced = np.isin(result.branches["branch"], traces.branch)
    return replays.is_too_calm(traces.active.std(axis=1), BRANCH.column(result, "std_mw")[is_traced])
