"""A plan under bounded wind.

At given caps the periods' margins are convex, so the search for a commitment and its bound are for given caps. While
these may still move, each farm can also be curtailed as under a Gaussian: its mean falls and its deviations stay. The
cap that takes off as much shrinks the deviations too, so that is on the safe side.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.bounded.fitting import all_fits, fitted_at, refit, unfitted
from ccopf.dc.bounded.margins import BoundedRule, own_epsilon
from ccopf.dc.bounded.model import FROM_NOTHING, MAX_ROUNDS, BoundedModel, BoundedSolution, LastSolve, with_caps
from ccopf.dc.bounded.search import lowered_caps
from ccopf.dc.horizon import caps
from ccopf.dc.horizon.dispatch import PlanDispatch, Proposal, dispatch, redispatch
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.sampled_totals import SampledTotals
from ccopf.dc.horizon.totals import TotalErrors
from ccopf.dc.horizon.units import units_of, with_running
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution, WarmStart
from ccopf.dc.solve import Request, bounded_model
from ccopf.errors import SolverError
from ccopf.solvers.clock import Clock

LOWERINGS = 4  # of the caps, for one commitment
WORTH_A_ROUND = 3e-4  # of the cost: margins that hold are fitted again only for more than this


class BoundedPeriods:
    """States the periods' problems under bounded wind."""

    def __init__(self, horizon: Horizon, switchable: Bools, clock: Clock) -> None:
        self.horizon, self._like = horizon, bounded_model(horizon.requests[0], tail=horizon.tail)
        self.has_margins = self._like.has_margins
        self.may_curtail = self._like.penalties.curtail_cost is not None
        self._starts = [FROM_NOTHING] * len(horizon.requests)
        if self.has_open_caps:

            def model_of(period: int) -> BoundedModel:
                return self._model(period, caps.before_commitment(horizon.requests[period], switchable))

            self._starts = caps.searched_caps(len(self._starts), model_of, None, clock)

    @property
    def has_open_caps(self) -> bool:
        """Whether a dispatch moves the caps in a way that the relaxation does not see."""
        return self.may_curtail and self.has_margins

    def keep_caps(self, found: PlanDispatch) -> None:
        """From now on."""
        self._starts = [each.start for each in found.solutions if isinstance(each, BoundedSolution)]
        self.may_curtail = False

    def with_new_caps(self, found: PlanDispatch, clock: Clock) -> PlanDispatch:
        """The same commitment, with the caps searched for again from its own. Call `keep_caps` next."""
        self.keep_caps(found)
        self.may_curtail = True
        return self.dispatch(found.proposal, clock)

    def stated(self, requests: Sequence[Request]) -> tuple[list[Problem], TotalErrors, float]:
        models = [self._model(*pair) for pair in enumerate(requests)]
        winds, problems, totals = self._stated(models, self._starts, self.may_curtail)
        return problems, totals, sum(map(BoundedModel.curtailment_cost, models, winds))

    def dispatch(self, proposal: Proposal, clock: Clock, margin_share: Floats | None = None) -> PlanDispatch:
        requests = tuple(with_running(*pair) for pair in zip(self.horizon.requests, proposal.on, strict=True))
        models = [self._model(*pair) for pair in enumerate(requests)]

        def solved(starts: Sequence[LastSolve], curtails: bool) -> PlanDispatch:
            return self._fitted(proposal, requests, models, starts, curtails, clock, margin_share)

        def settled(starts: Sequence[LastSolve]) -> PlanDispatch:
            found = solved(starts, False)
            for _ in range(LOWERINGS):
                if found.holds:
                    break
                starts, has_moved = _lowered(solved(starts, True))
                if not has_moved:
                    break
                found = solved(starts, False)
            return found

        if not self.may_curtail:
            return solved(self._starts, False)
        first = solved(self._starts, True)
        starts, _ = _lowered(first)
        if not self.has_margins:
            return replace(settled(starts), lower_bound=first.lower_bound)

        def model_of(period: int) -> BoundedModel:
            return self._model(period, caps.after_commitment(requests[period], first.solutions[period]))

        found = settled(caps.searched_caps(len(requests), model_of, starts, clock))
        if found.holds and found.cost <= first.cost * (1 + np.sign(first.cost) * self.horizon.gap / 2):
            return found
        return min(found, settled(starts), key=lambda each: (not each.holds, each.cost))

    def _model(self, period: int, request: Request) -> BoundedModel:
        level = self.horizon.level
        own = level(period, request.problem()) if level and self.has_margins else own_epsilon
        return bounded_model(replace(request, solver="highs"), own, self.horizon.tail, self._like)

    def _stated(
        self, models: Sequence[BoundedModel], starts: Sequence[LastSolve], curtails: bool
    ) -> tuple[list[CappedWind], list[Problem], SampledTotals]:
        winds = [model.capped(start.cap_mw) for model, start in zip(models, starts, strict=True)]
        problems = [_problem(*parts, curtails) for parts in zip(models, winds, starts, strict=True)]
        least = units_of(self.horizon, problems).epsilon.min()
        return winds, problems, SampledTotals(self.horizon, winds, float(least), self.has_margins)

    def _fitted(
        self,
        proposal: Proposal,
        requests: tuple[Request, ...],
        models: Sequence[BoundedModel],
        starts: Sequence[LastSolve],
        curtails: bool,
        clock: Clock,
        margin_share: Floats | None,
    ) -> PlanDispatch:
        """At these caps, with the flows' margins fitted until every limit holds on the samples.

        A dispatch that curtails is only a step toward other caps, so it is not fitted.
        """
        winds, problems, totals = self._stated(models, starts, curtails)
        ends = [replace(start, cap_mw=wind.cap_mw) for start, wind in zip(starts, winds, strict=True)]
        rounds, proposal = np.zeros(len(problems), dtype=np.int64), _suited(proposal, problems)
        tested: dict[int, Solution] = {}  # the periods' last dispatches that held on the samples
        if curtails and self.has_margins:
            proposal = replace(proposal, least_rise=WORTH_A_ROUND)
        found = dispatch(self.horizon, proposal, requests, problems, totals, clock, margin_share)
        for _ in range(MAX_ROUNDS):
            refitted = {}
            for period, (solution, search) in enumerate(zip(found.solutions, found.program.searches, strict=True)):
                if curtails or not isinstance(solution.problem.rule, BoundedRule):
                    continue
                if search.is_relaxed(found.vertex) or not (found.holds or margin_share is not None):
                    # No dispatch is to fail on a margin that is only a guess.
                    if len(guessed := unfitted(solution.problem, search.block.monitored)):
                        refitted[period] = fitted_at(solution.problem, solution.state, guessed)
                    continue
                if period in tested and _is_same(solution, tested[period]):
                    continue
                fit, tested[period] = refit(solution, int(rounds[period])), solution
                fitted, share = all_fits(fit.problem)
                ends[period] = replace(ends[period], fitted=fitted, share=share)
                if not fit.holds or (not rounds[period] and fit.gain > WORTH_A_ROUND * abs(solution.objective)):
                    refitted[period] = fit.problem
                    rounds[period] += 1
                    del tested[period]
            if not refitted:
                solutions = tuple(map(with_caps, found.solutions, models, winds, ends))
                spilled = self.horizon.hours * sum(map(BoundedModel.curtailment_cost, models, winds))
                return replace(found, solutions=solutions, lower_bound=found.lower_bound + spilled)
            found = redispatch(found, refitted, clock, margin_share)
        raise SolverError(f"the margins for bounded wind still left limits above epsilon after {MAX_ROUNDS} rounds")


def _problem(model: BoundedModel, wind: CappedWind, start: LastSolve, curtails: bool) -> Problem:
    if model.security is None or model.security.generator_losses:
        # Which outages there are depends on the units that run, so only the fits of the intact branches carry over.
        is_kept = start.fitted == Problem.keys_of(1, Problem.members_of(start.fitted))
        start = replace(start, fitted=start.fitted[is_kept], share=start.share[is_kept])
    problem = model.problem(wind, start, curtails)
    upper, farms = problem.response.upper.copy(), problem.controls.elements("curtailment")
    upper[problem.controls.columns("curtailment")] = model.planned_mw(wind)[farms]
    return replace(problem, response=replace(problem.response, upper=upper))


def _is_same(solution: Solution, other: Solution) -> bool:
    unit = solution.problem.response.unit
    moved_mw = np.abs(solution.output - other.output).sum() + unit * np.abs(solution.alpha - other.alpha).sum()
    return bool(moved_mw < solution.problem.tolerance / 100)


def _lowered(found: PlanDispatch) -> tuple[list[LastSolve], bool]:
    """Caps in place of what this dispatch curtails, and whether that is any."""
    starts, has_moved = [], False
    for solution in found.solutions:
        assert isinstance(solution, BoundedSolution)
        model, wind = solution.model, solution.wind
        cap_mw = lowered_caps(model, wind, solution.problem, solution.output)
        starts.append(replace(solution.start, cap_mw=cap_mw))
        has_moved |= bool((cap_mw < wind.cap_mw).any())
    return starts, has_moved


def _suited(proposal: Proposal, problems: Sequence[Problem]) -> Proposal:
    """With warm starts for these problems, whose last controls, those of curtailment, may be others."""

    def suited(start: WarmStart, problem: Problem) -> WarmStart:
        if start.output is None or start.alpha is None:
            return start
        count, kept = problem.controls.count, problem.controls.count - len(problem.controls.columns("curtailment"))
        return WarmStart(start.keys, *(np.pad(each[:kept], (0, count - kept)) for each in (start.output, start.alpha)))

    return replace(proposal, warm_starts=proposal.warm_starts and list(map(suited, proposal.warm_starts, problems)))
