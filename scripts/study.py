"""Writes results/study.md with its pictures: a sweep of ε, a sweep of ε and β, and the quadratic formulations."""

import time
from pathlib import Path

from benchmarks.timing import table

import ccopf
from ccopf import plots
from ccopf.ac.search import ac_problem, at_one_linearisation, first_solution, lower_bound
from ccopf.choices import AC_FORMULATIONS, DC_FORMULATIONS
from ccopf.options.declared import Options
from ccopf.report.text.phrases import money, percent
from ccopf.report.text.sweeps import sweep_rows
from ccopf.solvers.clock import Clock
from ccopf.study.ac import ac_site
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study

RESULTS = Path(__file__).parents[1] / "results"
AC_CASES = ("case5_pjm", "case14_ieee", "case30_ieee", "case39_epri", "case73_ieee_rts", "case118_ieee")


def epsilon_sweep() -> str:
    sweep = ccopf.sweep("case240_pserc", epsilon="5%,6.5%,8%,10%,14%,20%,30%", formulation=DC_FORMULATIONS)
    plots.cost_curves(sweep).savefig(RESULTS / "epsilon_sweep.png", dpi=120)
    heading, *rows = sweep_rows(sweep)
    return (
        "## The DC formulations over ε\n\nOn case240_pserc, with 10,000 samples. `split` and `soc` save next to "
        "nothing by breaking the promise, and `soc-safe` pays for keeping it.\n\n"
        "![Cost against ε and against the observed rate]"
        f"(epsilon_sweep.png)\n\n{table(heading, [row for row in rows if row[1] in ('5%', '10%')])}"
    )


def beta_sweep() -> str:
    sweep = ccopf.sweep("case5_pjm", epsilon="1%,2%,5%,10%,20%", beta="0.1,0.3,0.5,0.7,0.9,0.99,0.9999")
    plots.beta_map(sweep).savefig(RESULTS / "beta_sweep.png", dpi=120)
    return "## `quadratic` over ε and β\n\nOn case5_pjm.\n\n![Cost over ε and β](beta_sweep.png)"


def quadratic_formulations() -> str:
    rows = []
    for name in AC_CASES:
        options = Options("quadratic-exact")
        site = ac_site(Study(read_inputs(name, options)).exposure)
        solution = first_solution(site, ac_problem(site, options), Clock())
        bound = lower_bound(solution, options.epsilon, Clock())
        for formulation in AC_FORMULATIONS:
            start = time.perf_counter()
            cost, risk = at_one_linearisation(site, Options(formulation), solution)
            linear = [
                f"{cost:,.2f}",
                f"{max(cost / bound - 1, 0):.4%}",
                percent(risk),
                f"{time.perf_counter() - start:.2f}",
            ]
            result = ccopf.solve(name, formulation=formulation, samples=5000)
            assert result.validation is not None
            whole = [
                money(result.cost),
                percent(result.validation.max_branch_violation_rate),
                f"{result.solve_seconds:.2f}",
            ]
            rows.append([f"{name}, `{formulation}`", *linear, *whole])
    heading = ["Case and formulation", "Cost, $/h", "Above the bound", "Risk", "s", "Final cost", "AC rate", "s"]
    return (
        "## The quadratic formulations\n\nAt ε = 5% and β = 0.5. The first four columns are at one linearisation, that "
        "of `quadratic-exact`: the cost, how far it is above the proven lower bound, the worst branch's true risk, and "
        "the time. The last three are of a whole solve, re-linearised and corrected for curvature, with the worst "
        "branch's rate on 5,000 fresh AC samples. "
        f"Times are of one run, on the benchmarks' machine.\n\n{table(heading, rows)}"
    )


if __name__ == "__main__":
    parts = [
        "# A study\n\nWritten by `python scripts/study.py`, under the default synthetic wind with seed 0.",
        epsilon_sweep(),
        beta_sweep(),
        quadratic_formulations(),
        "## The paper's sets\n\nDrawn by `python scripts/paper_figures.py`.\n\n![The four sets](quadratic_sets.png)",
    ]
    (RESULTS / "study.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
