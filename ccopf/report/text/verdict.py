"""Did the promise hold, and at what cost? One sentence, with its tone: good, bad or open."""

from ccopf.report.text.emergency import Verdict, headline, measures_of
from ccopf.report.text.wording import (
    cost_text,
    is_proven,
    is_uncertain,
    level,
    money,
    percent,
    plural,
    samples_text,
    title,
)
from ccopf.results.kinds import kinds_of
from ccopf.results.outcome import worst
from ccopf.results.result import Result, is_ac, with_penalties
from ccopf.results.sweep import Sweep, has_penalties
from ccopf.results.validation import Validation
from ccopf.validation import judge


def verdict(result: Result) -> Verdict:
    promise = _promise(result)
    if result.status == "failed":
        return "bad", f"The solver failed, which does not mean that no dispatch exists: {result.message}."
    if result.status == "infeasible":
        if result.diagnosis and result.diagnosis.cause == "system_risk":
            return "bad", f"Infeasible: no dispatch was found that keeps {promise}.{_least_system_epsilon(result)}"
        keeps = "keeps" if is_proven(result) else "was found that keeps"
        return "bad", f"Infeasible: no dispatch {keeps} every limit{f' at {promise}' * is_uncertain(result)}."
    return headline(result, *promise_kept(result), f", at a cost of {cost_text(result)}")


def promise_kept(result: Result) -> Verdict:
    """Of a dispatch's promise alone, whatever was shed or widened to keep it. The sentence has no full stop."""
    promise, validation = _promise(result), result.validation
    has_failed = validation is not None and validation.verdict == judge.FAILED
    if not is_uncertain(result):
        if validation and has_failed:
            return "bad", f"The dispatch fails even with no wind: it breaks {_failed_limits(validation)}"
        return "good", "With no wind there is no risk"
    # An approximation can pass ε by less than samples can show.
    is_on_model = validation is None or validation.test_errors is None
    if is_on_model and not has_failed and (beyond := _risk_beyond_epsilon(result)):
        risk = f"the formulation {result.formulation} lets a limit's risk reach {percent(beyond)}"
        return "bad", f"The promise of {promise} is not kept: {risk}"
    if validation is None:
        return "open", f"The promise of {promise} is made but not tested"
    return _tested(result, validation, promise)


def _promise(result: Result) -> str:
    if result.system_epsilon is not None:
        return f"{level(result.system_epsilon)} for the whole system"
    return f"ε = {level(result.epsilon)}"


def _least_system_epsilon(result: Result) -> str:
    least = result.diagnosis.min_feasible_system_epsilon if result.diagnosis else None
    return f" The smallest system ε that has one is {level(least)}." if least else ""


def _risk_beyond_epsilon(result: Result) -> float:
    """The highest risk that is above its limit's ε, or 0. The AC model's further limits are only linearised."""
    found = 0.0
    for kind in kinds_of(result):
        if kind.name in ("branch", "generator", "interface") or kind.after_outage:
            risk = kind.column(result, "risk")
            found = max(found, worst(risk[risk > 1.001 * kind.epsilons(result)]))
    return found


def _tested(result: Result, validation: Validation, promise: str) -> Verdict:
    samples = samples_text(validation) + " on the AC equations" * is_ac(result)
    rates = [value for name, value in vars(validation).items() if _is_worst_rate(name) and value is not None]
    often = f"{percent(max(rates))} of the time"
    seen = f"the worst limit failed {often}"
    if result.system_epsilon is not None:
        seen = f"some limit failed {percent(validation.any_violation_rate)} of the time"

    if validation.verdict == judge.HELD:
        text = f"held{' within sampling error' * _is_above(result, validation)}: in {samples}, {seen}"
        return "good", f"The promise of {promise} {text}"
    if validation.verdict == judge.FAILED:
        faults = [f"{seen}, which is more than chance explains"] if validation.system_failed else []
        if validation.failed_limits:
            faults.append(f"{_failed_limits(validation)} failed more often than chance explains, the worst {often}")
        return "bad", f"The promise of {promise} did not hold: in {samples}, {', and '.join(faults)}"

    why = {
        judge.FITTING_DATA: (
            f"this is no test, as {validation.samples_seen_in_fit:,} of the {samples} are fitting data. On them"
        ),
        judge.NOT_CALIBRATED_FOR: (
            f"the promise of {promise} needs --test-errors for a fair test. In {samples}, which it was not "
            "calibrated for,"
        ),
        judge.TOO_CALM: f"this is no test, as the {samples} vary far less than the model's errors. On them",
        judge.TOO_FEW: (
            f"the promise of {promise} needs more than {samples}{_worth(validation)} for a test; "
            f"{validation.samples_needed or 0:,} would settle it. In them"
        ),
    }
    return "open", f"Inconclusive: {why[str(validation.reason)]} {seen}"


def _is_worst_rate(name: str) -> bool:
    return name.startswith("max_") and name.endswith("_violation_rate") and "linear" not in name


def _is_above(result: Result, validation: Validation) -> bool:
    if result.system_epsilon is not None and validation.any_violation_rate > result.system_epsilon:
        return True
    return any((kind.column(result, "violation_rate") > kind.epsilons(result)).any() for kind in kinds_of(result))


def _failed_limits(validation: Validation) -> str:
    pairs = validation.failed_outage_pairs or 0
    alone = validation.failed_limits - pairs
    parts = [plural(alone, "limit")] * bool(alone) + [f"{plural(pairs, 'pair')} of limit and outage"] * bool(pairs)
    return " and ".join(parts)


def _worth(validation: Validation) -> str:
    is_reduced = validation.effective_samples < 0.9 * validation.samples
    return f" (worth {validation.effective_samples:,.0f} independent ones)" * is_reduced


def point_state(point: Result) -> str:
    """A word or a few for a sweep's table."""
    if point.status != "optimal":
        return "solver failed" if point.status == "failed" else point.status
    if point.formulation == "deterministic":
        return "none"
    untold = "inconclusive" if point.validation else "untested"
    held = f"held {measures.means(brief=True)}" if (measures := measures_of(point)) else "held"
    return {"good": held, "bad": "broken", "open": untold}[promise_kept(point)[0]]


def sweep_verdict(sweep: Sweep) -> Verdict:
    """It is good only if every point has a dispatch that held, with no load shed and no rating widened."""
    statuses = [point.status for point in sweep.points]
    endings = {"the solver failed": statuses.count("failed"), "there is no dispatch": statuses.count("infeasible")}
    missing = " and ".join(f"{text} at {count:,}" for text, count in endings.items() if count)
    lead = f"Of {plural(len(statuses), 'point')}, {missing}. " if missing else ""
    solved = [point for point in sweep.points if point.status == "optimal"]
    if not solved:
        return "bad", lead.strip() if "failed" in statuses else "No point has a dispatch."

    # The deterministic dispatch is there for comparison; it promises nothing.
    solved = [point for point in solved if point.formulation != "deterministic"] or solved
    tones = [promise_kept(point)[0] for point in solved]
    tone = next(tone for tone in ("bad", "open", "good") if tone in tones)
    if "failed" in statuses:
        tone = "bad"
    elif missing and tone == "good":
        tone = "open"
    cost = f"; {_cost_span(solved, sweep.varied)}" + ", penalties included" * has_penalties(sweep)
    return headline(sweep, tone, f"{lead}The promise {_promise_at_points(solved, tones)}", cost)


def _promise_at_points(solved: list[Result], tones: list[str]) -> str:
    broken = dict.fromkeys(point.formulation for point, tone in zip(solved, tones, strict=True) if tone == "bad")
    phrases = {"bad": "did not hold", "open": "had no fair test", "good": "held"}
    first, *others = (tone for tone in phrases if tone in tones)
    text = f"{phrases[first]} at {tones.count(first)} of {plural(len(solved), 'dispatch', 'es')}"
    text += f" ({', '.join(broken)})" * bool(broken)
    return text + "".join(f", and {phrases[tone]} at {tones.count(tone)}" for tone in others)


def _cost_span(solved: list[Result], varied: tuple[str, ...]) -> str:
    def priced(point: Result) -> str:
        values = [f"{name.replace('_', '-')} = {point.options[name]}" for name in varied]
        return f"{money(with_penalties(point))} $/h ({', '.join([title(point), *values])})"

    cheapest, dearest = (pick(solved, key=with_penalties) for pick in (min, max))
    if cheapest is dearest:
        return f"the cost is {money(with_penalties(cheapest))} $/h"
    return f"cost runs from {priced(cheapest)} to {priced(dearest)}"
