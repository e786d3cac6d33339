"""One study from start to end: solve, set other dispatches beside it, replay the fit, validate."""

import logging
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from ccopf.dc import solve as dc
from ccopf.dc.model.build import PenaltyPrices, Promise
from ccopf.dc.model.exposure import Exposure, expose
from ccopf.dc.model.margins.robust import Ambiguity
from ccopf.dc.model.solution import Solution, WarmStart
from ccopf.dc.network import build_dc
from ccopf.dc.outages.screen import Security, secure
from ccopf.errors import SolverError
from ccopf.network.contingencies import emergency_limits
from ccopf.options.declared import Options
from ccopf.results.kinds import kinds_of
from ccopf.results.outcome import Outcome
from ccopf.results.result import Result
from ccopf.solvers.clock import Clock
from ccopf.study.assembly import build_result
from ccopf.study.fit import add_fit
from ccopf.study.inputs import Inputs
from ccopf.study.response import with_limit_columns
from ccopf.study.validate import BaselineCounts, validate
from ccopf.uncertainty.sampling import Samples

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Study:
    """What solves of the same inputs share: the factorisation, the outages' screens, and earlier answers."""

    inputs: Inputs
    warm_start: WarmStart = field(default_factory=WarmStart)
    securities: dict[str | float, Security] = field(default_factory=dict)  # by emergency rating
    baselines: dict[tuple[object, ...], Outcome] = field(default_factory=dict)  # by the options that shape them
    baseline_counts: BaselineCounts = field(default_factory=BaselineCounts)

    @cached_property
    def exposure(self) -> Exposure:
        return expose(build_dc(self.inputs.grid), self.inputs.wind)

    def security(self, rating: str | float) -> Security | None:
        outages = self.inputs.outages
        if outages and rating not in self.securities:
            self.securities[rating] = secure(self.exposure.network, outages, emergency_limits(self.inputs.grid, rating))
        return self.securities.get(rating)


def dc_request(study: Study, options: Options, seed: int = 0) -> dc.Request:
    """The part of the options that the DC model needs."""
    farms = study.inputs.wind.count
    budget = farms if options.budget is None else min(options.budget, farms)
    ambiguity = Ambiguity(options.mean_margin, options.std_margin, budget) if options.is_robust else None
    knows_bias = options.formulation != "deterministic"
    epsilons = options.epsilon, options.epsilon_gen, options.epsilon_outage
    return dc.Request(
        exposure=study.exposure,
        promise=Promise(options.formulation, *epsilons, ambiguity, knows_bias),
        penalties=PenaltyPrices(options.shed_cost, options.curtail_cost, options.overload_cost),
        security=study.security(options.emergency_rating or "C"),
        solver=options.solver,
        calibrate_on=study.inputs.history if options.calibrate else None,
        system_epsilon=options.system_epsilon,
        seed=seed,
        bounded=options.bounded,
    )


def optimise(study: Study, options: Options, clock: Clock, seed: int = 0) -> Outcome:
    try:
        if options.is_ac:
            from ccopf.study.ac import solve_ac  # a DC study starts sooner without it

            return solve_ac(study.exposure, options, clock)
        outcome, solution = dc.solve(dc_request(study, options, seed), clock, study.warm_start)
    except SolverError as error:
        return Outcome("failed", options.solver, clock.elapsed(), message=str(error))
    if solution:
        study.warm_start = solution.warm_start
    return outcome


def solve(study: Study, options: Options, samples: Samples) -> Result:
    clock = Clock(options.time_limit or math.inf)
    return finish(study, options, optimise(study, options, clock, samples.seed), samples, clock)


def finish(study: Study, options: Options, outcome: Outcome, samples: Samples, clock: Clock) -> Result:
    baseline = None
    if outcome.status == "optimal" and study.inputs.outages:
        outcome = _with_price_of_security(study, options, outcome, clock)
    if outcome.status == "optimal" and options.formulation != "deterministic" and study.inputs.wind.source_count:
        baseline = _baseline(study, options, clock)
    result = build_result(study.inputs, options, outcome, baseline)
    if study.inputs.history:
        result = add_fit(result, study.exposure.network, study.inputs)
    if options.calibrate and options.system_epsilon is not None:
        result = _with_rates_as_allowances(result)
    return validate(result, study.exposure.network, samples, study.baseline_counts)


def _with_rates_as_allowances(result: Result) -> Result:
    """Calibration gives a limit the past errors that it lets pass. The Gaussian tail of its margin means nothing."""
    kinds = [kind for kind in kinds_of(result) if f"{kind.prefix}allowed_risk" in kind.rows(result)]
    return with_limit_columns(result, {kind: {"allowed_risk": kind.column(result, "risk")} for kind in kinds})


def _with_price_of_security(study: Study, options: Options, outcome: Outcome, clock: Clock) -> Outcome:
    """Against the same study on the intact grid."""
    log.info("solving the intact grid, for the price of security")
    try:
        intact = dc.attempt(replace(dc_request(study, options), security=None), clock)
    except SolverError as error:
        return replace(
            outcome, warnings=(*outcome.warnings, f"security has no price, as the intact solve failed: {error}")
        )
    if not isinstance(intact, Solution):
        return outcome
    figures = outcome.figures
    premium = (figures.cost or 0) + (figures.penalty_cost or 0) - intact.objective
    return replace(outcome, figures=replace(figures, intact_cost=intact.objective, security_premium=premium))


def _baseline(study: Study, options: Options, clock: Clock) -> Outcome:
    """The same study with no errors: the same controls, limits and outages, at the expected wind."""
    prices = (options.shed_cost, options.curtail_cost, options.overload_cost)
    key = (options.is_ac, options.power_factor, options.emergency_rating, options.bounded, *prices)
    if key not in study.baselines:
        log.info("solving the deterministic dispatch")
        try:
            study.baselines[key] = _deterministic(study, options, clock)
        except SolverError:
            return Outcome("failed", options.solver, 0.0)
    return study.baselines[key]


def _deterministic(study: Study, options: Options, clock: Clock) -> Outcome:
    if options.is_ac:
        from ccopf.study.ac import solve_deterministic_ac

        return solve_deterministic_ac(study.exposure, options, clock)
    request = replace(dc_request(study, options), promise=Promise("deterministic"), solver="auto")
    answer = dc.attempt(request, clock, study.warm_start)
    if not isinstance(answer, Solution):
        return Outcome("infeasible", "auto", 0.0)
    return dc.describe_dispatch(answer, request.security, every_outage=False)
