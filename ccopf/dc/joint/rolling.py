"""The joint chance constraint in a run of similar periods. Each starts from the margins at which the last one ended.

Those are nearly right, so a few rounds do. Each round's estimate is fine enough to accept its dispatch.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ccopf.arrays import ratio
from ccopf.dc.algorithms.choice import COLD_START
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.joint.allocation import RiskAllocation, group_prices
from ccopf.dc.joint.estimators import FINE, ROUGH, SEARCH_STREAM, GaussianEstimator
from ccopf.dc.joint.half_spaces import find_half_spaces
from ccopf.dc.joint.search import JointSolution, allocate_risk, tau_range
from ccopf.dc.joint.sides import limits_at
from ccopf.dc.joint.trials import Trial, Trials
from ccopf.dc.model.margins.sided import SidedRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.solvers.clock import Clock

MOST_ROUNDS = 16
OF_COST, OF_MARGINS = 3e-5, 0.01  # a step is not taken that promises less than both, of the cost and of the margins'
NEARLY = 4  # times that, if the rounds run out: where prices jump, each step promises more than it can give
PILOT = 1000  # samples


@dataclass(eq=False)
class RollingAllocation:
    margins: SidedRule | None = None  # of the last period that needed any
    warm: WarmSolver = field(default_factory=WarmSolver)

    def allocate(self, problem: Problem, level: float, seed: int, solver: str, clock: Clock) -> Solution | Relaxation:
        """As `allocate_risk` under Gaussian errors, at the system-wide ε `level`. Where it fails, that is called."""
        found: Solution | Relaxation | None = None
        if self.margins:
            allocation = RiskAllocation(self.margins, *tau_range(level), moves=1)
            random = np.random.default_rng([seed, SEARCH_STREAM])
            found = _from_nearby(Trials(problem, solver, clock, self.warm), allocation, level, random)
        found = found or allocate_risk(problem, level, None, seed, solver, clock, COLD_START)
        if isinstance(found, JointSolution):
            self.margins = found.margins
        return found


def _from_nearby(
    trials: Trials, allocation: RiskAllocation, level: float, random: np.random.Generator
) -> JointSolution | None:
    """The cheapest dispatch that holds the system's ε, once next to nothing is left to gain. None if that fails."""
    held: list[Trial] = []
    is_settled = False
    for _ in range(MOST_ROUNDS):
        trial = trials.run(allocation.rule)
        if isinstance(trial, Relaxation):
            return None
        solution, prices = trial.solution, group_prices(trial.solution, trial.rule)
        half_spaces = find_half_spaces(limits_at(solution), FINE.accuracy, solution.binding_keys)
        if not len(half_spaces.union):
            return None
        margin_cost = float(prices.values @ trial.rule.tau(prices.keys))
        negligible = min(OF_COST * abs(solution.objective - solution.penalty), OF_MARGINS * margin_cost)

        # An error in the estimate is paid for in wider margins, so it need only be as small as they are dear.
        error = np.clip(ratio(negligible, margin_cost, np.inf), FINE.ample_error, FINE.needed_error)
        budget = replace(FINE, pilot=PILOT, ample_error=float(error) if trial.is_dispatch else FINE.needed_error)
        criticality = half_spaces.union.criticality(ROUGH.pilot, random)
        assessment = GaussianEstimator(level, random, budget).with_confidence(half_spaces, criticality)

        allocation.move(half_spaces, criticality, prices, assessment.scale * (1 + 2 * assessment.noise))
        gain = margin_cost - float(prices.values @ allocation.rule.tau(prices.keys))
        if not trial.is_dispatch:
            allocation.rule = allocation.rule.at_most(trial.attained_margins(), trial.conflicting)
        elif assessment.holds:
            held.append(trial)
            enough = max(negligible, assessment.noise * margin_cost)
            is_settled |= gain <= NEARLY * enough
            if gain <= enough:
                break
    if not is_settled:
        return None
    best = min(held, key=lambda trial: trial.solution.objective)
    return JointSolution(**vars(trials.as_asked(best)), margins=best.rule, each_limit_cost=None)
