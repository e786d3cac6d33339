"""Figures and short phrases, as users read them."""

import numpy as np

from ccopf.results.result import Result, is_ac, with_penalties
from ccopf.results.validation import Validation

BASELINE_PLAN = (
    "It plans for the forecast plus the errors' bias, and leaves no room for their spread. It has the same limits, "
    "outages and penalties. Its generators respond in proportion to their range, and it pays for no reserve."
)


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
    return f"{100 * epsilon:.4g}%"


def money(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    return f"{round(value, 2) + 0.0:,.2f}" if abs(value) < 1e5 else f"{value:,.0f}"


def megawatts(value: float) -> str:
    return f"{value:,.0f} MW" if abs(value) >= 1000 else f"{round(value, 6) + 0.0:.4g} MW"


def plural(count: int, noun: str, ending: str = "s") -> str:
    return f"{count:,} {noun}{ending * (count != 1)}"


def title(result: Result) -> str:
    parts = [f"{result.formulation}", f"ε = {level(result.epsilon)}"]
    if result.epsilon_gen != result.epsilon:
        parts[1] += f" (generators {level(result.epsilon_gen)})"
    if result.system_epsilon is not None:
        parts.append(f"system ε = {level(result.system_epsilon)}")
    parts += [f"β = {result.beta:g}"] if result.beta else []
    parts += ["calibrated"] * result.options["calibrate"] + ["robust"] * (result.max_worst_case_branch_risk is not None)
    return ", ".join(parts)


def wind_text(result: Result) -> str:
    wind = result.model.wind
    loads = ""
    if wind.loads:
        total = megawatts(float(np.linalg.norm(wind.loads.std_mw)))
        loads = f" The errors of {plural(len(wind.loads.bus), 'uncertain load')} have a total σ = {total}."
    if not wind.count:
        return f"None.{loads}" if loads else "None: this is the plain OPF."
    forecast = wind.farms.forecast_mw.sum()
    std = abs(float(wind.std_mw @ wind.correlation @ wind.std_mw)) ** 0.5
    text = f"{plural(wind.count, 'farm')}, {megawatts(forecast)} forecast, total error σ = {megawatts(std)}."
    return text + " This wind is synthetic; give yours with --wind." * result.synthetic_wind + loads


def hourly_cost(cost: float | None, penalty: float | None) -> str:
    """The sum of the two, with the penalties' part named."""
    text = f"{money((cost or 0) + (penalty or 0))} $/h"
    return text + f" ({money(penalty)} of it penalties)" * bool(round(penalty or 0, 2))


def cost_text(result: Result) -> str:
    baseline, text = result.baseline, hourly_cost(result.cost, result.penalty_cost)
    if not baseline or baseline.premium is None or baseline.cost is None:
        return text
    other_total = with_penalties(baseline)
    share = f" ({percent(abs(baseline.premium / other_total))})" if round(other_total, 6) else ""
    side = "above" if round(baseline.premium, 2) >= 0 else "below"
    return f"{text}, which is {money(abs(baseline.premium))} $/h{share} {side} the deterministic dispatch"


def samples_text(validation: Validation) -> str:
    if validation.test_errors is not None:
        return f"{validation.samples:,} {'unseen ' * validation.out_of_sample}errors from {validation.test_errors}"
    name = str(validation.distribution)
    text = f"{validation.samples:,} fresh {name if name in ('uniform', 'logistic') else name.capitalize()} samples"
    if isinstance(validation.correlation, str):
        return f"{text} with the correlations of {validation.correlation}"
    return text if validation.correlation is None else f"{text} at a correlation of {validation.correlation:g}"


def is_proven(result: Result) -> bool:
    """Whether the model is convex, so that its infeasibility is a fact and not only the end of a search."""
    return not (is_ac(result) or result.options["calibrate"])


def is_uncertain(result: Result) -> bool:
    """Whether it has farms or uncertain loads."""
    return result.model.wind.source_count > 0
