"""The verdict on counted rates, for a solve and a season alike: held, failed or inconclusive.

It takes three things: what was promised, what was observed, and what the samples are worth as evidence.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccopf.arrays import Bools, Floats
from ccopf.results.kinds import BRANCH, GENERATOR, ByKind, LimitKind, kinds_of, summary_figures
from ccopf.results.outcome import worst
from ccopf.results.result import Result
from ccopf.results.validation import Validation
from ccopf.uncertainty.binomial import LEEWAY, beyond_chance, confidence_interval, round_up, samples_to_settle
from ccopf.uncertainty.history import History
from ccopf.validation import replays

HELD, FAILED, INCONCLUSIVE = "held", "failed", "inconclusive"

# Why a verdict is inconclusive.
TOO_FEW = "too_few_samples"
FITTING_DATA = "fitting_data"
NOT_CALIBRATED_FOR = "not_calibrated_for"
TOO_CALM = "too_calm"

FALSE_ALARM = 0.01  # the chance that a correct dispatch is flagged, over all its limits
CLOSE_SHARE = 0.1  # of its ε: a limit with more risk is close to its promise


@dataclass(frozen=True, eq=False)
class Promises:
    """The limits of each kind in turn, and last the system's ε, if there is one."""

    kinds: tuple[LimitKind, ...]
    epsilon: Floats
    level: Floats  # each one's share of the chance of a false alarm
    is_close: Bools  # to its ε, under the model
    is_pair: Bools  # of a limit and its worst outage
    has_system: bool

    def stacked(self, rates: ByKind, any_rate: float) -> Floats:
        """These rates, in the same order."""
        return np.concatenate([*(rates[kind] for kind in self.kinds), [any_rate] * self.has_system])


@dataclass(frozen=True, eq=False)
class Observed:
    """How one dispatch, or a season of them, fared on the samples."""

    samples: int
    rates: ByKind
    any_rate: float  # of the samples in which some limit failed
    worst_mw: ByKind  # each limit's largest overload
    pairs_by_count: Mapping[int, int] | None  # how many pairs of limit and outage failed in so many samples
    mean_cost: float | None
    cost_std: float | None


@dataclass(frozen=True)
class Evidence:
    """What the samples are worth."""

    effective_samples: float
    flaw: str | None = None  # why they are no test
    is_certain: bool = False  # nothing is random, so one sample shows all that can happen
    history: History | None = None  # if they are replayed
    seen_in_fit: int = 0


@dataclass(frozen=True, eq=False)
class Judgement:
    verdict: str
    reason: str | None = None
    effective_samples_needed: float | None = None


def make_promises(
    epsilon: ByKind, is_close: Mapping[LimitKind, Bools], system_epsilon: float | None, outage_count: int
) -> Promises:
    """Shares out the chance of a false alarm.

    The pairs of limit and outage, if any, share half of it equally, which is safe however alike they are. Of the rest,
    half is shared among the limits that were close to their promise before any sample was seen, and half among the
    others, so that thousands of idle lines do not blunt the test.
    """
    parts = [(own, is_close[kind], np.full(len(own), kind.after_outage)) for kind, own in epsilon.items()]
    if system_epsilon is not None:
        parts.append((np.array([system_epsilon]), np.array([True]), np.array([False])))
    promised, close, is_pair = (np.concatenate(column) for column in zip(*parts, strict=True))

    of_intact = FALSE_ALARM / 2 if is_pair.any() else FALSE_ALARM
    sharing = np.where(close, (close & ~is_pair).sum(), (~close & ~is_pair).sum())
    level = of_intact / 2 / np.maximum(sharing, 1)
    level[is_pair] = FALSE_ALARM / 2 / max(is_pair.sum() * outage_count, 1)
    return Promises(tuple(epsilon), promised, level, close, is_pair, system_epsilon is not None)


def promises_of(result: Result) -> Promises:
    epsilon = {kind: kind.epsilons(result) for kind in kinds_of(result)}
    is_close = {
        kind: kind.after_outage | (kind.column(result, "risk") > CLOSE_SHARE * own) for kind, own in epsilon.items()
    }
    listed = result.model.contingencies
    return make_promises(epsilon, is_close, result.system_epsilon, len(listed.name) if listed else 0)


def weigh_draws(result: Result, count: int) -> Evidence:
    flaw = NOT_CALIBRATED_FOR if result.options["calibrate"] else None
    return Evidence(float(count), flaw, is_certain=not result.model.wind.source_std_mw.any())


def weigh_replay(history: History, seen_in_fit: int, model_std: Floats, promises: Promises) -> Evidence:
    flaw, rows = None, len(history.errors)
    if seen_in_fit > replays.COINCIDING_SHARE * rows:
        flaw = FITTING_DATA
    elif rows > 1 and replays.is_too_calm(history.errors.std(axis=0), model_std):
        flaw = TOO_CALM
    worth = replays.effective_samples(history, promises.epsilon)
    return Evidence(worth, flaw, history=history, seen_in_fit=seen_in_fit)


def flag(rate: Floats, epsilon: ArrayLike, level: ArrayLike, evidence: Evidence) -> Bools:
    """The rates that are above their ε by more than chance explains."""
    if evidence.is_certain:
        return rate > np.asarray(epsilon)
    return beyond_chance(rate, evidence.effective_samples, epsilon, level)


def judge(rate: Floats, promises: Promises, evidence: Evidence) -> Judgement:
    if evidence.flaw in (FITTING_DATA, NOT_CALIBRATED_FOR):
        return Judgement(INCONCLUSIVE, evidence.flaw)
    if flag(rate, promises.epsilon, promises.level, evidence).any():
        return Judgement(FAILED)  # on errors that are too calm, all the more so
    if evidence.flaw:
        return Judgement(INCONCLUSIVE, evidence.flaw)

    _, high = confidence_interval(rate, evidence.effective_samples)
    is_open = high >= LEEWAY * promises.epsilon
    if evidence.is_certain or not is_open.any():
        return Judgement(HELD)
    return Judgement(INCONCLUSIVE, TOO_FEW, enough_samples(promises, is_open))


def enough_samples(promises: Promises, is_open: Bools | None = None) -> float:
    """So many independent samples settle the limits that are close or open, and clear those that are idle."""
    matters = promises.is_close if is_open is None else promises.is_close | is_open
    needed = 0.0
    if matters.any():
        needed = samples_to_settle(promises.epsilon[matters].min(), promises.level[matters].min())
    # An idle limit has a tenth of its ε at most, which 20 violations' worth of samples tell from the leeway.
    return max(needed, 20 / float(np.min(promises.epsilon, initial=0.5)))


def summarise(
    observed: Observed, promises: Promises, evidence: Evidence, **origin: Any
) -> tuple[Validation, dict[LimitKind, Bools]]:
    """The validation, and which limits are flagged. `origin` is the samples' seed, distribution and test_errors."""
    rates = promises.stacked(observed.rates, observed.any_rate)
    flagged = flag(rates, promises.epsilon, promises.level, evidence)
    *of_kinds, of_system = np.split(flagged, np.cumsum([len(observed.rates[kind]) for kind in promises.kinds]))
    flags = dict(zip(promises.kinds, of_kinds, strict=True))
    failed = sum(int(own.sum()) for kind, own in flags.items() if not kind.after_outage)
    failed_pairs = _failed_pairs(observed, promises, evidence)
    low, high = replays.any_rate_interval(observed.any_rate, evidence.effective_samples, evidence.history)
    validation = Validation(
        samples=observed.samples,
        effective_samples=evidence.effective_samples,
        samples_seen_in_fit=evidence.seen_in_fit,
        out_of_sample=evidence.flaw != FITTING_DATA,
        held=False,
        failed_limits=failed + (failed_pairs or 0),
        failed_outage_pairs=failed_pairs,
        system_failed=bool(of_system[0]) if promises.has_system else None,
        any_violation_rate=observed.any_rate,
        any_violation_rate_low=low,
        any_violation_rate_high=high,
        max_branch_overload_mw=worst(observed.worst_mw[BRANCH]),
        max_generator_overload_mw=worst(observed.worst_mw[GENERATOR]),
        mean_cost=observed.mean_cost,
        cost_std=observed.cost_std,
        **summary_figures("violation_rate", observed.rates),
        **origin,
    )
    return with_verdict(validation, observed.rates, promises, evidence), flags


def with_verdict(validation: Validation, rates: ByKind, promises: Promises, evidence: Evidence) -> Validation:
    found, needed = judge(promises.stacked(rates, validation.any_violation_rate), promises, evidence), None
    if found.effective_samples_needed is not None:
        rows_for_each = validation.samples / evidence.effective_samples
        needed = round_up(max(math.ceil(found.effective_samples_needed * rows_for_each), validation.samples + 1))
    is_held = found.verdict == HELD
    return replace(validation, verdict=found.verdict, held=is_held, reason=found.reason, samples_needed=needed)


def _failed_pairs(observed: Observed, promises: Promises, evidence: Evidence) -> int | None:
    if observed.pairs_by_count is None:
        return None
    hits, how_many = np.array(list(observed.pairs_by_count.items()), dtype=np.int64).reshape(-1, 2).T
    first = promises.is_pair.argmax()  # all pairs have the same ε and level
    flagged = flag(hits / observed.samples, promises.epsilon[first], promises.level[first], evidence)
    return int(how_many[flagged].sum())
