"""The benchmark's table for a system-wide ε."""

from typing import Any

import ccopf
from benchmarks.grids import SET
from benchmarks.timing import Work, geometric_mean, measure, seconds, table, times
from ccopf.options.reading import read_options
from ccopf.solvers.clock import Clock
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study, optimise

SYSTEM_EPSILON = 0.05


def solve_for_system(name: str, system_epsilon: float | None) -> Work:
    """From the parsed case to the dispatch with its risks, prices and bounds, or to the smallest D."""
    case, options = ccopf.load_case(name), read_options({"system_epsilon": system_epsilon})[0]

    def work() -> Any:
        outcome = optimise(Study(read_inputs(case, options)), options, Clock())
        figures, diagnosis = outcome.figures, outcome.diagnosis
        if diagnosis and diagnosis.min_feasible_system_epsilon:
            return f"smallest D {diagnosis.min_feasible_system_epsilon:.3%}", "", ""
        if figures.system_risk is None:
            return outcome.status, "", ""
        return "a dispatch", f"{figures.system_risk:.2%}", "" if figures.gap is None else f"{figures.gap:.3%}"

    return work


def system() -> str:
    rows, ratios = [], []
    for name in SET:
        each, whole = (measure(solve_for_system, name, level) for level in (None, SYSTEM_EPSILON))
        ratios.append(whole.seconds / each.seconds)
        timing = [seconds(each.seconds), seconds(whole.seconds), times(ratios[-1])]
        rows.append([name, *timing, each.value[1], *whole.value])
    rows.append(["**geometric mean**", "", "", f"**{times(geometric_mean(ratios))}**", "", "", "", ""])
    heading = ["Case", "`exact`, s", "With D, s", "Ratio", "Risk of `exact`", "Ends with", "Risk", "Gap"]
    return (
        f"## One ε for the whole system\n\n`--system-epsilon {SYSTEM_EPSILON:.0%}` beside `exact` at ε = 5%, under the "
        "default wind. A risk is the probability that some limit fails, and both times include its estimate. The time "
        "with D also includes the lower bound and Bonferroni's dispatch.\n\n"
    ) + table(heading, rows)
