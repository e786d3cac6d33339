"""The benchmark's table for bounded wind."""

import pandas as pd

from benchmarks import work
from benchmarks.grids import SET
from benchmarks.timing import Work, geometric_mean, measure, seconds, table, times
from ccopf.options.declared import Options
from ccopf.study.inputs import read_inputs
from ccopf.uncertainty.wind import DEFAULT_CORRELATION


def solve_with_capacities(name: str, is_bounded: bool) -> Work:
    """The default wind, with capacities of twice its forecasts."""
    wind = read_inputs(name, Options()).wind
    forecast = wind.farms.forecast_mw
    farms = {"bus": wind.farms.bus, "forecast_mw": forecast, "std_mw": wind.std_mw, "capacity_mw": 2 * forecast}
    __import__("scipy.stats")  # no time in these tables includes an import
    return work.solve(name, {"wind": pd.DataFrame(farms), "correlation": DEFAULT_CORRELATION, "bounded": is_bounded})


def bounded() -> str:
    rows, ratios = [], []
    for name in SET:
        exact, cut_off = (measure(solve_with_capacities, name, is_bounded) for is_bounded in (False, True))
        ratios.append(cut_off.seconds / exact.seconds)
        status, cost, _, risk = cut_off.value
        found = [status, ""] if cost is None else [f"{risk:.2%}", f"{cost / (exact.value[1] or cost) - 1:+.4%}"]
        timing = [seconds(exact.seconds), seconds(cut_off.seconds), times(ratios[-1])]
        rows.append([name, *timing, f"{cut_off.megabytes:,.0f}", *found])
    rows.append(["**geometric mean**", "", "", f"**{times(geometric_mean(ratios))}**", "", "", ""])
    heading = ["Case", "`exact`, s", "`--bounded`, s", "Ratio", "MB", "Worst risk", "Cost against `exact`"]
    return (
        "## Bounded wind\n\n`--bounded` beside `exact` at ε = 5%, under the default wind with capacities of twice the "
        "forecasts. Curtailment has no price, so no farm is capped. Both times include the risks and the prices, and "
        "that of `--bounded` includes drawing its samples.\n\n"
    ) + table(heading, rows)
