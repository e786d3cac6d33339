"""The joint chance constraint: the cheapest dispatch found for which P(some limit fails) ≤ D, the system-wide ε.

1. Hold each limit at D. That is a relaxation; if it holds D already, it is the optimum.
2. Allocate the risk among the limits in rounds, each a warm solve and a rough estimate.
3. Take the best round, and scale all its margins together until a fine estimate just holds D.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Ints
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.joint.allocation import RiskAllocation, group_prices
from ccopf.dc.joint.bounds import each_limit_at
from ccopf.dc.joint.estimators import MOST_SCALE, ROUGH, SEARCH_STREAM, Estimator, RiskAssessment, choose_estimator
from ccopf.dc.joint.half_spaces import NO_KEYS, find_half_spaces
from ccopf.dc.joint.sides import limits_at
from ccopf.dc.joint.trials import Trial, Trials
from ccopf.dc.model.margins.sided import SidedRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.history import History

log = logging.getLogger(__name__)

MOST_ROUNDS = 30
PATIENCE, PATIENCE_IF_SLOW = 5, 3  # rounds without a gain
MANY_BINDING = 100  # binding limits, from which a solve is slow
PROGRESS = 2e-4  # of what the margins cost: a round that gains less has gained nothing
FINAL_TRIES = 8
USUAL_SHARE, LEAST_SHARE = 1e-3, 1e-5  # of D: the risk allowed to a side that has not yet mattered, and to any
SAMPLES_A_ROUND, WORK_A_ROUND = (3000, 20_000), 2e5


@dataclass(frozen=True, eq=False)
class JointSolution(Solution):
    """Its problem has the limits' own ε; its multipliers are those of the margins that the search gave them."""

    margins: SidedRule | None  # None if holding each limit at D was enough
    each_limit_cost: float | None  # of holding each limit at D; None where it was not needed


@dataclass(frozen=True, eq=False)
class _Round:
    trial: Trial
    merit: float  # what it is expected to cost once it just holds D
    assessment: RiskAssessment


def allocate_risk(
    problem: Problem,
    system_epsilon: float,
    history: History | None,
    seed: int,
    solver: str,
    clock: Clock,
    warm_start: WarmStart,
) -> Solution | Relaxation:
    """With a history, D is held on that. A relaxation is no proof, but only the end of the search."""
    random = np.random.default_rng([seed, SEARCH_STREAM])
    first, estimator = None, choose_estimator(problem, system_epsilon, history, random)
    if history is None:
        relaxed = optimise(each_limit_at(problem, system_epsilon), solver, clock, warm_start)
        if isinstance(relaxed, Relaxation):
            return relaxed
        problem, warm_start, first = replace(problem, rows=relaxed.problem.rows), relaxed.warm_start, relaxed
        if _is_enough(first, estimator, random):
            return JointSolution(**vars(replace(first, problem=problem)), margins=None, each_limit_cost=first.objective)

    (lowest, highest), usual = tau_range(system_epsilon), float(-ndtri(system_epsilon * USUAL_SHARE))
    # D implies any ε that is no smaller; and past errors, not a Gaussian, say what a smaller one needs.
    epsilons = [problem.rows.epsilon.min(initial=1), *(family.epsilon for family in problem.large_families.values())]
    cap = 0.5 if history is None and min(epsilons) < system_epsilon else None
    leeway = 1 if history is None else 2
    allocation = RiskAllocation(SidedRule(usual, cap), lowest / leeway, leeway * highest)
    search = _RiskSearch(Trials(problem, solver, clock, WarmSolver(warm_start)), allocation, estimator, random)
    initial = first or search.trials.run(SidedRule(0.8 * lowest))
    if isinstance(initial, Relaxation):
        return initial
    found = search.run(initial if isinstance(initial, Solution) else initial.solution)
    if isinstance(found, Relaxation):
        return found
    bound = first.objective if first else None
    return JointSolution(**vars(search.trials.as_asked(found)), margins=found.rule, each_limit_cost=bound)


def tau_range(system_epsilon: float) -> tuple[float, float]:
    """The least and the most deviations of margin that a side may get under Gaussian errors."""
    return max(float(-ndtri(system_epsilon)), 0.0), float(-ndtri(system_epsilon * LEAST_SHARE))


def _merit(trial: Trial, assessment: RiskAssessment, margin_cost: float) -> float:
    """The square stands for the prices' growth on the way, so that a round far from D does not look cheap."""
    if assessment.scale >= MOST_SCALE or len(assessment.floors.keys):
        return np.inf
    change = assessment.scale - 1
    return trial.solution.objective + margin_cost * (change + 3 * change**2)


def _is_enough(solution: Solution, estimator: Estimator, random: np.random.Generator) -> bool:
    """A fine estimate is only made where a rough one leaves it open."""
    limits = limits_at(solution)
    half_spaces = find_half_spaces(limits, ROUGH.accuracy)
    rough = estimator.assess_roughly(limits, half_spaces, np.ones(len(half_spaces.union)))
    return rough.scale < 1.02 and estimator.assess_finely(limits).holds


@dataclass(frozen=True, eq=False)
class _RiskSearch:
    trials: Trials
    allocation: RiskAllocation
    estimator: Estimator
    random: np.random.Generator

    def run(self, initial: Solution) -> Trial | Relaxation:
        self._move_from(initial, None)
        rounds, failure = self._rounds()
        if not rounds:
            assert failure is not None
            return failure
        dispatches = [found for found in reversed(rounds) if found.trial.is_dispatch]
        dispatches.sort(key=lambda found: found.merit)
        # Margins on the edge of what admits a dispatch are the best that there are, once they are eased.
        candidates = dispatches[:1] + [rounds[-1]] * (not rounds[-1].trial.is_dispatch)
        held = [trial for found in candidates if (trial := self._confirmed(found))]
        if not held and len(dispatches) > 1:
            safest = min(dispatches[1:], key=lambda found: found.assessment.scale)
            held = [trial for trial in [self._confirmed(safest)] if trial]
        if held:
            return min(held, key=lambda trial: trial.solution.objective)
        return self.trials.as_relaxation(rounds[-1].trial)

    def _rounds(self) -> tuple[list[_Round], Relaxation | None]:
        rounds: list[_Round] = []
        failure, best, idle = None, np.inf, 0
        for count in range(1, MOST_ROUNDS + 1):
            log.info("allocating the risk, round %d", count)
            trial = self.trials.run(self.allocation.rule)
            if isinstance(trial, Relaxation):
                failure = trial
                if not self.allocation.back_off():
                    break
                continue
            assessment, margin_cost = self._move_from(trial.solution, trial.rule)
            merit = _merit(trial, assessment, margin_cost)
            rounds.append(_Round(trial, merit, assessment))
            has_gained = merit < best - PROGRESS * margin_cost or best == np.inf or abs(assessment.scale - 1) > 0.02
            best, idle = min(best, merit), 0 if has_gained else idle + 1
            patience = PATIENCE if len(trial.solution.warm_start.keys) < MANY_BINDING else PATIENCE_IF_SLOW
            if idle >= patience or (margin_cost == 0 and assessment.scale < 0.99 and assessment.holds):
                break
        return rounds, failure

    def _move_from(self, solution: Solution, rule: SidedRule | None) -> tuple[RiskAssessment, float]:
        """Take a step. Gives this solution's assessment, and the cost's derivative by a factor on all its margins."""
        limits = limits_at(solution)
        half_spaces = find_half_spaces(limits, ROUGH.accuracy, solution.binding_keys)
        if not len(half_spaces.union):
            return self.estimator.assess_roughly(limits, half_spaces, np.zeros(0)), 0.0
        samples = int(np.clip(WORK_A_ROUND / len(half_spaces.union), *SAMPLES_A_ROUND))
        criticality = half_spaces.union.criticality(samples, self.random)
        assessment = self.estimator.assess_roughly(limits, half_spaces, criticality)
        prices = group_prices(solution, rule)
        self.allocation.raise_floors(assessment.floors)
        margin_cost = float(prices.values @ self.allocation.rule.tau(prices.keys))
        # Aim a little safe: margins can always shrink, but may have no room to grow.
        self.allocation.move(half_spaces, criticality, prices, assessment.scale * (1 + assessment.noise))
        return assessment, margin_cost

    def _confirmed(self, start: _Round) -> Trial | None:
        """The cheapest trial that holds D among some with this round's margins, scaled."""
        log.info("confirming the system's risk")
        trial, best, pinned = start.trial, None, NO_KEYS
        last, damping = 1.0, 1.0  # the last factor that was called for, and the part of it that is taken
        for _ in range(FINAL_TRIES):
            if trial.is_dispatch:
                assessment = self.estimator.assess_finely(limits_at(trial.solution))
                tolerance = max(2 * assessment.noise, 1e-4)
                if assessment.holds:
                    has_gained = best is None or trial.solution.objective < best.solution.objective
                    best = trial if has_gained else best
                    if not has_gained or assessment.scale > 1 - tolerance:
                        break
                elif len(pinned) and 1 + tolerance < last <= assessment.scale + assessment.noise:
                    break  # the margins that can still grow do not help
                if (last - 1) * (assessment.scale - 1) < 0 and abs(assessment.scale - 1) > 2 * tolerance:
                    damping *= abs(last - 1) / abs(last - assessment.scale)  # it overshot, so follow the secant
                last = assessment.scale
                self.allocation.raise_floors(assessment.floors)
                rule = self._scaled(trial.rule, (last * (1 + tolerance / 2)) ** damping, pinned)
            else:
                rule, pinned = trial.attained_margins(), np.union1d(pinned, trial.conflicting)
            answer = self.trials.run(rule)
            if isinstance(answer, Relaxation):
                break
            trial = answer
        return best

    def _scaled(self, rule: SidedRule, factor: float, pinned: Ints) -> SidedRule:
        """Pinned groups have no room to grow, so the others must grow by more."""
        groups = np.union1d(rule.beyond_default.keys, self.allocation.floors.keys)
        factors = np.full(len(groups), factor)
        if factor > 1 and len(pinned):
            factors = np.where(np.isin(groups, pinned), 1, factor**3)
        return rule.with_tau(groups, np.maximum(rule.tau(groups) * factors, self.allocation.floor(groups)))
