"""An AC study: find an operating point, pick β if asked, correct for curvature, and describe the answer."""

import logging
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ccopf.arrays import sum_by
from ccopf.chance.quadratic import necessary_radius
from ccopf.errors import SolverError
from ccopf.model.ac_problem import AcProblem, Point, gauge
from ccopf.model.exposure import Exposure, site
from ccopf.model.formulations import FORMULATIONS
from ccopf.model.merit import merit_order, price_scale
from ccopf.model.problem import Problem, build_problem
from ccopf.network.ac import build_ac
from ccopf.network.ac_limits import ac_limits
from ccopf.solvers.ac_sequence import AcSolution, optimise, optimise_linear
from ccopf.solvers.clock import Clock, OutOfTime
from ccopf.study.ac_answer import describe, name_shortfalls
from ccopf.study.curvature import correct_for_curvature
from ccopf.study.diagnose import fleet_diagnosis, least_epsilon
from ccopf.study.options import Options
from ccopf.study.outcome import Outcome
from ccopf.study.result import Diagnosis

log = logging.getLogger(__name__)

BETA_LOGITS = np.array([-4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5])


def reactive_ratio(power_factor: float | None) -> float:
    return float(np.copysign(np.tan(np.arccos(abs(power_factor))), power_factor)) if power_factor else 0.0


def ac_problem(exposure: Exposure, options: Options, like: AcProblem | None = None) -> AcProblem:
    """With `like`, the same buses hold their voltage as in that problem."""
    limits = like.limits if like else ac_limits(build_ac(exposure.siting.grid))
    epsilon = np.full(limits.interval_count, options.epsilon)
    epsilon[: limits.section["reactive"].stop] = options.generator_epsilon
    degrees = max(exposure.siting.wind.count, 1) if options.robust_radius == "n" else 2
    radius = gauge(
        options.formulation, options.epsilon, options.beta if isinstance(options.beta, float) else 0.5, degrees
    )
    ratio = reactive_ratio(options.power_factor)
    return AcProblem(limits, exposure.siting, ratio, radius, epsilon, limits.lower, limits.upper, limits.rating)


def first_solution(exposure: Exposure, problem: AcProblem, clock: Clock) -> AcSolution:
    """From flat voltages and the merit order, so that the case's own set points play no part."""
    plate, grid = _copper_plate(exposure), problem.grid
    output = merit_order(plate)[0]
    state = np.r_[exposure.network.idle_angles(), np.clip(1, grid.buses.vm_min, grid.buses.vm_max)]
    alpha = replace(plate, responds=plate.responds & False).complete(0 * output)
    return optimise(problem, Point(state, output / problem.base, alpha), price_scale(plate, output), clock)


def solve_ac(exposure: Exposure, options: Options, clock: Clock) -> Outcome:
    if diagnosis := _too_little_generation(exposure):
        return Outcome("infeasible", "clarabel", clock.elapsed(), {"diagnosis": diagnosis})
    solution = first_solution(exposure, ac_problem(exposure, options), clock)
    if options.beta == "auto":
        options, solution = _best_beta(exposure, options, solution, clock)
    facts = {"beta": options.beta or 0.5} if options.formulation == "quadratic" else {}
    if not solution.is_feasible:
        diagnosis = _diagnose(exposure, options, solution, clock)
        return Outcome("infeasible", "clarabel", clock.elapsed(), facts | {"diagnosis": diagnosis})

    solution, warnings = correct_for_curvature(solution, options.epsilon, clock)
    outcome = describe(solution.model, solution)
    if options.formulation == "quadratic-exact":
        cost = outcome.facts["cost"]
        try:
            bound = lower_bound(solution, options.epsilon, clock)
            facts |= {"cost_lower_bound": bound, "gap": (cost - bound) / (abs(cost) or 1)}
        except SolverError as error:
            warnings.append(f"the dispatch is certified, but has no lower bound on its cost: {error}")
    return replace(
        outcome, seconds=clock.elapsed(), facts=outcome.facts | facts, warnings=(*outcome.warnings, *warnings)
    )


def solve_deterministic_ac(exposure: Exposure, options: Options, clock: Clock) -> Outcome:
    """The plain AC OPF at the forecast, with its risks under the real wind and α in proportion to range."""
    problem, wind = ac_problem(exposure, options), exposure.siting.wind
    certain = replace(wind, mean_mw=0 * wind.mean_mw, std_mw=0 * wind.std_mw)
    solution = first_solution(exposure, replace(problem, siting=site(problem.grid, certain)), clock)
    if not solution.is_feasible:
        return Outcome("infeasible", "clarabel", clock.elapsed())
    point, plate = solution.model.point, _copper_plate(exposure)
    alpha = replace(plate, responds=plate.responds & False).complete(point.alpha)
    outcome = describe(solution.model.under(problem, alpha), solution)
    return replace(outcome, facts=outcome.facts | {"cost": problem.expected_cost(point)})


def lower_bound(solution: AcSolution, epsilon: float, clock: Clock) -> float:
    """On the cost of any dispatch that holds the true quadratic constraints in the solution's linear model."""
    problem = replace(solution.model.problem, gauge=lambda mean, root: necessary_radius(mean, root, epsilon))
    step = optimise_linear(solution, problem, clock)
    return problem.expected_cost(step.point) - step.inexactness


def at_one_linearisation(exposure: Exposure, options: Options, solution: AcSolution) -> tuple[float, float]:
    """The cost and the worst end's true risk of these options in the solution's linear model, to compare sets."""
    model = solution.model
    step = optimise_linear(solution, ac_problem(exposure, options, model.problem), Clock())
    risks = model.risks(*model.moments(step.point))[model.problem.limits.interval_count :]
    return model.problem.expected_cost(step.point), float(risks.max(initial=0))


def _copper_plate(exposure: Exposure) -> Problem:
    return build_problem(exposure, FORMULATIONS["exact"], 0.5, 0.5)


def _too_little_generation(exposure: Exposure) -> Diagnosis | None:
    """Losses only add to the load, so this much can be settled without the AC equations."""
    plate, grid = _copper_plate(exposure), exposure.siting.grid
    most = sum_by(grid.generator_island, grid.generators.p_max, grid.island_count)
    shunts = sum_by(grid.island, np.abs(grid.buses.shunt_mw), grid.island_count)
    is_dead = ~np.isin(np.arange(grid.island_count), grid.generator_island)
    if not (np.where(is_dead, plate.fleet_excess(), plate.demand_mw - shunts - most) > grid.tolerance_mw).any():
        return None
    cause, message, limits, _ = fleet_diagnosis(plate)
    return Diagnosis(cause, f"{message} The losses come on top.", tuple(limits), None)


def _again(exposure: Exposure, options: Options, start: AcSolution, clock: Clock) -> AcSolution:
    return optimise(ac_problem(exposure, options, start.model.problem), start, start.settings.price, clock)


def _best_beta(exposure: Exposure, options: Options, first: AcSolution, clock: Clock) -> tuple[Options, AcSolution]:
    """A grid over the odds of β, halved twice around its best point."""
    tried = {0.0: first}

    def merit(logit: float) -> tuple[float, float]:
        found = tried[logit]
        return 0 if found.is_feasible else found.step.slack.sum(), found.model.problem.expected_cost(found.model.point)

    def beta(logit: float) -> float:
        return round(float(expit(logit)), 4)

    for step in (0, 0.75, 0.375):
        best = min(tried, key=merit)
        for logit in [best - step, best + step] if step else BETA_LOGITS[np.argsort(np.abs(BETA_LOGITS))][1:]:
            log.info("trying beta = %g", beta(logit))
            nearest = tried[min(tried, key=lambda other: abs(other - logit))]
            try:
                tried[logit] = _again(exposure, replace(options, beta=beta(logit)), nearest, clock)
            except OutOfTime:
                raise
            except SolverError:
                continue
    best = min(tried, key=merit)
    return replace(options, beta=beta(best)), tried[best]


def _diagnose(exposure: Exposure, options: Options, solution: AcSolution, clock: Clock) -> Diagnosis:
    def is_feasible(epsilon: float) -> bool:
        return _again(exposure, replace(options, epsilon=epsilon), solution, clock).is_feasible

    message = (
        "No AC solution was found within the limits. The search ended where these fall short by the least; "
        "as the AC equations are not convex, that is strong evidence and no proof."
    )
    search = least_epsilon(is_feasible, options.epsilon, 1.03) if exposure.siting.wind.count else (None, True)
    return Diagnosis("ac_limits", message, name_shortfalls(solution), *search)
