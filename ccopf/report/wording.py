"""A result in words. The terminal and the report both use these, so they never disagree."""

import shlex

import numpy as np

from ccopf.study.options import Options, Sampling, flag
from ccopf.study.result import Result, Validation, is_ac
from ccopf.study.sweep import Sweep
from ccopf.study.validate import kinds_of


def percent(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    if 0 < value < 1e-8:
        return "≈0%"
    return f"{value:.{max(1 if value >= 0.09995 else 2, -int(np.floor(np.log10(value or 1))) - 1) if value else 0}%}"


def level(epsilon: float) -> str:
    return f"{100 * epsilon:.4g}%"


def money(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    return f"{round(value, 2) + 0.0:,.2f}" if abs(value) < 1e5 else f"{value:,.0f}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def title(result: Result) -> str:
    parts = [f"{result.formulation}", f"ε = {level(result.epsilon)}"]
    if result.epsilon_gen != result.epsilon:
        parts[1] += f" (generators {level(result.epsilon_gen)})"
    parts += [f"β = {result.beta:g}"] if result.beta else []
    parts += ["calibrated"] * result.options["calibrate"] + ["robust"] * (result.max_worst_case_branch_risk is not None)
    return ", ".join(parts)


def wind_text(result: Result) -> str:
    wind = result._model.wind
    if not wind.count:
        return "None: this is the plain OPF."
    total = np.sqrt(max(wind.std_mw @ wind.correlation @ wind.std_mw, 0))
    text = f"{plural(wind.count, 'farm')}, {wind.farms.forecast_mw.sum():,.5g} MW forecast, total error σ = {total:,.4g} MW"
    if result.synthetic_wind:
        return f"{text}. This wind is synthetic; give yours with --wind."
    return f"{text}."


def premium_text(result: Result) -> str:
    baseline = result.baseline
    if not baseline or baseline.premium is None or baseline.cost is None:
        return ""
    share = (
        f" ({abs(baseline.premium / baseline.cost):.{2 if abs(baseline.premium) > 1e-3 * abs(baseline.cost) else 3}%})"
        if baseline.cost
        else ""
    )
    side = "above" if round(baseline.premium, 2) >= 0 else "below"
    return f"{money(abs(baseline.premium))} $/h{share} {side} the deterministic dispatch"


def samples_text(validation: Validation) -> str:
    if validation.test_errors is None:
        name = (
            str(validation.distribution).capitalize()
            if validation.distribution not in ("uniform", "logistic")
            else validation.distribution
        )
        return f"{validation.samples:,} fresh {name} samples"
    if not validation.out_of_sample:
        return f"{validation.samples:,} errors from {validation.test_errors}"
    return f"{validation.samples:,} unseen errors from {validation.test_errors}"


def worst_rate(result: Result) -> float:
    return max(getattr(result.validation, f"max_{kind.name}_violation_rate") for kind in kinds_of(result))


def verdict(result: Result) -> tuple[str, str]:
    """Its tone, which is good, bad or open, and the sentence."""
    if result.status == "failed":
        return "bad", f"The solver failed, which does not mean that no dispatch exists: {result.message}."
    if result.diagnosis:
        found = "was found that keeps" if is_ac(result) or result.options["calibrate"] else "keeps"
        goal = f"every limit at ε = {level(result.epsilon)}" if result._model.wind.count else "every limit"
        return "bad", f"Infeasible: no dispatch {found} {goal}."
    cost = ", ".join(filter(None, [f"{money(result.cost)} $/h", premium_text(result)]))
    validation, promise = result.validation, f"ε = {level(result.epsilon)}"
    if not result._model.wind.count:
        return "good", f"With no wind there is no risk: the plain OPF costs {cost}."
    risks = ((result.max_branch_risk or 0, result.epsilon), (result.max_generator_risk or 0, result.epsilon_gen))
    beyond = [risk for risk, epsilon in risks if risk > 1.001 * epsilon]
    if beyond and (validation is None or (validation.held and validation.test_errors is None)):
        return "bad", (
            f"The promise of {promise} is not kept: the formulation {result.formulation} lets a limit's risk reach "
            f"{percent(max(beyond))}, at a cost of {cost}."
        )
    if validation is None:
        return "open", f"The promise of {promise} was not tested; the dispatch costs {cost}."
    on = samples_text(validation) + (" on the AC equations" if is_ac(result) else "")
    rate = percent(worst_rate(result))
    if not validation.out_of_sample:
        return "open", (
            f"This is no test of the promise: {validation.samples_seen_in_fit:,} of the {on} are the fitting data. "
            f"On them the worst limit failed {rate} of the time, at a cost of {cost}."
        )
    if result.options["calibrate"] and validation.test_errors is None:
        return "open", (
            f"The promise of {promise} is calibrated on real errors and needs --test-errors for a test; the dispatch "
            f"costs {cost}. In {on}, which it was not made for, the worst limit failed {rate} of the time."
        )
    if not validation.held:
        return "bad", (
            f"The promise of {promise} did not hold: in {on}, {plural(validation.failed_limits, 'limit')} failed more "
            f"often than chance explains, the worst {rate} of the time, at a cost of {cost}."
        )
    is_above = any(
        (
            getattr(result, k.table)[f"{k.prefix}violation_rate"]
            > (result.epsilon_gen if k.of_generator else result.epsilon)
        ).any()
        for k in kinds_of(result)
    )
    if validation.effective_samples * min(result.epsilon, result.epsilon_gen) < 5:
        return (
            "open",
            f"{on} are too few to test {promise}: the worst limit failed in {rate}. The dispatch costs {cost}.",
        )
    return "good", (
        f"The promise of {promise} held{' within sampling error' * is_above}: in {on}, the worst limit failed "
        f"{rate} of the time, at a cost of {cost}."
    )


def notes(result: Result) -> list[tuple[str, str]]:
    """The facts under the verdict, each with its heading."""
    found, validation, baseline, fit = ([("Wind", wind_text(result))], result.validation, result.baseline, result.fit)
    if diagnosis := result.diagnosis:
        cure = (
            "No ε up to 50% helps."
            if diagnosis.epsilon_search_finished
            else "The search for a feasible ε did not finish."
        )
        if diagnosis.min_feasible_epsilon:
            known = "" if diagnosis.epsilon_search_finished else " known"
            cure = f"The smallest{known} feasible ε is {level(diagnosis.min_feasible_epsilon)}."
        found.append(("Why", diagnosis.message))
        if diagnosis.limits:
            found.append(("Cure", f"{cure} Widening the limits below admits a dispatch at this ε."))
    if fit:
        text = f"{fit.samples:,} errors from {fit.errors}, worth {fit.effective_samples:,.0f} independent ones."
        if fit.max_branch_violation_rate is not None:
            text += f" In sample, the worst branch fails {percent(fit.max_branch_violation_rate)} and the worst generator {percent(fit.max_generator_violation_rate)} of the time."
        if fit.confidence is not None:
            least = np.floor(min(fit.confidence, 0.9999) * 1e4) / 1e4
            text += f" Each limit is below ε with at least {level(least)} confidence."
        found.append(("Fitting data", text))
    if validation and result._model.wind.count:
        interval = f"{percent(validation.any_violation_rate_low)} to {percent(validation.any_violation_rate_high)}"
        found.append(
            (
                "Any limit",
                f"Some limit failed in {percent(validation.any_violation_rate)} of samples ({interval}); ε is a promise for each limit alone.",
            )
        )
        if validation.unconverged_samples:
            found.append(
                (
                    "No power flow",
                    f"{plural(validation.unconverged_samples, 'sample')} did not converge; each counts against every limit.",
                )
            )
    if result.max_worst_case_branch_risk is not None:
        found.append(
            (
                "Worst case",
                f"Within the margins, a branch's risk is at most {percent(result.max_worst_case_branch_risk)} and a generator's {percent(result.max_worst_case_generator_risk)}.",
            )
        )
    if result.gap is not None:
        found.append(
            (
                "Optimality",
                f"In the linearised model no dispatch costs less than {money(result.cost_lower_bound)} $/h, a gap of {result.gap:.4%}.",
            )
        )
    if baseline and baseline.status != "optimal":
        found.append(("Deterministic", f"No comparison, as its solve ended {baseline.status}."))
    return found


def sweep_verdict(sweep: Sweep) -> tuple[str, str]:
    solved = [point for point in sweep.points if point.status == "optimal"]
    counts = {
        text: sum(p.status == status for p in sweep.points)
        for status, text in (("infeasible", "had no dispatch"), ("failed", "failed"))
    }
    others = " and ".join(f"{count} {text}" for text, count in counts.items() if count)
    rest = f" Of the {len(sweep.points)} points, {others}." if others else ""
    if not solved:
        return "bad", f"No point has a dispatch.{rest}"
    # The deterministic dispatch is there for comparison; it promises nothing.
    solved = [point for point in solved if point.formulation != "deterministic"] or solved
    cheapest, dearest = (pick(solved, key=lambda point: point.cost or 0.0) for pick in (min, max))
    span = f"from {money(cheapest.cost)} $/h ({title(cheapest)}) to {money(dearest.cost)} $/h ({title(dearest)})"
    cost = f"cost runs {span}" if cheapest is not dearest else f"the cost is {money(cheapest.cost)} $/h"
    tones = [verdict(point)[0] for point in solved]
    if "bad" in tones:
        names = ", ".join(dict.fromkeys(p.formulation for p, tone in zip(solved, tones, strict=True) if tone == "bad"))
        return (
            "bad",
            f"The promise did not hold at {tones.count('bad')} of {len(solved)} solved points ({names}); {cost}.{rest}",
        )
    if "open" in tones:
        return (
            "open",
            f"The promise was not put to a fair test at {tones.count('open')} of {len(solved)} solved points; {cost}.{rest}",
        )
    return (
        "good",
        f"The promise held at {'all ' * (len(solved) > 1)}{plural(len(solved), 'solved point')}; {cost}.{rest}",
    )


def command(verb: str, options: dict[str, object]) -> str:
    """The command line that gives this result again."""
    defaults = vars(Options()) | vars(Sampling()) | {"epsilon": None, "seed": None, "epsilon_gen": options["epsilon"]}
    words = ["ccopf", verb, str(options["case"])]
    for name, value in options.items():
        if name != "case" and value not in (None, [], defaults[name]):
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [flag(name)] if value is True else [flag(name), text]
    return shlex.join(words)
