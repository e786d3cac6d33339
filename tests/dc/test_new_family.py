"""A family of limits that ccopf has never seen is solved, calibrated, priced and diagnosed like its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from grids import farms, make
from scipy import stats

from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.calibrate import calibrate
from ccopf.dc.diagnosis.diagnose import find_cause
from ccopf.dc.model.build import Promise, build_problem
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.rows import make_rows
from ccopf.dc.model.problem import assemble
from ccopf.dc.model.quantities import Quantities
from ccopf.dc.model.solution import WarmStart
from ccopf.dc.prices import find_prices
from ccopf.options.declared import Options
from ccopf.results.kinds import LimitKind
from ccopf.solvers.clock import Clock
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study
from ccopf.uncertainty.history import History


@dataclass(frozen=True, eq=False)
class GasPipeline(Family):
    """Two units burn gas from one pipeline, which can feed only so many MW."""

    quantities: Quantities
    most_mw: float
    kind = LimitKind("pipeline", "pipeline", "pipelines", "generator")

    def listed(self):
        return np.array([0])

    def rows(self, members):
        terms = self.quantities.terms(self.quantities.generation(np.array([[0, 1]])))
        return make_rows(self.quantities, members, terms, -np.inf, self.most_mw, epsilon=0.02)

    def name(self, member):
        return "the pipeline"


def problem_with(most_mw, responds=(1, 1, 1)):
    """Of 150 MW, the dear third unit gives what the pipeline cannot."""
    table = pd.DataFrame({"generator": [1, 2, 3], "responds": responds})
    units = [(1, 0, 200, 0, 10), (2, 0, 200, 0, 12), (2, 0, 50, 0, 40)]
    case = make([0, 170], units, [(1, 2, 0.1, 0)])
    exposure = Study(read_inputs(case, Options(wind=farms((2, 20, 10)), generators=table))).exposure
    problem = build_problem(exposure, Promise())
    families = [*problem.families.values(), GasPipeline(problem.quantities, most_mw)]
    return assemble(problem.quantities, problem.response, families, problem.rule)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt"])
def test_it_is_solved_and_priced(solver):
    solution = optimise(problem_with(125), solver, Clock())
    gas, std = solution.output[:2].sum(), 10 * solution.alpha[:2].sum()
    assert gas + stats.norm.isf(0.02) * std == pytest.approx(125, rel=1e-6)
    assert solution.objective == pytest.approx(10 * 125 + 40 * 25, rel=1e-6)  # the third unit responds alone
    row = solution.problem.rows_of(GasPipeline.kind)[0]
    assert find_prices(solution).shadow[row] == pytest.approx(40 - 10, rel=1e-4)


def test_it_is_calibrated():
    errors = 10 * (1 - np.random.default_rng(0).exponential(size=(5000, 1)))  # shortfalls have the long tail

    def rate(solution):
        return (solution.output[:2].sum() - solution.alpha[:2].sum() * errors > 140 + 1e-4).mean()

    problem, history = problem_with(140, responds=[1, 1, 0]), History("errors", errors)
    assert rate(optimise(problem, "auto", Clock())) > 0.04
    assert 0.005 < rate(calibrate(problem, history, Clock(), WarmStart())) <= 0.02


def test_it_is_diagnosed():
    finding, limits, _ = find_cause(optimise(problem_with(90), "auto", Clock()), Clock())
    assert (finding.wind_is_cause, limits[0].kind) == (False, "pipeline")
    assert limits[0].description.startswith("the pipeline lacks")
    assert limits[0].shortfall_mw == pytest.approx(10 + 16.449, rel=0.01)
