"""`quadratic` on large grids, and its rates on the AC equations."""

import numpy as np
from scipy.stats import binom

import ccopf
from benchmarks.timing import Work, best_time, measure, seconds, table
from ccopf.arrays import Floats

CASES = ("case1803_snem", "case2000_goc", "case2312_goc", "case2736sp_k", "case9241_pegase")
SAMPLES = {"case2312_goc": 10_000, "case9241_pegase": 1_000}
USUAL_SAMPLES, EPSILON = 2_000, 0.05


def ac_speed() -> str:
    rows = [_row(name, SAMPLES.get(name, USUAL_SAMPLES)) for name in CASES]
    return (
        "## AC on large grids\n\nOne whole `ccopf.solve` of `quadratic` under the default wind, with its correction "
        f"and its deterministic baseline. Then, untimed, its worst rates on the AC equations at ε = {EPSILON:.0%}. The "
        "worst of many rates is above ε by chance alone. In brackets is what it would stay below 19 times in 20, were "
        "every limit with a rate over ε / 2 exactly at ε.\n\n"
    ) + table(["Case", "Seconds", "Samples", "Branches", "Units and voltages", "Verdict"], rows)


def solved(name: str, samples: int) -> Work:
    case = ccopf.load_case(name)

    def work() -> tuple[float, str, list[Floats]]:
        taken, result = best_time(lambda: ccopf.solve(case, formulation="quadratic", samples=0), 1)
        if result.status != "optimal":
            return taken, result.status, []
        tested = ccopf.validate(result, samples=samples)
        assert tested.validation is not None
        units = tested.generators
        others = [units["violation_rate"], units["reactive_violation_rate"], tested.buses["violation_rate"]]
        return taken, tested.validation.verdict, [tested.branches["violation_rate"].to_numpy(), np.concatenate(others)]

    return work


def _row(name: str, samples: int) -> list[str]:
    def worst(rates: Floats) -> str:
        close = max(int((rates > EPSILON / 2).sum()), 1)
        return f"{rates.max():.1%} ({binom.ppf(0.95 ** (1 / close), samples, EPSILON) / samples:.1%})"

    taken, verdict, rates = measure(solved, name, samples, repeats=1).value
    return [name, seconds(taken), f"{samples:,}", *(map(worst, rates) if rates else ("", "")), verdict]
