"""The whole DC model.

minimise    the expected cost of the controls, with their reserve and any widening
subject to  balance and Σα = 1, in each island
            P(lower ≤ each limit's quantity ≤ upper) ≥ 1 − ε
"""

import math
from dataclasses import dataclass

from ccopf.chance.formulations import FORMULATIONS
from ccopf.dc.model import controls
from ccopf.dc.model.controls import Controls
from ccopf.dc.model.exposure import Exposure
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.intact import BranchLimits, GeneratorLimits, SumLimits
from ccopf.dc.model.limits.outages import BranchOutageLimits, GeneratorOutageLimits
from ccopf.dc.model.margins.robust import Ambiguity, RobustRule
from ccopf.dc.model.margins.rule import GaussianRule, Rule
from ccopf.dc.model.problem import Problem, assemble
from ccopf.dc.model.quantities import Quantities
from ccopf.dc.model.response import plan_response
from ccopf.dc.outages.screen import Security
from ccopf.results.kinds import BRANCH, GENERATOR, weighted_sums


@dataclass(frozen=True)
class Promise:
    """How surely the limits must hold. The generators' and the outages' ε follow `epsilon` unless they are given."""

    formulation: str = "exact"
    epsilon: float = 0.05
    epsilon_gen: float | None = None
    epsilon_outage: float | None = None
    ambiguity: Ambiguity | None = None
    knows_bias: bool = True  # or else the plan is for the forecast alone


@dataclass(frozen=True)
class PenaltyPrices:
    """The prices of load shedding, curtailment and overloads, in $/h a MW. None forbids the measure."""

    shed_cost: float | None = None
    curtail_cost: float | None = None
    overload_cost: float | None = None


NO_PENALTIES = PenaltyPrices()


def build_problem(
    exposure: Exposure,
    promise: Promise,
    penalties: PenaltyPrices = NO_PENALTIES,
    security: Security | None = None,
    like: Problem | None = None,
) -> Problem:
    """A problem that was built `like` it, but in other wind and load, lends its controls and its rows."""
    grid = exposure.grid
    sums, epsilon = weighted_sums(grid.case), promise.epsilon
    levels = epsilon, promise.epsilon_gen or epsilon, promise.epsilon_outage or epsilon
    generator_epsilon = GENERATOR.grid_epsilons(grid, *levels)

    if like:
        quantities = like.quantities.under(exposure)
    else:
        quantities = Quantities(exposure, _controls(exposure, penalties), promise.knows_bias)
    response = plan_response(quantities, generator_epsilon, promise.formulation != "deterministic")
    limits = [
        GeneratorLimits(quantities, generator_epsilon),
        BranchLimits(quantities, BRANCH.grid_epsilons(grid, *levels)),
        *(SumLimits(quantities, kind.grid_epsilons(grid, *levels), kind, sums[kind]) for kind in sums),
        *_outage_limits(quantities, security, promise, penalties),
    ]
    rule = _margins(quantities, promise)
    if like:
        families, rows = dict(enumerate(limits)), like.rows.under(quantities)
        return like.with_same_rows(quantities=quantities, response=response, families=families, rule=rule, rows=rows)
    return assemble(quantities, response, limits, rule)


def without_margins(problem: Problem) -> Problem:
    """The deterministic problem on the same limits, which spares building them again."""
    generator_epsilon = problem.rows.epsilon[: problem.grid.generator_count]
    response = plan_response(problem.quantities, generator_epsilon, is_planned=False)
    return problem.with_same_rows(response=response, rule=GaussianRule(FORMULATIONS["deterministic"]))


def _controls(exposure: Exposure, penalties: PenaltyPrices) -> Controls:
    grid = exposure.grid
    sets = [controls.generators(grid)]
    if grid.case.dc_lines:
        sets.append(controls.dc_lines(grid))
    if penalties.shed_cost is not None:
        sets.append(controls.shedding(grid, penalties.shed_cost))
    if penalties.curtail_cost is not None:
        sets.append(controls.curtailment(exposure.siting, penalties.curtail_cost))
    return Controls(tuple(sets))


def _outage_limits(
    quantities: Quantities, security: Security | None, promise: Promise, penalties: PenaltyPrices
) -> list[Family]:
    if security is None or not security.screens:
        return []
    epsilon = promise.epsilon_outage or promise.epsilon
    price = math.inf if penalties.overload_cost is None else penalties.overload_cost
    families: list[Family] = [BranchOutageLimits(quantities, security, epsilon, price)]
    if security.generator_losses:
        families.insert(0, GeneratorOutageLimits(quantities, security, epsilon))
    return families


def _margins(quantities: Quantities, promise: Promise) -> Rule:
    nominal = GaussianRule(FORMULATIONS[promise.formulation])
    if promise.ambiguity and quantities.exposure.siting.wind.count:
        return RobustRule(nominal, quantities, promise.ambiguity)
    return nominal
