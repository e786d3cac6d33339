"""The cheapest dispatch found for which P(some limit fails) ≤ D.

1. Hold each limit at D. That is a relaxation; if it holds D already, it is the optimum.
2. Share the risk out in rounds, each a warm solve and a rough estimate.
3. Take the best round, and stretch or shrink all its margins together until a fine estimate just holds D.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Ints
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.joint.allocation import RiskAllocation, group_prices
from ccopf.dc.joint.bounds import each_limit_at
from ccopf.dc.joint.estimators import MOST_STRETCH, ROUGH, SEARCH_STREAM, Judge, ModelJudge, PastJudge, Reading
from ccopf.dc.joint.half_spaces import NO_KEYS, find_faces
from ccopf.dc.joint.past import Replay
from ccopf.dc.joint.sides import Standing
from ccopf.dc.joint.trials import Trial, Trials
from ccopf.dc.model.margins.sampled import PastErrors
from ccopf.dc.model.margins.sided import SidedRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.history import History

log = logging.getLogger(__name__)

MOST_ROUNDS = 30
PATIENCE, PATIENCE_IN_A_CROWD = 5, 3  # rounds without a gain
CROWD = 100  # binding limits, from which a solve is slow
PROGRESS = 2e-4  # of what the margins cost: a round that gains less has gained nothing
FINAL_TRIES = 8
USUAL_SHARE, LEAST_SHARE = 1e-3, 1e-5  # of D: the risk allowed to a side that has not yet mattered, and to any
SAMPLES_A_ROUND, WORK_A_ROUND = (3000, 20_000), 2e5


@dataclass(frozen=True, eq=False)
class SharedSolution(Solution):
    """Its problem has the limits' own ε; its multipliers are those of the margins that the search gave them."""

    margins: SidedRule | None  # None if holding each limit at D was enough
    each_limit_cost: float | None  # of holding each limit at D; None where past errors are the judge


@dataclass(frozen=True, eq=False)
class _Round:
    trial: Trial
    merit: float  # what it is expected to cost once it just holds D
    reading: Reading


def share_risk(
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
    first, judge = None, _judge(problem, system_epsilon, history, random)
    if history is None:
        relaxed = optimise(each_limit_at(problem, system_epsilon), solver, clock, warm_start)
        if isinstance(relaxed, Relaxation):
            return relaxed
        problem, warm_start, first = replace(problem, rows=relaxed.problem.rows), relaxed.warm_start, relaxed
        if _is_enough(first, judge, random):
            return SharedSolution(
                **vars(replace(first, problem=problem)), margins=None, each_limit_cost=first.objective
            )

    lowest, usual, highest = (max(float(-ndtri(system_epsilon * part)), 0.0) for part in (1, USUAL_SHARE, LEAST_SHARE))
    # D implies any ε that is no smaller; and past errors, not a Gaussian, say what a smaller one needs.
    epsilons = [problem.rows.epsilon.min(initial=1), *(family.epsilon for family in problem.large_families.values())]
    cap = 0.5 if history is None and min(epsilons) < system_epsilon else None
    sharing = RiskAllocation(
        SidedRule(usual, cap), *((lowest, highest) if history is None else (lowest / 2, 2 * highest))
    )
    search = _RiskSearch(Trials(problem, solver, clock, warm_start), sharing, judge, random)
    opening = first or search.trials.run(SidedRule(0.8 * lowest))
    if isinstance(opening, Relaxation):
        return opening
    found = search.run(opening if isinstance(opening, Solution) else opening.solution)
    if isinstance(found, Relaxation):
        return found
    bound = first.objective if first else None
    return SharedSolution(**vars(search.trials.as_asked(found)), margins=found.rule, each_limit_cost=bound)


def _merit(trial: Trial, reading: Reading, worth: float) -> float:
    """The square stands for the prices' growth on the way, so that a round far from D does not look cheap."""
    if reading.stretch >= MOST_STRETCH or len(reading.floors.keys):
        return np.inf
    change = reading.stretch - 1
    return trial.solution.objective + worth * (change + 3 * change**2)


def _judge(problem: Problem, system_epsilon: float, history: History | None, random: np.random.Generator) -> Judge:
    if history is None:
        return ModelJudge(system_epsilon, random)
    return PastJudge(system_epsilon, Replay(PastErrors(problem.quantities, history)))


def _is_enough(solution: Solution, judge: Judge, random: np.random.Generator) -> bool:
    """A fine estimate is only made where a rough one leaves it open."""
    standing = Standing(solution.problem, solution.state, solution.widening)
    faces = find_faces(standing, ROUGH.accuracy)
    return judge.roughly(standing, faces, np.ones(len(faces.union))).stretch < 1.02 and judge.surely(standing).holds


@dataclass(frozen=True, eq=False)
class _RiskSearch:
    trials: Trials
    sharing: RiskAllocation
    judge: Judge
    random: np.random.Generator

    def run(self, opening: Solution) -> Trial | Relaxation:
        self._move_from(opening, None)
        rounds, failure = self._rounds()
        if not rounds:
            assert failure is not None
            return failure
        dispatches = [found for found in reversed(rounds) if found.trial.is_dispatch]
        dispatches.sort(key=lambda found: found.merit)
        # Margins on the edge of what admits a dispatch are the best that there are, once they are eased.
        finalists = dispatches[:1] + [rounds[-1]] * (not rounds[-1].trial.is_dispatch)
        held = [trial for found in finalists if (trial := self._settled(found))]
        if not held and len(dispatches) > 1:
            safest = min(dispatches[1:], key=lambda found: found.reading.stretch)
            held = [trial for trial in [self._settled(safest)] if trial]
        if held:
            return min(held, key=lambda trial: trial.solution.objective)
        return self.trials.as_relaxation(rounds[-1].trial)

    def _rounds(self) -> tuple[list[_Round], Relaxation | None]:
        rounds: list[_Round] = []
        failure, best, idle = None, np.inf, 0
        for count in range(1, MOST_ROUNDS + 1):
            log.info("sharing the risk, round %d", count)
            trial = self.trials.run(self.sharing.rule)
            if isinstance(trial, Relaxation):
                failure = trial
                if not self.sharing.back_off():
                    break
                continue
            reading, worth = self._move_from(trial.solution, trial.rule)
            merit = _merit(trial, reading, worth)
            rounds.append(_Round(trial, merit, reading))
            has_gained = merit < best - PROGRESS * worth or best == np.inf or abs(reading.stretch - 1) > 0.02
            best, idle = min(best, merit), 0 if has_gained else idle + 1
            patience = PATIENCE if len(trial.solution.warm_start.keys) < CROWD else PATIENCE_IN_A_CROWD
            if idle >= patience or (worth == 0 and reading.stretch < 0.99 and reading.holds):
                break
        return rounds, failure

    def _move_from(self, solution: Solution, rule: SidedRule | None) -> tuple[Reading, float]:
        """Take a step. Gives how this solution stands, and what stretching its margins costs, in $/h a unit."""
        assert solution.duals is not None
        standing = Standing(solution.problem, solution.state, solution.widening)
        faces = find_faces(standing, ROUGH.accuracy, solution.problem.rows.key[solution.duals.widening > 0])
        if not len(faces.union):
            return self.judge.roughly(standing, faces, np.zeros(0)), 0.0
        alone = faces.union.alone(int(np.clip(WORK_A_ROUND / len(faces.union), *SAMPLES_A_ROUND)), self.random)
        reading, prices = self.judge.roughly(standing, faces, alone), group_prices(solution, rule)
        self.sharing.raise_floors(reading.floors)
        worth = float(prices.values @ self.sharing.rule.tau(prices.keys))
        # Aim a little safe: margins can always shrink, but may have no room to grow.
        self.sharing.move(faces, alone, prices, reading.stretch * (1 + reading.noise))
        return reading, worth

    def _settled(self, start: _Round) -> Trial | None:
        """The cheapest trial that holds D among some with this round's margins, stretched."""
        log.info("confirming the system's risk")
        trial, best, pinned = start.trial, None, NO_KEYS
        last, damping = 1.0, 1.0  # the last stretch that was called for, and the part of it that is taken
        for _ in range(FINAL_TRIES):
            if trial.is_dispatch:
                reading = self.judge.surely(trial.standing)
                tolerance = max(2 * reading.noise, 1e-4)
                if reading.holds:
                    has_gained = best is None or trial.solution.objective < best.solution.objective
                    best = trial if has_gained else best
                    if not has_gained or reading.stretch > 1 - tolerance:
                        break
                elif len(pinned) and 1 + tolerance < last <= reading.stretch + reading.noise:
                    break  # the margins that can still grow do not help
                if (last - 1) * (reading.stretch - 1) < 0 and abs(reading.stretch - 1) > 2 * tolerance:
                    damping *= abs(last - 1) / abs(last - reading.stretch)  # it overshot, so follow the secant
                last = reading.stretch
                self.sharing.raise_floors(reading.floors)
                rule = self._stretched(trial.rule, (last * (1 + tolerance / 2)) ** damping, pinned)
            else:
                rule, pinned = trial.eased(), np.union1d(pinned, trial.pressed)
            answer = self.trials.run(rule)
            if isinstance(answer, Relaxation):
                break
            trial = answer
        return best

    def _stretched(self, rule: SidedRule, factor: float, pinned: Ints) -> SidedRule:
        """Pinned groups have no room to grow, so the others must grow by more."""
        groups = np.union1d(rule.beyond_default.keys, self.sharing.floors.keys)
        factors = np.full(len(groups), factor)
        if factor > 1 and len(pinned):
            factors = np.where(np.isin(groups, pinned), 1, factor**3)
        return rule.with_tau(groups, np.maximum(rule.tau(groups) * factors, self.sharing.floor(groups)))
