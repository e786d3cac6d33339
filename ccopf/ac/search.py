"""An AC study: find an operating point, pick β if asked, correct for curvature, and describe the answer."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from ccopf.ac.answer import describe
from ccopf.ac.correction.curvature import correct_for_curvature
from ccopf.ac.diagnose import check_bounded, check_voltages_bounded, name_shortfalls, reserve_diagnosis
from ccopf.ac.model.linearisation import linearise
from ccopf.ac.model.problem import AcProblem, OperatingPoint, RequiredRating, build_problem, end_epsilons, least_radius
from ccopf.ac.physics.limits import ac_limits
from ccopf.ac.physics.network import build_ac, reactive_ratio
from ccopf.ac.sequence.iterate import AcSolution, cold_start, optimise, warm_start
from ccopf.ac.sequence.refine import optimise_linear, polish
from ccopf.arrays import Floats
from ccopf.chance.quadratic import necessary_radius
from ccopf.errors import OutOfTime, SolverError, suppress_failure
from ccopf.options.declared import Options
from ccopf.results.diagnosis import Diagnosis, least_epsilon
from ccopf.results.outcome import Figures, Outcome
from ccopf.solvers.clock import Clock
from ccopf.uncertainty import siting
from ccopf.uncertainty.siting import Siting

log = logging.getLogger(__name__)

BETA_LOGITS = (-1.5, 1.5, -3.0, 3.0, -4.5, 4.5, 6.5)  # outward from β = ½, so that each starts from a neighbour
GROSS_SHORTFALL = 1.0  # p.u.
_ANY_RADIUS = least_radius("quadratic", 0.5, 2)  # with no errors, every formulation and every ε ask the same


@dataclass(frozen=True, eq=False)
class AcSetup:
    """A grid with its wind, and a first guess at a dispatch."""

    siting: Siting
    output_mw: Floats  # the merit order
    alpha: Floats  # in proportion to the responding units' ranges
    price: float  # a typical one, in $/MWh
    idle_angles: Floats  # with no load or generation
    deterministic: dict[float, AcSolution] = field(default_factory=dict, init=False)  # by the farms' Q / P, once solved


def ac_problem(setup: AcSetup, options: Options, like: AcProblem | None = None) -> AcProblem:
    """With `like`, the same buses hold their voltage as in that problem."""
    limits = like.limits if like else ac_limits(build_ac(setup.siting.grid))
    degrees = max(setup.siting.wind.source_count, 1) if options.robust_radius == "n" else 2
    radius = least_radius(options.formulation, _beta(options), degrees)
    farm_q_per_p = reactive_ratio(options.power_factor)
    return build_problem(limits, setup.siting, farm_q_per_p, radius, options.epsilon, options.generator_epsilon)


def _beta(options: Options) -> float:
    return options.beta if isinstance(options.beta, float) else 0.5


def deterministic_solution(setup: AcSetup, farm_q_per_p: float, clock: Clock) -> AcSolution:
    """The AC OPF at the expected wind, from flat voltages and the merit order: the case's set points play no part."""
    if farm_q_per_p not in setup.deterministic:
        wind, buses = setup.siting.wind, setup.siting.grid.buses
        without_errors = siting.site(setup.siting.grid, replace(wind, std_mw=0 * wind.std_mw, loads=None))
        limits = ac_limits(build_ac(without_errors.grid))
        problem = build_problem(limits, without_errors, farm_q_per_p, _ANY_RADIUS, 0.05, 0.05)
        state = np.concatenate([setup.idle_angles, np.clip(1, buses.vm_min, buses.vm_max)])
        point = OperatingPoint(state, setup.output_mw / problem.base, setup.alpha, problem.limits.sharing.middle)
        setup.deterministic[farm_q_per_p] = optimise(problem, cold_start(problem, point, setup.price), clock)
    return setup.deterministic[farm_q_per_p]


def first_solution(setup: AcSetup, problem: AcProblem, clock: Clock) -> AcSolution:
    """Starts from the deterministic AC OPF, which goes most of the way in steps that take a quarter of the time.

    Where that is far from feasible, it is itself the answer: its least violation often lies at voltage collapse,
    where the deviations have no bound.
    """
    deterministic = deterministic_solution(setup, problem.sources.farm_q_per_p, clock)
    if deterministic.sheds or deterministic.step.shortfall > GROSS_SHORTFALL:
        return deterministic
    if not problem.siting.is_uncertain.any():
        return replace(deterministic, model=linearise(problem, deterministic.model.point))
    try:
        return optimise(problem, warm_start(deterministic), clock)
    except SolverError as error:
        if deterministic.is_feasible or isinstance(error, OutOfTime):
            raise
        return deterministic


def solve_ac(setup: AcSetup, options: Options, clock: Clock) -> Outcome:
    problem = ac_problem(setup, options)
    check_bounded(problem.network)
    if too_little_reserve := reserve_diagnosis(problem):
        return Outcome("infeasible", "clarabel", clock.elapsed(), diagnosis=too_little_reserve)

    solution = first_solution(setup, problem, clock)
    check_voltages_bounded(solution)
    if options.beta == "auto" and solution not in setup.deterministic.values():
        options, solution = _best_beta(setup, options, solution, clock)
    beta = _beta(options) if options.formulation == "quadratic" else None
    if not solution.is_feasible:
        diagnosis = _diagnose(setup, options, solution, clock)
        return Outcome("infeasible", "clarabel", clock.elapsed(), Figures(beta=beta), diagnosis=diagnosis)

    solution, warnings = correct_for_curvature(polish(solution, clock), clock)
    outcome = describe(solution.model, solution)
    figures = replace(outcome.figures, beta=beta)
    if options.formulation == "quadratic-exact":
        try:
            bound = lower_bound(solution, options.epsilon, clock)
            gap = (solution.cost - bound) / (abs(solution.cost) or 1)
            figures = replace(figures, cost_lower_bound=bound, gap=gap)
        except SolverError as error:
            warnings.append(f"the dispatch is certified, but has no lower bound on its cost: {error}")
    return replace(outcome, seconds=clock.elapsed(), figures=figures, warnings=(*outcome.warnings, *warnings))


def solve_deterministic_ac(setup: AcSetup, options: Options, clock: Clock) -> Outcome:
    """The deterministic AC OPF, with its risks under the real errors, and α shared among the responders by range.

    It is planned and costed at the expected wind, the forecast plus its bias, as a chance-constrained dispatch is.
    """
    solution = deterministic_solution(setup, reactive_ratio(options.power_factor), clock)
    if not solution.is_feasible:
        return Outcome("infeasible", "clarabel", clock.elapsed())

    solution, problem = polish(solution, clock), ac_problem(setup, options)
    point = replace(solution.model.point, alpha=problem.participation.by_range)
    outcome = describe(linearise(problem, point), solution)
    return replace(outcome, figures=replace(outcome.figures, cost=solution.cost, reserve_cost=0.0))


def lower_bound(solution: AcSolution, epsilon: float, clock: Clock) -> float:
    """On the cost of any dispatch that holds the true quadratic constraints in the solution's linear model.

    `epsilon` is for the branches that have none of their own.
    """
    model = solution.model
    relaxed = RequiredRating(necessary_radius, end_epsilons(model.problem.grid, epsilon))
    step = optimise_linear(solution, replace(model.problem, required_rating=relaxed), clock)
    return model.expected_cost(step.point) - step.duality_gap


def at_one_linearisation(setup: AcSetup, options: Options, solution: AcSolution) -> tuple[float, float]:
    """The cost and the worst end's true risk of these options in the solution's linear model, to compare sets."""
    model = solution.model
    step = optimise_linear(solution, ac_problem(setup, options, model.problem), Clock())
    risks = model.risks(*model.moments(step.point))[model.problem.limits.interval_count :]
    return model.expected_cost(step.point), float(risks.max(initial=0))


def _solve_again(setup: AcSetup, options: Options, start: AcSolution, clock: Clock) -> AcSolution:
    return optimise(ac_problem(setup, options, start.model.problem), warm_start(start), clock)


def _best_beta(setup: AcSetup, options: Options, first: AcSolution, clock: Clock) -> tuple[Options, AcSolution]:
    """A grid over the odds of β, halved twice around its best point."""
    tried = {0.0: first}

    def merit(logit: float) -> tuple[float, float]:
        found = tried[logit]
        slack = 0 if found.is_feasible else found.step.slack.sum() + found.step.off_schedule.sum()
        return slack, found.cost

    def beta(logit: float) -> float:
        return round(float(expit(logit)), 4)

    for step in (0, 0.75, 0.375):
        best = min(tried, key=merit)
        for logit in [best - step, best + step] if step else BETA_LOGITS:
            log.info("trying beta = %g", beta(logit))
            nearest = tried[min(tried, key=lambda other: abs(other - logit))]
            with suppress_failure():
                tried[logit] = _solve_again(setup, replace(options, beta=beta(logit)), nearest, clock)
    best = min(tried, key=merit)
    return replace(options, beta=beta(best)), tried[best]


def _diagnose(setup: AcSetup, options: Options, solution: AcSolution, clock: Clock) -> Diagnosis:
    def is_feasible(epsilon: float) -> bool:
        looser = replace(options, epsilon=epsilon, epsilon_gen=options.generator_epsilon)
        return _solve_again(setup, looser, solution, clock).is_feasible

    message = (
        "No AC solution was found within the limits. The search ended where these fall short by the least; "
        "as the AC equations are not convex, that is strong evidence and no proof."
    )
    # No ε helps where even the expected wind has no solution.
    deterministic = deterministic_solution(setup, reactive_ratio(options.power_factor), clock)
    search = least_epsilon(is_feasible, options.epsilon, 1.03) if deterministic.is_feasible else (None, True)
    if solution is deterministic and setup.siting.is_uncertain.any():
        message += " They fall short at the expected wind already; the room for its errors comes on top."
    return Diagnosis("ac_limits", message, name_shortfalls(solution), *search)
