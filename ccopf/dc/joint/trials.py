"""Solves one problem again and again with other margins.

The network's limits are elastic here: they may widen, at a price far above any that a dispatch would pay. Margins that
admit no dispatch then still have multipliers, which say which limits must take more risk.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, top_in_groups
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.joint.sides import limits_at
from ccopf.dc.merit import merit_order, price_scale
from ccopf.dc.model.margins.sided import SidedRule, groups_of
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.errors import suppress_failure
from ccopf.solvers.clock import Clock

ELASTIC_PRICE, HIGHEST_ELASTIC_PRICE = 1e3, 1e6  # the price of a MW of a hard limit, in typical prices of energy
CONFLICT_PRICE = 0.01  # of that price: a limit with a higher multiplier is one of those that admit no dispatch together


@dataclass(frozen=True, eq=False)
class Trial:
    rule: SidedRule
    solution: Solution  # in which hard limits may have widened
    shortfall: Floats  # the MW by which each has
    conflicting: Ints  # if any has, the groups that are to blame

    @property
    def is_dispatch(self) -> bool:
        return not self.shortfall.any()

    def attained_margins(self) -> SidedRule:
        """Margins under which this dispatch holds every limit unwidened."""
        limits, rows = limits_at(self.solution), self.solution.problem.rows
        at = np.flatnonzero(self.shortfall)
        unwidened = replace(limits, widening=limits.widening - self.shortfall)
        sides = unwidened.sides(rows.take(at), np.full(len(at), np.inf))
        reached = ratio(sides.room - 2 * limits.problem.grid.tolerance_mw, sides.std, np.inf)
        nearest = top_in_groups(sides.group, -reached, 1)
        groups = sides.group[nearest]
        return self.rule.with_tau(groups, np.clip(reached[nearest], 0, self.rule.tau(groups)))


class Trials:
    def __init__(self, problem: Problem, solver: str, clock: Clock, warm: WarmSolver) -> None:
        self._solver = solver
        self._original, self._rows, self._clock, self._warm = problem, problem.rows, clock, warm
        # The usual price and the highest are both also far above the study's own penalty prices.
        penalties = [family.price for family in problem.families.values() if family.price < math.inf]
        penalties += np.abs(problem.controls.cost.linear[problem.controls.is_penalty]).tolist()
        typical = price_scale(problem, merit_order(problem).output)
        self._price = max(ELASTIC_PRICE * typical, 100 * max(penalties, default=0))
        self._highest_price = max(self._price, HIGHEST_ELASTIC_PRICE * typical)
        self._tried_at_highest = np.zeros(0, dtype=np.int64)  # ratings that widened even at the highest price

    def run(self, rule: SidedRule) -> Trial | Relaxation:
        """A relaxation means that the controls alone cannot hold these margins."""
        trial = self._at_price(rule, self._price)
        if isinstance(trial, Relaxation) or self._price == self._highest_price:
            return trial
        widened = self._rows.rating[trial.shortfall > 0]
        if np.isin(widened, self._tried_at_highest).all():
            return trial

        # A small line that the controls hardly move can be worth more than the usual price.
        self._tried_at_highest = np.union1d(self._tried_at_highest, widened)
        with suppress_failure():  # so high a price is at the edge of what the solver can do
            dearer = self._at_price(rule, self._highest_price)
            if isinstance(dearer, Trial) and dearer.shortfall.sum() <= 0.999 * trial.shortfall.sum():
                self._price = self._highest_price
                return dearer
        return trial

    def _at_price(self, rule: SidedRule, price: float) -> Trial | Relaxation:
        problem = replace(self._original.elastic(price), rows=self._rows, rule=rule)
        answer = self._warm.optimise(problem, self._solver, self._clock)
        if isinstance(answer, Relaxation):
            return answer
        assert answer.duals is not None
        problem, self._rows = answer.problem, answer.problem.rows
        is_short = (problem.price == price) & (answer.widening > problem.tolerance / 5)
        at = np.flatnonzero((answer.duals.widening > CONFLICT_PRICE * price) & is_short.any())
        conflicting = np.unique(groups_of(problem.rows, at, problem.rows.at(answer.state)[1][at]))
        return Trial(rule, answer, np.where(is_short, answer.widening, 0), conflicting)

    def as_asked(self, trial: Trial) -> Solution:
        """The trial's dispatch and multipliers, with the limits as they were asked for."""
        solution = trial.solution
        problem = replace(self._original, rows=solution.problem.rows)
        return replace(solution, problem=problem, widening=np.where(np.isinf(problem.price), 0, solution.widening))

    def as_relaxation(self, trial: Trial) -> Relaxation:
        problem = replace(self._original, rows=trial.solution.problem.rows, rule=trial.rule)
        return Relaxation(problem, trial.shortfall, trial.solution.warm_start)
