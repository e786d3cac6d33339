"""Did the promise hold, and at what cost? One sentence, with its tone: good, bad or open."""

from typing import NamedTuple

from ccopf.report.text.emergency import measures_of
from ccopf.report.text.limits import limit_figures
from ccopf.report.text.periods import awaiting_actuals
from ccopf.report.text.phrases import (
    LOCAL_SEARCH,
    cost_and_penalty,
    epsilon_text,
    is_judged_on_drawn_days,
    is_proven,
    is_uncertain,
    level,
    money,
    percent,
    plural,
    premium_text,
    samples_text,
    settings_text,
)
from ccopf.report.text.totals import total_cost
from ccopf.results.kinds import kinds_of
from ccopf.results.outcome import worst
from ccopf.results.result import Result, is_ac, is_bounded, is_own_dispatch, with_penalties
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep, has_penalties
from ccopf.results.validation import Validation
from ccopf.validation import judge


class Verdict(NamedTuple):
    tone: str  # good, bad or open
    sentence: str


def verdict(run: Result | Sweep | Series) -> Verdict:
    """It is good only if the promise held, and every point or period has a dispatch that sheds and widens nothing."""
    if isinstance(run, Sweep):
        return _of_sweep(run)
    if isinstance(run, Result) and run.status != "optimal":
        return Verdict("bad", _no_dispatch(run))
    if isinstance(run, Series) and not run.optimal_periods:
        return Verdict("bad", f"None of the {plural(len(run.periods), 'period')} has a dispatch.")

    tone, finding = promise_kept(run)
    if isinstance(run, Series) and (missing := len(run.periods) - run.optimal_periods):
        lead = f"{missing:,} of {plural(len(run.periods), 'period')} {'has' if missing == 1 else 'have'} no dispatch."
        tone, finding = _qualified(tone), f"{lead} {finding}"
    return _with_cost(run, tone, finding, _at_a_cost(run))


def _no_dispatch(result: Result) -> str:
    promise, diagnosis = _promise(result), result.diagnosis
    if result.status == "failed":
        return f"The solver failed, which does not mean that no dispatch exists: {result.message}."
    if diagnosis and diagnosis.cause == "system_risk":
        least = diagnosis.min_feasible_system_epsilon
        cure = f" The smallest system ε that has one is {level(least)}." if least else ""
        return f"Infeasible: no dispatch was found that keeps {promise}.{cure}"
    keeps = "keeps" if is_proven(result) else "was found that keeps"
    text = f"Infeasible: no dispatch {keeps} every limit{f' at {promise}' if is_uncertain(result) else ''}."
    return f"{text} {LOCAL_SEARCH}" if is_bounded(result) else text


def _at_a_cost(run: Result | Series) -> str:
    cost, penalty = cost_and_penalty(run)
    if isinstance(run, Result) and cost is None:
        return ""
    text = f"{money((cost or 0) + penalty)} $/h"
    if penalty:
        text += f" ({money(penalty)} of it penalties)"
    if isinstance(run, Series):
        if "hours" in run.periods and awaiting_actuals(run) == len(run.periods):  # the schedule's lead has said it
            return ""
        # A mean of the periods' $/h leaves out the starts.
        text = f"total cost of {money(total_cost(run))} $" if run.options.get("commit") else f"mean cost of {text}"
        if 0 < run.tested_periods < run.optimal_periods:
            text += f" over all {run.optimal_periods:,} periods with a dispatch"
        return f", at a {text}"
    premium = premium_text(run)
    return f", at a cost of {text}, which is {premium}" if premium else f", at a cost of {text}"


def _with_cost(run: Result | Sweep | Series, tone: str, finding: str, cost: str) -> Verdict:
    """Any emergency measures go first, with the cost. `cost` goes on from a clause, as in ", at a cost of 5 $/h"."""
    if measures := measures_of(run):
        return Verdict(_qualified(tone), f"{measures.amounts()}{cost}. {finding}.")
    return Verdict(tone, f"{finding}{cost}.")


def _qualified(tone: str) -> str:
    return "open" if tone == "good" else tone


def promise_kept(run: Result | Series) -> Verdict:
    """Of the promise alone, whatever was shed or widened to keep it. The sentence has no full stop."""
    is_own = isinstance(run, Result) and is_own_dispatch(run)
    # Nobody promised anything of the case's own dispatch.
    promise, validation = f"{'target' if is_own else 'promise'} of {_promise(run)}", run.validation
    has_failed = validation is not None and validation.verdict == judge.FAILED
    if isinstance(run, Result):
        if not is_uncertain(run):
            if validation and has_failed:
                return Verdict("bad", f"The dispatch fails even with no wind: it breaks {_failed_limits(validation)}")
            return Verdict("good", "With no wind there is no risk")
        # An approximation can pass ε by less than samples can show.
        is_on_model = validation is None or validation.test_errors is None
        if is_on_model and not has_failed and (beyond := _risk_beyond_epsilon(run)):
            maker = "the case's own dispatch" if is_own else f"the formulation {run.formulation}"
            risk = f"{maker} lets a limit's risk reach {percent(beyond)}"
            return Verdict("bad", f"The {promise} is not kept: {risk}")
    if isinstance(run, Series) and run.sampled and is_judged_on_drawn_days(run):
        return _tested(run, run.sampled, promise)
    if validation is None:
        why = ", as no dispatched period has all its actuals yet" if isinstance(run, Series) else ""
        return Verdict("open", f"The {promise} is made but not tested{why}")
    tone, finding = _tested(run, validation, promise)
    if isinstance(run, Series) and run.sampled and run.sampled.held and tone != "good":
        finding += f". On {plural(run.sampled.samples, 'day')} drawn from the model it held"
    return Verdict(tone, finding)


def _promise(run: Result | Series) -> str:
    if run.system_epsilon is not None:
        return f"{level(run.system_epsilon)} for the whole system"
    return epsilon_text(run)


def _risk_beyond_epsilon(result: Result) -> float:
    """The highest risk that is above its limit's ε, or 0. The AC model's further limits are only linearised."""
    found = 0.0
    for kind in kinds_of(result):
        if not kind.ac_only:
            risk = kind.column(result, "risk")
            found = max(found, worst(risk[risk > 1.001 * kind.epsilons(result)]))
    return found


def _tested(run: Result | Series, validation: Validation, promise: str) -> Verdict:
    is_drawn = isinstance(run, Series) and validation is run.sampled
    if is_drawn:
        samples = errors = f"{plural(validation.samples, 'day')} drawn from the model"
        if run.epsilon_outage is not None:
            samples += ", with no outage"
    elif isinstance(run, Series):
        samples = plural(validation.samples, "period")
        errors = f"errors of {samples}"
    else:
        samples = samples_text(validation)
        if is_ac(run):
            samples += " on the AC equations"
        elif is_bounded(run):
            samples += ", cut off and capped"
        errors = samples
    rates = [value for name, value in vars(validation).items() if _is_worst_rate(name) and value is not None]
    often = f"{percent(max(rates))} of the time"
    if is_drawn:
        often += " in its worst period"
    seen = f"the worst limit failed {often}"
    if run.system_epsilon is not None:
        seen = f"some limit failed {percent(validation.any_violation_rate)} of the time"

    if validation.verdict == judge.HELD:
        held = "held within sampling error" if _is_above(run, validation) else "held"
        return Verdict("good", f"The {promise} {held}: in {samples}, {seen}")
    if validation.verdict == judge.FAILED:
        faults = [f"{seen}, which is more than chance explains"] if validation.system_failed else []
        if validation.failed_limits:
            faults.append(f"{_failed_limits(validation)} failed more often than chance explains, the worst {often}")
        return Verdict("bad", f"The {promise} did not hold: in {samples}, {', and '.join(faults)}")

    why = {
        judge.FITTING_DATA: (
            f"this is no test, as {validation.samples_seen_in_fit:,} of the {errors} are fitting data. On them"
        ),
        judge.NOT_CALIBRATED_FOR: (
            f"the {promise} needs --test-errors for a fair test. In {samples}, which it was not calibrated for,"
        ),
        judge.TOO_CALM: f"this is no test, as the {errors} vary far less than the model's errors. On them",
        judge.TOO_FEW: (
            f"the {promise} needs more than {samples}{_worth(validation)} for a test; "
            f"{validation.samples_needed or 0:,} would settle it. So far"
        ),
    }
    return Verdict("open", f"Inconclusive: {why[str(validation.reason)]} {seen}")


def _is_worst_rate(name: str) -> bool:
    return name.startswith("max_") and name.endswith("_violation_rate") and "linear" not in name


def _is_above(run: Result | Series, validation: Validation) -> bool:
    if run.system_epsilon is not None and validation.any_violation_rate > run.system_epsilon:
        return True
    figures = (limit_figures(run, kind) for kind in kinds_of(run))
    return any((limits["rate"] > limits["epsilon"]).any() for limits in figures)


def _failed_limits(validation: Validation) -> str:
    pairs = validation.failed_outage_pairs or 0
    alone = validation.failed_limits - pairs
    parts = [plural(alone, "limit")] if alone else []
    if pairs:
        parts.append(f"{plural(pairs, 'pair')} of limit and outage")
    return " and ".join(parts)


def _worth(validation: Validation) -> str:
    is_reduced = validation.effective_samples < 0.9 * validation.samples
    return f" (worth {validation.effective_samples:,.0f} independent ones)" if is_reduced else ""


def point_state(point: Result) -> str:
    """A word or a few for a sweep's table."""
    if point.status != "optimal":
        return "solver failed" if point.status == "failed" else point.status
    if point.formulation == "deterministic":
        return "none"
    untold = "inconclusive" if point.validation else "untested"
    held = f"held {measures.means(brief=True)}" if (measures := measures_of(point)) else "held"
    return {"good": held, "bad": "broken", "open": untold}[promise_kept(point).tone]


def judged_points(sweep: Sweep) -> list[Result]:
    """Those with a dispatch. Beside other formulations, the deterministic one is there only for comparison."""
    solved = [point for point in sweep.points if point.status == "optimal"]
    return [point for point in solved if point.formulation != "deterministic"] or solved


def _of_sweep(sweep: Sweep) -> Verdict:
    statuses = [point.status for point in sweep.points]
    solved = judged_points(sweep)
    if not solved:
        return Verdict("bad", _missing_points(sweep).strip() if "failed" in statuses else "No point has a dispatch.")

    tone = min((promise_kept(point).tone for point in solved), key=["bad", "open", "good"].index)
    if "failed" in statuses:
        tone = "bad"
    elif "infeasible" in statuses:
        tone = _qualified(tone)
    cost = f"; {_cost_span(solved, sweep.varied)}" + (", penalties included" if has_penalties(sweep) else "")
    return _with_cost(sweep, tone, promise_at_points(sweep), cost)


def _missing_points(sweep: Sweep) -> str:
    statuses = [point.status for point in sweep.points]
    none = "no dispatch was found" if any(map(is_bounded, sweep.points)) else "there is no dispatch"
    endings = {"the solver failed": statuses.count("failed"), none: statuses.count("infeasible")}
    missing = " and ".join(f"{text} at {count:,}" for text, count in endings.items() if count)
    return f"Of {plural(len(statuses), 'point')}, {missing}. " if missing else ""


def promise_at_points(sweep: Sweep) -> str:
    """Of a sweep with some dispatch. The sentence has no full stop."""
    solved = judged_points(sweep)
    tones = [promise_kept(point).tone for point in solved]
    broken = dict.fromkeys(point.formulation for point, tone in zip(solved, tones, strict=True) if tone == "bad")
    phrases = {"bad": "did not hold", "open": "had no fair test", "good": "held"}
    first, *others = (tone for tone in phrases if tone in tones)
    text = f"The promise {phrases[first]} at {tones.count(first)} of {plural(len(solved), 'dispatch', 'es')}"
    if broken:
        text += f" ({', '.join(broken)})"
    return _missing_points(sweep) + text + "".join(f", and {phrases[tone]} at {tones.count(tone)}" for tone in others)


def _cost_span(solved: list[Result], varied: tuple[str, ...]) -> str:
    def priced(point: Result) -> str:
        values = [f"{name.replace('_', '-')} = {point.options[name]}" for name in varied]
        return f"{money(with_penalties(point))} $/h ({', '.join([settings_text(point), *values])})"

    cheapest, dearest = (pick(solved, key=with_penalties) for pick in (min, max))
    if cheapest is dearest:
        return f"the cost is {money(with_penalties(cheapest))} $/h"
    return f"cost runs from {priced(cheapest)} to {priced(dearest)}"
