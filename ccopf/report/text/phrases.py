"""Figures and short phrases, as users read them."""

import numpy as np

from ccopf.results.result import OWN, Baseline, Result, is_ac, is_bounded, with_penalties
from ccopf.results.series import Series, SeriesBaseline
from ccopf.results.validation import Validation
from ccopf.validation.judge import FAILED

LOCAL_SEARCH = "Under bounded wind the search is local, so that is no proof that none exists."


def percent(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    if 0 < value < 1e-8:
        return "≈0%"
    if value == 0:
        return "0%"
    decimals = max(1 if value >= 0.09995 else 2, -int(np.floor(np.log10(value))) - 1)
    return f"{value:.{decimals}%}"


def level(epsilon: float) -> str:
    return "–" if np.isnan(epsilon) else f"{100 * epsilon:.4g}%"


def money(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    return f"{round(value, 2) + 0.0:,.2f}" if abs(value) < 1e5 else f"{value:,.0f}"


def megawatts(value: float) -> str:
    return f"{value:,.0f} MW" if abs(value) >= 1000 else f"{round(value, 6) + 0.0:.4g} MW"


def megawatt_hours(value: float) -> str:
    return f"{megawatts(value)}h"


def plural(count: int, noun: str, ending: str = "s") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}{ending}"


def epsilon_text(run: Result | Series) -> str:
    text = f"ε = {level(run.epsilon)}"
    return text if run.epsilon_gen == run.epsilon else f"{text} (generators {level(run.epsilon_gen)})"


def settings_text(run: Result | Series) -> str:
    """Such as "exact, ε = 5%, calibrated"."""
    parts = ["its own dispatch" if run.formulation == OWN else run.formulation, epsilon_text(run)]
    if run.system_epsilon is not None:
        parts.append(f"system ε = {level(run.system_epsilon)}")
    if isinstance(run, Result) and run.beta:
        parts.append(f"β = {run.beta:g}")
    if run.options.get("calibrate"):
        parts.append("calibrated")
    if isinstance(run, Result) and run.max_worst_case_branch_risk is not None:
        parts.append("robust")
    if isinstance(run, Series) and run.learn:
        parts.append("learning")
    if run.options.get("bounded"):
        parts.append("bounded wind")
    if run.options.get("commit"):
        parts.append("commitment")
    return ", ".join(parts)


def wind_text(result: Result) -> str:
    wind = result.model.wind
    loads = ""
    if wind.loads:
        total = megawatts(float(np.linalg.norm(wind.loads.std_mw)))
        loads = f" The errors of {plural(len(wind.loads.bus), 'uncertain load')} have a total σ = {total}."
    if not wind.count:
        return f"None.{loads}" if loads else "None." if result.formulation == OWN else "None: this is the plain OPF."
    forecast = wind.farms.forecast_mw.sum()
    std = abs(float(wind.std_mw @ wind.correlation @ wind.std_mw)) ** 0.5
    text = f"{plural(wind.count, 'farm')}, {megawatts(forecast)} forecast, total error σ = {megawatts(std)}."
    if is_bounded(result):
        capacity = megawatts(wind.farms.capacity_mw.sum())
        text += f" Each farm is then cut off at 0 and at its capacity, {capacity} in all."
    if result.synthetic_wind:
        text += " This wind is synthetic; give yours with --wind."
    return text + loads


def baseline_text(run: Result | Series) -> str:
    """What the deterministic dispatch is."""
    wind, same = "the forecast plus the errors' bias", "limits, outages and penalties"
    if run.options.get("bounded"):
        wind, same = "the expected wind, after it is cut off", "limits, outages, penalties and choice of caps"
    text = (
        f"It plans for {wind}, and leaves no room for the errors' spread. It has the same {same}. Its generators "
        "respond in proportion to their range, and it pays for no reserve."
    )
    if isinstance(run, Series) and "plan" in run.periods:
        text += " It makes its own plans, under the same rules for ramps, stores and commitment."
    return text


def cost_and_penalty(side: Result | Baseline | Series | SeriesBaseline) -> tuple[float | None, float]:
    """In $/h; a season's are those of its mean period. A penalty under a cent counts as none."""
    if isinstance(side, Series | SeriesBaseline):
        cost, penalty = side.mean_cost, side.mean_penalty_cost or 0.0
    else:
        cost, penalty = side.cost, side.penalty_cost or 0.0
    return cost, penalty if round(penalty, 2) else 0.0


def premium_text(run: Result | Series) -> str:
    """Such as "12 $/h (0.1%) above the deterministic dispatch", or nothing if there is none to compare with."""
    if run.baseline is None or run.baseline.premium is None:
        return ""
    premium, share = run.baseline.premium, ""
    # A season's premium is over the periods in which both have a dispatch, so it is no share of either's mean.
    if isinstance(run.baseline, Baseline) and round(other_total := with_penalties(run.baseline), 6):
        share = f" ({percent(abs(premium / other_total))})"
    side = "above" if round(premium, 2) >= 0 else "below"
    return f"{money(abs(premium))} $/h{share} {side} the deterministic dispatch"


def samples_text(validation: Validation) -> str:
    if validation.test_errors is not None:
        errors = "unseen errors" if validation.out_of_sample else "errors"
        return f"{validation.samples:,} {errors} from {validation.test_errors}"
    name = str(validation.distribution)
    text = f"{validation.samples:,} fresh {name if name in ('uniform', 'logistic') else name.capitalize()} samples"
    if isinstance(validation.correlation, str):
        return f"{text} with the correlations of {validation.correlation}"
    return text if validation.correlation is None else f"{text} at a correlation of {validation.correlation:g}"


def is_proven(result: Result) -> bool:
    """Whether the model is convex, so that its infeasibility is a fact and not only the end of a search."""
    return not (is_ac(result) or result.options["calibrate"] or is_bounded(result))


def is_uncertain(result: Result) -> bool:
    """Whether it has farms or uncertain loads."""
    return result.model.wind.source_count > 0


def is_judged_on_drawn_days(run: Result | Series) -> bool:
    """Whether days drawn from the model give a series its verdict: it has no actuals, or fails on those days alone."""
    if not isinstance(run, Series) or run.sampled is None or run.learn:  # learned margins promise nothing on them
        return False
    return run.validation is None or (run.sampled.verdict == FAILED and run.validation.verdict != FAILED)


def has_dispatch(run: Result | Series) -> bool:
    """For a season, in any period."""
    return run.optimal_periods > 0 if isinstance(run, Series) else run.status == "optimal"
