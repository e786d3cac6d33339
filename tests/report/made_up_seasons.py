"""A made-up season, whose tables agree with each other, for testing its report without solving one."""

from dataclasses import replace

import numpy as np
import pandas as pd

import ccopf
from ccopf.results.series import Series, SeriesBaseline


def made_up_season(count, infeasible=(), least_unsafe=(), has_actuals=True):
    """Branch 6 fails in every 20th period, and generator 3 in every 50th."""
    period = np.arange(1, count + 1)
    is_optimal = ~np.isin(period, infeasible)
    is_tested = is_optimal & has_actuals
    fails = {("branch", 6): is_tested & (period % 20 == 0), ("generator", 3): is_tested & (period % 50 == 0)}
    broken = sum(fails.values())
    wind = 200 + 90 * np.sin(period / 90) + np.random.default_rng(0).normal(0, 25, count)

    def where(known, values):
        return np.where(known, values, np.nan)

    periods = pd.DataFrame(
        {
            "period": period,
            "time": pd.date_range("2024-01-01", periods=count, freq="h").strftime("%Y-%m-%d %H:%M"),
            "status": np.where(is_optimal, "optimal", "infeasible"),
            "cause": np.where(is_optimal, None, "network_margin"),
            "message": np.where(is_optimal, None, "The network lacks <room>."),
            "cost": where(is_optimal, 1_500_000 - 300 * wind),
            "realised_cost": where(is_tested, 1_500_000 - 310 * wind),
            "wind_forecast_mw": wind,
            "wind_actual_mw": where(has_actuals, wind + 20 * np.cos(period)),
            "shed_mw": where(is_optimal, 0),
            "curtailed_mw": where(is_optimal, np.maximum(wind - 300, 0)),
            "binding_branches": where(is_optimal, wind // 100),
            "violated_limits": where(is_tested, broken),
            "max_overload_mw": where(is_tested, broken * wind / 20),
            "baseline_cost": 1_499_000 - 302 * wind,
            "baseline_violated_limits": where(is_tested, period % 2),
            "baseline_max_overload_mw": where(is_tested, period % 2 * wind / 5),
            "least_unsafe": np.isin(period, least_unsafe),
        }
    )
    violations = [pd.DataFrame({"period": period[at], "kind": kind, "row": row}) for (kind, row), at in fails.items()]
    rates = [at.sum() / is_tested.sum() if is_tested.any() else np.nan for at in fails.values()]
    figures = {"epsilon": 0.05, "binding_rate": 0.6, "max_overload_mw": 16.0, "baseline_violation_rate": 0.5}
    result = ccopf.solve("case5_pjm")
    any_rate = (broken > 0).sum() / max(is_tested.sum(), 1)
    validation = replace(result.validation, any_violation_rate=any_rate) if is_tested.any() else None
    return Series(
        case="case5_pjm",
        formulation="exact",
        epsilon=0.05,
        epsilon_gen=0.05,
        epsilon_outage=None,
        system_epsilon=None,
        learn=bool(least_unsafe),
        delay=24,
        optimal_periods=int(is_optimal.sum()),
        infeasible_periods=len(infeasible),
        failed_periods=0,
        tested_periods=int(is_tested.sum()),
        least_unsafe_periods=len(least_unsafe),
        resumed_periods=0,
        mean_cost=periods["cost"].mean(),
        mean_penalty_cost=0.0,
        mean_realised_cost=periods["realised_cost"].mean(),
        validation=validation,
        baseline=SeriesBaseline(count, periods["baseline_cost"].mean(), 0.0, None, 1400.0, None),
        solve_seconds=1.0,
        options=result.options,
        provenance=result.provenance,
        periods=periods,
        branches=pd.DataFrame({"branch": [6], "from_bus": 4, "to_bus": 5, "violation_rate": rates[0]} | figures),
        generators=pd.DataFrame({"generator": [3], "bus": 3, "violation_rate": rates[1]} | figures),
        violations=pd.concat(violations),
    )
