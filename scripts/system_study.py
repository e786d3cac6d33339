"""Writes results/system.md: the cost and risk of a system-wide ε, beside Bonferroni's and the scenario approach."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from benchmarks.timing import table
from scipy.stats import binom

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks
from ccopf.chance.limits import Support
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.answer import describe
from ccopf.dc.joint.bounds import count_limits
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import Quantities
from ccopf.dc.model.solution import Solution
from ccopf.options.reading import read_options
from ccopf.results.result import Result
from ccopf.solvers.clock import Clock
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study, dc_request, finish, solve
from ccopf.uncertainty.sampling import Samples

RESULTS = Path(__file__).parents[1] / "results"
CASES = "118_ieee 118_ieee__api 300_ieee 500_goc 588_sdet 793_goc 1354_pegase 2383wp_k 2869_pegase".split()  # noqa: SIM905
LEVEL, FRESH_SAMPLES, FEW_SCENARIOS = 0.05, 1_000_000, 100
DOUBT = 0.05  # that the scenario approach's dispatch breaks the promise
SCENARIO_STREAM = 20


@dataclass(frozen=True, eq=False)
class ScenarioMargin:
    """Each limit holds in every one of these errors."""

    quantities: Quantities
    scores: Floats
    rows: Rows

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        siting = self.quantities.exposure.siting
        errors = siting.wind.from_scores(self.scores)
        share = np.where(share == 0, 1e-12, share)  # a generator's slope at α = 0 is the one toward α > 0
        weights = self.rows.weights(self.quantities, index, share)
        sign, worst = np.zeros(len(index)), np.zeros((len(index), errors.shape[1]))
        for part in blocks(len(index), BLOCK_NUMBERS // len(errors)):
            moves = weights[part] @ errors.T
            is_upper = moves.max(axis=1) + moves.min(axis=1) >= -2 * offset[part]
            sign[part] = np.where(is_upper, 1, -1)
            worst[part] = errors[np.where(is_upper, moves.argmax(axis=1), moves.argmin(axis=1))]
        slope = -sign * (worst * (self.rows.island[index, None] == siting.island)).sum(axis=1)
        margin = sign * (worst * weights).sum(axis=1)
        return Support(sign, slope, margin - slope * share, np.zeros(len(index)))

    def ceiling(self, share: Floats) -> Floats:
        return np.linalg.norm(self.scores, axis=1).max() * self.rows.spread.std(share)


def scenarios_needed(problem: Problem) -> int:
    """By Campi and Garatti's bound, with an output and a share for each generator that can move."""
    lower, upper = problem.output_bounds
    decisions = 2 * int((upper > lower).sum()) - 2
    counts = np.arange(decisions, int(4 * (decisions + 10) / LEVEL))
    return int(counts[np.argmax(binom.cdf(decisions - 1, counts, LEVEL) <= DOUBT)])


def by_scenarios(study: Study, count: int, fresh: Samples) -> Result | None:
    options = read_options({})[0]
    problem = dc_request(study, options).problem()
    scores = np.random.default_rng([0, SCENARIO_STREAM]).standard_normal((count, study.inputs.wind.source_count))
    problem = replace(problem, rule=lambda rows: ScenarioMargin(problem.quantities, scores, rows))
    answer = optimise(problem, "highs", Clock())
    return finish(study, options, describe(answer), fresh, Clock()) if isinstance(answer, Solution) else None


def cell(result: Result | None) -> str:
    if result is None or not (result.validation and result.baseline):
        return "no dispatch"
    return f"{result.baseline.premium:,.1f} ({result.validation.any_violation_rate:.3%})"


def row(name: str) -> list[str]:
    print(name, flush=True)
    each, whole = (read_options({"system_epsilon": level})[0] for level in (None, LEVEL))
    study = Study(read_inputs(name, each))
    fresh, problem = Samples(study.inputs.wind, FRESH_SAMPLES), dc_request(study, each).problem()
    ours = solve(study, whole, fresh)
    assert ours.cost_lower_bound and ours.baseline and ours.baseline.cost
    equal = solve(study, read_options({"epsilon": LEVEL / count_limits(problem)})[0], fresh)
    needed = scenarios_needed(problem)
    return [
        name,
        f"{ours.cost_lower_bound - ours.baseline.cost:,.1f}",
        cell(ours),
        f"{ours.system_risk:.3%}",
        cell(equal),
        f"{needed:,}",
        cell(by_scenarios(study, needed, fresh)),
        cell(by_scenarios(study, FEW_SCENARIOS, fresh)),
    ]


if __name__ == "__main__":
    heading = ["Case", "Lower bound", "ccopf", "Its own estimate", "Bonferroni", "N", "N scenarios"]
    text = (
        "# One ε for the whole system\n\nWritten by `python scripts/system_study.py`, at `--system-epsilon "
        f"{LEVEL:.0%}` under the default synthetic wind with seed 0.\n\n"
        "A cell is the premium over the deterministic dispatch in $/h and, in brackets, how often some limit failed in "
        f"{FRESH_SAMPLES:,} fresh samples. At {LEVEL:.0%} such a count has a standard error of "
        f"{100 * (LEVEL * (1 - LEVEL) / FRESH_SAMPLES) ** 0.5:.3f} points.\n\n"
        f"- **Bonferroni** holds each limit at {LEVEL:.0%} divided by the number of limits.\n"
        "- **The scenario approach** makes every limit hold in each of N drawn errors. N is the least for which Campi "
        f"and Garatti's bound keeps the promise with {1 - DOUBT:.0%} confidence. With {FEW_SCENARIOS} scenarios there "
        "is no guarantee. Each is one draw.\n\n"
    )
    rows = [row(f"case{name}") for name in CASES]
    (RESULTS / "system.md").write_text(
        text + table([*heading, f"{FEW_SCENARIOS} scenarios"], rows) + "\n", encoding="utf-8"
    )
