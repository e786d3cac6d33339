"""One linear program for a run of similar problems, against a cold solve of each."""

from dataclasses import replace

import numpy as np
import pytest
from studies import problem_of

from ccopf.arrays import Lookup
from ccopf.dc.algorithms import choice, warm
from ccopf.dc.model.build import PenaltyPrices, Promise, build_problem
from ccopf.dc.model.margins.rule import ScaledRule
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.solvers.clock import Clock

OUTAGES = {"contingencies": "all", "overload_cost": 40, "shed_cost": 500}


@pytest.mark.parametrize("responders", [0, 1000], ids=["some controls", "all controls"])
@pytest.mark.parametrize("options", [{}, OUTAGES], ids=["intact", "outages"])
def test_loads_wind_and_epsilon_may_all_change(options, responders, monkeypatch):
    monkeypatch.setattr(warm, "MAX_RESPONDERS", responders)
    monkeypatch.setattr(warm, "optimise", lambda *given: pytest.fail("it started cold"))
    rng, solver = np.random.default_rng(0), warm.WarmSolver()
    for load_scale, wind_std, epsilon in rng.uniform([0.6, 0.1, 0.01], [1.0, 0.3, 0.2], (5, 3)):
        problem = problem_of("case118_ieee", load_scale=load_scale, wind_std=wind_std, epsilon=epsilon, **options)
        cold = choice.optimise(problem, "clarabel", Clock())
        assert solver.optimise(problem, "auto", Clock()).objective == pytest.approx(cold.objective, rel=1e-6)


@pytest.mark.parametrize("way", ["highs", "interior", "warm"])
def test_the_margins_that_would_do_are_estimated_from_above_and_soon_found(way, monkeypatch):
    monkeypatch.setattr(choice, "LARGE_GRID", 0 if way == "interior" else np.inf)
    problem, solver = problem_of("case39_epri__api"), warm.WarmSolver()
    ratings = np.unique(problem.rows.rating)

    def with_margins(factor):
        return replace(problem, rule=ScaledRule(problem.rule, Lookup(ratings, np.full(len(ratings), factor))))

    factor = 1.0
    for _ in range(3):
        scaled = with_margins(1.002 * factor)
        found = solver.attempt(scaled, "auto", Clock()) if way == "warm" else choice.relax(scaled, "auto", Clock())
        assert isinstance(found, Relaxation) and found.is_needed
        factor *= 1.002 * found.margins.factor
    assert factor < 0.95 and isinstance(choice.optimise(with_margins(0.998 * factor), "highs", Clock()), Solution)


def test_cuts_do_not_pile_up_under_margins_that_keep_changing():
    problem, solver, rng = problem_of("case300_ieee"), warm.WarmSolver(), np.random.default_rng(0)
    ratings, counts = np.unique(problem.rows.rating), []
    for factor in rng.uniform(0.9, 1.1, 12):
        scaled = replace(problem, rule=ScaledRule(problem.rule, Lookup(ratings, np.full(len(ratings), factor))))
        found = solver.optimise(scaled, "auto", Clock())
        counts.append(len(solver._search.block.cuts.limit))
    assert found.objective == pytest.approx(choice.optimise(scaled, "highs", Clock()).objective, rel=1e-8)
    assert max(counts[1:]) < 1.1 * min(counts)


@pytest.mark.parametrize("options", [{}, {"contingencies": "all", "overload_cost": 40}], ids=["intact", "outages"])
def test_a_problem_that_is_built_like_another_takes_none_of_its_wind_or_load(options):
    like = problem_of("case118_ieee", **options)
    fresh = problem_of("case118_ieee", load_scale=0.8, wind_std=0.1, farms=7, **options)
    security = next((family.security for family in fresh.large_families.values()), None)
    penalties = PenaltyPrices(overload_cost=options.get("overload_cost"))
    built = build_problem(fresh.quantities.exposure, Promise(), penalties, security, like)
    ours, theirs, other = (choice.optimise(each, "highs", Clock()).objective for each in (built, fresh, like))
    assert ours == pytest.approx(theirs, rel=1e-8) and ours < 0.95 * other
